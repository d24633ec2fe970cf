"""Scoring detections by the SzCORE rules (Dan et al. 2024), through the timescoring package."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool

from sparsejax.data.catalog import as_recording
from sparsejax.data.events import Event, as_events, find_seizures, find_verdicts, runs_of
from sparsejax.data.formats import is_held
from sparsejax.data.limits import RECORDING_SECONDS
from sparsejax.data.notes import announce, count
from sparsejax.data.recording import Recording
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError

METRICS = ("sensitivity", "precision", "f1", "false_alarms_per_day")
SECONDS_BEFORE, SECONDS_AFTER = 30.0, 60.0
"""SzCORE's tolerances: a detection so long before a seizure's onset or after its end is a hit."""

Events = Iterable[Sequence[Any]] | Recording


@dataclasses.dataclass(frozen=True)
class Counts:
    """Hits and false alarms, counted in events or in seconds.

    Counts can be added with `+`. A ratio whose denominator is zero is NaN.

    Attributes:
        reference: How many seizures, or seconds of seizure, the reference has.
        hits: How many of those were detected.
        false_alarms: How many detected events, or seconds, match no seizure.
        seconds: The length of the EEG that was scored.
    """

    reference: int = 0
    hits: int = 0
    false_alarms: int = 0
    seconds: float = 0.0

    def __add__(self, other: Self) -> "Counts":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Counts(*(mine + theirs for mine, theirs in pairs))

    @property
    def sensitivity(self) -> float:
        """The share of the reference that was detected."""
        return ratio(self.hits, self.reference)

    @property
    def precision(self) -> float:
        """The hits as a share of hits and false alarms."""
        return ratio(self.hits, self.hits + self.false_alarms)

    @property
    def f1(self) -> float:
        """The harmonic mean of sensitivity and precision."""
        return ratio(2 * self.hits, self.hits + self.false_alarms + self.reference)

    @property
    def false_alarms_per_day(self) -> float:
        """The false alarms in 24 hours of EEG."""
        return ratio(86_400 * self.false_alarms, self.seconds)


@dataclasses.dataclass(frozen=True)
class EventScores:
    """The SzCORE scores of one recording, or of several once they are added with `+`.

    Attributes:
        event: The `Counts` in events.
        sample: The `Counts` in seconds.
        latencies: For each seizure found, seconds from its onset to the first detection's onset.
        uncertain_seconds: The time that was left out, because it is unsure or unreviewed.
        uncertain_events: The detections there, which count as neither hits nor false alarms.
    """

    event: Counts = Counts()
    sample: Counts = Counts()
    latencies: tuple[float, ...] = ()
    uncertain_seconds: float = 0.0
    uncertain_events: int = 0

    def __add__(self, other: Self) -> "EventScores":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return EventScores(*(mine + theirs for mine, theirs in pairs))

    @property
    def latency(self) -> float:
        """The median of `latencies`, in seconds."""
        return float(np.median(self.latencies)) if self.latencies else math.nan

    @property
    def background_flagged(self) -> float:
        """The share of the time outside seizures that lies within a detection."""
        return ratio(self.sample.false_alarms, self.sample.seconds - self.sample.reference)

    def figures(self) -> dict[str, Any]:
        """Collect every count and ratio by name.

        Returns:
            A dictionary with the keys `event`, `sample` and `latency`. The first two hold the
            fields and ratios of their `Counts`.
        """
        kinds = {"event": self.event, "sample": self.sample}
        return {
            kind: {name: getattr(counts, name) for name in METRICS} | dataclasses.asdict(counts)
            for kind, counts in kinds.items()
        } | {"latency": self.latency}


def score_events(reference: Events, hypothesis: Events, duration: float) -> EventScores:
    """Score the detections of one recording against its seizures, by the SzCORE rules.

    By event, a detection from 30 s before a seizure to 60 s after it is a hit; events under 90 s
    apart are merged, and those over 300 s are split. By sample, each second counts. As in SzCORE's
    evaluator, all times are first rounded down to whole seconds.

    Args:
        reference: The true events, as `(onset, duration)` in seconds and in any order, or a
            `Recording` or MNE `Raw` with its annotations. An event whose third item is a text is
            a seizure only if the text names one. Stretches called `unsure` or `unreviewed` are
            left out, with any detection that overlaps them and no seizure.
        hypothesis: The detected events, in the same forms.
        duration: The length of the recording, in seconds.

    Returns:
        The `EventScores`, by event and by sample.

    Raises:
        InputError: If a time is negative or missing, or the duration is under a second.

    Example:
        >>> scores = score_events([(100, 40)], [(110, 20), (900, 10)], duration=3600)
        >>> scores.event.hits, scores.event.false_alarms, scores.latency
        (1, 1, 10.0)
    """
    return Reference(reference, duration).match(hypothesis).scores


class Match(NamedTuple):
    """The scores of some detections, and the start and stop of each false alarm in seconds."""

    scores: EventScores
    false_alarms: list[tuple[float, float]]


class Reference:
    """One recording's annotations, ready to score any number of hypotheses."""

    def __init__(self, events: Events, duration: float) -> None:
        if not 1 <= duration <= RECORDING_SECONDS:
            raise InputError(
                f"cannot score a recording of {duration!r} s: give its length in seconds"
            )
        marks, self.duration = _as_events(events), duration
        self.seizure = self._seizure_mask(marks)
        uncertain = find_verdicts(marks, find_seizures(marks, duration)[0], duration)[1]
        self.uncertain = self._mask(uncertain) & ~self.seizure

    def match(self, hypothesis: Events) -> Match:
        from timescoring.annotations import Annotation
        from timescoring.scoring import EventScoring, SampleScoring

        detected, set_aside = self._seizure_mask(_as_events(hypothesis)), 0
        for first, last, value in runs_of(detected.copy()) if self.uncertain.any() else ():
            if value and self.uncertain[first:last].any() and not self.seizure[first:last].any():
                detected[first:last], set_aside = False, set_aside + 1
        truth, found = Annotation(self.seizure, 1), Annotation(detected & ~self.uncertain, 1)
        by_event, by_sample = EventScoring(truth, found), SampleScoring(truth, found)
        latencies = []
        for onset, end in by_event.ref.events:
            opens, closes = onset - SECONDS_BEFORE, end + SECONDS_AFTER
            if starts := [a for a, b in by_event.hyp.events if a < closes and b > opens]:
                latencies.append(float(max(starts[0], opens) - onset))
        left_out = float(self.uncertain.sum())
        event, sample = (
            Counts(int(by.refTrue), int(by.tp), int(by.fp), len(self.seizure) - left_out)
            for by in (by_event, by_sample)
        )
        false = [
            (float(start), float(stop))
            for start, stop in by_event.hyp.events
            if not by_event.tpMask[round(start * by_event.fs) : round(stop * by_event.fs)].any()
        ]
        return Match(EventScores(event, sample, tuple(latencies), left_out, set_aside), false)

    def _seizure_mask(self, events: Sequence[Event]) -> Bool[np.ndarray, " seconds"]:
        seizures, notes = find_seizures(events, self.duration)
        announce(notes)
        # Merging can round an end to just under a whole second, so events as given count too.
        return self._mask([*(event for event in events if is_seizure(event.text)), *seizures])

    def _mask(self, events: Iterable[Event]) -> Bool[np.ndarray, " seconds"]:
        mask = np.zeros(int(self.duration), bool)
        for event in events:
            mask[max(int(event.onset), 0) : max(int(event.end), 0)] = True
        return mask


