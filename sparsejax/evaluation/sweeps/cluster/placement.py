"""Which cells go into a worker's next task.

Dask runs the tasks, moves them and redoes them. It cannot know that a worker pays seconds to
compile each program, or how many fits fill its devices, so these two choices are made here.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence

# A task costs about 20 ms, in Dask and in the driver. Quick cells are joined until that is 2% of a
# worker's time, and until all workers together finish few enough tasks for the one scheduler.
_TASK_SECONDS = 1.0
_TASKS_A_SECOND = 50


@dataclasses.dataclass(eq=False)
class WorkerState:
    """What the client knows of one worker.

    Attributes:
        width: How many fits it runs at once; None until it has said.
        group: The group of cells whose program it last got.
        cell_seconds: What a cell of that group last took there.
        tasks: How many unfinished tasks were sent to it.
    """

    width: int | None = None
    group: int | None = None
    cell_seconds: float = math.inf
    tasks: int = 0


class Backlog:
    """The cells that no task holds, by index, in groups that share a compiled program."""

    def __init__(self, groups: Iterable[Sequence[int]], fits: Sequence[int]) -> None:
        self._fits, self._numbers = fits, itertools.count()
        self._groups: dict[int, collections.deque[int]] = {}
        self.size = 0
        for group in sorted(groups, key=len, reverse=True):
            self.add(group)

    def add(self, cells: Sequence[int]) -> None:
        """Queue some cells as a group of their own."""
        if cells:
            self._groups[next(self._numbers)] = collections.deque(cells)
            self.size += len(cells)

    def take(self, worker: WorkerState, workers: Sequence[WorkerState]) -> list[int]:
        """Cells for `worker`, from its last group while that lasts. The backlog is not empty."""
        if worker.group not in self._groups:
            worker.group, worker.cell_seconds = self._least_crowded(workers), math.inf
        assert worker.group is not None
        queue = self._groups[worker.group]
        # Tasks shrink towards the end, so that a slow worker is not left holding much. It holds
        # two at a time, so a third of its share leaves a margin.
        most = min(len(queue), max(1, int(self.size * _share(worker, workers) / 3)))
        seconds = max(_TASK_SECONDS, len(workers) / _TASKS_A_SECOND)
        least = min(most, max(1, int(seconds / worker.cell_seconds)))
        fits = itertools.accumulate(self._fits[cell] for cell in itertools.islice(queue, most))
        width = worker.width or 1
        filling = (n for n, total in enumerate(fits, 1) if n >= least and _fills(total, width))
        cells = [queue.popleft() for _ in range(next(filling, most))]
        self.size -= len(cells)
        if not queue:
            del self._groups[worker.group]
        return cells

    def _least_crowded(self, workers: Sequence[WorkerState]) -> int:
        """The largest group that no worker has, or else the one with most cells to a worker."""
        crowds = collections.Counter(worker.group for worker in workers)
        for number in self._groups:
            if not crowds[number]:
                return number
        return max(self._groups, key=lambda n: len(self._groups[n]) / (crowds[n] + 1))


def _share(worker: WorkerState, workers: Sequence[WorkerState]) -> float:
    """A worker's part of the joint speed. Others count as equal until timed on its program."""
    return 1 / sum(
        worker.cell_seconds / other.cell_seconds
        if other.group == worker.group and math.isfinite(worker.cell_seconds + other.cell_seconds)
        else 1
        for other in workers
    )


def _fills(fits: int, width: int) -> bool:
    """Whether so many fits leave under a tenth of the places in their rounds empty."""
    return fits >= 0.9 * width * math.ceil(fits / width)
