"""What `mne.Annotations.save` writes as text or FIF. Its CSV is an ordinary table of events."""

import datetime
import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations import event_table
from sparsejax.data.annotations.listing import Listing, Listings, Mark, Time
from sparsejax.data.annotations.times import Moment, seconds_of_day
from sparsejax.data.formats.mne_files import calling_mne
from sparsejax.data.text import Sheet
from sparsejax.errors import InputError

BINARY = re.compile(r"[-_.]annot(ations)?\.fif(\.gz)?$", re.IGNORECASE)
_HEADER = re.compile(r"# onset, ?duration, ?description", re.IGNORECASE)
_SIGN = re.compile(rf"# MNE-Annotations|{_HEADER.pattern}", re.IGNORECASE)
_ORIGIN = re.compile(r"#\s*orig_time\s*:\s*(\d{4}-\S+[ T][\d:.]+)")


def is_own(path: Path, head: Sequence[str]) -> bool:
    if not any(line.startswith("#") and _SIGN.match(line) for line in head):
        return False
    # Once a spreadsheet has saved it, it is an ordinary table.
    return any(map(_HEADER.match, head)) or not event_table.is_own(path, head)


def read(lines: Sequence[str], where: object) -> Listings:
    """Lines of onset, duration and description, below comments."""
    listing, origin = Listing(where, saved_by_mne=True), None
    sheet = Sheet(["" if line.startswith("#") else line for line in lines], where, ",")
    for number, line in enumerate(lines, 1):
        if stated := _ORIGIN.match(line):
            try:
                origin = datetime.datetime.fromisoformat(stated[1])
            except ValueError:
                raise sheet.error(number, f"{stated[1]!r} is no date: correct it") from None
    for row in sheet:
        onset, duration, text = (*row.cells, "", "")[:3]
        try:
            start, span = sheet.number(onset, row.line, 0), sheet.number(duration, row.line, 1)
        except InputError as error:
            listing.faults.append(str(error))
        else:
            listing.marks.append(Mark(row.line, _time(start, origin), None, text, duration=span))
            if not text:
                listing.doubts.append(f"{listing.at(row.line)}: has no description: fill it in")
    return {"": listing}


def read_binary(path: Path) -> Listings:
    """A `-annot.fif` file, whose entries stand in for lines."""
    import mne

    with calling_mne(path):
        saved = mne.read_annotations(path)
    entries = zip(saved.onset.tolist(), saved.duration.tolist(), saved.description, strict=True)
    marks = [
        Mark(number, _time(onset, saved.orig_time), None, str(text), duration=duration)
        for number, (onset, duration, text) in enumerate(entries, 1)
    ]
    return {"": Listing(path, marks, saved_by_mne=True)}


def _time(onset: float, origin: datetime.datetime | None) -> Time:
    """A cropped recording starts after the `origin` that its annotations count from."""
    if origin is None or abs(onset) > 1e8:
        return onset
    moment = origin + datetime.timedelta(seconds=onset)
    return Moment(seconds_of_day(moment), onset, (moment.date(),))
