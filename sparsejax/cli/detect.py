"""Find seizures in recordings, and write each one's events, scores and page."""

import contextlib
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.cli.recordings import define_shared_flags, find_data, split_paths
from sparsejax.detection import defaults
from sparsejax.errors import InputError

if TYPE_CHECKING:
    from sparsejax.detection import Detector
    from sparsejax.report.detection_runs import Outcome

_MODEL = "model.npz"


def define_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_string(
        "model", None, f"builtin, or what `train` wrote. By default {_MODEL} if it exists.", **own
    )
    define_shared_flags(values)
    flags.DEFINE_float("threshold", None, "Use this threshold in place of the model's.", **own)
    flags.DEFINE_string(
        "baseline", None, "Seizure-free EEG to judge against: START-STOP seconds, or a file.", **own
    )
    flags.DEFINE_string(
        "gain", "1", "For an absolute detector: multiply the signals by this, or auto.", **own
    )
    flags.DEFINE_float(
        "chunk", defaults.CHUNK, "The most seconds read at once; changes no result.", **own
    )
    flags.DEFINE_boolean("edf", False, "Also write the events as EDF+ annotations.", **own)
    flags.DEFINE_boolean("page", True, "Write a page of scores and traces.", **own)
    flags.DEFINE_string("out", "out", "Folder for the results.", **own)
    flags.DEFINE_enum(
        "layout", "flat", ["flat", "bids"], "bids mirrors the data's folders, for SzCORE.", **own
    )
    flags.DEFINE_string("events", None, "For one recording: write only this table.", **own)


def run(values: flags.FlagValues) -> int:
    from sparsejax.data.notes import count
    from sparsejax.detection.offline import check_reading
    from sparsejax.report.detection_index import PAGE
    from sparsejax.report.detection_runs import detect_each, detect_one
    from sparsejax.report.results import check_folder

    if values.events is not None:
        for name in ("out", "layout", "edf"):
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
    options["baseline"] = _baseline(values.baseline, detector, values.intracranial)
    if values.events is not None:
        _show(detect_one(detector, files, Path(values.events), **options), "")
        print(f"wrote {values.events}")
        return 0
    options |= {"edf": values.edf, "page": values.page}
    if values.layout == "bids":
        options["mirrored"] = [Path(path) for path in split_paths(values.data)]
    outcomes = enumerate(detect_each(detector, files, values.out, **options), 1)
    done = sum(_show(outcome, f"[{number}/{len(files)}] ") for number, outcome in outcomes)
    if done:
        failed = f"; {len(files) - done} failed" if done < len(files) else ""
        print(f"wrote the results of {count(done, 'recording')} in {values.out}{failed}")
        if values.page and Path(values.out, PAGE).exists() and len(files) > 1:
            print(f"start at {Path(values.out, PAGE)}")
    return int(done < len(files))


def _load(values: flags.FlagValues) -> "Detector":
    from sparsejax.detection.offline import check_detector
    from sparsejax.methods.storage import BUILTIN, load_model

    name = values.model
    if name is None:
        name = _MODEL if Path(_MODEL).exists() else BUILTIN
        which = "the built-in detector, as there is no " * (name == BUILTIN) + _MODEL
        print(f"Using {which}. --model names another; `sparsejax info --data={name}` describes it.")
    aims = {aim: values[aim].value for aim in ("threshold", "false_alarms", "sensitivity")}
    return check_detector(load_model(name)).tune(**aims)


def _baseline(text: str | None, detector: "Detector", intracranial: bool | None) -> Any:
    from sparsejax.data.catalog import as_recording

    if text is None:
        return None
    detector.check_baseline()
    if Path(text).expanduser().exists():
        return as_recording(text, intracranial=intracranial)
    if times := re.fullmatch(r"\s*(\d+\.?\d*)\s*[-:,]\s*(\d+\.?\d*)\s*", text):
        return float(times[1]), float(times[2])
    raise InputError(f"--baseline={text} is neither a file nor a stretch of seconds, such as 0-120")


def _show(outcome: "Outcome", place: str) -> bool:
    """Print what became of one recording, and say whether it was done."""
    from sparsejax.data.notes import count, printable

    name, detection, failure = outcome
    if failure:
        print(f"sparsejax: {printable(failure)}", file=sys.stderr)
    elif detection:
        for note in detection.notes:
            kind = "warning" if note in detection.warnings else "note"
            print(printable(f"{kind}: {detection.recording.name}: {note}"), file=sys.stderr)
        seconds = sum(stop - start for start, stop in detection.recording.stretches)
        found = f"{count(len(detection.events), 'event')} in {seconds:,.0f} s"
        print(f"{place}{printable(name)}: {found} ({detection.adaptation})", flush=True)
    return not failure
