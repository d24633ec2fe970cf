"""Convolutional codes, held as atom, position and value."""

import dataclasses
import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.convolutional.atoms import Atoms, Signals, as_atoms
from sparsejax.errors import InputError
from sparsejax.runtime.looped import match_varying_axes
from sparsejax.runtime.products import einsum
from sparsejax.runtime.sharding import by_signal

Events = tuple[
    Int[Array, "signals slots"], Int[Array, "signals slots"], Float[Array, "signals slots"]
]
"""The indices, positions and values of a flat batch of codes."""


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
        return self.indices, self.positions, self.values

    def dense(self) -> Float[Array, "*batch atoms positions"]:
        """One coefficient for every atom at every position."""
        spread = _Spread(self.atoms, self.samples - self.length + 1)
        return by_signal(spread, None, self.events, self.values.ndim - 1)

    def reconstruct(self, dictionary: ArrayLike) -> Float[Array, "... samples"]:
        """The signals as the codes approximate them; differentiable in the dictionary."""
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
        indices, positions, values = events
        empty = jnp.zeros((len(values), self.atoms, self.positions), values.dtype)
        return empty.at[jnp.arange(len(values))[:, None], indices, positions].add(values)


@dataclasses.dataclass(frozen=True)
class _Overlay:
    samples: int

    @functools.partial(jax.jit, static_argnums=0)
    def __call__(self, atoms: Array, events: Events) -> Array:
        signals = overlay(atoms.reshape(len(atoms), -1, atoms.shape[-1]), events, self.samples)
        return signals.reshape(len(signals), *atoms.shape[1:-1], self.samples)


def overlay(atoms: Atoms, events: Events, samples: int) -> Signals:
    """Add up each event's atom, scaled and in its place."""
    window = lax.ScatterDimensionNumbers((1, 2), (), (1,))

    def add_one(signal: Array, positions: Array, pieces: Array) -> Array:
        return lax.scatter_add(signal, positions[:, None], pieces, window, mode="clip")

    def add(signals: Signals, indices: Array, positions: Array, values: Array) -> Signals:
        return jax.vmap(add_one)(signals, positions, values[..., None, None] * atoms[indices])

    blank = jnp.zeros((len(events[0]), atoms.shape[1], samples), jnp.result_type(atoms, events[2]))
    return _fold(add, match_varying_axes(blank, atoms, events), events, samples // atoms.shape[-1])


def triggered_sums(signals: Signals, events: Events, atoms: int, length: int) -> Atoms:
    """For each atom, the stretches of signal that start at its events, summed by their values."""

    def cut(signal: Array, position: Array) -> Array:
        return lax.dynamic_slice_in_dim(signal, position, length, 1, allow_negative_indices=False)

    def add(sums: Atoms, indices: Array, positions: Array, values: Array) -> Atoms:
        pieces = jax.vmap(jax.vmap(cut, (None, 0)))(signals, positions)
        weights = values[..., None] * jax.nn.one_hot(indices, atoms, dtype=values.dtype)
        return sums + einsum("nsk,nscl->kcl", weights, pieces)

    blank = jnp.zeros((atoms, signals.shape[1], length), signals.dtype)
    return _fold(
        add, match_varying_axes(blank, signals, events), events, signals.shape[-1] // length
    )


def _fold(add: Callable[..., Array], start: Array, events: Events, width: int) -> Array:
    """Take `width` slots at a time, which bounds the memory, and skip those that are unused."""
    rows, slots = events[0].shape
    if slots <= 4 * width:
        return add(start, *events)
    chunks = -(-slots // width)

    def cut(column: Array) -> Array:
        padded = jnp.pad(column, ((0, 0), (0, chunks * width - slots)))
        return padded.reshape(rows, chunks, width).swapaxes(0, 1)

    def turn(total: Array, chunk: Events) -> tuple[Array, None]:
        return lax.cond(chunk[2].any(), add, lambda same, *_: same, total, *chunk), None

    return lax.scan(turn, start, jax.tree.map(cut, events))[0]
