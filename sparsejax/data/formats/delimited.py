"""Samples as text: a column, a row, or a column per channel."""

import warnings

import numpy as np

from sparsejax.data.entries import Entry
from sparsejax.data.formats.segment import NoNumbers, Segment
from sparsejax.data.notes import count
from sparsejax.data.text import Row, Sheet, decode_lines, heading, is_decimal_column, is_number
from sparsejax.errors import InputError

_CLOCKS = {"", "t", "time", "times", "timestamp", "seconds", "sample", "index", "n"}


def read_delimited(entry: Entry) -> Segment:
    return parse_segment(entry.read(), entry)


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
