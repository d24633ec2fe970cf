"""Tables of events: those of BIDS, SzCORE and MNE, and lists of times typed by hand."""

import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations.evidence import ASSUMED, LABELS, MISSING, Evidence
from sparsejax.data.annotations.listing import Listing, Listings, Mark, Time
from sparsejax.data.annotations.review_columns import note_verdicts
from sparsejax.data.annotations.times import Moment, parse_dates, parse_moment
from sparsejax.data.events import REJECTED, UNREVIEWED, UNSURE
from sparsejax.data.notes import some
from sparsejax.data.text import TOTALS, Row, Sheet, heading, is_number
from sparsejax.data.vocabulary import NO_SEIZURE, is_background, is_seizure
from sparsejax.errors import InputError

_OF = r"(?:seizure|sz|event|eeg|clock)?"
_UNIT = (
    r"(?:clock|date)?(?:time)?(?:in)?(?P<unit>s|secs?|seconds|ms|mins?|minutes|h|hours|samples?)?"
)
_ROLES = {
    "start": rf"{_OF}(?:onset|start|begin|from){_UNIT}",
    "end": rf"{_OF}(?:end|stop|offset|to){_UNIT}",
    "duration": rf"{_OF}(?:duration|length){_UNIT}",
    "file": r"(?:edf)?(?:file|recording|record|edf)(?:name|id)?|path",
    "total": "recordingduration",
    "date": "date",
}
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "h": 3600, "hours": 3600}
_SECONDS |= dict.fromkeys(("min", "mins", "minutes"), 60)
_UNIT_CELL = re.compile(r"-?|\W?s(ec(onds)?)?\W?", re.IGNORECASE)

Columns = dict[str, tuple[int, str]]
"""The position and the unit of each known column."""


def is_own(path: Path, head: Sequence[str]) -> bool:
    if path.name.casefold().endswith("_events.tsv"):
        return True
    header = next((row.cells for row in Sheet(head, path) if find_columns(row.cells)), [])
    # Onsets and durations alone may be anything, such as a detector's scores.
    telling = any(heading(cell) in LABELS or is_seizure(cell) for cell in header)
    return telling or bool(find_columns(header).keys() & {"end", "file"})


def read(lines: Sequence[str], where: object) -> Listings:
    return parse_event_table(Sheet(lines, where))


def find_columns(cells: list[str]) -> Columns:
    """The known columns; none if `cells` is no header of events."""
    columns: Columns = {}
    for position, cell in enumerate(cells):
        for role, pattern in _ROLES.items():
            if match := re.fullmatch(pattern, heading(cell)):
                bracket = re.search(r"[(\[]\s*(?:in )?(\w+)\s*[)\]]", cell.casefold())
                unit = bracket[1] if bracket else match.groupdict().get("unit")
                on_the_clock = re.search("clock|time of day", cell.casefold())
                columns.setdefault(role, (position, "clock" if on_the_clock else unit or "s"))
    if "start" not in columns or not columns.keys() & {"end", "duration"}:
        return {}
    # "Seizure from 20 to 35" is a sentence, and would pass for a table without rows.
    following = "".join(cells[columns["start"][0] + 1 :][:1])
    return {} if following[:1].isdigit() else columns


def parse_event_table(sheet: Sheet) -> Listings:
    """A faulty row becomes a fault of the recording that it speaks of, and spares the others."""
    header, body = _split(sheet)
    columns = find_columns(header)
    taken = {position for position, _ in columns.values()}
    evidence = Evidence(header, body, taken, sheet.where, "end" in columns)
    listings: Listings = {} if "file" in columns else {"": Listing(sheet.where)}
    unclear: dict[str, Row] = {}
    name = ""
    for row in body:
        # People leave the name out where it repeats.
        name = _cell(row, columns, "file") or name
        if "file" in columns and not name:
            raise sheet.error(row.line, "names no file: fill it in", columns["file"][0])
        listing, reading = listings.setdefault(name, Listing(sheet.where)), evidence.read(row)
        extra = row.cells[len(header) :]
        if extra and sheet.delimiter == "," and all(map(is_number, extra)):
            cause = "has more numbers than the header has columns: write decimals with '.'"
            listing.faults.append(f"{listing.at(row.line)}: {cause}")
            continue
        try:
            mark = _mark(
                sheet, row, columns, reading.text, bool(name) and reading.reason == ASSUMED
            )
            total = _time(sheet, row, columns, "total")
        except InputError as error:
            # A slip in a row that is surely no seizure costs no seizure.
            harmless = reading.understood and not is_seizure(reading.text)
            harmless &= reading.text not in (UNSURE, UNREVIEWED)
            (listing.notes if harmless else listing.faults).append(str(error))
            continue
        listing.duration = total if isinstance(total, float) and total else listing.duration
        if mark:
            listing.marks.append(mark._replace(reason=reading.reason))
            if not reading.understood:
                unclear.setdefault(name, row)
    for name, listing in listings.items():
        _sum_up(listing, unclear.get(name))
        if evidence.verdicts:
            note_verdicts(listing)
    return listings


