"""One file that holds one segment: text, NumPy or MATLAB."""

import io
import math
import warnings
from typing import NamedTuple

import numpy as np

from sparsejax.data import limits
from sparsejax.data.arrays import check_samples
from sparsejax.data.entries import Entry
from sparsejax.data.notes import count, some
from sparsejax.data.text import Row, Sheet, decode_lines, heading, is_decimal_column, is_number
from sparsejax.errors import InputError

TEXT_SUFFIXES = (".txt", ".csv", ".tsv")
SUFFIXES = (*TEXT_SUFFIXES, ".npy", ".mat")
_CLOCKS = {"", "t", "time", "times", "timestamp", "seconds", "sample", "index", "n"}


class Segment(NamedTuple):
    """Samples as `[channels, samples]`, the channels' names if the file gives any, and notes."""

    samples: np.ndarray
    channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class NoNumbers(InputError):
    """A text file that is prose, and so may be a stray note."""


def read_segment(entry: Entry) -> Segment:
    """Read one segment. Time runs along the longer axis of a matrix."""
    if entry.suffix in TEXT_SUFFIXES:
        segment = parse_segment(entry.read(), entry)
    else:
        segment = Segment(read_array(entry))
    samples = np.atleast_2d(np.squeeze(segment.samples))
    if samples.ndim > 2:
        raise InputError(f"{entry}: has shape {samples.shape}: save one segment in each file")
    if samples.shape[0] > samples.shape[1]:
        samples = samples.T
    limits.check_channels(entry, len(samples))
    return segment._replace(samples=check_samples(samples, entry, ("channel", "sample")))


def read_array(entry: Entry) -> np.ndarray:
    """The array in an `.npy` or `.mat` file. Nothing is unpickled."""
    raw = entry.read(limits.ARRAY_BYTES)
    return _parse_npy(raw, entry) if entry.suffix == ".npy" else _parse_mat(raw, entry)


def parse_segment(raw: bytes, where: object) -> Segment:
    """A column, a row, or one column per channel, below any title and header."""
    lines = decode_lines(raw, where)
    if (plain := _plain_numbers(lines)) is not None:
        return _without_clock(plain, [], [])
    notes = []
    decimal = is_decimal_column(lines)
    sheet = Sheet(lines, where, ";" if decimal else None)
    rows = list(sheet)
    if not rows:
        raise InputError(f"{where}: is empty: replace or remove it")
    numeric = [all(is_number(cell) for cell in row.cells if cell) for row in rows]
    cells = [cell for row in rows for cell in row.cells]
    if 2 * sum(map(is_number, cells)) <= len(cells) and sum(numeric) < 8:
        raise NoNumbers(f"{where}, line {rows[0].line}: holds text, not numbers: replace it")
    first = next(n for n, row in enumerate(rows) if numeric[n] or _is_data(row, n == len(rows) - 1))
    if decimal:
        notes.append("commas were read as decimal marks")
    width = len(rows[first].cells)
    header = rows[first - 1].cells if first and len(rows[first - 1].cells) == width else []
    if titles := first - (len(header) > 1):
        notes.append(f"passed over {count(titles, 'line')} of text above the numbers")
    for row in rows[first:]:
        if len(row.cells) != width:
            found = f"has {count(len(row.cells), 'value')}, but line {rows[first].line} has {width}"
            for column, cell in enumerate(row.cells):
                sheet.number(cell, row.line, column)
            raise sheet.error(row.line, f"{found}: give every line the same number")
    return _without_clock(np.array([sheet.numbers(row) for row in rows[first:]]), header, notes)


def _is_data(row: Row, last: bool) -> bool:
    """Whether a row is numbers with a mistake among them, which must not pass for a title."""
    return last or 2 * sum(map(is_number, row.cells)) > len(row.cells) > 2


def _plain_numbers(lines: list[str]) -> np.ndarray | None:
    """The fast way through a clean file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        return None
    # Among whole numbers, `1.234` may be thousands; `1 234` may be too.
    doubtful = table.size and 0.5 < np.mean(table == table.round()) < 1
    return table if table.size and np.isfinite(table).all() and not doubtful else None


def _without_clock(table: np.ndarray, header: list[str], notes: list[str]) -> Segment:
    while len(table) > table.shape[1] > 1:
        steps = np.diff(table[:, 0])
        named = bool(header) and heading(header[0]) in _CLOCKS and steps.min() >= 0
        if not named and not (steps.min() > 0 and steps.max() < 1.5 * steps.min()):
            break
        notes.append("left out a first column that counts time")
        table, header = table[:, 1:], header[1:]
    channels = tuple(header) if len(table) > len(header) > 1 else ()
    return Segment(table.T, channels, tuple(notes))


def _parse_npy(raw: bytes, where: object) -> np.ndarray:
    stream, npy = io.BytesIO(raw), np.lib.format
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    except Exception:  # The header's parser lets the tokenizer's errors through.
        raise InputError(f"{where}: is not a NumPy array: save it with numpy.save") from None
    if dtype.kind not in "iuf":
        raise InputError(f"{where}: holds {dtype} values, not real numbers: save a numeric array")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > len(raw) - stream.tell():
        raise InputError(f"{where}: is too short for its shape {shape}: copy it again")
    return np.load(io.BytesIO(raw), allow_pickle=False)


def _parse_mat(raw: bytes, where: object) -> np.ndarray:
    import scipy.io

    if raw.startswith(b"MATLAB 7.3"):
        raise InputError(f"{where}: is a version 7.3 MAT file: save it again with save(..., '-v7')")
    try:
        shapes = {
            name: shape
            for name, shape, kind in scipy.io.whosmat(io.BytesIO(raw))
            if kind in ("double", "single") or "int" in kind
            if math.prod(shape) > 1
        }
        if len(shapes) != 1:
            found = f"several numeric arrays ({some(shapes)})" if shapes else "no numeric array"
            raise InputError(f"{where}: holds {found}: save the signal as the only one")
        ((name, shape),) = shapes.items()
        limits.check_size(str(where), 8 * math.prod(shape), limits.ARRAY_BYTES, "split it")
        return scipy.io.loadmat(io.BytesIO(raw), variable_names=[name])[name]
    except InputError:
        raise
    except Exception as error:  # SciPy reports damage with many kinds of error.
        raise InputError(f"{where}: is not a readable MAT file ({error}): save it again") from None
