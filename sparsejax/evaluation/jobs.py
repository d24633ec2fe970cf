"""The two kinds of job that a device runs: computing features, and fitting and testing a fold."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from sparsejax.coding import Tally
from sparsejax.evaluation.folds import FoldPlan, Partition
from sparsejax.evaluation.trials import Trial
from sparsejax.methods.base import Explanation, Method, Parameters, Scored
from sparsejax.methods.calls import call_features, call_learn, call_score_and_reconstruct
from sparsejax.methods.training import Training

_CHUNK_SAMPLES = 2**18
"""The most samples in a job of features: 1 MB, which their intermediates multiply many times."""


class FeatureJob(eqx.Module):
    """A chunk of signals `[rows, channels, samples]` whose features are to be computed."""

    method: Method
    signals: Any
    rate: float = eqx.field(static=True)


class FoldJob(eqx.Module):
    """One fold: its training set, its test rows' features, and the test row to explain."""

    method: Method
    seed: Array | np.ndarray
    training: Training
    held_out: PyTree
    example: Array | np.ndarray


@jax.jit
def describe(job: FeatureJob) -> PyTree[Array]:
    return call_features(job.method, job.signals, job.rate)


def fit_and_test(job: FoldJob) -> tuple[Scored, Tally, Parameters, Explanation | None]:
    """Fit, score and explain in one program, so that the method's solver compiles only once."""
    parameters, counts = call_learn(job.method, jax.random.key(job.seed), job.training)
    scored, explanation = call_score_and_reconstruct(
        job.method, parameters, job.held_out, job.training.layout, jnp.asarray(job.example)
    )
    return scored, counts, parameters, explanation


def example_of(plan: FoldPlan, part: Partition) -> int:
    """Which test row is explained, right or wrong: the first of the highest class."""
    return int(plan.data.labels[part.test].argmax())


def feature_jobs(method: Method, plan: FoldPlan, signals: np.ndarray) -> list[FeatureJob]:
    """Cut `signals` into equal, bounded chunks; the last is padded.

    The cut ignores the number of devices, so that rounding is the same on any number of them.
    """
    rows = signals.reshape(len(signals), plan.layout.channels, plan.layout.samples)
    size = math.ceil(len(rows) / (8 * math.ceil(rows.size / (8 * _CHUNK_SAMPLES))))
    chunks = [rows[start : start + size] for start in range(0, len(rows), size)]
    chunks[-1] = chunks[-1][_pad(np.arange(len(chunks[-1])), size)]
    traced = _with_array_settings(method, plan)
    return [FeatureJob(traced, chunk, plan.layout.rate) for chunk in chunks]


def fold_job(trial: Trial, part: Partition, features: PyTree) -> FoldJob:
    """Gather one partition on the host, so that `learn` is never handed a test row or label."""
    plan, (method, layout, *sizes) = trial.plan, trial.padded
    train, test = _pad(part.train, sizes[0]), _pad(part.test, sizes[1])
    columns = (plan.data.labels, plan.subclasses, plan.data.groups)
    training = Training(
        jax.tree.map(lambda x: x[train], features),
        *(np.asarray(column[train], np.int32) for column in columns),  # type: ignore[arg-type]
        mask=np.arange(len(train)) < len(part.train),  # type: ignore[misc, arg-type]
        layout=layout,
    )
    held_out = jax.tree.map(lambda x: x[test], features)
    seed, example = np.asarray(part.seed, np.uint32), np.asarray(example_of(plan, part), np.int32)
    return FoldJob(_with_array_settings(method, plan), seed, training, held_out, example)


def _pad(rows: np.ndarray, size: int) -> np.ndarray:
    return np.pad(rows, (0, size - len(rows)), mode="edge")


def _with_array_settings(method: Method, plan: FoldPlan) -> Method:
    dtype = np.result_type(plan.data.signals.dtype, np.float32)
    return jax.tree.map(lambda setting: np.asarray(setting, dtype), method)
