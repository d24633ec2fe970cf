"""The last stage: from window scores to events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sparsejax.errors import InputError, check_number

BRIEF_WIDTH = 3
"""Windows in the running median of an adapted detector's scores for brief seizures."""

# The running median holds this many copies of the scores in memory.
_WIDEST = 1001


class Seizure(NamedTuple):
    """A detected event.

    Attributes:
        onset: Its start, in seconds from the recording's first sample.
        duration: Its length in seconds.
        score: The highest smoothed score within it. This is not a probability.
    """

    onset: float
    duration: float
    score: float

    @property
    def end(self) -> float:
        """Its end, in seconds from the recording's first sample."""
        return self.onset + self.duration


def smoothing_width(seconds: float, hop: float) -> int:
    """The odd number of windows that comes nearest to spanning `seconds`."""
    check_number("smoothing", seconds)
    if seconds > _WIDEST * hop:
        raise InputError(f"smoothing of {seconds:g} s is too long: use {_WIDEST * hop:g} s or less")
    return 2 * int(seconds / hop / 2) + 1


def running_median(scores: Float[np.ndarray, " windows"], width: int) -> Float[np.ndarray, " runs"]:
    """The median of each `width` consecutive scores, an odd number.

    It exceeds a threshold when most of the windows do, whatever the scale of a method's scores.
    A window without a score (NaN) counts as below every threshold.
    """
    if len(scores) < width:
        return scores[:0]
    runs = np.lib.stride_tricks.sliding_window_view(
        np.where(np.isnan(scores), -np.inf, scores), width
    )
    medians = np.sort(runs, axis=1)[:, width // 2]
    return np.where(np.isneginf(medians), np.nan, medians)


def smooth(scores: Float[np.ndarray, " windows"], width: int) -> Float[np.ndarray, " windows"]:
    """The running median centred on each window."""
    return running_median(np.pad(scores, width // 2, constant_values=np.nan), width)


def merge_events(
    onsets: Float[np.ndarray, " windows"],
    smoothed: Float[np.ndarray, " windows"],
    window: float,
    threshold: float,
    gap: float,
) -> tuple[Seizure, ...]:
    """Join the windows that score above `threshold` and lie at most `gap` seconds apart."""
    above = np.flatnonzero(smoothed > threshold)
    breaks = np.flatnonzero(np.diff(onsets[above]) - window > gap) + 1
    return tuple(
        Seizure(
            float(onsets[run[0]]),
            float(onsets[run[-1]] + window - onsets[run[0]]),
            float(smoothed[run].max()),
        )
        for run in np.split(above, breaks)
        if len(run)
    )


def leading_channels(
    growth: Float[np.ndarray, "windows channels"],
    weights: Float[np.ndarray, "windows channels"],
    channels: Sequence[str],
) -> tuple[str, ...]:
    """The channels that drove these windows, the strongest first.

    A channel's part is its weight in the scores times its growth. Those with a third of the largest
    part are named.
    """
    parts = (weights * np.fmax(growth, 0.01)).sum(axis=0)
    order = np.argsort(-parts, kind="stable")
    return tuple(channels[n] for n in order if parts[n] > parts.max() / 3)
