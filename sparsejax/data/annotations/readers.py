"""The table of annotation readers, and reading one file of any kind."""

import collections
import contextlib
import dataclasses
import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from sparsejax.data import limits
from sparsejax.data.annotations import (
    clock_list,
    event_table,
    keys,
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
from sparsejax.data.annotations.unread import may_list_seizures
from sparsejax.data.entries import existing, first_bytes, refuse_pointers
from sparsejax.data.events import Annotations, with_names
from sparsejax.data.formats import is_recording, main_file, open_file
from sparsejax.data.formats.workbook import is_workbook, read_workbook
from sparsejax.data.marks import apply_names
from sparsejax.data.notes import some
from sparsejax.data.options import DEFAULTS, ReadOptions, option
from sparsejax.data.text import Sheet, decode_lines, read_lines
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError

_HEAD_BYTES = 8192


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
    """Read the events in an annotation file of any kind, or inside a recording.

    Times of day count from the start of the recording beside the file, or else from the start that
    the file states.

    Args:
        path: A table, a workbook, a corpus's own list, or a recording.
        recording: Whose events to return, from a file that lists several recordings.
        **reading: How to read the file, such as `seizure_start=` or `start_column=`. See
            `sparsejax.data.ReadOptions`.

    Returns:
        The events in seconds from the recording's first sample, with notes on what was assumed.

    Raises:
        InputError: If the file has a faulty entry, or lists several recordings and `recording`
            names none of them.
    """
    file = main_file(existing(path))
    if is_recording(file):
        return read_listing(file, **reading)[""]
    listings = read_file(file, ReadOptions(**reading))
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
    options = ReadOptions(**reading)
    if is_recording(path):
        opened = open_file(path)
        return {"": Annotations(with_names(opened.events, options), opened.duration, opened.notes)}
    return {name: _alone(x, path, name) for name, x in read_file(path, options).items()}


def read_file(path: Path, options: ReadOptions = DEFAULTS) -> Listings:
    """What an annotation file says, with its faults. The result is shared, and must not change."""
    refuse_pointers([path])
    if is_recording(header := main_file(path)):
        return _with_names({"": Listing.of(path, read_listing(header)[""])}, options)
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return _with_names(mne_marks.read_binary(path), options)
    if path.suffix.lower() == ".seizures":
        raise InputError(f"{path}: .seizures files are not read: name the subject's summary")
    # Only these options bear on a table, and unlike a list of channels they can be hashed.
    options = dataclasses.replace(options, annotations=None, channels=None)
    if not is_workbook(path.name, first_bytes(path)):
        return _parse(tuple(read_lines(path)), path, path, options)
    sheets = _sheets(path, options.sheet)
    if len(sheets) > 1:
        return _join_sheets(sheets, path, options)
    return _parse(next(iter(sheets.values()), ("",)), path, path, options)


def is_listing(path: Path, options: ReadOptions = DEFAULTS) -> bool:
    """Whether a file is an annotation file, by its name or its first lines."""
    heads = _heads(path, options)
    return bool(mne_marks.BINARY.search(path.name)) or any(_owner(path, x, options) for x in heads)


def is_log(path: Path, options: ReadOptions, or_pairs: bool = False) -> bool:
    """Whether a file starts as a sound table with one time to a row, `or_pairs` of times."""
    try:
        sheet = Sheet(_heads(path, options)[0], path)
        listings = event_table.parse_event_table(sheet, options).values()
    except InputError:
        return False
    ends = (mark.end is not None for listing in listings for mark in listing.marks)
    return (
        (or_pairs or not any(ends))
        and any(x.marks for x in listings)
        and not any(x.faults for x in listings)
    )


def _heads(path: Path, options: ReadOptions) -> list[Sequence[str]]:
    """The first whole lines of a text file, or of each sheet of a workbook."""
    try:
        if is_workbook(path.name, start := first_bytes(path, _HEAD_BYTES)):
            return [lines[:100] for lines in _sheets(path, options.sheet).values()] or [[""]]
        lines = decode_lines(start, path)
        return [lines[: min(100, max(len(lines) - (len(start) == _HEAD_BYTES), 1))]]
    except (InputError, OSError):
        return [[""]]


def _sheets(path: Path, only: str | None) -> dict[str, tuple[str, ...]]:
    limits.check_size(str(path), path.stat().st_size, limits.TEXT_BYTES, "split it")
    return _read_sheets(path.read_bytes(), path, only)


@functools.lru_cache(maxsize=4)
def _read_sheets(raw: bytes, path: Path, only: str | None) -> dict[str, tuple[str, ...]]:
    return {name: tuple(lines) for name, lines in read_workbook(raw, path, only).items()}


def _join_sheets(sheets: dict[str, tuple[str, ...]], path: Path, options: ReadOptions) -> Listings:
    """The listings of every sheet. Where several name no recording, the sheets' names must."""
    parsed, errors, doubts = {}, [], []
    for title, lines in sheets.items():
        try:
            parsed[title] = _parse(lines, path, f"{path}, sheet {title}", options)
        except InputError as error:
            errors.append(error)
            if is_seizure(title) or may_list_seizures(lines):
                doubts.append(f"{error}; or choose a sheet with {option('sheet')}")
    if not parsed:
        raise errors[0]
    joined: Listings = {}
    names = collections.Counter(name for listings in parsed.values() for name in listings)
    for title, listings in parsed.items():
        for name, listing in listings.items():
            own = dataclasses.replace(listing, doubts=[*listing.doubts, *doubts])
            if len(parsed) > 1 and (not name or names[name] > 1):
                own.keys = (
                    *([] if listing.keys and not name else [(keys.SHEET, title)]),
                    *listing.keys,
                )
                name = keys.joined(own.keys)
            if name in joined:
                raise InputError(
                    f"{path}: several sheets list {name}: choose one with {option('sheet')}"
                )
            joined[name] = own
    return joined


def extent_of(recording: Path | None) -> Extent:
    """A recording's start and length; unknown if it is absent or cannot be read."""
    try:
        opened = open_file(recording) if recording and recording.exists() else None
    except (InputError, OSError):
        return Extent()
    return Extent.of(opened) if opened else Extent()


def _owner(path: Path, head: Sequence[str], options: ReadOptions) -> Reader | None:
    for reader in READERS:
        with contextlib.suppress(InputError):  # The head cannot be split into cells.
            if (
                event_table.is_own(path, head, options)
                if reader is event_table
                else reader.is_own(path, head)
            ):
                return reader
    return None


# Opening each of a corpus's recordings in turn would parse the same long tables every time.
@functools.lru_cache(maxsize=4)
def _parse(lines: tuple[str, ...], path: Path, where: object, options: ReadOptions) -> Listings:
    reader = _owner(path, lines[:400], options) or event_table
    if reader is event_table:
        return event_table.read(lines, where, options)
    listings = reader.read(lines, where)
    return listings if reader is review else _with_names(listings, options)


def _with_names(listings: Listings, options: ReadOptions) -> Listings:
    for listing in listings.values():
        listing.marks = [m._replace(text=apply_names(m.text, options)) for m in listing.marks]
    return listings


def _alone(listing: Listing, file: Path, name: str) -> Annotations:
    def extent() -> Extent:
        if name and is_recording(Path(name)) and Path(name).parent.parts:
            return extent_of(Path(name))
        names = {base_name(name or file.name), base_name(listing.other_name or name or file.name)}
        beside = (p for p in sorted(file.parent.iterdir()) if base_name(p.name) in names)
        return extent_of(next(filter(is_recording, beside), None))

    annotations, _, faults, doubts, unexplained, _ = place([listing], extent)
    # With no seizure to show, a result would say that the recording has none.
    if faults or (doubts and listing.published and not annotations.seizures):
        raise InputError((*faults, *doubts)[0])
    return annotations._replace(notes=(*doubts, *unexplained, *annotations.notes))
