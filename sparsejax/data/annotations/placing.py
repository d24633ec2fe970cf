"""Turning a file's entries into events, with times of day counted from the recording's start."""

import datetime
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sparsejax.data.annotations.listing import Listing, Mark, Time
from sparsejax.data.annotations.times import DAY, Moment, as_clock, seconds_of_day
from sparsejax.data.events import Annotations, Event, unexplained_marks
from sparsejax.data.marks import Role, meaning_of
from sparsejax.data.notes import routine
from sparsejax.data.options import option
from sparsejax.data.sources import Opened

_Span = tuple[float, float]
_NEARLY_ALL = 0.9
_ANY_DAY = datetime.date(2000, 1, 1)


class Extent(NamedTuple):
    """What is known of a recording's times: see `Opened`."""

    start: datetime.datetime | None = None
    duration: float | None = None
    clock: float | None = None
    mne_start: datetime.datetime | None = None

    @classmethod
    def of(cls, opened: Opened) -> "Extent":
        """The times of an opened file."""
        return cls(opened.start, opened.duration, opened.clock, opened.mne_start)


class Origin(NamedTuple):
    """The file and line that an event comes from, and why it is a seizure or not."""

    event: Event
    place: str
    reason: str


class Placed(NamedTuple):
    """All that the files say of one recording. See `Listing` for the last fields.

    Attributes:
        unexplained: On marks that give no seizure, unless those inside the recording pair them.
    """

    annotations: Annotations
    origins: tuple[Origin, ...] = ()
    faults: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    unexplained: tuple[str, ...] = ()
    certifies: bool = True


def place(listings: Sequence[Listing], extent: Callable[[], Extent]) -> Placed:
    """Join `listings`. The recording's `extent` is asked for only if a time needs it."""
    origins, notes, faults, doubts = [], [], [], []
    for listing in listings:
        if listing.is_review and _is_of_a_namesake(listing, extent()):
            faults.append(
                f"{listing.where}: reviews another recording of this name, with another start or"
                " length: use it with the recording that was reviewed"
            )
            continue
        if (
            listing.covers
            and (seconds := extent().duration)
            and not -2 < seconds - listing.covers < 2
        ):
            doubts.append(
                f"{listing.where}: has {listing.covers:,.0f} labels for {seconds:,.0f} s: give the"
                f" seconds that each stands for with {option('time_unit')}"
            )
            continue
        notes += listing.notes
        faults += listing.faults
        doubts += listing.doubts
        wrong = doubts if listing.published else faults
        timed = any(isinstance(time, Moment) for mark in listing.marks for time in mark[1:3])
        spans = _convert(listing, extent(), notes) if timed else _elapsed(listing.marks)
        whole = extent().duration if listing.may_time_sessions else None
        if whole and any(span and span[1] >= _NEARLY_ALL * whole for span in spans):
            doubts.append(
                f"{listing.where}: has a row that spans the whole recording, and so may list"
                " sessions: give --label_column=none if it lists seizures, or else --skip_files"
            )
            continue
        for mark, span in zip(listing.marks, spans, strict=True):
            if span is None:
                cause = "has a time of day, but the recording's start is not known: give seconds"
            elif span[1] < 0:
                times = f"at {sum(span):g} s, before its start at {span[0]:g} s"
                times = (
                    f"{-span[1]:g} s before its start" if isinstance(mark.start, Moment) else times
                )
                cause = f"ends {times}: correct it"
            else:
                where = f"{Path(str(listing.where)).name}, line {mark.line}"
                reason = mark.reason or meaning_of(mark.text).reason
                origins.append(Origin(Event(*span, mark.text), where, reason))
                continue
            harmless = meaning_of(mark.text).role is Role.OTHER
            (notes if harmless else wrong).append(f"{listing.at(mark.line)}: {cause}")
    # Whatever else is wrong with a file, another can take its place.
    instead = f"; or give the times in another file with {option('annotations')}"
    faults, doubts = ([x if " --" in x else x + instead for x in each] for each in (faults, doubts))
    duration = next((listing.duration for listing in listings if listing.duration), None)
    events = [origin.event for origin in origins]
    # Two files often list the same event.
    events = sorted(set(events) if len(listings) > 1 else events)
    annotations = Annotations(tuple(events), duration, tuple(dict.fromkeys(notes)))
    unexplained = unexplained_marks(events, duration)
    if unexplained and not duration:
        unexplained = unexplained_marks(events, extent().duration)
    certifies = any(listing.certifies for listing in listings)
    return Placed(
        annotations, tuple(origins), tuple(faults), tuple(doubts), tuple(unexplained), certifies
    )


def _is_of_a_namesake(listing: Listing, extent: Extent) -> bool:
    lengths = listing.duration and extent.duration and abs(listing.duration - extent.duration) > 1
    if listing.made_at and extent.start:
        apart = listing.made_at.replace(tzinfo=None) - extent.start.replace(tzinfo=None)
        return bool(lengths) or abs(apart.total_seconds()) > 1
    return bool(lengths)


def _elapsed(marks: Sequence[Mark]) -> list[_Span | None]:
    spans: list[_Span | None] = []
    for mark in marks:
        start, end = (t.elapsed if isinstance(t, Moment) else t for t in (mark.start, mark.end))
        if start is None or (end is None) != (mark.end is None):
            spans.append(None)
        else:
            spans.append((start, mark.duration if end is None else round(end - start, 9)))
    return spans


