"""Masks, a penalty for each atom, and order-recursive selection."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso, orthogonal_mp

import sparsejax as sj
from tests.coding.problems import WIDE, breach, errors, gaussian, hard_problems, largest_penalty

pytestmark = pytest.mark.usefixtures("form")


def holed(signals, seed=0):
    mask = np.random.default_rng(seed).random(signals.shape) < 0.7
    return np.where(mask, signals, np.float32(np.nan)), mask


# One signal at a time, and many sharing dense products.
@pytest.mark.parametrize("shape", [(40, 20), (700, 100)])
def test_masked_codes_are_those_of_the_samples_that_are_present(shape):
    dictionary, whole = gaussian(shape)
    signals, mask = holed(whole)
    lasso, omp = (
        sj.lasso(dictionary, signals, 0.3, mask=mask),
        sj.omp(dictionary, signals, 4, mask=mask),
    )
    assert not lasso.status.any() and not omp.status.any()
    for signal, kept, *codes in zip(signals, mask, lasso.dense(), omp.dense(), strict=True):
        atoms, lengths = (
            np.float64(dictionary[:, kept]),
            np.linalg.norm(dictionary[:, kept], axis=1),
        )
        assert breach(atoms, signal[kept], codes[0], 0.3) < 1e-3
        expected = orthogonal_mp(atoms.T / lengths, signal[kept], n_nonzero_coefs=4) / lengths
        np.testing.assert_allclose(codes[1], expected, atol=1e-4)


def test_a_shared_mask_and_an_empty_one():
    dictionary, signals = gaussian((40, 20))
    kept = np.arange(20) % 3 > 0
    own = np.repeat(kept[None], 8, axis=0)
    own[0], signals[:, 0] = False, np.inf
    shared, apart = (sj.lasso(dictionary, signals, 0.3, mask=mask) for mask in (kept, own))
    np.testing.assert_allclose(shared.dense()[1:], apart.dense()[1:], atol=1e-4)
    assert not apart.values[0].any() and not apart.status.any()


@settings(max_examples=150)
@given(hard_problems.filter(lambda p: p[0].shape == WIDE), st.sampled_from([0.3, 0.01]))
def test_hard_inputs_with_weights_and_masks_of_their_own(problem, fraction):
    (dictionary, signals), (_, mask) = problem, holed(problem[1])
    weights = np.float32(np.random.default_rng(0).uniform(0.3, 3, (8, 40)))
    penalty = fraction * largest_penalty(*problem)
    code = sj.lasso(dictionary, signals, penalty, weights=weights, mask=mask)
    assert not code.status.any()
    for row, (dense, kept, own) in enumerate(zip(code.dense(), mask, weights, strict=True)):
        scaled = np.float64(dictionary[:, kept]) / own[:, None]
        assert breach(scaled, signals[row, kept], np.asarray(dense) * own, penalty[row]) < 0.01


def test_an_atom_of_weight_zero_is_an_intercept():
    dictionary, signals = gaussian(WIDE)
    dictionary[0], signals, weights = 1, signals + 3, np.arange(40) > 0
    peer = Lasso(0.3 / 12, tol=1e-12, max_iter=10**5).fit(np.float64(dictionary[1:].T), signals.T)
    expected = np.column_stack([peer.intercept_, peer.coef_])
    inner = dictionary @ dictionary.T, signals @ dictionary.T
    for code in (
        sj.lasso(dictionary, signals, 0.3, weights=weights),
        sj.lasso_gram(*inner, 0.3, weights=weights),
    ):
        assert not code.status.any()
        np.testing.assert_allclose(code.dense(), expected, atol=2e-4)


@pytest.mark.usefixtures("float64")
def test_gradients_with_weights_and_a_mask_match_finite_differences():
    rng = np.random.default_rng(0)
    dictionary, signals = gaussian((12, 8), signals=3)
    mask = holed(signals)[1]

    def loss(point):
        code = sj.lasso(*point[:2], max_error=0.5, weights=point[2], mask=mask)
        return jnp.sin(code.dense()).sum()

    point = [np.float64(dictionary), np.float64(signals), rng.uniform(0.5, 2, 12)]
    ways = [rng.standard_normal(x.shape) for x in point]
    measure = jax.jit(jax.value_and_grad(loss))
    slope = sum(np.sum(x * way) for x, way in zip(measure(point)[1], ways, strict=True))
    up, down = (
        measure([x + step * way for x, way in zip(point, ways, strict=True)])[0]
        for step in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(slope, (up - down) / 2e-6, rtol=1e-5)


def test_order_recursive_selection_takes_the_best_refit_at_each_step():
    dictionary, signals = gaussian(WIDE)
    dictionary *= np.geomspace(0.1, 10, 40, dtype=np.float32)[:, None]
    code = sj.omp(dictionary, signals, 5, order_recursive=True)
    for signal, indices, values in zip(np.float64(signals), code.indices, code.values, strict=True):
        support = []
        for _ in range(5):
            rest = sorted(set(range(40)) - set(support))
            fits = {j: np.linalg.lstsq(dictionary[[*support, j]].T, signal) for j in rest}
            support.append(min(rest, key=lambda j: fits[j][1][0]))
        assert indices.tolist() == support
        np.testing.assert_allclose(values, fits[support[-1]][0], rtol=1e-3, atol=1e-5)
    assert not np.array_equal(code.indices, sj.omp(dictionary, signals, 5).indices)


@settings(max_examples=100)
@given(hard_problems.filter(lambda p: p[0].shape == WIDE))
def test_order_recursive_codes_of_hard_inputs_fit_as_well_as_one_atom(problem):
    code = sj.omp(*problem, 5, order_recursive=True)
    best = errors(*problem, sj.matching_pursuit(*problem, 1).dense())
    size = np.linalg.norm(problem[1], axis=1)
    assert not code.status.any() and np.all(errors(*problem, code.dense()) <= best + 1e-4 * size)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": np.ones(12)}, "True where a sample is present"),
        ({"mask": np.ones((3, 12), bool)}, "one for each of the 12 samples"),
        ({"mask": np.ones(12, bool), "gram": np.eye(40)}, "leave out gram"),
        ({"weights": np.ones(12)}, "one for each of the 40 atoms"),
        ({"weights": -np.ones(40)}, "at least 0"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.lasso(*gaussian(WIDE), 0.1, **options)


def test_options_of_weights_and_selection_match_spams():
    spams = pytest.importorskip("spams", reason="SPAMS is in the benchmark extra only")
    dictionary, signals = gaussian(WIDE)
    weights = np.float32(np.random.default_rng(0).uniform(0.3, 3, (8, 40)))
    theirs = spams.lassoWeighted(signals.T, dictionary.T, weights.T, lambda1=0.3).toarray().T
    np.testing.assert_allclose(
        sj.lasso(dictionary, signals, 0.3, weights=weights).dense(), theirs, atol=1e-3
    )
    theirs = spams.omp(signals.T, dictionary.T, L=5, eps=0.0).toarray().T
    np.testing.assert_allclose(
        sj.omp(dictionary, signals, 5, order_recursive=True).dense(), theirs, atol=1e-3
    )
