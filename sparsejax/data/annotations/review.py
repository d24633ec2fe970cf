"""The table of verdicts that the review page saves. docs/guides/review.md gives its format."""

import contextlib
import dataclasses
import datetime
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from sparsejax.data.annotations.event_table import find_columns, parse_event_table
from sparsejax.data.annotations.listing import Listing, Listings, Mark
from sparsejax.data.annotations.review_columns import VerdictColumns
from sparsejax.data.entries import first_bytes
from sparsejax.data.events import UNREVIEWED
from sparsejax.data.text import Row, Sheet, decode_lines, heading
from sparsejax.errors import InputError

FORMAT = 1
COLUMNS = (
    *("recording", "onset", "duration", "verdict", "source", "score", "channels", "clock"),
    *("comment", "recording_start", "recording_duration", "review_format"),
)

_HEAD_BYTES = 1 << 18


def is_own(path: Path, head: Sequence[str]) -> bool:
    return any("review_format" in line for line in head[:2])


def read(lines: Sequence[str], where: object) -> Listings:
    """The rows of each recording, with what the table says of that recording's start and length."""
    # Only the header shows the delimiter reliably, as comments may hold any punctuation.
    top = next((line for line in lines if "review_format" in line), "")
    sheet = Sheet(lines, where, max(",;\t", key=top.count))
    header, *body = list(sheet) or [Row(1, [])]
    rows = {
        row.line: dict(zip(map(heading, header.cells), row.cells, strict=False)) for row in body
    }
    if "verdict" not in map(heading, header.cells):
        raise sheet.error(header.line, "has no column `verdict`: restore it")
    for line, cells in rows.items():
        if (version := cells.get("reviewformat") or str(FORMAT)) not in (
            f"{FORMAT}",
            f"{FORMAT}.0",
        ):
            cause = f"is in review format {version[:20]}, but this sparsejax reads format {FORMAT}"
            raise sheet.error(line, f"{cause}: upgrade sparsejax")
    listings = parse_event_table(sheet)
    for listing in listings.values():
        starts = (rows[mark.line].get("recordingstart", "") for mark in listing.marks)
        with contextlib.suppress(ValueError):
            listing.made_at = datetime.datetime.fromisoformat(next(filter(None, starts), ""))
        listing.is_review = True
        if listing.duration and {mark.text for mark in listing.marks} == {UNREVIEWED}:
            reason = "none of the recording's rows has a verdict"
            line = listing.marks[0].line
            listing.marks.append(Mark(line, 0.0, listing.duration, UNREVIEWED, reason))
            listing.notes.append(f"{reason}, so all of it counts as unreviewed")
    # The page guards a name against being run as a spreadsheet's formula.
    return {re.sub(r"^'(?=\s*[-=+@'])", "", name): listing for name, listing in listings.items()}


def used_for(listing: Listing, name: str, recording: Path) -> Listing:
    """The listing, with a warning if it names another folder and no date confirms the recording."""
    folder, start = PurePosixPath(name).parent.name, listing.made_at
    # Anonymisers give every recording the same start, on New Year's Day.
    dated = start is not None and (start.month, start.day) != (1, 1)
    if not listing.is_review or dated or folder in ("", recording.absolute().parent.name):
        return listing
    note = f"its verdicts were given for {name}, in another folder: check that it is this recording"
    return dataclasses.replace(listing, notes=[*listing.notes, note])


def is_review_table(path: Path) -> bool:
    """Whether a file holds a person's verdicts, saved by the review page or typed into a table."""
    try:
        lines = decode_lines(first_bytes(path, _HEAD_BYTES), path)
        if is_own(path, lines):
            return True
        rows = list(Sheet(lines, path))
    except (InputError, OSError):
        return False
    columns = find_columns(rows[0].cells) if rows else {}
    if not columns:
        return False
    width = max(len(row.cells) for row in rows)
    header = [*rows[0].cells, *[""] * (width - len(rows[0].cells))]
    return bool(VerdictColumns(header, rows[1:], {position for position, _ in columns.values()}))
