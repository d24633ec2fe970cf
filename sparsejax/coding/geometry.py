"""A dictionary as the solvers see it: through inner products, from a Gram matrix or the atoms."""

import functools
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sparsejax.coding.kernels import ATOM_GROUP, add_rows, einsum, inner_products, round_up, take

_GRAM_BYTES = 2**29


def gram_pays(dictionary: Array, products: int) -> bool:
    """Whether to form the Gram matrix, which costs one product with the dictionary per atom."""
    atoms = len(dictionary)
    return atoms <= products and atoms**2 * dictionary.dtype.itemsize <= _GRAM_BYTES


class Geometry(eqx.Module):
    """Inner products, padded to a multiple of `ATOM_GROUP` with zero atoms that no solver picks.

    Attributes:
        dictionary: As given, since a copy can cost more than the solve. None for a problem given
            by inner products alone.
        gram: None when forming it costs more than it saves.
        lengths: The square roots of the Gram diagonal, with the ridge added.
        ridge: The elastic net's addition to that diagonal, or None.
    """

    dictionary: Float[Array, "atoms samples"] | None
    gram: Float[Array, "padded padded"] | None
    lengths: Float[Array, " padded"]
    ridge: Float[Array, ""] | None

    @classmethod
    def of(
        cls, dictionary: Array | None, gram: Array | None, ridge: Array | None, form_gram: bool
    ) -> Self:
        gram, lengths = _measure(dictionary, gram, ridge, form_gram)
        return cls(dictionary, gram, lengths, ridge)

    @property
    def inverse_lengths(self) -> Float[Array, " atoms"]:
        """1 / length, and 0 for a zero atom."""
        return jnp.where(self.lengths > 0, 1 / self.lengths, 0)

    def correlate(self, signals: Float[Array, "chunk samples"]) -> Float[Array, "chunk atoms"]:
        """Inner products with every atom. Without a dictionary, the signals already are those."""
        products = signals if self.dictionary is None else inner_products(signals, self.dictionary)
        return jnp.pad(products, ((0, 0), (0, len(self.lengths) - products.shape[1])))

    def overlaps(
        self, indices: Int[Array, "chunk slots"], atom: Int[Array, " chunk"]
    ) -> Float[Array, "chunk slots"]:
        """Inner products between one atom and the atoms in the slots."""
        if self.gram is not None:
            return take(self.gram, atom[:, None], indices)
        assert self.dictionary is not None
        return einsum("bkd,bd->bk", take(self.dictionary, indices), take(self.dictionary, atom))

    def residual(self, signals: Array, indices: Array, values: Array) -> Array:
        """What a code leaves of its signal."""
        assert self.dictionary is not None
        return add_rows(signals, self.dictionary, indices, -values)

    def deflate(self, correlations: Array, indices: Array, values: Array) -> Array:
        """The correlations that remain once a code is taken from the signal."""
        if self.gram is not None:
            remaining = add_rows(correlations, self.gram, indices, -values)
        else:
            assert self.dictionary is not None
            nothing = jnp.zeros((len(values), self.dictionary.shape[1]), values.dtype)
            remaining = correlations + self.correlate(self.residual(nothing, indices, values))
        return self.shrink(remaining, indices, values)

    def shrink(self, correlations: Array, indices: Array, values: Array) -> Array:
        """Take the ridge's pull off the correlations of the atoms in use."""
        if self.ridge is None:
            return correlations
        return correlations.at[jnp.arange(len(values))[:, None], indices].add(-self.ridge * values)


@functools.partial(jax.jit, static_argnames="form_gram")
def _measure(
    dictionary: Array | None, gram: Array | None, ridge: Array | None, form_gram: bool
) -> tuple[Array | None, Array]:
    # Without the barrier XLA would fold a constant dictionary's products, slowly, while compiling.
    dictionary, gram = jax.lax.optimization_barrier((dictionary, gram))
    if gram is None and form_gram:
        gram = einsum("id,jd->ij", dictionary, dictionary)
    squares = einsum("nd,nd->n", dictionary, dictionary) if gram is None else jnp.diagonal(gram)
    more = (0, round_up(len(squares), ATOM_GROUP) - len(squares))
    lengths = jnp.pad(jnp.sqrt(squares if ridge is None else squares + ridge), more)
    return None if gram is None else jnp.pad(gram, more), lengths
