"""Sparse codes, held as support plus values."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.inputs import real_array
from sparsejax.coding.problem import Solution
from sparsejax.errors import InputError
from sparsejax.runtime.dense import Dense
from sparsejax.runtime.products import matmul
from sparsejax.runtime.sharding import by_signal


class Code(eqx.Module):
    """The codes of a batch of signals, in fixed shapes.

    Attributes:
        indices: `[..., slots]`, the atom in each slot. An unused slot has index 0 and value 0.
        values: `[..., slots]`, each slot's coefficient. Matching pursuit may use one atom in
            several slots.
        status: `[...]`, each signal's `Status`. Check it: a solver never raises on a hard signal.
        atoms: The number of atoms in the dictionary.
    """

    indices: Int[Array, "*batch slots"]
    values: Float[Array, "*batch slots"]
    status: Int[Array, "*batch"]
    atoms: int = eqx.field(static=True)

    def dense(self) -> Float[Array, "*batch atoms"]:
        """The codes with one coefficient for every atom.

        Returns:
            `[..., atoms]`. The values of an atom that is in several slots are added.
        """
        return by_signal(
            _Spread(self.atoms), None, (self.indices, self.values), self.values.ndim - 1
        )

    def reconstruct(self, dictionary: ArrayLike) -> Float[Array, "*batch samples"]:
        """The signals as the codes approximate them: `dense() @ dictionary`.

        Args:
            dictionary: `[atoms, samples]`, usually the one that the signals were coded over.

        Returns:
            `[..., samples]`, in the units of the signals.

        Raises:
            InputError: If the dictionary has another number of atoms than the codes.
        """
        atoms = real_array("dictionary", dictionary)
        if atoms.ndim != 2 or len(atoms) != self.atoms:
            raise InputError(
                f"these codes are over {self.atoms} atoms, but the dictionary is {atoms.shape}"
            )
        code = self.indices, self.values
        return by_signal(_Spread(self.atoms), atoms, code, self.values.ndim - 1)


def as_code(found: Solution, atoms: int) -> Code:
    """A solver's result as a `Code`. The class's own constructor would slow a small job by 10%."""
    return _structure(atoms).unflatten((found.indices, found.values, found.status))


@functools.lru_cache(256)
def _structure(atoms: int) -> Any:
    leaf: Any = 0
    return jax.tree.structure(Code(leaf, leaf, leaf, atoms))


@dataclasses.dataclass(frozen=True)
class _Spread:
    """Rows of codes as dense ones, or as their product with a dictionary."""

    atoms: int

    @functools.partial(jax.jit, static_argnums=0)
    def __call__(self, dictionary: Array | None, code: tuple[Array, Array]) -> Array:
        indices, values = code
        empty = jnp.zeros((len(values), self.atoms), values.dtype)
        used = jnp.int32(indices.shape[1])
        dense = jax.vmap(Dense().spread, (0, 0, 0, None))(empty, indices, values, used)
        return dense if dictionary is None else matmul(dense, dictionary)
