"""What a contender proposed in one recording, at its own threshold and at any other."""

import abc
import dataclasses
import math
from typing import Self

import numpy as np
from jaxtyping import Float

from sparsejax.detection.pipeline.events import merge_events
from sparsejax.detection.result import Detection

Spans = tuple[tuple[float, float], ...]
"""The onset and duration of each event, in seconds."""


class Proposals(abc.ABC):
    """Events as a function of a level, which a curve sweeps alike over all recordings."""

    @abc.abstractmethod
    def events(self, level: float | None = None) -> Spans:
        """The events above `level`, or by default those at the contender's own threshold."""

    @abc.abstractmethod
    def peak(self, start: float, stop: float) -> float:
        """The level below which there is an event in this span of seconds; -inf for none."""


@dataclasses.dataclass(frozen=True)
class ScoredWindows(Proposals):
    """A detector's windows. A level is relative to its threshold, which differs between folds.

    Attributes:
        detected: The events that `detect` gave.
        margins: Each window's smoothed score less the threshold.
        duration: The recording's length. A window may run on into the next file.
    """

    detected: Spans
    onsets: Float[np.ndarray, " windows"]
    scores: Float[np.ndarray, " windows"]
    margins: Float[np.ndarray, " windows"]
    window: float
    merge_gap: float
    duration: float

    @classmethod
    def of(cls, detection: Detection) -> Self:
        """Keep only what scoring needs, which is a small part of a `Detection`."""
        detector = detection.detector
        return cls(
            detected=tuple((event.onset, event.duration) for event in detection.events),
            onsets=detection.onsets,
            scores=detection.scores,
            margins=detection.smoothed - detector.threshold,
            window=detector.window,
            merge_gap=detector.merge_gap,
            duration=detection.recording.duration,
        )

    def events(self, level: float | None = None) -> Spans:
        if level is None:
            return self.detected
        events = merge_events(self.onsets, self.margins, self.window, level, self.merge_gap)
        return tuple((e.onset, min(e.duration, self.duration - e.onset)) for e in events)

    def peak(self, start: float, stop: float) -> float:
        first = np.searchsorted(self.onsets, start - self.window, "right")
        margins = self.margins[first : np.searchsorted(self.onsets, stop)]
        return float(np.fmax.reduce(margins, initial=-math.inf))


@dataclasses.dataclass(frozen=True)
class ListedEvents(Proposals):
    """Another tool's events. A level is a confidence, and an event without one is always kept."""

    spans: Spans = ()
    confidences: tuple[float, ...] = ()

    def events(self, level: float | None = None) -> Spans:
        pairs = zip(self.spans, self.confidences, strict=True)
        return tuple(span for span, sure in pairs if level is None or sure > level)

    def peak(self, start: float, stop: float) -> float:
        pairs = zip(self.spans, self.confidences, strict=True)
        inside = (sure for (at, length), sure in pairs if at < stop and at + length > start)
        return max(inside, default=-math.inf)
