"""Long work on batches: on several threads, with few batches in memory, and with a progress bar."""

import collections
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
from tqdm import tqdm

from sparsejax.data.notes import printable
from sparsejax.runtime.threads import cores, inherit_settings, setting

_Batch = TypeVar("_Batch")
_Result = TypeVar("_Result")
# Beyond this, the one thread that reads the file and tracks the baseline is the limit.
_MOST_THREADS = 4


class BatchSizes(NamedTuple):
    """How much goes to the device in one call. The sizes change results only by rounding.

    Attributes:
        windows: Windows that are read and preprocessed together.
        samples: The most raw samples in such a batch.
        tile: Samples in one call that resamples, or computes features.
        vectors: Contrast vectors in one call of the classifier.
    """

    windows: int
    samples: int
    tile: int
    vectors: int


CPU_SIZES = BatchSizes(windows=128, samples=2**23, tile=2**17, vectors=64)
"""A tile's intermediate arrays stay in a core's cache."""

ACCELERATOR_SIZES = BatchSizes(windows=1024, samples=2**25, tile=2**22, vectors=1024)
"""Each call makes the host wait, so it carries half an hour of EEG."""


def batch_sizes() -> BatchSizes:
    """The sizes for JAX's default device."""
    device = setting("default_device") or jax.default_backend()
    return CPU_SIZES if getattr(device, "platform", device) == "cpu" else ACCELERATOR_SIZES


def in_threads(
    function: Callable[[_Batch], _Result], batches: Iterable[_Batch]
) -> Iterator[_Result]:
    """Like `map`. XLA runs small steps on one core, so threads help. The caller's thread reads."""
    threads, inheriting = min(cores(), _MOST_THREADS), inherit_settings(function)
    pending: collections.deque[Future[_Result]] = collections.deque()
    with ThreadPoolExecutor(threads) as pool:
        for place, batch in enumerate(batches):
            if place == 0:  # Alone, so that the threads do not each compile.
                yield function(batch)
                continue
            pending.append(pool.submit(inheriting, batch))
            if len(pending) > threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def progress_bar(windows: int, doing: str, shown: bool) -> Any:
    """A bar on standard error. In a log it appears only for long work, and is redrawn seldom."""
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=windows,
        desc=printable(doing),
        unit="window",
        leave=False,
        disable=not shown,
        delay=0 if live else 15,
        mininterval=0.1 if live else 15,
        maxinterval=30,
    )
