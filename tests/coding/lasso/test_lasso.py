import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sklearn.linear_model import ElasticNet

import sparsejax as sj
from sparsejax import Status
from tests.coding.problems import (
    TALL,
    WIDE,
    breach,
    errors,
    flawed,
    gaussian,
    hard_problems,
    largest_penalty,
)

pytestmark = pytest.mark.usefixtures("form")

fractions = st.sampled_from([0.9, 0.3, 0.03, 0.003])


def test_tied_correlations_share_the_signal():
    code = sj.lasso(np.eye(3), np.ones(3), penalty=0.1)
    np.testing.assert_allclose(code.dense(), 0.9, rtol=1e-6)
    assert code.status.shape == () and code.status == Status.OK


@pytest.mark.parametrize("shape", [WIDE, TALL])
def test_well_conditioned_codes_are_optimal_to_rounding(shape):
    dictionary, signals = gaussian(shape)
    code = sj.lasso(dictionary, signals, 0.1)
    assert breach(dictionary, signals, code.dense(), 0.1).max() < 1e-4
    np.testing.assert_allclose(code.reconstruct(dictionary), code.dense() @ dictionary, atol=1e-5)


@settings(max_examples=400)
@given(hard_problems, fractions)
def test_hard_inputs_are_solved(problem, fraction):
    penalty = fraction * largest_penalty(*problem)
    code = sj.lasso(*problem, penalty)
    assert not code.status.any()
    assert breach(*problem, code.dense(), penalty).max() < 0.01


@settings(max_examples=200)
@given(hard_problems.filter(lambda p: p[0].shape == WIDE), fractions, st.sampled_from([1e-6, 0.1]))
def test_hard_inputs_with_a_ridge_and_no_negative_values(problem, fraction, ridge):
    penalty = fraction * largest_penalty(*problem)
    code = sj.lasso(*problem, penalty, ridge=ridge, positive=True)
    assert not code.status.any() and code.values.min() >= 0
    assert breach(*problem, code.dense(), penalty, ridge, positive=True).max() < 0.01


@settings(max_examples=100)
@given(hard_problems, st.sampled_from([1e-4, 1e-5, 1e-7]))
def test_a_penalty_lost_in_rounding_is_never_wrongly_called_solved(problem, fraction):
    penalty = fraction * largest_penalty(*problem)
    code = sj.lasso(*problem, penalty)
    assert np.isfinite(code.values).all()
    # The solver's own check is in float32 too, hence the margin over its 1%.
    assert np.all((breach(*problem, code.dense(), penalty) < 0.1) | (code.status != Status.OK))


def test_elastic_net_matches_scikit_learn():
    dictionary, signals = gaussian(WIDE)
    peer = ElasticNet(0.4 / WIDE[1], l1_ratio=0.25, fit_intercept=False, positive=True, tol=1e-10)
    expected = peer.fit(np.float64(dictionary.T), np.float64(signals.T)).coef_
    code = sj.lasso(dictionary, signals, 0.1, ridge=0.3, positive=True)
    np.testing.assert_allclose(code.dense(), expected, atol=1e-5)


def test_no_penalty_on_a_tall_dictionary_is_least_squares():
    dictionary, signals = gaussian(TALL)
    code = sj.lasso(dictionary, signals, 0.0)
    assert not code.status.any()
    np.testing.assert_allclose(
        code.dense(), np.linalg.lstsq(dictionary.T, signals.T)[0].T, atol=1e-5
    )


