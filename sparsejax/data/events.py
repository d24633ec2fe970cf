"""Annotated events, and the seizures among them."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sparsejax.data.vocabulary import SEIZURE, is_seizure, words

REJECTED, UNSURE, UNREVIEWED = "rejected", "unsure", "unreviewed"
"""The texts of events that a review did not accept as seizures."""

_ENDS = {"end", "ends", "ended", "offset", "off", "stop", "stops", "stopped", "fin", "ende"}


class Event(NamedTuple):
    """An annotation. Times are seconds from the recording's first sample."""

    onset: float
    duration: float
    text: str

    @property
    def end(self) -> float:
        return self.onset + self.duration


class Annotations(NamedTuple):
    """The events of one recording, its `duration` where that is stated, and notes."""

    events: tuple[Event, ...]
    duration: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def seizures(self) -> tuple[Event, ...]:
        """The events that are seizures: sorted, merged where they overlap, and cut to fit."""
        return find_seizures(self.events, self.duration)[0]

    @property
    def rejected(self) -> tuple[Event, ...]:
        """The false alarms that a reviewer rejected. See `Recording.rejected`."""
        return find_verdicts(self.events, self.seizures, self.duration)[0]

    @property
    def uncertain(self) -> tuple[Event, ...]:
        """The stretches that are unsure or unreviewed. See `Recording.uncertain`."""
        return find_verdicts(self.events, self.seizures, self.duration)[1]


def as_events(events: Iterable[tuple]) -> tuple[Event, ...]:
    """Sorted events from tuples; `(onset, duration)` is a seizure."""
    full = ((*event, "seizure")[:3] for event in events)
    return tuple(sorted(Event(float(at), float(span), str(text)) for at, span, text in full))


def runs_of(values: np.ndarray) -> Iterator[tuple[int, int, Any]]:
    """The first index, the end and the value of each run of equal values."""
    changes = (np.flatnonzero(values[1:] != values[:-1]) + 1).tolist()
    for first, last in itertools.pairwise([0, *changes, len(values)] if len(values) else []):
        yield first, last, values[first]


def find_seizures(
    events: Iterable[Event], duration: float | None = None
) -> tuple[tuple[Event, ...], list[str]]:
    """The seizures, merged where they overlap and cut to `duration`, and notes on what was amiss.

    Two marks without a duration, such as `Seizure onset` and `Seizure end`, make one seizure.
    """
    events = sorted(events)
    limit = math.inf if duration is None else duration
    found, notes = _join_marks([event for event in events if is_seizure(event.text)])
    # Annotations are often rounded to whole hundredths.
    slack = 0.011
    others = [e for e in events if not is_seizure(e.text) and not -slack < e.onset < limit + slack]
    recording = "the recording" + ("" if duration is None else f" (0 to {duration:g} s)")
    if others:
        more = f", as do {len(others) - 1} more" if len(others) > 1 else ""
        notes.append(
            f"the event {others[0].text!r} at {others[0].onset:g} s lies outside {recording}{more}"
        )
    seizures: list[Event] = []
    for event in sorted(found):
        onset, end = max(event.onset, 0.0), min(event.end, limit)
        span = f"the seizure from {event.onset:g} to {event.end:g} s"
        if end <= onset:
            notes.append(f"{span} lies outside {recording}, and is left out")
            continue
        if event.onset < -slack or event.end > limit + slack:
            notes.append(f"{span} lies partly outside {recording}, and is cut to it")
        if seizures and onset < seizures[-1].end:
            earlier = seizures.pop()
            if abs(onset - earlier.onset) > slack or abs(end - earlier.end) > slack:
                notes.append(f"{span} overlaps another, and is merged with it")
            onset, end = earlier.onset, max(end, earlier.end)
        unchanged = (onset, end) == (event.onset, event.end)
        seizures.append(event if unchanged else Event(onset, end - onset, event.text))
    notes += [
        f"the stretch marked {event.text} at {event.onset:g} s overlaps a seizure, which stands"
        for event in events
        if event.text in (REJECTED, UNSURE)
        and any(s.onset < event.end and event.onset < s.end for s in seizures)
    ]
    return tuple(seizures), notes


def find_verdicts(
    events: Iterable[Event], seizures: Iterable[Event], duration: float | None = None
) -> tuple[tuple[Event, ...], tuple[Event, ...]]:
    """The rejected and the uncertain stretches, which overlap neither each other nor a seizure.

    Where they overlap, a seizure outranks unsure, unsure rejected, and rejected unreviewed.
    """
    ranks = (SEIZURE, UNSURE, REJECTED, UNREVIEWED)
    marked = [event for event in events if event.text in ranks[1:]]
    marked += [seizure._replace(text=SEIZURE) for seizure in seizures if marked]
    edges = np.unique(np.clip([[e.onset, e.end] for e in marked], 0, duration or math.inf))
    best = np.full(max(len(edges) - 1, 0), len(ranks))
    for event in marked:
        within = slice(*np.searchsorted(edges, [event.onset, event.end]))
        best[within] = np.minimum(best[within], ranks.index(event.text))
    runs = [
        Event(float(edges[first]), float(edges[last] - edges[first]), ranks[rank])
        for first, last, rank in runs_of(best)
        if 0 < rank < len(ranks)
    ]
    return tuple(e for e in runs if e.text == REJECTED), tuple(
        e for e in runs if e.text != REJECTED
    )


def _join_marks(events: list[Event]) -> tuple[list[Event], list[str]]:
    # Some viewers give every mark a length of up to a second.
    brief = [event for event in events if 0 < event.duration <= 1]
    closed = any(_ENDS.intersection(words(event.text)) for event in brief)
    whole = [event for event in events if event.duration > (1 if closed else 0)]
    marks, opening = [event for event in events if event.duration <= (1 if closed else 0)], None
    for mark in marks:
        if not _ENDS.intersection(words(mark.text)):
            restarts = {"onset", "start", "begin"}.intersection(words(mark.text))
            opening = mark if opening is None or restarts else opening
        elif opening and mark.onset > opening.onset:
            whole.append(opening._replace(duration=mark.onset - opening.onset))
            opening = None
    return whole, [
        f"{mark.text!r} at {mark.onset:g} s has no duration or matching mark, and is not counted"
        for mark in marks
        if not any(event.onset <= mark.onset <= event.end + 1e-6 for event in whole)
    ]
