"""A baseline from a stretch or a recording that the user names."""

import dataclasses
import math
import numbers
import os
from typing import NamedTuple

from sparsejax.data.catalog import as_recording
from sparsejax.data.recording import Recording
from sparsejax.detection.pipeline.baseline import Baseline, quiet_level
from sparsejax.detection.pipeline.features import read_features
from sparsejax.detection.pipeline.windows import Adapter, Windows
from sparsejax.errors import InputError

# More windows than this, spread evenly, no longer move the mean.
_MOST_WINDOWS = 1024


class BaselineSpan(NamedTuple):
    """The part of a recording, from `start` to `stop` seconds, that is named as the baseline."""

    recording: Recording
    start: float = 0.0
    stop: float = math.inf

    def __str__(self) -> str:
        whole = self.stop == math.inf
        return (
            self.recording.name if whole else f"the stretch from {self.start:g} to {self.stop:g} s"
        )


BaselineSource = BaselineSpan | Recording | str | os.PathLike[str]


def as_span(source: BaselineSource | tuple[float, float], own: Recording | None) -> BaselineSpan:
    """The stretch that `source` means; a pair of times lies in the `own` recording."""
    if isinstance(source, BaselineSpan):
        return source
    if not isinstance(source, tuple | list):
        return BaselineSpan(as_recording(source))
    if own is None or len(source) != 2 or not all(isinstance(t, numbers.Real) for t in source):
        times = "" if own is None else ", or (start, stop) in seconds"
        raise InputError(f"the baseline {source!r} is not understood: give a recording{times}")
    start, stop = map(float, source)
    if not 0 <= start < stop or start >= own.duration:
        raise InputError(
            f"{own.path or own.name}: has no baseline from {start:g} to {stop:g} s: choose a"
            f" stretch within 0 to {own.duration:g} s"
        )
    return BaselineSpan(own, start, min(stop, own.duration))


def read_baseline(source: BaselineSource, adapter: Adapter, high: float) -> Baseline:
    """The quiet level of `source`, in the channels that `adapter` makes."""
    stretch = as_span(source, None)
    windowing = dataclasses.replace(adapter.windowing, channels=adapter.channels)
    try:
        windows = Windows(stretch.recording, windowing, adapter.gain)
    except InputError as error:
        raise InputError(f"unfit as the baseline: {error}") from None
    onsets = windows.onsets[windows.whole]
    inside = windows.whole[(onsets >= stretch.start) & (onsets + windowing.window <= stretch.stop)]
    if not len(inside):
        raise InputError(f"{stretch} holds no whole window: name a baseline of 30 s or more")
    chosen = inside[:: math.ceil(len(inside) / _MOST_WINDOWS)]
    level = quiet_level(read_features(windows, chosen, high))
    if not level.known.any():
        raise InputError(f"{stretch} has no good channel: name another baseline")
    return level