@settings(max_examples=200)
@given(hard_problems.filter(lambda p: p[0].shape == WIDE), st.sampled_from([1.1, 0.5, 0.1]))
@example(flawed(WIDE, {"low rank", "near"}, 1), 0.5)
def test_an_error_bound_is_met_by_a_lasso_solution_or_reported(problem, fraction):
    dictionary, signals = problem
    bound = fraction * np.linalg.norm(signals, axis=1)
    code = sj.lasso(dictionary, signals, max_error=bound)
    codes, solved = np.float64(code.dense()), np.asarray(code.status == Status.OK)
    error = errors(dictionary, signals, codes)
    least = errors(*problem, signals @ np.linalg.pinv(np.float64(dictionary), 1e-3))
    assert solved[least < 0.9 * bound].all()
    assert np.all(error[solved] <= 1.01 * bound[solved])
    binds = solved & codes.any(axis=1)
    penalty = np.abs((signals - codes @ dictionary) @ dictionary.T).max(axis=1)[binds]
    np.testing.assert_allclose(error[binds], bound[binds], rtol=0.01)
    # Nearly dependent atoms need values so large that even the exact code misses 2% in float32.
    lengths = np.linalg.norm(dictionary, axis=1)
    rounding = np.finfo(np.float32).eps * np.linalg.norm(codes * lengths, axis=1) * lengths.max()
    allowed = np.maximum(0.02, 4 * rounding[binds] / penalty)
    assert np.all(breach(dictionary, signals[binds], codes[binds], penalty) < allowed)


def test_an_unreachable_error_bound_is_infeasible():
    dictionary, signals = gaussian(WIDE)
    dictionary[:, 0], signals[:, 0] = 0, 1
    assert np.all(sj.lasso(dictionary, signals, max_error=0.5).status == Status.INFEASIBLE)


def test_inner_products_alone_give_the_same_codes():
    dictionary, signals = gaussian(WIDE)
    gram, expected = dictionary @ dictionary.T, sj.lasso(dictionary, signals, 0.1).dense()
    np.testing.assert_allclose(
        sj.lasso(dictionary, signals, 0.1, gram=gram).dense(), expected, atol=1e-4
    )
    np.testing.assert_allclose(
        sj.lasso_gram(gram, signals @ dictionary.T, 0.1).dense(), expected, atol=1e-4
    )


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"capacity": 3}, Status.CAPACITY_LIMIT), ({"max_steps": 3}, Status.STEP_LIMIT)],
)
def test_a_limit_marks_only_the_signals_that_meet_it(limit, status):
    dictionary, signals = gaussian(WIDE)
    signals[0] = dictionary[5]
    code = sj.lasso(dictionary, signals, 0.01, **limit)
    assert code.status.tolist() == [Status.OK] + [status] * 7
    np.testing.assert_allclose(code.dense()[0], 0.99 * np.eye(40)[5], atol=1e-6)


def test_long_codes_span_several_tiles_and_blocks():
    dictionary, signals = gaussian((160, 80), signals=130)
    penalty = np.geomspace(2, 0.01, 130)
    code = sj.lasso(dictionary, signals, penalty)
    lengths = np.count_nonzero(code.values, axis=1)
    assert lengths.min() < 48 < lengths.max() and not code.status.any()
    assert breach(dictionary, signals, code.dense(), penalty).max() < 1e-3


@pytest.mark.usefixtures("float64")
def test_float64_is_honoured():
    dictionary, signals = (np.float64(x) for x in gaussian(WIDE, signals=32))
    codes = np.asarray(sj.lasso(dictionary, signals, 1e-4).dense())
    assert breach(dictionary, signals, codes, 1e-4).max() < 1e-8


def test_coherent_eeg_atoms(real_eeg):
    segments = np.asarray(sj.load(real_eeg / "bonn", task="D-E").signals)
    # Neighbouring atoms are one sample apart.
    windows = np.lib.stride_tricks.sliding_window_view(segments[::20], 80, axis=1)
    dictionary = windows[:, :16].reshape(160, 80)
    dictionary = dictionary / np.linalg.norm(dictionary, axis=1, keepdims=True)
    signals = windows[:, 100:1400:100].reshape(130, 80)
    for fraction in (0.1, 0.01, 0.001):
        penalty = fraction * largest_penalty(dictionary, signals)
        code = sj.lasso(dictionary, signals, penalty)
        assert not code.status.any()
        assert breach(dictionary, signals, code.dense(), penalty).max() < 0.01
