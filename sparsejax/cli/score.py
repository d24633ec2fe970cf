"""Score detections against reference annotations by the SzCORE rules."""

import json
import math
from typing import Any

from absl import flags

from sparsejax.cli.recordings import define_reading_flags, reading_options
from sparsejax.errors import InputError

_HEADER = ["subject", "by", "sensitivity", "precision", "F1", "false alarms per day", "latency"]


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string(
        "reference",
        None,
        "The true seizures: annotated recordings, annotation files or a review table.",
        **own,
    )
    flags.DEFINE_string(
        "hypothesis", None, "The detections: the folder or events.tsv that detect wrote.", **own
    )
    flags.DEFINE_float(
        "duration", None, "The length of each recording in seconds, if no file states it.", **own
    )
    flags.DEFINE_boolean("json", False, "Print JSON in place of a table.", **own)
    define_reading_flags(values)


def run(values: flags.FlagValues) -> None:
    if not values.reference or not values.hypothesis:
        raise InputError(
            "give both --reference (the annotations) and --hypothesis (the detections)"
        )
    from sparsejax.data.notes import printable
    from sparsejax.detection.evaluation.files import score_files
    from sparsejax.detection.evaluation.szcore import (
        EventScores,
        describe_uncertain,
        mean_over_subjects,
    )
    from sparsejax.evaluation.comparison import align

    subjects = score_files(
        values.reference, values.hypothesis, values.duration, **reading_options(values)
    )
    mean, pooled = mean_over_subjects(subjects), sum(subjects.values(), EventScores())
    each = {name: scores.figures() for name, scores in subjects.items()}
    if values.json:
        record = {"format": 1, **mean, "pooled": pooled.figures(), "subjects": each}
        if seconds := pooled.uncertain_seconds:
            record["uncertain"] = {"seconds": seconds, "detections": pooled.uncertain_events}
        text = json.dumps(record)
        print(json.dumps(json.loads(text, parse_constant=lambda undefined: None), indent=1))
        return
    named = [(printable(name), figures) for name, figures in each.items()]
    named += [("mean of subjects", mean)] * (len(each) > 1)
    rows = [_row(name, kind, figures) for kind in ("event", "sample") for name, figures in named]
    print(align([_HEADER, *rows], left=2))
    events = pooled.event
    print(
        f"\nSeizures found: {events.hits} of {events.reference}. False alarms:"
        f" {events.false_alarms} in {events.seconds / 3600:.2f} h."
        " By sample, each wrong second is a false alarm."
    )
    if uncertain := describe_uncertain(pooled):
        print(uncertain)


def _row(name: str, kind: str, figures: dict[str, Any]) -> list[str]:
    latency = figures["latency"] if kind == "event" else math.nan
    numbers = [*list(figures[kind].values())[:4], latency]
    forms = ["{:.3f}"] * 3 + ["{:.1f}", "{:.1f} s"]
    cells = ("n/a" if math.isnan(n) else f.format(n) for n, f in zip(numbers, forms, strict=True))
    return [name, kind, *cells]
