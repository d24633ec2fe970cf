"""The table of annotation readers, and reading one file of any kind."""

import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

from sparsejax.data.annotations import (
    clock_list,
    event_table,
    matrix,
    mne_marks,
    review,
    seizeit,
    summary,
    tse,
)
from sparsejax.data.annotations.listing import Listing, Listings
from sparsejax.data.annotations.names import base_name
from sparsejax.data.annotations.placing import Extent, place
from sparsejax.data.entries import POINTER, existing, first_bytes, is_pointer
from sparsejax.data.events import Annotations
from sparsejax.data.formats import is_recording, main_file, open_file
from sparsejax.data.notes import some
from sparsejax.data.text import decode_lines, read_lines
from sparsejax.errors import InputError


class Reader(Protocol):
    """A module that reads one kind of annotation file."""

    def is_own(self, path: Path, head: Sequence[str]) -> bool:
        """Whether a file is of this kind, by its name and its first lines."""

    def read(self, lines: Sequence[str], where: object) -> Listings:
        """The file's listings. An `InputError` means that none of it was understood."""


READERS: tuple[Reader, ...] = (
    review,
    mne_marks,
    tse,
    seizeit,
    matrix,
    clock_list,
    summary,
    event_table,
)
"""Tried in order. The last also gets any file that must be annotations and that none owns."""


def read_annotations(
    path: str | os.PathLike[str], recording: str | None = None, **reading: Any
) -> Annotations:
    """The events in an annotation file of any kind, or inside a recording.

    Times of day count from the start of the recording beside the file, or else from the start that
    the file states.

    Args:
        recording: Whose events to return, from a file that lists several recordings.
    """
    file = main_file(existing(path))
    if is_recording(file):
        return read_listing(file)[""]
    listings = read_file(file)
    names = {base_name(x.other_name): name for name, x in listings.items() if x.other_name}
    names |= {base_name(name): name for name in listings}
    if "" in listings or (recording is None and len(listings) == 1):
        name = next(iter(listings))
    elif recording is not None and base_name(recording) in names:
        name = names[base_name(recording)]
    else:
        listed = some(map(base_name, listings))
        raise InputError(f"{file}: lists the recordings {listed}: name one of them")
    return _alone(listings[name], file, recording or name)


def read_listing(path: Path, **reading: Any) -> dict[str, Annotations]:
    """A file's annotations by recording, or under "" if it names none. A fault is an error."""
    if is_recording(path):
        opened = open_file(path)
        return {"": Annotations(opened.events, opened.duration, opened.notes)}
    return {name: _alone(listing, path, name) for name, listing in read_file(path).items()}


def read_file(path: Path) -> Listings:
    """What an annotation file says, with its faults. The result is shared, and must not change."""
    if is_pointer(path):
        raise InputError(f"{path}: {POINTER}")
    if is_recording(header := main_file(path)):
        return {"": Listing.of(path, read_listing(header)[""])}
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return mne_marks.read_binary(path)
    if path.suffix.lower() == ".seizures":
        raise InputError(f"{path}: .seizures files are not read: name the subject's summary")
    lines = read_lines(path)
    return _parse((_owner(path, lines[:400]) or READERS[-1]).read, tuple(lines), path)


def is_listing(path: Path) -> bool:
    """Whether a file is an annotation file, by its name or its first lines."""
    try:
        head = decode_lines(first_bytes(path, 8192), path)[:100]
    except InputError:
        head = [""]
    return bool(mne_marks.BINARY.search(path.name)) or _owner(path, head) is not None


def extent_of(recording: Path | None) -> Extent:
    """A recording's start and length; unknown if it is absent or cannot be read."""
    try:
        opened = open_file(recording) if recording and recording.exists() else None
    except (InputError, OSError):
        return Extent()
    return Extent(opened.start, opened.duration, opened.clock) if opened else Extent()


def _owner(path: Path, head: Sequence[str]) -> Reader | None:
    for reader in READERS:
        try:
            if reader.is_own(path, head):
                return reader
        except InputError:  # The head cannot be split into cells.
            continue
    return None


# Opening each of a corpus's recordings in turn would parse the same long tables every time.
@functools.lru_cache(maxsize=4)
def _parse(read: Callable[..., Listings], lines: tuple[str, ...], path: Path) -> Listings:
    return read(lines, path)


def _alone(listing: Listing, file: Path, name: str) -> Annotations:
    def extent() -> Extent:
        if name and is_recording(Path(name)) and Path(name).parent.parts:
            return extent_of(Path(name))
        names = {base_name(name or file.name), base_name(listing.other_name or name or file.name)}
        beside = (p for p in sorted(file.parent.iterdir()) if base_name(p.name) in names)
        return extent_of(next(filter(is_recording, beside), None))

    annotations, _, faults, doubts = place([listing], extent)
    # With no seizure to show, a result would say that the recording has none.
    if faults or (doubts and listing.published and not annotations.seizures):
        raise InputError((*faults, *doubts)[0])
    return annotations._replace(notes=(*doubts, *annotations.notes))
