"""Calls outside `jit`: shared programs, reused buffers, huge sizes and online learning."""

import sys

import jax
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.dictionaries import Online, online_cpu
from sparsejax.runtime import eager
from sparsejax.runtime.chunks import aligned, map_padded
from tests.coding.problems import WIDE, gaussian


def test_batch_sizes_share_a_few_programs_and_padding_changes_no_code():
    dictionary, signals = gaussian((24, 10), signals=195)
    before = eager._solve_whole._cache_size()
    codes = [sj.matching_pursuit(dictionary, signals[:size], 2) for size in range(195, 99, -5)]
    assert eager._solve_whole._cache_size() - before <= 4
    for code in codes:
        whole = np.asarray(codes[0].values)[: len(code.values)]
        np.testing.assert_allclose(code.values, whole, atol=1e-6)


@pytest.mark.parametrize("threads", [1, 3])
def test_padded_chunks_have_one_size_and_come_back_in_order(threads):
    def double(rows):
        assert rows["x"].shape == (4, 2)
        return 2 * rows["x"]

    rows = np.arange(26.0).reshape(13, 2)
    np.testing.assert_array_equal(map_padded(double, {"x": rows}, 4, threads), 2 * rows)


@pytest.mark.parametrize("mapped", [False, True])
def test_refilling_numpy_buffers_changes_no_earlier_code(mapped):
    def solve(dictionary, signals):
        if mapped:
            return jax.vmap(lambda bound: sj.omp(dictionary, signals, 16, max_error=bound))(bounds)
        return sj.omp(dictionary, signals, 16)

    bounds, problems = np.float32([0.1]), [gaussian((256, 128), seed, 16) for seed in range(10)]
    expected = [np.asarray(solve(*problem).values) for problem in problems]
    # JAX reads arrays at these addresses in place.
    buffers, codes = [aligned(x.shape, x.dtype) for x in problems[0]], []
    for problem in problems:
        buffers[0][:], buffers[1][:] = problem
        codes.append(solve(*buffers))
    np.testing.assert_array_equal([code.values for code in codes], expected)


def test_a_huge_limit_means_none():
    dictionary, signals = gaussian(WIDE)
    expected = sj.omp(dictionary, signals, 12).values
    np.testing.assert_array_equal(sj.omp(dictionary, signals, 10**10).values, expected)
    code = sj.lasso(dictionary, signals, 0.1, capacity=10**30, max_steps=sys.maxsize)
    assert code.values.shape == (8, 40) and not code.status.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, y: sj.matching_pursuit(d, y, 10**13), "lower steps"),
        (lambda d, y: sj.simultaneous_pursuit(d, y, 10**400), "lower steps"),
        (lambda d, y: sj.lasso_path(d, y, max_steps=sys.maxsize), "lower max_steps"),
        (lambda d, y: sj.lasso(np.ones((10**6, 1)), [1.0], 0.1, ridge=1.0), "lower capacity"),
        (lambda d, y: sj.lasso(d, y, 0.1, ridge=np.array(-0.5)), "ridge must be"),
    ],
)
def test_an_impossible_setting_is_refused(call, message):
    with pytest.raises(sj.InputError, match=message):
        call(*gaussian(WIDE))


@pytest.mark.slow
def test_a_traced_negative_ridge_is_not_called_solved():
    code = jax.jit(lambda ridge: sj.lasso(*gaussian(WIDE), 0.1, ridge=ridge))(-0.5)
    assert np.all(code.status == sj.Status.NOT_FINITE)


@pytest.mark.parametrize("cores", [pytest.param(1, marks=pytest.mark.slow), 3])
def test_online_learning_in_threads_or_one_scan_is_a_loop_of_updates(cores, monkeypatch):
    monkeypatch.setattr(online_cpu, "cores", lambda: cores)
    monkeypatch.setattr(online_cpu, "_LEAST_SHARE", 1)
    dictionary, signals = gaussian(WIDE, signals=40)
    signals[5, 0] = np.nan
    learner, batches = Online(0.1), np.random.default_rng(0).permutation(40).reshape(5, 8)
    state = first = learner.init(dictionary)
    found, history = online_cpu.run_on_cpu(learner, first, signals, batches)
    for rows, objective in zip(batches, history.objective, strict=True):
        state, progress = learner.update(state, signals[rows])
        np.testing.assert_allclose(objective, progress.objective, rtol=1e-3)
    np.testing.assert_allclose(found.dictionary, state.dictionary, atol=1e-3)
    assert history.tally.sum(axis=0).tolist() == [39, 0, 0, 0, 0, 1]
