"""Tables of events: those of BIDS, SzCORE and MNE, typed lists, logs, and flags for each second."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path, PurePath

import numpy as np

from sparsejax.data.annotations.cell_times import CellTimes
from sparsejax.data.annotations.columns import NoSuchColumn, Span
from sparsejax.data.annotations.evidence import ASSUMED, Evidence, Reading
from sparsejax.data.annotations.keys import Key, joined
from sparsejax.data.annotations.label_columns import LABELS
from sparsejax.data.annotations.listing import Listing, Listings, Mark
from sparsejax.data.annotations.review_columns import note_verdicts
from sparsejax.data.annotations.table_rows import Table, find_header, no_such_column, split_table
from sparsejax.data.annotations.times import Moment
from sparsejax.data.events import REJECTED, UNREVIEWED, UNSURE, speaks_of_seizures
from sparsejax.data.marks import Role, apply_names, as_written, meaning_of
from sparsejax.data.notes import routine, some
from sparsejax.data.options import DEFAULTS, ReadOptions, option
from sparsejax.data.text import MISSING, Row, Sheet, heading, is_number
from sparsejax.data.vocabulary import NO_SEIZURE, is_background, is_seizure
from sparsejax.errors import InputError

# Fewer rows than this can be evenly spaced by chance.
_FEWEST_EPOCHS = 4
# A recording, a time, a flag and a remark.
_MOST_FLAG_COLUMNS = 4


def is_own(path: Path, head: Sequence[str], options: ReadOptions = DEFAULTS) -> bool:
    """Whether a file is a table of events, whatever its name."""
    if path.name.casefold().endswith("_events.tsv"):
        return True
    rows = list(Sheet(head, path))
    try:
        found = find_header(rows, options)
    except NoSuchColumn:
        return is_own(path, head)
    if not found:
        return False
    header, layout = rows[found[0]].cells, found[1]
    keyed = layout.file is not None or bool(layout.owners)
    if layout.is_log:
        cells = [cell for row in rows[found[0] + 1 :] for cell in row.cells]
        # A wide table with a column `seizure` is an export of the signals.
        flags = len(header) <= _MOST_FLAG_COLUMNS and any(map(is_seizure, header))
        if flags or any(meaning_of(apply_names(cell, options)).certain for cell in {*cells}):
            return True
        return keyed and any(meaning_of(cell).role is not Role.OTHER for cell in cells)
    # Onsets and durations alone may be anything, such as a detector's scores.
    telling = any(heading(cell) in LABELS or is_seizure(cell) for cell in header)
    return telling or keyed or bool(layout.spans[0].end or options.duration_column)


def read(lines: Sequence[str], where: object, options: ReadOptions = DEFAULTS) -> Listings:
    """The table's listings, by the recording that each row names."""
    return parse_event_table(Sheet(lines, where), options)


def find_columns(cells: list[str]) -> dict[int, tuple[int, str]]:
    """The position and heading of each column of times or names; empty if `cells` is no header."""
    found = find_header([Row(1, cells)], DEFAULTS)
    return {n: (n, cells[n]) for n in found[1].taken} if found else {}


