import functools

import jax
import numpy as np
import pytest

import sparsejax as sj
from sparsejax import Status

pytestmark = pytest.mark.usefixtures("form")


def problem(signals=6, channels=11):
    random = np.random.default_rng(0)
    dictionary = random.normal(size=(40, 16)) * random.uniform(0.5, 2, (40, 1))
    return np.float32(dictionary), np.float32(random.normal(size=(signals, channels, 16)))


def refit(dictionary, signal, support):
    values = np.linalg.lstsq(np.float64(dictionary[support].T), np.float64(signal.T))[0].T
    return values, signal - values @ dictionary[support]


@pytest.mark.parametrize(("order_recursive", "count"), [(False, 1), (True, 12)])
def test_omp_follows_its_definition(order_recursive, count):
    dictionary, signals = problem(count)
    code = sj.simultaneous_omp(dictionary, signals, 6, order_recursive=order_recursive)
    units = dictionary / np.linalg.norm(dictionary, axis=1, keepdims=True)
    for row, signal in enumerate(signals[:3]):
        support, residual = [], signal
        for _ in range(6):
            scores = np.linalg.norm(residual @ units.T, axis=0)
            if order_recursive:
                scores = [
                    -np.linalg.norm(refit(units, signal, [*support, k])[1]) for k in range(40)
                ]
            support.append(int(np.argmax(scores)))
            values, residual = refit(dictionary, signal, support)
        assert np.asarray(code.indices)[row].tolist() == [support] * 11
        np.testing.assert_allclose(np.asarray(code.values)[row], values, atol=1e-4)


def test_omp_agrees_with_spams():
    spams = pytest.importorskip("spams")
    dictionary, signals = problem(12)
    dictionary /= np.linalg.norm(dictionary, axis=1, keepdims=True)
    starts = np.arange(0, 132, 11, dtype=np.int32)
    expected = spams.somp(signals.reshape(-1, 16).T, dictionary.T, starts, L=6, eps=0.0)
    code = sj.simultaneous_omp(dictionary, signals, 6, order_recursive=True)
    np.testing.assert_allclose(code.dense().reshape(132, 40), expected.toarray().T, atol=1e-4)


def test_gabor_pursuit_follows_its_definition():
    atoms, signals = sj.gabor_dictionary(16).atoms, problem(2, 3)[1]
    code = sj.simultaneous_pursuit(atoms, signals, 20)
    for indices, values, residual in zip(code.indices, code.values, signals.copy(), strict=True):
        for atom, value in zip(np.asarray(indices)[0], np.asarray(values).T, strict=True):
            scores = np.linalg.norm(residual @ atoms.T, axis=0)
            assert scores[atom] >= scores.max() - 1e-5
            np.testing.assert_allclose(value, residual @ atoms[atom], atol=1e-5)
            residual -= np.outer(value, atoms[atom])


def test_error_bounds_early_stops_and_statuses():
    dictionary, signals = problem(channels=2)
    signals[2, 1, 3], signals[3] = np.nan, 0
    signals[4] = np.array([[1.0, 2e-3], [-3.0, 0.0]]) @ dictionary[[7, 21]]
    bounds = np.array([3.0, 0.01, 1.0, 0.0, 0.0, 100.0])
    code = sj.simultaneous_omp(dictionary, signals, 8, max_error=bounds, order_recursive=True)
    assert code.status[:, 1].tolist() == [0, Status.CAPACITY_LIMIT, Status.NOT_FINITE, 0, 0, 0]
    used = np.count_nonzero(code.values[:, 0], axis=1)
    assert used[1:].tolist() == [8, 0, 0, 2, 0]
    support = code.indices[0, 0].tolist()[: used[0]]
    errors = [np.linalg.norm(refit(dictionary, signals[0], s)[1]) for s in (support, support[:-1])]
    assert errors[0] <= 3 < errors[1]


def test_transformations_agree_with_a_plain_call():
    dictionary, signals = problem(4, 3)
    solve = functools.partial(sj.simultaneous_omp, dictionary, max_error=3.0)
    expected = solve(signals).values
    mapped = jax.pmap(jax.vmap(solve))(signals.reshape(2, 2, 3, 16)).values
    np.testing.assert_allclose(mapped.reshape(expected.shape), expected, atol=1e-4)


def test_signals_need_a_channel_axis():
    with pytest.raises(sj.InputError, match="channels, samples"):
        sj.simultaneous_omp(np.eye(3), np.ones(3), 1)
