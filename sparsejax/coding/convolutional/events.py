"""Sums over the events of convolutional codes, where an event is one atom at one position.

A CPU visits the events one by one. An accelerator spreads them into dense codes, over which both
sums are transposes of the correlation, and so matrix products.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from sparsejax.coding.convolutional.atoms import Atoms, Signals, correlate_densely
from sparsejax.runtime.chunks import map_chunks
from sparsejax.runtime.loops import match_varying_axes
from sparsejax.runtime.products import einsum
from sparsejax.runtime.strategy import by_platform

Events = tuple[
    Int[Array, "signals slots"], Int[Array, "signals slots"], Float[Array, "signals slots"]
]
"""The atoms, positions and values of a flat batch of codes."""

_DENSE_ENTRIES = 2**25
"""The most coefficients that `overlay` spreads out at once: 128 MB."""


def spread(events: Events, atoms: int, positions: int) -> Float[Array, "signals atoms positions"]:
    """The coefficient of every atom at every position."""
    indices, starts, values = events
    empty = jnp.zeros((len(values), atoms, positions), values.dtype)
    return empty.at[jnp.arange(len(values))[:, None], indices, starts].add(values)


def overlay(atoms: Atoms, events: Events, samples: int) -> Signals:
    """Add up each event's atom, scaled and in its place."""
    (count, channels, length), dtype = atoms.shape, jnp.result_type(atoms, events[2])

    def blank(events: Events) -> Signals:
        zeros = jnp.zeros((len(events[0]), channels, samples), dtype)
        return match_varying_axes(zeros, atoms, events)

    def add_pieces(signal: Array, positions: Array, pieces: Array) -> Array:
        axes = lax.ScatterDimensionNumbers((1, 2), (), (1,))
        return lax.scatter_add(signal, positions[:, None], pieces, axes, mode="clip")

    def add(signals: Signals, indices: Array, positions: Array, values: Array) -> Signals:
        return jax.vmap(add_pieces)(signals, positions, values[..., None, None] * atoms[indices])

    def densely(events: Events) -> Signals:
        return _transposed(lambda x: correlate_densely(atoms, x), blank(events), events)

    return by_platform(
        lambda form: (
            _add_events(add, blank(events), events, samples // length)
            if form.cpu
            else map_chunks(densely, events, max(_DENSE_ENTRIES // (count * samples), 1))
        )
    )


def triggered_sums(signals: Signals, events: Events, atoms: int, length: int) -> Atoms:
    """For each atom, the windows of signal that start at its events, weighted by their values."""
    blank = jnp.zeros((atoms, signals.shape[1], length), signals.dtype)
    blank = match_varying_axes(blank, signals, events)

    def cut(signal: Array, position: Array) -> Array:
        return lax.dynamic_slice_in_dim(signal, position, length, 1, allow_negative_indices=False)

    def add(sums: Atoms, indices: Array, positions: Array, values: Array) -> Atoms:
        pieces = jax.vmap(jax.vmap(cut, (None, 0)))(signals, positions)
        weights = values[..., None] * jax.nn.one_hot(indices, atoms, dtype=values.dtype)
        return sums + einsum("nsk,nscl->kcl", weights, pieces)

    return by_platform(
        lambda form: (
            _add_events(add, blank, events, signals.shape[-1] // length)
            if form.cpu
            else _transposed(lambda x: correlate_densely(x, signals), blank, events)
        )
    )


def _transposed(correlations: Callable[[Array], Array], blank: Array, events: Events) -> Array:
    """Apply to the dense codes the transpose of `correlations`, which is linear in its argument."""
    found, transpose = jax.vjp(correlations, blank)
    codes = spread(events, found.shape[2], found.shape[1])
    return transpose(match_varying_axes(codes.swapaxes(1, 2).astype(found.dtype), found))[0]


def _add_events(add: Callable[..., Array], start: Array, events: Events, width: int) -> Array:
    """Take `width` slots at a time, which bounds the memory, and skip those that are unused."""
    rows, slots = events[0].shape
    if slots <= 4 * width:
        return add(start, *events)
    chunks = -(-slots // width)

    def cut(column: Array) -> Array:
        padded = jnp.pad(column, ((0, 0), (0, chunks * width - slots)))
        return padded.reshape(rows, chunks, width).swapaxes(0, 1)

    def add_chunk(total: Array, chunk: Events) -> tuple[Array, None]:
        return lax.cond(chunk[2].any(), add, lambda same, *_: same, total, *chunk), None

    return lax.scan(add_chunk, start, jax.tree.map(cut, events))[0]
