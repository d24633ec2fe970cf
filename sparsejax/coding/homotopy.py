"""One step of the LARS/homotopy, for a chunk of signals at once.

A step aims straight at the solution for the target penalty on the present support, and stops at
the first knot: where an atom's correlation meets the falling level, or a coefficient reaches zero.
Aiming from the actual correlations, not the ideal ones, corrects rounding error on the way. An
atom may enter only if it would break the optimality conditions at the target by more than that
error, so copies of an active atom stay out.
"""

import enum
import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from sparsejax.coding.factor import Factor, backward, exchange, forward, new_row
from sparsejax.coding.geometry import Geometry
from sparsejax.coding.kernels import best_of, dot, pick, reduce_rows, take


class Phase(enum.IntEnum):
    """Where one signal stands. Only a moving signal is changed by `step`."""

    MOVING = 0
    ARRIVED = 1
    STALE = 2  # Rounding has spoilt the factor.
    FULL = 3  # An atom is waiting for a slot.
    DONE = 4


class Goal(NamedTuple):
    """Each signal stops at its penalty, or sooner if its residual's norm falls to `max_error`."""

    penalty: Float[Array, " chunk"]
    max_error: Float[Array, " chunk"] | None


class Rules(NamedTuple):
    """The static choices of a run."""

    positive: bool
    capacity: int
    max_steps: int


class State(NamedTuple):
    """A point on the path of each signal.

    Attributes:
        signs: +1 or -1 for an active slot, 0 for a free one.
        correlations: Between each atom and the residual.
        level: The penalty at this point, which bounds the inactive correlations.
        error: The squared norm of the residual; followed only under a `max_error`.
        size: The signal's norm, to which rounding error is proportional.
    """

    indices: Int[Array, "chunk slots"]
    values: Float[Array, "chunk slots"]
    signs: Float[Array, "chunk slots"]
    correlations: Float[Array, "chunk atoms"]
    level: Float[Array, " chunk"]
    error: Float[Array, " chunk"]
    size: Float[Array, " chunk"]
    steps: Int[Array, " chunk"]
    phase: Int[Array, " chunk"]


def start(
    geometry: Geometry, signals: Array, correlations: Array, slots: int, rules: Rules
) -> State:
    """The empty code, at the penalty where the first atom enters."""
    values = jnp.zeros((len(signals), slots), signals.dtype)
    if geometry.dictionary is None:
        size = jnp.max(jnp.abs(correlations) * geometry.inverse_lengths[None], axis=1)
    else:
        size = jnp.sqrt(dot(signals, signals))
    zero = jnp.zeros(len(signals), jnp.int32)
    return State(
        indices=jnp.zeros(values.shape, jnp.int32),
        values=values,
        signs=values,
        correlations=correlations,
        level=jnp.maximum(pull(correlations, rules).max(axis=1), 0),
        error=size**2,
        size=size,
        steps=zero,
        phase=zero + int(Phase.MOVING),
    )


def pull(correlations: Array, rules: Rules) -> Array:
    """How strongly each atom wants to enter."""
    return correlations if rules.positive else jnp.abs(correlations)


def rounding(size: Array, values: Array, lengths: Array) -> Float[Array, " chunk"]:
    """The rounding error to expect in the correlation of a unit atom with a code's residual."""
    return jnp.finfo(size.dtype).eps * jnp.sqrt(size**2 + dot(values * lengths, values * lengths))


