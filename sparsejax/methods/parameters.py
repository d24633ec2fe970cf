"""Parameters that hold more than arrays, such as an equinox network with its activation."""

import numbers
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree


class MixedParameters(eqx.Module):
    """Parameters whose functions and flags are kept static, so that they can pass through `jit`.

    Attributes:
        arrays: The parameters, with None in place of each leaf that is no array.
        constants: Those leaves, in order, with None in place of each array.
        structure: The pytree structure of the parameters.
    """

    arrays: list[Any]
    constants: tuple[Any, ...] = eqx.field(static=True)
    structure: Any = eqx.field(static=True)

    @property
    def tree(self) -> PyTree:
        """The parameters as `learn` returned them."""
        pairs = zip(self.arrays, self.constants, strict=True)
        return jax.tree.unflatten(self.structure, [a if c is None else c for a, c in pairs])

    def __getitem__(self, key: Any) -> Any:
        return self.tree[key]


def wrap_constants(parameters: PyTree) -> PyTree:
    """The parameters in a form that `jit` can return: unchanged, unless they hold constants.

    A bare number becomes an array under `jit`. One inside a module, such as a dropout rate, is a
    constant, as equinox takes it.
    """
    parts = jax.tree.leaves(parameters, is_leaf=lambda node: isinstance(node, eqx.Module))
    others = [part for part in parts if not isinstance(part, numbers.Number)]
    if all(map(eqx.is_array, jax.tree.leaves(others))):
        return parameters
    leaves, structure = jax.tree.flatten(parameters)
    arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
    constants = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    return MixedParameters(arrays, constants, structure)


def unwrap_constants(parameters: PyTree) -> PyTree:
    """The inverse of `wrap_constants`."""
    return parameters.tree if isinstance(parameters, MixedParameters) else parameters
