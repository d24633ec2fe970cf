"""The `chbNN-summary.txt` files of CHB-MIT."""

import re
from collections.abc import Sequence

from sparsejax.data.events import Annotations, Event
from sparsejax.data.text import Sheet
from sparsejax.errors import InputError

_FIELD = re.compile(
    r"(file name|file start time|file end time|number of seizures in file"
    r"|seizure ?#?\d* (start|end) time) ?[:=]? ?(.*)",
    re.IGNORECASE,
)
_Field = tuple[int, str, str]


def parse_summary(lines: Sequence[str], where: object) -> dict[str, Annotations]:
    """The annotations of each file that a summary lists, by the file's name."""
    blocks: list[list[_Field]] = []
    for number, raw in enumerate(lines, 1):
        # A spreadsheet leaves quotes and separators around the words.
        text = " ".join(re.sub(r'[";]|,(?!\d)|(?<!\d),', " ", raw).split())
        if not (match := _FIELD.fullmatch(text)):
            continue
        name = (match[2] or match[1]).lower()
        if name == "file name":
            blocks.append([])
        elif not blocks:
            raise InputError(f"{where}, line {number}: comes before any `File Name:` line")
        blocks[-1].append((number, name, match[3]))
    listed: dict[str, Annotations] = {}
    for block in blocks:
        line, _, name = block[0]
        found = _read_block(block, where)
        if not name or listed.setdefault(name, found) != found:
            cause = f"{name} is listed twice, differently" if name else "the file name is missing"
            raise InputError(f"{where}, line {line}: {cause}: correct it")
    return listed


def _read_block(block: list[_Field], where: object) -> Annotations:
    # Starts and ends pair by their order, because one official summary numbers them wrongly.
    times = [field for field in block if field[1] in ("start", "end")]
    cells = [re.sub(r"(?i) ?s(ec(ond)?s?)?\.?$", "", text) for _, _, text in times]
    sheet = Sheet(cells or [""], where, ";")
    seconds = [sheet.number(cell, field[0]) for cell, field in zip(cells, times, strict=True)]
    events = []
    for first in range(0, len(times), 2):
        if [name for _, name, _ in times[first : first + 2]] != ["start", "end"]:
            raise sheet.error(times[first][0], "a seizure needs a start time, then an end time")
        start, end = seconds[first : first + 2]
        if end <= start:
            cause = f"the seizure ends at {end:g} s, but starts at {start:g} s: correct it"
            raise sheet.error(times[first + 1][0], cause)
        events.append(Event(start, end - start, "seizure"))
    clocks = {}
    for line, name, text in block:
        if name.startswith("number") and sheet.number(text, line) != len(events):
            raise sheet.error(line, f"counts {text} seizures, but {len(events)} follow: correct it")
        if name.endswith("time") and (match := re.fullmatch(r"(\d\d?):(\d\d?):(\d\d?)", text)):
            clocks[name] = 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3])
    if len(clocks) < 2:
        return Annotations(tuple(events))
    # The hours may pass 24, or start again from 0.
    duration = (clocks["file end time"] - clocks["file start time"]) % 86_400
    return Annotations(tuple(events), float(duration) or None)
