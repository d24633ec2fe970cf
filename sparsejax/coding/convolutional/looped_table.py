"""`TableOps` for a CPU kernel: a flat table that is changed in place, under a tree of maxima."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from sparsejax.coding.convolutional.table import Maxima, Table, TableOps, first_true
from sparsejax.runtime.form import at_least
from sparsejax.runtime.indexing import at, part, put
from sparsejax.runtime.looped import Looped
from sparsejax.runtime.loops import fori_loop, match_varying_axes
from sparsejax.runtime.products import round_up

_SPAN = 5
"""Blocks are sized so that this many cover any stretch, and are scored in one pass."""

_FAN_OUT = 64
"""The children of a node in the tree of maxima: enough for XLA to vectorise the pass over them."""

_FORM = Looped()


class LoopedTableOps(TableOps):
    """Slices of a flat table."""

    @property
    def block(self) -> int:
        return round_up(-(-self.grid.stretch // (_SPAN - 1)), 32)

    @property
    def blocks(self) -> int:
        last_start = (self.grid.samples - self.grid.length) * self.grid.atoms
        return round_up(last_start // self.block + _SPAN, _SPAN)

    def lay_out(self, correlations: Array) -> Table:
        blank = jnp.full_like(correlations, jnp.nan, shape=self.blocks * self.block)
        return _write(*match_varying_axes((blank, correlations)), np.int32(self.grid.margin))

    def read(self, entry: Array, *tables: Table) -> tuple[Array, ...]:
        # Through a sum, because XLA would repeat a plain read inside each operation that uses it,
        # and then copy the whole table to keep those reads clear of the next write.
        pairs = [lax.dynamic_slice(x, [entry], [2], allow_negative_indices=False) for x in tables]
        return _FORM.reduce_all([jnp.where(lax.iota(np.int32, 2) == 0, x, 0) for x in pairs])

    def write(self, table: Table, entry: Array, value: Array) -> Table:
        return put(table, entry, value)

    def subtract(self, table: Table, band: Array, entry: Array, value: Array) -> Table:
        atom, position = self.grid.locate(entry)
        first = position * self.grid.atoms
        old = lax.dynamic_slice(table, [first], [self.grid.stretch], allow_negative_indices=False)
        return _write(table, old - value * at(band, atom), first)

    def score_all(self, *tables: Table) -> Maxima:
        def score_span(span: Array, level: Array) -> Array:
            return self._score_span(level, span * _SPAN, tables)

        blank = jnp.zeros_like(tables[0], shape=round_up(self.blocks, _FAN_OUT))
        maxima = [fori_loop(self.blocks // _SPAN, score_span, match_varying_axes(blank, tables))]
        while len(below := maxima[-1]) > 4 * _FAN_OUT:

            def fill_node(node: Array, level: Array, below: Array = below) -> Array:
                return put(level, node, _FORM.largest(part(below, (_FAN_OUT,), node)))

            nodes = len(below) // _FAN_OUT
            blank = jnp.zeros_like(below, shape=round_up(nodes, _FAN_OUT))
            maxima.append(fori_loop(nodes, fill_node, blank))
        return maxima

    def rescore(self, maxima: Maxima, entry: Array, *tables: Table) -> Maxima:
        first = lax.div(self.grid.locate(entry)[1] * self.grid.atoms, np.int32(self.block))
        levels = [self._score_span(maxima[0], first, tables)]
        for above in maxima[1:]:
            first = jnp.minimum(lax.div(first, np.int32(_FAN_OUT)), len(levels[-1]) // _FAN_OUT - 2)
            children = [part(levels[-1], (_FAN_OUT,), first + node) for node in range(2)]
            levels.append(_write(above, jnp.stack(_FORM.reduce_all(maxima=children)), first))
        return levels

    def best(self, maxima: Maxima) -> Array:
        return _FORM.largest(maxima[-1])

    def find(self, maxima: Maxima, best: Array, *tables: Table) -> Array:
        node = first_true(_FORM, maxima[-1] >= best)
        for below in maxima[-2::-1]:
            node = node * _FAN_OUT + first_true(_FORM, part(below, (_FAN_OUT,), node) >= best)
        return node * self.block + first_true(_FORM, self._scores(node, tables) >= best)

    def _scores(self, block: Array, tables: tuple[Table, ...]) -> Array:
        return self.score(*(part(table, (self.block,), block) for table in tables))

    def _score_span(self, level: Array, first: Array, tables: tuple[Table, ...]) -> Array:
        scores = [at_least(self._scores(first + block, tables), 0) for block in range(_SPAN)]
        return _write(level, jnp.stack(_FORM.reduce_all(maxima=scores)), first)


def _write(array: Array, values: Array, first: Array | np.int32) -> Array:
    return lax.dynamic_update_slice(array, values, [first], allow_negative_indices=False)
