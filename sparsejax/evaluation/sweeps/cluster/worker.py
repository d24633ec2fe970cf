"""What runs on a Dask worker: it is sent a sweep's cells once, and then runs some in each task."""

import contextlib
import json
import os
import pickle
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import jax
from distributed import WorkerPlugin, get_worker

import sparsejax
from sparsejax.evaluation.feature_store import FeatureStore
from sparsejax.evaluation.programs import MOST_AT_ONCE, accelerator_bytes
from sparsejax.evaluation.progress import Progress
from sparsejax.evaluation.sweeps.cells import Cell
from sparsejax.evaluation.sweeps.cluster.pickling import dumps_with_code
from sparsejax.evaluation.sweeps.fitting import explain_error, run_cells

# The settings that change results follow the client, so that a cell is the same wherever it runs.
_JAX_OPTIONS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)

_devices_in_use = threading.Lock()
"""The driver fills all of a process's devices, so tasks take turns whatever Dask's thread count."""

_opened: dict[str, tuple[list[Cell], FeatureStore]] = {}


class Reply(NamedTuple):
    """What a task returns.

    Attributes:
        worker: The address of the worker that ran it.
        records: One for each of its cells, as JSON, since Dask would walk through lists of scores.
        seconds: How long the cells took.
        devices: The kind of each of that worker's devices.
        width: About how many fits those devices run at once.
        refusal: Why that worker cannot run this sweep, in which case there are no records.
    """

    worker: str
    records: str = "[]"
    seconds: float = 0.0
    devices: Sequence[str] = ()
    width: int = 1
    refusal: str | None = None


class CellsPlugin(WorkerPlugin):
    """The cells with their data and code. Dask gives a plugin to every worker, late ones too."""

    def __init__(self, cells: list[Cell]) -> None:
        self.name = f"sparsejax-{uuid.uuid4().hex}"
        self.version = sparsejax.__version__
        self.options = {name: jax.config.values[name] for name in _JAX_OPTIONS}
        self.pickled = dumps_with_code(cells)

    def teardown(self, worker: Any) -> None:
        _opened.pop(self.name, None)


def run_task(plugin_name: str, indices: list[int]) -> Reply:
    """Run some cells on this worker's own devices. Without any, it only reports those devices."""
    worker = get_worker()
    plugin = cast(CellsPlugin, worker.plugins[plugin_name])
    if plugin.version != sparsejax.__version__:
        refusal = f"it has sparsejax {sparsejax.__version__}, and the client {plugin.version}"
        return Reply(worker.address, refusal=refusal)
    with _devices_in_use, _jax_options(plugin.options):
        try:
            _use_cpu_devices(worker.state.nthreads)
            devices = getattr(worker, "jax_devices", None) or jax.local_devices()
            if plugin_name not in _opened:
                _opened[plugin_name] = pickle.loads(plugin.pickled), FeatureStore()
        except Exception as error:
            return Reply(worker.address, refusal=explain_error(error))
        (cells, store), start = _opened[plugin_name], time.perf_counter()
        chosen = [cells[index] for index in indices]
        records = json.dumps(list(run_cells(chosen, devices, Progress(0, shown=False), store)))
    width = len(devices) * (MOST_AT_ONCE if accelerator_bytes(devices[0]) else 1)
    kinds = [device.device_kind for device in devices]
    return Reply(worker.address, records, time.perf_counter() - start, kinds, width)


def _use_cpu_devices(threads: int) -> None:
    """Make a CPU device of each of the worker's threads, unless a number has been chosen."""
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if not chosen and jax.config.values["jax_num_cpu_devices"] < 0:
        with contextlib.suppress(RuntimeError):  # JAX has already started.
            jax.config.update("jax_num_cpu_devices", threads)


@contextlib.contextmanager
def _jax_options(options: dict[str, Any]) -> Iterator[None]:
    before = {name: jax.config.values[name] for name in options}
    changed = [name for name in options if options[name] != before[name]]
    try:
        for name in changed:
            jax.config.update(name, options[name])
        yield
    finally:
        for name in changed:
            jax.config.update(name, before[name])