def factor_of(geometry: Geometry, state: State) -> Factor:
    """The factor of each signal's active atoms, built afresh a row at a time.

    LAPACK's Cholesky would fail on atoms that rounding makes dependent, and its threads spin
    against ours.
    """
    active, width = state.signs != 0, state.signs.shape[1]
    slots = lax.broadcasted_iota(jnp.int32, active.shape, 1)
    (used,) = reduce_rows((lax.max, jnp.where(active, slots + 1, 0).reshape(1, -1)))

    def grow(factor: Factor, size: int) -> Factor:
        first, indices = factor.shape[1], state.indices[:, :size]
        lengths = take(geometry.lengths, indices)

        def enter(slot: Array, factor: Factor) -> Factor:
            coordinates = forward(factor, geometry.overlaps(indices, indices[:, slot]))
            here = slots[:, :size] == slot
            row, _ = new_row(coordinates, backward(factor, coordinates), here, lengths)
            row = jnp.where(active[:, slot, None], row, 0)
            return lax.dynamic_update_index_in_dim(factor, row, slot, 1)

        wider = jnp.pad(factor, ((0, 0), (0, size - first), (0, size - first)))
        return lax.fori_loop(jnp.int32(first), jnp.minimum(used[0], size), enter, wider)

    # It is triangular when fresh, so its first rows need only a corner of it.
    sizes = [3 * width // 8, 5 * width // 8, width] if width > 64 else [width]
    return functools.reduce(grow, sizes, jnp.zeros((len(active), 0, 0), state.values.dtype))


def step(
    geometry: Geometry, goal: Goal, state: State, factor: Factor, rules: Rules
) -> tuple[State, Factor]:
    """Move to the next knot and change the support there, or arrive at the goal."""
    indices, values, signs = state.indices, state.values, state.signs
    width = signs.shape[1]
    moving = state.phase == Phase.MOVING
    active = (signs != 0) & moving[:, None]
    slots = lax.broadcasted_iota(jnp.int32, signs.shape, 1)
    lengths = take(geometry.lengths, indices)
    now = jnp.where(active, pick(state.correlations, indices), 0)

    target = _target(goal, state, factor, now)
    wanted = jnp.where(active, target[:, None] * signs, 0)
    direction = backward(factor, forward(factor, now - wanted))
    final = geometry.deflate(state.correlations, indices, direction)
    missed = jnp.where(active, pick(final, indices), 0) - wanted

    # An event after a fraction t of the way has urgency (1 - t) / t, and 0 if it never comes.
    beyond = -signs * (values + direction)
    exits = jnp.where(beyond > 0, beyond / jnp.abs(values), 0)
    spread, overshoot, travel, worst, departure, room = reduce_rows(
        (lax.add, ((jnp.abs(values) + jnp.abs(direction)) * lengths) ** 2),
        (lax.add, -direction * (missed + (now - wanted) / 2)),
        (lax.add, jnp.abs(direction) * lengths),
        (lax.max, jnp.abs(missed) / jnp.where(active, lengths, 1)),
        (lax.max, exits),
        (lax.max, jnp.where(signs == 0, width - slots, 0)),
    )
    noise = jnp.finfo(spread.dtype).eps * jnp.sqrt(state.size**2 + spread)
    stale = ~(overshoot <= 4 * noise * travel)
    excess = pull(final, rules) - target[:, None]
    gap = state.level[:, None] - jnp.where(final < 0, -state.correlations, state.correlations)
    atom, entry = best_of(
        jnp.where(
            excess > (noise + 2 * worst)[:, None] * geometry.lengths[None],
            excess / jnp.maximum(gap, noise[:, None] * geometry.lengths[None]),
            0,
        )
    )

    going = moving & ~stale
    fraction = jnp.where(going, 1 / (1 + jnp.maximum(entry, departure)), 0)
    leaving = going & (departure > entry)
    entering = going & ~leaving & (entry > 0)
    full = entering & (width - room >= min(rules.capacity, width))
    place = jnp.where(entering & ~full, width - room, -1)
    slot = slots == jnp.where(leaving, lax.argmax(exits, 1, jnp.int32), place)[:, None]
    enters = slot & entering[:, None]

    values = values + fraction[:, None] * jnp.where(going[:, None], direction, 0)
    lengths = jnp.where(enters, take(geometry.lengths, atom)[:, None], lengths)
    factor = exchange(factor, slot, entering & ~full, geometry.overlaps(indices, atom), lengths)
    phase = jnp.where(entering | leaving, int(Phase.MOVING), int(Phase.ARRIVED))
    phase = jnp.where(stale, int(Phase.STALE), jnp.where(full, int(Phase.FULL), phase))
    error = state.error
    if goal.max_error is not None:
        curvature, slope = reduce_rows(
            (lax.add, direction * (now - wanted - missed)), (lax.add, direction * now)
        )
        error = error + fraction * (fraction * curvature - 2 * slope)
    return State(
        indices=jnp.where(enters, atom[:, None], indices),
        values=jnp.where(slot | (values * signs < 0), 0, values),
        signs=jnp.where(enters, jnp.sign(pick(final, atom))[:, None], jnp.where(slot, 0, signs)),
        correlations=state.correlations + fraction[:, None] * (final - state.correlations),
        level=state.level + fraction * (target - state.level),
        error=error,
        size=state.size,
        steps=state.steps + moving.astype(jnp.int32),
        phase=jnp.where(moving, phase, state.phase),
    ), factor


def _target(goal: Goal, state: State, factor: Factor, now: Array) -> Float[Array, " chunk"]:
    """The penalty to aim at. On one support, the squared error is linear in the squared penalty."""
    if goal.max_error is None:
        return goal.penalty
    explained, slope = reduce_rows(
        *((lax.add, forward(factor, x) ** 2) for x in (now, state.signs))
    )
    room = goal.max_error**2 - state.error + explained
    reached = jnp.where(room > 0, jnp.sqrt(room / slope), 0)
    return jnp.maximum(goal.penalty, jnp.minimum(reached, state.level))
