"""Annotated events, and the seizures among them."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sparsejax.data.marks import Role, apply_names, as_written, meaning_of
from sparsejax.data.notes import some
from sparsejax.data.options import ReadOptions, option
from sparsejax.data.pairing import pair_marks
from sparsejax.data.vocabulary import SEIZURE, is_seizure, mentions_seizures

REJECTED, UNSURE, UNREVIEWED = "rejected", "unsure", "unreviewed"
"""The texts of events that a review did not accept as seizures."""


class Event(NamedTuple):
    """One annotation.

    Attributes:
        onset: Seconds from the recording's first sample.
        duration: Seconds, or 0 for a mark at one moment.
        text: What it says. Where a table's other columns or an option have settled what it is, a
            prefix tells, as in `seizure: focal` and `seizure end: offset`.
    """

    onset: float
    duration: float
    text: str

    @property
    def end(self) -> float:
        """Seconds from the recording's first sample to the event's end."""
        return self.onset + self.duration


class Annotations(NamedTuple):
    """What an annotation file says of one recording.

    Attributes:
        events: Every annotation, sorted by onset.
        duration: The recording's seconds, or None if the file does not state them.
        notes: What was left out, converted or guessed at.
    """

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


def with_names(events: Iterable[Event], options: ReadOptions) -> tuple[Event, ...]:
    """The events, with the roles that the user gives their marks written into their texts."""
    return tuple(event._replace(text=apply_names(event.text, options)) for event in events)


def speaks_of_seizures(text: str) -> bool:
    """Whether a mark says that there is a seizure or that there is none, unlike a task's marks."""
    return (
        mentions_seizures(text)
        or is_seizure(text)
        or text in ("bckg", REJECTED, UNSURE, UNREVIEWED)
    )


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
    found, unexplained, adjacent = pair_marks(events, duration)
    notes = _on_unexplained(unexplained)
    notes += [f"{_listed(adjacent)} lies just outside a seizure, and adds nothing to it"] * bool(
        adjacent
    )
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
        # Rows for each second or epoch touch each other.
        if seizures and onset <= seizures[-1].end + 1e-9:
            earlier = seizures.pop()
            differs = abs(onset - earlier.onset) > slack or abs(end - earlier.end) > slack
            if differs and onset < earlier.end - slack:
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


def unexplained_marks(events: Iterable[Event], duration: float | None) -> list[str]:
    """Warnings on the marks that may be of a seizure, but give none."""
    return _on_unexplained(pair_marks(sorted(events), duration).unexplained)


def _listed(marks: list[Event]) -> str:
    return some((f"{as_written(mark.text)!r} at {mark.onset:g} s" for mark in marks), 3)


def _on_unexplained(marks: list[Event]) -> list[str]:
    unpaired = [mark for mark in marks if meaning_of(mark.text).certain]
    unclear = [mark for mark in marks if not meaning_of(mark.text).certain]
    warnings = []
    if unpaired:
        lacking = "start" if meaning_of(unpaired[0].text).role is Role.END else "end"
        warnings.append(
            f"{_listed(unpaired)} has no duration or matching {lacking}, and is not counted: name"
            f" the mark with {option(f'seizure_{lacking}')}, or this one with --not_seizure"
        )
    if unclear:
        warnings.append(
            f"{_listed(unclear)} may mark a seizure: say so with {option('seizure_start')} and"
            " --seizure_end, or deny it with --not_seizure"
        )
    return warnings
