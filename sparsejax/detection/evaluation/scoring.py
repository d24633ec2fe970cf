"""Scoring one contender's proposals in one recording: by event, by seizure, and along a curve."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sparsejax.detection.evaluation.proposals import Proposals, Spans
from sparsejax.detection.evaluation.splits import Record
from sparsejax.detection.evaluation.szcore import (
    SECONDS_AFTER,
    SECONDS_BEFORE,
    EventScores,
    Match,
    Reference,
)
from sparsejax.detection.training.thresholds import ALARM_SECONDS

SHORT_SECONDS = 15.0
"""Seizures under this length are counted apart, since a running median hides them."""

EARLY_SECONDS = (15.0, 120.0)
"""An alarm is early if it starts between so many seconds before a seizure.

SzCORE merges alarms under 90 s apart and allows 30 s more, so it may count such an alarm as a hit.
"""

_LEVELS = 32


class SeizureResult(NamedTuple):
    """What became of one annotated seizure. Times are in seconds.

    Attributes:
        contender: The name of the contender.
        data: The data set.
        subject: The person.
        recording: The name of the recording.
        onset: The start of the seizure.
        duration: Its length.
        found: Whether there was a detection from 30 s before it to 60 s after it, as SzCORE allows.
        overlapped: Whether a detection overlapped the seizure itself.
        early: Whether an alarm started 15 to 120 s before it, outside any earlier seizure.
        latency: From its onset to the first detection that found it; at least -30. NaN if missed.
        peak: The highest smoothed score within it, less the threshold, or a table's confidence.
    """

    contender: str
    data: str
    subject: str
    recording: str
    onset: float
    duration: float
    found: bool
    overlapped: bool
    early: bool
    latency: float
    peak: float


@dataclasses.dataclass(eq=False)
class RecordResult:
    """One contender's proposals in one tested record."""

    contender: str
    record: Record
    proposals: Proposals
    _matches: dict[Spans, Match] = dataclasses.field(default_factory=dict, repr=False)

    @property
    def scores(self) -> EventScores:
        return self.match().scores

    def match(self, level: float | None = None) -> Match:
        """The SzCORE scores at a level. Neighbouring levels mostly give the same events."""
        if (events := self.proposals.events(level)) not in self._matches:
            self._matches[events] = self._reference.match(events)
        return self._matches[events]

    @functools.cached_property
    def seizures(self) -> tuple[SeizureResult, ...]:
        return tuple(self._seizures())

    @functools.cached_property
    def _reference(self) -> Reference:
        return Reference(self.record.recording, self.record.recording.duration)

    def _seizures(self) -> Iterator[SeizureResult]:
        record, events, settled = self.record, self.proposals.events(), -math.inf

        def onsets(start: float, stop: float) -> list[float]:
            return [at for at, length in events if at < stop and at + length > start]

        for onset, duration, _ in record.recording.seizures:
            end = onset + duration
            hits = onsets(onset - SECONDS_BEFORE, end + SECONDS_AFTER)
            lead = (max(onset - EARLY_SECONDS[1], settled), onset - EARLY_SECONDS[0])
            yield SeizureResult(
                contender=self.contender,
                data=record.source,
                subject=record.subject,
                recording=record.recording.name,
                onset=onset,
                duration=duration,
                found=bool(hits),
                overlapped=bool(onsets(onset, end)),
                early=any(lead[0] <= at < lead[1] for at, _ in events),
                latency=max(min(hits) - onset, -SECONDS_BEFORE) if hits else math.nan,
                peak=self.proposals.peak(onset, end),
            )
            settled = end + SECONDS_AFTER


def pooled(results: Sequence[RecordResult], level: float | None = None) -> EventScores:
    """The sum of the records' scores at a level, or at the contender's own threshold."""
    return sum((result.match(level).scores for result in results), EventScores())


def curve_levels(results: Sequence[RecordResult]) -> Float[np.ndarray, " levels"]:
    """The levels at which a curve turns, from the strictest to the loosest.

    It rises just under the peak of a seizure, and moves right just under that of a false alarm.
    False alarms are plotted on a logarithmic axis, so the highest of theirs are sampled densely.
    """
    ictal = [
        result.proposals.peak(seizure.onset - SECONDS_BEFORE, seizure.end + SECONDS_AFTER)
        for result in results
        for seizure in result.record.recording.seizures
    ]
    blocks = [
        result.proposals.peak(start, start + ALARM_SECONDS)
        for result in results
        for recording in [result.record.recording]
        for start in np.arange(0, recording.duration, ALARM_SECONDS).tolist()
        if not any(s.onset < start + ALARM_SECONDS and s.end > start for s in recording.seizures)
    ]
    levels: list[float] = []
    for peaks, spacing in ((ictal, np.linspace), (blocks, np.geomspace)):
        if len(ranked := np.unique(np.array(peaks, np.float32)[np.isfinite(peaks)])[::-1]):
            chosen = ranked[spacing(1, len(ranked), _LEVELS).round().astype(int) - 1]
            levels += np.nextafter(chosen, np.float32(-np.inf)).tolist()
    return np.unique(levels)[::-1]