def parse_event_table(sheet: Sheet, options: ReadOptions = DEFAULTS) -> Listings:
    """A faulty row becomes a fault of the recording that it speaks of, and spares the others."""
    stem = PurePath(str(sheet.where)).stem
    bids = stem.casefold().endswith("_events") and bool(re.match("sub-|task-|ses-", stem))
    table = split_table(sheet, options, bids)
    try:
        evidence = Evidence(table, options, named_for_seizures=is_seizure(stem), bids=bids)
    except NoSuchColumn as error:
        raise no_such_column(sheet, list(sheet), error) from None
    if (
        table.layout.is_log
        and not evidence.has_labels
        and table.layout.spans[0].start.role == "time"
    ):
        cause = (
            "has one time to a row, and no label: name the columns with"
            f" {option('start_column')}, --end_column or --label_column"
        )
        raise sheet.error(table.body[0].line if table.body else 1, cause)
    times, listings = CellTimes(sheet, table, options, bids), {}
    for keys, rows in _by_recording(sheet, table).items():
        listing = Listing(sheet.where, keys=keys, names_file=table.layout.file is not None)
        telling = is_seizure(stem) or any(map(is_seizure, table.header)) or evidence.has_labels
        listing.may_time_sessions = bool(keys) and not listing.names_file and not telling
        listing.saved_by_mne = table.header[:3] == ["onset", "duration", "description"]
        listing.doubts += [f"{sheet.where}: {doubt}" for doubt in table.layout.doubts]
        _read_rows(listing, rows, table, evidence, times)
        if table.layout.is_log:
            _join_epochs(listing, rows[0].line if rows else 0, times.counts_rows)
        elif table.layout.spans[0].start.role == "time" and listing.marks:
            listing.certifies = any(speaks_of_seizures(mark.text) for mark in listing.marks)
        if evidence.columns.verdicts:
            note_verdicts(listing)
        listings[joined(keys)] = listing
    if len(listings) == 1 and table.layout.file is None:
        # One patient's name in every row need not be the name of a file.
        (listing,) = listings.values()
        if not bids and not options.recording_column:
            listing.spare_columns = evidence.columns.spare()
        return {"": listing}
    return listings


def _by_recording(sheet: Sheet, table: Table) -> dict[tuple[Key, ...], list[Row]]:
    """The rows, by the heading and the cell of each column that names a recording."""
    layout = table.layout
    columns = [n for n in layout.owners if any(row.cell(n) for row in table.body)]
    columns += [] if layout.file is None else [layout.file]
    groups: dict[tuple[Key, ...], list[Row]] = {} if columns else {(): []}
    names = dict.fromkeys(columns, "")
    for row in table.body:
        # People leave a name out where it repeats, and spreadsheets merge such cells.
        names = {n: row.cell(n) or name for n, name in names.items()}
        if columns and not (any(names.values()) if layout.file is None else names[layout.file]):
            raise sheet.error(row.line, "names no recording: fill it in", columns[-1])
        keys = tuple((table.header[n], name) for n, name in names.items() if name)
        groups.setdefault(keys, []).append(row)
    return groups


def _read_rows(
    listing: Listing, rows: list[Row], table: Table, evidence: Evidence, times: CellTimes
) -> None:
    unclear: list[Mark] = []
    listing.notes += times.notes
    for row in rows:
        reading = evidence.read(row)
        if any(cell.casefold() not in MISSING for cell in row.cells[len(table.header) :]):
            cause = "has more numbers than the header has columns: name every column"
            decimals = ", and write decimals with '.'" * (times.sheet.delimiter == ",")
            listing.faults.append(f"{listing.at(row.line)}: {cause}{decimals}")
            continue
        # A bare file name says that the file has no seizure, and a further span may be empty.
        optional = bool(listing.keys) and reading.reason == ASSUMED
        try:
            spans = table.layout.spans
            filled = [span for span in spans if not times.is_empty(row, span)] or spans[:1]
            marks = [m for span in filled if (m := _mark(row, span, reading, times, optional))]
            total = times.read(row, table.layout.total)
        except InputError as error:
            # A slip in a row that is surely no seizure costs no seizure.
            harmless = reading.understood and meaning_of(reading.text).role is Role.OTHER
            harmless &= reading.text not in (UNSURE, UNREVIEWED)
            (listing.notes if harmless else listing.faults).append(str(error))
            continue
        listing.duration = total if isinstance(total, float) and total else listing.duration
        listing.marks += marks
        unclear += [] if reading.understood else marks
    _sum_up(listing, unclear)


def _sum_up(listing: Listing, unclear: list[Mark]) -> None:
    lasting = {mark.text for mark in listing.marks if mark.duration or mark.end is not None}
    lasting -= {REJECTED, UNSURE, UNREVIEWED}
    if "" in lasting:
        listing.notes.append(
            "events without a type are not counted as seizures: give those the type sz"
        )
    if others := sorted(repr(x) for x in lasting if x and not (is_seizure(x) or is_background(x))):
        listing.notes.append(f"events of these types are not counted as seizures: {some(others)}")
    if kinds := sorted(as_written(x) for x in lasting if x.startswith("seizure: ")):
        listing.notes.append(routine(f"rows labelled {some(kinds)} were taken as seizures"))
    if any(is_seizure(as_written(x)) for x in lasting if x.startswith(f"{NO_SEIZURE}: ")):
        listing.notes.append("rows labelled as seizures are not counted where a column denies it")
    if unclear and not any(is_seizure(mark.text) for mark in listing.marks):
        remedy = (
            f"name {unclear[0].text!r} with {option('seizure_start')} or --not_seizure"
            if unclear[0].text not in ("", NO_SEIZURE)
            else f"label it, or name the column of labels with {option('label_column')}"
        )
        cause = f"does not say whether it is a seizure: {remedy}"
        listing.doubts.append(f"{listing.at(unclear[0].line)}: {cause}")


