"""Running the cells that are still missing, or saying what that would take."""

import collections
import contextlib
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax

from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError, SolverWarning
from sparsejax.evaluation.comparison import SIMULATED, align, name_source
from sparsejax.evaluation.driver import COMPILERS, feature_bytes, prepare, run_trials
from sparsejax.evaluation.feature_store import FeatureStore
from sparsejax.evaluation.programs import MOST_AT_ONCE, accelerator_bytes
from sparsejax.evaluation.progress import Progress
from sparsejax.evaluation.sweeps import hosts, sharing
from sparsejax.evaluation.sweeps.cells import (
    Cell,
    Record,
    list_cells,
    read_finished,
    record_of,
    write_record,
)
from sparsejax.evaluation.sweeps.config import SweepConfig
from sparsejax.evaluation.sweeps.summary import Sweep
from sparsejax.evaluation.tasks import READING, as_datasets, load_tasks
from sparsejax.evaluation.trials import Trial

_WARNINGS = 5


def sweep(
    config: SweepConfig | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    data: Dataset | Sequence[Dataset] | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool = False,
) -> Sweep:
    """Cross-validate every cell of a grid that `out/cells` does not hold yet.

    Each cell is written as soon as it is done, and equals `cross_validate` with
    `jax.random.key(seed)`. A cell that fails is recorded, and tried again by the next run.

    Under `jax.distributed` every host must make this call. Each takes the next cells when it is
    free, the first reads and writes `out`, and all return the whole sweep.

    Args:
        config: The grid, or the path of its file.
        out: The folder of this sweep.
        data: One data set for each task, in place of the config's `data` and `tasks`.
        devices: By default all local devices.
        progress: Show progress on standard error.
    """
    return sweep_with(hosts.meet(), config, out, data, devices, progress)


def sweep_with(
    team: hosts.Team,
    config: SweepConfig | str | os.PathLike[str],
    out: str | os.PathLike[str],
    data: Dataset | Sequence[Dataset] | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool = False,
) -> Sweep:
    """`sweep`, by hosts that have met."""
    try:
        config = config if isinstance(config, SweepConfig) else SweepConfig.read(config)
        datasets = _datasets(config, data)
        cells = list_cells(config, datasets)
        records, reused = _complete(team, cells, Path(out, "cells"), devices, progress)
    finally:
        for link in team.links:
            link.close()
    done = Sweep.of(config, datasets, cells, records, reused)
    lines = done.warnings()
    for line in lines[:_WARNINGS]:
        warnings.warn(line, SolverWarning, stacklevel=2)
    if more := len(lines[_WARNINGS:]):
        warnings.warn(f"and {more} more, which the results list", SolverWarning, stacklevel=2)
    return done


def preview(config: SweepConfig, out: str | os.PathLike[str]) -> Iterator[str]:
    """Text that lists the cells and then estimates the memory. Nothing is fitted or written."""
    datasets = _datasets(config, None)
    cells = list_cells(config, datasets)
    finished = read_finished(Path(out, "cells"), cells)
    for cell in cells:
        state = "done" if cell.name in finished else "to run" if cell.fits else "invalid"
        yield f"{state:<9}{cell}{'' if cell.fits else f': {cell.trial}'}"
    missing = [cell for cell in cells if cell.name not in finished and cell.fits]
    programs = {trial.program_key for trial in _trials(missing)}
    yield (
        f"\n{name_source(datasets[0])}: {len(cells)} cells, {len(finished)} done. To run:"
        f" {len(missing)} cells, {sum(cell.fits for cell in missing)} fits; programs to compile:"
        f" {len(programs)}; devices: {jax.local_device_count()}."
    )
    if missing:
        header = ["memory (MB), with the largest fold of", "per device", "all devices", "features"]
        yield "\n" + align([header, *map(_memory, _alike(missing))])
    if datasets[0].simulated:
        yield f"\nnote: {SIMULATED}"


