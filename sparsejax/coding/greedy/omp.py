"""Orthogonal matching pursuit."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding.active_set import Factor, Slots, clear, distance, new_row, project, slots_for
from sparsejax.coding.code import Code
from sparsejax.coding.gradients import Differentiable, Solved
from sparsejax.coding.gram import Atoms, Geometry, OverAtoms, Own, Signal
from sparsejax.coding.inputs import prepare, prepare_gram
from sparsejax.coding.lasso.step import Block, Goal, rounding
from sparsejax.coding.status import Status
from sparsejax.errors import InputError, check_count
from sparsejax.runtime.batching import Plan
from sparsejax.runtime.looped import (
    at,
    at_least,
    depend_on,
    dots,
    fori_loop,
    put,
    total,
    while_loop,
)
from sparsejax.runtime.strategy import Route, each_signal

_COHERENT = 0.01
"""An atom this near the span of the others, in squared distance, costs the values two digits."""


def omp(
    dictionary: ArrayLike,
    signals: ArrayLike,
    sparsity: int | None = None,
    *,
    max_error: ArrayLike | None = None,
    gram: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    order_recursive: bool = False,
) -> Code:
    """Code each signal greedily, refitting all chosen atoms by least squares at every step.

    Each step takes the atom with the largest normalised correlation with the residual (Pati,
    Rezaiifar and Krishnaprasad, 1993), and slot k holds the k-th choice. A signal stops early at a
    zero residual, or at an atom that depends on those already chosen. The values are
    differentiable in the dictionary and the signals.

    >>> import numpy as np
    >>> omp(np.eye(3), np.array([1.0, -3.0, 2.0]), sparsity=2).dense()
    Array([ 0., -3.,  2.], dtype=float32)

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., samples]`.
        sparsity: The most atoms in a code.
        max_error: Stop once the residual's norm is at most this; one number, or one per signal.
            The status says whether it was reached.
        gram: `dictionary @ dictionary.T`, if already known.
        mask: `[samples]` or `[..., samples]`: True where a sample is present. Others are ignored,
            and may be NaN.
        order_recursive: Take the atom that lowers the residual most once all are refitted, as SPAMS
            does. It fits a few percent better.
    """
    atoms, batch = prepare(dictionary, signals)
    atoms, batch, mask = batch.masked(atoms, mask, gram)
    if sparsity is None and max_error is None:
        raise InputError("omp needs a sparsity, a max_error or both")
    slots = min(atoms.shape) if sparsity is None else sparsity
    check_count("sparsity", slots)
    bound = None if max_error is None else batch.per_signal("max_error", max_error)
    solver = Differentiable(
        Omp(int(slots), min(atoms.shape), mask is not None, bool(order_recursive))
    )
    shared = Atoms(atoms, prepare_gram(gram, atoms))
    indices, values, status, _ = batch.map(solver, shared, (Goal(None, bound), Own(mask)))
    return Code(indices, values, status, len(atoms))


class _Outside(NamedTuple):
    """Each atom's part outside the span so far: its squared length, and its pull on the signal."""

    squares: Float[Array, " atoms"]
    correlations: Float[Array, " atoms"]

    def choose(self, geometry: Geometry, noise: Array) -> Array:
        """The atom that would lower the residual most."""
        useful = jnp.abs(self.correlations) > noise * geometry.lengths
        floor = 16 * jnp.finfo(noise.dtype).eps * geometry.lengths**2
        scales = jnp.where(
            useful, lax.rsqrt(jnp.where(useful, at_least(self.squares, floor), 1)), 0
        )
        return geometry.route.peak(self.correlations, scales)[0]

    def without(self, images: Array, amount: Array) -> "_Outside":
        """Once the span has gained a unit vector with these correlations, and so much signal."""
        return _Outside(self.squares - images**2, self.correlations - amount * images)


class _State(NamedTuple):
    used: Int[Array, ""]
    indices: Int[Array, " slots"]
    values: Slots
    lengths: Slots
    factor: Factor
    error: Float[Array, ""]
    coherent: Bool[Array, ""]
    going: Bool[Array, ""]
    outside: "_Outside | None"


@dataclasses.dataclass(frozen=True)
class Omp(OverAtoms):
    """OMP's `Solver`, for codes of `sparsity` slots over atoms that have at most this `rank`."""

    sparsity: int
    rank: int
    masked: bool = False
    order_recursive: bool = False

    @property
    def steps(self) -> int:
        return min(self.sparsity, self.rank)

    def plan(self, route: Route, atoms: Atoms, signals: int) -> Plan:
        return atoms.plan(route, signals, min(self.steps, 64), slots_for(self.steps), self.masked)

    def solve(self, geometry: Geometry, rows: Block) -> Solved:
        signals, (goal, own) = rows
        factor = jnp.zeros((slots_for(self.steps),) * 2, signals.dtype)
        block = geometry.measure(signals, own), goal.max_error
        return each_signal(self.pursue, geometry.route, geometry, block, factor)

    def pursue(
        self, geometry: Geometry, row: tuple[Signal, Array | None], factor: Factor
    ) -> tuple[Solved, Factor]:
        """One signal's code, and the factor, cleared."""
        geometry, route, max_error = geometry.seen_by(row[0]), geometry.route, row[1]
        signal, correlations = row[0].samples, row[0].correlations
        size, scales = geometry.size_of(signal), geometry.inverse_lengths

        def noise_of(state: _State) -> Array:
            return 4 * rounding(size, total((state.values * state.lengths) ** 2))

        def too_far(state: _State) -> Array:
            assert max_error is not None
            residual = geometry.residual(signal, state.indices, state.values, state.used)
            return ~(jnp.sqrt(total(residual**2)) <= max_error + noise_of(state))

        def choose(state: _State) -> _State:
            slot, indices, values, lengths, factor, *_ = state
            noise, outside = noise_of(state), state.outside
            if outside is None:
                left = geometry.deflate(correlations, indices, values, slot)
                atom = route.peak(left, scales)[0]
            else:
                left, atom = outside.correlations, outside.choose(geometry, noise)
            projection = project(factor, geometry.overlaps(indices, atom, slot), slot, route)
            length = at(geometry.lengths, atom)
            _, square, dependent = distance(projection, length, lengths)
            going = state.going & ~dependent & (jnp.abs(at(left, atom)) > noise * length)
            gain = jnp.where(going, at(left, atom) / square, 0)
            row = new_row(projection, slot, jnp.where(going, lax.rsqrt(square), 0))
            indices = put(indices, depend_on(slot, gain), atom)
            if outside is not None:
                images = geometry.deflate(jnp.zeros_like(left), indices, -row, slot + 1)
                outside = outside.without(images, gain * jnp.sqrt(square))
            state = _State(
                slot + 1,
                indices,
                values + new_row(projection, slot, gain),
                put(lengths, depend_on(slot, gain), length),
                put(factor, slot, row),
                state.error - gain**2 * square,
                state.coherent | (going & (square < _COHERENT * length**2)),
                going,
                outside,
            )
            if max_error is None:
                return state
            # The running error loses digits, so near the bound the residual itself must decide.
            near = state.error < max_error**2 + noise**2 / jnp.finfo(size.dtype).eps ** 1.5
            far = route.either(going & near, lambda: too_far(state), lambda: going)
            return state._replace(going=far)

        def refine(_: Array, values: Slots) -> Slots:
            assert geometry.dictionary is not None
            residual = geometry.residual(signal, state.indices, values, state.used)
            pulls = dots(geometry.dictionary, residual, state.indices, route.most(state.used))
            change = project(state.factor, pulls, state.used, route).weights
            return jnp.where(state.coherent, values + change, values)

        sound, empty = jnp.isfinite(size), jnp.zeros_like(size, shape=len(factor))
        going = sound if max_error is None else sound & (size > max_error)
        outside = _Outside(geometry.lengths**2, correlations) if self.order_recursive else None
        state = _State(
            jnp.int32(0),
            empty.astype(jnp.int32),
            empty,
            empty,
            factor,
            size**2,
            ~sound,
            going,
            outside,
        )
        state = while_loop(
            lambda now: (now.used < self.steps) & route.most(now.going), choose, state
        )
        # Where the Gram matrix has cost the values their accuracy, the true residual restores it.
        state = state._replace(coherent=state.coherent & sound)
        state = state._replace(
            values=fori_loop(route.most(jnp.where(state.coherent, 2, 0)), refine, state.values)
        )
        status = jnp.where(sound, jnp.int32(Status.OK), int(Status.NOT_FINITE))
        if max_error is not None:
            cut_short = state.going & (self.steps < self.rank)
            limit = jnp.where(cut_short, int(Status.CAPACITY_LIMIT), int(Status.INFEASIBLE))
            status = jnp.where(sound & too_far(state), limit, status)
        values = jnp.where(sound, state.values[: self.steps], 0)
        code = jnp.where(values == 0, 0, state.indices[: self.steps]), values
        indices, values = (jnp.pad(x, (0, self.sparsity - self.steps)) for x in code)
        solved = indices, values, status, jnp.zeros_like(size)
        return solved, clear(state.factor, depend_on(state.used, state.values[0]), route)
