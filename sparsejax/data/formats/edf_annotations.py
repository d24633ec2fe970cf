"""The time-stamped annotation lists of EDF+: events, and the true onset of each record."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparsejax.data import limits
from sparsejax.data.events import Event
from sparsejax.data.formats.edf_header import Header
from sparsejax.data.notes import count
from sparsejax.data.sources import Stretch
from sparsejax.data.text import decode_bytes
from sparsejax.errors import InputError

_TIME = rb"\d{1,15}(?:[.,]\d*)?"
_LIST = re.compile(rb"([+-]?%b)(?:\x15(%b)?)?\x14(.*)" % (_TIME, _TIME), re.DOTALL)
_STAMP = re.compile(rb"([+-]\d{1,15}(?:\.\d*)?)\x14\x14")


class Timeline(NamedTuple):
    """Events and stretches count from the first sample, `offset` seconds after the start time."""

    events: tuple[Event, ...]
    stretches: tuple[Stretch, ...]
    offset: float
    notes: tuple[str, ...]


def parse_lists(raw: bytes) -> tuple[float | None, list[Event], int]:
    """One record's time stamp, its events, and how many of its lists are damaged."""
    raw = raw.rstrip(b"\0")
    if bare := _STAMP.fullmatch(raw):
        return float(bare[1]), [], 0
    # Some exporters leave out the NUL between the time stamp and the next list.
    raw = re.sub(rb"\x14\x14(?=[+-]%b[\x14\x15])" % _TIME, b"\x14\x14\0", raw)
    stamp, events, damaged = None, [], 0
    for number, entry in enumerate(filter(None, raw.split(b"\0"))):
        if not (match := _LIST.fullmatch(entry)):
            damaged += 1
            continue
        onset, duration = (float((t or b"0").replace(b",", b".")) for t in match.group(1, 2))
        texts = match[3].split(b"\x14")
        if number == 0 and not texts[0]:
            stamp = onset
        events += [Event(onset, duration, decode_bytes(text)) for text in texts if text]
    return stamp, events, damaged


def read_timeline(path: Path, header: Header) -> Timeline:
    """Read just the annotation bytes of each record."""
    edges = header.width * np.cumsum([0, *(signal.samples for signal in header.signals)])
    places = [edges[n : n + 2].tolist() for n, s in enumerate(header.signals) if s.is_annotations]
    stamps = np.full(header.records if places else 1, np.nan)
    events, damaged, step, size = [], 0, header.record_bytes, header.size
    with path.open("rb", buffering=0) as file:
        for begin, end in places:
            for record in range(header.records):
                file.seek(size + record * step + begin)
                stamp, found, bad = parse_lists(file.read(end - begin))
                if stamp is not None and begin == places[0][0]:
                    stamps[record] = stamp
                events += found
                damaged += bad
    notes = [f"left out {count(damaged, 'damaged annotation')}"] if damaged else []
    offset = float(np.nan_to_num(stamps[0]))
    stretches = _stretches(path, header, stamps - offset, notes)
    limits.check_span(path, stretches[-1].onset + stretches[-1].duration)
    shifted = sorted(event._replace(onset=round(event.onset - offset, 9)) for event in events)
    return Timeline(tuple(shifted), stretches, offset, tuple(notes))


def _stretches(
    path: Path, header: Header, stamps: np.ndarray, notes: list[str]
) -> tuple[Stretch, ...]:
    seconds, broken = header.record_seconds, header.kind.endswith("+D")
    stamped = np.flatnonzero(~np.isnan(stamps))
    if broken and len(stamped) < header.records:
        unstamped = count(header.records - len(stamped), "record")
        notes.append(f"{unstamped} without a time stamp are taken to follow without a gap")
    jumps = np.diff(stamps[stamped]) - np.diff(stamped) * seconds
    # Stamps are rounded; a file that calls itself continuous gets more benefit of the doubt.
    fastest = max(signal.samples for signal in header.signals)
    slack = max(seconds / fastest / 2, 0.002) if broken else seconds / 2
    if seconds and (backward := stamped[1:][jumps < -max(slack, seconds / 2)]).size:
        if broken:
            raise InputError(
                f"{path}, record {backward[0] + 1}: starts before the one before it has ended:"
                " export the file again"
            )
        notes.append("the records' time stamps do not advance, and are ignored")
        jumps[:] = 0
    firsts = [0, *stamped[1:][jumps > slack].tolist()]
    stretches: list[Stretch] = []
    for first, last in zip(firsts, [*firsts[1:], header.records], strict=True):
        earliest = stretches[-1].onset + stretches[-1].duration if stretches else 0.0
        onset = max(float(stamps[first]), earliest) if first else 0.0
        stretches.append(Stretch(onset, (last - first) * seconds, first * seconds))
    if len(stretches) > 1 and seconds:
        missing = stretches[-1].onset - stretches[-1].stored
        notes.append(f"has {count(len(stretches) - 1, 'gap')} ({missing:g} s), read as NaN")
    return tuple(stretches)
