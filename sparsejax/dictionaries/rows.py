"""Work on the few rows of a large table that a sparse code touches, in the way that suits a form.

A CPU lists those rows and visits them one by one. An accelerator takes the whole table under a
mask. Either way, a vector over the rows is 0 wherever no row is chosen.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import at, put, take
from sparsejax.runtime.looped import GROUP
from sparsejax.runtime.loops import fori_loop
from sparsejax.runtime.products import round_up


class MaskedRows(NamedTuple):
    """The chosen rows, as a mask. Vectors have an entry for every row of the table.

    Products with one vector are written as sums, which a TPU compiles far sooner than a `matmul`.
    """

    chosen: Bool[Array, " rows"]

    def pick(self, vector: Array) -> Array:
        """A vector's entries for the chosen rows."""
        return jnp.where(self.chosen, vector, 0)

    def mix(self, weights: Array, table: Array) -> Array:
        """`weights @ table[chosen]`."""
        return (weights[:, None] * table).sum(axis=0)

    def dots(self, table: Array, vector: Array) -> Array:
        """`table[chosen] @ vector`."""
        return self.pick((table * vector[None]).sum(axis=1))

    def change(self, function: Callable[..., Array], table: Array, *vectors: Array) -> Array:
        """Replace each chosen row by `function(row, *its entries of the vectors)`."""
        return jnp.where(self.chosen[:, None], jax.vmap(function)(table, *vectors), table)


class ListedRows(NamedTuple):
    """The operations of `MaskedRows`, for rows that are listed in the first `used` indices."""

    form: Form
    indices: Int[Array, " slots"]
    used: Int[Array, ""]

    def pick(self, vector: Array) -> Array:
        return self._zero_unused(take(vector, self.indices))

    def mix(self, weights: Array, table: Array) -> Array:
        nothing = jnp.zeros_like(weights, shape=table.shape[1])
        return self.form.subtract_mix(nothing, table, self.indices, -weights, self.used)

    def dots(self, table: Array, vector: Array) -> Array:
        return self._zero_unused(self.form.dots(table, vector, self.indices, self.used))

    def change(self, function: Callable[..., Array], table: Array, *vectors: Array) -> Array:
        def change_row(slot: Array, table: Array) -> Array:
            row = at(self.indices, slot)
            return put(table, row, function(at(table, row), *(at(x, slot) for x in vectors)))

        return fori_loop(self.used, change_row, table)

    def _zero_unused(self, vector: Array) -> Array:
        return jnp.where(jnp.arange(len(vector), dtype=jnp.int32) < self.used, vector, 0)


def rows_where(form: Form, chosen: Bool[Array, " rows"]) -> MaskedRows | ListedRows:
    """The rows for which `chosen` is true."""
    if form.vmapped:
        return MaskedRows(chosen)

    def append(row: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        return put(found[0], found[1], row), found[1] + at(chosen, row).astype(jnp.int32)

    empty = jnp.zeros_like(chosen, jnp.int32, shape=round_up(len(chosen), GROUP))
    return ListedRows(form, *fori_loop(len(chosen), append, (empty, jnp.int32(0))))


def times_code(form: Form, matrix: Array, indices: Array, values: Array, dense: Array) -> Array:
    """`matrix @ dense`, where `dense` is the sparse vector with these `indices` and `values`."""
    if form.vmapped:
        return (matrix * dense[None]).sum(axis=1)

    def add_column(slot: Array, product: Array) -> Array:
        index = at(indices, slot)
        column = lax.dynamic_index_in_dim(matrix, index, 1, False, allow_negative_indices=False)
        return product + at(values, slot) * column

    return fori_loop(len(indices), add_column, jnp.zeros_like(matrix, shape=len(matrix)))
