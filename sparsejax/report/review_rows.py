"""What a reviewer is asked to judge in one recording: events, near misses and missed seizures."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sparsejax.data.events import Event
from sparsejax.detection import Detection, Seizure
from sparsejax.detection.pipeline.events import merge_events

DETECTED, NEAR_MISS, ANNOTATED = "detected", "near miss", "annotated"

# These two limits bound the reviewer's time and the folder's size. They are not tuned on data.
_NEAR_MISSES_AT_LEAST, _NEAR_MISSES_PER_HOUR = 3, 1


class ReviewRow(NamedTuple):
    """One stretch to judge.

    Attributes:
        onset: Seconds from the recording's first sample.
        duration: Its length in seconds.
        source: Why it is listed: `DETECTED`, `NEAR_MISS` or `ANNOTATED`.
        score: The highest smoothed score within it, or None if it has no score.
        channels: The channels that drove a detected event, the strongest first.
    """

    onset: float
    duration: float
    source: str
    score: float | None
    channels: tuple[str, ...] = ()


def review_rows(detection: Detection) -> list[ReviewRow]:
    """Every event, then the near misses, then the annotated seizures that no event overlaps."""
    events = detection.events
    missed = [s for s in detection.recording.seizures if not _overlaps(s, events)]
    rows = [
        *(ReviewRow(e.onset, e.duration, DETECTED, e.score, detection.drivers(e)) for e in events),
        *(ReviewRow(e.onset, e.duration, NEAR_MISS, e.score) for e in _near(detection, missed)),
        *(ReviewRow(s.onset, s.duration, ANNOTATED, _peak(detection, s)) for s in missed),
    ]
    return [
        row._replace(
            onset=round(row.onset, 2),
            duration=round(row.duration, 2),
            score=None if row.score is None else round(row.score, 3),
        )
        for row in rows
    ]


def _near(detection: Detection, missed: list[Event]) -> list[Seizure]:
    """The highest peaks that rise over halfway from the median score to the threshold."""
    detector, smoothed = detection.detector, detection.smoothed
    below = smoothed[smoothed <= detector.threshold]
    if not len(below):
        return []
    halfway = (float(np.median(below)) + detector.threshold) / 2
    peaks = merge_events(detection.onsets, smoothed, detector.window, halfway, detector.merge_gap)
    apart = [peak for peak in peaks if not _overlaps(peak, [*detection.events, *missed])]
    hours = detection.recording.duration / 3600
    most = max(_NEAR_MISSES_AT_LEAST, round(_NEAR_MISSES_PER_HOUR * hours))
    return sorted(sorted(apart, key=lambda peak: -peak.score)[:most])


def _peak(detection: Detection, seizure: Event) -> float | None:
    ends = detection.onsets + detection.detector.window
    scores = detection.smoothed[(ends > seizure.onset) & (detection.onsets < seizure.end)]
    return None if np.isnan(scores).all() else float(np.nanmax(scores))


def _overlaps(one: Event | Seizure, others: Iterable[Event | Seizure]) -> bool:
    end = one.onset + one.duration
    return any(other.onset < end and one.onset < other.onset + other.duration for other in others)
