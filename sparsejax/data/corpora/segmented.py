"""Recognising and reading data that comes already cut into segments."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

from sparsejax.data import limits
from sparsejax.data.arrays import from_arrays
from sparsejax.data.channels.selection import Channels
from sparsejax.data.corpora.bonn import find_bonn, read_bonn
from sparsejax.data.corpora.class_folders import read_class_folders
from sparsejax.data.corpora.table import NotATable, read_table
from sparsejax.data.dataset import Dataset
from sparsejax.data.entries import Entry, unzipped, walk
from sparsejax.data.formats import (
    RECORDING_SUFFIXES,
    SEGMENT_FORMATS,
    TEXT_SUFFIXES,
    read_segment,
    refuse_part,
)
from sparsejax.data.formats.workbook import WORKBOOK_SUFFIXES, is_workbook, read_workbook
from sparsejax.data.notes import some
from sparsejax.data.options import DEFAULTS, ReadOptions, option
from sparsejax.data.segments import is_note, only_eeg
from sparsejax.data.text import Sheet, decode_lines
from sparsejax.errors import InputError

_FOREIGN = {
    (".nwb", ".xdf", ".trc", ".e", ".erd", ".ncs"): "export it as EDF",
    (".xlsb", ".numbers", ".parquet"): "save it as CSV",
    (".npz", ".pkl", ".pickle", ".h5", ".hdf5"): "open it yourself and give the arrays to sj.load",
    (".gz", ".tgz", ".tar", ".7z", ".rar", ".xz", ".bz2"): "unpack it first",
}


def read_segments(
    path: Path,
    source: str,
    rate: float | None,
    window: float | None = None,
    channels: Channels = None,
    options: ReadOptions = DEFAULTS,
    **columns: Any,
) -> tuple[str, Dataset]:
    """The layout's name and every segment at or under `path`.

    Only class folders are cut to `window` here, as only their segments may differ in length.
    """
    with unzipped(walk(path)) as entries:
        # Beside other segments, a workbook is more likely a list of the patients.
        if not any(e.suffix in SEGMENT_FORMATS and not is_note(e) for e in entries):
            entries = _with_workbooks_read(entries, source, options.sheet)
        if sets := find_bonn(entries):
            return "Bonn", read_bonn(sets, entries, source)
        usable = [e for e in entries if e.suffix in SEGMENT_FORMATS and not is_note(e)]
        if len(usable) > 1:
            return "class folders", read_class_folders(entries, source, rate, window, channels)
        if usable:
            return _read_one(usable[0], source, rate, options, columns)
        for entry in entries:
            if entry.member and entry.suffix in RECORDING_SUFFIXES:
                raise InputError(f"{entry.path}: holds recordings: unzip it first")
            if not entry.member:
                refuse_part(entry.path)
            for suffixes, remedy in _FOREIGN.items():
                if entry.suffix in suffixes:
                    raise InputError(f"{entry}: {entry.suffix} files are not read: {remedy}")
    found = f"only {some((entry.name for entry in entries), 3)}" if entries else "no files"
    raise InputError(
        f"{source}: found {found}: give Bonn sets, recordings, a table, or one folder per class of"
        " txt, csv, xlsx, npy or mat files"
    )


def _with_workbooks_read(entries: list[Entry], source: str, sheet: str | None) -> list[Entry]:
    read, size = [], 0
    for entry in entries:
        if entry.suffix not in WORKBOOK_SUFFIXES or is_note(entry):
            read.append(entry)
            continue
        if is_workbook(entry.name.name, text := entry.read()):
            sheets = read_workbook(text, entry, sheet)
            if len(sheets) > 1:
                raise InputError(
                    f"{entry}: has the sheets {some(map(repr, sheets))}: choose one with"
                    f" {option('sheet')}"
                )
            text = "\n".join(next(iter(sheets.values()), [])).encode()
        limits.check_size(
            f"{source}, unpacked,",
            size := size + len(text),
            limits.ARCHIVE_BYTES,
            "load fewer files",
        )
        read.append(dataclasses.replace(entry, text=text))
    return read


def _read_one(
    entry: Entry, source: str, rate: float | None, options: ReadOptions, columns: dict[str, Any]
) -> tuple[str, Dataset]:
    if entry.suffix in TEXT_SUFFIXES:
        sheet = Sheet(decode_lines(entry.read(), entry), entry)
        with contextlib.suppress(NotATable):
            return "table", read_table(sheet, source, rate, options)
    elif columns.get("labels") is not None:
        whole = SEGMENT_FORMATS[entry.suffix](entry)
        stated = whole.rate or rate
        return "array", from_arrays(
            whole.samples, rate=stated, source=source, notes=whole.notes, **columns
        )
    samples, channels, notes, stated, _ = only_eeg(read_segment(entry))
    return "one segment", from_arrays(
        samples[None] if len(samples) > 1 else samples,
        ["unlabelled"],
        rate=stated or rate,
        names=[entry.name.stem],
        channels=channels,
        source=source,
        notes=notes,
    )
