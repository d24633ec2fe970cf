"""Finding the recordings under a folder, with their subjects and annotations."""

import dataclasses
import functools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sparsejax.data.annotations.matching import Matcher
from sparsejax.data.annotations.names import base_name
from sparsejax.data.annotations.outputs import without_detections
from sparsejax.data.annotations.placing import place
from sparsejax.data.annotations.readers import extent_of
from sparsejax.data.channels.selection import Channels
from sparsejax.data.corpora import CORPORA, corpus_of
from sparsejax.data.corpora.physionet import listed_records
from sparsejax.data.entries import PathLike, existing, is_folder, is_hidden, natural_order, walk
from sparsejax.data.formats import format_of, is_held, is_recording, main_file
from sparsejax.data.in_memory import as_file, held_file, with_options
from sparsejax.data.notes import announce, count, some
from sparsejax.data.options import ReadOptions, given
from sparsejax.data.recording import Recording
from sparsejax.data.recording_file import RecordingFile
from sparsejax.errors import InputError


class Catalog(NamedTuple):
    """The recordings under a path; those that are annotated there but `absent`; and notes.

    Attributes:
        faults: What the user must correct in the annotation files, each with its place.
    """

    layout: str
    files: list[RecordingFile]
    absent: list[RecordingFile]
    notes: list[str]
    faults: tuple[str, ...] = ()

    def require_files(self, path: PathLike) -> None:
        """Refuse a catalog that has nothing to open."""
        if not self.files:
            cause = self.notes[0] if self.notes else "holds no .edf, .bdf or other recording"
            raise InputError(f"{path}: {cause}: name a folder with the recordings in it")


def read_recording(
    path: PathLike | Any,
    channels: Channels = None,
    *,
    rate: float | None = None,
    missing: str = "error",
    annotations: PathLike | None = None,
    quiet: bool = False,
    intracranial: bool | None = None,
    **reading: Any,
) -> Recording:
    """Open a recording of any format, with the annotations inside it and beside it.

    Only headers and annotations are read. `Recording.read` reads the samples by slice.

    Args:
        path: A file; or an `mne.io.Raw`, `mne.Epochs`, or a data frame with a column per channel.
        channels: Names in any spelling, positions, or `bipolar`, as for `Recording.select`. By
            default the EEG channels that are stored at their commonest rate.
        rate: Resample to this many hertz. It is also the rate of a data frame that states none.
        missing: `error`, the default, or `skip` to leave out the channels that cannot be made.
        quiet: Whether to keep the notes in `Recording.notes` without raising each as an
            `InputWarning`.
        annotations: A file of seizure times, to use in place of the files near the recordings.
        intracranial: True if the electrodes are intracranial. By default it is inferred from the
            metadata and the channel labels.
        **reading: Further options on how to read the files, such as `start_column=` or
            `seizure_start=`. See `sparsejax.data.ReadOptions`.

    Returns:
        The recording. If its annotations may hold seizures that were not read, its `doubt` says
        why, and names the option that would settle it.

    Raises:
        InputError: If the file cannot be read, has no EEG or lacks a channel, or if the file named
            by `annotations` has a faulty entry.

    Example:
        >>> import tempfile
        >>> import numpy as np
        >>> from sparsejax.data import write_recording
        >>> marks = [(20, 0, "onset"), (35, 0, "offset")]
        >>> made = Recording.from_array(np.zeros((2, 3840)), 64, ["C3", "C4"], marks)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = write_recording(f"{folder}/night.edf", made)
        ...     read_recording(path, seizure_start="onset", seizure_end="offset")
        Recording('night', 2 channels, 64 Hz, 60 s, 1 seizure)
    """
    reading |= given(annotations=annotations, intracranial=intracranial)
    options = ReadOptions(**reading)
    if is_held(path):
        found = held_file(path, rate, options)
    else:
        if is_folder(file := main_file(existing(_path(path)))):
            raise InputError(f"{file}: is a folder: name one file, or use find_recordings")
        # A faulty file nearby must not keep the signals from being read.
        catalog = _survey(file, [file], None, options)
        (found,) = catalog.files
        if options.annotations is not None and catalog.faults:
            raise InputError(catalog.faults[0])
    recording = found.open(channels, rate=rate, missing=missing, quiet=True)
    if not quiet:
        announce(f"{found.path.name}: {note}" for note in recording.notes)
    return recording


