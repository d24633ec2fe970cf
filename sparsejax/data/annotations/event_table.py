"""Tables of events: the `events.tsv` of BIDS and SzCORE, and lists of times typed by hand."""

import re
from pathlib import PurePath

from sparsejax.data.events import Annotations, Event
from sparsejax.data.notes import some
from sparsejax.data.text import TOTALS, Row, Sheet, heading, is_number
from sparsejax.data.vocabulary import is_background, is_seizure

_UNIT = r"(?:time)?(?:in)?(?P<unit>s|secs?|seconds|ms|mins?|minutes|h|hours|samples?)?"
_ROLES = {
    "start": rf"(?:seizure|sz|event)?(?:onset|start|begin|from){_UNIT}",
    "end": rf"(?:seizure|sz|event)?(?:end|stop|offset|to){_UNIT}",
    "duration": rf"(?:seizure|sz|event)?(?:duration|length){_UNIT}",
    "file": r"(?:edf)?(?:file|recording|record|edf)(?:name|id)?|path",
    "total": "recordingduration",
}
_LABELS: tuple[str, ...] = (
    "eventtype",
    "trialtype",
    "seizuretype",
    "label",
    "type",
    "event",
    "class",
)
_LABELS += ("annotation", "description", "text", "value")
_SECONDS = {"ms": 1e-3, "min": 60, "mins": 60, "minutes": 60, "h": 3600, "hours": 3600}
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,5}):([0-5]?\d(?:[.,]\d+)?)")
_DATED = re.compile(r"\d[ T]\d\d?:\d\d|:\d\d ?[ap]m$", re.IGNORECASE)
_UNIT_CELL = re.compile(r"-?|\W?s(ec(onds)?)?\W?", re.IGNORECASE)
_MISSING = ("", "n/a", "na", "nan", "-")


def find_columns(cells: list[str]) -> dict[str, tuple[int, str]]:
    """The position and unit of each known column; empty if `cells` is no header of events."""
    columns: dict[str, tuple[int, str]] = {}
    names = [heading(cell) for cell in cells]
    for position, (cell, name) in enumerate(zip(cells, names, strict=True)):
        for role, pattern in _ROLES.items():
            if match := re.fullmatch(pattern, name):
                bracket = re.search(r"[(\[]\s*(?:in )?(\w+)\s*[)\]]", cell.casefold())
                unit = bracket[1] if bracket else match.groupdict().get("unit")
                columns.setdefault(role, (position, unit or "s"))
    if label := next((name for name in _LABELS if name in names), None):
        columns["label"] = (names.index(label), label)
    return columns if "start" in columns and columns.keys() & {"end", "duration"} else {}


