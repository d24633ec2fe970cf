"""Apply a function to any number of rows, a chunk at a time, so that memory stays bounded."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from sparsejax.runtime.loops import fori_loop, match_varying_axes
from sparsejax.runtime.products import round_up
from sparsejax.runtime.threads import share

_ALIGNMENT = 64
"""XLA's CPU client uses a NumPy array in place if its address is a multiple of this."""


def count_rows(rows: PyTree) -> int:
    """The length of the first axis, which all leaves share."""
    return len(jax.tree.leaves(rows)[0])


def padded_size(rows: int) -> int:
    """The next of 1, 2, 4, 8, 16, 32, 48, 64, 96, 128, 192, ...: sizes that share programs."""
    power = 1 << (rows - 1).bit_length()
    return 3 * power // 4 if 32 < rows <= 3 * power // 4 else power


def map_chunks(function: Callable[[Any], Any], rows: PyTree[Array], most: int) -> Any:
    """On the device, apply a function of at most `most` rows to all rows.

    The last chunk overlaps the one before it, since padding would copy the whole batch.
    """
    total = count_rows(rows)
    if total <= most:
        return function(rows)
    chunks = -(-total // most)
    size = -(-total // chunks)
    # The jit lets the loop reuse the trace that finds the shapes.
    function = jax.jit(function)

    def solve_at(first: Array) -> Any:
        cut = functools.partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)
        return function(jax.tree.map(lambda leaf: cut(leaf, first, size), rows))

    def fill(chunk: Array, results: Any) -> Any:
        first = jnp.minimum(chunk * size, total - size)
        put = functools.partial(lax.dynamic_update_slice_in_dim, allow_negative_indices=False)
        return jax.tree.map(
            lambda whole, part: put(whole, part, first, 0), results, solve_at(first)
        )

    shapes = jax.eval_shape(solve_at, 0)
    empty = jax.tree.map(lambda part: jnp.zeros((total, *part.shape[1:]), part.dtype), shapes)
    return fori_loop(chunks, fill, match_varying_axes(empty, rows))


def map_padded(
    function: Callable[[Any], Any], rows: PyTree[np.ndarray], size: int, threads: int = 1
) -> PyTree[np.ndarray]:
    """From the host, apply a function of exactly `size` rows to all rows, so that it compiles once.

    Chunks are padded with zeros, or False, and the results for the padding are dropped. There must
    be at least one row.

    Args:
        threads: How many threads share the chunks. Each then gets equally many rows.
    """
    leaves, structure = jax.tree.flatten(rows)
    total = len(leaves[0])
    each = size if threads == 1 else -(-total // round_up(-(-total // size), threads))
    lock = threading.Lock()
    wholes: list[Any] = []

    def apply(number: int) -> None:
        span = slice(number * each, min((number + 1) * each, total))
        chunk = jax.tree.unflatten(structure, [_padded(leaf[span], size) for leaf in leaves])
        parts, results = jax.tree.flatten(function(chunk))
        # Unlike `np.asarray`, this lets other threads run while it waits.
        parts = [np.asarray(part) for part in jax.block_until_ready(parts)]
        with lock:
            if not wholes:
                wholes.extend((results, [aligned((total, *x.shape[1:]), x.dtype) for x in parts]))
        for whole, part in zip(wholes[1], parts, strict=True):
            whole[span] = part[: span.stop - span.start]

    share(apply, -(-total // each), threads)
    return wholes[0].unflatten(wholes[1])


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    if len(rows) == size:
        return rows
    padded = aligned((size, *rows.shape[1:]), rows.dtype)
    padded[: len(rows)], padded[len(rows) :] = rows, 0
    return padded


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX can use without a copy."""
    size = math.prod(shape) * dtype.itemsize
    spare = np.empty(size + _ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, spare, -spare.ctypes.data % _ALIGNMENT)


def private_copy(array: Any) -> Any:
    """A copy of a NumPy array; anything else as it is.

    JAX reads NumPy input after a call has returned, by when the caller may have refilled it.
    """
    if not isinstance(array, np.ndarray):
        return array
    copy = aligned(array.shape, array.dtype)
    copy[...] = array
    return copy