def as_recording(thing: Any, *, intracranial: bool | None = None, **reading: Any) -> Recording:
    """Open whatever can stand for a recording. Its notes are kept, and not raised as warnings.

    Args:
        thing: A `Recording`, a `RecordingFile`, or anything that `read_recording` takes.
        intracranial: True if the electrodes are intracranial. By default it is inferred from the
            metadata and the channel labels.
        **reading: Further options on how to read the files, such as `start_column=` or
            `seizure_start=`. See `sparsejax.data.ReadOptions`. Those of `channels=` that the
            recording lacks are left out, with a warning among its notes.

    Returns:
        The recording. A `Recording` is returned as it is, unless options are given.

    Raises:
        InputError: If it cannot be read, or has none of the channels.
    """
    reading |= given(intracranial=intracranial)
    options = ReadOptions(**reading)
    if isinstance(thing, Recording):
        return with_options(thing, options) if reading else thing
    if isinstance(thing, RecordingFile):
        return refind(thing, **reading).open(quiet=True)
    return read_recording(thing, quiet=True, missing="skip", **reading)


def refind(file: RecordingFile, **reading: Any) -> RecordingFile:
    """A file that was found earlier, under further options."""
    further = given(**reading)
    options = dataclasses.replace(file._options, **further)
    if options == file._options:
        return file
    if further.keys() <= {"channels", "intracranial"}:
        said = file.intracranial if options.intracranial is None else options.intracranial
        return dataclasses.replace(file, intracranial=said, _options=options)
    if file._held:
        return as_file(file.path, file._held, options)
    (found,) = _survey(file.path, [file.path], None, options).files
    # A list further up was found with the folder, and would not be found from the file alone.
    if not found._placed and file._placed and not {"annotations", "skip_files"} & further.keys():
        raise InputError(
            f"{file.path}: was found with other options: give these to find_recordings"
        )
    return dataclasses.replace(found, case=file.case)


def find_recordings(
    paths: PathLike | Iterable[PathLike] | Any,
    *,
    annotations: PathLike | None = None,
    intracranial: bool | None = None,
    strict: bool = True,
    **reading: Any,
) -> list[RecordingFile]:
    """Find the recordings at or under `paths`, in any layout and format. No samples are read.

    Args:
        paths: Files and folders, or the objects that `read_recording` takes.
        strict: Whether a faulty entry in an annotation file is an error, as by default. Otherwise
            it becomes a warning, and that recording's `doubt`.
        annotations: A file of seizure times, to use in place of the files near the recordings.
        intracranial: True if the electrodes are intracranial. By default it is inferred from the
            metadata and the channel labels.
        **reading: Further options on how to read the files, such as `start_column=` or
            `seizure_start=`. See `sparsejax.data.ReadOptions`. Each file keeps them for when it
            is opened.

    Returns:
        The recordings in natural order, each with its subject and the annotations beside it.

    Raises:
        InputError: If a path holds no recording, or with `strict` a faulty annotation.
    """
    reading |= given(annotations=annotations, intracranial=intracranial)
    options = ReadOptions(**reading)
    found: dict[object, RecordingFile] = {}
    several = isinstance(paths, Iterable) and not isinstance(paths, str) and not is_held(paths)
    items: Any = paths if several else [paths]
    for path in items:
        if is_held(path):
            found[id(path), len(found)] = held_file(path, None, options)
            continue
        catalog = survey(_path(path), strict=strict, **reading)
        catalog.require_files(path)
        announce([*catalog.faults, *catalog.notes])
        found |= {file.path.resolve(): file for file in catalog.files}
    return list(found.values())


