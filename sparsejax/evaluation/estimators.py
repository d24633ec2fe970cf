"""Trials of scikit-learn estimators, which run on the host beside those that the driver runs."""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from typing import Any

from sparsejax.coding import Status
from sparsejax.evaluation.driver import prepare, run_trials
from sparsejax.evaluation.feature_store import FeatureStore, noisy_signals
from sparsejax.evaluation.progress import Progress
from sparsejax.evaluation.trials import Trial, TrialOutput
from sparsejax.methods.estimator import EstimatorMethod, estimator_scores, fit_estimator


def on_devices(trial: Trial) -> bool:
    """Whether a trial is compiled and run by the driver."""
    return not isinstance(trial.method, EstimatorMethod)


def run_all_trials(
    trials: Sequence[Trial],
    devices: Sequence[Any] | None,
    progress: Progress,
    store: FeatureStore | None = None,
) -> Iterator[tuple[int, TrialOutput]]:
    """Like the driver's `run_trials`, for any mixture of JAX methods and estimators."""
    places = [index for index, trial in enumerate(trials) if on_devices(trial)]
    compiled = [trials[index] for index in places]
    if 0 < len(compiled) < len(trials):
        # A mistake in either kind then shows before much time has been spent on the other.
        progress.doing("compiling")
        prepare(compiled, devices)
    for index, trial in enumerate(trials):
        if not on_devices(trial):
            yield index, _run_estimator(trial, progress)
    if compiled:
        for place, output in run_trials(compiled, devices, progress, store):
            yield places[place], output


def _run_estimator(trial: Trial, progress: Progress) -> TrialOutput:
    assert isinstance(trial.method, EstimatorMethod)
    progress.doing(trial.method.name)
    data, output = dataclasses.replace(trial.plan.data, signals=noisy_signals(trial)), TrialOutput()
    for part in trial.plan.partitions:
        start = time.perf_counter()
        fitted = fit_estimator(trial.method.estimator, data.take(part.train), part.seed)
        scores = estimator_scores(fitted, data.signals[part.test], len(data.class_names))
        output.seconds += time.perf_counter() - start
        output.scores.append(scores)
        output.test_tally[Status.OK] += len(scores)
        if len(output.models) < trial.models:
            output.models.append(fitted)
        progress.advance(1)
    return output
