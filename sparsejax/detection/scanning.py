"""Scoring many windows: on several threads, and with only a few batches in memory."""

import collections
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding import Status
from sparsejax.detection.conditioning import Fault
from sparsejax.detection.windows import Adapter, Windows

Classifier = Callable[[Array], tuple[ArrayLike, ArrayLike]]
"""Conditioned windows to class scores and statuses, like `Model.scores_and_status`."""

_MOST_THREADS = 4


class Scan(NamedTuple):
    """Seizure scores, NaN where there is none, and counts of each `Fault` and `Status`."""

    scores: Float[np.ndarray, " windows"]
    faults: Int[np.ndarray, "sources faults"]
    statuses: Int[np.ndarray, " statuses"]


def scan_batch(
    classifier: Classifier, adapter: Adapter, windows: Float[np.ndarray, "windows sources length"]
) -> Scan:
    """Score one batch: the seizure class's score less the background's."""
    signals, *flags = adapter.condition(windows)
    outputs = (*classifier(signals), *flags)
    scores, status, usable, faults = (np.asarray(array)[: len(windows)] for array in outputs)
    return Scan(
        np.where(usable, scores[:, 1] - scores[:, 0], np.nan),
        (faults[..., None] == np.arange(len(Fault))).sum(axis=0),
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
    for batch, part in _in_threads(classifier, windows.adapter, windows.batches(numbers, chunk)):
        scores[batch] = part.scores
        faults += part.faults
        statuses += part.statuses
        advance(len(batch))
    return Scan(scores, faults, statuses)


def _in_threads(
    classifier: Classifier, adapter: Adapter, batches: Iterable[tuple[np.ndarray, np.ndarray]]
) -> Iterator[tuple[np.ndarray, Scan]]:
    """XLA runs a solver's small steps on one core. Reading stays on the calling thread."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    pending: collections.deque[tuple[np.ndarray, Future[Scan]]] = collections.deque()
    with ThreadPoolExecutor(threads) as pool:
        for place, (numbers, windows) in enumerate(batches):
            if place == 0:  # Alone, so that the threads do not each compile.
                yield numbers, scan_batch(classifier, adapter, windows)
                continue
            pending.append((numbers, pool.submit(scan_batch, classifier, adapter, windows)))
            if len(pending) > threads:
                numbers, future = pending.popleft()
                yield numbers, future.result()
        yield from ((numbers, future.result()) for numbers, future in pending)
