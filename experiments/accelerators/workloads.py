"""The programs that are compiled and counted, each with its limits."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import sparsejax as sj
from sparsejax.classifiers import fit_svm
from sparsejax.coding.gabor.api import gabor_pursuit
from sparsejax.detection.pipeline import classifier
from sparsejax.dictionaries import KSVD, MOD, RLS, Convolutional, CorrelatedRLS, Online, TaskDriven
from sparsejax.evaluation.folds import plan_folds
from sparsejax.evaluation.trials import Trial
from sparsejax.features import gaussian_kernel
from sparsejax.features.activity import channel_activity
from sparsejax.methods.registry import METHODS, make_method
from sparsejax.methods.training import Layout, Training


class Workload(NamedTuple):
    """A function, its arguments and its limits.

    Attributes:
        arguments: Makes the arrays that the function is compiled for.
        counted_on: Makes the arrays on which waits are counted, if those are too large for a CPU.
        counted: The function whose waits are counted, if it is only a part of `function`.
        max_waits: The most times that a GPU may wait for its host.
        max_megabytes: The most working memory that either compiler may plan.
        max_tpu_seconds: The most CPU seconds for the TPU's compiler, on the machine that set
            them. `compilers.slowness` converts them for another.
        dictionaries: If above 1, waits are also counted under `vmap` over so many dictionaries.
        float64: Whether it needs JAX's 64-bit mode.
    """

    function: Callable
    arguments: Callable[[], tuple]
    counted_on: Callable[[], tuple] | None = None
    counted: Callable | None = None
    max_waits: int | None = None
    max_megabytes: int = 1000
    max_tpu_seconds: float | None = None
    dictionaries: int = 1
    float64: bool = False


def unit_rows(*shapes: tuple[int, ...], dtype: type = np.float32) -> Callable[[], tuple]:
    """Makes a Gaussian array of each shape, with rows of unit length."""

    def make(seed: int = 0) -> tuple:
        random = np.random.default_rng(seed)
        arrays = [random.standard_normal(shape) for shape in shapes]
        return tuple((x / np.linalg.norm(x, axis=-1, keepdims=True)).astype(dtype) for x in arrays)

    return make


_LARGE, _SMALL = unit_rows((1024, 256), (4096, 256)), unit_rows((256, 64), (128, 64))
_CHANNELS = unit_rows((256, 64), (128, 8, 64))
_SHIFTS = unit_rows((12, 48), (64, 1024))


def _solver(function: Callable, max_waits: int) -> Workload:
    return Workload(function, _LARGE, _SMALL, max_waits=max_waits, dictionaries=4)


def _update(learner: Any, *targets: None) -> Callable:
    return lambda atoms, signals: learner.update(learner.init(atoms), signals, *targets)


def _lasso_gram(atoms: jax.Array, signals: jax.Array) -> sj.Code:
    return sj.lasso_gram(atoms @ atoms.T, signals @ atoms.T, 0.05, ridge=0.1, positive=True)


def _svm(points: jax.Array) -> Any:
    return fit_svm(gaussian_kernel(points, points, 2.0), points[:, :3].argmax(axis=1), 3, 16.0)


def _detector_scoring(parameters: dict, windows: jax.Array, vectors: jax.Array) -> Any:
    method = sj.SpectralSRC()
    gram, wanted = classifier.gram_of(method, parameters), np.ones(len(vectors), bool)
    scores = classifier.score(method, parameters, gram, vectors, wanted)
    return channel_activity(windows, 128.0), scores


def _detector_arguments() -> tuple:
    """The built-in detector's atoms, and vectors that lie near them."""
    parameters = jax.device_get(sj.load_model("builtin").parameters)
    (windows,) = unit_rows((4096, 512))()
    vectors = np.resize(parameters["atoms"], (1024, len(parameters["scale"])))
    vectors = (vectors + np.roll(vectors, 1, axis=0)) / 2 / parameters["scale"]
    return parameters, windows, vectors + parameters["centre"]