def sum_by_subject(scores: Iterable[tuple[str, EventScores]]) -> dict[str, EventScores]:
    """Add up the scores of each subject's recordings."""
    totals: dict[str, EventScores] = collections.defaultdict(EventScores)
    for subject, score in scores:
        totals[subject] += score
    return dict(totals)


def mean_over_subjects(subjects: Mapping[str, EventScores]) -> dict[str, Any]:
    """SzCORE's summary: each ratio's mean over the subjects for whom it is defined."""

    def mean(values: Iterable[float]) -> float:
        defined = [value for value in values if not math.isnan(value)]
        return ratio(sum(defined), len(defined))

    each = [scores.figures() for scores in subjects.values()]
    return {
        kind: {name: mean(figures[kind][name] for figures in each) for name in METRICS}
        for kind in ("event", "sample")
    } | {"latency": mean(figures["latency"] for figures in each)}


def describe_uncertain(scores: EventScores) -> str:
    """Say what was left out as unsure or unreviewed, or nothing if there was none."""
    if not scores.uncertain_seconds:
        return ""
    return (
        f"Unsure or unreviewed, so counted as neither seizure nor background:"
        f" {scores.uncertain_seconds:,.0f} s, with {count(scores.uncertain_events, 'detection')}."
    )


def ratio(part: float, whole: float) -> float:
    """`part / whole`, or NaN if that is undefined."""
    return part / whole if whole else math.nan


def _as_events(events: Events) -> tuple[Event, ...]:
    if is_held(events) or isinstance(events, Recording):
        recording = as_recording(events)
        events = (*recording.seizures, *recording.uncertain)
    plain = as_events(
        tuple(event[:3] if len(event) > 2 and isinstance(event[2], str) else event[:2])
        for event in events
    )
    if not all(math.isfinite(event.end) and event.duration >= 0 for event in plain):
        raise InputError("an event has a negative or missing time: give each as (onset, duration)")
    return plain
