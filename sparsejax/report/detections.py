"""The files that a detector leaves for one recording. See docs/formats.md."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from sparsejax.data.notes import printable
from sparsejax.data.recording import Recording
from sparsejax.data.writing import write_annotations
from sparsejax.detection import Detection
from sparsejax.errors import InputError
from sparsejax.files import replacing_together
from sparsejax.report.clock import stated_start
from sparsejax.report.detection_index import drop_index
from sparsejax.report.tables import write_csv

Writer = Callable[[Path], object]

_COLUMNS = "onset duration eventType confidence channels dateTime recordingDuration"
_ENDINGS = ("events.tsv", "scores.csv", "artefacts.csv", "detections.edf", "report.html")


def write_detection(
    detection: Detection,
    out: str | os.PathLike[str],
    name: str | None = None,
    *,
    edf: bool = False,
    page: bool = True,
) -> list[Path]:
    """Write a recording's events, scores, artefacts and page in a folder, and give their paths.

    No file is replaced until all are complete. Whatever else an earlier run left under the same
    name is removed, and so is the folder's index.

    Args:
        name: By default the recording's, less the `_eeg` of BIDS.
        edf: Also write the events as EDF+ annotations, in `NAME_detections.edf`.
    """
    recording = detection.recording
    writers: dict[str, Writer] = {
        "events.tsv": lambda path: _write_events(path, recording, detection),
        "scores.csv": lambda path: _write_scores(path, detection),
    }
    if detection.set_aside is not None:
        rows = [(a.onset, a.duration, a.kind, ",".join(a.channels)) for a in detection.artefacts]
        header = ["onset", "duration", "artefact", "channels"]
        writers["artefacts.csv"] = lambda path: write_csv(path, header, rows)
    if edf:
        marks = [(event.onset, event.duration, "sz detected") for event in detection.events]
        writers["detections.edf"] = lambda path: write_annotations(path, marks, recording.start)
    if page:
        from sparsejax.report.detection_page import write_detection_page

        writers["report.html"] = lambda path: write_detection_page(detection, path)
    return _replace_results(out, name or stem(recording.name), writers)


def write_unscored(recording: Recording, out: str | os.PathLike[str], name: str) -> list[Path]:
    """The results of a recording that is too short to score: one `bckg` row, and no scores."""
    writers: dict[str, Writer] = {
        "events.tsv": lambda path: _write_events(path, recording, None),
        "scores.csv": lambda path: write_csv(path, ["onset", "duration", "score"], []),
    }
    return _replace_results(out, name, writers)


def write_events(path: Path, recording: Recording, detection: Detection | None) -> None:
    """Write only the table of events, under a name of the user's."""
    write_together({path: lambda draft: _write_events(draft, recording, detection)})


def write_together(writers: Mapping[Path, Writer]) -> None:
    """Have each writer fill a draft, then replace all of the files or none."""
    for path in filter(Path.is_dir, writers):
        raise InputError(f"{path} is a folder: move it, or write the results elsewhere")
    with replacing_together(writers) as drafts:
        for write, draft in zip(writers.values(), drafts, strict=True):
            write(draft)


def check_not_annotations(out: str | os.PathLike[str], name: str) -> None:
    """Reference annotations have the same name as our events, but no scores beside them."""
    events = Path(out, f"{name}_events.tsv")
    if events.exists() and not Path(out, f"{name}_scores.csv").exists():
        raise InputError(f"{events} may be annotations, and is not replaced: choose another --out")


def stem(name: str) -> str:
    return re.sub(r"(?<=.)_i?eeg$", "", name)


def _replace_results(
    out: str | os.PathLike[str], name: str, writers: Mapping[str, Writer]
) -> list[Path]:
    check_not_annotations(out, name)
    paths = {ending: Path(out, f"{name}_{ending}") for ending in _ENDINGS}
    # The scores go first, as they tell the events from a reference's.
    write_together({paths[ending]: writers[ending] for ending in ["scores.csv", *writers]})
    for ending in paths.keys() - writers.keys():
        paths[ending].unlink(missing_ok=True)
    drop_index(out)
    return [paths[ending] for ending in writers]


def _write_scores(path: Path, detection: Detection) -> None:
    scored, window = ~np.isnan(detection.scores), detection.detector.window
    pairs = zip(detection.onsets[scored].tolist(), detection.scores[scored].tolist(), strict=True)
    rows = ((round(onset, 6), window, float(f"{score:.6g}")) for onset, score in pairs)
    write_csv(path, ["onset", "duration", "score"], rows)


def _write_events(path: Path, recording: Recording, detection: Detection | None) -> None:
    start = f"{stated:%Y-%m-%d %H:%M:%S}" if (stated := stated_start(recording)) else "n/a"
    rows = [
        (event.onset, event.duration, "sz", ",".join(map(_cell, detection.drivers(event))))
        for event in (detection.events if detection else ())
        if detection
    ]
    lines = [
        f"{onset:.2f}\t{duration:.2f}\t{kind}\tn/a\t{channels or 'n/a'}\t{start}"
        f"\t{recording.duration:.2f}"
        for onset, duration, kind, channels in rows or [(0, recording.duration, "bckg", "")]
    ]
    text = "\n".join(["\t".join(_COLUMNS.split()), *lines, ""])
    path.write_text(text, encoding="utf-8", errors="replace", newline="\n")


def _cell(label: str) -> str:
    """A channel's label, which must neither break the table nor run as a spreadsheet's formula."""
    text = re.sub('[,"]', " ", printable(label)).strip()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
