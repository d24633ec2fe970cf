import numpy as np
import pytest
from hypothesis import given, settings
from sklearn.linear_model import orthogonal_mp

import sparsejax as sj
from sparsejax import Status
from sparsejax.coding.greedy.screening import screened_omp
from tests.coding.problems import TALL, WIDE, errors, gaussian, hard_problems

pytestmark = pytest.mark.usefixtures("form")


def plain_pursuit(dictionary, signals, steps):
    residuals, codes = np.float64(signals), np.zeros((len(signals), len(dictionary)))
    rows = np.arange(len(signals))
    for _ in range(steps):
        products = residuals @ dictionary.T
        best = np.abs(products).argmax(axis=1)
        codes[rows, best] += products[rows, best]
        residuals = residuals - products[rows, best, None] * dictionary[best]
    return codes


# The first forms no Gram matrix. The second is cut into blocks, and goes past the unrolled steps.
@pytest.mark.parametrize(("shape", "count", "sparsity"), [((70, 30), 3, 5), ((100, 50), 75, 20)])
def test_omp_matches_scikit_learn_whatever_the_atoms_lengths(shape, count, sparsity):
    dictionary, signals = gaussian(shape, signals=count)
    expected = orthogonal_mp(np.float64(dictionary.T), signals.T, n_nonzero_coefs=sparsity).T
    lengths = np.geomspace(0.01, 100, len(dictionary), dtype=np.float32)
    code = sj.omp(dictionary * lengths[:, None], signals, sparsity)
    np.testing.assert_allclose(np.asarray(code.dense()) * lengths, expected, atol=1e-4)


def test_omp_stops_at_its_error_bound():
    dictionary, signals = gaussian(WIDE)
    expected = orthogonal_mp(np.float64(dictionary.T), signals.T, tol=0.5**2).T
    code = sj.omp(dictionary, signals, max_error=0.5, gram=dictionary @ dictionary.T)
    np.testing.assert_allclose(code.dense(), expected, atol=1e-4)
    assert not code.status.any()


def test_omp_says_why_it_missed_its_error_bound():
    assert np.all(sj.omp(*gaussian(WIDE), 2, max_error=0.01).status == Status.CAPACITY_LIMIT)
    assert np.all(sj.omp(*gaussian(TALL), max_error=0.01).status == Status.INFEASIBLE)


# No Gram matrix, a whole one, a product for each step, and a cache of rows that overflows.
@pytest.mark.parametrize(
    ("shape", "count"), [((70, 30), 3), ((100, 50), 75), ((4000, 101), 601), ((4000, 250), 601)]
)
def test_matching_pursuit_matches_a_plain_loop(shape, count):
    dictionary, signals = gaussian(shape, signals=count)
    lengths = np.geomspace(0.01, 100, len(dictionary), dtype=np.float32)
    code = sj.matching_pursuit(dictionary * lengths[:, None], signals, 6)
    expected = plain_pursuit(dictionary, signals, 6)
    np.testing.assert_allclose(np.asarray(code.dense()) * lengths, expected, atol=1e-4)


@pytest.mark.parametrize("pursuit", [sj.omp, sj.matching_pursuit])
@settings(max_examples=200)
@given(problem=hard_problems)
def test_the_residual_never_grows(pursuit, problem):
    size = before = np.linalg.norm(problem[1], axis=1)
    for steps in (3, 16):
        code = pursuit(*problem, steps)
        after = errors(*problem, code.dense())
        assert not code.status.any() and np.all(after <= before + 1e-4 * size)
        before = after
    # The zero signal takes no atom, and a signal that is an atom is rebuilt.
    assert not code.values[0].any() and after[1] <= 2e-3 * size[1]


@pytest.mark.parametrize("pursuit", [sj.omp, sj.matching_pursuit])
def test_a_zero_residual_ends_the_pursuit(pursuit):
    dictionary, _ = gaussian(WIDE)
    code = pursuit(dictionary, 3 * dictionary[:8], 16)
    np.testing.assert_allclose(code.dense(), 3 * np.eye(8, 40), atol=1e-6)
    assert np.count_nonzero(code.values) == 8


def test_omp_takes_no_dependent_atom():
    dictionary, signals = gaussian(TALL)
    dictionary[3:] = np.random.default_rng(0).standard_normal((9, 3)) @ dictionary[:3]
    assert np.all(np.count_nonzero(sj.omp(dictionary, signals, 16).values, axis=1) == 3)


def test_screening_finds_the_codes_of_omp_from_a_useless_ranking():
    dictionary, signals = gaussian((1500, 30), signals=2)
    expected = orthogonal_mp(np.float64(dictionary.T), signals.T, n_nonzero_coefs=5).T
    code = screened_omp(dictionary, signals, 5, np.zeros(1500, np.float32))
    np.testing.assert_allclose(code.dense(), expected, atol=1e-4)
