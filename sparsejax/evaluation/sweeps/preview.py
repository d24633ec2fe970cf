"""A dry run: which cells a sweep would run, and how much memory they would take."""

import os
from collections.abc import Iterator
from pathlib import Path

import jax

from sparsejax.evaluation.comparison import SIMULATED, align, name_source
from sparsejax.evaluation.driver import feature_bytes, prepare
from sparsejax.evaluation.estimators import on_devices
from sparsejax.evaluation.sweeps.cells import Cell, list_cells, read_finished, trials_of
from sparsejax.evaluation.sweeps.config import SweepConfig
from sparsejax.evaluation.sweeps.fitting import explain_error, group_by_settings
from sparsejax.evaluation.sweeps.running import datasets_for


def preview(config: SweepConfig, out: str | os.PathLike[str]) -> Iterator[str]:
    """Text that lists the cells and then estimates the memory. Nothing is fitted or written."""
    datasets = datasets_for(config, None)
    cells = list_cells(config, datasets)
    finished = read_finished(Path(out, "cells"), cells)
    for cell in cells:
        state = "done" if cell.name in finished else "to run" if cell.fits else "invalid"
        yield f"{state:<9}{cell}{'' if cell.fits else f': {cell.trial}'}"
    missing = [cell for cell in cells if cell.name not in finished and cell.fits]
    compiled = [c for c, t in zip(missing, trials_of(missing), strict=True) if on_devices(t)]
    programs = {trial.program_key for trial in trials_of(compiled)}
    yield (
        f"\n{name_source(datasets[0])}: {len(cells)} cells, {len(finished)} done. To run:"
        f" {len(missing)} cells, {sum(cell.fits for cell in missing)} fits; programs to compile:"
        f" {len(programs)}; devices: {jax.local_device_count()}."
    )
    if compiled:
        header = ["memory (MB), with the largest fold of", "per device", "all devices", "features"]
        yield "\n" + align([header, *map(_memory, group_by_settings(compiled))])
    if datasets[0].simulated:
        yield f"\nnote: {SIMULATED}"


def _memory(group: list[Cell]) -> list[str]:
    trial = max(trials_of(group), key=lambda one: one.plan.sizes[0])
    cell = next(cell for cell in group if cell.trial is trial)
    try:
        (programs,) = prepare([trial])
    except Exception as error:
        return [f"{cell} would fail: {explain_error(error)}", "", "", ""]
    features = feature_bytes(trial, programs.describe[0])
    each = max(programs.fit.memory(), programs.describe[0].memory())
    busy = min(jax.local_device_count(), sum(cell.fits for cell in group))
    return [str(cell), *(f"{size / 1e6:,.1f}" for size in (each, each * busy, features))]