def parse_event_table(sheet: Sheet) -> dict[str, Annotations]:
    """The annotations by the name in the table's file column, or under "" if it has none."""
    rows = list(sheet)
    top = next((n for n, row in enumerate(rows) if find_columns(row.cells)), None)
    if top is None:
        columns, body = _without_header(sheet, rows)
    else:
        columns = find_columns(rows[top].cells)
        body = [row for row in rows[top + 1 :] if row.cells != rows[top].cells]
        if body and all(_UNIT_CELL.fullmatch(cell) for cell in body[0].cells):
            body.pop(0)
        if body and heading(body[-1].cells[0]) in TOTALS:
            body.pop()
        for row in body:
            if len(row.cells) > len(rows[top].cells) and sheet.delimiter == ",":
                extra = row.cells[len(rows[top].cells) :]
                if all(map(is_number, extra)):
                    cause = "has more numbers than the header has columns: write decimals with '.'"
                    raise sheet.error(row.line, cause)
    notes: dict[str, None] = {}

    def cell(row: Row, role: str) -> str:
        position = columns.get(role, (len(row.cells), ""))[0]
        return row.cells[position] if position < len(row.cells) else ""

    def seconds(row: Row, role: str) -> float | None:
        if (text := cell(row, role)).casefold() in _MISSING:
            return None
        position, unit = columns[role]
        if unit.startswith("sample"):
            raise sheet.error(row.line, "times are given in samples: give seconds", position)
        if clock := _CLOCK.fullmatch(text):
            form = "h:mm:ss" if clock[1] else "minutes:seconds"
            notes[f"times were read as {form} from the start of the recording"] = None
            return (
                3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
            )
        if _DATED.search(text):
            cause = f"{text[:40]!r} is a time of day: give seconds from the start of the recording"
            raise sheet.error(row.line, cause, position)
        bare = re.sub(r"(?i)(?<=\d) ?s(ec(ond)?s?)?$", "", text)
        return sheet.number(bare, row.line, position) * _SECONDS.get(unit, 1)

    labels = {cell(row, "label") for row in body}
    listed = _lists_seizures(sheet, columns, labels)
    if listed and (
        kinds := sorted(x for x in labels if x and not is_seizure(x) and not is_background(x))
    ):
        notes[f"rows labelled {some(kinds)} were taken as seizures"] = None
    events: dict[str, list[Event]] = {} if "file" in columns else {"": []}
    totals: dict[str, float | None] = {}
    name = ""
    for row in body:
        # People leave the name out where it repeats.
        name = cell(row, "file") or name
        if "file" in columns and not name:
            raise sheet.error(row.line, "names no file: fill it in", columns["file"][0])
        found, label = events.setdefault(name, []), cell(row, "label")
        start, end, duration = (seconds(row, role) for role in ("start", "end", "duration"))
        totals[name] = seconds(row, "total") or totals.get(name)
        if listed and not is_seizure(label) and not is_background(label):
            label = f"seizure: {label}" if label else "seizure"
        if start is None:
            if end is None and duration is None and (name or not is_seizure(label)):
                continue
            raise sheet.error(row.line, "has no start time: fill it in", columns["start"][0])
        if end is None and duration is None and "end" in columns and is_seizure(label):
            raise sheet.error(row.line, "has no end time: fill it in", columns["end"][0])
        duration = (duration or 0.0) if end is None else round(end - start, 9)
        if duration < 0:
            cause = f"ends at {start + duration:g} s, before its start at {start:g} s: correct it"
            raise sheet.error(row.line, cause)
        found.append(Event(start, duration, label))
    lasting = {event.text for found in events.values() for event in found if event.duration}
    if "" in lasting:
        notes["events without a type are not counted as seizures: give those the type sz"] = None
    if others := sorted(repr(x) for x in lasting if x and not (is_seizure(x) or is_background(x))):
        notes[f"events of these types are not counted as seizures: {some(others)}"] = None
    return {
        name: Annotations(tuple(sorted(found)), totals.get(name), tuple(notes))
        for name, found in events.items()
    }


def _lists_seizures(sheet: Sheet, columns: dict[str, tuple[int, str]], labels: set[str]) -> bool:
    """Whether a row is a seizure even if its label, such as `focal`, does not say so."""
    name = PurePath(str(sheet.where)).stem
    if "label" not in columns:
        # In BIDS, unlabelled events may be anything.
        return not (name.startswith("sub-") and name.endswith("_events"))
    if columns["label"][1] in ("eventtype", "trialtype"):
        return False
    if columns["label"][1] == "seizuretype" or is_seizure(name):
        return True
    return "end" in columns and not any(map(is_seizure, labels))


def _without_header(sheet: Sheet, rows: list[Row]) -> tuple[dict[str, tuple[int, str]], list[Row]]:
    """Bare lines of `start, end`, after an optional file name and before an optional label."""
    for number, row in enumerate(rows):
        timed = [is_number(cell) or bool(_CLOCK.fullmatch(cell)) for cell in row.cells]
        # Unknown column names could mean a duration as well as an end.
        titled = number == 0 or len(rows[number - 1].cells) == 1
        if titled and timed in ([True] * 2, [True, True, False]):
            roles = ["start", "end", "label"]
        elif titled and timed in ([False, True, True], [False, True, True, False]):
            roles = ["file", "start", "end", "label"]
        else:
            continue
        columns = {role: (position, "s") for position, role in enumerate(roles[: len(timed)])}
        return columns, rows[number:]
    cause = "has no header of times: name the columns start and end, or onset and duration"
    raise sheet.error(rows[0].line if rows else 1, cause)
