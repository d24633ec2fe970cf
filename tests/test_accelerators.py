"""Everything on the device lowers for GPUs and TPUs, at full precision. None of it is run there."""

import functools
import re

import jax
import jax.export
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.dictionaries import KSVD, MOD, RLS, Convolutional, CorrelatedRLS, Online, TaskDriven
from sparsejax.methods.registry import METHODS, make_method
from sparsejax.methods.training import Layout, Training

DICTIONARY, SIGNALS = np.ones((24, 16), np.float32), np.ones((40, 16), np.float32)


def updating(learner, *targets):
    return lambda d, y: learner.update(learner.init(d), y, *targets)


WORK = {
    "lasso": functools.partial(sj.lasso, penalty=0.1, max_error=0.1),
    "lasso_gram": lambda d, y: sj.lasso_gram(d[:16], y, 0.1, ridge=0.1, positive=True),
    "lasso_path": sj.lasso_path,
    "omp": functools.partial(sj.omp, sparsity=3, max_error=0.1),
    "matching_pursuit": functools.partial(sj.matching_pursuit, steps=3),
    "simultaneous_omp": lambda d, y: sj.simultaneous_omp(d, y, max_error=0.1, order_recursive=True),
    "simultaneous_pursuit": functools.partial(sj.simultaneous_pursuit, steps=3),
    "Convolutional": lambda d, y: updating(Convolutional())(d.reshape(2, 12, 16), y[:12]),
    "task_driven": updating(TaskDriven(lambda code, *_: code.values.sum()), None),
    **{kind.__name__: updating(kind()) for kind in (Online, KSVD, MOD, RLS, CorrelatedRLS)},
}


def assert_lowers_at_full_precision(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments).mlir_module()
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert products and [line for line in products if "HIGHEST" not in line] == []
    assert "callback" not in text


@pytest.mark.parametrize("work", WORK)
def test_solvers_and_learners(work):
    def arrays(dictionary, signals):
        return jax.tree.leaves(WORK[work](dictionary, signals))

    assert_lowers_at_full_precision(arrays, DICTIONARY, SIGNALS)


@pytest.mark.parametrize("name", METHODS)
def test_fitting_and_scoring(name):
    method, layout = make_method(name), Layout(173.61, 1, 4097, (30, 30), (30, 30), (0, 1))

    def fit_and_score(signals, labels):
        features = method.features(signals, layout.rate)
        training = Training(features, labels, labels, labels, labels >= 0, layout)
        return method.score(method.learn(jax.random.key(0), training)[0], features, layout)

    signals = jax.ShapeDtypeStruct((60, 1, 4097), np.float32)
    assert_lowers_at_full_precision(fit_and_score, signals, np.zeros(60, np.int32))
