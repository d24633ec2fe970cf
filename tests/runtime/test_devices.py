"""Meshes, `shard_map`, devices, and the settings that worker threads must keep."""

import functools
import threading

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import sparsejax as sj
from sparsejax.dictionaries import KSVD, MOD, RLS, CorrelatedRLS, Online
from sparsejax.methods import METHODS
from sparsejax.runtime import eager
from sparsejax.runtime.threads import inherit_settings, share
from tests.coding.problems import WIDE, gaussian

SOLVERS = {
    "lasso": functools.partial(sj.lasso, penalty=0.1),
    "omp": functools.partial(sj.omp, sparsity=3),
    "matching_pursuit": functools.partial(sj.matching_pursuit, steps=3),
}
solvers = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def spread(array, kind=AxisType.Explicit, spec=P("a")):  # noqa: B008
    mesh = jax.make_mesh((2, 2), ("a", "b"), axis_types=(kind, kind))
    return jax.device_put(array, NamedSharding(mesh, spec))


def in_shard_map(function, rows):
    mapped = jax.shard_map(function, mesh=rows.sharding.mesh, in_specs=P("a"), out_specs=P("a"))
    return jax.jit(mapped)(rows)


def assert_sharded_alike(result, rows):
    assert result.sharding.is_equivalent_to(rows.sharding, result.ndim)


@pytest.fixture
def precise(float64):
    """A device's few signals take other products than the whole batch, which round otherwise."""
    return tuple(map(np.float64, gaussian(WIDE)))


@solvers
def test_solvers_keep_a_sharding_and_run_inside_shard_map(solve, precise):
    dictionary, signals = precise
    expected = solve(dictionary, signals).dense()
    rows = spread(signals.reshape(2, 4, 12), spec=P("a", "b"))
    code = solve(dictionary, rows)
    for result in (code.status, code.dense(), code.reconstruct(dictionary)):
        assert_sharded_alike(result, rows)
    np.testing.assert_allclose(np.reshape(np.asarray(code.dense()), (8, 40)), expected, atol=1e-10)
    mapped = in_shard_map(lambda own: solve(dictionary, own).dense(), spread(signals))
    np.testing.assert_allclose(mapped, expected, atol=1e-10)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
def test_gradients_pass_through_a_mesh_under_jit(kind):
    dictionary, signals = gaussian(WIDE)

    @jax.jit
    @functools.partial(jax.grad, has_aux=True)
    def gradient(dictionary, signals):
        values = sj.omp(dictionary, signals, 3).values
        return values.sum(), values

    rows = spread(signals, kind, P(("a", "b")))
    with jax.set_mesh(rows.sharding.mesh):
        found, values = gradient(dictionary, rows)
    assert_sharded_alike(values, rows)
    np.testing.assert_allclose(found, gradient(dictionary, signals)[0], atol=1e-4)


@pytest.mark.parametrize(
    "solve",
    [*SOLVERS.values(), lambda atoms, rows: sj.convolutional_lasso(atoms[:3, :4], rows, 0.3)],
    ids=[*SOLVERS, "convolutional"],
)
def test_vmap_over_a_sharded_axis(solve, precise):
    dictionary, signals = precise
    rows = spread(signals)
    assert_sharded_alike(mapped := jax.vmap(lambda y: solve(dictionary, y).dense())(rows), rows)
    np.testing.assert_allclose(mapped, solve(dictionary, signals).dense(), atol=1e-10)


def test_gradients_inside_shard_map():
    dictionary, signals = gaussian(WIDE)
    gradient = jax.grad(lambda signals: sj.matching_pursuit(dictionary, signals, 3).values.sum())
    found = in_shard_map(gradient, spread(signals))
    np.testing.assert_allclose(found, gradient(signals), atol=1e-5)


@pytest.mark.parametrize(
    "learner",
    [Online(), KSVD(2), MOD(2), RLS(2), CorrelatedRLS(2, 8)],
    ids=lambda x: type(x).__name__,
)
def test_learners_take_sharded_signals_and_run_inside_shard_map(learner):
    dictionary, signals = gaussian((6, 8), signals=16)

    def learn(signals):
        return learner.update(learner.init(dictionary), signals)[0].dictionary

    twice = spread(np.concatenate([signals, signals]))
    each = np.asarray(in_shard_map(learn, twice))
    np.testing.assert_allclose(each[6:], learn(spread(signals)), atol=1e-4)


@pytest.mark.parametrize("name", ["src", "cbwrlsu", "gabor_bayes", "texture_svm", "spectral_src"])
@pytest.mark.slow
def test_stored_models_score_sharded_signals(name, request):
    assert name in METHODS
    model = sj.load_model(request.config.rootpath / f"tests/fixtures/format1/{name}.npz")
    signals = np.random.default_rng(0).standard_normal((4, model.layout.samples), np.float32)
    rows = spread(signals)
    scores = model.scores(rows)
    assert_sharded_alike(scores, rows)
    np.testing.assert_allclose(in_shard_map(model.scores, rows), scores, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_the_builtin_detector_judges_sharded_windows_against_all_of_them():
    detector = sj.load_model("builtin")
    windows = np.random.default_rng(0).standard_normal((4, 2, detector.layout.samples), np.float32)
    windows[2:] *= 5
    scores = detector.scores(rows := spread(windows))
    assert_sharded_alike(scores, rows)
    np.testing.assert_allclose(scores, detector.scores(windows), atol=1e-3)


# Padded blocks that threads take in turn, and one exact block for each thread.
@pytest.fixture(params=[50, 100])
def threaded(monkeypatch, request):
    monkeypatch.setattr(eager, "WORTH_A_THREAD", 1)
    eager._schedule.cache_clear()
    eager._first_size.cache_clear()
    monkeypatch.setattr(eager, "cores", lambda: 3)
    return gaussian(WIDE, signals=request.param)


def test_threads_return_codes_in_order_on_the_right_device(threaded):
    (dictionary, signals), device = threaded, jax.devices()[2]
    expected = jax.jit(SOLVERS["omp"])(dictionary, signals).dense()
    for problem in (
        (dictionary, jax.device_put(signals, device)),
        (jax.device_put(dictionary, device), signals),
    ):
        code = sj.omp(*problem, 3)
        assert code.values.devices() == {device}
        np.testing.assert_allclose(code.dense(), expected, atol=1e-5)
    with jax.default_device(device):
        assert sj.omp(dictionary, signals, 3).values.devices() == {device}


def test_a_worker_has_the_callers_settings_and_its_error_is_raised():
    def settings():
        return jax.config.jax_default_device, jax.config.jax_debug_nans, jax.config.jax_disable_jit

    found, both = [], threading.Barrier(2, timeout=60)
    with jax.default_device(jax.devices()[1]), jax.debug_nans(True), jax.disable_jit():
        share(lambda _: (both.wait(), found.append(settings())), 2, 2)
        later = inherit_settings(settings)
    assert [*found, later()] == [(jax.devices()[1], True, True)] * 3 != [settings()] * 3
    with pytest.raises(ZeroDivisionError):
        share(lambda number: 1 / (number - 5), 9, 2)


@solvers
@pytest.mark.slow
def test_sound_input_passes_debug_nans_without_jit(solve):
    with jax.debug_nans(True), jax.disable_jit():
        code = solve(np.eye(3), np.array([[1.0, 0, 0], [0, 0, 0]]))
    assert np.count_nonzero(code.values) == 1 and not code.status.any()
