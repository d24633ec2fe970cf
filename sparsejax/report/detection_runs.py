"""A detector over many files: what each one's results are called, and what became of it."""

import collections
import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sparsejax.data.annotations import base_name
from sparsejax.data.catalog import RecordingFile, as_recording
from sparsejax.data.formats import is_recording
from sparsejax.data.notes import announce, printable
from sparsejax.data.recording import Recording
from sparsejax.detection import Detection, Detector, detect
from sparsejax.detection.pipeline.windows import TooShort
from sparsejax.errors import InputError
from sparsejax.report import detection_index as index
from sparsejax.report.detections import (
    check_not_annotations,
    stem,
    write_detection,
    write_events,
    write_together,
    write_unscored,
)

File = RecordingFile | Recording


class Outcome(NamedTuple):
    """What became of one recording: a `detection`, a `failure` in one line, or neither if short."""

    name: str
    detection: Detection | None
    failure: str | None


def detect_each(
    detector: Detector,
    files: Sequence[File],
    out: str | os.PathLike[str],
    *,
    mirrored: Sequence[Path] | None = None,
    edf: bool = False,
    page: bool = True,
    **options: Any,
) -> Iterator[Outcome]:
    """`detect` with `options` in each file, and write the results. A failure stops no other.

    Several files also get an index.

    Args:
        mirrored: The paths that the user named, if the results are to mirror their folders. An
            evaluator then expects a table for every file, so one too short to score gets one.
    """
    names = _flat_names(files) if mirrored is None else _mirrored_names(files, mirrored)
    gathered, entries = index.index_files(out, page) if len(files) > 1 else [], []
    for file, name in zip(files, names, strict=True):
        try:
            check_not_annotations(out, name)
            recording = as_recording(file)
            if detection := _detect(detector, recording, mirrored is not None, options):
                write_detection(detection, out, name, edf=edf, page=page)
            else:
                write_unscored(recording, out, name)
        except (InputError, OSError) as error:
            named = isinstance(error, OSError) and error.filename
            failure = f"{error.filename}: {error.strerror}" if named else str(error)  # type: ignore[union-attr]
            entries.append(index.Entry(name, failure))
            yield Outcome(name, None, failure)
        else:
            short = index.Entry(name, f"{name} is too short to score")
            entries.append(index.Entry.of(name, detection, page) if detection else short)
            yield Outcome(name, detection, None)
    if gathered and not all(entry.failure for entry in entries):
        writers = (index.write_index_table, index.write_index_page)
        pairs = zip(gathered, writers, strict=False)
        write_together({path: functools.partial(write, entries) for path, write in pairs})


def detect_one(detector: Detector, files: Sequence[File], events: Path, **options: Any) -> Outcome:
    """`detect` in the only file, and write its table of events as `events`, however short it is."""
    if len(files) != 1:
        raise InputError(f"--events takes one recording, not {len(files)}: use --layout=bids")
    recording = as_recording(files[0])
    if events.is_file() and recording.path:
        beside = events.resolve().parent == recording.path.resolve().parent
        namesake = beside and base_name(events.name) == base_name(recording.path.name)
        if namesake or is_recording(events):
            raise InputError(f"{events} may be a recording or its annotations: name another file")
    detection = _detect(detector, recording, True, options)
    write_events(events, recording, detection)
    return Outcome(stem(recording.name), detection, None)


def _detect(
    detector: Detector, recording: Recording, lenient: bool, options: dict[str, Any]
) -> Detection | None:
    try:
        return detect(detector, recording, **options)
    except TooShort:
        if not lenient:
            raise
    announce([f"{printable(recording.name)}: too short to score, so written as background"])
    return None


def _absolute(file: File) -> Path:
    return Path(os.path.normpath((file.path or Path(file.name)).absolute()))


def _flat_names(files: Sequence[File]) -> list[str]:
    """Stems; where they repeat, with their folders."""
    folders = [_absolute(file).parent for file in files]
    nested = _nested(files, Path(os.path.commonpath(folders)) if files else Path())
    return _unless_repeated([stem(file.name) for file in files], nested)


def _mirrored_names(files: Sequence[File], given: Sequence[Path]) -> list[str]:
    """Paths from the root of the data set: above its `sub-` folders, or else the folder named."""
    folders = [Path(os.path.normpath(path.absolute())) for path in given]
    roots = []
    for path in map(_absolute, files):
        above = [folder.parent for folder in path.parents if folder.name.startswith("sub-")]
        roots.append([*above, *(f for f in folders if f in path.parents), path.parent][0])
    return _nested(files, Path(os.path.commonpath(roots)))


def _nested(files: Sequence[File], root: Path) -> list[str]:
    """Stems below their folders; where those repeat too, with their suffixes."""
    relative = [_absolute(file).relative_to(root) for file in files]
    stems = [p.with_name(stem(f.name)).as_posix() for p, f in zip(relative, files, strict=True)]
    return _unless_repeated(stems, [path.as_posix() for path in relative])


def _unless_repeated(names: Sequence[str], longer: Sequence[str]) -> list[str]:
    copies = collections.Counter(name.casefold() for name in names)
    pairs = zip(names, longer, strict=True)
    return [name if copies[name.casefold()] == 1 else other for name, other in pairs]
