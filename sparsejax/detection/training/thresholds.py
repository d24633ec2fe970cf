"""Choosing a threshold from the scores of recordings that were left out of training."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from sparsejax.data.notes import announce
from sparsejax.errors import InputError, check_number

ALARM_SECONDS = 90.0
"""Background is judged in blocks this long, as SzCORE counts nearer alarms as one."""

_MOST_POINTS = 200
_DAY = 86_400
_STEP = 0.01
PRIOR_HOURS = 12.0
"""How many hours of background the prior on the false-alarm rate counts for."""

# The prior is 12 alarms a day at a threshold of 0.3, and e times as many for each 0.12 lower. It
# was set by looking at the built-in detector's data.
_PRIOR_RATE, _PRIOR_THRESHOLD, _PRIOR_SPREAD = 12.0, 0.3, 0.12
# The prior never reaches zero, so an aim of no false alarm is taken as this many a day.
_LEAST_AIM = 0.5


class OperatingPoint(NamedTuple):
    """What one threshold achieved on the data that was left out of training.

    Attributes:
        threshold: A smoothed score above this is a detection.
        sensitivity: The share of the seizures that were found, from 0 to 1.
        false_alarms: The false alarms per day. Each 90 s of background counts at most once.
    """

    threshold: float
    sensitivity: float
    false_alarms: float


def trade_off(
    seizure_peaks: Float[np.ndarray, " seizures"],
    block_peaks: Float[np.ndarray, " blocks"],
    background_seconds: float,
) -> tuple[OperatingPoint, ...]:
    """One operating point for each number of false alarms, from the strictest to the loosest.

    The arguments are the highest smoothed score of each seizure and of each block of background.
    A threshold lies midway between the loudest block that must stay silent and the weakest seizure
    above it, which leaves new recordings a margin on both sides.
    """
    levels = np.sort(block_peaks)[::-1]
    points = []
    for alarms in np.unique(np.geomspace(1, len(levels), _MOST_POINTS).round().astype(int) - 1):
        found = seizure_peaks[seizure_peaks > levels[alarms]]
        threshold = (levels[alarms] + found.min()) / 2 if len(found) else levels[alarms]
        rate = alarms * _DAY / background_seconds
        points.append(
            OperatingPoint(float(threshold), len(found) / len(seizure_peaks), float(rate))
        )
    return tuple(points)


def even_trade_off(
    seizure_peaks: Float[np.ndarray, " seizures"],
    block_peaks: Float[np.ndarray, " blocks"],
    background_seconds: float,
) -> tuple[OperatingPoint, ...]:
    """An operating point at every 0.01, for scores that lie mostly between -1 and 1."""
    top = math.ceil(max(block_peaks.max(), 1) / _STEP)
    return tuple(
        OperatingPoint(
            float(threshold),
            float(np.mean(seizure_peaks > threshold)),
            float(np.sum(block_peaks > threshold) * _DAY / background_seconds),
        )
        for threshold in np.round(np.arange(top, -1 / _STEP, -1) * _STEP, 2)
    )


def upper_bound(false_alarms: float, hours: float) -> float:
    """The 95% upper confidence bound on a daily rate seen in `hours`, for independent alarms."""
    return float(scipy.special.gammaincinv(round(false_alarms * hours / 24) + 1, 0.95) * 24 / hours)


def rate_with_prior(point: OperatingPoint, hours: float) -> float:
    """The false alarms per day that were measured in `hours`, averaged with the prior's."""
    prior = _PRIOR_RATE * math.exp((_PRIOR_THRESHOLD - point.threshold) / _PRIOR_SPREAD)
    return (hours * point.false_alarms + PRIOR_HOURS * prior) / (hours + PRIOR_HOURS)


def check_aim(**aims: float | None) -> None:
    """Require at most one way to decide the threshold, within its range."""
    given = {name: value for name, value in aims.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each decide the threshold: give only one")
    check_number("false_alarms", given.get("false_alarms", 0))
    if not 0 < (sensitivity := given.get("sensitivity", 1)) <= 1:
        raise InputError(f"sensitivity is a share above 0 and up to 1, not {sensitivity!r}")


def choose(
    points: Sequence[OperatingPoint],
    false_alarms: float | None,
    sensitivity: float | None,
    hours: float | None = None,
) -> OperatingPoint:
    """The strictest point that has `sensitivity`, or else the loosest within `false_alarms`.

    Args:
        hours: For an `even_trade_off`, the background that it rests on. Its rates are then blended
            with a prior, so that in little background one loud person cannot decide the threshold.
    """
    if sensitivity is None and hours is not None:
        blended = np.array([rate_with_prior(point, hours) for point in points])
        return points[max(int(np.sum(blended <= max(false_alarms or 0, _LEAST_AIM))) - 1, 0)]
    if sensitivity is None:
        return [point for point in points if point.false_alarms <= (false_alarms or 0)][-1]
    best = points[-1].sensitivity
    if best < sensitivity:
        announce([f"no threshold found more than {best:.0%} of the seizures left out: using that"])
    return next(point for point in points if point.sensitivity >= min(sensitivity, best))
