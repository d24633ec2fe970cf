"""The time in a cell of a table of events: seconds, another unit, or a time of day."""

import datetime
import re

from sparsejax.data.annotations.columns import Span
from sparsejax.data.annotations.headings import TimeColumn
from sparsejax.data.annotations.listing import Time
from sparsejax.data.annotations.table_rows import Table
from sparsejax.data.annotations.times import DAY, Moment, parse_dates, parse_moment
from sparsejax.data.options import SECONDS_IN, ReadOptions, option
from sparsejax.data.text import MISSING, Row, Sheet
from sparsejax.errors import InputError

_EXCEL_EPOCH = datetime.date(1899, 12, 30)
# Excel's numbers for the years 1985 to 2084, which are those that EDF can state.
_SERIAL_DATES = (31_048, 67_573)
# Elapsed time in a week of monitoring stays below this many days.
_MOST_DAYS = 8
# No seizure is this short in seconds. As a fraction of a day it is 72 minutes.
_TOO_SHORT = 0.05
# With fewer decimals, a fraction of a day is more than half a second out.
_DECIMALS = 5
_SECONDS_SUFFIX = re.compile(r"(?<=\d) ?s(ec(ond)?s?)?$", re.IGNORECASE)


class CellTimes:
    """Reads the times of one table.

    Attributes:
        sheet: The table's text.
        counts_rows: Whether a log's times count samples or epochs of unknown length.
        notes: On what was assumed of the times.
    """

    def __init__(self, sheet: Sheet, table: Table, options: ReadOptions, bids: bool) -> None:
        self.sheet, self._layout, self._given = sheet, table.layout, options.time_unit
        main = table.layout.spans[0]
        self.counts_rows = table.layout.is_log and main.start.unit == "samples" and not self._given
        self.notes: list[str] = []
        stated = self._given or bids or main.start.unit not in ("", "seconds", "clock")
        self._days = "no" if stated else self._holds_days(main, table.body)
        if self._days == "yes":
            self.notes.append("its times were read as fractions of a day, as Excel stores them")

    def is_empty(self, row: Row, span: Span) -> bool:
        """Whether a row leaves a span's start empty, and any end that is the span's alone."""
        shared = {c for other in self._layout.spans if other is not span for c in other}
        own = [column for column in span if column and column not in shared] or [span.start]
        return all(row.cell(column.position).casefold() in MISSING for column in own)

    def read(self, row: Row, column: TimeColumn | None, span: Span | None = None) -> Time | None:
        """The time in one cell of a `span`, or None if it is empty."""
        if column is None or (text := row.cell(column.position)).casefold() in MISSING:
            return None
        instant = span is not None and column is not span.duration
        unit = (self._given if instant or not column.unit else None) or column.unit
        if moment := parse_moment(text):
            stated = self._given or (span.start.unit if span else "")
            if stated == "elapsed" and moment.elapsed is not None:
                return moment.elapsed
            return (
                self._dated(moment, row, column is not span.start, stated)
                if span and instant
                else moment
            )
        if unit == "samples" and not self.counts_rows:
            cause = (
                "times are given in samples: give seconds, or a sample's length with"
                f" {option('time_unit')}, such as 1/256"
            )
            raise self.sheet.error(row.line, cause, column.position)
        value = self.sheet.number(_SECONDS_SUFFIX.sub("", text), row.line, column.position)
        if self._days == "maybe" and instant:
            raise self._may_be_days(row, column)
        if not span:
            return value * SECONDS_IN.get(str(column.unit), 1)
        if unit == "days" or self._days == "yes" or (unit == "clock" and value < 1):
            if not instant:
                # A duration beside such times may well be in seconds.
                return round(value * DAY, 3) if value < _TOO_SHORT else value
            return self._dated(_from_days(value), row, column is not span.start, unit)
        return value * (unit if isinstance(unit, float) else SECONDS_IN.get(unit, 1))

    def check_length(self, row: Row, span: Span, start: Time | None, end: Time | None) -> None:
        """Refuse a seizure that only makes sense in days, in a table whose other rows do not."""
        if (
            isinstance(start, float)
            and isinstance(end, float)
            and not self._given
            and 0 < end - start < _TOO_SHORT
        ):
            raise self._may_be_days(row, span.start)

    def _may_be_days(self, row: Row, column: TimeColumn) -> InputError:
        cause = (
            f"{row.cell(column.position)} may be a fraction of a day, as Excel stores times: say"
            f" days or seconds with {option('time_unit')}"
        )
        return self.sheet.error(row.line, cause, column.position)

    def _dated(self, moment: Moment, row: Row, is_end: bool, unit: object) -> Moment:
        dates = self._layout.dates
        column = dates.get("end" if is_end and "end" in dates else "start")
        cell = "" if column is None else row.cell(column)
        if not moment.dates and (numbered := re.fullmatch(r"(?i)(?:d|day)? ?(\d\d?)", cell)):
            moment = moment._replace(day=int(numbered[1]))
        moment = moment._replace(dates=moment.dates or parse_dates(cell))
        on_the_clock = unit == "clock" and moment.clock is not None
        return moment._replace(elapsed=None) if on_the_clock else moment

    def _holds_days(self, span: Span, body: list[Row]) -> str:
        """`yes`, `maybe` or `no`: whether plain numbers are Excel's fractions of a day."""
        columns = [column for column in (span.start, span.end) if column]
        rows = [[row.cell(column.position) for column in columns] for row in body]
        rows = [
            cells
            for cells in rows
            if all(re.fullmatch(r"\d*[.,]?\d+(e-\d+)?", x, re.I) for x in cells)
        ]
        values = [[float(cell.replace(",", ".")) for cell in cells] for cells in rows]
        times = [time for row in values for time in row]
        if not any(times) or not all(
            t < _MOST_DAYS or _SERIAL_DATES[0] <= t < _SERIAL_DATES[1] for t in times
        ):
            return "no"
        decimals = max(len(re.split("[.,]", x + ".")[1].rstrip("0")) for row in rows for x in row)
        # Past midnight, the end is nearly a whole day before the start.
        brief = span.end and all(
            0 < (end - start) % 1 < _TOO_SHORT and end - start < 1 for start, end in values
        )
        if brief:
            return "yes" if decimals >= _DECIMALS and span.start.unit != "seconds" else "maybe"
        # A table that states seconds, or has few decimals, can have an event in its first second.
        fine = decimals >= _DECIMALS - 1 and not span.start.unit and not self._layout.total
        whole_seconds = all(abs(t * DAY - round(t * DAY)) < DAY * 0.6 / 10**decimals for t in times)
        return (
            "maybe"
            if fine and whole_seconds and all(t < 1 or t > _MOST_DAYS for t in times)
            else "no"
        )


def _from_days(days: float) -> Moment:
    seconds = days * DAY
    seconds = round(seconds) if abs(seconds - round(seconds)) < 0.05 else round(seconds, 3)
    if _SERIAL_DATES[0] <= days < _SERIAL_DATES[1]:
        date = _EXCEL_EPOCH + datetime.timedelta(days=seconds // DAY)
        return Moment(float(seconds % DAY), None, (date,))
    return Moment(float(seconds) if days < 2 else None, float(seconds), form="h:mm:ss")
