"""The checks on settings."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sparsejax as sj


@pytest.mark.parametrize("holder", [float, np.float32, np.array, jnp.array])
@pytest.mark.parametrize("value", [-0.5, np.nan, np.inf])
def test_a_bad_setting_is_refused_whatever_holds_it(holder, value):
    with pytest.raises(sj.InputError, match="penalty must be a finite number"):
        sj.DLWH(penalty=holder(value))


@pytest.mark.parametrize(("transform", "expected"), [(jax.jit, 0.25), (jax.grad, 1.0)])
def test_a_traced_setting_passes(transform, expected):
    assert transform(lambda penalty: sj.DLWH(penalty=penalty).penalty)(0.25) == expected
