"""Sparse codes, held as support plus values."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.kernels import matmul
from sparsejax.errors import InputError


class Code(eqx.Module):
    """The codes of a batch of signals, in fixed shapes.

    Attributes:
        indices: The atom in each slot. An unused slot has index 0 and value 0.
        values: Each slot's coefficient. Matching pursuit may use one atom in several slots.
        status: Each signal's `Status`. Check it: a solver never raises on a hard signal.
        atoms: The size of the dictionary.
    """

    indices: Int[Array, "*batch slots"]
    values: Float[Array, "*batch slots"]
    status: Int[Array, "*batch"]
    atoms: int = eqx.field(static=True)

    def dense(self) -> Float[Array, "*batch atoms"]:
        """One coefficient for every atom."""
        *batch, slots = self.values.shape
        values = self.values.reshape(-1, slots)
        rows = jnp.arange(len(values))[:, None]
        empty = jnp.zeros((len(values), self.atoms), values.dtype)
        return (
            empty.at[rows, self.indices.reshape(-1, slots)].add(values).reshape(*batch, self.atoms)
        )

    def reconstruct(self, dictionary: ArrayLike) -> Float[Array, "*batch samples"]:
        """The signals as the codes approximate them."""
        atoms = jnp.asarray(dictionary)
        if atoms.ndim != 2 or len(atoms) != self.atoms:
            raise InputError(
                f"these codes are over {self.atoms} atoms, but the dictionary is {atoms.shape}"
            )
        return matmul(self.dense(), atoms)