def _convert(listing: Listing, extent: Extent, notes: list[str]) -> list[_Span | None]:
    """Elapsed time wherever that fits the recording, and else the clock."""
    marks, duration = listing.marks, extent.duration or listing.duration or math.inf
    moments = [t for mark in marks for t in (mark.start, mark.end) if isinstance(t, Moment)]

    def inside(spans: Sequence[_Span | None]) -> int:
        return sum(bool(s and s[1] >= 0 and s[0] < duration and sum(s) >= 0) for s in spans)

    def by_clock(zero: float | None, day: datetime.date | None = None) -> list[_Span | None]:
        if zero is not None and any(
            moment.day is not None and not moment.dates for moment in moments
        ):
            return _by_study_day(marks, zero, duration)
        return [None] * len(marks) if zero is None else _on_the_clock(marks, zero, day, duration)

    zero = seconds_of_day(extent.start) if extent.start else extent.clock
    clock = by_clock(zero, extent.start and extent.start.date())
    if listing.saved_by_mne and extent.mne_start and any(moment.dates for moment in moments):
        by_mne = by_clock(seconds_of_day(extent.mne_start), extent.mne_start.date())
        if inside(by_mne) == len(marks) and extent.mne_start != extent.start:
            return by_mne
    if listing.start is not None and (zero is None or abs(zero - listing.start) >= 1):
        listed = by_clock(listing.start)
        # The header times the first sample, unless an anonymiser has reset it.
        own = bool(zero) and inside(clock) >= inside(listed)
        if zero is not None:
            notes.append(
                f"{Path(str(listing.where)).name} starts it at {as_clock(listing.start)}, and its"
                f" header at {as_clock(zero)}: times count from the {'header' if own else 'list'}'s"
            )
        clock, zero = (clock, zero) if own else (listed, listing.start)
    elapsed, dated = _elapsed(marks), any(moment.dates for moment in moments)
    exact = dated and not any(moment.form for moment in moments) and inside(clock) == len(marks)
    if None not in elapsed and not exact and inside(elapsed) >= inside(clock):
        for form in dict.fromkeys(moment.form for moment in moments if moment.form):
            notes.append(routine(f"times were read as {form} from the start of the recording"))
            if clock != elapsed and inside(clock) == len(marks):
                notes.append("they fit as times of day too: if they are, give --time_unit=clock")
        return elapsed
    if dated and not inside(clock) and extent.start:
        days = [abs((day - extent.start.date()).days) for m in moments for day in m.dates]
        if min(days) > 30 and inside(undated := by_clock(zero)) == len(marks):
            notes.append("the annotations' dates are not the recording's, so only times were used")
            clock, dated = undated, False
    if zero is not None and not listing.published:
        notes.append(
            routine(f"times of day were counted from the recording's start, {as_clock(zero)}")
        )
    if not dated and all(moment.day is None for moment in moments) and DAY < duration < math.inf:
        notes.append("it lasts over a day, so each time of day was taken at its first chance")
    return [one or other for one, other in zip(clock, elapsed, strict=True)]


def _by_study_day(marks: Sequence[Mark], zero: float, duration: float) -> list[_Span | None]:
    """Place times such as `d2 10:00:00`, which count the days of a study."""
    moments = [t for mark in marks for t in (mark.start, mark.end) if isinstance(t, Moment)]
    day, clock = min((m.day, m.clock or 0.0) for m in moments if m.day is not None)
    # The recording starts on day 1, unless it and its notes were cut from a later part.
    fits = -DAY / 24 < (day - 1) * DAY + clock - zero < duration
    first = 1 if fits else day - (clock < zero - DAY / 24)

    def dated(time: Time | None) -> Any:
        if not isinstance(time, Moment) or time.day is None:
            return time
        return time._replace(dates=(_ANY_DAY + datetime.timedelta(days=time.day - first),))

    marks = [mark._replace(start=dated(mark.start), end=dated(mark.end)) for mark in marks]
    return _on_the_clock(marks, zero, _ANY_DAY, duration)


def _on_the_clock(
    marks: Sequence[Mark], zero: float, day: datetime.date | None, duration: float
) -> list[_Span | None]:
    """Without a `day`, a time is the first one on the clock after `zero`."""

    def offset(moment: Moment) -> float:
        seconds = (moment.clock or 0) - zero
        if not (day and moment.dates):
            return seconds % DAY
        options = (seconds + DAY * (date - day).days for date in moment.dates)
        return min(options, key=lambda option: abs(option - min(duration, DAY) / 2))

    spans: list[_Span | None] = []
    latest = 0.0
    for mark in marks:
        start, end = mark.start, mark.end
        if not isinstance(start, Moment) or not (end is None or isinstance(end, Moment)):
            spans.append(None)
            continue
        if start.clock is None or (end is not None and end.clock is None):
            spans.append(None)
            continue
        onset, length = offset(start), mark.duration
        if end is not None:
            # An end that is a little early is a slip, and not an event of nearly a day.
            length = ((end.clock or 0) - start.clock + DAY / 2) % DAY - DAY / 2
            if day and start.dates and end.dates and abs(offset(end) - onset) > DAY / 2:
                length = length % DAY if start.dates == end.dates else offset(end) - onset
        if not (day and start.dates):
            # Entries are in order, so one that steps back lies on a later day, if there is one.
            while onset < latest and onset + DAY < duration < math.inf:
                onset += DAY
            if onset >= duration and onset + length > DAY:
                onset -= DAY
            latest = onset
        spans.append((round(onset, 6), round(length, 6)))
    return spans
