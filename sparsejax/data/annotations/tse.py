"""Temple's `.tse` and `.tse_bi` files, and the `.csv` and `.csv_bi` files that replaced them."""

import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations import event_table
from sparsejax.data.annotations.listing import Listing, Listings, Mark
from sparsejax.data.text import Sheet

_VERSION = re.compile(r"\W*version\s*=\s*(tse|csv)_v", re.IGNORECASE)
_HEADER = re.compile(r"\W*channel\W+start_time\W+stop_time\W+label", re.IGNORECASE)
_DURATION = re.compile(r"\W*duration\s*=\s*(\d+(\.\d+)?)", re.IGNORECASE)


def is_own(path: Path, head: Sequence[str]) -> bool:
    marked = any(_VERSION.match(line) or _HEADER.match(line) for line in head)
    return marked or path.suffix.lower() in (".tse", ".tse_bi")


def read(lines: Sequence[str], where: object) -> Listings:
    """A `.tse` file is a table without its header."""
    body = ["" if _VERSION.match(line) else line for line in lines]
    sheet = Sheet(body, where)
    if not any(event_table.find_columns(row.cells) for row in sheet):
        sheet = Sheet(["start end label confidence", *body], where, " ", first_line=0)
    (listing,) = event_table.parse_event_table(sheet).values()
    if not listing.marks and not listing.faults and not any(map(_HEADER.match, lines)):
        listing.doubts.append(f"{where}, line 1: has no events, not even `bckg`: copy it again")
    stated = next(filter(None, map(_DURATION.match, lines)), None)
    listing.duration = float(stated[1]) or None if stated else None
    listing.marks = _merged(listing)
    return {"": listing}


def _merged(listing: Listing) -> list[Mark]:
    """A `.csv` repeats an event for each channel that shows it."""
    spans = [(m, m.start, m.end) for m in listing.marks]
    timed = [
        (m.text, a, b, m) for m, a, b in spans if isinstance(a, float) and isinstance(b, float)
    ]
    if len(timed) < len(spans) or any(end < start for _, start, end, _ in timed):
        return listing.marks
    merged: list[Mark] = []
    reach = 0.0
    for text, start, end, mark in sorted(timed, key=lambda item: item[:3]):
        if merged and merged[-1].text == text and start < reach:
            merged[-1] = merged[-1]._replace(end=(reach := max(reach, end)))
        else:
            merged.append(mark)
            reach = end
    return merged
