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
from sparsejax.evaluation.estimators import run_all_trials
from sparsejax.evaluation.folds import FoldPlan, plan_folds
from sparsejax.evaluation.progress import Progress
from sparsejax.evaluation.result import Result
from sparsejax.evaluation.tasks import as_dataset, as_datasets
from sparsejax.evaluation.trials import Noise, Trial
from sparsejax.methods.estimator import is_estimator
from sparsejax.methods.registry import MethodLike, make_method


def cross_validate(
    method: MethodLike,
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

    The result is the same on any number of devices. A failed sparse code gives a `SolverWarning`.

    Args:
        method: A built-in name such as `dlwh`; a `Method` or its class; an address such as
            `net.py:Net`; or a scikit-learn classifier or pipeline, which runs on the host.
        data: The labelled signals, as a `Dataset`, `mne.Epochs` or a data frame.
        key: A JAX key. It decides the folds, which are the same for every method, and each fit's
            randomness.
        folds: The number of folds. By default 10, or one per subject under the `subject` split.
        split: `random`, the default, is the papers' protocol; `grouped` keeps related signals in
            one fold, and `subject` each person.
        snr_db: Add white noise to every signal, at this signal-to-noise ratio in decibels. By
            default none is added.
        keep_models: Whether to keep each fold's fit in `Result.models`. False by default.
        devices: The JAX devices to run on. By default all local devices.
        progress: Whether to show progress on standard error. False by default.

    Returns:
        Every signal's held-out scores, and the figures that follow from them.

    Raises:
        InputError: If the data cannot be split so, or does not suit the method's settings.

    Example:
        >>> import sparsejax as sj
        >>> from sklearn.neighbors import KNeighborsClassifier
        >>> data = sj.simulate("A-E", per_set=12, samples=64)
        >>> cross_validate(KNeighborsClassifier(1), data, key=jax.random.key(0)).scores.shape
        (24, 2)
    """
    seed = seed_of(key)
    plan = plan_folds(as_dataset(data), seed, folds, split)
    models = len(plan.partitions) if keep_models else 0
    trial = Trial(make_method(method), plan, noise_at(snr_db, seed), models)
    return _run([(trial, split)], devices, progress)[0]


def compare(
    methods: Iterable[MethodLike],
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
        methods: Any mixture of built-in names, `Method`s or their classes, addresses such as
            `net.py:Net`, and scikit-learn classifiers or pipelines.
        data: The labelled signals, or a list with one data set for each task.
        key: A JAX key, which decides the folds and each fit's randomness.
        folds: The number of folds. By default 10, or one per subject under the `subject` split.
        split: One or several of `random`, `grouped` and `subject`. By default `random`, and
            `grouped` too if the data has groups.
        devices: The JAX devices to run on. By default all local devices.
        progress: Whether to show progress on standard error. False by default.

    Returns:
        A result for each task, split and method, with the paired tests between the methods.

    Raises:
        InputError: If the data cannot be split so, or does not suit a method's settings.

    Example:
        >>> import sparsejax as sj
        >>> from sklearn.svm import SVC
        >>> data = sj.simulate("A-E", per_set=12, samples=64)
        >>> found = compare([SVC(C=1), SVC(C=9)], data, key=jax.random.key(0), split="random")
        >>> found.to_frame()["method"].tolist()
        ['SVC(C=1)', 'SVC(C=9)']
    """
    # A pipeline can be iterated over too.
    single = isinstance(methods, str) or is_estimator(methods) or not isinstance(methods, Iterable)
    listed = [methods] if single else methods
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
    *upper, seed = jax.random.key_data(key).ravel().tolist()
    return Comparison(tuple(_run(trials, devices, progress)), seed if upper == [0] else None)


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
        for index, output in run_all_trials(trials, devices, progress):
            done[index] = Result.of(*named[index], output)
            progress.finished(done[index].title)
    results = [done[index] for index in range(len(trials))]
    for result in results:
        for line in result.warnings:
            warnings.warn(f"{result.title}: {line}", SolverWarning, stacklevel=3)
    return results
