"""What every solver promises: shapes, bad input, and JAX's transformations."""

import functools

import jax
import numpy as np
import pytest
import scipy.sparse

import sparsejax as sj
from tests.coding.problems import WIDE, gaussian

SOLVERS = {
    "lasso": functools.partial(sj.lasso, penalty=0.1),
    "omp": functools.partial(sj.omp, sparsity=3),
    "matching_pursuit": functools.partial(sj.matching_pursuit, steps=3),
}
solvers = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


@solvers
def test_batch_axes_are_free(solve):
    dictionary, signals = gaussian(WIDE)
    code = solve(dictionary, signals.reshape(2, 4, 12))
    assert code.status.shape == (2, 4)
    np.testing.assert_array_equal(code.dense().reshape(8, 40), solve(dictionary, signals).dense())
    np.testing.assert_allclose(solve(dictionary, signals[5]).dense(), code.dense()[1, 1], atol=1e-5)
    assert solve(dictionary, signals[:0]).dense().shape == (0, 40)


@solvers
def test_jit_vmap_and_pmap_agree_with_plain_calls(solve):
    problems = [gaussian(WIDE, seed) for seed in range(4)]
    dictionaries, signals = (
        np.reshape(x, (2, 2, *x[0].shape)) for x in zip(*problems, strict=True)
    )
    over_signals = jax.vmap(jax.jit(solve), in_axes=(None, 0))
    with jax.numpy_dtype_promotion("strict"):
        code = jax.pmap(jax.vmap(over_signals))(dictionaries, signals)
    expected = [solve(*problem).dense() for problem in problems]
    np.testing.assert_allclose(jax.device_get(code).dense().reshape(4, 8, 40), expected, atol=1e-4)


@solvers
@pytest.mark.parametrize("poison", [np.nan, np.inf])
@pytest.mark.usefixtures("form")
def test_a_signal_that_is_not_finite_spoils_no_other(solve, poison):
    dictionary, signals = gaussian(WIDE)
    expected = np.array(solve(dictionary, signals).dense())
    signals[2, 5], expected[2] = poison, 0
    code = solve(dictionary, signals)
    assert code.status.tolist() == [0, 0, sj.Status.NOT_FINITE, 0, 0, 0, 0, 0]
    np.testing.assert_allclose(code.dense(), expected, atol=1e-6)


@solvers
@pytest.mark.usefixtures("form")
def test_a_dictionary_that_is_not_finite_marks_every_signal(solve):
    dictionary, signals = gaussian(WIDE)
    dictionary[7, 0] = np.nan
    assert np.all(solve(dictionary, signals).status == sj.Status.NOT_FINITE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, y: sj.lasso(d.T, y, 0.1), "transpose the dictionary"),
        (lambda d, y: sj.lasso(d, y, -1.0), "penalty"),
        (lambda d, y: sj.lasso(d, y, np.ones(3)), "one per signal"),
        (lambda d, y: sj.lasso(d, y), "needs a penalty"),
        (lambda d, y: sj.lasso(d, y, max_error=1.0, ridge=1.0), "ridge"),
        (lambda d, y: sj.omp(d, y, 0), "sparsity"),
        (lambda d, y: sj.omp(d, y, 2, gram=d), "gram must be"),
        (lambda d, y: sj.omp(d * 1j, y, 2), "real numbers"),
        (lambda d, y: sj.matching_pursuit(d[0], y, 2), r"\[atoms, samples\]"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(sj.InputError, match=message):
        call(*gaussian(WIDE))


@solvers
def test_working_memory_does_not_grow_with_the_batch(solve):
    def footprint(count):
        shapes = (jax.ShapeDtypeStruct(shape, np.float32) for shape in (WIDE, (count, 12)))
        return jax.jit(solve).lower(*shapes).compile().memory_analysis().temp_size_in_bytes

    # The dense correlations alone would take 160 MB.
    assert footprint(10**6) < 20e6


@solvers
def test_unusual_arrays_mean_what_they_hold(solve):
    dictionary, signals = gaussian(WIDE)
    expected = np.array(solve(dictionary, signals).dense())
    for convert in (
        scipy.sparse.csr_array,
        lambda x: x.astype(">f4"),
        np.ndarray.tolist,
    ):
        np.testing.assert_array_equal(solve(*map(convert, (dictionary, signals))).dense(), expected)
    signals[2, 5], expected[2] = -9999, 0
    masked = np.ma.masked_equal(signals, -9999)
    for rows in (masked, list(masked)):
        code = solve(dictionary, rows)
        assert code.status[2] == sj.Status.NOT_FINITE
        np.testing.assert_array_equal(code.dense(), expected)
