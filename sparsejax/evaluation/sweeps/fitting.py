"""Running cells on this machine's devices, so that one cell's failure spares the others."""

import collections
import contextlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

import jax

from sparsejax.errors import InputError
from sparsejax.evaluation.driver import COMPILERS, prepare
from sparsejax.evaluation.estimators import on_devices, run_all_trials
from sparsejax.evaluation.feature_store import FeatureStore
from sparsejax.evaluation.progress import Progress
from sparsejax.evaluation.sweeps.cells import Cell, Record, failure_record, record_of, trials_of
from sparsejax.evaluation.trials import Trial
from sparsejax.methods.importing import is_ours, is_users_module, users_traceback


def run_cells(
    cells: Sequence[Cell], devices: Sequence[Any] | None, bar: Progress, store: FeatureStore
) -> Iterator[Record]:
    """Yield the record of each valid cell as soon as it has finished or failed."""
    for group in _compiled_ahead(group_by_settings(cells), devices, bar):
        left = dict(enumerate(group))
        try:
            # Cells with the same features run one after another, so that few sets are held.
            order = [i for same in _indices_by(_feature_key, group) for i in same]
            trials = trials_of([group[index] for index in order])
            for place, output in run_all_trials(trials, devices, bar, store):
                cell = left.pop(order[place])
                bar.finished(str(cell))
                yield record_of(cell, output)
        except Exception as error:
            if len(group) == 1 and left:
                bar.finished(f"{left.pop(0)} failed: {explain_error(error)}")
                yield failure_record(group[0], explain_error(error), _traceback(error, group[0]))
        # Cells share rounds, so only running each alone shows which of them are at fault.
        for cell in left.values():
            yield from run_cells([cell], devices, bar, store)


def group_by_settings(cells: Sequence[Cell]) -> list[list[Cell]]:
    """The cells in groups with one method and the same static settings."""
    groups = _indices_by(lambda trial: jax.tree.structure(trial.method), cells)
    return [[cells[index] for index in group] for group in groups]


def group_by_program(cells: Sequence[Cell]) -> list[list[int]]:
    """The cells' indices, in groups that share a compiled program. Estimators have none."""
    return _indices_by(lambda trial: on_devices(trial) and trial.program_key, cells)


def explain_error(error: BaseException) -> str:
    """An error in one line."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return kind + str(error).strip().partition("\n")[0]


def _feature_key(trial: Trial) -> Hashable:
    return on_devices(trial) and trial.feature_key


def _indices_by(key: Callable[[Trial], Hashable], cells: Sequence[Cell]) -> list[list[int]]:
    groups = collections.defaultdict(list)
    for index, trial in enumerate(trials_of(cells)):
        groups[key(trial)].append(index)
    return list(groups.values())


def _compiled_ahead(
    groups: list[list[Cell]], devices: Sequence[Any] | None, bar: Progress
) -> Iterable[list[Cell]]:
    """Yield the groups, compiling a few at a time, since one alone would leave cores idle."""
    waiting: list[list[Cell]] = []
    trials: list[Trial] = []
    for group in groups:
        waiting.append(group)
        trials += filter(on_devices, trials_of(group))
        if group is groups[-1] or len({trial.program_key for trial in trials}) >= COMPILERS:
            if len(waiting) > 1 and trials:
                # A failure comes up again when its own cells run, and is recorded there.
                with contextlib.suppress(Exception):
                    bar.doing("compiling")
                    prepare(trials, devices)
            yield from waiting
            waiting, trials = [], []


def _traceback(error: Exception, cell: Cell) -> str | None:
    """Where in the user's own code the error arose, unless its one line says enough."""
    (trial,) = trials_of([cell])
    own = None if is_ours(type(trial.method)) else type(trial.method).__module__
    if isinstance(error, InputError):
        return None
    return users_traceback(error, lambda module: module == own or is_users_module(module))