@functools.cache
def simulated() -> sj.Dataset:
    """200 simulated signals of 4097 samples: the size of a task on the Bonn set."""
    return sj.simulate("D-E")


def driver_trials() -> list[Trial]:
    """A sweep for the driver: ten folds of DLWH at each of four penalties."""
    plan = plan_folds(simulated(), 0, 10, "random")
    return [Trial(sj.DLWH(penalty), plan) for penalty in (0.02, 0.05, 0.1, 0.2)]


def _method(name: str) -> Workload:
    method = make_method(name)

    def fit(signals: jax.Array, labels: jax.Array, groups: jax.Array) -> tuple:
        layout = Layout.of(simulated())
        features = method.features(signals, layout.rate)
        training = Training(features, labels, labels, groups, labels >= 0, layout)
        return features, *method.learn(jax.random.key(0), training)

    def fit_and_score(*arrays: jax.Array) -> tuple:
        features, parameters, counts = fit(*arrays)
        return method.score(parameters, features, Layout.of(simulated())), counts

    def arguments() -> tuple:
        data = simulated()
        return data.signals[:, None], data.labels.astype(np.int32), data.groups.astype(np.int32)

    return Workload(
        fit_and_score,
        arguments,
        counted=fit,
        max_waits=_FIT_WAITS.get(name),
        max_tpu_seconds=_TPU_SECONDS.get(name),
    )


_FIT_WAITS = {"cbwrlsu": 7900, "dlwh": 4370, "shift_src": 699, "texture_svm": 565}
"""A tenth of what version 0.1.0 waited."""

_TPU_SECONDS = {
    "dlwh": 53,
    "src": 48,
    "cbwrlsu": 101,
    "gabor_bayes": 9,
    "texture_svm": 87,
    "spectral_src": 61,
    "shift_src": 309 / 2,
}
"""What version 0.1.0 took, and half of that for its slowest method."""

WORKLOADS = {
    "lasso": _solver(functools.partial(sj.lasso, penalty=0.05), 200),
    "lasso_float64": Workload(
        functools.partial(sj.lasso, penalty=0.05),
        unit_rows((64, 16), (32, 16), dtype=np.float64),
        float64=True,
    ),
    "lasso_gram": Workload(_lasso_gram, _SMALL),
    "lasso_path": Workload(sj.lasso_path, _SMALL),
    "omp": _solver(functools.partial(sj.omp, sparsity=32), 40),
    "omp_max_error": Workload(
        functools.partial(sj.omp, max_error=0.3, order_recursive=True), _SMALL
    ),
    "matching_pursuit": _solver(functools.partial(sj.matching_pursuit, steps=32), 40),
    "simultaneous_omp": Workload(functools.partial(sj.simultaneous_omp, sparsity=16), _CHANNELS),
    "simultaneous_pursuit": Workload(
        functools.partial(sj.simultaneous_pursuit, steps=16), _CHANNELS
    ),
    "gabor_pursuit": Workload(
        lambda signals: gabor_pursuit(signals, 20, min_scale=16, max_scale=64).values,
        unit_rows((64, 512)),
    ),
    "convolutional_pursuit": Workload(
        functools.partial(sj.convolutional_pursuit, steps=128), _SHIFTS, dictionaries=4
    ),
    "convolutional_lasso": Workload(
        functools.partial(sj.convolutional_lasso, penalty=0.05), _SHIFTS
    ),
    **{
        kind.__name__: Workload(_update(kind()), _SMALL)
        for kind in (Online, KSVD, MOD, RLS, CorrelatedRLS)
    },
    "TaskDriven": Workload(_update(TaskDriven(lambda code, *_: code.values.sum()), None), _SMALL),
    "Convolutional": Workload(_update(Convolutional(0.05)), _SHIFTS),
    "svm": Workload(_svm, unit_rows((512, 8))),
    "detector": Workload(_detector_scoring, _detector_arguments),
    **{name: _method(name) for name in METHODS},
}

QUICK = ("lasso", "omp")
