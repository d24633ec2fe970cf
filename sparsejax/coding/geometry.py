"""A dictionary as the solvers see it: through inner products, from a Gram matrix or the atoms."""

import functools
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sparsejax.coding.kernels import ATOM_GROUP, add_rows, einsum, matmul, round_up, take

_GRAM_BYTES = 2**29


def gram_pays(dictionary: Array, products: int) -> bool:
    """Whether to form the Gram matrix, which costs one product with the dictionary per atom."""
    atoms = len(dictionary)
    return atoms <= products and atoms**2 * dictionary.dtype.itemsize <= _GRAM_BYTES


class Geometry(eqx.Module):
    """Atoms padded with zero atoms, which no solver picks, to a multiple of `ATOM_GROUP`.

    Attributes:
        dictionary: None for a problem given by inner products alone.
        columns: The dictionary transposed, the faster operand for a product.
        gram: None when forming it costs more than it saves.
        lengths: The square roots of the Gram diagonal, with the ridge added.
        ridge: The elastic net's addition to that diagonal, or None.
    """

    dictionary: Float[Array, "atoms samples"] | None
    columns: Float[Array, "samples atoms"] | None
    gram: Float[Array, "atoms atoms"] | None
    lengths: Float[Array, " atoms"]
    ridge: Float[Array, ""] | None

    @classmethod
    @functools.partial(jax.jit, static_argnames=("cls", "form_gram"))
    def of(
        cls, dictionary: Array | None, gram: Array | None, ridge: Array | None, form_gram: bool
    ) -> Self:
        # Without the barriers XLA would fold a constant dictionary's products, slowly, while
        # compiling, and would merge the transpose back into them.
        dictionary, gram = jax.lax.optimization_barrier((dictionary, gram))
        columns = None
        if gram is not None:
            gram = jnp.pad(gram, (0, round_up(len(gram), ATOM_GROUP) - len(gram)))
        if dictionary is not None:
            spare = round_up(len(dictionary), ATOM_GROUP) - len(dictionary)
            dictionary = jnp.pad(dictionary, ((0, spare), (0, 0)))
            columns = jax.lax.optimization_barrier(dictionary.T)
            if gram is None and form_gram:
                gram = matmul(dictionary, columns)
            squares = jnp.sum(dictionary**2, axis=1)
        if gram is not None:
            squares = jnp.diagonal(gram)
        return cls(
            dictionary,
            columns,
            gram,
            jnp.sqrt(squares if ridge is None else squares + ridge),
            ridge,
        )

    @property
    def inverse_lengths(self) -> Float[Array, " atoms"]:
        """1 / length, and 0 for a zero atom."""
        return jnp.where(self.lengths > 0, 1 / self.lengths, 0)

    def correlate(self, signals: Float[Array, "chunk samples"]) -> Float[Array, "chunk atoms"]:
        """Inner products with every atom. Without a dictionary, the signals already are those."""
        if self.columns is None:
            return jnp.pad(signals, ((0, 0), (0, len(self.lengths) - signals.shape[1])))
        return matmul(signals, self.columns)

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
