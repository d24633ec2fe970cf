"""The client's side of a sweep on Dask: send the cells, submit tasks, and yield their records."""

import collections
import contextlib
import dataclasses
import json
import logging
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker, as_completed

from sparsejax.errors import InputError, InputWarning
from sparsejax.evaluation.sweeps.cells import Cell, Record, failure_record
from sparsejax.evaluation.sweeps.cluster.placement import Backlog, WorkerState
from sparsejax.evaluation.sweeps.cluster.worker import CellsPlugin, Reply, run_task
from sparsejax.evaluation.sweeps.fitting import explain_error, group_by_program

_DASK_LOGS = ("distributed", "tornado")
_POLL_SECONDS = 0.02
_ROSTER_SECONDS = 0.5
"""How often the scheduler is asked which workers there are."""

_MOST_STRANDINGS = 3
"""How often a cell may be with the last worker when that dies; Dask's own limit is the same."""

_KILLED = "each worker that ran it died, as happens when memory runs out"


@contextlib.contextmanager
def connected(cluster: Any, wait: float) -> Iterator[Client]:
    """A client as it is, or one for a cluster or an address, which is closed again afterwards."""
    if isinstance(cluster, Client):
        yield cluster
        return
    if not (isinstance(cluster, str) and cluster) and not hasattr(cluster, "scheduler_address"):
        raise InputError(f"client must be a Dask client, cluster or address, not {cluster!r}")
    try:
        client = Client(cluster, timeout=min(wait, 1e6), set_as_default=False)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise ConnectionError(
            f"could not connect to the Dask scheduler at {cluster} ({explain_error(error)}): check"
            " the address, and for tls:// the certificates in Dask's configuration"
        ) from error
    with client:
        yield client


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's log, whose tracebacks would bury the one line that a failure gets here."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith(_DASK_LOGS)]
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class _Task(NamedTuple):
    address: str | None
    worker: WorkerState
    group: int | None
    cells: list[int]


