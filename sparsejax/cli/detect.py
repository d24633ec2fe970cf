"""Find seizures in recordings, and write their events, scores and a page to review them on."""

import contextlib
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.cli.recordings import (
    define_reading_flags,
    define_shared_flags,
    find_data,
    reading_options,
    split_paths,
)
from sparsejax.detection import defaults
from sparsejax.errors import InputError

if TYPE_CHECKING:
    from sparsejax.detection import Detector
    from sparsejax.report.detection_runs import Outcome

_MODEL = "model.npz"
_BASELINE_READING = {"channels", "intracranial"}


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string(
        "model",
        None,
        "The detector: builtin, or a file that `train` or `adapt` wrote. By default it is"
        f" {_MODEL} if the current folder has one, and otherwise builtin.",
        **own,
    )
    flags.DEFINE_string(
        "method",
        None,
        "For a detector trained with your own method: its class, as module:Class or file.py:Class.",
        **own,
    )
    define_shared_flags(values)
    flags.DEFINE_float("threshold", None, "Use this threshold in place of the model's.", **own)
    flags.DEFINE_string(
        "baseline",
        None,
        "Seizure-free EEG to compare every window with: seconds such as 0-120, or a file. By"
        " default each window is compared with the five minutes before it.",
        **own,
    )
    flags.DEFINE_string(
        "gain",
        "1",
        "Multiply the signals by this number, or with auto scale them to the training data. It"
        " matters only to a detector that uses no baseline.",
        **own,
    )
    flags.DEFINE_float(
        "chunk", defaults.CHUNK, "The most seconds to read at once. It changes no result.", **own
    )
    flags.DEFINE_boolean("edf", False, "Also write the events as EDF+ annotations.", **own)
    flags.DEFINE_boolean("page", True, "Write the review page and each recording's page.", **own)
    flags.DEFINE_string("out", "out", "The folder for the results.", **own)
    flags.DEFINE_boolean(
        "resume",
        False,
        "Skip the recordings whose results in --out were made from the same file, detector and"
        " settings.",
        **own,
    )
    flags.DEFINE_enum(
        "layout",
        "flat",
        ["flat", "bids"],
        "With bids, the results mirror the folders of the data, as SzCORE's evaluator expects.",
        **own,
    )
    flags.DEFINE_string(
        "events", None, "For one recording: write its events to this file, and nothing else.", **own
    )
    define_reading_flags(values)


def run(values: flags.FlagValues) -> int:
    from sparsejax.detection.offline import check_reading
    from sparsejax.report.detection_runs import detect_one
    from sparsejax.report.results import check_folder

    if values.events is not None:
        for name in ("out", "layout", "edf", "resume"):
            if values[name].present:
                raise InputError(f"--events writes one table and nothing else: leave out --{name}")
    check_folder(values.out if values.events is None else Path(values.events).parent)
    gain = values.gain
    with contextlib.suppress(ValueError):
        gain = float(gain)
    check_reading(gain, values.chunk)
    detector = _load(values)
    files = find_data(values, range(4, 5), strict=False)
    options: dict[str, Any] = {"gain": gain, "chunk": values.chunk, "progress": True, "quiet": True}
    options["baseline"] = _baseline(values, detector)
    if values.events is None:
        return _detect_into_folder(values, detector, files, options)
    _show(detect_one(detector, files, Path(values.events), **options), "")
    print(f"wrote {values.events}")
    return 0


def _detect_into_folder(
    values: flags.FlagValues, detector: "Detector", files: list[Any], options: dict[str, Any]
) -> int:
    from sparsejax.data.notes import count
    from sparsejax.report import detection_index, review_page
    from sparsejax.report.detection_runs import Run

    out = Path(values.out)
    if len(files) > 1:
        detection_index.check_not_anothers(out, values.page)
    mirrored = (
        [Path(path) for path in split_paths(values.data)] if values.layout == "bids" else None
    )
    search = Run(detector, out, options, values.edf, values.page, values.resume, mirrored)
    failures, skipped, done = [], 0, 0
    try:
        for number, outcome in enumerate(search.over(files), 1):
            _show(outcome, f"[{number}/{len(files)}] ")
            if outcome.failure:
                failures.append(outcome.failure)
            skipped += bool(outcome.skipped)
            done += not (outcome.failure or outcome.skipped)
    finally:
        # Even after an interruption, the folder's pages must agree with the results in it.
        pages = detection_index.write_index(out, failures) if done or skipped else {}
    if done or skipped:
        parts = [f"wrote the results of {count(done, 'recording')} in {out}"]
        parts += [f"{skipped} already current"] * bool(skipped)
        print("; ".join(parts + [f"{len(failures)} failed"] * bool(failures)))
    if detection_index.PAGE in pages:
        print(f"start at {pages[detection_index.PAGE]}")
    if review_page.PAGE in pages:
        print(f"to accept or reject the events, open {pages[review_page.PAGE]} in a browser")
    return int(bool(failures))


def _load(values: flags.FlagValues) -> "Detector":
    from sparsejax.detection.offline import check_detector
    from sparsejax.detection.storage import BUILTIN, read_model

    name = values.model
    if name is None:
        name = _MODEL if Path(_MODEL).exists() else BUILTIN
        which = _MODEL if name == _MODEL else "the built-in detector"
        print(f"Using {which}. --model names another; `sparsejax info --data={name}` describes it.")
        if name == _MODEL:
            print(
                f"warning: {_MODEL} in this folder is used in place of the built-in detector: pass"
                f" --model=builtin for that one, or --model={_MODEL} to silence this",
                file=sys.stderr,
            )
    aims = {aim: values[aim].value for aim in ("threshold", "false_alarms", "sensitivity")}
    return check_detector(read_model(name, values.method)).tune(**aims)


def _baseline(values: flags.FlagValues, detector: "Detector") -> Any:
    """The stretch or the recording that --baseline names."""
    from sparsejax.data.catalog import as_recording

    if (text := values.baseline) is None:
        return None
    detector.check_baseline()
    if Path(text).expanduser().exists():
        reading = reading_options(values)
        return as_recording(text, **{x: reading[x] for x in reading.keys() & _BASELINE_READING})
    if times := re.fullmatch(r"\s*(\d+\.?\d*)\s*[-:,]\s*(\d+\.?\d*)\s*", text):
        return float(times[1]), float(times[2])
    raise InputError(f"--baseline={text} is neither a file nor a stretch of seconds, such as 0-120")


def _show(outcome: "Outcome", place: str) -> None:
    """Print what became of one recording."""
    from sparsejax.data.notes import count, printable

    name = printable(outcome.name)
    if outcome.failure:
        print(f"sparsejax: {printable(outcome.failure)}", file=sys.stderr)
    elif record := outcome.skipped:
        for warning in record.warnings:
            print(printable(f"warning: {name}: {warning}"), file=sys.stderr)
        found = count(len(record.events or ()), "event")
        print(f"{place}{name}: {found}; skipped, as its results are current", flush=True)
    elif detection := outcome.detection:
        for note in detection.notes:
            kind = "warning" if note in detection.warnings else "note"
            print(printable(f"{kind}: {detection.recording.name}: {note}"), file=sys.stderr)
        seconds = sum(stop - start for start, stop in detection.recording.stretches)
        found = f"{count(len(detection.events), 'event')} in {seconds:,.0f} s"
        print(f"{place}{name}: {found} ({detection.adaptation})", flush=True)
