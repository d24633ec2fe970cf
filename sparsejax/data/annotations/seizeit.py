"""SeizeIT1's `NAME_a1.tsv`: comments, then each seizure's start, end, type and place."""

import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations import event_table
from sparsejax.data.annotations.listing import Listing, Listings, Mark
from sparsejax.data.text import MISSING, Sheet
from sparsejax.data.vocabulary import is_background, is_seizure
from sparsejax.errors import InputError

_COMMENT = re.compile(r'[" ]*#(?![A-Z/0]+[!?]|N/A)')  # But not a spreadsheet's `#VALUE!`.
_SIGN = re.compile(r"\W*(source: seizeit|subject: p_id)", re.IGNORECASE)


def is_own(path: Path, head: Sequence[str]) -> bool:
    if not re.search(r"_a\d\.tsv$", path.name.casefold()) and not any(map(_SIGN.match, head)):
        return False
    return not any(event_table.find_columns(row.cells) for row in Sheet(head, path))


def read(lines: Sequence[str], where: object) -> Listings:
    """A file of comments alone says that its recording has no seizure."""
    listing = Listing(where, published=True)
    body = ["" if _COMMENT.match(line) else line for line in lines]
    # The last column is full of commas and spaces.
    sheet = Sheet(body, where, "\t" if any("\t" in line for line in body) else None)
    for row in sheet:
        if len(row.cells) == 1 and not row.cells[0][0].isdigit() and not listing.marks:
            continue  # A title.
        start, end, kind = (*row.cells, "", "")[:3]
        try:
            onset = sheet.number(start, row.line, 0)
            if end.casefold() in MISSING:
                raise sheet.error(row.line, f"the seizure at {onset:g} s has no end", 1)
            offset = sheet.number(end, row.line, 1)
        except InputError as error:
            listing.doubts.append(str(error))
            continue
        if is_background(kind) or is_seizure(kind):
            listing.marks.append(Mark(row.line, onset, offset, kind))
        else:
            text = f"seizure: {kind}".rstrip(": ")
            listing.marks.append(Mark(row.line, onset, offset, text, "it is in a list of seizures"))
    if not (listing.marks or listing.doubts) and (any(sheet) or not any(map(str.strip, lines))):
        listing.doubts.append(f"{listing.at(1)}: has neither seizures nor comments: copy it again")
    return {"": listing}
