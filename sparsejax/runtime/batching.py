"""Run a solver over any number of signals, in memory bounded by the block.

A batch is cut into blocks that are large enough for an efficient matrix product. Outside a
transformation, a CPU's cores share them.
"""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from sparsejax.runtime.looped import fori_loop, match_varying_axes
from sparsejax.runtime.products import round_up
from sparsejax.runtime.sharding import by_signal
from sparsejax.runtime.strategy import Route, by_platform, route_for, runs_eagerly_on_cpu
from sparsejax.runtime.threads import cores, share

_SMALL_BYTES = 2**19

_WORTH_A_THREAD = 5 * 10**7
"""With fewer multiplications than this for each, handing work over takes longer than doing it."""


class Plan(NamedTuple):
    """How a solver will go about a batch.

    Attributes:
        block: The most signals to solve in one call.
        work: About how many multiplications a signal takes in the loop; 0 where XLA's own threads
            should have the cores.
    """

    route: Route
    block: int
    work: int
    form_gram: bool = False


class Solver(Protocol):
    """A solver's static choices, which must be hashable. Its arrays are `shared` or `rows`."""

    def plan(self, route: Route, shared: Any, signals: int) -> Plan:
        """Decide from shapes alone."""

    def prepare(self, plan: Plan, shared: Any) -> Any:
        """The work that all blocks share."""

    def solve(self, prepared: Any, rows: Any) -> Any:
        """Solve a block. Every leaf of `rows` and of the result has one row for each signal."""


