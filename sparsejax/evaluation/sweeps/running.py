"""Running the cells that a sweep's folder does not hold yet, here or on a cluster."""

import contextlib
import numbers
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax

from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError, SolverWarning
from sparsejax.evaluation.feature_store import FeatureStore
from sparsejax.evaluation.progress import Progress
from sparsejax.evaluation.sweeps.cells import (
    Cell,
    Record,
    failure_record,
    list_cells,
    read_finished,
    write_record,
)
from sparsejax.evaluation.sweeps.config import SweepConfig, load_options
from sparsejax.evaluation.sweeps.fitting import run_cells
from sparsejax.evaluation.sweeps.summary import Sweep
from sparsejax.evaluation.tasks import as_datasets, load_tasks

WAIT = 120.0
"""The default seconds to wait for a host: well above the spread of a job launcher's starts."""

_MOST_WARNINGS = 5


class _Completed(NamedTuple):
    """Every cell's record, how many of them were there before, and the cluster's devices."""

    records: dict[str, Record]
    reused: int
    devices: tuple[str, ...]


def sweep(
    config: SweepConfig | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    data: Dataset | Sequence[Dataset] | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool = False,
    client: Any = None,
    wait: float = WAIT,
) -> Sweep:
    """Cross-validate every cell of a grid of settings that `out/cells` does not hold yet.

    Each cell is written as soon as it is done, and equals `cross_validate` with
    `jax.random.key(seed)`. A cell that fails is recorded, and tried again by the next run.

    In a script that has started `jax.distributed`, every host must make this call. The hosts then
    form a Dask cluster, the first reads and writes `out`, and all return the whole sweep.

    Args:
        config: The grid, or the path of its TOML or JSON file.
        out: The folder of this sweep, which is made if need be.
        data: One data set for each task. By default the config's `data` and `tasks` are loaded.
        devices: The JAX devices to run on. By default all local devices. It cannot be combined
            with `client`, whose workers each use their own.
        progress: Whether to show progress on standard error. False by default.
        client: A `distributed.Client`, a Dask cluster or a scheduler's address, to run the cells
            on. Its workers need sparsejax, but not the config, the data or your method's file. By
            default the cells run in this process, and Dask is not imported.
        wait: For how many seconds a cluster may be without any worker; 120 by default.

    Returns:
        The results of all cells, stored and new. It prints as a table of the best settings.

    Raises:
        InputError: If the config or the data is at fault.
        ConnectionError: If the cluster is lost. The cells that had finished are saved.

    Example:
        >>> import tempfile
        >>> import sparsejax as sj
        >>> from sklearn.neighbors import KNeighborsClassifier
        >>> grid = sj.SweepConfig({KNeighborsClassifier: {"n_neighbors": [1, 3]}}, folds=2)
        >>> data = sj.simulate("A-E", per_set=12, samples=64)
        >>> with tempfile.TemporaryDirectory() as out:
        ...     sj.sweep(grid, out, data=data).ran, sj.sweep(grid, out, data=data).ran
        (2, 0)
    """
    if not (isinstance(wait, numbers.Real) and float(wait) > 0):
        raise InputError(f"wait must be a number of seconds above 0, not {wait!r}")
    if client is not None and devices is not None:
        raise InputError("give devices or client, not both: each worker uses its own devices")
    config = config if isinstance(config, SweepConfig) else SweepConfig.read(config)
    datasets = datasets_for(config, data)
    cells = list_cells(config, datasets)
    folder = Path(out, "cells")
    # On a TPU pod there are several processes even where the user has started nothing.
    if client is None and jax.distributed.is_initialized() and jax.process_count() > 1:
        completed = _complete_with_hosts(cells, folder, devices, progress, wait)
    else:
        completed = _complete(cells, folder, devices, progress, client, wait)
    done = Sweep.of(config, datasets, cells, *completed)
    lines = done.warnings()
    for line in lines[:_MOST_WARNINGS]:
        warnings.warn(line, SolverWarning, stacklevel=2)
    if more := len(lines[_MOST_WARNINGS:]):
        warnings.warn(f"and {more} more, which the results list", SolverWarning, stacklevel=2)
    return done


def datasets_for(config: SweepConfig, data: Dataset | Sequence[Dataset] | None) -> list[Dataset]:
    """One data set for each task: those given, or else those that the config names."""
    if data is None:
        return load_tasks(config.data, config.tasks, **load_options(config))
    datasets = as_datasets(data)
    if not 0 < len({one.task for one in datasets}) == len(datasets):
        raise InputError("give one data set for each task, with different class names")
    return datasets


def _complete(
    cells: list[Cell],
    folder: Path,
    devices: Sequence[Any] | None,
    shown: bool,
    client: Any,
    wait: float,
) -> _Completed:
    records = read_finished(folder, cells)
    reused, missing = len(records), [cell for cell in cells if cell.name not in records]
    valid = [cell for cell in missing if cell.fits]
    kinds: list[str] = []

    def save(record: Record) -> None:
        try:
            write_record(folder, record)
        except KeyboardInterrupt:
            write_record(folder, record)
            raise
        records[record["name"]] = record

    for cell in missing:
        if not cell.fits:
            save(failure_record(cell, str(cell.trial)))
    with Progress(sum(cell.fits for cell in valid), shown) as bar:
        if client is None or not valid:
            finished = run_cells(valid, devices, bar, FeatureStore())
        else:
            finished = _run_on_cluster(valid, client, wait, bar, kinds)
        with contextlib.closing(finished):  # type: ignore[type-var]
            for record in finished:
                save(record)
    return _Completed(records, reused, tuple(kinds))


def _run_on_cluster(
    cells: list[Cell], client: Any, wait: float, bar: Progress, kinds: list[str]
) -> Iterator[Record]:
    """Yield the cells' records, and at the end add the kinds of the workers' devices to `kinds`."""
    from sparsejax.evaluation.sweeps.cluster.client import ClusterRun, connected

    named = {cell.name: cell for cell in cells}
    with connected(client, wait) as connection:
        run = ClusterRun(connection, cells, wait)
        with contextlib.closing(run.records()) as records:  # type: ignore[type-var]
            for record in records:
                yield record
                cell = named[record["name"]]
                bar.advance(cell.fits)
                bar.finished(
                    f"{cell} failed: {record['error']}" if "error" in record else str(cell)
                )
    kinds += [kind for own in run.devices.values() for kind in own]


def _complete_with_hosts(
    cells: list[Cell], folder: Path, devices: Sequence[Any] | None, shown: bool, wait: float
) -> _Completed:
    from sparsejax.evaluation.sweeps.cluster import hosts, meeting

    member = meeting.meet_through_jax()
    if member.first:
        with hosts.lead(member, devices, wait) as client:
            completed = _complete(cells, folder, None, shown, client, wait)
            hosts.say_farewell(client, completed)
        return completed
    completed = hosts.follow(member, devices, wait)
    if completed.records.keys() != {cell.name for cell in cells}:
        raise InputError(
            "this host has another config, data or method than the first, whose sweep it ran:"
            " give every host the same"
        )
    return completed
