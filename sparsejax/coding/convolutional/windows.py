"""Cut a window from a signal at an offset that differs between the signals of a `vmap`."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from sparsejax.runtime.indexing import at

_LONGEST_SHIFTED = 64
"""Shifting passes over the whole array, so from so many windows' lengths a slice is cheaper."""


def window(
    array: Array, start: Array, length: int, step: int = 1, row: Array | None = None
) -> Array:
    """`array[row][..., start * step :][..., :length]`, for a window that lies within the array."""
    if row is None:
        array, row = array[None], jnp.int32(0)

    def by_slicing(array: Array, row: Array, start: Array) -> Array:
        indices = [row, *[0] * (array.ndim - 2), start * step]
        corner = [jnp.asarray(index, np.int32) for index in indices]
        shape = (1, *array.shape[1:-1], length)
        return lax.dynamic_slice(array, corner, shape, allow_negative_indices=False)[0]

    def by_shifts(array: Array, row: Array, start: Array) -> Array:
        return window_by_shifts(at(array, row), start, length, step)

    if array.shape[-1] > _LONGEST_SHIFTED * length:
        return by_slicing(array, row, start)
    return lax.platform_dependent(array, row, start, tpu=by_shifts, default=by_slicing)


def window_by_shifts(array: Array, start: Array, length: int, step: int = 1) -> Array:
    """`window` for a TPU, whose compiler turns a batch of slices into a loop over the batch.

    This is a barrel shifter: each bit of `start` selects between two fixed slices.
    """
    bits = ((array.shape[-1] - length) // step).bit_length()
    spare = max(length + (2**bits - 1) * step - array.shape[-1], 0)
    array = jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, spare)])
    for bit in reversed(range(bits)):
        shift = step << bit
        array = jnp.where((start >> bit) & 1 == 1, array[..., shift:], array[..., :-shift])
    return array[..., :length]
