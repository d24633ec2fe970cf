"""Which columns of a table of events hold the times, and which name the recording."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sparsejax.data.annotations.headings import (
    DATE_WORDS,
    FILE_WORDS,
    TIME_WORDS,
    TimeColumn,
    heading_words,
    is_about_seizures,
    other_role,
    time_column,
)
from sparsejax.data.annotations.times import parse_moment
from sparsejax.data.options import SECONDS_IN, ReadOptions, option
from sparsejax.data.text import MISSING, Row, heading, is_number
from sparsejax.data.vocabulary import (
    is_kind_of_seizure,
    is_ordinary,
    is_seizure,
)


class Span(NamedTuple):
    """The columns that give one event of a row. With neither end nor duration, it is a point."""

    start: TimeColumn
    end: TimeColumn | None = None
    duration: TimeColumn | None = None


@dataclasses.dataclass
class Layout:
    """The columns of one table, by position.

    Attributes:
        spans: One for each event that a row can hold.
        file: The column of file names.
        owners: Other columns that tell recordings apart, such as `Patient` and `Session`.
        dates: The columns of the start's and the end's date, where they stand apart.
        total: The column of the recording's duration.
        taken: All these, and other columns of times.
        doubts: On columns that may hold further seizures.
    """

    spans: list[Span]
    file: int | None = None
    owners: list[int] = dataclasses.field(default_factory=list)
    dates: dict[str, int] = dataclasses.field(default_factory=dict)
    total: TimeColumn | None = None
    taken: set[int] = dataclasses.field(default_factory=set)
    doubts: list[str] = dataclasses.field(default_factory=list)

    @property
    def is_log(self) -> bool:
        """Whether each row has a single time."""
        return not (self.spans[0].end or self.spans[0].duration)


class NoSuchColumn(LookupError):
    """The user has named a column that the header lacks."""


def position_of(name: str, header: Sequence[str], used: Sequence[int] = ()) -> int:
    """The column with this heading, or else at this position from 1. Repeats take the next."""
    for spell in (str.casefold, heading):
        for position, cell in enumerate(header):
            if spell(cell) == spell(name) != "" and position not in used:
                return position
    if name.isdecimal() and 1 <= int(name) <= len(header):
        return int(name) - 1
    raise NoSuchColumn(name)


def find_layout(
    header: Sequence[str], body: Sequence[Row], options: ReadOptions, bids: bool = False
) -> Layout | None:
    """The layout of a table, or None if `header` names no column of times.

    Raises:
        NoSuchColumn: If `options` name a column that is absent.
    """
    parsed = [heading_words(cell) for cell in header]
    times = [c for n, cell in enumerate(header) if (c := time_column(n, cell, parsed[n]))]
    times = [c for c in times if not _holds_dates(c, parsed[c.position], body)]
    layout = Layout([], taken={column.position for column in times if _holds_times(column, body)})
    for position, role in enumerate(map(other_role, parsed)):
        if role == "file" and layout.file is None:
            layout.file = position
            layout.taken.add(position)
        elif role == "owner" and not bids:
            layout.owners.append(position)
        elif role.endswith("date") and position not in layout.taken:
            layout.dates.setdefault(role.removesuffix(" date"), position)
    if options.recording_column:
        names = [name for name in options.recording_column if name.casefold() != "none"]
        layout.taken |= {*layout.owners}
        layout.file, layout.owners = None, _positions(names, header)
    layout.total = next((c for c in times if c.role == "duration" and c.subject & FILE_WORDS), None)
    times = [c for c in times if not c.subject & FILE_WORDS and _holds_times(c, body)]
    layout.spans = _named_spans(header, times, options) or _spans(header, times, body, layout, bids)
    if not layout.spans:
        return None
    used = {column.position for span in layout.spans for column in span if column}
    layout.dates = {edge: n for edge, n in layout.dates.items() if n not in used}
    layout.owners = [position for position in layout.owners if position not in used]
    layout.taken |= {*used, *layout.owners, *layout.dates.values()}
    last = (layout.spans[0].end or layout.spans[0].start).position
    if not bids and not layout.is_log and not options.start_column:
        layout.doubts += [
            _further(header[n]) for n in _unnamed_pairs(header, body, last) if n not in used
        ][:1]
    return layout


def _unnamed_pairs(header: Sequence[str], body: Sequence[Row], last: int) -> Iterator[int]:
    """The first of two neighbouring columns, such as `s2` and `e2`, that hold later times."""

    def seconds(cell: str) -> float | None:
        plain = re.fullmatch(r"\d+([.,]\d+)?", cell)
        return (
            float(cell.replace(",", ".")) if plain else getattr(parse_moment(cell), "clock", None)
        )

    unnamed = [bool(re.fullmatch(r"(unnamed|column|[a-z]{0,2})\d*", heading(x))) for x in header]
    for n in range(last + 1, len(header) - 1):
        rows = ([seconds(row.cell(at)) for at in (last, n, n + 1)] for row in body if row.cell(n))
        if unnamed[n] and unnamed[n + 1] and (found := list(itertools.islice(rows, 20))):
            later = [None not in row and row == sorted(set(row)) for row in found]  # type: ignore[type-var]
            yield from [n] * all(later)


def _further(title: str) -> str:
    return (
        f"its column {title!r} holds further times, which may be seizures: name the columns to"
        f" read with {option('start_column')} and --end_column"
    )


def _holds_dates(column: TimeColumn, found: list[str], body: Sequence[Row]) -> bool:
    """Whether a column such as `Start date` leaves the time of day to another."""
    dated = DATE_WORDS.intersection(found) and not TIME_WORDS.intersection(found)
    return bool(dated) and not any(re.search(r"\d:\d|\.\d{5}", x) for x in _filled(column, body))


def _holds_times(column: TimeColumn, body: Sequence[Row]) -> bool:
    """Whether a column's cells are times, unlike those under `Onset zone`."""
    cells = _filled(column, body)
    if not cells or (not column.subject and column.role != "time"):
        return True
    return any(re.match(r"(?i)(d(ay)? ?)?[-+.,]?\d|#", cell) for cell in cells)


