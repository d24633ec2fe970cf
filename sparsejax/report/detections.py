"""The files that a detector leaves for one recording. See docs/detect-command.md."""

import dataclasses
import os
import re
import uuid
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparsejax.data.notes import announce, printable
from sparsejax.data.recording import Recording
from sparsejax.data.writing import write_annotations
from sparsejax.detection import Detection
from sparsejax.errors import InputError
from sparsejax.report import review_page
from sparsejax.report.clock import Clock, stated_start
from sparsejax.report.detection_edits import Replacement, Writer, places_to_keep, write_together
from sparsejax.report.detection_index import looks_unedited, write_index
from sparsejax.report.detection_names import ResultNames, stem
from sparsejax.report.detection_records import Identity, Record, read_record, record_path
from sparsejax.report.review_traces import remove_traces
from sparsejax.report.tables import write_csv

_COLUMNS = "onset duration eventType confidence channels dateTime recordingDuration"
_ENDINGS = ("events.tsv", "scores.csv", "artefacts.csv", "detections.edf", "report.html")
_EVENT_LINE = re.compile(r"[\d.]+\t[\d.]+\t(sz|bckg)\tn/a\t[^\t]+\t(n/a|[-\d: ]{19})\t[\d.]+")


def write_detection(
    detection: Detection,
    out: str | os.PathLike[str],
    name: str | None = None,
    *,
    edf: bool = False,
    page: bool = True,
) -> list[Path]:
    """Write one recording's events, scores, artefacts and page, as `sparsejax detect` does.

    The folder's index and its `review.html` are brought up to date too. They cover every recording
    whose results are in the folder. No file is replaced until all are complete, and none that a
    person has edited: its successor is then called `new_NAME`, with a warning.

    Args:
        detection: What `sparsejax.detect` returned.
        out: The folder for the results. It is made if need be.
        name: What the files' names start with. By default it is the recording's name without the
            `_eeg` of BIDS, and with its folder if `out` has another recording of that name.
        edf: Whether to write the events as EDF+ annotations too, in `NAME_detections.edf`.
        page: Whether to write the pages, and the EEG that the review page shows.

    Returns:
        The paths of the recording's own files: the events, the scores, then any artefacts,
        annotations and page.

    Raises:
        InputError: If `NAME_events.tsv` exists and may be someone's annotations.
        OSError: If a file cannot be written. The earlier results are then unchanged.
    """
    recording, folder = detection.recording, Path(out)
    identity = Identity.of(recording)
    name = name or ResultNames(folder).choose(stem(recording.name), recording, identity)
    paths = Results(folder, name, recording, identity).write(detection, edf=edf, page=page)
    write_index(folder)
    return paths


@dataclasses.dataclass(frozen=True)
class Results:
    """Where one recording's results go.

    Attributes:
        out: The output folder.
        name: What the files' names start with, and any folders below `out`.
        recording: The recording.
        identity: What tells it from a namesake.
        inputs: A digest of all that the results depend on; empty if that is not known.
    """

    out: Path
    name: str
    recording: Recording
    identity: Identity
    inputs: str = ""

    def current_record(self) -> Record | None:
        """The record of the results, if they are all there and were made from the same inputs."""
        record = read_record(record_path(self.out, self.name))
        if not (record and record.inputs == self.inputs and record.is_complete(self.out)):
            return None
        return record if (traces := self._traces(record)) is None or traces.is_dir() else None

    def check_not_annotations(self) -> None:
        """Reference annotations have the same name as our events, but no scores beside them."""
        events, scores = (self.out / f"{self.name}_{ending}" for ending in _ENDINGS[:2])
        if events.exists() and not (scores.exists() or record_path(self.out, self.name).exists()):
            raise InputError(
                f"{events} may be annotations, and is not replaced: choose another --out"
            )

    def write(
        self,
        detection: Detection | None,
        *,
        edf: bool = False,
        page: bool = True,
        joined: Sequence[Recording] = (),
    ) -> list[Path]:
        """Replace the results. Without a `detection`, write those of a recording that is too short.

        Args:
            joined: The files that were judged as one recording with this one.
        """
        self.check_not_annotations()
        path, base = record_path(self.out, self.name), Path(self.name).name
        earlier = read_record(path)
        recorded = earlier.files if earlier else {}
        replacement = Replacement(
            path.parent,
            [f"{base}_{ending}" for ending in _ENDINGS],
            recorded,
            _looks_unedited,
            keep_all=earlier is not None and earlier.identity.content != self.identity.content,
        )
        record = self._record(detection)
        review = os.path.relpath(self.out / review_page.PAGE, path.parent)
        writers = _writers(self.recording, detection, edf, Path(review) if page else None)
        draft = self.out / review_page.TRACES / f".{uuid.uuid4().hex[:16]}"
        try:
            if detection and page:
                record = dataclasses.replace(
                    record,
                    page=replacement.target(f"{base}_report.html").name,
                    review=review_page.store_for_review(detection, draft, joined),
                )
            paths = replacement.write(
                {f"{base}_{ending}": write for ending, write in writers.items()},
                path,
                lambda digests: dataclasses.replace(record, files=digests).to_json(),
            )
            if traces := self._traces(record):
                draft.rename(traces)
        finally:
            remove_traces(draft)
        if earlier and (superseded := self._traces(earlier)):
            remove_traces(superseded)
        return paths

    def _traces(self, record: Record) -> Path | None:
        if not record.review:
            return None
        return self.out / review_page.TRACES / Path(record.review["traces"]).name

    def _record(self, detection: Detection | None) -> Record:
        recording, clock = self.recording, Clock.of(self.recording)
        record = Record(
            name=self.name,
            identity=self.identity,
            inputs=self.inputs,
            files={},
            start=recording.start.isoformat(timespec="seconds") if recording.start else None,
            duration=recording.duration,
            recorded=sum(stop - start for start, stop in recording.stretches),
            clock=(clock.date.isoformat() if clock.date else None, clock.offset),
            simulated=recording.simulated,
        )
        if detection is None:
            return record
        events = [e._asdict() | {"channels": detection.drivers(e)} for e in detection.events]
        return dataclasses.replace(record, events=events, warnings=detection.warnings)


