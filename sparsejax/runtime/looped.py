"""The form for a CPU: one signal after another, in loops that vectorise inside one kernel.

The arrays have room for the longest code, and the loops stop at the slots in use. `Form` says what
each operation computes.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from sparsejax.runtime.form import ActiveSetSolver, Form, Result
from sparsejax.runtime.indexing import at, part, put, put_part, take
from sparsejax.runtime.kernel import depend_on, kernel_scan
from sparsejax.runtime.loops import Carry, fori_loop, match_varying_axes, while_loop
from sparsejax.runtime.products import round_up

GROUP = 4
"""Rows that a product reads in one pass. Their sums and pointers then fit in registers."""

_PICKED = 8
"""Entries that `pick` gathers in one turn of its loop: one AVX2 vector."""

_PANEL = 32
"""Columns in a tile of a matrix over the slots. XLA vectorises no shorter loop."""

_NARROW, _WORTH_A_STAGE = 64, 192
"""The slots of a first stage, and the least capacity at which it was timed to save a tenth."""


def groups(count: Array, size: int) -> Array:
    """How many groups of `size`, a power of two, hold `count` things."""
    return (count + (size - 1)) >> (size.bit_length() - 1)


def _ordered(vector: Array) -> Array:
    """Floats that are not negative order as their bits do, and integers compare faster."""
    return lax.bitcast_convert_type(vector, np.dtype(f"int{8 * vector.dtype.itemsize}"))


def _unsigned(index: Array) -> Array:
    """XLA clamps every index, and an unsigned one only from above."""
    return lax.convert_element_type(index, np.uint32)


@dataclasses.dataclass(frozen=True)
class Looped(Form):
    """Each operation as a loop over the slots in use.

    Attributes:
        staged: Whether codes of a large capacity start in a narrow state, whose vectors are quicker
            to pass over. That saves up to half the time, but nearly doubles the compilation.
    """

    staged: bool = False

    cpu, vmapped = True, False

    def at(self, array: Array, index: Array) -> Array:
        return at(array, index)

    def put(self, array: Array, index: Array, value: Array) -> Array:
        return put(array, index, value)

    def pick(self, table: Array, indices: Array, used: Array, *row: Array) -> Array:
        def gather(tile: Array, picked: Array) -> Array:
            places = map(_unsigned, (*row, part(indices, (_PICKED,), tile)))
            return put_part(picked, take(table, *places), tile)

        return fori_loop(groups(used, _PICKED), gather, jnp.zeros_like(indices, table.dtype))

    def spread(self, start: Array, indices: Array, values: Array, used: Array) -> Array:
        def add(slot: Array, entries: Array) -> Array:
            place = at(indices, slot)
            return put(entries, place, at(entries, place) + at(values, slot))

        return fori_loop(used, add, match_varying_axes(start, values))

    def depend_on(self, value: Array, result: Array) -> Array:
        return depend_on(value, result)

    def reduce_all(
        self, sums: Sequence[Array] = (), maxima: Sequence[Array] = ()
    ) -> tuple[Array, ...]:
        # XLA vectorises a reduction of several operands in place, but splits one of a single
        # operand into slow windows. So a single operand is duplicated, behind a barrier.
        vectors = [*sums, *map(_ordered, maxima)]
        operations = [lax.add] * len(sums) + [lax.max] * len(maxima)
        copies = 2 if len(vectors) == 1 else 1

        def combine(lefts: list[Array], rights: list[Array]) -> list[Array]:
            return [f(x, y) for f, x, y in zip(operations * copies, lefts, rights, strict=True)]

        starts = [np.zeros((), vector.dtype) for vector in vectors * copies]
        found = lax.optimization_barrier(lax.reduce(vectors * copies, starts, combine, (0,)))
        tops = zip(found[len(sums) :], maxima, strict=False)
        return *found[: len(sums)], *(lax.bitcast_convert_type(top, x.dtype) for top, x in tops)

    def near_peak(self, scores: Array) -> tuple[Array, Array]:
        # `argmax` does not vectorise. A maximum does, so the last bits are replaced by the index.
        bits = _ordered(scores)
        low = bits.dtype.type(2 ** (len(scores) - 1).bit_length() - 1)
        key, best = self.reduce_all(maxima=[(bits | low) - lax.iota(bits.dtype, len(bits)), scores])
        return jnp.where(key > 0, low - (key & low), 0).astype(np.int32), best

    def peak(self, scores: Array, scales: Array | None = None) -> tuple[Array, Array]:
        # After a near tie, a second pass looks only at the scores that equal the peak.
        def search(found: tuple[Array, Array]) -> tuple[Array, Array]:
            # Subtracting a zero that XLA cannot foresee keeps it from storing the sizes.
            sizes = jnp.abs(scores - jnp.minimum(found[1], 0))
            sizes = sizes if scales is None else sizes * scales
            return self.near_peak(jnp.where(sizes < found[1], 0, sizes))

        def short(found: tuple[Array, Array]) -> Array:
            size = jnp.abs(at(scores, found[0])) * (1 if scales is None else at(scales, found[0]))
            return (found[0] < 0) | (size < found[1])

        zero = match_varying_axes(jnp.zeros_like(scores, shape=()), scales)
        return while_loop(short, search, (jnp.int32(-1), zero))

    def column(self, table: Array, index: Array, scale: Array) -> tuple[Array, Array]:
        # XLA would repeat a plain read inside the table's update, which then could not be in place.
        def fetch(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            value = scale * part(table, (1, 1), row, index)[0, 0]
            return put(carry[0], row, value), carry[1] + value**2

        blank = jnp.zeros_like(scale, shape=len(table)), jnp.zeros_like(scale)
        return fori_loop(len(table), fetch, match_varying_axes(blank, table))

    def column_squares(self, table: Array) -> Array:
        size = 2 * GROUP
        passes, odd = divmod(len(table), size)

        def add(number: Array, sums: Array) -> Array:
            return sum((at(table, odd + number * size + row) ** 2 for row in range(size)), sums)

        first = sum((row**2 for row in table[:odd]), jnp.zeros_like(table[0]))
        return fori_loop(passes, add, first) if passes else first

    def subtract_mix(
        self, start: Array, table: Array, indices: Array | None, weights: Array, used: Array
    ) -> Array:
        def subtract_group(group: Array, left: Array) -> Array:
            scales = part(weights, (GROUP,), group)
            rows = None if indices is None else part(indices, (GROUP,), group)
            for member in range(GROUP):
                row = group * GROUP + member if rows is None else lax.index_in_dim(rows, member)[0]
                left = left - lax.index_in_dim(scales, member)[0] * at(table, _unsigned(row))
            return left

        # The first group stands before the loop, which would otherwise begin by copying `start`.
        first = subtract_group(jnp.int32(0), start)
        return fori_loop(groups(used, GROUP) - 1, lambda k, x: subtract_group(k + 1, x), first)

    def dots(
        self, table: Array, vector: Array, indices: Array | None = None, used: Array | None = None
    ) -> Array:
        count = len(table if indices is None else indices)
        size = min(GROUP, count)

        def fill_group(group: Array, products: Array) -> Array:
            places = [jnp.minimum(group * size, count - size) + member for member in range(size)]
            rows = [at(table, place if indices is None else at(indices, place)) for place in places]
            found = self.reduce_all([row * vector for row in rows])
            return put_part(products, jnp.stack(found), group)

        passes = -(-count // size) if used is None else groups(used, GROUP)
        empty = match_varying_axes(jnp.zeros(count, vector.dtype), table, vector)
        return fori_loop(passes, fill_group, empty)

    def normal_products(self, matrix: Array, vector: Array, used: Array) -> tuple[Array, Array]:
        panels = groups(used, _PANEL)

        def add_band(band: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            def rows(panel: Array) -> list[Array]:
                return list(part(matrix, (GROUP, _PANEL), band, panel))

            def forward(panel: Array, sums: list[Array]) -> list[Array]:
                piece = part(vector, (_PANEL,), panel)
                return list(map(lax.add, sums, self.reduce_all([x * piece for x in rows(panel)])))

            def back(panel: Array, second: Array) -> Array:
                terms = map(lax.mul, sums, rows(panel))
                return put_part(second, sum(terms, part(second, (_PANEL,), panel)), panel)

            sums = fori_loop(panels, forward, [jnp.zeros_like(vector, shape=())] * GROUP)
            return put_part(found[0], jnp.stack(sums), band), fori_loop(panels, back, found[1])

        nothing = jnp.zeros_like(vector)
        return fori_loop(groups(used, GROUP), add_band, (nothing, nothing))

    def subtract_outer(
        self, matrix: Array, left: Array, right: Array, column: Array, used: Array
    ) -> Array:
        def change_panel(panel: Array, matrix: Array) -> Array:
            piece = part(right, (_PANEL,), panel)
            kept = (panel * _PANEL + lax.iota(column.dtype, _PANEL) != column).astype(piece.dtype)

            def change_band(band: Array, matrix: Array) -> Array:
                change = part(left, (GROUP,), band)[:, None] * piece[None]
                tile = (part(matrix, (GROUP, _PANEL), band, panel) - change) * kept[None]
                return put_part(matrix, tile, band, panel)

            return fori_loop(groups(used, GROUP), change_band, matrix)

        return fori_loop(groups(used, _PANEL), change_panel, matrix)

    def add_code_products(self, table: Array, indices: Array, values: Array, rows: Array) -> Array:
        def add_signal(_: None, table: Array, own: tuple[Array, ...]) -> tuple[Array, None]:
            indices, values, row = own

            def add_slot(slot: Array, table: Array) -> Array:
                atom = _unsigned(at(indices, slot))
                return put(table, atom, at(table, atom) + at(values, slot) * row)

            return fori_loop(self.slots_in_use(values), add_slot, table), None

        return self.scan(add_signal, None, table, (indices, values, rows))[0]

    def clear(self, matrix: Array, used: Array) -> Array:
        def clear_row(slot: Array, matrix: Array) -> Array:
            # Reading the row keeps the write in place.
            return put(matrix, slot, jnp.where(slot < used, 0, at(matrix, slot)))

        return fori_loop(used, clear_row, matrix)

    def most(self, count: Array) -> Array:
        return count

    def iterate(
        self,
        going: Callable[[Carry], Array],
        step: Callable[[Carry], Carry],
        state: Carry,
        limit: int | None = None,
        stride: int = 4,
    ) -> Carry:
        return while_loop(going, step, state)

    def repeat(
        self, count: Array, limit: int, body: Callable[[Array, Carry], Carry], state: Carry
    ) -> Carry:
        return fori_loop(count, body, state)

    def when(self, wanted: Array, change: Callable[[Carry], Carry], state: Carry) -> Carry:
        # A loop of at most one turn changes its state in place, where a branch would copy it.
        return fori_loop(wanted, lambda _, state: change(state), state)

    def rarely(self, wanted: Array, change: Callable[[Carry], Carry], state: Carry) -> Carry:
        return self.when(wanted, change, state)

    def either(
        self, wanted: Array, rare: Callable[[], Result], usual: Callable[[], Result]
    ) -> Result:
        return lax.cond(
            wanted,
            lambda: match_varying_axes(rare(), wanted),
            lambda: match_varying_axes(usual(), wanted),
        )

    def shortcut(
        self, allowed: Array, quick: Callable[[], Result], general: Callable[[], Result]
    ) -> Result:
        return self.either(allowed, quick, general)

    def map(self, function: Callable[[Any], Any], rows: PyTree) -> Any:
        return lax.map(function, rows)

    def scan(
        self, body: Callable[[Any, Carry, Any], Any], shared: PyTree, start: Carry, rows: PyTree
    ) -> tuple[Carry, Any]:
        return kernel_scan(body, shared, start, rows)

    def each_signal(
        self,
        solve: Callable[[Any, Any, Any], tuple[Any, Any]],
        shared: PyTree,
        rows: PyTree,
        scratch: PyTree = None,
    ) -> Any:
        def turn(shared: PyTree, scratch: PyTree, row: PyTree) -> Any:
            return solve(shared, row, scratch)[::-1]

        return self.scan(turn, shared, scratch, rows)[1]

    def slots_for(self, capacity: int) -> int:
        # Whole tiles, at least two so that they vectorise, and a free slot even in a full code.
        return max(round_up(capacity + 1, _PANEL), 2 * _PANEL)

    def capacity_of(self, slots: int) -> int:
        return slots - 1

    def each_code(
        self, solver: ActiveSetSolver, shared: PyTree, rows: PyTree, capacity: int, dtype: Any
    ) -> Any:
        def run(shared: PyTree, row: PyTree, state: Any) -> tuple[Any, Any, Array]:
            state = solver.advance(shared, row, state)
            result = solver.finish(shared, row, state)
            return state, result, depend_on(state.used, result.values.reshape(-1)[0])

        # The signals share the factors, since setting all of one to 0 can cost more than a solve.
        def solve(shared: PyTree, row: PyTree, factors: list[Array]) -> tuple[Any, list[Array]]:
            first, result, used = run(shared, row, solver.start(shared, row, factors[0]))

            def go_on(carry: tuple[Any, Array]) -> tuple[Any, Array]:
                wide = jax.tree.map(_widen, first, solver.start(shared, row, carry[1]))
                last, result, used = run(shared, row, wide)
                return result, self.clear(last.factor, used)

            others = factors[1:]
            if others:
                result, *others = self.when(solver.needs_slots(first), go_on, (result, others[0]))
                used = depend_on(used, result.values.reshape(-1)[0])
            return result, [self.clear(first.factor, used), *others]

        slots = [_NARROW] * (self.staged and capacity >= _WORTH_A_STAGE) + [
            self.slots_for(capacity)
        ]
        return self.each_signal(solve, shared, rows, [jnp.zeros((n, n), dtype) for n in slots])


def _widen(narrow: Array, blank: Array) -> Array:
    if narrow.shape == blank.shape:
        return narrow
    return put_part(blank, narrow, *[np.int32(0)] * blank.ndim)
