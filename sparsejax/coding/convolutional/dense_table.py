"""`TableOps` for accelerators: a table with a block in each row, used only by whole rows.

Under `vmap` a TPU takes slices at arbitrary offsets one signal at a time, but gathers rows in bulk.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from sparsejax.coding.convolutional.table import Maxima, Table, TableOps
from sparsejax.coding.convolutional.windows import window
from sparsejax.runtime.form import at_least
from sparsejax.runtime.indexing import at, take
from sparsejax.runtime.products import round_up

_SPAN = 3
"""A block holds an atom's length of positions, so this many cover any stretch."""

_MASKED_BLOCKS = 16
"""A table of up to so many blocks is rewritten whole under a mask: at most 16/3 times the work.

In a longer one, the rows that change are scattered back.
"""

_TPU_ROWS = 8
"""The rows in a tile of a TPU's memory. Gathering from a part-filled tile would copy the table."""


class DenseTableOps(TableOps):
    """Gathers and masked writes of rows."""

    @property
    def block(self) -> int:
        return self.grid.length * self.grid.atoms

    @property
    def blocks(self) -> int:
        return round_up(self.grid.samples // self.grid.length - 1 + _SPAN, _TPU_ROWS)

    def lay_out(self, correlations: Array) -> Table:
        after = self.blocks * self.block - self.grid.margin - len(correlations)
        padded = jnp.pad(correlations, (self.grid.margin, after), constant_values=jnp.nan)
        return padded.reshape(self.blocks, self.block)

    def read(self, entry: Array, *tables: Table) -> tuple[Array, ...]:
        row, here = self._row_and_mask(entry)
        return tuple(jnp.where(here, at(table, row), 0).sum() for table in tables)

    def write(self, table: Table, entry: Array, value: Array) -> Table:
        row, here = self._row_and_mask(entry)
        return _put_rows(table, row, jnp.where(here, value, at(table, row))[None])

    def subtract(self, table: Table, band: Array, entry: Array, value: Array) -> Table:
        grid, (atom, position) = self.grid, self.grid.locate(entry)
        first, offset = _divmod(position, grid.length)
        padded = jnp.pad(band, ((0, 0), (grid.margin, _SPAN * self.block - grid.stretch)))
        shifted = window(padded, grid.length - 1 - offset, _SPAN * self.block, grid.atoms, atom)
        rows = _rows(table, first) - value * shifted.reshape(_SPAN, self.block)
        return _put_rows(table, first, rows)

    def score_all(self, *tables: Table) -> Maxima:
        return [self._scores(*tables).max(axis=1)]

    def rescore(self, maxima: Maxima, entry: Array, *tables: Table) -> Maxima:
        if self.blocks <= _MASKED_BLOCKS:
            return self.score_all(*tables)
        first = _divmod(self.grid.locate(entry)[1], self.grid.length)[0]
        (fresh,) = self.score_all(*(_rows(table, first) for table in tables))
        return [_put_by_mask(maxima[0], first, fresh)]

    def best(self, maxima: Maxima) -> Array:
        return maxima[0].max()

    def find(self, maxima: Maxima, best: Array, *tables: Table) -> Array:
        row = lax.argmax(maxima[0], 0, np.int32)
        scores = self._scores(*(at(table, row) for table in tables))
        return row * self.block + lax.argmax(scores, 0, np.int32)

    def _scores(self, *values: Array) -> Array:
        return at_least(self.score(*values), 0)

    def _row_and_mask(self, entry: Array) -> tuple[Array, Array]:
        row, column = _divmod(entry, self.block)
        return row, lax.iota(np.int32, self.block) == column


def _divmod(number: Array, divisor: int) -> tuple[Array, Array]:
    return lax.div(number, np.int32(divisor)), lax.rem(number, np.int32(divisor))


def _rows(table: Table, first: Array) -> Array:
    return take(table, first + lax.iota(np.int32, _SPAN))


def _put_rows(table: Table, first: Array, rows: Array) -> Table:
    if len(table) <= _MASKED_BLOCKS:
        return _put_by_mask(table, first, rows)
    return table.at[first + lax.iota(np.int32, len(rows))].set(
        rows, indices_are_sorted=True, unique_indices=True, mode="promise_in_bounds"
    )


def _put_by_mask(array: Array, first: Array, rows: Array) -> Array:
    numbers = lax.broadcasted_iota(np.int32, array.shape, 0) - first
    for number, row in enumerate(rows):
        array = jnp.where(numbers == number, row[None], array)
    return array
