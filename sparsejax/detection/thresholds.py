"""Choosing a threshold from the scores of recordings that were left out of training."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sparsejax.data.notes import announce
from sparsejax.errors import InputError, check_number

ALARM_SECONDS = 90.0
"""Background is judged in blocks this long, as SzCORE counts nearer alarms as one."""

_MOST_POINTS = 200
_DAY = 86_400


class OperatingPoint(NamedTuple):
    """A threshold, the share of left-out seizures found, and the most false alarms per day."""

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


def check_aim(**aims: float | None) -> None:
    """Require at most one way to decide the threshold, within its range."""
    given = {name: value for name, value in aims.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each decide the threshold: give only one")
    check_number("false_alarms", given.get("false_alarms", 0))
    if not 0 < (sensitivity := given.get("sensitivity", 1)) <= 1:
        raise InputError(f"sensitivity is a share above 0 and up to 1, not {sensitivity!r}")


def choose(
    points: Sequence[OperatingPoint], false_alarms: float | None, sensitivity: float | None
) -> OperatingPoint:
    """The strictest point that has `sensitivity`, or else the loosest within `false_alarms`."""
    if sensitivity is None:
        return [point for point in points if point.false_alarms <= (false_alarms or 0)][-1]
    best = points[-1].sensitivity
    if best < sensitivity:
        announce([f"no threshold found more than {best:.0%} of the seizures left out: using that"])
    return next(point for point in points if point.sensitivity >= min(sensitivity, best))
