"""The files that a detector leaves for each recording. See docs/formats.md."""

import collections
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsejax.data.annotations import RECORDING_SUFFIXES
from sparsejax.data.catalog import RecordingFile, find_recordings
from sparsejax.data.entries import walk
from sparsejax.data.notes import announce
from sparsejax.data.recording import Recording
from sparsejax.data.writing import write_annotations
from sparsejax.detection import Detection, Detector, detect
from sparsejax.errors import InputError
from sparsejax.files import atomic_path
from sparsejax.report.tables import write_csv

_COLUMNS = "onset duration eventType confidence channels dateTime recordingDuration"


class Outcome(NamedTuple):
    """What became of one recording: its `detection`, or else the `failure` in one line."""

    name: str
    detection: Detection | None
    failure: str | None


def write_detection(
    detection: Detection,
    out: str | os.PathLike[str],
    name: str | None = None,
    *,
    edf: bool = False,
    page: bool = True,
) -> list[Path]:
    """Write `NAME_events.tsv`, `NAME_scores.csv` and `NAME_report.html` in a folder, atomically.

    Args:
        name: By default the recording's, less the `_eeg` of BIDS.
        edf: Also write the events as EDF+ annotations, in `NAME_detections.edf`.
    """
    recording, window = detection.recording, detection.detector.window
    name = name or _stem(recording.name)
    _check_not_annotations(out, name)
    scores, events = Path(out, f"{name}_scores.csv"), Path(out, f"{name}_events.tsv")
    scored = ~np.isnan(detection.scores)
    pairs = zip(detection.onsets[scored].tolist(), detection.scores[scored].tolist(), strict=True)
    rows = ((round(onset, 6), window, float(f"{score:.6g}")) for onset, score in pairs)
    write_csv(scores, ["onset", "duration", "score"], rows)
    with atomic_path(events) as draft:
        draft.write_text(_events_table(detection), encoding="utf-8", newline="\n")
    written = [events, scores]
    if edf:
        marks = [(event.onset, event.duration, "sz detected") for event in detection.events]
        written.append(
            write_annotations(Path(out, f"{name}_detections.edf"), marks, recording.start)
        )
    if page:
        from sparsejax.report.detection_page import write_detection_page

        written.append(Path(out, f"{name}_report.html"))
        write_detection_page(detection, written[-1])
    return written


def find_files(paths: Sequence[str]) -> list[RecordingFile]:
    """Like `find_recordings`, but faulty annotations stop nothing: they only mark up the page."""
    found: list[RecordingFile] = []
    for path in map(Path, paths):
        try:
            found += find_recordings(path)
        except InputError as error:
            entries = walk(path) if path.exists() else []
            files = [e.path for e in entries if e.suffix in RECORDING_SUFFIXES]
            if not (files := [f for f in files if not f.name.endswith("_detections.edf")]):
                raise
            announce([f"going on without annotations: {error}"])
            found += map(RecordingFile, files)
    return list({file.path.resolve(): file for file in found}.values())


def detect_each(
    detector: Detector,
    files: Sequence[RecordingFile | Recording],
    out: str | os.PathLike[str],
    *,
    edf: bool = False,
    page: bool = True,
    **options: Any,
) -> Iterator[Outcome]:
    """`detect`, with `options`, and `write_detection` for each file. A failure stops no other."""
    for file, name in zip(files, _output_names(files), strict=True):
        try:
            _check_not_annotations(out, name)
            recording = file.open(quiet=True) if isinstance(file, RecordingFile) else file
            detection = detect(detector, recording, **options)
            write_detection(detection, out, name, edf=edf, page=page)
        except (InputError, OSError) as error:
            yield Outcome(name, None, str(error))
        else:
            yield Outcome(name, detection, None)


def _events_table(detection: Detection) -> str:
    recording = detection.recording
    start = recording.start.strftime("%Y-%m-%d %H:%M:%S") if recording.start else "n/a"
    rows = [(event.onset, event.duration, "sz") for event in detection.events]
    lines = [
        f"{onset:.2f}\t{duration:.2f}\t{kind}\tn/a\tn/a\t{start}\t{recording.duration:.2f}"
        for onset, duration, kind in rows or [(0, recording.duration, "bckg")]
    ]
    return "\n".join(["\t".join(_COLUMNS.split()), *lines, ""])


def _check_not_annotations(out: str | os.PathLike[str], name: str) -> None:
    """Reference annotations have the same name as our events, but no scores beside them."""
    events = Path(out, f"{name}_events.tsv")
    if events.exists() and not Path(out, f"{name}_scores.csv").exists():
        raise InputError(f"{events} may be annotations, and is not replaced: choose another --out")


def _stem(name: str) -> str:
    return re.sub(r"(?<=.)_i?eeg$", "", name)


def _output_names(files: Sequence[RecordingFile | Recording]) -> list[str]:
    """Stems; where they repeat, with their folders, and if need be with their suffixes."""
    names = [_stem(file.name) for file in files]
    paths = [Path(os.path.normpath((file.path or Path(file.name)).absolute())) for file in files]
    root = os.path.commonpath([path.parent for path in paths]) if paths else ""
    relative = [path.relative_to(root) for path in paths]
    for longer in ([p.with_name(_stem(p.stem)) for p in relative], relative):
        copies = collections.Counter(name.casefold() for name in names)
        pairs = zip(names, longer, strict=True)
        names = [name if copies[name.casefold()] == 1 else path.as_posix() for name, path in pairs]
    return names
