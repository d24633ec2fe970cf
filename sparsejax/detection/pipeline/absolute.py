"""Scoring windows one by one, with any `Model`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from sparsejax.coding import Status
from sparsejax.detection.pipeline.preprocess import Conditioned, Fault, condition, count_faults
from sparsejax.detection.pipeline.windows import Adapter, Windows
from sparsejax.detection.pipeline.workers import in_threads

Classifier = Callable[[np.ndarray], tuple[ArrayLike, ArrayLike]]
"""Conditioned windows to class scores and statuses, like `Model.scores_and_status`."""

_FLAT_MICROVOLTS = 0.5


class Scan(NamedTuple):
    """Seizure scores, NaN where there is none, and counts of each `Fault` and `Status`."""

    scores: Float[np.ndarray, " windows"]
    faults: Int[np.ndarray, "sources faults"]
    statuses: Int[np.ndarray, " statuses"]


def filled(adapter: Adapter, windows: Float[np.ndarray, "windows sources length"]) -> Conditioned:
    """Condition windows, and put copies of good channels in place of bad ones."""
    found = condition(adapter, windows, _FLAT_MICROVOLTS)
    for row in np.flatnonzero(found.good.any(axis=1) & ~found.good.all(axis=1)):
        _fill(found.signals[row], found.good[row])
    return found


def scan_batch(
    classifier: Classifier, adapter: Adapter, windows: Float[np.ndarray, "windows sources length"]
) -> Scan:
    """Score up to `adapter.batch` windows: the seizure class's score less the background's."""
    found = filled(adapter, windows)
    padded = np.pad(found.signals, ((0, adapter.batch - len(windows)), (0, 0), (0, 0)))
    scores, status = (np.asarray(array)[: len(windows)] for array in classifier(padded))
    usable = found.good.any(axis=1)
    return Scan(
        np.where(usable, scores[:, 1] - scores[:, 0], np.nan),
        count_faults(found.faults),
        np.bincount(status[usable], minlength=len(Status)),
    )


def scan(
    classifier: Classifier,
    windows: Windows,
    numbers: Int[np.ndarray, " chosen"],
    chunk: float = math.inf,
    advance: Callable[[int], object] = lambda done: None,
) -> Scan:
    """Score the numbered windows of a recording. The scores span all of its windows."""
    scores = np.full(windows.total, np.nan, np.float32)
    faults = np.zeros((len(windows.adapter.sources), len(Fault)), int)
    statuses = np.zeros(len(Status), int)
    for batch, part in in_threads(
        lambda pair: (pair[0], scan_batch(classifier, windows.adapter, pair[1])),
        windows.batches(numbers, chunk),
    ):
        scores[batch] = part.scores
        faults += part.faults
        statuses += part.statuses
        advance(len(batch))
    return Scan(scores, faults, statuses)


def amplitude(windows: Windows) -> float:
    """The `quiet_amplitude` of one batch of windows spread over a recording."""
    places = np.unique(np.linspace(0, len(windows.whole) - 1, windows.adapter.batch).astype(int))
    ((_, batch),) = windows.batches(windows.whole[places])
    found = filled(windows.adapter, batch)
    return quiet_amplitude(found.signals[found.good.any(axis=1)])


def quiet_amplitude(signals: Float[np.ndarray, "windows channels samples"]) -> float:
    """The lower quartile over windows of the median channel's RMS, which seizures hardly move."""
    sizes = np.median(np.sqrt(np.mean(np.square(signals), axis=-1)), axis=-1)
    return float(np.quantile(sizes, 0.25)) if len(sizes) else math.nan


def _fill(signals: Float[np.ndarray, "channels kept"], good: Bool[np.ndarray, " channels"]) -> None:
    """Draw stand-ins evenly from the good channels, in signs that cancel in their average."""
    rank = np.arange((~good).sum())
    stand_ins = np.flatnonzero(good)[(2 * rank + 1) * good.sum() // (2 * len(rank))]
    signals[~good] = np.where(rank % 2, 1, -1)[:, None] * signals[stand_ins]
