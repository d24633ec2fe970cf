"""Siena's `Seizures-list-PNxx.txt`: times of day, typed by hand, with their typing errors."""

import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations.listing import Listing, Listings, Mark
from sparsejax.data.annotations.summary import plain
from sparsejax.data.annotations.times import DAY, Moment, as_clock
from sparsejax.errors import InputError

_HEADING = re.compile(r"seizure ?(n[.°or]*|#|number)? ?\d+ ?([:(].*)?", re.IGNORECASE)
_FILE = re.compile(r"file ?name ?[:=]? ?(.*)", re.IGNORECASE)
_FIELD = re.compile(
    r"(?P<whole>(registration|recording|file) )?(seizure ?#?\d* )?(?P<edge>start|onset|end|offset)"
    r"( time)? ?[:=]? ?(?P<value>.*)",
    re.IGNORECASE,
)
_TIME = re.compile(r"(?<![\d.:])([01]?\d|2[0-7])[.:]([0-5]\d)[.:]([0-5]\d)(?!\d)([^\d]*)")
# The published end of PN00's third seizure lies half an hour after the end of its recording.
_ERRATA = {("PN00-3.edf", "18:28:29", "19:29:29"): 18 * 3600 + 29 * 60 + 29}


def is_own(path: Path, head: Sequence[str]) -> bool:
    texts = list(map(plain, head))
    if not any(map(_FILE.fullmatch, texts)):
        return path.name.casefold().startswith("seizures-list-pn")
    fields = filter(None, map(_FIELD.fullmatch, texts))
    return any(
        (field["whole"] or "").lower().startswith("reg")
        or (not field["whole"] and _TIME.search(field["value"]))
        for field in fields
    )


def read(lines: Sequence[str], where: object) -> Listings:
    """The listing of each recording. A typing error leaves a doubt on its own recording alone."""
    listings: Listings = {}
    name, announced = "", 0
    edges: dict[str, tuple[int, float | None]] = {}
    ends: dict[str, float] = {}
    counts: dict[str, int] = {}

    def close() -> None:
        nonlocal announced
        if name and (edges or announced):
            _add_seizure(listings[name], name, edges, announced)
        edges.clear()
        announced = 0

    for number, text in enumerate(map(plain, lines), 1):
        if _HEADING.fullmatch(text):
            close()
            announced = number
        elif file := _FILE.fullmatch(text):
            if edges:
                close()
            name = re.sub(
                r"(?i)(?<=^PN)[O\d]{2}", lambda m: m[0].upper().replace("O", "0"), file[1]
            )
            if not name:
                raise InputError(f"{where}, line {number}: the file name is missing: correct it")
            # `PN01.edf` and `PN11-.edf` mean the subject's first recording.
            unnumbered = re.fullmatch(r"(?i)(PN\d+)-?(\.edf)?", name)
            other = f"{unnumbered[1]}-1.edf" if unnumbered else None
            listings.setdefault(name, Listing(where, other_name=other, published=True))
        elif field := _FIELD.fullmatch(text):
            if not name:
                raise InputError(f"{where}, line {number}: comes before any `File name:` line")
            listing, edge = (
                listings[name],
                "start" if field["edge"].lower() in "start onset" else "end",
            )
            seconds = _clock(field["value"], listing, number)
            if not field["whole"]:
                if edge in edges or "end" in edges:
                    close()
                edges[edge] = number, seconds
            elif seconds is not None and edge == "end":
                ends.setdefault(name, seconds)
            elif listing.start is None:
                listing.start = seconds
        elif name and (stated := re.fullmatch(r"(?i)number of seizures\D*(\d{1,9})", text)):
            counts[name] = int(stated[1])
        elif name and _TIME.search(text):
            cause = f"{text[:40]!r} is not understood: write `Seizure start time: 19.58.36`"
            listings[name].doubts.append(f"{where}, line {number}: {cause}")
    close()
    if not listings:
        raise InputError(f"{where}, line 1: has no `File name:` line: copy the list again")
    for name, listing in listings.items():
        if listing.start is not None and name in ends:
            listing.duration = (ends[name] - listing.start) % DAY or None
        if len(listing.marks) < counts.get(name, 1) and not listing.doubts:
            listing.doubts.append(f"{where}: names {name}, but not the times of all its seizures")
    return listings


def _clock(value: str, listing: Listing, line: int) -> float | None:
    """The time in a field. Of two, the one that the EEG shows, or else the first."""
    mended = re.sub(
        r"(?<![A-Za-z])[Oo]+(?=[\d.:])|(?<=[\d.:])[Oo]+\b", lambda m: "0" * len(m[0]), value
    )
    mended = re.sub(r"(?<=\d) (?=[.:]|\d[.:]|\d\b)|(?<=[.:]) (?=\d)", "", mended)
    if not (times := _TIME.findall(mended)) or re.search(r"\d", _TIME.sub("", mended)):
        return None
    hours, minutes, seconds, _ = next((t for t in times if "elec" in t[3].lower()), times[0])
    clock = 3600.0 * int(hours) + 60 * int(minutes) + int(seconds)
    if len(times) > 1 or mended != value:
        listing.notes.append(f"{listing.at(line)}: {value[:60]!r} was read as {as_clock(clock)}")
    return clock


def _add_seizure(
    listing: Listing, name: str, edges: dict[str, tuple[int, float | None]], heading: int
) -> None:
    first = min((line for line, _ in edges.values()), default=heading)
    (line, start), (last, end) = (edges.get(edge, (first, None)) for edge in ("start", "end"))
    if start is None or end is None:
        edge, at = ("start", line) if start is None else ("end", last)
        cause = f"the seizure has no {edge} time that can be read: write it like 19.58.36"
        listing.doubts.append(f"{listing.at(at)}: {cause}")
        return
    if right := _ERRATA.get((name, as_clock(start), as_clock(end))):
        cause = f"{as_clock(end)} is after the recording, and was read as {as_clock(right)}"
        listing.notes.append(f"{listing.at(last)}: {cause}")
        end = right
    listing.marks.append(
        Mark(line, Moment(start), Moment(end), "seizure", "it is in a list of seizures")
    )