def _filled(column: TimeColumn, body: Sequence[Row]) -> list[str]:
    cells = (row.cell(column.position) for row in body)
    return list(itertools.islice((x for x in cells if x.casefold() not in MISSING), 20))


def _positions(names: Sequence[str], header: Sequence[str]) -> list[int]:
    positions: list[int] = []
    for name in names:
        positions.append(position_of(name, header, positions))
    return positions


def _named_spans(
    header: Sequence[str], times: Sequence[TimeColumn], options: ReadOptions
) -> list[Span]:
    """The spans that the user names. What is left unnamed is the first column of its role."""
    names = (options.start_column, options.end_column, options.duration_column)
    if not any(names):
        return []
    units = {column.position: column.unit for column in times}
    starts, ends, durations = (
        [TimeColumn(n, units.get(n, "")) for n in _positions(each, header)] for each in names
    )
    used = {column.position for column in (*starts, *ends, *durations)}
    subjects = [column.subject for column in times if column.position in used]
    spare = sorted(
        (column for column in times if column.position not in used),
        key=lambda c: (c.subject not in subjects, c.position < min(used), c.role == "time"),
    )
    starts = starts or [column for column in spare if column.role in ("start", "time")][:1]
    if not ends and not durations:
        ends, durations = ([c for c in spare if c.role == x] for x in ("end", "duration"))
    return [
        Span(start, *(side[min(n, len(side) - 1)] if side else None for side in (ends, durations)))
        for n, start in enumerate(starts)
    ]


def _spans(
    header: Sequence[str],
    times: Sequence[TimeColumn],
    body: Sequence[Row],
    layout: Layout,
    bids: bool,
) -> list[Span]:
    """The main span, and any others that are surely seizures too. The rest become doubts."""

    def rank(column: TimeColumn) -> tuple[bool, ...]:
        named = any(map(is_seizure, column.subject)) and not bids
        return column.role == "time", column.unit == "samples", not named, bool(column.subject)

    def is_known(column: TimeColumn) -> bool:
        return all(map(is_about_seizures, column.subject))

    def form(column: TimeColumn) -> tuple[object, ...]:
        cells = _filled(column, body)[:1]
        clock = any(not is_number(cell) or parse_moment(cell) for cell in cells)
        return ("clock",) if clock else (SECONDS_IN.get(str(column.unit or "seconds")),)

    def partner(start: TimeColumn, role: str, free: list[TimeColumn]) -> TimeColumn | None:
        own = (
            c
            for c in free
            if c.role == role and (c.subject, c.number) == (start.subject, start.number)
        )
        found = min(own, key=lambda c: form(c) != form(start), default=None)
        free[:] = [column for column in free if column is not found]
        return found

    starts = [column for column in times if column.role in ("start", "time")]
    if not (first := min(filter(is_known, starts), key=rank, default=None)):
        return []
    free = [column for column in times if column.role in ("end", "duration")]
    main = Span(first, partner(first, "end", free), partner(first, "duration", free))
    others = [
        Span(start, partner(start, "end", free), partner(start, "duration", free))
        for start in starts
        if start is not first and start.role == "start" and _filled(start, body)
    ]
    if not (main.end or main.duration):
        # In `EEG onset, clinical onset, end`, both onsets share the end.
        shared = [*free, *(column for span in others for column in span[1:] if column)]
        if last := min(filter(is_known, shared), key=lambda c: c.role != "end", default=None):
            main = main._replace(**{last.role: last})
            free = [column for column in free if column is not last]
    others += [Span(first, c) for c in free if c.role == "end" and is_known(c) and _filled(c, body)]
    spans = [main]
    for span in others:
        column = span.start if span.start is not first else span.end or first
        same = column.subject == first.subject
        clinical = is_known(column) and is_kind_of_seizure(" ".join(column.subject | first.subject))
        complete = bool(span.end or span.duration)
        if same and column.number == first.number and form(column) != form(first):
            continue  # The same time in another unit.
        if (bids and not any(map(is_seizure, column.subject))) or is_ordinary(
            " ".join(column.subject)
        ):
            continue
        alike = (form(column) == ("clock",)) == (form(first) == ("clock",))
        if alike and not bids and (same or clinical or (column.number and is_known(column))):
            spans.append(span if complete or column.number else span._replace(end=main.end))
        elif complete or is_known(column):
            layout.doubts.append(_further(header[column.position]))
    return spans