def _complete(
    team: hosts.Team, cells: list[Cell], folder: Path, devices: Sequence[Any] | None, shown: bool
) -> tuple[dict[str, Record], int]:
    """Every cell's record, and how many of them were there before."""
    records = read_finished(folder, cells) if team.first else {}
    reused, missing = len(records), [cell for cell in cells if cell.name not in records]
    named = {cell.name: cell for cell in missing}
    own: set[str] = set()
    width, store = _width(devices), FeatureStore()

    def run(some: list[Cell]) -> Iterator[Record]:
        own.update(cell.name for cell in some)
        return _run(some, devices, bar, store)

    def save(record: Record) -> None:
        try:
            write_record(folder, record)
        except KeyboardInterrupt:
            write_record(folder, record)
            raise
        records[record["name"]] = record
        if record["name"] not in own:
            bar.advance(named[record["name"]].fits)
            bar.finished(f"{named[record['name']]}, on another host")

    with Progress(sum(cell.fits for cell in missing), shown and team.first) as bar:
        if not team.first:
            return sharing.follow(team.links[0], cells, run, width, folder)
        if team.links:
            board = sharing.Board(_alike(missing), len(team.links) + 1, save)
            sharing.lead(team.links, cells, board, records, run, width)
        else:
            for record in run(missing):
                save(record)
    return records, reused


def _width(devices: Sequence[Any] | None) -> int:
    """About how many fits this host runs at once."""
    devices = jax.local_devices() if devices is None else devices
    return len(devices) * (MOST_AT_ONCE if accelerator_bytes(devices[0]) else 1)


def _datasets(config: SweepConfig, data: Dataset | Sequence[Dataset] | None) -> list[Dataset]:
    if data is None:
        reading = {name: getattr(config, name) for name in READING}
        return load_tasks(config.data, config.tasks, **reading)
    datasets = as_datasets(data)
    if not 0 < len({one.task for one in datasets}) == len(datasets):
        raise InputError("give one data set for each task, with different class names")
    return datasets


def _trials(cells: Sequence[Cell]) -> list[Trial]:
    return [cell.trial for cell in cells if isinstance(cell.trial, Trial)]


def _alike(cells: Sequence[Cell]) -> list[list[Cell]]:
    """The cells in groups with one method and the same static settings."""
    groups = collections.defaultdict(list)
    for cell in cells:
        kind = cell.trial if isinstance(cell.trial, str) else jax.tree.structure(cell.trial.method)
        groups[kind].append(cell)
    return list(groups.values())


def _compiled_ahead(
    groups: list[list[Cell]], devices: Sequence[Any] | None, bar: Progress
) -> Iterator[list[Cell]]:
    """Yield the groups, compiling a few at a time, since one alone would leave cores idle."""
    waiting: list[list[Cell]] = []
    for group in groups:
        waiting.append(group)
        trials = [trial for cells in waiting for trial in _trials(cells)]
        if group is groups[-1] or len({trial.program_key for trial in trials}) >= COMPILERS:
            if len(waiting) > 1:
                # A failure comes up again when its own cells run, and is recorded there.
                with contextlib.suppress(Exception):
                    bar.doing("compiling")
                    prepare(trials, devices)
            yield from waiting
            waiting = []


def _run(
    cells: list[Cell], devices: Sequence[Any] | None, bar: Progress, store: FeatureStore
) -> Iterator[Record]:
    for group in _compiled_ahead(_alike(cells), devices, bar):
        if isinstance(group[0].trial, str):
            yield from (record_of(cell, str(cell.trial)) for cell in group)
            continue
        left = dict(enumerate(group))
        try:
            for index, outcome in run_trials(_trials(group), devices, bar, store):
                bar.finished(str(left.pop(index)))
                yield record_of(group[index], outcome)
        except Exception as error:
            if len(group) == 1:
                bar.finished(f"{group[0]} failed: {_explain(error)}")
                yield record_of(group[0], _explain(error))
                continue
            # Cells share rounds, so only running each alone shows which of them are at fault.
            for cell in left.values():
                yield from _run([cell], devices, bar, store)


def _explain(error: Exception) -> str:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return kind + str(error).strip().partition("\n")[0]


def _memory(group: list[Cell]) -> list[str]:
    trial = max(_trials(group), key=lambda one: one.plan.sizes[0])
    cell = next(cell for cell in group if cell.trial is trial)
    try:
        (batch,) = prepare([trial])
    except Exception as error:
        return [f"{cell} would fail: {_explain(error)}", "", "", ""]
    features = feature_bytes(trial, batch.describe[0])
    each = max(batch.fit.memory(), batch.describe[0].memory())
    busy = min(jax.local_device_count(), sum(cell.fits for cell in group))
    return [str(cell), *(f"{size / 1e6:,.1f}" for size in (each, each * busy, features))]
