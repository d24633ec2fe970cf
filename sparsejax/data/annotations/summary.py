"""The `chbNN-summary.txt` files of CHB-MIT."""

import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations.listing import Listing, Listings, Mark
from sparsejax.data.text import Sheet
from sparsejax.errors import InputError

_FILE_NAME = re.compile(r"\W*file\s+name\s*:", re.IGNORECASE)
_FIELD = re.compile(
    r"(file name|file start time|file end time|number of seizures(?: in file)?"
    r"|seizure ?#?\d* (start|end) time) ?[:=]? ?(.*)",
    re.IGNORECASE,
)
_Field = tuple[int, str, str]
_REASON = "the summary lists it as a seizure"


def is_own(path: Path, head: Sequence[str]) -> bool:
    named = re.match(r"chb\d+-summary", path.name.casefold())
    return bool(named) or any(map(_FILE_NAME.match, head))


def plain(line: str) -> str:
    """A line without the quotes and separators that a spreadsheet leaves around its words."""
    return " ".join(re.sub(r'[";]|,(?!\d)|(?<!\d),', " ", line).split())


def read(lines: Sequence[str], where: object) -> Listings:
    """The listing of each file that a summary names."""
    blocks: list[list[_Field]] = []
    for number, text in enumerate(map(plain, lines), 1):
        if not (match := _FIELD.fullmatch(text)):
            if blocks and re.search(r"(?i)(seiz|start|onset|\bend).*\d", text):
                blocks[-1].append((number, "unknown", text))
            continue
        name = (match[2] or match[1]).lower()
        if name == "file name":
            blocks.append([])
        elif not blocks:
            raise InputError(f"{where}, line {number}: comes before any `File Name:` line")
        blocks[-1].append((number, name, match[3]))
    if not blocks:
        raise InputError(f"{where}, line 1: has no `File Name:` line: copy the summary again")
    listings: Listings = {}
    for block in blocks:
        line, _, name = block[0]
        if not name:
            raise InputError(f"{where}, line {line}: the file name is missing: correct it")
        try:
            found = _read_block(block, where)
        except InputError as error:
            found = Listing(where, faults=[str(error)])
        first = listings.setdefault(name, found)
        if [mark[1:] for mark in first.marks] != [mark[1:] for mark in found.marks]:
            cause = f"{name} is listed twice, differently: correct it"
            first.faults.append(f"{first.at(line)}: {cause}")
    return listings


def _read_block(block: list[_Field], where: object) -> Listing:
    # Starts and ends pair by their order, because one official summary numbers them wrongly.
    times = [field for field in block if field[1] in ("start", "end")]
    cells = [re.sub(r"(?i) ?s(ec(ond)?s?)?\.?$", "", text) for _, _, text in times]
    sheet, listing = Sheet(cells or [""], where, ";"), Listing(where)
    seconds = [sheet.number(cell, field[0]) for cell, field in zip(cells, times, strict=True)]
    for first in range(0, len(times), 2):
        if [name for _, name, _ in times[first : first + 2]] != ["start", "end"]:
            raise sheet.error(times[first][0], "a seizure needs a start time, then an end time")
        start, end = seconds[first : first + 2]
        if end <= start:
            cause = f"the seizure ends at {end:g} s, but starts at {start:g} s: correct it"
            raise sheet.error(times[first + 1][0], cause)
        listing.marks.append(Mark(times[first][0], start, end, "seizure", _REASON))
    counted, clocks = any(name.startswith("number") for _, name, _ in block), {}
    for line, name, text in block:
        if name.startswith("number") and sheet.number(text, line) != len(listing.marks):
            cause = f"counts {text} seizures, but {len(listing.marks)} follow: correct it"
            raise sheet.error(line, cause)
        if name == "unknown" and not counted:
            cause = f"{text[:40]!r} is not understood: write `Seizure Start Time: 10 seconds`"
            raise sheet.error(line, cause)
        if name.endswith("time") and (match := re.fullmatch(r"(\d\d?):(\d\d?):(\d\d?)", text)):
            clocks[name] = 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3])
    if not counted and not times:
        cause = "says nothing of this file's seizures: add `Number of Seizures in File: 0`"
        listing.doubts.append(f"{listing.at(block[0][0])}: {cause}")
    if len(clocks) == 2:
        # The hours may pass 24, or start again from 0.
        listing.duration = (
            float(clocks["file end time"] - clocks["file start time"]) % 86_400 or None
        )
    return listing
