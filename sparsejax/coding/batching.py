"""Run a solver over any number of signals, in memory bounded by the chunk.

A batch is cut into blocks, large enough for an efficient matrix product, and solvers cut blocks
into chunks that stay in cache. Outside a transformation, CPU blocks are shared among threads,
because XLA runs a loop of small operations on one core.
"""

import functools
import math
import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

Solver = Callable[[Any, Any, Any], Any]
"""`solver(shared, rows, static)`: every leaf of `rows` and of the result has one row per signal.

Outside a transformation it is called as it is, so it must compile itself.
"""

_LEAST_BLOCK = 16
_THREAD = threading.local()


def compiled(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit`, except that a thread with a core of its own keeps XLA off the other cores."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        serial = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
        spread = jax.jit(function, static_argnames=static)
        confined = jax.jit(function, static_argnames=static, compiler_options=serial)
        return lambda *arguments: (confined if vars(_THREAD).get("shares") else spread)(*arguments)

    return decorate


def chunk_size(floats: int, cache: int = 2**18) -> int:
    """How many signals to solve together, when each works on so many numbers."""
    room = cache if jax.default_backend() == "cpu" else 2**25
    return 2 ** int(math.log2(max(room // floats, 1)))


def count_rows(rows: PyTree) -> int:
    return len(jax.tree.leaves(rows)[0])


def map_chunks(function: Callable[[Any], Any], rows: PyTree[Array], most: int) -> Any:
    """Apply a function of at most `most` rows to all rows.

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
    return lax.fori_loop(0, chunks, fill, empty)


def solve_batch(
    solver: Solver,
    shared: PyTree,
    rows: PyTree,
    static: Hashable,
    block: int,
    threads: int | None = None,
) -> Any:
    """Run `solver` over all rows, at most `block` at a time, by default a thread to a core."""
    total = count_rows(rows)
    if total == 0:
        one = jax.tree.map(lambda leaf: jnp.zeros((1, *leaf.shape[1:]), leaf.dtype), rows)
        shapes = jax.eval_shape(lambda: solver(shared, one, static))
        return jax.tree.map(lambda part: jnp.zeros((0, *part.shape[1:]), part.dtype), shapes)
    if not runs_eagerly_on_cpu(shared, rows):
        return _solve_blocks(shared, rows, solver, static, block)
    threads = threads or _cores()
    if total <= block and (threads == 1 or total < 2 * _LEAST_BLOCK):
        return solver(shared, rows, static)
    # Powers of two, so that batches of many sizes share one compilation.
    size = min(max(2 ** int(math.log2(-(-total // threads))), _LEAST_BLOCK), block)
    return _solve_in_threads(lambda part: solver(shared, part, static), rows, size, threads)


def runs_eagerly_on_cpu(*values: PyTree) -> bool:
    """Whether these are plain values on one CPU device each, outside every transformation."""
    # Under jit even a constant comes out of an operation as a tracer.
    leaves = [lax.neg(np.float32(0)), *jax.tree.leaves(values)]
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return False
    places = [leaf.devices() for leaf in leaves if isinstance(leaf, jax.Array)]
    return all(len(place) == 1 and next(iter(place)).platform == "cpu" for place in places)


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def _solve_blocks(
    shared: PyTree, rows: PyTree, solver: Solver, static: Hashable, block: int
) -> Any:
    @jax.custom_batching.custom_vmap
    def solve(shared: PyTree, rows: PyTree) -> Any:
        return map_chunks(lambda part: solver(shared, part, static), rows, block)

    # A plain vmap would run every stage of a solver for the whole batch at once.
    @solve.def_vmap
    def solve_mapped(size: int, mapped: list[Any], shared: PyTree, rows: PyTree) -> tuple[Any, Any]:
        if any(jax.tree.leaves(mapped[0])):

            def solve_one(at: Array) -> Any:
                parts = jax.tree.map(lambda x, on: x[at] if on else x, [shared, rows], mapped)
                return solve(*parts)

            results = lax.map(solve_one, jnp.arange(size))
        else:
            rows = jax.tree.map(
                lambda x, on: x if on else lax.broadcast(x, [size]), rows, mapped[1]
            )
            results = solve(shared, jax.tree.map(lambda x: lax.collapse(x, 0, 2), rows))
            results = jax.tree.map(lambda x: x.reshape(size, -1, *x.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return solve(shared, rows)


def _solve_in_threads(solve: Callable[[Any], Any], rows: PyTree, size: int, threads: int) -> Any:
    rows = jax.tree.map(np.asarray, rows)
    total = count_rows(rows)
    firsts = [min(first, total - size) for first in range(0, total, size)]
    # The float64 switch belongs to the calling thread. JAX 0.8 moved it.
    switch = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
    wide = jax.dtypes.canonicalize_dtype(np.float64) == np.float64

    def solve_at(first: int) -> Any:
        _THREAD.shares = threads > 1
        with switch(wide):
            part = solve(jax.tree.map(lambda leaf: leaf[first : first + size], rows))
            return jax.tree.map(np.asarray, part)

    results = None
    pool = ThreadPoolExecutor(threads)
    try:
        for first, part in zip(firsts, pool.map(solve_at, firsts), strict=True):
            if results is None:
                results = jax.tree.map(lambda x: _aligned((total, *x.shape[1:]), x.dtype), part)
            for whole, leaf in zip(*map(jax.tree.leaves, (results, part)), strict=True):
                whole[first : first + size] = leaf
    finally:
        pool.shutdown(cancel_futures=True)
    return jax.device_put(results, may_alias=True)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX can adopt without a copy."""
    size = math.prod(shape) * dtype.itemsize
    spare = np.empty(size + 64, np.uint8)
    first = -spare.ctypes.data % 64
    return spare[first : first + size].view(dtype).reshape(shape)


def _cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
