"""Finding the recordings under a folder, with their subjects and annotations."""

import dataclasses
import datetime
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from sparsejax.data.annotations import base_name
from sparsejax.data.annotations.matching import match, without_detections
from sparsejax.data.channels.selection import Channels, choose
from sparsejax.data.corpora import CORPORA, corpus_of
from sparsejax.data.entries import PathLike, existing, is_hidden, natural_order, walk
from sparsejax.data.events import Annotations, Event
from sparsejax.data.formats import is_recording
from sparsejax.data.formats.edf import EdfFile
from sparsejax.data.notes import announce, count, some
from sparsejax.data.recording import Recording
from sparsejax.data.text import read_lines
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError


@dataclasses.dataclass(frozen=True)
class RecordingFile:
    """A recording that was found but not yet opened.

    Attributes:
        case: The subject as the path names it; CHB-MIT gives one person two cases.
        annotations: What the files beside it say; None if none speaks of it.
    """

    path: Path
    case: str | None = None
    annotations: Annotations | None = None

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def subject(self) -> str | None:
        return self.case and corpus_of(self.path).same_person.get(self.case, self.case)

    @property
    def events(self) -> tuple[Event, ...] | None:
        """The events from the files beside it. `open` adds those inside it."""
        return None if self.annotations is None else self.annotations.events

    def open(
        self,
        channels: Channels = None,
        *,
        rate: float | None = None,
        missing: str = "error",
        quiet: bool = False,
    ) -> Recording:
        """The recording, with arguments as for `read_recording`."""
        file = EdfFile(self.path)
        header, timeline, beside = file.header, file.timeline, self.annotations or Annotations(())
        code = header.patient.split(" ")[0] if "+" in header.kind else ""
        offset = datetime.timedelta(seconds=timeline.offset if abs(timeline.offset) < 1e8 else 0)
        recording = Recording(
            file,
            choose(file.signals, channels, rate, missing, self.path),
            self.name,
            events=tuple(sorted({*timeline.events, *beside.events})),
            annotated=self.annotations is not None
            or any(is_seizure(event.text) or event.text == "bckg" for event in timeline.events),
            # Anonymisers write X or 0 for everybody.
            subject=self.subject or (code if re.search(r"\d", code) and code.strip("0") else None),
            start=header.start and header.start + offset,
            path=self.path,
            simulated="simulated" in header.patient.split(),
            _notes=(*header.notes, *timeline.notes, *beside.notes),
        )
        if not quiet:
            announce(f"{self.path.name}: {note}" for note in recording.notes)
        return recording


class Catalog(NamedTuple):
    """The recordings under a path; those that are annotated there but `absent`; and notes."""

    layout: str
    files: list[RecordingFile]
    absent: list[RecordingFile]
    notes: list[str]

    def require_files(self, path: PathLike) -> None:
        """Refuse a catalog that has nothing to open."""
        if not self.files:
            cause = self.notes[0] if self.absent else "holds no .edf or .bdf file"
            raise InputError(f"{path}: {cause}: name a folder with the recordings in it")


def read_recording(
    path: PathLike,
    channels: Channels = None,
    *,
    rate: float | None = None,
    missing: str = "error",
    annotations: PathLike | None = None,
    quiet: bool = False,
) -> Recording:
    """Open an EDF, EDF+ or BDF file, with the annotations inside it and beside it.

    Args:
        channels: As for `Recording.select`. By default the EEG channels at the commonest rate.
        rate: Resample to this rate.
        missing: `error`, or `skip` to leave out the channels that cannot be made.
        annotations: An annotation file to use in place of those beside the recording.
        quiet: Keep the notes in `Recording.notes` without raising each as an `InputWarning`.
    """
    file = existing(path)
    if file.is_dir():
        raise InputError(f"{file}: is a folder: name one file, or use find_recordings")
    try:
        (found,) = _survey(file, [file], annotations).files
    except InputError as error:
        if annotations is not None:
            raise
        # A faulty file nearby must not keep the signals from being read.
        found = RecordingFile(file, corpus_of(file).case(file, file))
        recording = found.open(channels, rate=rate, missing=missing, quiet=True)
        notes = (*recording._notes, f"its annotations were not read: {error}")
        recording = dataclasses.replace(recording, _notes=notes)
    else:
        recording = found.open(channels, rate=rate, missing=missing, quiet=True)
    if not quiet:
        announce(f"{file.name}: {note}" for note in recording.notes)
    return recording


def find_recordings(
    paths: PathLike | Iterable[PathLike], *, annotations: PathLike | None = None
) -> list[RecordingFile]:
    """The EDF and BDF files at or under `paths`, in any layout. None of them is opened.

    Args:
        annotations: An annotation file to use in place of those among the recordings.
    """
    found: dict[Path, RecordingFile] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        catalog = survey(path, annotations)
        catalog.require_files(path)
        announce(catalog.notes)
        found |= {file.path.resolve(): file for file in catalog.files}
    return list(found.values())


def survey(path: PathLike, annotations: PathLike | None = None) -> Catalog:
    """All that is known of the recordings at or under `path` without opening any."""
    root = existing(path)
    files = [entry.path for entry in walk(root)]
    if not root.is_dir() and is_recording(root):
        return _survey(root, files, annotations)
    notes: list[str] = []
    if root.is_dir():
        files = without_detections(files)
        for corpus in CORPORA:
            files, passed = corpus.sift(files, root)
            notes += passed
    recordings = [file for file in files if is_recording(file)]
    catalog = _survey(root, recordings, annotations, files)
    return catalog._replace(notes=[*catalog.notes, *notes])


def _joined(parts: list[Annotations]) -> Annotations | None:
    if not parts:
        return None
    events = tuple(sorted({event for part in parts for event in part.events}))
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return Annotations(events, next((p.duration for p in parts if p.duration), None), notes)


def _survey(
    root: Path, recordings: list[Path], given: PathLike | None, files: Sequence[Path] | None = None
) -> Catalog:
    """Without `files`, `root` is one recording, and its neighbours serve only to annotate it."""
    whole = files is not None
    if files is None:
        files = sorted(p for p in root.parent.iterdir() if not is_hidden(p.name) and p.is_file())
        files = without_detections(files)
    found, notes = match(root, recordings, files, given, whole)
    known = {base_name(path.name) for path in recordings}
    for index in (file for file in files if file.name == "RECORDS" and whole):
        for name in filter(None, map(str.strip, read_lines(index))):
            if name.endswith(".edf") and base_name(name) not in known:
                found[index.parent / name] += []
    for corpus in CORPORA if given is None else ():
        corpus.annotate([path for path in recordings if corpus_of(path) is corpus], found)

    def entry(path: Path) -> RecordingFile:
        return RecordingFile(path, corpus_of(path).case(path, root), _joined(found.get(path, [])))

    others = sorted(found.keys() - set(recordings), key=natural_order) if whole else []
    present = [entry(path) for path in [*recordings, *filter(Path.is_file, others)]]
    absent = [entry(path) for path in others if not path.is_file()]
    if absent:
        total = count(len(absent) + len(present), "recording")
        names = some((file.path.name for file in absent), 3)
        notes.insert(0, f"the signal files of {len(absent)} of {total} are absent ({names})")
    layouts = {corpus_of(file.path).name for file in (*present, *absent)}
    return Catalog(layouts.pop() if len(layouts) == 1 else CORPORA[-1].name, present, absent, notes)
