"""Work on a few rows of a large table: one by one inside a kernel, and densely on accelerators."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import at, put, take
from sparsejax.runtime.looped import GROUP, Looped
from sparsejax.runtime.loops import fori_loop
from sparsejax.runtime.products import matmul, round_up


class Rows(NamedTuple):
    """The chosen rows. A vector over them is in slots, and is 0 in any slot that is not `chosen`.

    Attributes:
        indices: The row in each slot; None where every row has its own slot.
    """

    chosen: Bool[Array, " slots"]
    indices: Int[Array, " slots"] | None
    used: Int[Array, ""] | None

    @classmethod
    def where(cls, form: Form, chosen: Bool[Array, " rows"]) -> Self:
        if form.vmapped:
            return cls(chosen, None, None)

        def note(row: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            return put(found[0], found[1], row), found[1] + at(chosen, row).astype(jnp.int32)

        slots = jnp.arange(round_up(len(chosen), GROUP), dtype=jnp.int32)
        empty = jnp.zeros_like(chosen, jnp.int32, shape=slots.shape), jnp.int32(0)
        indices, used = fori_loop(len(chosen), note, empty)
        return cls(slots < used, indices, used)

    def pick(self, vector: Float[Array, " rows"]) -> Float[Array, " slots"]:
        """A vector's entries for the chosen rows."""
        picked = vector if self.indices is None else take(vector, self.indices)
        return jnp.where(self.chosen, picked, 0)

    def mix(self, weights: Float[Array, " slots"], table: Array) -> Array:
        """`weights @ table[chosen]`."""
        if self.indices is None or self.used is None:
            return matmul(weights, table)
        nothing = jnp.zeros_like(weights, shape=table.shape[1])
        return Looped().subtract_mix(nothing, table, self.indices, -weights, self.used)

    def dots(self, table: Array, vector: Array) -> Float[Array, " slots"]:
        """`table[chosen] @ vector`."""
        if self.indices is None:
            found = matmul(table, vector)
        else:
            found = Looped().dots(table, vector, self.indices, self.used)
        return jnp.where(self.chosen, found, 0)

    def change(self, function: Callable[..., Array], table: Array, *weights: Array) -> Array:
        """Replace each chosen row by `function(row, *its weights)`."""
        if (indices := self.indices) is None or self.used is None:
            return jnp.where(self.chosen[:, None], jax.vmap(function)(table, *weights), table)

        def change_row(slot: Array, table: Array) -> Array:
            row = at(indices, slot)
            return put(table, row, function(at(table, row), *(at(x, slot) for x in weights)))

        return fori_loop(self.used, change_row, table)
