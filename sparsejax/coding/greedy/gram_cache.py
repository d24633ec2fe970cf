"""Rows of a Gram matrix too large to form, each computed when a signal first needs it.

Signals of one kind choose the same few atoms again and again, so most rows are never needed.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from sparsejax.coding.gram import GramOperator
from sparsejax.runtime.indexing import at
from sparsejax.runtime.looped import groups
from sparsejax.runtime.loops import fori_loop
from sparsejax.runtime.products import round_up

_TILE = 32
"""Rows computed in one product: the fewest for which it is not bound by memory."""


class GramCache(NamedTuple):
    """`rows[places[atom]]` is that atom's Gram row, and its place is -1 while it has none."""

    rows: Float[Array, "room atoms"]
    places: Int[Array, " atoms"]
    filled: Int[Array, ""]

    @classmethod
    def empty(cls, gram: GramOperator, room: int) -> Self:
        """A cache for `room` rows, which is at least as many as one `fetch` asks for."""
        atoms = len(gram.lengths)
        rows = jnp.zeros((room + _TILE, atoms), gram.lengths.dtype)
        return cls(rows, jnp.full(atoms, -1, jnp.int32), jnp.int32(0))

    def fetch(self, gram: GramOperator, atoms: Int[Array, " chunk"], asked: Array) -> Self:
        """The cache with rows for the atoms asked for. If it might overflow, it restarts."""
        full = self.filled + asked.sum() > len(self.rows) - _TILE
        places, filled = jnp.where(full, -1, self.places), jnp.where(full, 0, self.filled)
        new = jnp.zeros(len(places), bool).at[atoms].max(asked) & (places < 0)
        rank = jnp.cumsum(new, dtype=jnp.int32)
        wanted = jnp.searchsorted(
            rank, 1 + jnp.arange(round_up(len(atoms), _TILE), dtype=jnp.int32)
        )

        def fill(tile: Array, rows: Array) -> Array:
            assert gram.dictionary is not None
            chosen = gram.dictionary.at[at(wanted.reshape(-1, _TILE), tile)].get(mode="clip")
            products = gram.correlate_block(chosen)
            return lax.dynamic_update_slice_in_dim(rows, products, filled + tile * _TILE, 0)

        rows = fori_loop(groups(rank[-1], _TILE), fill, self.rows)
        return type(self)(rows, jnp.where(new, filled + rank - 1, places), filled + rank[-1])