def write_events(path: Path, recording: Recording, detection: Detection | None) -> None:
    """Write only the table of events, under a name of the user's.

    No record says whether a table that is there has been edited, so one that differs is kept.
    """
    table = _events_table(recording, detection)
    earlier = path.read_bytes() if path.is_file() else b""
    writers: dict[Path, Writer] = {path: lambda draft: draft.write_bytes(table)}
    if earlier not in (b"", table):
        copy = places_to_keep(path.parent, [path.name])[path]
        writers[copy] = lambda draft: draft.write_bytes(earlier)
        announce([f"{path} held other events, and is kept as {copy.name}"])
    write_together(writers)


def is_unedited_events(path: Path) -> bool:
    """Whether a file is empty, or every line of it is as in a table of events that we write."""
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    header = [line.split("\t") for line in lines[:1]]
    return header in ([], [_COLUMNS.split()]) and all(map(_EVENT_LINE.fullmatch, lines[1:]))


def _looks_unedited(path: Path) -> bool:
    return is_unedited_events(path) if path.suffix == ".tsv" else looks_unedited(path)


def _writers(
    recording: Recording, detection: Detection | None, edf: bool, review: Path | None
) -> dict[str, Writer]:
    """What fills each file, by its ending. `review` is the page's link, or None for no page."""
    writers: dict[str, Writer] = {
        "events.tsv": lambda path: path.write_bytes(_events_table(recording, detection)),
        "scores.csv": lambda path: _write_scores(path, detection),
    }
    if detection is None:
        return writers
    if detection.set_aside is not None:
        rows = [(a.onset, a.duration, a.kind, ",".join(a.channels)) for a in detection.artefacts]
        header = ["onset", "duration", "artefact", "channels"]
        writers["artefacts.csv"] = lambda path: write_csv(path, header, rows)
    if edf:
        marks = [(event.onset, event.duration, "sz detected") for event in detection.events]
        writers["detections.edf"] = lambda path: write_annotations(path, marks, recording.start)
    if review:
        from sparsejax.report.detection_page import write_detection_page

        writers["report.html"] = lambda path: write_detection_page(detection, path, review)
    return writers


def _write_scores(path: Path, detection: Detection | None) -> None:
    rows = []
    if detection:
        scored, window = ~np.isnan(detection.scores), detection.detector.window
        onsets, scores = detection.onsets[scored].tolist(), detection.scores[scored].tolist()
        rows = [
            (round(at, 6), window, float(f"{x:.6g}")) for at, x in zip(onsets, scores, strict=True)
        ]
    write_csv(path, ["onset", "duration", "score"], rows)


def _events_table(recording: Recording, detection: Detection | None) -> bytes:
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
    return text.encode(errors="replace")


def _cell(label: str) -> str:
    """A channel's label, which must neither break the table nor run as a spreadsheet's formula."""
    text = re.sub('[,"]', " ", printable(label)).strip()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
