"""Convolutional codes, held as atom, position and value."""

import dataclasses
import functools

import equinox as eqx
import jax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.convolutional.atoms import as_atoms
from sparsejax.coding.convolutional.events import Events, overlay, spread
from sparsejax.errors import InputError
from sparsejax.runtime.sharding import by_signal


class ConvolutionalCode(eqx.Module):
    """The convolutional codes of a batch of signals, in fixed shapes.

    Attributes:
        indices: The atom in each slot. An unused slot has index, position and value 0.
        positions: The sample at which that atom starts, from 0 to `samples - length`.
        values: Each slot's coefficient. A pursuit may use one atom and position in several slots.
        status: Each signal's `Status`. Check it: a solver never raises on a hard signal.
        atoms: The size of the dictionary.
        length: The samples in an atom.
        samples: The samples in a signal.
    """

    indices: Int[Array, "*batch slots"]
    positions: Int[Array, "*batch slots"]
    values: Float[Array, "*batch slots"]
    status: Int[Array, "*batch"]
    atoms: int = eqx.field(static=True)
    length: int = eqx.field(static=True)
    samples: int = eqx.field(static=True)

    @property
    def events(self) -> Events:
        """`indices`, `positions` and `values` together."""
        return self.indices, self.positions, self.values

    def dense(self) -> Float[Array, "*batch atoms positions"]:
        """Spread the codes out.

        Returns:
            `[..., atoms, samples - length + 1]`: the coefficient of every atom at every position.
        """
        function = _Spread(self.atoms, self.samples - self.length + 1)
        return by_signal(function, None, self.events, self.values.ndim - 1)

    def reconstruct(self, dictionary: ArrayLike) -> Float[Array, "... samples"]:
        """Add up the atoms that the codes use. The result is differentiable in the dictionary.

        Args:
            dictionary: `[atoms, length]` or `[atoms, channels, length]`, as given to the solver.

        Returns:
            `[..., samples]` or `[..., channels, samples]`: the approximated signals.

        Raises:
            InputError: If the dictionary has another number or length of atoms than the codes.
        """
        atoms = as_atoms(dictionary)
        if (len(atoms), atoms.shape[-1]) != (self.atoms, self.length):
            raise InputError(
                f"these codes are over {self.atoms} atoms of {self.length} samples, but the"
                f" dictionary is {atoms.shape}"
            )
        return by_signal(_Overlay(self.samples), atoms, self.events, self.values.ndim - 1)


@dataclasses.dataclass(frozen=True)
class _Spread:
    atoms: int
    positions: int

    @functools.partial(jax.jit, static_argnums=0)
    def __call__(self, _: None, events: Events) -> Array:
        return spread(events, self.atoms, self.positions)


@dataclasses.dataclass(frozen=True)
class _Overlay:
    samples: int

    @functools.partial(jax.jit, static_argnums=0)
    def __call__(self, atoms: Array, events: Events) -> Array:
        signals = overlay(atoms.reshape(len(atoms), -1, atoms.shape[-1]), events, self.samples)
        return signals.reshape(len(signals), *atoms.shape[1:-1], self.samples)
