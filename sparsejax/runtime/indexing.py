"""Reads and writes of arrays, without the bounds checks and scatters of NumPy-style indexing.

They suit every device while the index is the same for all signals. An index that differs between
signals needs `Form.at` and `Form.put`, because `vmap` would turn these writes into scatters.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike


def at(array: Array, index: Array) -> Array:
    """`array[index]` for one index that is not negative."""
    return lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Array) -> Array:
    """`array.at[index].set(value)` for one index that is in range."""
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def part(array: Array, shape: tuple[int, ...], *numbers: ArrayLike) -> Array:
    """The tile with these numbers, one per axis, when the array is cut into tiles of `shape`."""
    return lax.dynamic_slice(array, _corner(shape, numbers), shape, allow_negative_indices=False)


def put_part(array: Array, tile: Array, *numbers: ArrayLike) -> Array:
    """Replace the tile that `part` would read."""
    corner = _corner(tile.shape, numbers)
    return lax.dynamic_update_slice(array, tile, corner, allow_negative_indices=False)


def _corner(shape: tuple[int, ...], numbers: tuple[ArrayLike, ...]) -> list[Array]:
    return [lax.mul(number, np.int32(size)) for number, size in zip(numbers, shape, strict=True)]


def take(table: Array, *indices: Array) -> Array:
    """`table[indices]` for arrays of indices that are in range."""
    return jnp.asarray(table).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def resize(array: Array, length: int) -> Array:
    """Cut the last axis to `length`, or pad it with zeros."""
    edges = [(0, 0, 0)] * (array.ndim - 1) + [(0, length - array.shape[-1], 0)]
    return lax.pad(array, np.zeros((), array.dtype), edges)
