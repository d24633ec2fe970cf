"""Annotation files of any kind."""

import os
import re
from pathlib import Path

from sparsejax.data.annotations.chbmit_summary import parse_summary
from sparsejax.data.annotations.event_table import find_columns, parse_event_table
from sparsejax.data.annotations.names import RECORDING_SUFFIXES, base_name, is_standard
from sparsejax.data.entries import existing
from sparsejax.data.events import Annotations
from sparsejax.data.formats.edf_annotations import read_timeline
from sparsejax.data.formats.edf_header import read_header
from sparsejax.data.notes import some
from sparsejax.data.text import Sheet, decode_lines, read_lines
from sparsejax.errors import InputError

_FILE_NAME = re.compile(r"\W*file\s+name\s*:", re.IGNORECASE)


def read_annotations(path: str | os.PathLike[str], recording: str | None = None) -> Annotations:
    """The events in an `events.tsv`, a CSV of times, a CHB-MIT summary or an EDF+ file.

    Args:
        recording: Whose events to return, from a file that lists several recordings.
    """
    file = existing(path)
    listed = {base_name(name): found for name, found in read_listing(file).items()}
    if "" in listed or (recording is None and len(listed) == 1):
        return listed.popitem()[1]
    if recording is None or base_name(recording) not in listed:
        raise InputError(f"{file}: lists the recordings {some(listed)}: name one of them")
    return listed[base_name(recording)]


def read_listing(path: Path) -> dict[str, Annotations]:
    """A file's annotations by recording, or under "" if it names none."""
    if path.suffix.lower() in RECORDING_SUFFIXES:
        return {"": _read_edf(path)}
    if path.suffix.lower() == ".seizures":
        raise InputError(f"{path}: .seizures files are not read: name the subject's summary")
    lines = read_lines(path)
    if any(_FILE_NAME.match(line) for line in lines):
        return parse_summary(lines, path)
    return parse_event_table(Sheet(lines, path))


def _read_edf(path: Path) -> Annotations:
    header = read_header(path)
    timeline = read_timeline(path, header)
    last = timeline.stretches[-1]
    signals = not all(signal.is_annotations for signal in header.signals)
    duration = last.onset + last.duration if signals else None
    return Annotations(timeline.events, duration, (*header.notes, *timeline.notes))


def is_listing(path: Path) -> bool:
    """Whether a text file is an annotation file, by its name or its first lines."""
    if is_standard(path):
        return True
    try:
        with path.open("rb") as file:
            lines = decode_lines(file.read(8192), path)[:100]
        columns = next(filter(None, (find_columns(row.cells) for row in Sheet(lines, path))), {})
    except (InputError, OSError):
        return False
    # Onsets and durations alone may be anything, such as a detector's scores.
    return bool(columns.keys() & {"end", "label", "file"}) or any(map(_FILE_NAME.match, lines))