def _mark(row: Row, span: Span, reading: Reading, times: CellTimes, optional: bool) -> Mark | None:
    start, end, duration = (times.read(row, column, span) for column in span)
    sheet, role = times.sheet, meaning_of(reading.text).role
    if start is None:
        if (optional and end is None and duration is None) or role is Role.OTHER:
            return None
        raise sheet.error(row.line, "has no start time: fill it in", span.start.position)
    if end is None and duration is None and span.end and role is Role.SEIZURE:
        raise sheet.error(row.line, "has no end time: fill it in", span.end.position)
    if role is Role.SEIZURE:
        times.check_length(row, span, start, end)
    for column, time, other in ((span.start, start, end), (span.end, end, start)):
        if (
            column
            and isinstance(time, Moment)
            and time.elapsed is None
            and isinstance(other, float)
        ):
            cell = row.cell(column.position)[:40]
            cause = f"{cell!r} is a time of day, but the other time is in seconds: give both alike"
            raise sheet.error(row.line, cause, column.position)
    if isinstance(duration, Moment):
        if duration.elapsed is None:
            column = span.duration or span.start
            raise sheet.error(row.line, "is no duration: give seconds", column.position)
        duration = duration.elapsed
    return Mark(row.line, start, end, reading.text, reading.reason, duration or 0.0)


def _join_epochs(listing: Listing, first_line: int, counts_rows: bool) -> None:
    """Give a label for each second or epoch its length, and join the runs of one label."""
    marks = listing.marks
    starts = [m.start if isinstance(m.start, float) else m.start.clock or 0.0 for m in marks]
    steps = np.diff(starts)
    step = float(np.median(steps)) if len(marks) >= _FEWEST_EPOCHS else 0.0
    # Times are rounded, and a clock passes midnight.
    even = step > 0 and np.mean(np.abs(steps - step) < 0.3 * step) > 0.9
    edges = any(meaning_of(mark.text).role in (Role.START, Role.END) for mark in marks)
    if not even or edges or all(a.text != b.text for a, b in itertools.pairwise(marks)):
        # Notes that mention no seizure do not say that there was none.
        listing.certifies = False
        if counts_rows:
            listing.marks = []
            listing.doubts.append(
                f"{listing.where}: its times count samples or epochs: give their length in seconds"
                f" with {option('time_unit')}"
            )
        return
    # Seconds that are counted from 1 name the end of each.
    from_one = marks[0].line == first_line and abs(starts[0] - step) < 1e-9
    shift = step if from_one else 0.0
    runs: list[Mark] = []
    for mark, gap in zip(marks, [step, *(steps % 86_400).tolist()], strict=True):
        if runs and runs[-1].text == mark.text and gap < 1.5 * step:
            runs[-1] = runs[-1]._replace(duration=round(runs[-1].duration + gap, 9))
        else:
            start = mark.start - shift if isinstance(mark.start, float) else mark.start
            runs.append(mark._replace(start=start, duration=step))
    listing.marks, listing.certifies = runs, any(speaks_of_seizures(run.text) for run in runs)
    if codes := sorted({run.text for run in runs if is_number(run.text)} - {"0"}):
        listing.doubts.append(
            f"{listing.where}: does not say whether {some(codes)} means a seizure: say so with"
            f" {option('seizure_start')}, or deny it with --not_seizure"
        )
    listing.covers = len(marks) * step if counts_rows else None
    listing.notes.append(routine(f"each row of {Path(str(listing.where)).name} labels {step:g} s"))
