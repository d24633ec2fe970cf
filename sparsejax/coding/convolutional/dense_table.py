"""`TableOps` for accelerators: a table with a block in each row, used only by whole rows.

Under `vmap` a TPU takes slices at arbitrary offsets one signal at a time, but gathers rows in bulk.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from sparsejax.coding.convolutional.table import Maxima, Table, TableOps, first_true
from sparsejax.coding.convolutional.windows import window
from sparsejax.runtime.dense import Dense
from sparsejax.runtime.form import at_least
from sparsejax.runtime.indexing import at, take
from sparsejax.runtime.products import round_up

_BLOCKS_PER_STRETCH = 4
"""Blocks are this much shorter than a stretch, so a step handles a quarter more than it changes."""

_SHORTEST_BLOCK = 128
"""Entries in a block at the least: the lanes of a TPU's vector."""

_MOST_MASKED = 4
"""A TPU rewrites a table under a mask if it has at most so many times the rows that change."""

_TPU_ROWS = 8
"""The rows in a tile of a TPU's memory. Gathering from a part-filled tile would copy the table."""


class DenseTableOps(TableOps):
    """Gathers and masked writes of rows."""

    @property
    def positions(self) -> int:
        """The positions in a block."""
        shortest = -(-_SHORTEST_BLOCK // self.grid.atoms)
        return max(-(-(2 * self.grid.length - 2) // _BLOCKS_PER_STRETCH), shortest)

    @property
    def block(self) -> int:
        return self.positions * self.grid.atoms

    @property
    def span(self) -> int:
        """How many blocks cover any stretch."""
        return -(-(2 * self.grid.length - 2) // self.positions) + 1

    @property
    def blocks(self) -> int:
        last_start = (self.grid.samples - self.grid.length) // self.positions
        return round_up(last_start + self.span, _TPU_ROWS)

    def lay_out(self, correlations: Array) -> Table:
        after = self.blocks * self.block - self.grid.margin - len(correlations)
        padded = jnp.pad(correlations, (self.grid.margin, after), constant_values=jnp.nan)
        return padded.reshape(self.blocks, self.block)

    def read(self, entry: Array, *tables: Table) -> tuple[Array, ...]:
        row, here = self._row_and_mask(entry)
        return tuple(jnp.where(here, at(table, row), 0).sum() for table in tables)

    def write(self, table: Table, entry: Array, value: Array) -> Table:
        row, here = self._row_and_mask(entry)
        return self._put_rows(table, row, jnp.where(here, value, at(table, row))[None])

    def subtract(self, table: Table, band: Array, entry: Array, value: Array) -> Table:
        grid, (atom, position) = self.grid, self.grid.locate(entry)
        first, offset = _divmod(position, self.positions)
        # The atom's band is moved `offset` positions into a span of zeros.
        length, most = self.span * self.block, self.positions - 1
        padded = jnp.pad(band, ((0, 0), (most * grid.atoms, length - grid.stretch)))
        shifted = window(padded, most - offset, length, grid.atoms, atom)
        rows = self._span(table, first) - value * shifted.reshape(self.span, self.block)
        return self._put_rows(table, first, rows)

    def score_all(self, *tables: Table) -> Maxima:
        return [self._scores(*tables).max(axis=1)]

    def rescore(self, maxima: Maxima, entry: Array, *tables: Table) -> Maxima:
        first = _divmod(self.grid.locate(entry)[1], self.positions)[0]
        (fresh,) = self.score_all(*(self._span(table, first) for table in tables))
        return [put_rows_by_mask(maxima[0], first, fresh)]

    def best(self, maxima: Maxima) -> Array:
        return maxima[0].max()

    def find(self, maxima: Maxima, best: Array, *tables: Table) -> Array:
        row = first_true(Dense(), maxima[0] >= best)
        scores = self._scores(*(at(table, row) for table in tables))
        return row * self.block + first_true(Dense(), scores >= best)

    def _span(self, table: Table, first: Array) -> Array:
        return take(table, first + lax.iota(np.int32, self.span))

    def _put_rows(self, table: Table, first: Array, rows: Array) -> Table:
        on_tpu = put_rows_by_mask if self.blocks <= _MOST_MASKED * self.span else _scatter_rows
        return lax.platform_dependent(table, first, rows, tpu=on_tpu, default=_scatter_rows)

    def _scores(self, *values: Array) -> Array:
        return at_least(self.score(*values), 0)

    def _row_and_mask(self, entry: Array) -> tuple[Array, Array]:
        row, column = _divmod(entry, self.block)
        return row, lax.iota(np.int32, self.block) == column


def _divmod(number: Array, divisor: int) -> tuple[Array, Array]:
    return lax.div(number, np.int32(divisor)), lax.rem(number, np.int32(divisor))


def _scatter_rows(table: Table, first: Array, rows: Array) -> Table:
    return table.at[first + lax.iota(np.int32, len(rows))].set(
        rows, indices_are_sorted=True, unique_indices=True, mode="promise_in_bounds"
    )


def put_rows_by_mask(array: Array, first: Array, rows: Array) -> Array:
    """`array` with these rows written from row `first` on."""
    numbers = lax.broadcasted_iota(np.int32, array.shape, 0) - first
    for number, row in enumerate(rows):
        array = jnp.where(numbers == number, row[None], array)
    return array
