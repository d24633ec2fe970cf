"""The third stage: the features of each channel in each window."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from sparsejax.detection.pipeline.preprocess import condition, in_tiles
from sparsejax.detection.pipeline.windows import Adapter, Windows
from sparsejax.detection.pipeline.workers import in_threads
from sparsejax.features.activity import channel_activity

_activity = jax.jit(channel_activity, static_argnums=(1, 2))


class Described(NamedTuple):
    """Consecutive windows. `clean` and `good` are as in `Conditioned`."""

    features: Float[np.ndarray, "windows channels features"]
    clean: Bool[np.ndarray, "windows channels"]
    good: Bool[np.ndarray, "windows channels"]

    def take(self, rows: slice | np.ndarray) -> "Described":
        return Described(*(array[rows] for array in self))


def join(parts: Iterable[Described]) -> Described:
    return Described(*map(np.concatenate, zip(*parts, strict=True)))


def activity(
    signals: Float[np.ndarray, "... samples"], rate: float, high: float
) -> Float[np.ndarray, "... features"]:
    """`channel_activity` of conditioned signals of any number."""
    return in_tiles(lambda rows: _activity(rows, rate, high), np.asarray(signals, np.float32))


def describe(
    adapter: Adapter, windows: Float[np.ndarray, "windows sources length"], high: float
) -> tuple[Described, Int[np.ndarray, "windows sources"]]:
    """Condition and describe windows as recorded, and give each source's `Fault` too."""
    signals, clean, good, faults = condition(adapter, windows)
    return Described(activity(signals, adapter.windowing.rate, high), clean, good), faults


def describe_windows(
    windows: Windows, numbers: Int[np.ndarray, " chosen"], high: float, chunk: float = math.inf
) -> Iterator[tuple[Described, Int[np.ndarray, "windows sources"]]]:
    """`describe` the numbered windows of a recording, batch by batch."""
    batches = (batch for _, batch in windows.batches(numbers, chunk))
    return in_threads(lambda batch: describe(windows.adapter, batch, high), batches)