def _sum_up(listing: Listing, unclear: Row | None) -> None:
    lasting = {mark.text for mark in listing.marks if mark.duration or mark.end is not None}
    lasting -= {REJECTED, UNSURE, UNREVIEWED}
    if "" in lasting:
        listing.notes.append(
            "events without a type are not counted as seizures: give those the type sz"
        )
    if others := sorted(repr(x) for x in lasting if x and not (is_seizure(x) or is_background(x))):
        listing.notes.append(f"events of these types are not counted as seizures: {some(others)}")
    if kinds := sorted(x.partition(": ")[2] for x in lasting if x.startswith("seizure: ")):
        listing.notes.append(f"rows labelled {some(kinds)} were taken as seizures")
    if any(text.startswith(f"{NO_SEIZURE}: ") for text in lasting):
        listing.notes.append("rows labelled as seizures are not counted where a column denies it")
    if unclear and not any(is_seizure(mark.text) for mark in listing.marks):
        listing.doubts.append(
            f"{listing.at(unclear.line)}: does not say whether it is a seizure: label it `seizure`"
            " or `no seizure`"
        )


def _mark(sheet: Sheet, row: Row, columns: Columns, text: str, may_be_bare: bool) -> Mark | None:
    start, end, duration = (_time(sheet, row, columns, x) for x in ("start", "end", "duration"))
    if start is None:
        # A bare file name says that the file has no seizure.
        bare = end is None and duration is None and may_be_bare
        if bare or not is_seizure(text):
            return None
        raise sheet.error(row.line, "has no start time: fill it in", columns["start"][0])
    if end is None and duration is None and "end" in columns and is_seizure(text):
        raise sheet.error(row.line, "has no end time: fill it in", columns["end"][0])
    for role, time, other in (("start", start, end), ("end", end, start)):
        if isinstance(time, Moment) and time.elapsed is None and isinstance(other, float):
            cell = _cell(row, columns, role)[:40]
            cause = f"{cell!r} is a time of day, but the other time is in seconds: give both alike"
            raise sheet.error(row.line, cause, columns[role][0])
    if isinstance(duration, Moment):
        if duration.elapsed is None:
            raise sheet.error(row.line, "is no duration: give seconds", columns["duration"][0])
        duration = duration.elapsed
    return Mark(row.line, start, end, text, duration=duration or 0.0)


def _cell(row: Row, columns: Columns, role: str) -> str:
    position = columns.get(role, (len(row.cells), ""))[0]
    return row.cells[position] if position < len(row.cells) else ""


def _time(sheet: Sheet, row: Row, columns: Columns, role: str) -> Time | None:
    if (text := _cell(row, columns, role)).casefold() in MISSING:
        return None
    position, unit = columns[role]
    if unit.startswith("sample"):
        raise sheet.error(row.line, "times are given in samples: give seconds", position)
    if moment := parse_moment(text):
        moment = moment._replace(dates=moment.dates or parse_dates(_cell(row, columns, "date")))
        clock = role != "duration" and columns["start"][1] == "clock" and moment.clock is not None
        return moment._replace(elapsed=None) if clock else moment
    bare = re.sub(r"(?i)(?<=\d) ?s(ec(ond)?s?)?$", "", text)
    return float(sheet.number(bare, row.line, position) * _SECONDS.get(unit, 1))


def _split(sheet: Sheet) -> tuple[list[str], list[Row]]:
    """The header, and the rows of events."""
    rows = list(sheet)
    top = next((n for n, row in enumerate(rows) if find_columns(row.cells)), None)
    if top is None:
        return _without_header(sheet, rows)
    body = [row for row in rows[top + 1 :] if row.cells != rows[top].cells]
    if body and all(_UNIT_CELL.fullmatch(cell) for cell in body[0].cells):
        body.pop(0)
    if body and heading(body[-1].cells[0]) in TOTALS:
        body.pop()
    # Text to the right of the named columns is a comment.
    width = max(len(row.cells) for row in (rows[top], *body))
    texts = any(not is_number(x) for row in body for x in row.cells[len(rows[top].cells) :])
    return rows[top].cells + ["comment"] * texts * (width - len(rows[top].cells)), body


def _without_header(sheet: Sheet, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Bare lines of `start, end`, after an optional file name and before an optional label."""
    for number, row in enumerate(rows):
        timed = [is_number(cell) or bool(parse_moment(cell)) for cell in row.cells]
        # Unknown column names could mean a duration as well as an end.
        if number and len(rows[number - 1].cells) > 1:
            continue
        for names in (["start", "end"], ["file", "start", "end"]):
            times = [name != "file" for name in names]
            if timed[: len(names)] == times and not any(timed[len(names) :]):
                width = max(len(later.cells) for later in rows[number:])
                first = "label" if len(timed) > len(names) else "comment"
                texts = [x for later in rows[number:] for x in later.cells[len(names) :]]
                others = [first, *["comment"] * width] if not all(map(is_number, texts)) else []
                return (names + others)[:width], rows[number:]
    cause = "has no header of times: name the columns start and end, or onset and duration"
    raise sheet.error(rows[0].line if rows else 1, cause)
