import numpy as np
import pytest
from hypothesis import given, settings
from sklearn.linear_model import lars_path

import sparsejax as sj
from tests.coding.problems import WIDE, breach, gaussian, hard_problems, largest_penalty

pytestmark = pytest.mark.usefixtures("form")


def test_knots_match_scikit_learn_with_atoms_leaving():
    dictionary, signals = gaussian(WIDE)
    paths, departures = sj.lasso_path(dictionary, signals), 0
    for row, signal in enumerate(signals):
        alphas, _, expected = lars_path(np.float64(dictionary.T), signal, method="lasso")
        knots = len(alphas) - 1
        np.testing.assert_allclose(paths.penalties[row, :knots], 12 * alphas[:knots], atol=1e-4)
        np.testing.assert_allclose(paths.coefficients[row, :knots], expected.T[:knots], atol=1e-3)
        departures += np.sum((expected[:, :-1] != 0) & (expected[:, 1:] == 0))
    assert departures > 0 and not paths.status.any()


@settings(max_examples=100)
@given(hard_problems.filter(lambda problem: problem[0].shape == WIDE))
def test_hard_paths_are_optimal_between_their_knots(problem):
    dictionary, signals = problem
    signals = signals / largest_penalty(*problem)[:, None]
    paths = sj.lasso_path(dictionary, signals, min_penalty=0.003)
    assert not paths.status.any() and np.all(np.diff(paths.penalties) <= 0)
    for penalty in (2.0, 0.5, 0.05, 0.005):
        assert breach(dictionary, signals, paths.at(penalty), penalty).max() < 0.01


def test_a_path_cut_short_or_not_finite_says_so():
    dictionary, signals = gaussian(WIDE, signals=2)
    signals[1, 0] = np.nan
    paths = sj.lasso_path(dictionary, signals, max_steps=3)
    assert paths.status.tolist() == [sj.Status.STEP_LIMIT, sj.Status.NOT_FINITE]
    assert paths.length.tolist() == [3, 1]
