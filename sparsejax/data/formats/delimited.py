"""Samples as text: a column, a row, or a column per channel, as headsets export them."""

import re
import warnings

import numpy as np

from sparsejax.data import limits
from sparsejax.data.entries import Entry
from sparsejax.data.formats.columns import eeg_columns, is_clock
from sparsejax.data.formats.segment import NoNumbers, Segment
from sparsejax.data.notes import count, some
from sparsejax.data.text import Row, Sheet, decode_lines, is_decimal_column, is_number
from sparsejax.errors import InputError

_RATE = re.compile(
    r"(?i)sampl(?:e|ing)[ _]?(?:rate|frequency)\W+(?:eeg_)?(\d+(?:\.\d+)?)(?![\d,.]*\s*k)"
)
_UNIT = re.compile(r"(?i)[(\[]?([mnuµ\u03bc]?V|(micro|milli)?volts?|m?s|sec|g|%|-|n/?a|)[)\]]?")
_TIME = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T])?\d\d?:\d\d(:\d\d)?([.,:]\d+)?[\w :+-]{0,7}"
)


def read_delimited(entry: Entry) -> Segment:
    return parse_segment(entry.read(), entry)


def parse_segment(raw: bytes, where: object) -> Segment:
    """A column, a row, or one column per channel, below any title and header."""
    lines = decode_lines(raw, where)
    if (plain := _plain_numbers(lines)) is not None:
        return without_clocks(Segment(plain.T))
    above = lines[:50]
    lines = ["" if line.startswith("%") else line for line in lines]
    decimal = is_decimal_column(lines)
    sheet = Sheet(lines, where, ";" if decimal else None)
    rows = list(sheet)
    if not rows:
        raise InputError(f"{where}: is empty: replace or remove it")
    numeric = [all(_is_value(cell) for cell in row.cells if cell) for row in rows]
    cells = [cell for row in rows for cell in row.cells]
    if 2 * sum(map(is_number, cells)) <= len(cells) and sum(numeric) < 8:
        raise NoNumbers(f"{where}, line {rows[0].line}: holds text, not numbers: replace it")
    first = next(n for n, row in enumerate(rows) if numeric[n] or _is_data(row, n == len(rows) - 1))
    notes = ["commas were read as decimal marks"] if decimal else []
    header = _header(rows, first)
    if titles := first - (len(header) > 1):
        notes.append(f"passed over {count(titles, 'line')} of text above the numbers")
    stated = _RATE.search("\n".join(above[: rows[first].line - 1]))
    rate = float(stated[1]) if stated and 0 < float(stated[1]) <= limits.RATE else None

    body = rows[first:]
    # Above a few long rows, names such as x1, x2, ... are those of samples.
    varied = len({re.sub(r"\d", "", name) for name in header}) > 4
    if len(body) <= len(header) and not (varied and len(body) > 2):
        header = []
    if len(header) > 1:
        columns, table = _by_header(sheet, header, body, notes)
    else:
        columns, table = _by_position(sheet, body, notes)
    names = tuple(header[column] for column in columns) if header else ()
    return without_clocks(Segment(table.T, names, tuple(notes), rate))


def without_clocks(segment: Segment) -> Segment:
    """Leave out the rows of `[columns, lines]` that count time or samples."""
    table, names = segment.samples, segment.channels
    if not names and not table.shape[1] > len(table):
        return segment
    kept, clocks = list(range(len(table))), []
    for column in range(len(table)):
        name = names[column] if names else None
        if len(kept) > 1 and is_clock(table[column], name, first=column == kept[0]):
            kept.remove(column)
            clocks.append(name or f"column {column + 1}")
    note = [f"left out what counts time or samples: {some(clocks)}"] if clocks else []
    channels = tuple(names[column] for column in kept) if names and len(kept) > 1 else ()
    return Segment(table[kept], channels, (*segment.notes, *note), segment.rate, bool(clocks))


def _header(rows: list[Row], first: int) -> list[str]:
    """The line above the numbers, if it names them. A last column of markers is mostly empty."""
    header, width = rows[first - 1].cells if first else [], len(rows[first].cells)
    if first > 1 and all(map(_UNIT.fullmatch, header)) and len(rows[first - 2].cells) >= width:
        header = rows[first - 2].cells
    if len(header) > width > 1 and max(eeg_columns(header)) < width:
        return header
    return header if len(header) == width else []


def _by_header(
    sheet: Sheet, header: list[str], body: list[Row], notes: list[str]
) -> tuple[list[int], np.ndarray]:
    """The EEG columns must be whole. The others are kept only if they happen to be."""
    eeg = [n for n in eeg_columns(header) if not _is_text(body, n)] or [0]
    # Some recorders give an event a line of its own, with a time and a text.
    events = {row.line for row in body if not any(row.cell(n) for n in eeg) and _has_text(row)}
    if events and len(events) < len(body):
        notes.append("passed over lines that hold an event and no samples")
        body = [row for row in body if row.line not in events]
    for row in body:
        if not max(eeg) < len(row.cells) <= len(header):
            raise _ragged(sheet, row, len(header), "the header")
    table = dict(zip(eeg, np.array([sheet.numbers(row, eeg) for row in body]).T, strict=True))
    for column in sorted(set(range(len(header))) - set(eeg)):
        try:
            table[column] = np.array([sheet.number(row.cell(column), row.line) for row in body])
        except InputError:
            continue
    if others := [name for n, name in enumerate(header) if n not in table]:
        notes.append(f"left out columns that are not samples: {some(others)}")
    return sorted(table), np.array([table[column] for column in sorted(table)]).T


def _by_position(sheet: Sheet, body: list[Row], notes: list[str]) -> tuple[list[int], np.ndarray]:
    width = len(body[0].cells)
    times = [n for n in range(width) if all(_TIME.fullmatch(row.cell(n)) for row in body[:20])]
    columns = [n for n in range(width) if n not in times] or list(range(width))
    if times:
        notes.append("left out a column of formatted times")
    for row in body:
        if len(row.cells) != width:
            raise _ragged(sheet, row, width, f"line {body[0].line}")
    return columns, np.array([sheet.numbers(row, columns) for row in body])


def _ragged(sheet: Sheet, row: Row, width: int, model: str) -> InputError:
    for column, cell in enumerate(row.cells):
        if not _TIME.fullmatch(cell):
            sheet.number(cell, row.line, column)
    found = f"has {count(len(row.cells), 'value')}, but {model} has {width}"
    return sheet.error(row.line, f"{found}: give every line the same number")


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_TIME.fullmatch(cell))


def _is_text(body: list[Row], column: int) -> bool:
    cells = [row.cell(column) for row in body[:100]]
    return any(cells) and not any(map(is_number, cells))


def _has_text(row: Row) -> bool:
    return any(cell and not _is_value(cell) for cell in row.cells)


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
