"""Finding the header and the rows of events in a table, which may lack a header."""

import re
from typing import NamedTuple

from sparsejax.data.annotations.columns import Layout, NoSuchColumn, find_layout
from sparsejax.data.annotations.times import parse_moment
from sparsejax.data.notes import some
from sparsejax.data.options import ReadOptions, option
from sparsejax.data.text import TOTALS, Row, Sheet, heading, is_number

_UNIT_CELL = re.compile(r"-?|\W?(s(ec(onds)?)?|0/1|h+:mm:ss)\W?", re.IGNORECASE)
_FLAG = re.compile(r"[01]([.,]0*)?|true|false", re.IGNORECASE)
# An export may have a long preamble, but the rows of a large table need not all be tried.
_MOST_ABOVE = 200
# Fewer flags than this may as well be a few times.
_FEWEST_FLAGS = 8


class Table(NamedTuple):
    """A table of events: its header, its rows, and what its columns hold."""

    header: list[str]
    body: list[Row]
    layout: Layout


def find_header(
    rows: list[Row], options: ReadOptions, bids: bool = False
) -> tuple[int, Layout] | None:
    """The first row that names a start and an end or duration, or else one that names a time.

    Raises:
        NoSuchColumn: If no row has the columns that `options` name.
    """
    log, absent = None, None
    for top, row in enumerate(rows[:_MOST_ABOVE]):
        # "Seizure from 20 to 35" is a sentence, and "Start time: 10:00" a field of a preamble.
        if any(_is_time(cell) or re.match(r"\d+ ?s?\.?$", cell) for cell in row.cells):
            continue
        try:
            layout = find_layout(row.cells, rows[top + 1 : top + _MOST_ABOVE], options, bids)
        except NoSuchColumn as error:
            absent = error
            continue
        if layout and not layout.is_log:
            return top, layout
        below = rows[top + 1 : top + 4] if layout and not log else []
        if layout and any(_is_time(x.cell(layout.spans[0].start.position)) for x in below):
            log = top, layout
    if absent and not log:
        raise absent
    return log


def split_table(sheet: Sheet, options: ReadOptions, bids: bool) -> Table:
    """The table in a sheet, without titles, repeated headers, units and totals."""
    rows = list(sheet)
    try:
        if found := find_header(rows, options, bids):
            header, body = rows[found[0]].cells, rows[found[0] + 1 :]
            body = [row for row in body if row.cells != header]
        else:
            header, body = _without_header(sheet, rows, options)
        if body and all(_UNIT_CELL.fullmatch(cell) for cell in body[0].cells):
            body.pop(0)
        if body and heading(body[-1].cells[0]) in TOTALS:
            body.pop()
        # Text to the right of the named columns is a comment.
        width = max((len(row.cells) for row in body), default=0)
        texts = any(x and not _is_time(x) for row in body for x in row.cells[len(header) :])
        header = header + ["comment"] * texts * (width - len(header))
        layout = find_layout(header, body, options, bids)
    except NoSuchColumn as error:
        raise no_such_column(sheet, rows, error) from None
    if not layout:
        raise _no_header(sheet, rows)
    return Table(header, body, layout)


def no_such_column(sheet: Sheet, rows: list[Row], error: NoSuchColumn) -> Exception:
    """The error for a column that the user has named in vain."""
    widest = max(rows[:_MOST_ABOVE], key=lambda row: sum(not _is_time(x) for x in row.cells))
    cause = f"has no column {error.args[0]!r}: choose from {some(map(repr, widest.cells), 20)}"
    return sheet.error(widest.line, cause)


def _is_time(cell: str) -> bool:
    return is_number(cell) or bool(parse_moment(cell))


def _without_header(
    sheet: Sheet, rows: list[Row], options: ReadOptions
) -> tuple[list[str], list[Row]]:
    """Bare lines of times, after an optional file name and before an optional label."""
    if options.start_column:
        body = [row for n, row in enumerate(rows) if n or any(map(_is_time, row.cells))]
        return [""] * max((len(row.cells) for row in body), default=0), body
    title = rows[0].cells if rows and not _FLAG.fullmatch(rows[0].cells[-1]) else []
    flags = rows[bool(title) :]
    if len(flags) >= _FEWEST_FLAGS and all(_FLAG.fullmatch(row.cells[-1]) for row in flags):
        name = title[-1] if title else "seizure"
        if all(len(row.cells) == 1 for row in flags):
            return ["index", name], [Row(x.line, [str(n), *x.cells]) for n, x in enumerate(flags)]
        if all(len(row.cells) == 2 for row in flags):
            return ["index", name], flags
    for number, row in enumerate(rows[:_MOST_ABOVE]):
        timed = list(map(_is_time, row.cells))
        # Unknown column names could mean a duration as well as an end.
        if number and len(rows[number - 1].cells) > 1:
            continue
        body = rows[number:]
        for names in (["start", "end"], ["file", "start", "end"]):
            if timed[: len(names)] == [x != "file" for x in names] and not any(timed[len(names) :]):
                return names + ["label"] * (len(timed) > len(names)), body
        # Spaces also split a time from its day, and a note into its words.
        width = 2 if sheet.delimiter == " " and parse_moment(" ".join(row.cells[:2])) else 1
        if (width == 2 or timed[0]) and timed[width : width + 1] == [False]:
            pairs = ((x.line, x.cells[:width], x.cells[width:]) for x in body)
            return ["time", "label"], [Row(n, [" ".join(a), " ".join(b)]) for n, a, b in pairs]
    raise _no_header(sheet, rows)


def _no_header(sheet: Sheet, rows: list[Row]) -> Exception:
    cause = (
        "has no header of times: call the columns start and end, or onset and duration, or name"
        f" them with {option('start_column')} and --end_column"
    )
    return sheet.error(rows[0].line if rows else 1, cause)
