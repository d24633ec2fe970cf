"""Long work on batches: on several threads, with few batches in memory, and with a progress bar."""

import collections
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

from sparsejax.data.notes import printable
from sparsejax.runtime.threads import cores, inherit_settings

_Batch = TypeVar("_Batch")
_Result = TypeVar("_Result")
_MOST_THREADS = 4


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
