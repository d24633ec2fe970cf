"""Rules for what no brain produces. Each compares a channel with its baseline, so has no unit."""

import enum
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sparsejax.features.activity import COLUMNS

# Of `periodicity`, the lags up to half a second: a rhythm of 2 Hz or more.
_QUICK_LAGS = np.array([0, 1, 2, 4, 5, 6])
# A periodicity above the first is a rhythm, and one under the second is no trace of one. These and
# the rules' ratios were set by looking at the built-in detector's training data.
_RHYTHMIC, _FORMLESS = 0.5, 0.35
_SLOPE_KURTOSIS = COLUMNS["shape"].start + 4


class ArtefactKind(enum.IntEnum):
    """Why one channel was set aside in one window.

    Attributes:
        NONE: It was not.
        POP: A few abrupt steps, as when an electrode's contact jumps.
        SWAY: Large slow swings, from movement, sweat or the eyes.
        MUSCLE: Fast activity that has grown far more than the slower bands.
        LOOSE: Large formless noise that no other channel shows.
        CALIBRATION: The amplifier's test signal. This and the next three kinds hold no EEG.
        NOISE: Amplifier noise alone, as when the electrodes are unplugged.
        MAINS: Mains hum alone.
        OFF: A constant value, while no other channel holds EEG either.
        STEP: A lasting change of gain or reference, at which the baseline starts again.
    """

    NONE = 0
    POP = 1
    SWAY = 2
    MUSCLE = 3
    LOOSE = 4
    CALIBRATION = 5
    NOISE = 6
    MAINS = 7
    OFF = 8
    STEP = 9


class Artefact(NamedTuple):
    """A stretch of time in which some channels were set aside.

    Attributes:
        onset: Its start, in seconds from the recording's first sample.
        duration: Its length in seconds.
        kind: The name of its `ArtefactKind` in lower case, such as `muscle` or `calibration`.
        channels: The channels that were set aside at some time in it.
    """

    onset: float
    duration: float
    kind: str
    channels: tuple[str, ...]


def find_artefacts(
    features: Float[np.ndarray, "windows channels features"],
    change: Float[np.ndarray, "windows channels features"],
    good: Bool[np.ndarray, "windows channels"],
) -> Int[np.ndarray, "windows channels"]:
    """Each channel's `ArtefactKind`, given its features and their `change` from its baseline.

    A channel with a rhythm of 2 Hz or more is never set aside. The others are, if they show

    - a pop: 2.5 times the amplitude, in a few abrupt steps;
    - sway: 4 times the amplitude, with three quarters of the power under 2 Hz, or 10 times with
      half of it;
    - muscle: 3 times the amplitude over 16 Hz, which is 3 times the growth from 3 to 12 Hz;
    - a loose electrode: 4 times the growth of the median channel, so that it has no field, and
      either mostly slow or with no trace of a rhythm.
    """
    xp = features.__array_namespace__()

    def column(array: Any, name: str) -> Any:
        return array[..., COLUMNS[name].start]

    def beyond(log_power: Any, times: float) -> Any:
        return log_power > 2 * math.log(times)

    rise, middle, fast = (column(change, name) for name in ("power", "middle", "fast"))
    slow = xp.exp(column(features, "slow") - column(features, "power"))
    middling = xp.maximum(good.sum(axis=1, keepdims=True) - 1, 0) // 2
    usual = xp.take_along_axis(xp.sort(xp.where(good, rise, np.inf), axis=1), middling, axis=1)
    periodicity = features[..., COLUMNS["periodicity"]]
    formless = (slow > 0.5) | (periodicity.max(axis=-1) < _FORMLESS)
    rules = {
        ArtefactKind.MUSCLE: beyond(fast, 3) & beyond(fast - middle, 3),
        ArtefactKind.POP: beyond(rise, 2.5) & (features[..., _SLOPE_KURTOSIS] > math.log(12)),
        ArtefactKind.SWAY: (beyond(rise, 4) & (slow > 0.75)) | (beyond(rise, 10) & (slow > 0.5)),
        ArtefactKind.LOOSE: beyond(rise - xp.maximum(usual, 0), 4) & formless,
    }
    rhythmic = periodicity[..., _QUICK_LAGS].max(axis=-1) > _RHYTHMIC
    kinds = xp.select(list(rules.values()), [int(kind) for kind in rules], 0)
    return xp.where(good & ~rhythmic, kinds, 0).astype(np.int8)


def merge_artefacts(
    kinds: Int[np.ndarray, "windows channels"],
    onsets: Float[np.ndarray, " windows"],
    window: float,
    channels: Sequence[str],
) -> tuple[Artefact, ...]:
    """Join the windows that touch and have an artefact of one kind, in order of onset."""
    found = []
    for kind in list(ArtefactKind)[1:]:
        marked = kinds == kind
        rows = np.flatnonzero(marked.any(axis=1))
        for run in np.split(rows, np.flatnonzero(np.diff(onsets[rows]) > window) + 1):
            if len(run):
                start, stop = float(onsets[run[0]]), float(onsets[run[-1]] + window)
                names = tuple(channels[n] for n in np.flatnonzero(marked[run].any(axis=0)).tolist())
                found.append(Artefact(start, stop - start, kind.name.lower(), names))
    return tuple(sorted(found))