@dataclasses.dataclass(eq=False)
class ClusterRun:
    """Some cells on their way through a cluster.

    Attributes:
        wait: The seconds for which the cluster may be without any worker.
        devices: The kinds of device of each worker that has answered.
    """

    client: Client
    cells: list[Cell]
    wait: float
    devices: dict[str, list[str]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self._backlog = Backlog(group_by_program(self.cells), [cell.fits for cell in self.cells])
        self._workers: dict[str, WorkerState] = {}
        self._refusals: dict[str, str] = {}
        self._tasks: dict[Future, _Task] = {}
        self._strandings: collections.Counter[int] = collections.Counter()
        self._done = as_completed(loop=self.client.loop, with_results=True, raise_errors=False)
        self._roster_time, self._staffed_time = -_ROSTER_SECONDS, time.monotonic()

    def records(self) -> Iterator[Record]:
        """Yield each cell's record as soon as its task has finished."""
        left = len(self.cells)
        with self._cells_on_workers():
            while left:
                finished = [r for pair in self._done.next_batch(False) for r in self._take(*pair)]
                # The workers get their next tasks before any time goes on saving.
                try:
                    if len(finished) < left and self._update_roster():
                        finished += self._rescue_stranded()
                    if left := left - len(finished):
                        self._submit_tasks()
                finally:
                    yield from finished
                if not finished:
                    time.sleep(_POLL_SECONDS)

    @contextlib.contextmanager
    def _cells_on_workers(self) -> Iterator[None]:
        try:
            self._plugin = CellsPlugin(self.cells)
        except Exception as error:
            raise InputError(
                f"a method cannot be sent to the workers ({explain_error(error)}): let it refer to"
                " nothing that pickle refuses, or install its module on every machine"
            ) from error
        try:
            try:
                self.client.register_plugin(self._plugin)
            except ImportError as error:
                raise InputError(
                    f"the cluster cannot import sparsejax ({error}): install the client's version"
                    " on the scheduler and on every worker"
                ) from error
            yield
        finally:
            if self.client.status == "running":
                with contextlib.suppress(Exception):
                    self.client.cancel(list(self._tasks))
                    self.client.unregister_worker_plugin(self._plugin.name)

    def _update_roster(self) -> bool:
        """Note the workers that have come and gone, and return whether it was time to look."""
        now = time.monotonic()
        if now - self._roster_time < _ROSTER_SECONDS:
            return False
        if self.client.status != "running":
            raise _lost_scheduler()
        try:
            self._roster_time, present = now, self.client.nthreads().keys()
        except (OSError, RuntimeError) as error:
            raise _lost_scheduler() from error
        for address in self._workers.keys() - present:
            if self._workers.pop(address).tasks:
                message = f"the worker {address} was lost, so the others take its cells"
                warnings.warn(message, RuntimeWarning, stacklevel=1)
        for address in present - self._workers.keys() - self._refusals.keys():
            self._workers[address] = WorkerState()
        if self._workers:
            self._staffed_time = now
        elif present:
            raise InputError(f"no worker can run the sweep: {self._refusals[next(iter(present))]}")
        elif now - self._staffed_time > self.wait:
            raise ConnectionError(
                f"the cluster has had no worker for {self.wait:g} s: start some and run the sweep"
                " again, or allow longer with --wait (wait=). Finished cells are saved"
            )
        elif not self._tasks:
            # An adaptive cluster starts a worker only once there is a task.
            self._submit(None, WorkerState(), [])
        return True

    def _rescue_stranded(self) -> list[Record]:
        """Take back the tasks of a lost worker that Dask has left waiting for it.

        Dask does that if it was the last worker, even after others have joined.
        """
        orphans = [
            f for f, t in self._tasks.items() if t.address and t.address not in self._workers
        ]
        if not (orphans and self._workers):
            return []
        running = {key for keys in self.client.processing().values() for key in keys}
        failed = []
        for future in (f for f in orphans if f.key not in running and not f.done()):
            future.cancel()
            for cell in self._tasks.pop(future).cells:
                self._strandings[cell] += 1
                if self._strandings[cell] < _MOST_STRANDINGS:
                    self._backlog.add([cell])
                else:
                    failed.append(failure_record(self.cells[cell], _KILLED))
        return failed

    def _submit_tasks(self) -> None:
        """Give each worker a task, and a second to start at once when that one ends."""
        workers = list(self._workers.values())
        for depth, reserve in ((1, 0), (2, 2 * len(workers))):
            for address, worker in self._workers.items():
                if worker.width is None:
                    if not worker.tasks:
                        self._submit(address, worker, [])
                elif worker.tasks < depth and self._backlog.size > reserve:
                    self._submit(address, worker, self._backlog.take(worker, workers))

    def _submit(self, address: str | None, worker: WorkerState, cells: list[int]) -> None:
        # The worker is only a preference, so Dask redoes the task elsewhere if it is lost.
        where = {"workers": [address], "allow_other_workers": True} if address else {}
        future = self.client.submit(run_task, self._plugin.name, cells, pure=False, **where)
        worker.tasks += 1
        self._tasks[future] = _Task(address, worker, worker.group, cells)
        self._done.add(future)

    def _take(self, future: Future, reply: Any) -> list[Record]:
        """The records of a finished task. Cells that it did not run go back into the backlog."""
        if (task := self._tasks.pop(future, None)) is None:
            return []
        task.worker.tasks -= 1
        if future.cancelled():
            raise _lost_scheduler()
        if not isinstance(reply, Reply):
            return self._failed(task.cells, reply[1])
        if reply.refusal:
            self._backlog.add(task.cells)
            if self._refusals.setdefault(reply.worker, reply.refusal) is reply.refusal:
                message = f"the worker {reply.worker} is left out: {reply.refusal}"
                warnings.warn(message, InputWarning, stacklevel=1)
            self._workers.pop(reply.worker, None)
            return []
        self.devices[reply.worker] = list(reply.devices)
        if worker := self._workers.get(reply.worker):
            worker.width = reply.width
            if task.cells and worker.group == task.group:
                worker.cell_seconds = max(reply.seconds, 1e-6) / len(task.cells)
        return json.loads(reply.records)

    def _failed(self, cells: list[int], error: BaseException) -> list[Record]:
        """A cell's own errors are in its record, so this is a task that ended its workers."""
        if not isinstance(error, KilledWorker):
            raise error
        if len(cells) == 1:
            return [failure_record(self.cells[cells[0]], _KILLED)]
        for cell in cells:
            self._backlog.add([cell])
        return []


def _lost_scheduler() -> ConnectionError:
    return ConnectionError(
        "the Dask scheduler was lost or restarted: run the sweep again. Finished cells are saved"
    )
