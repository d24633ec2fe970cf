"""Time the scheduling of a large sweep, on simulated workers whose cells are empty.

python -m experiments.sweeps.scheduling

The workers, the scheduler and the client are real Dask nodes, which talk by TCP on loopback. The
client has this process, and all the others share a second one, and so one core. Only the fit is
left out: a cell returns blank scores at once.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from unittest import mock

import dask.config
import numpy as np
from absl import app, flags, logging
from distributed import Client, LocalCluster

import sparsejax as sj
from sparsejax.evaluation.sweeps.cells import (
    Cell,
    Record,
    list_cells,
    record_of,
    trials_of,
    write_record,
)
from sparsejax.evaluation.sweeps.cluster import worker
from sparsejax.evaluation.sweeps.cluster.client import ClusterRun, quiet_dask
from sparsejax.evaluation.sweeps.cluster.hosts import NO_MONITORING
from sparsejax.evaluation.trials import TrialOutput

_WORKERS = flags.DEFINE_integer("workers", 64, "How many workers to simulate.", 1)
_CELLS = flags.DEFINE_integer("cells", 10_000, "How many cells the sweep has.", 100)
_PROGRAMS = 100


def empty_cells(cells: Sequence[Cell], *_: Any) -> Iterator[Record]:
    """A record of the true size for each cell, without fitting anything."""
    for cell, trial in zip(cells, trials_of(cells), strict=True):
        scores = [np.full((len(part.test), 2), 1 / 3, np.float32) for part in trial.plan.partitions]
        yield record_of(cell, TrialOutput(scores))


def serve(workers: int, parent: Connection) -> None:
    """Run the scheduler and the workers, from sending their address until the parent answers."""
    nodes = {"processes": False, "threads_per_worker": 1, "memory_limit": 0}
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        quiet_dask(),
        dask.config.set(NO_MONITORING),
        mock.patch.object(worker, "run_cells", empty_cells),
        LocalCluster(n_workers=workers, **nodes, **loopback) as cluster,
    ):
        parent.send(cluster.scheduler_address)
        parent.recv()


def time_sweep(client: Client, cells: list[Cell]) -> None:
    """From sending the cells until the last one is on disk."""
    with tempfile.TemporaryDirectory() as out:
        start, saving = time.perf_counter(), 0.0
        run = ClusterRun(client, cells, wait=60)
        for record in run.records():
            before = time.perf_counter()
            write_record(Path(out), record)
            saving += time.perf_counter() - before
        seconds, saved = time.perf_counter() - start, len(list(Path(out).iterdir()))
    print(
        f"{saved} cells on {len(run.devices)} workers in {seconds:.1f} s, with the client"
        f" saving for {saving:.1f} s; {1000 * seconds / saved:.1f} ms a cell",
        flush=True,
    )


def main(_: Sequence[str]) -> None:
    logging.set_verbosity(logging.ERROR)
    penalties = np.linspace(0.01, 0.5, _CELLS.value // _PROGRAMS)
    config = sj.SweepConfig({"src": {"atoms": range(1, _PROGRAMS + 1), "penalty": penalties}})
    cells = list_cells(config, [sj.simulate("D-E", samples=256)])
    near, far = multiprocessing.Pipe()
    cluster = multiprocessing.get_context("spawn").Process(
        target=serve, args=(_WORKERS.value, far), daemon=True
    )
    cluster.start()
    far.close()
    with Client(near.recv()) as client:
        time_sweep(client, cells)
    near.send("done")
    cluster.join()


if __name__ == "__main__":
    app.run(main)
