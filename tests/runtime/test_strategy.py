"""The looped form with and without the compiler hint, and the dense form that accelerators get."""

import functools
import re

import jax
import jax.export
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.classifiers import fit_svm
from sparsejax.dictionaries import KSVD, CorrelatedRLS, Online
from tests.coding.problems import WIDE, breach, gaussian


@pytest.fixture
def switch(monkeypatch):
    """The variables are read while tracing, so what was traced before must go."""

    def set_variable(name, value):
        monkeypatch.setenv(name, value)
        jax.clear_caches()

    yield set_variable
    jax.clear_caches()


def everything(dictionary, signals):
    start = dictionary.copy()
    start[3] = 0
    learners = Online(0.3), KSVD(sparsity=3), CorrelatedRLS(3, 30, initial_gain=0.01)
    labels = np.arange(len(signals)) % 2
    return {
        "elastic net": sj.lasso(dictionary, signals, 0.02, ridge=0.01).dense(),
        "error bound": sj.lasso(dictionary, signals, max_error=2.0).dense(),
        "path": sj.lasso_path(dictionary, signals, min_penalty=0.5).at(0.7),
        "omp": sj.omp(dictionary, signals, max_error=1.0).dense(),
        "pursuit": sj.matching_pursuit(dictionary, signals, 8).dense(),
        "svm": fit_svm(signals @ signals.T, labels, 2, 1.0, tolerance=1e-5).weights,
        **{type(x).__name__: x.update(x.init(start), signals)[0].dictionary for x in learners},
    }


@pytest.mark.slow
def test_the_dense_form_agrees_with_the_looped_one(switch):
    problem = gaussian((90, 48), signals=30)
    expected = everything(*problem)
    assert np.count_nonzero(expected["elastic net"], axis=1).min() > 32, "more than one tile"
    switch("SPARSEJAX_VMAP", "1")
    assert "small_call" not in jax.jit(sj.omp, static_argnums=2).lower(*problem, 3).as_text()
    for name, found in everything(*problem).items():
        np.testing.assert_allclose(found, expected[name], atol=1e-3, err_msg=name)


def test_codes_are_right_without_the_hint(switch):
    switch("SPARSEJAX_ONE_KERNEL", "0")
    problem = gaussian(WIDE)
    lowered = jax.jit(functools.partial(sj.lasso, penalty=0.1)).lower(*problem)
    assert "small_call" not in lowered.as_text()
    code = lowered.compile()(*problem)
    assert not code.status.any() and breach(*problem, code.dense(), 0.1).max() < 1e-4


def test_xla_honours_the_hint(tmp_path):
    """If this fails on a new JAX, codes are still right, but several times slower."""
    # Reductions this long are where XLA turns to libraries, which a kernel cannot call.
    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((4200, 4200), (200, 4200))]
    lowered = jax.jit(functools.partial(sj.lasso, penalty=0.1, max_error=0.1)).lower(*shapes)
    options = {"xla_dump_to": str(tmp_path)}
    if jax.__version_info__ >= (0, 10):
        options["xla_dump_emitter_re"] = ".*llvm.*"
    program = lowered.compile(options).as_text()
    code = "".join(file.read_text() for file in tmp_path.glob("*ir-no-opt*.ll"))
    kernels = re.findall(r"^define (?!internal|private)", code, re.MULTILINE)
    assert 0 < len(kernels) < 20
    # A factor copied at each step would cost more than the step.
    assert len(re.findall(r"= f32\[4224,4224\]\S* copy\(", program)) <= 1


def test_accelerators_get_dense_products_and_no_hint():
    solve = jax.jit(lambda *problem: sj.lasso(*problem, 0.1).values)
    text = jax.export.export(solve, platforms=["cuda"])(*gaussian(WIDE)).mlir_module()
    assert "small_call" not in text and text.count("dot_general") > 4


@pytest.mark.parametrize(
    "solve",
    [
        functools.partial(sj.omp, max_error=0.1),
        functools.partial(sj.lasso, penalty=0.1),
        functools.partial(sj.matching_pursuit, steps=50),
    ],
    ids=["omp", "lasso", "matching_pursuit"],
)
@pytest.mark.slow
def test_the_accelerators_plan_of_memory_is_bounded(solve, switch):
    switch("SPARSEJAX_VMAP", "1")
    shapes = [jax.ShapeDtypeStruct((count, 1024), np.float32) for count in (16384, 2048)]
    assert jax.jit(solve).lower(*shapes).compile().memory_analysis().temp_size_in_bytes < 1e9


def test_accelerators_transform_many_channels_of_a_texture_at_once():
    features = jax.jit(lambda signals: sj.TextureSVM().features(signals, 173.61))
    signals = jax.ShapeDtypeStruct((20, 3, 4097), np.float32)
    text = jax.export.export(features, platforms=["cuda"])(signals).mlir_module()
    assert re.search(r"stablehlo.fft.*tensor<60x\d+x1024xf32>", text)


@pytest.mark.slow
def test_a_learner_has_the_derivatives_and_batches_of_its_dense_form():
    dictionary, signals = gaussian((12, 8), signals=30)
    learner, way = Online(0.5), np.random.default_rng(1).standard_normal(signals.shape, np.float32)

    def measure(signals):
        return learner.update(learner.init(dictionary), signals)[0].dictionary[:, 0].sum()

    up, down = jax.jit(jax.vmap(measure))(np.stack([signals + 1e-3 * way, signals - 1e-3 * way]))
    slope = np.sum(jax.jit(jax.grad(measure))(signals) * way)
    np.testing.assert_allclose(slope, (up - down) / 2e-3, rtol=0.02)
