"""Cross-validation of one method, and of several side by side."""

import hashlib
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError, InputWarning, SolverWarning
from sparsejax.evaluation.comparison import Comparison
from sparsejax.evaluation.driver import run_trials
from sparsejax.evaluation.folds import FoldPlan, plan_folds
from sparsejax.evaluation.progress import Progress
from sparsejax.evaluation.result import Result
from sparsejax.evaluation.tasks import as_dataset, as_datasets
from sparsejax.evaluation.trials import Noise, Trial
from sparsejax.methods.base import Method
from sparsejax.methods.registry import make_method


def cross_validate(
    method: Method | str,
    data: Dataset,
    *,
    key: PRNGKeyArray,
    folds: int | None = None,
    split: str = "random",
    snr_db: float | None = None,
    keep_models: bool = False,
    devices: Sequence[Any] | None = None,
    progress: bool = False,
) -> Result:
    """Score every signal with a fit that has not seen it, with the folds spread over the devices.

    The result is the same on any number of devices. A failed code raises a `SolverWarning`.

    Args:
        method: A method, or the name of one.
        data: The labelled signals.
        key: Decides the folds, which are the same for every method, and each fit's randomness.
        folds: By default 10, or one per subject under the `subject` split.
        split: `random` is the papers' protocol; `grouped` keeps related signals in one fold, and
            `subject` each person.
        snr_db: Add white noise to every signal, at this signal-to-noise ratio.
        keep_models: Keep each fold's fit in `Result.models`.
        devices: By default all local devices.
        progress: Show progress on standard error.
    """
    seed = seed_of(key)
    plan = plan_folds(as_dataset(data), seed, folds, split)
    models = len(plan.partitions) if keep_models else 0
    trial = Trial(make_method(method), plan, noise_at(snr_db, seed), models)
    return _run([(trial, split)], devices, progress)[0]


def compare(
    methods: Iterable[Method | str],
    data: Dataset | Iterable[Dataset],
    *,
    key: PRNGKeyArray,
    folds: int | None = None,
    split: str | Iterable[str] | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool = False,
) -> Comparison:
    """Cross-validate each method on the same folds of each task and split.

    Each result equals that of `cross_validate` with the same arguments. The results of the first
    task and split keep the fit of their first fold, for the report's atoms and reconstructions.

    Args:
        methods: Methods, or their names.
        data: One data set for each task.
        split: One split or several; by default `random`, and `grouped` too if the data has groups.
    """
    listed = [methods] if isinstance(methods, Method | str) else methods
    chosen = [make_method(method) for method in listed]
    tasks = as_datasets(data)
    splits = [split] if isinstance(split, str) else None if split is None else list(split)
    if not chosen or not tasks or splits == []:
        raise InputError("there is nothing to compare: give at least one method, task and split")
    plans = [named for one in tasks for named in _plans(one, seed_of(key), folds, splits)]
    trials = [
        (Trial(method, plan, models=int(plan is plans[0][1])), name)
        for name, plan in plans
        for method in chosen
    ]
    return Comparison(tuple(_run(trials, devices, progress)))


def seed_of(key: PRNGKeyArray) -> int:
    """A seed for the host's generators, from a typed or a raw JAX key."""
    try:
        words = np.asarray(jax.random.key_data(key), "<u4")
    except (TypeError, AttributeError):
        raise InputError(f"key must be a JAX key, as from jax.random.key(0), not {key!r}") from None
    return int.from_bytes(hashlib.sha256(words.tobytes()).digest()[:8], "little")


def noise_at(snr_db: float | None, seed: int) -> Noise | None:
    """The noise for a trial; none at an infinite ratio."""
    if snr_db is None or snr_db == math.inf:
        return None
    if not math.isfinite(snr_db):
        raise InputError(f"snr_db must be a number of decibels, or inf for none, not {snr_db}")
    return Noise(float(snr_db), seed)


def _plans(
    data: Dataset, seed: int, folds: int | None, splits: list[str] | None
) -> list[tuple[str, FoldPlan]]:
    names = dict.fromkeys(splits or ["random"])
    plans = [(name, plan_folds(data, seed, folds, name)) for name in names]
    if splits is None and len(np.unique(data.groups)) < len(data):
        try:
            plans.append(("grouped", plan_folds(data, seed, folds, "grouped")))
        except InputError as error:
            warnings.warn(f"the grouped split is left out: {error}", InputWarning, stacklevel=2)
    return plans


def _run(
    named: list[tuple[Trial, str]], devices: Sequence[Any] | None, shown: bool
) -> list[Result]:
    trials = [trial for trial, _ in named]
    done = {}
    with Progress(sum(len(trial.plan.partitions) for trial in trials), shown) as progress:
        for index, outcome in run_trials(trials, devices, progress):
            done[index] = Result.of(*named[index], outcome)
            progress.finished(done[index].title)
    results = [done[index] for index in range(len(trials))]
    for result in results:
        for line in result.warnings:
            warnings.warn(f"{result.title}: {line}", SolverWarning, stacklevel=3)
    return results
