"""Measurement noise, for testing how much of it a method tolerates."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray


def add_noise(
    key: PRNGKeyArray, signals: Float[ArrayLike, "... samples"], snr_db: Float[ArrayLike, ""]
) -> Float[Array, "... samples"]:
    """Add white Gaussian noise, `snr_db` decibels below each signal's own variance.

    Args:
        key: Draws the noise.
        signals: `[..., samples]`. A constant offset does not count towards a signal's power.
        snr_db: The signal-to-noise ratio in dB. Infinity adds nothing.

    Returns:
        The noisy signals, in the same shape and unit.
    """
    array = jnp.asarray(signals)
    array = array.astype(jnp.promote_types(array.dtype, jnp.float32))
    level = jnp.std(array, axis=-1, keepdims=True) * 10 ** (-jnp.asarray(snr_db, array.dtype) / 20)
    return array + level * jax.random.normal(key, array.shape, array.dtype)
