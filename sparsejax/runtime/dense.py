"""The form for GPUs and TPUs: all signals together, in flat loops of dense, masked operations.

It avoids the two things that stall those devices. A GPU waits for the host at each test that
depends on the data, so loops take several steps for each test and most branches become selects. A
TPU runs a scatter as a loop over the signals, so writes are masked. `Form` says what each
operation computes.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from sparsejax.runtime.chunks import count_rows
from sparsejax.runtime.form import ActiveSetSolver, Form, Result, select
from sparsejax.runtime.indexing import resize, take
from sparsejax.runtime.looped import Looped
from sparsejax.runtime.loops import Carry, fori_loop, match_varying_axes, while_loop
from sparsejax.runtime.products import matmul, round_up
from sparsejax.runtime.stages import SMALL_FACTORS_ON_TPU, solve_in_stages, stage_slots

_UNTESTED_STEPS = 16
"""A loop of at most so many steps takes them all. Stopping early would not repay its waits."""

_ROWS_PER_GATHER, _ROWS_PER_GATHER_ON_TPU = 8, 128
"""A matrix product gets through about so many rows of a table in the time of gathering one.

The first was timed on a CPU. The second is estimated from a TPU v5e's flops and bandwidth.
"""

_GATHERED = 8
"""Rows that one kernel gathers and adds. XLA would store a gather of all of them before its sum."""


@dataclasses.dataclass(frozen=True)
class Dense(Form):
    """Each operation on whole arrays, to be run under `vmap`.

    Attributes:
        members: How many problems an enclosing `vmap` solves side by side, in the same memory.
    """

    members: int = 1

    cpu, vmapped = False, True

    def at(self, array: Array, index: Array) -> Array:
        return jnp.take(array, index, axis=0, mode="clip")

    def put(self, array: Array, index: Array, value: Array) -> Array:
        here = lax.broadcasted_iota(np.int32, array.shape, 0) == index
        return jnp.where(here, jnp.broadcast_to(value, array.shape).astype(array.dtype), array)

    def pick(self, table: Array, indices: Array, used: Array, *row: Array) -> Array:
        return lax.platform_dependent(table, indices, *row, tpu=pick_by_mask, default=_gather)

    def spread(self, start: Array, indices: Array, values: Array, used: Array) -> Array:
        return lax.platform_dependent(start, indices, values, tpu=spread_by_mask, default=_scatter)

    def reduce_all(
        self, sums: Sequence[Array] = (), maxima: Sequence[Array] = ()
    ) -> tuple[Array, ...]:
        return *(x.sum(dtype=x.dtype) for x in sums), *(x.max(initial=0) for x in maxima)

    def peak(self, scores: Array, scales: Array | None = None) -> tuple[Array, Array]:
        sizes = jnp.abs(scores) if scales is None else jnp.abs(scores) * scales
        # Two plain maxima, which every device vectorises, in place of `argmax`.
        best, countdown = sizes.max(), len(sizes) - lax.iota(np.int32, len(sizes))
        return len(sizes) - jnp.where(sizes == best, countdown, 1).max(), best

    def column(self, table: Array, index: Array, scale: Array) -> tuple[Array, Array]:
        here = lax.broadcasted_iota(np.int32, table.shape, 1) == index
        values = scale * jnp.where(here, table, 0).sum(axis=1)
        return values, self.total(values**2)

    def column_squares(self, table: Array) -> Array:
        return (table**2).sum(axis=0)

    def subtract_mix(
        self, start: Array, table: Array, indices: Array | None, weights: Array, used: Array
    ) -> Array:
        if indices is None:
            return start - matmul(weights, table)

        def by_product() -> Array:
            code = self.spread(jnp.zeros_like(weights, shape=len(table)), indices, weights, used)
            return start - matmul(code, table)

        def by_gathers() -> Array:
            return _subtract_rows(start, table, indices, weights)

        def cheaper(rows_per_gather: int) -> Callable[[], Array]:
            return by_product if len(table) <= rows_per_gather * len(indices) else by_gathers

        on_tpu, elsewhere = cheaper(_ROWS_PER_GATHER_ON_TPU), cheaper(_ROWS_PER_GATHER)
        return (
            on_tpu()
            if on_tpu is elsewhere
            else lax.platform_dependent(tpu=on_tpu, default=elsewhere)
        )

    def dots(
        self, table: Array, vector: Array, indices: Array | None = None, used: Array | None = None
    ) -> Array:
        if indices is not None and len(table) > _ROWS_PER_GATHER * len(indices):
            return _contract(take(table, indices), vector, 1)
        products = matmul(vector, table.T)
        return products if indices is None else self.pick(products, indices, jnp.int32(0))

    def normal_products(self, matrix: Array, vector: Array, used: Array) -> tuple[Array, Array]:
        first = _contract(matrix, vector, 1)
        return first, _contract(matrix, first, 0)

    def subtract_outer(
        self, matrix: Array, left: Array, right: Array, column: Array, used: Array
    ) -> Array:
        left, right = (jnp.where(used > 0, vector, 0) for vector in (left, right))
        kept = (lax.iota(np.int32, len(right)) != column) | (used == 0)
        return jnp.where(kept[None], matrix - left[:, None] * right[None], 0)

    def add_code_products(self, table: Array, indices: Array, values: Array, rows: Array) -> Array:
        def spread(indices: Array, values: Array) -> Array:
            return self.spread(
                jnp.zeros_like(values, shape=len(table)), indices, values, indices[0]
            )

        return table + matmul(jax.vmap(spread)(indices, values).T, rows)

    def clear(self, matrix: Array, used: Array) -> Array:
        return jnp.zeros_like(matrix)

    def most(self, count: Array) -> Array:
        # A loop whose length differs under `vmap` would select its whole state at every turn.
        return _most(count)

    def iterate(
        self,
        going: Callable[[Carry], Array],
        step: Callable[[Carry], Carry],
        state: Carry,
        limit: int | None = None,
        stride: int = 4,
    ) -> Carry:
        def steps(count: int, state: Carry) -> Carry:
            return step(state) if count == 1 else fori_loop(count, lambda _, now: step(now), state)

        if limit is not None and limit <= _UNTESTED_STEPS:
            return steps(limit, state)
        return while_loop(lambda now: _most(going(now)), functools.partial(steps, stride), state)

    def repeat(
        self, count: Array, limit: int, body: Callable[[Array, Carry], Carry], state: Carry
    ) -> Carry:
        return fori_loop(limit, body, match_varying_axes(state, count))

    def when(self, wanted: Array, change: Callable[[Carry], Carry], state: Carry) -> Carry:
        return select(wanted, change(state), state)

    def rarely(self, wanted: Array, change: Callable[[Carry], Carry], state: Carry) -> Carry:
        state = match_varying_axes(state, wanted)
        return lax.cond(_most(wanted), lambda: self.when(wanted, change, state), lambda: state)

    def either(
        self, wanted: Array, rare: Callable[[], Result], usual: Callable[[], Result]
    ) -> Result:
        return select(wanted, rare(), usual())

    def shortcut(
        self, allowed: Array, quick: Callable[[], Result], general: Callable[[], Result]
    ) -> Result:
        return general()

    def map(self, function: Callable[[Any], Any], rows: PyTree) -> Any:
        return jax.vmap(function)(rows)

    def scan(
        self, body: Callable[[Any, Carry, Any], Any], shared: PyTree, start: Carry, rows: PyTree
    ) -> tuple[Carry, Any]:
        start = match_varying_axes(start, shared, rows)
        return lax.scan(functools.partial(body, shared), start, rows)

    def each_signal(
        self,
        solve: Callable[[Any, Any, Any], tuple[Any, Any]],
        shared: PyTree,
        rows: PyTree,
        scratch: PyTree = None,
    ) -> Any:
        shared, rows, scratch = match_varying_axes((shared, rows, scratch))
        return jax.vmap(lambda row: solve(shared, row, scratch)[0])(rows)

    def slots_for(self, capacity: int) -> int:
        return capacity

    def capacity_of(self, slots: int) -> int:
        return slots

    def each_code(
        self, solver: ActiveSetSolver, shared: PyTree, rows: PyTree, capacity: int, dtype: Any
    ) -> Any:
        shared, rows = match_varying_axes((shared, rows))

        def solve(slots: list[int]) -> Any:
            found = solve_in_stages(self, solver, shared, rows, slots, dtype, self.members)
            return match_varying_axes(found, rows)

        signals = count_rows(rows)
        slots = stage_slots(signals, capacity)
        if self.cpu or len(slots) == 1 or signals * capacity**2 > SMALL_FACTORS_ON_TPU:
            return solve(slots)
        return lax.platform_dependent(tpu=lambda: solve([capacity]), default=lambda: solve(slots))


@dataclasses.dataclass(frozen=True)
class DenseOnCpu(Dense):
    """For a dictionary so large that signals on a CPU must share each pass over it.

    A CPU has no waits, so loops stop at once, and it finds a peak fastest in a kernel.
    """

    cpu = True

    def peak(self, scores: Array, scales: Array | None = None) -> tuple[Array, Array]:
        return _peak_in_kernel(scores, scales)

    def iterate(
        self,
        going: Callable[[Carry], Array],
        step: Callable[[Carry], Carry],
        state: Carry,
        limit: int | None = None,
        stride: int = 4,
    ) -> Carry:
        return super().iterate(going, step, state, None, 1)

    def repeat(
        self, count: Array, limit: int, body: Callable[[Array, Carry], Carry], state: Carry
    ) -> Carry:
        return fori_loop(_most(count), body, state)


def _contract(matrix: Array, vector: Array, axis: int) -> Array:
    """One signal's own matrix times a vector, along this axis of the matrix.

    A TPU would compile a batch of such products as a convolution, slowly, and a GPU would call a
    library. A sum of products fuses with its neighbours, but is slower on a CPU.
    """
    return lax.platform_dependent(
        cpu=lambda: matmul(matrix, vector) if axis else matmul(vector, matrix),
        default=lambda: (matrix * jnp.expand_dims(vector, 1 - axis)).sum(axis),
    )


def _subtract_rows(start: Array, table: Array, indices: Array, weights: Array) -> Array:
    def subtract_group(left: Array, group: list[Array]) -> tuple[Array, None]:
        for row, weight in zip(*group, strict=True):
            left = left - weight * take(table, row)
        return left, None

    size = min(_GATHERED, len(indices))
    groups = [resize(x, round_up(len(x), size)).reshape(-1, size) for x in (indices, weights)]
    return lax.scan(subtract_group, match_varying_axes(start, table, groups), groups)[0]


def _gather(table: Array, indices: Array, *row: Array) -> Array:
    return take(table, *row, indices)


def _scatter(start: Array, indices: Array, values: Array) -> Array:
    return start.at[indices].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def _one_hot(indices: Array, length: int) -> Array:
    return indices[:, None] == lax.iota(indices.dtype, length)[None]


def pick_by_mask(table: Array, indices: Array, *row: Array) -> Array:
    """`Form.pick` for a TPU, which gathers single entries one at a time but compares in bulk."""
    vector = take(table, *row) if row else table
    return jnp.where(_one_hot(indices, len(vector)), vector[None], 0).sum(1, dtype=table.dtype)


def spread_by_mask(start: Array, indices: Array, values: Array) -> Array:
    """`Form.spread` for a TPU. The mask is fused into the sum, and never stored."""
    return start + jnp.where(_one_hot(indices, len(start)), values[:, None], 0).sum(axis=0)


@jax.custom_batching.custom_vmap
def _most(count: Array) -> Array:
    return count


@_most.def_vmap
def _most_of_all(size: int, mapped: list[bool], count: Array) -> tuple[Array, bool]:
    # Calling `_most` again carries the maximum through the next `vmap` out.
    return _most(count.max(axis=0) if mapped[0] else count), False


_peak_in_kernel = jax.custom_batching.custom_vmap(Looped().peak)


@_peak_in_kernel.def_vmap
def _peaks_in_kernel(size: int, mapped: list[bool], scores: Array, scales: Any) -> tuple[Any, Any]:
    def search(shared: Any, _: None, row: tuple[Array, Any]) -> tuple[None, Any]:
        return None, Looped().peak(row[0], row[1] if shared is None else shared)

    shared, own = (None, scales) if mapped[1] else (scales, None)
    return Looped().scan(search, shared, None, (scores, own))[1], (True, True)
