"""Pairing start and end marks into seizures. The marks of every format pass through here."""

import collections
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from sparsejax.data.marks import Meaning, Role, as_written, meaning_of
from sparsejax.data.vocabulary import SEIZURE, words

if TYPE_CHECKING:
    from sparsejax.data.events import Event

# Some viewers give every mark a length of up to a second.
_POINT_SECONDS = 1.0
# A start or an end that is marked by dragging covers up to a page of EEG.
_EDGE_SECONDS = 10.0
# Two readers mark one onset, and a patient presses the button, within about this many seconds.
_SAME_MOMENT = 5.0
# Five minutes define status epilepticus, so marks further apart need not be of one seizure.
_SAME_SEIZURE = 300.0
# A bare `offset` is trusted to end a seizure of up to half an hour.
_LONGEST_GUESS = 1800.0
# A generic mark that recurs this often belongs to a task.
_TASK_REPEATS = 8
# A generic `start` or `end` this near the recording's own is that of the session.
_MARGIN_SHARE, _MARGIN_SECONDS = 0.1, 120.0


class _Point(NamedTuple):
    event: "Event"
    meaning: Meaning
    ends: bool


class Paired(NamedTuple):
    """What a recording's marks give.

    Attributes:
        seizures: Not yet merged where they overlap, nor cut to the recording.
        unexplained: The marks that may be of a seizure, but give none.
        adjacent: Such marks that lie just outside a seizure, and are probably about it.
    """

    seizures: list["Event"]
    unexplained: list["Event"]
    adjacent: list["Event"]


def pair_marks(events: Sequence["Event"], duration: float | None) -> Paired:
    """Find the seizures among sorted events.

    Start marks followed by end marks are one seizure if at least one of them names a seizure.
    Nested marks give the outer span.
    """
    marks = _without_task_events(events, duration)
    # Where even the end marks have a length, a brief `seizure` is a mark too.
    padded = any(m.role is Role.END and 0 < e.duration <= _POINT_SECONDS for e, m in marks)
    has_ends = any(m.role is Role.END and e.duration <= _EDGE_SECONDS for e, m in marks)
    seizures, points = [], []
    turns: dict[str, itertools.cycle[bool]] = collections.defaultdict(
        lambda: itertools.cycle((False, True))
    )
    for event, meaning in marks:
        brief = _POINT_SECONDS if padded or meaning.role is not Role.SEIZURE else 0
        if (
            has_ends
            and meaning.role in (Role.START, Role.END)
            and not event.text.startswith(f"{SEIZURE}:")
        ):
            brief = _EDGE_SECONDS
        if event.duration > brief:
            seizures += [event] if meaning.certain else []
        elif meaning.role is Role.START_OR_END:
            points.append(_Point(event, meaning, next(turns[event.text.casefold()])))
        elif meaning.role is not Role.UNCLEAR:
            points.append(_Point(event, meaning, meaning.role is Role.END))
    seizures += [span for group in _groups(points) if (span := _span(group))]
    whole = set(seizures)
    spare = [
        event
        for event, meaning in marks
        if event not in whole and not _touches(event, seizures, 1e-6)
        # In a stop-signal task, `stop` ends nothing.
        if meaning.certain or not {*words(event.text)} <= {"stop", "off", "over", "comment"}
    ]
    near = {
        e for e in spare if e.duration <= _POINT_SECONDS and _touches(e, seizures, _SAME_MOMENT)
    }
    return Paired(seizures, [e for e in spare if e not in near], sorted(near))


def _without_task_events(
    events: Sequence["Event"], duration: float | None
) -> list[tuple["Event", Meaning]]:
    marks = [(e, m) for e in events if (m := meaning_of(e.text)).role is not Role.OTHER]
    repeats = collections.Counter(event.text for event, _ in marks)
    margin = min(_MARGIN_SHARE * (duration or math.inf), _MARGIN_SECONDS)

    def is_ordinary(event: "Event", meaning: Meaning) -> bool:
        first = meaning.role is Role.START and event.onset <= margin
        last = meaning.role is Role.END and event.onset >= (duration or math.inf) - margin
        return meaning.generic and (first or last or repeats[event.text] >= _TASK_REPEATS)

    return [mark for mark in marks if not is_ordinary(*mark)]


def _groups(points: list[_Point]) -> list[list[_Point]]:
    """Split the marks wherever a start follows an end, unless an outer start is still open."""
    groups: list[list[_Point]] = []
    for index, point in enumerate(points):
        restarts = groups and groups[-1][-1].ends and not point.ends
        if not groups or (restarts and not _is_still_open(groups[-1], points[index:])):
            groups.append([])
        groups[-1].append(point)
    return groups


def _is_still_open(group: list[_Point], later: list[_Point]) -> bool:
    if later[0].event.onset - group[-1].event.onset > _SAME_SEIZURE:
        return False
    if 2 * sum(point.ends for point in group) >= len(group):
        return False
    last = {point.meaning.subject: point for point in group}
    following = {point.meaning.subject: point for point in reversed(later)}
    return any(
        not point.ends and subject in following and following[subject].ends
        for subject, point in last.items()
    )


def _span(group: list[_Point]) -> "Event | None":
    """From the outermost start to the outermost end that belong together."""
    starts, ends = ([point for point in group if point.ends is side] for side in (False, True))
    if not starts or not ends:
        return None
    starts, ends = _outward(starts[::-1], ends), _outward(ends, starts)
    first, last = starts[-1].event, ends[-1].event
    named = [any(point.meaning.certain for point in side) for side in (starts, ends)]
    length = last.onset - first.onset
    if length <= 0 or not any(named) or (not all(named) and length > _LONGEST_GUESS):
        return None
    return first._replace(
        duration=length, text=first.text if starts[-1].meaning.certain else SEIZURE
    )


def _outward(side: list[_Point], opposite: list[_Point]) -> list[_Point]:
    """Of the starts or the ends, innermost first, those that are of the same seizure."""
    # A generic `start` completes a seizure, but never widens one.
    side = [point for point in side if not point.meaning.generic] or side[:1]
    partners = collections.Counter(point.meaning.subject for point in opposite)
    kept: list[_Point] = []
    for point in side:
        partners[point.meaning.subject] -= 1
        gap = abs(point.event.onset - kept[-1].event.onset) if kept else 0
        # A second `Seizure onset` starts a second seizure, and leaves the first without an end.
        repeated = point.meaning.role is not Role.SEIZURE and any(
            words(as_written(point.event.text)) == words(as_written(x.event.text)) for x in kept
        )
        near = gap <= (_SAME_MOMENT if repeated else _SAME_SEIZURE)
        if not near and partners[point.meaning.subject] < 0:
            break
        kept.append(point)
    return kept


def _touches(event: "Event", seizures: Sequence["Event"], slack: float) -> bool:
    return any(s.onset - slack <= event.end and event.onset <= s.end + slack for s in seizures)