def block_size(route: Route, vectors: int, scratch: int) -> int:
    """How many signals make a block, from the numbers in each one's vectors and in its scratch."""
    if route.vmapped:
        return min(max((2**26 if route.cpu else 2**27) // (8 * vectors + 2 * scratch), 1), 4096)
    return min(max(2**19 // vectors, 128), 2048)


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
    return fori_loop(chunks, fill, match_varying_axes(empty, rows))


def solve_batch(solver: Solver, shared: PyTree, rows: PyTree) -> Any:
    """Run `solver` over all rows. NumPy rows stay on the host until their block is solved."""
    total = count_rows(rows)
    if total == 0:
        one = jax.tree.map(lambda leaf: jnp.zeros((1, *leaf.shape[1:]), leaf.dtype), rows)
        shapes = jax.eval_shape(lambda: _solve_blocks(solver, shared, one, route_for("cpu")))
        return jax.tree.map(lambda part: jnp.zeros((0, *part.shape[1:]), part.dtype), shapes)
    if not runs_eagerly_on_cpu(shared, rows):
        return _solve_blocks(solver, shared, rows, None)
    plan = solver.plan(route_for("cpu"), shared, total)
    threads = max(min(cores(), total * plan.work // _WORTH_A_THREAD, total), 1)
    shared = jax.tree.map(_lodged, shared)
    if threads == 1 and total <= plan.block:
        return _solve_blocks(solver, shared, rows, route_for("cpu"))
    return _solve_in_threads(solver, plan, shared, rows, threads)


@functools.partial(jax.jit, static_argnums=(0, 3))
def _solve_blocks(solver: Solver, shared: PyTree, rows: PyTree, route: Route | None) -> Any:
    """Without a route, the platform chooses it."""

    def solve_on(route: Route, shared: PyTree, rows: PyTree) -> Any:
        plan = solver.plan(route, shared, count_rows(rows))
        prepared = solver.prepare(plan, shared)
        return map_chunks(functools.partial(solver.solve, prepared), rows, plan.block)

    if route is not None:
        return solve_on(route, shared, rows)

    @jax.custom_batching.custom_vmap
    def solve(shared: PyTree, rows: PyTree) -> Any:
        return by_platform(lambda route: solve_on(route, shared, rows))

    # A plain vmap would make each signal wait for the slowest, and give each a scratch of its own.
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
            results = by_signal(solve, shared, rows, 2)
        return results, jax.tree.map(lambda _: True, results)

    return solve(*match_varying_axes((shared, rows)))


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Given:
    number: int


@functools.partial(jax.jit, static_argnums=(0, 1))
def _prepare(solver: Solver, plan: Plan, shared: PyTree) -> Any:
    """Arrays that pass through come back as their numbers in `shared`, which spares them a copy."""
    numbers = {id(leaf): _Given(number) for number, leaf in enumerate(jax.tree.leaves(shared))}
    return jax.tree.map(lambda leaf: numbers.get(id(leaf), leaf), solver.prepare(plan, shared))


def _solve(solver: Solver, prepared: PyTree, rows: PyTree) -> Any:
    return solver.solve(prepared, rows)


_solve_spread = jax.jit(_solve, static_argnums=0)
# A thread with a core of its own keeps XLA off the others.
_solve_confined = jax.jit(
    _solve,
    static_argnums=0,
    compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"},
)


def _solve_in_threads(
    solver: Solver, plan: Plan, shared: PyTree, rows: PyTree, threads: int
) -> Any:
    leaves = [leaf for leaf in jax.tree.leaves((rows, shared)) if isinstance(leaf, jax.Array)]
    device = next((leaf.sharding for leaf in leaves if leaf.committed), None)
    if device is not None:
        shared = jax.device_put(shared, device)
    given = jax.tree.leaves(shared)
    prepared = jax.tree.map(
        lambda leaf: given[leaf.number] if isinstance(leaf, _Given) else leaf,
        _prepare(solver, plan._replace(block=0, work=0), shared),
        is_leaf=lambda leaf: isinstance(leaf, _Given),
    )
    rows, total = jax.tree.map(np.asarray, rows), count_rows(rows)
    # Equal blocks, as many for each thread. Sizes are rounded, so that batches share compilations.
    size = -(-total // round_up(-(-total // plan.block), threads))
    size = min(round_up(size, 2 ** max(size.bit_length() - 4, 0)), total)
    solve = _solve_confined if threads > 1 else _solve_spread
    lock = threading.Lock()
    wholes: list[PyTree] = []

    def solve_block(number: int) -> None:
        span = slice(first := min(number * size, total - size), first + size)
        part = solve(solver, prepared, jax.tree.map(lambda leaf: leaf[span], rows))
        part = jax.tree.map(np.asarray, part)
        with lock:
            if not wholes:
                wholes.append(jax.tree.map(lambda x: aligned((total, *x.shape[1:]), x.dtype), part))
        # The last block overlaps the one before, whose rows it leaves alone.
        for whole, leaf in zip(*map(jax.tree.leaves, (wholes[0], part)), strict=True):
            whole[number * size : span.stop] = leaf[number * size - first :]

    share(solve_block, -(-total // size), threads)
    if device is None and max(x.nbytes for x in jax.tree.leaves(wholes)) < _SMALL_BYTES:
        return _adopt(wholes[0])
    return jax.device_put(wholes[0], device, may_alias=True)


@jax.jit
def _adopt(arrays: PyTree) -> PyTree:
    """`jax.device_put` in a tenth of the time, but with a copy."""
    return arrays


def _lodged(leaf: Any) -> Any:
    """A large NumPy array on the device, once for all blocks. NumPy copies it faster than JAX."""
    if not isinstance(leaf, np.ndarray) or leaf.nbytes < _SMALL_BYTES:
        return leaf
    if leaf.ctypes.data % 64 or not leaf.flags.c_contiguous:
        leaf, original = aligned(leaf.shape, leaf.dtype), leaf
        leaf[...] = original
    return jax.device_put(leaf, may_alias=True)


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX can adopt without a copy."""
    size = math.prod(shape) * dtype.itemsize
    spare = np.empty(size + 64, np.uint8)
    first = -spare.ctypes.data % 64
    return spare[first : first + size].view(dtype).reshape(shape)
