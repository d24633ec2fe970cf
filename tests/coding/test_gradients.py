import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sparsejax as sj
from tests.coding.problems import gaussian

FORMS = {
    "elastic net": lambda d, y, s: sj.lasso(d, y, s, ridge=s / 2),
    "error bound": lambda d, y, s: sj.lasso(d, y, max_error=3 * s),
    "inner products": lambda d, y, s: sj.lasso_gram(d @ d.T, y @ d.T, s),
    "omp": lambda d, y, s: sj.omp(d, y * s, 3),
    "matching pursuit": lambda d, y, s: sj.matching_pursuit(d, y * s, 3),
}


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_gradients_match_finite_differences(form):
    rng = np.random.default_rng(0)
    point = [*(np.float64(x) for x in gaussian((12, 8), signals=3)), np.float64(0.2)]
    weights = rng.standard_normal((3, 12))
    loss = jax.jit(
        jax.value_and_grad(lambda point: jnp.sum(jnp.sin(form(*point).dense()) * weights))
    )
    for which, gradient in enumerate(loss(point)[1]):
        way = rng.standard_normal(gradient.shape)
        up, down = (
            loss([x + step * way if at == which else x for at, x in enumerate(point)])[0]
            for step in (1e-6, -1e-6)
        )
        assert abs(up - down) > 1e-9
        np.testing.assert_allclose(np.sum(gradient * way), (up - down) / 2e-6, rtol=1e-5)


def test_a_signal_that_is_not_finite_adds_nothing_to_the_gradient():
    dictionary, signals = gaussian((12, 8), signals=3)
    gradient = jax.jit(jax.grad(lambda d, y: sj.omp(d, y, 3).values.sum()))
    signals[0] = 0
    expected = gradient(dictionary, signals)
    signals[0] = np.nan
    np.testing.assert_allclose(gradient(dictionary, signals), expected, atol=1e-6)
    assert np.abs(expected).max() > 0.1


@pytest.mark.parametrize(
    "solve",
    [
        lambda atoms, rows: sj.simultaneous_omp(atoms, rows, 2),
        lambda atoms, rows: sj.convolutional_pursuit(atoms[:3, :4], rows, 2),
        lambda atoms, rows: sj.convolutional_lasso(atoms[:3, :4], rows, 0.1),
    ],
    ids=["simultaneous", "pursuit", "lasso"],
)
def test_solvers_without_derivatives_say_so_and_their_advice_works(solve):
    dictionary, signals = gaussian((12, 8), signals=3)
    with pytest.raises(sj.InputError, match="has no derivatives: pass its arguments through"):
        jax.grad(lambda rows: solve(dictionary, rows).values.sum())(signals)
    scaled = jax.grad(
        lambda x: x * solve(dictionary, jax.lax.stop_gradient(x * signals)).values.sum()
    )
    np.testing.assert_allclose(scaled(1.0), solve(dictionary, signals).values.sum(), rtol=1e-4)
