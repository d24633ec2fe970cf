"""Greedy codes whose channels share one support."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding.active_set import Factor, Slots, clear, distance, new_row, project, slots_for
from sparsejax.coding.code import Code
from sparsejax.coding.gradients import no_derivatives, solve_without_derivatives
from sparsejax.coding.gram import Atoms, Geometry, OverAtoms
from sparsejax.coding.inputs import Batch, prepare
from sparsejax.coding.status import Status
from sparsejax.errors import InputError, check_count
from sparsejax.runtime.batching import Plan, block_size
from sparsejax.runtime.looped import (
    at,
    fori_loop,
    match_varying_axes,
    part,
    peak,
    put,
    total,
    while_loop,
)
from sparsejax.runtime.strategy import Route, each_signal

_ROWS = 8
"""Energies are summed over this many channels in one pass."""


def simultaneous_omp(
    dictionary: ArrayLike,
    signals: ArrayLike,
    sparsity: int | None = None,
    *,
    max_error: ArrayLike | None = None,
    order_recursive: bool = False,
) -> Code:
    """Code all channels of each signal over the same few atoms, each with values of its own.

    Each step takes the atom whose normalised correlations with the channels' residuals have the
    largest sum of squares, and refits every channel by least squares. The code has the signals'
    batch and channel axes, with the same indices and status in every channel.

    >>> import numpy as np
    >>> simultaneous_omp(np.eye(3), [[3.0, 2.0, 0.0], [0.0, 4.0, 1.0]], sparsity=1).dense()
    Array([[0., 2., 0.],
           [0., 4., 0.]], dtype=float32)

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., channels, samples]`.
        sparsity: The most atoms in a code.
        max_error: Stop once the residual's norm, over all channels, is at most this; one number,
            or one per signal. The status says whether it was reached.
        order_recursive: Take the atom that leaves the least error after the refit, as SPAMS does.
    """
    atoms, batch, channels = _prepare(dictionary, signals)
    if sparsity is None and max_error is None:
        raise InputError("simultaneous_omp needs a sparsity, a max_error or both")
    slots = min(atoms.shape) if sparsity is None else sparsity
    check_count("sparsity", slots)
    bound = None if max_error is None else batch.per_signal("max_error", max_error)
    solver = _Simultaneous(channels, int(slots), min(atoms.shape), bool(order_recursive))
    indices, values, status = batch.map(solver, Atoms(atoms), bound)
    return Code(indices, values, status, len(atoms))


def simultaneous_pursuit(dictionary: ArrayLike, signals: ArrayLike, steps: int) -> Code:
    """Matching pursuit that takes one atom from all channels at each step, without a refit.

    The choice and the code are as in `simultaneous_omp`, but an atom may be chosen again. Over
    `gabor_dictionary(samples).atoms`, a slot's index gives a time, scale, frequency and phase, and
    its values across channels give the topography.

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., channels, samples]`.
        steps: The number of slots in a code.
    """
    check_count("steps", steps)
    atoms, batch, channels = _prepare(dictionary, signals)
    solver = _Simultaneous(channels, int(steps), None, False)
    indices, values, status = batch.map(solver, Atoms(atoms), None)
    return Code(indices, values, status, len(atoms))


def _prepare(dictionary: ArrayLike, signals: ArrayLike) -> tuple[Any, Batch, int]:
    atoms, batch = prepare(dictionary, signals)
    shape = batch.signals.shape
    if len(shape) < 2 or shape[-2] == 0:
        raise InputError(f"signals must be [..., channels, samples] with a channel, not {shape}")
    return atoms, Batch(batch.signals.reshape(*shape[:-2], shape[-2] * shape[-1])), shape[-2]


class _State(NamedTuple):
    used: Int[Array, ""]
    left: Float[Array, "channels atoms"]
    outside: Float[Array, " atoms"]
    indices: Int[Array, " slots"]
    values: Float[Array, "channels slots"]
    lengths: Slots
    factor: Any
    error: Float[Array, ""]
    going: Bool[Array, ""]


@dataclasses.dataclass(frozen=True)
class _Simultaneous(OverAtoms):
    """Without the dictionary's `rank`, nothing is refitted."""

    channels: int
    sparsity: int
    rank: int | None
    order_recursive: bool

    @property
    def steps(self) -> int:
        return min(self.sparsity, self.rank or self.sparsity)

    def __call__(self, atoms: Atoms, rows: Any) -> Any:
        return solve_without_derivatives(no_derivatives("simultaneous coding"), self, atoms, rows)

    def plan(self, route: Route, atoms: Atoms, signals: int) -> Plan:
        assert atoms.dictionary is not None
        slots, (count, samples) = slots_for(self.steps) if self.rank else 0, atoms.dictionary.shape
        plan = atoms.plan(route, signals, min(self.steps, 64), slots)
        block = block_size(plan.route, count + samples, slots**2 // self.channels) // self.channels
        work = plan.work and plan.work + self.channels * count * (24 * self.steps + samples)
        return plan._replace(block=max(block, 16), work=work)

    def solve(self, geometry: Geometry, rows: tuple[Array, Array | None]) -> Any:
        joined, max_error = rows
        signals = joined.reshape(len(joined), self.channels, -1)
        correlations = geometry.correlate_block(lax.collapse(signals, 0, 2))
        block = joined, correlations.reshape(len(joined), self.channels, -1), max_error
        factor = jnp.zeros((slots_for(self.steps),) * 2, joined.dtype) if self.rank else None
        indices, values, status = each_signal(self.pursue, geometry.route, geometry, block, factor)
        values = jnp.pad(values, ((0, 0), (0, 0), (0, self.sparsity - self.steps)))
        indices = jnp.pad(indices, ((0, 0), (0, self.sparsity - self.steps)))
        return (
            jnp.broadcast_to(indices[:, None], values.shape),
            values,
            jnp.broadcast_to(status[:, None], values.shape[:2]),
        )

    def pursue(self, geometry: Geometry, row: Any, factor: Factor | None) -> Any:
        """One signal's code, and the factor, cleared."""
        (joined, correlations, max_error), route = row, geometry.route
        size, scales = geometry.size_of(joined), geometry.inverse_lengths**2
        eps = jnp.finfo(size.dtype).eps
        noise = 8 * eps * size

        def too_far(state: _State) -> Array:
            def add(channel: Array, error: Array) -> Array:
                signal = part(joined, (len(joined) // self.channels,), channel)
                values = at(state.values, channel)
                left = geometry.residual(signal, state.indices, values, state.used)
                return error + total(left**2)

            return ~(jnp.sqrt(fori_loop(self.channels, add, 0 * size)) <= max_error + noise)

        def choose(state: _State) -> _State:
            slot, left, outside, indices, values, lengths, factor, error, going = state
            energies = _energies(left) * scales
            scores = energies
            if self.order_recursive:
                scores = jnp.where(
                    (outside > 256 * eps) & (energies > noise**2), energies / outside, 0
                )
            atom, score = peak(jnp.where(scores > 0, scores, 0))
            length, going = at(geometry.lengths, atom), going & (score > noise**2)
            if factor is None:
                mix, square = (
                    (lax.iota(slot.dtype, len(indices)) == slot).astype(size.dtype),
                    length**2,
                )
            else:
                projection = project(factor, geometry.overlaps(indices, atom, slot), slot, route)
                _, square, dependent = distance(projection, length, lengths)
                mix, going = new_row(projection, slot, jnp.ones_like(size)), going & ~dependent
                factor = put(factor, slot, jnp.where(going, mix * lax.rsqrt(square), 0))
            indices = put(indices, slot, jnp.where(going, atom, 0))
            gains, taken = _column(left, atom, jnp.where(going, 1 / square, 0))
            # Less the inner products of every atom with the new direction.
            nothing = jnp.zeros_like(outside)
            if factor is None:
                alone = jnp.full_like(indices, atom, shape=4), jnp.eye(4, dtype=size.dtype)[0]
                shadow = geometry.deflate(nothing, *alone, jnp.int32(1))
            else:
                shadow = geometry.deflate(nothing, indices, jnp.where(going, mix, 0), slot + 1)
            state = _State(
                slot + 1,
                left + gains[:, None] * shadow[None],
                outside - shadow**2 * scales / square if self.order_recursive else outside,
                indices,
                values + gains[:, None] * jnp.where(going, mix, 0)[None],
                put(lengths, slot, length),
                factor,
                error - jnp.where(going, taken * square, 0),
                going,
            )
            if max_error is None:
                return state
            # The running error loses digits, so near the bound the residual itself must decide.
            near = state.error < max_error**2 + jnp.sqrt(eps) * size**2
            far = route.either(going & near, lambda: too_far(state), lambda: going)
            return state._replace(going=far)

        sound, empty = jnp.isfinite(size), jnp.zeros_like(size, shape=slots_for(self.steps))
        state = _State(
            jnp.int32(0),
            jnp.where(sound, correlations, 0),
            jnp.ones_like(scales),
            empty.astype(jnp.int32),
            jnp.zeros_like(size, shape=(self.channels, len(empty))),
            empty,
            factor,
            size**2,
            sound if max_error is None else sound & (size > max_error),
        )
        state = while_loop(
            lambda now: (now.used < self.steps) & route.most(now.going), choose, state
        )
        status = jnp.where(sound, jnp.int32(Status.OK), int(Status.NOT_FINITE))
        if max_error is not None:
            cut_short = state.going & (self.steps < (self.rank or 0))
            limit = jnp.where(cut_short, int(Status.CAPACITY_LIMIT), int(Status.INFEASIBLE))
            status = jnp.where(sound & too_far(state), limit, status)
        values = jnp.where(sound, state.values[:, : self.steps], 0)
        cleared = None if factor is None else clear(state.factor, state.used, route)
        return (state.indices[: self.steps], values, status), cleared


def _energies(correlations: Float[Array, "channels atoms"]) -> Float[Array, " atoms"]:
    """The sum of squares down each column."""
    passes, odd = divmod(len(correlations), _ROWS)

    def add(number: Array, sums: Array) -> Array:
        rows = (at(correlations, odd + number * _ROWS + row) ** 2 for row in range(_ROWS))
        return functools.reduce(lax.add, rows, sums)

    first = sum((row**2 for row in correlations[:odd]), jnp.zeros_like(correlations[0]))
    return fori_loop(passes, add, first) if passes else first


def _column(
    table: Float[Array, "channels atoms"], atom: Array, scale: Array
) -> tuple[Array, Array]:
    """One column times `scale`, and its sum of squares.

    XLA would repeat a plain read inside the table's update, which then could not be in place.
    """

    def fetch(channel: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        value = scale * part(table, (1, 1), channel, atom)[0, 0]
        return put(carry[0], channel, value), carry[1] + value**2

    blank = jnp.zeros_like(scale, shape=len(table)), jnp.zeros_like(scale)
    return fori_loop(len(table), fetch, match_varying_axes(blank, table))