def survey(
    path: PathLike,
    *,
    strict: bool = True,
    **reading: Any,
) -> Catalog:
    """All that is known of the recordings at or under `path` without reading their samples."""
    root, options = main_file(existing(path)), ReadOptions(**reading)
    if is_recording(root):
        catalog = _survey(root, [root], None, options)
    else:
        files = [entry.path for entry in walk(root)]
        notes: list[str] = []
        if is_folder(root):
            files, notes = _sift(files, root)
        recordings = _without_exports(list(filter(is_recording, files)), notes)
        catalog = _survey(root, recordings, files, options)
        catalog.notes.extend(notes)
    if strict and catalog.faults:
        raise InputError(catalog.faults[0])
    return catalog


def _survey(
    root: Path,
    recordings: list[Path],
    files: Sequence[Path] | None,
    options: ReadOptions,
) -> Catalog:
    """Without `files`, `root` is one recording, and its neighbours serve only to annotate it."""
    if whole := files is not None:
        matcher = Matcher(recordings, options)
    else:
        files = _sift(sorted(p for p in root.parent.iterdir() if not is_hidden(p.name)), root)[0]
        matcher = Matcher(list(dict.fromkeys([root, *filter(is_recording, files)])), options)
    assert files is not None
    if (named_file := options.annotations) is not None:
        matcher.use(existing(named_file), recordings)
    else:
        matcher.search([f for f in files if not f.is_dir()], root, None if whole else root)
        corpora = {path: corpus_of(path) for path in recordings}
        for corpus in CORPORA:
            corpus.annotate([path for path in recordings if corpora[path] is corpus], matcher.found)
    matcher.doubt_the_rest(recordings)
    known = {base_name(path.name) for path in recordings}
    for path in listed_records(files if whole else []):
        if base_name(path.name) not in known:
            matcher.found[path] += []

    def entry(path: Path) -> RecordingFile:
        listings = matcher.found.get(path)
        placed = place(listings, functools.partial(extent_of, path)) if listings else None
        file = RecordingFile._of(path, corpus_of(path).case(path, root), placed, options)
        return dataclasses.replace(file, _notes=tuple(matcher.remarks.get(path, ())))

    others = sorted(matcher.found.keys() - set(recordings), key=natural_order) if whole else []
    # A table may name a recording outside the folder, or one under an unknown suffix.
    named = [path for path in others if path.is_file() and base_name(path.name) not in known]
    present = [entry(path) for path in [*recordings, *named]]
    absent = [entry(path) for path in others if not path.is_file()]
    notes, every = matcher.notes, [*present, *absent]
    if absent:
        names = some((file.path.name for file in absent), 3)
        total = count(len(every), "recording")
        notes.insert(0, f"the signal files of {len(absent)} of {total} are absent ({names})")
    faults = [fault for file in every if file._placed for fault in file._placed.faults]
    faults = [*(matcher.faults if whole or named_file else []), *faults]
    return Catalog(_layout(every), present, absent, notes, tuple(dict.fromkeys(faults)))


def _path(thing: Any) -> PathLike:
    if not isinstance(thing, str | os.PathLike):
        raise InputError(
            f"a {type(thing).__name__} is no recording: give a path, an MNE Raw or a data frame,"
            " or wrap an array with Recording.from_array"
        )
    return thing


def _sift(files: list[Path], root: Path) -> tuple[list[Path], list[str]]:
    files, notes = without_detections(files), []
    for corpus in CORPORA:
        files, passed = corpus.sift(files, root)
        notes += passed
    return files, notes


def _without_exports(recordings: list[Path], notes: list[str]) -> list[Path]:
    """A recording that lies beside its own export to EDF would count twice."""
    edf = {p.with_suffix("") for p in recordings if p.suffix.lower() in (".edf", ".bdf")}
    twins = [
        p
        for p in recordings
        if p.suffix.lower() not in (".edf", ".bdf") and p.with_suffix("") in edf
    ]
    if twins:
        notes.append(
            f"passed over for the EDF file of the same name: {some(p.name for p in twins)}"
        )
    return [path for path in recordings if path not in twins]


def _layout(files: Sequence[RecordingFile]) -> str:
    corpora = {corpus_of(file.path) for file in files}
    if len(corpora) == 1 and CORPORA[-1] not in corpora:
        return corpora.pop().name
    formats = dict.fromkeys(kind.name for file in files if (kind := format_of(file.path)))
    return f"{', '.join(formats) or 'EDF'} files"
