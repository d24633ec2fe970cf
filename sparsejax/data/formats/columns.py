"""Which columns of an export are signals, rather than counters, clocks and other sensors."""

from collections.abc import Sequence

import numpy as np

from sparsejax.data.channels.electrodes import Electrodes
from sparsejax.data.text import heading

CLOCKS = {"", "t", "time", "times", "timestamp", "timestamps", "seconds", "sample", "index", "n"}
"""The headings of a column of times or of sample numbers."""

# Fewer samples than this can rise by chance.
_ENOUGH = 16


def is_clock(values: np.ndarray, name: str | None = None, first: bool = False) -> bool:
    """Whether a column counts time or samples, allowing for lost packets and for wrapping."""
    steps = np.diff(values.astype(float))
    if not len(steps) or not steps.max() > 0:
        return False
    if name is not None and heading(name) in CLOCKS and steps.min() >= 0:
        return True
    if first and steps.min() > 0 and steps.max() < 1.5 * steps.min():
        return True
    if len(steps) < _ENOUGH:
        return False
    rises, falls = np.mean(steps > 0), np.mean(steps < 0)
    if falls == 0:
        # A coarse clock repeats itself, but a level that jumps once is no clock.
        return bool(rises > 0.5 or values[0] > 1e9 or np.sum(steps > 0) >= _ENOUGH)
    if values.min() > 1e9:  # Unix times, with jitter.
        return True
    ticks = steps[steps > 0]
    tick = np.median(ticks)
    return bool(falls < 0.07 and rises > 0.4 and tick in (1, 2) and np.mean(ticks == tick) > 0.9)


def is_held_still(values: np.ndarray) -> bool:
    """Whether most samples repeat the one before, as those of slow sensors and markers do."""
    return bool(np.mean(np.diff(values) == 0) > 0.7)


def eeg_columns(names: Sequence[str]) -> list[int]:
    """The positions of the names that are EEG; all of them if none is."""
    return Electrodes(names).eeg() or list(range(len(names)))
