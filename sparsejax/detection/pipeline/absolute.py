"""Preprocessing for an absolute detector, whose model needs every channel, in microvolts."""

import math

import numpy as np
from jaxtyping import Float

from sparsejax.detection.pipeline.preprocess import Preprocessed, preprocess
from sparsejax.detection.pipeline.windows import Adapter, Windows

# About the noise of a clinical amplifier, so EEG always moves by more.
_FLAT_MICROVOLTS = 0.5


def preprocess_and_fill(
    adapter: Adapter, windows: Float[np.ndarray, "windows sources length"]
) -> Preprocessed:
    """Preprocess windows, and replace each bad channel with a copy of a good one.

    The copies are drawn evenly from the good channels, with alternating signs so that they cancel
    in the average of the channels.
    """
    found = preprocess(adapter, windows, _FLAT_MICROVOLTS)
    for row in np.flatnonzero(found.good.any(axis=1) & ~found.good.all(axis=1)):
        signals, good = found.signals[row], found.good[row]
        rank = np.arange((~good).sum())
        copied = np.flatnonzero(good)[(2 * rank + 1) * good.sum() // (2 * len(rank))]
        signals[~good] = np.where(rank % 2, 1, -1)[:, None] * signals[copied]
    return found


def amplitude(windows: Windows) -> float:
    """The `quiet_amplitude` of one batch of windows spread over a recording."""
    places = np.unique(np.linspace(0, len(windows.whole) - 1, windows.adapter.batch).astype(int))
    ((_, batch),) = windows.batches(windows.whole[places])
    found = preprocess_and_fill(windows.adapter, batch)
    return quiet_amplitude(found.signals[found.good.any(axis=1)])


def quiet_amplitude(signals: Float[np.ndarray, "windows channels samples"]) -> float:
    """The lower quartile over windows of the median channel's RMS, which seizures hardly move."""
    sizes = np.median(np.sqrt(np.mean(np.square(signals), axis=-1)), axis=-1)
    return float(np.quantile(sizes, 0.25)) if len(sizes) else math.nan
