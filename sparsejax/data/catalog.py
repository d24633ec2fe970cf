"""Finding the recordings under a folder, with their subjects and annotations."""

import collections
import dataclasses
import datetime
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from sparsejax.data.annotations import (
    RECORDING_SUFFIXES,
    TABLE_SUFFIXES,
    base_name,
    is_listing,
    is_standard,
    owners,
    read_listing,
)
from sparsejax.data.derived import without_bids_extras, without_detections
from sparsejax.data.edf import EdfFile
from sparsejax.data.entries import existing, is_hidden, natural_order, walk
from sparsejax.data.events import Annotations, Event
from sparsejax.data.notes import announce, count, some
from sparsejax.data.recording import Recording
from sparsejax.data.selection import Channels, choose
from sparsejax.data.text import read_lines
from sparsejax.data.vocabulary import is_background, is_seizure, subject_in
from sparsejax.errors import InputError

PathLike = str | os.PathLike[str]
_SAME_PERSON = {"chb21": "chb01"}
_CHB24 = re.compile(r"chb24_\d\d\.edf$")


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
        return self.case and _SAME_PERSON.get(self.case, self.case)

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
        found = RecordingFile(file, _case(file, file))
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
    if not root.is_dir() and root.suffix.lower() in RECORDING_SUFFIXES:
        return _survey(root, files, annotations)
    notes: list[str] = []
    if root.is_dir():
        files, notes = without_bids_extras(without_detections(files), root)
    recordings = [file for file in files if file.suffix.lower() in RECORDING_SUFFIXES]
    catalog = _survey(root, recordings, annotations, files)
    return catalog._replace(notes=[*catalog.notes, *notes])


def _survey(
    root: Path, recordings: list[Path], given: PathLike | None, files: Sequence[Path] | None = None
) -> Catalog:
    """Without `files`, `root` is one recording, and its neighbours serve only to annotate it."""
    whole = files is not None
    if files is None:
        files = sorted(p for p in root.parent.iterdir() if not is_hidden(p.name) and p.is_file())
        files = without_detections(files)
    by_name = collections.defaultdict(list)
    for file in {*recordings, *(f for f in files if f.suffix.lower() in RECORDING_SUFFIXES)}:
        by_name[base_name(file.name)].append(file)
    # Where there is no recording, the other text files are segments.
    tables = [
        file
        for file in files
        if file.suffix.lower() in TABLE_SUFFIXES and (by_name or file == root or is_standard(file))
    ]
    found: dict[Path, list[Annotations]] = collections.defaultdict(list)
    notes = []
    for table in tables if given is None else [existing(given)]:
        namesakes = by_name.get(base_name(table.name), [])
        if given is None and not whole and namesakes and root not in namesakes:
            continue
        if given is None and not is_listing(table):
            # Without a known header, a table needs a telling name. A text file so named is as
            # often a report, and a large one an export of the signals.
            telling = namesakes or (by_name and is_seizure(table.stem))
            if not telling:
                continue
            if table.suffix.lower() == ".txt" or table.stat().st_size > 1 << 16:
                notes.append(f"{table.name}: is not used, as it has no header `start,end`")
                continue
        for name, listed in read_listing(table).items():
            if name:
                # A recording with a table of this name beside it is from another copy of the data.
                candidates = [
                    path
                    for path in by_name.get(base_name(name), [])
                    if given or (own := path.with_name(table.name)) == table or not own.exists()
                ]
                targets = list(owners(name, table, candidates))
                targets = targets or [table.parent / name]
            elif given is not None and len(recordings) == 1:
                targets = recordings
            else:
                targets = list(owners("", table, namesakes)) or _unnamed(table, root, by_name)
            if not targets or (name and len({target.parent for target in targets}) > 1):
                cause = f"{name} fits several recordings: add its folder"
                if name or given is not None:
                    raise InputError(f"{table}: {cause if name else _UNCLAIMED}")
                notes.append(f"{table.name}: {_UNCLAIMED}")
            for target in targets:
                found[target].append(listed)
    for index in (file for file in files if file.name == "RECORDS" and whole):
        for name in filter(None, map(str.strip, read_lines(index))):
            if name.endswith(".edf") and base_name(name) not in by_name:
                found[index.parent / name] += []

    # The summary of chb24 lists only the files that have seizures.
    summarised = {path.parent for path, parts in found.items() if parts and _CHB24.match(path.name)}
    for path in recordings:
        if given is None and _CHB24.match(path.name) and path.parent in summarised:
            found[path].append(Annotations(()))

    def entry(path: Path) -> RecordingFile:
        return RecordingFile(path, _case(path, root), _joined(found.get(path, [])))

    others = sorted(found.keys() - set(recordings), key=natural_order) if whole else []
    present = [entry(path) for path in [*recordings, *filter(Path.is_file, others)]]
    absent = [entry(path) for path in others if not path.is_file()]
    if absent:
        total = count(len(absent) + len(present), "recording")
        names = some((file.path.name for file in absent), 3)
        notes.insert(0, f"the signal files of {len(absent)} of {total} are absent ({names})")
    return Catalog(_layout([*present, *absent]), present, absent, notes)


_UNCLAIMED = "is not used, as it names no recording: name it after one, or add a `file` column"


def _unnamed(table: Path, root: Path, by_name: dict[str, list[Path]]) -> list[Path]:
    """The recording meant by a table that is not named after any that is present."""
    bids = re.fullmatch(r"(?i)(sub-.*)_events\.tsv", table.name)
    if bids or table == root:
        return [table.with_name(f"{bids[1]}_eeg.edf" if bids else f"{table.stem}.edf")]
    beside = [path for paths in by_name.values() for path in paths if path.parent == table.parent]
    general = re.fullmatch(r"\D*", table.stem) and not table.stem.endswith("_events")
    return beside if general and len(beside) == 1 else []


def _joined(parts: list[Annotations]) -> Annotations | None:
    if not parts:
        return None
    events = tuple(sorted({event for part in parts for event in part.events}))
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return Annotations(events, next((p.duration for p in parts if p.duration), None), notes)


def _case(path: Path, root: Path) -> str | None:
    below = path.relative_to(root).parts if root.is_dir() and path.is_relative_to(root) else ()
    named = subject_in([path.name, *below, path.absolute().parent.name])
    return named or (below[0] if len(below) > 1 and not _is_division(below[0]) else None)


def _is_division(folder: str) -> bool:
    """Whether a folder sorts recordings by something other than the person."""
    pattern = r"(train|test|val|dev|eval)\w*|edf|eeg|data|raw|(session|ses|day|night|run)[ _-]?\d*"
    return bool(
        re.fullmatch(pattern, folder.casefold()) or is_seizure(folder) or is_background(folder)
    )


def _layout(files: Sequence[RecordingFile]) -> str:
    for layout, pattern in (("CHB-MIT", r"chb\d\d"), ("BIDS", r"sub-[^_]+_")):
        if files and all(re.match(pattern, file.name.casefold()) for file in files):
            return layout
    return "EDF files"
