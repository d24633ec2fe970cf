"""Scoring detections by the SzCORE rules (Dan et al. 2024), through the timescoring package."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from sparsejax.data.catalog import as_recording
from sparsejax.data.events import as_events, find_seizures
from sparsejax.data.formats import is_held
from sparsejax.data.limits import RECORDING_SECONDS
from sparsejax.data.notes import announce
from sparsejax.data.recording import Recording
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError

METRICS = ("sensitivity", "precision", "f1", "false_alarms_per_day")
Events = Iterable[Sequence[Any]] | Recording


@dataclasses.dataclass(frozen=True)
class Counts:
    """Hits and false alarms, in events or in seconds. Counts add; an undefined ratio is NaN."""

    reference: int = 0
    hits: int = 0
    false_alarms: int = 0
    seconds: float = 0.0

    def __add__(self, other: Self) -> "Counts":
        pairs = zip(dataclasses.astuple(self), dataclasses.astuple(other), strict=True)
        return Counts(*(mine + theirs for mine, theirs in pairs))

    @property
    def sensitivity(self) -> float:
        return _ratio(self.hits, self.reference)

    @property
    def precision(self) -> float:
        return _ratio(self.hits, self.hits + self.false_alarms)

    @property
    def f1(self) -> float:
        return _ratio(2 * self.hits, self.hits + self.false_alarms + self.reference)

    @property
    def false_alarms_per_day(self) -> float:
        return _ratio(86_400 * self.false_alarms, self.seconds)


@dataclasses.dataclass(frozen=True)
class EventScores:
    """The scores of one recording, or added up, of several.

    Attributes:
        latencies: For each seizure found, seconds from its onset to the first detection's onset.
    """

    event: Counts = Counts()
    sample: Counts = Counts()
    latencies: tuple[float, ...] = ()

    def __add__(self, other: Self) -> "EventScores":
        return EventScores(
            self.event + other.event, self.sample + other.sample, self.latencies + other.latencies
        )

    @property
    def latency(self) -> float:
        """The median of `latencies`."""
        return float(np.median(self.latencies)) if self.latencies else math.nan

    def figures(self) -> dict[str, Any]:
        """Every count and ratio by name."""
        kinds = {"event": self.event, "sample": self.sample}
        return {
            kind: {name: getattr(counts, name) for name in METRICS} | dataclasses.asdict(counts)
            for kind, counts in kinds.items()
        } | {"latency": self.latency}


def score_events(reference: Events, hypothesis: Events, duration: float) -> EventScores:
    """Score one recording of `duration` seconds. Each event starts with its onset and duration.

    A recording or an MNE `Raw` stands for its annotated seizures.
    Events may come in any order. One whose third item is a text counts only if that names a
    seizure. By event, a detection from 30 s before a seizure to 60 s after it is a hit; events
    under 90 s apart are merged, and those over 300 s are split. By sample, each second counts.
    As in SzCORE's evaluator, all times are first rounded down to whole seconds.
    """
    from timescoring.annotations import Annotation
    from timescoring.scoring import EventScoring, SampleScoring

    if not 1 <= duration <= RECORDING_SECONDS:
        raise InputError(f"cannot score a recording of {duration!r} s: give its length in seconds")
    truth, found = (Annotation(_mask(events, duration), 1) for events in (reference, hypothesis))
    rules = EventScoring.Parameters()
    by_event, by_sample = EventScoring(truth, found, rules), SampleScoring(truth, found)
    latencies = []
    for onset, end in by_event.ref.events:
        opens, closes = onset - rules.toleranceStart, end + rules.toleranceEnd
        starts = [start for start, stop in by_event.hyp.events if start < closes and stop > opens]
        if starts:
            latencies.append(float(max(starts[0], opens) - onset))
    event, sample = (
        Counts(int(scored.refTrue), int(scored.tp), int(scored.fp), float(len(truth.mask)))
        for scored in (by_event, by_sample)
    )
    return EventScores(event, sample, tuple(latencies))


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
        return _ratio(sum(defined), len(defined))

    each = [scores.figures() for scores in subjects.values()]
    return {
        kind: {name: mean(figures[kind][name] for figures in each) for name in METRICS}
        for kind in ("event", "sample")
    } | {"latency": mean(figures["latency"] for figures in each)}


def _mask(events: Events, duration: float) -> np.ndarray:
    """Which whole seconds count as seizure."""
    if is_held(events) or isinstance(events, Recording):
        events = as_recording(events).seizures
    plain = as_events(
        tuple(event[:3] if len(event) > 2 and isinstance(event[2], str) else event[:2])
        for event in events
    )
    if not all(math.isfinite(event.end) and event.duration >= 0 for event in plain):
        raise InputError("an event has a negative or missing time: give each as (onset, duration)")
    seizures, notes = find_seizures(plain, duration)
    announce(notes)
    mask = np.zeros(int(duration), bool)
    # Merging can round an end to just under a whole second, so events as given count too.
    for event in [*(event for event in plain if is_seizure(event.text)), *seizures]:
        mask[max(int(event.onset), 0) : max(int(event.end), 0)] = True
    return mask


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
