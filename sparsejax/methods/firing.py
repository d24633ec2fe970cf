"""An explanation by atoms that may shift, which also says where they fire."""

from typing import Any, NamedTuple, Self

import jax
from jaxtyping import Array, Float, Int

from sparsejax.methods.base import Explanation


class Firings(NamedTuple):
    """The events behind each class's reconstruction. One of value 0 is no event.

    Attributes:
        indices: The atom, counted within its dictionary.
        starts: The sample of the explained signal at which it starts; it may overhang either end.
        values: Its coefficient.
        atoms: Each class's dictionary.
        scores: The whole signal's, which do not follow from these residuals alone.
        rate: Samples per second of the explained signal.
    """

    indices: Int[Array, "classes events"]
    starts: Int[Array, "classes events"]
    values: Float[Array, "classes events"]
    atoms: Float[Array, "classes atoms length"]
    scores: Float[Array, " classes"]
    rate: Float[Array, ""]


@jax.tree_util.register_pytree_node_class
class FiringExplanation(Explanation):
    """An `Explanation` with `firings`, which still unpacks into three parts."""

    firings: Firings

    @classmethod
    def of(cls, explanation: Explanation, firings: Firings) -> Self:
        whole = cls(*explanation)
        whole.firings = firings
        return whole

    def tree_flatten(self) -> tuple[Any, None]:
        return (Explanation(*self), self.firings), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> Self:
        return cls.of(*parts)
