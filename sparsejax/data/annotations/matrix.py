"""Helsinki's `annotations_2017_A.csv`: 0 or 1 for each infant (column) and second (row)."""

import functools
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparsejax.data.annotations.listing import Listing, Listings, Mark
from sparsejax.data.events import runs_of
from sparsejax.data.text import Sheet

NAME = re.compile(r"annotations_2017\w*\.csv", re.IGNORECASE)
_EMPTY, _WRONG = -1, -2


def is_own(path: Path, head: Sequence[str]) -> bool:
    if NAME.fullmatch(path.name):
        return True
    # The head may end inside a line.
    rows = [row.cells for row in itertools.islice(Sheet(head, path), 12)][:-1]
    if len(rows) < 10 or len(set(rows[0])) < max(len(rows[0]), 2):
        return False
    marks = all(_whole(cell) in (_EMPTY, 0, 1) for cells in rows[1:] for cell in cells)
    return marks and all(map(_infant, rows[0]))


def read(lines: Sequence[str], where: object) -> Listings:
    """Column `n` speaks of `eegn.edf`, and is empty once that has ended."""
    sheet = Sheet(lines, where)
    rows = list(sheet)
    top = next((n for n, row in enumerate(rows) if all(map(_infant, row.cells))), None)
    if top is None or len(set(rows[top].cells)) < len(rows[top].cells):
        raise sheet.error(1, "has no line of infants' numbers above its 0s and 1s: copy it again")
    header, body = rows[top].cells, rows[top + 1 :]
    table = np.full((len(body), len(header)), -1, np.int8)
    for values, row in zip(table, body, strict=True):
        if len(row.cells) > len(header):
            raise sheet.error(row.line, "has more cells than there are infants: correct it")
        values[: len(row.cells)] = [min(_whole(cell), 2) for cell in row.cells]
    listings: Listings = {}
    for column, (name, values) in enumerate(zip(header, table.T, strict=True)):
        seconds = int(np.flatnonzero(values != _EMPTY).max(initial=-1)) + 1
        listing = Listing(where, duration=float(seconds) or None, published=True)
        if not seconds:
            listing.doubts.append(
                str(sheet.error(rows[top].line, "has no values below it", column))
            )
        for first, last, value in runs_of(values[:seconds]):
            line = body[first].line
            if value == 1:
                mark = Mark(line, float(first), float(last), "seizure", "its seconds are marked 1")
                listing.marks.append(mark)
            elif value:
                listing.doubts.append(str(sheet.error(line, "is neither 0 nor 1", column)))
        listings[f"eeg{_infant(name)}.edf"] = listing
    return listings


@functools.lru_cache(maxsize=256)
def _whole(cell: str) -> int:
    if cell.casefold() in ("", "nan", "na"):
        return _EMPTY
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return _WRONG
    return int(value) if value >= 0 and value.is_integer() else _WRONG


def _infant(cell: str) -> int:
    """The number in `7`, `eeg7` or R's `X7`; 0 if there is none."""
    return max(_whole(re.sub("(?i)^(eeg|x|v)", "", cell)), 0)
