"""The LARS/homotopy for one signal (Efron, Hastie, Johnstone and Tibshirani, 2004).

A step aims straight at the solution for the target penalty on the present support, and stops at
the first knot: where an atom's correlation meets the falling level, or a coefficient reaches zero.
That atom enters or leaves, which changes the aim by rank one. Once rounding has bent the aim, it is
taken afresh from the actual correlations, and that corrects the error on the way. An atom may enter
only if it would break the optimality conditions at the target by more than rounding can, so copies
of an active atom stay out.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sparsejax.coding.active_set import Factor, Slots, clear, distance, new_row, project, release
from sparsejax.coding.gram import Geometry, Own, Signal
from sparsejax.runtime.looped import (
    at,
    at_least,
    depend_on,
    fori_loop,
    near_peak,
    pick,
    put,
    reduce_all,
)

_BEND = 4
"""A carried aim may miss by so many times the rounding error."""

_NEAR_ENOUGH = 4096
"""Among so few atoms, `near_peak` confuses only knots within 0.05% of a step of each other."""


class Phase(enum.IntEnum):
    """Where a signal stands. Only a moving signal is changed by `step`."""

    MOVING = 0
    ARRIVED = 1
    STALE = 2  # Rounding has spoilt the factor.
    FULL = 3  # An atom is waiting for a slot.
    DONE = 4


class Goal(NamedTuple):
    """A signal stops at its penalty, or sooner if its residual's norm falls to `max_error`."""

    penalty: Any
    max_error: Float[Array, ""] | None


Block = tuple[Array, tuple[Goal, Own]]
"""A solver's input, with a row for each signal in every leaf."""


class Rules(NamedTuple):
    """The static choices of a run."""

    positive: bool
    capacity: int
    max_steps: int


class Aim(enum.IntEnum):
    """Where a state's direction came from."""

    CARRIED = 0  # From the last one, by rank one.
    FRESH = 1  # From the actual correlations.
    LOST = 2


class State(NamedTuple):
    """A point on the path.

    Attributes:
        signs: +1 or -1 for an active slot, 0 for a free one.
        lengths: Of the atom in each slot.
        used: Slots from here on have never been active.
        direction: From the values to the solution at the penalty `target`.
        promise: Twice the fall in the objective that a fresh direction should bring.
        correlations: Between each atom and the residual.
        level: The penalty at this point, which bounds the inactive correlations.
        error: The squared norm of the residual; followed only under a `max_error`.
        size: The signal's norm, to which rounding error is proportional.
    """

    indices: Int[Array, " slots"]
    values: Slots
    signs: Slots
    lengths: Slots
    used: Int[Array, ""]
    factor: Factor
    direction: Slots
    target: Float[Array, ""]
    aim: Int[Array, ""]
    promise: Float[Array, ""]
    correlations: Float[Array, " atoms"]
    level: Float[Array, ""]
    error: Float[Array, ""]
    size: Float[Array, ""]
    steps: Int[Array, ""]
    phase: Int[Array, ""]


class _Knot(NamedTuple):
    """How a move ends: an atom is `entering` a slot or `leaving` it, or it is time for `aiming`.

    Attributes:
        surplus: By how much the entering atom's correlation would pass the target.
    """

    entering: Bool[Array, ""]
    leaving: Bool[Array, ""]
    aiming: Bool[Array, ""]
    slot: Int[Array, ""]
    atom: Int[Array, ""]
    surplus: Float[Array, ""]


def start(geometry: Geometry, signal: Signal, goal: Goal, factor: Factor, rules: Rules) -> State:
    """The empty code, at the penalty where the first atom enters. Bad input is `DONE` at once."""
    correlations, size = signal.correlations, geometry.size_of(signal.samples)
    empty, zero = jnp.zeros_like(size, shape=len(factor)), jnp.zeros_like(size, jnp.int32)
    level = reduce_all(maxima=[entry_levels(geometry, pull(correlations, rules))])[0]
    level = level if geometry.weights is None else jnp.maximum(level, goal.penalty)
    sound = jnp.isfinite(level + size**2)
    for bound in jax.tree.leaves(goal):
        sound &= jnp.isfinite(bound) & (bound >= 0)
    return State(
        indices=empty.astype(jnp.int32),
        values=empty,
        signs=empty,
        lengths=empty + 1,
        used=zero,
        factor=factor,
        direction=empty,
        target=goal.penalty,
        aim=zero + int(Aim.CARRIED),
        promise=jnp.zeros_like(size),
        correlations=correlations,
        level=level,
        error=size**2,
        size=size,
        steps=zero,
        phase=jnp.where(sound, zero + int(Phase.MOVING), int(Phase.DONE)),
    )


def pull(correlations: Array, rules: Rules) -> Array:
    """How strongly each atom wants to enter."""
    return correlations if rules.positive else jnp.abs(correlations)


def entry_levels(geometry: Geometry, pulls: Array) -> Array:
    """The penalty that would just hold each atom out; 0 for one that has none."""
    if geometry.weights is None:
        return pulls
    return jnp.where(
        geometry.weights > 0, pulls / jnp.where(geometry.weights > 0, geometry.weights, 1), 0
    )


def rounding(size: Array, spread: Array) -> Array:
    """The error to expect in a unit atom's correlation with a residual.

    Args:
        spread: The sum of the squares of the code's values, each times its atom's length.
    """
    return jnp.finfo(size.dtype).eps * jnp.sqrt(size**2 + spread)


def step(geometry: Geometry, goal: Goal, state: State, rules: Rules) -> State:
    """Move to the next knot and turn there, or arrive at the goal."""
    return _turn(geometry, goal, *_move(geometry, goal, state, rules))


def _move(geometry: Geometry, goal: Goal, state: State, rules: Rules) -> tuple[State, _Knot]:
    indices, values, signs, lengths, used, _, direction, target, aim, *_ = state
    tiny, moving = jnp.finfo(values.dtype).tiny, state.phase == Phase.MOVING
    final = geometry.deflate(state.correlations, indices, direction, used)
    arrivals = pick(final, indices, geometry.route.most(used))
    missed = jnp.abs(signs) * arrivals - target * geometry.weighted_signs(signs, indices, used)

    # An event after a fraction t of the way has urgency (1 - t) / t, and 0 if it never comes.
    exits = at_least(-signs * (values + direction), 0) / (jnp.abs(values) + tiny)
    spread, overshoot, travel, worst, departure = reduce_all(
        sums=[
            ((jnp.abs(values) + jnp.abs(direction)) * lengths) ** 2,
            -direction * missed,
            jnp.abs(direction) * lengths,
        ],
        maxima=[jnp.abs(missed) / lengths, exits],
    )
    noise = rounding(state.size, spread)
    excess = pull(final, rules) - geometry.weighted(target)
    gap = geometry.weighted(state.level) - jnp.where(
        final < 0, -state.correlations, state.correlations
    )
    urgency = jnp.where(excess > (noise + 2 * worst) * geometry.lengths, excess, 0) / at_least(
        gap, noise * geometry.lengths + tiny
    )
    rough = len(final) <= _NEAR_ENOUGH and not geometry.route.vmapped
    atom, entry = near_peak(urgency) if rough else geometry.route.peak(urgency)
    fraction = 1 / (1 + at_least(entry, departure))

    error, straight = state.error, (aim == Aim.CARRIED) & (worst <= _BEND * noise)
    if goal.max_error is not None:
        now = pick(state.correlations, indices, geometry.route.most(used))
        curvature, slope = reduce_all([direction * (now - arrivals), direction * now])
        error = error + fraction * (fraction * curvature - 2 * slope)
        straight &= (target == goal.penalty) & (error > goal.max_error**2)
    descends = overshoot - state.promise / 2 <= 4 * noise * travel
    going = moving & jnp.where(aim == Aim.FRESH, descends, straight)
    stale = moving & ~going & (aim == Aim.FRESH)
    leaving = going & (departure > entry)
    entering = going & ~leaving & (entry > 0)

    countdown = len(signs) - lax.iota(jnp.int32, len(signs))
    free, out = reduce_all(
        maxima=[jnp.where(signs == 0, countdown, 0), jnp.where(exits == departure, countdown, 0)]
    )
    slot = len(signs) - jnp.where(leaving, out, free)
    full = entering & (slot >= rules.capacity)
    phase = jnp.where(going & ~entering & ~leaving, int(Phase.ARRIVED), state.phase)
    phase = jnp.where(stale, int(Phase.STALE), jnp.where(full, int(Phase.FULL), phase))
    bound = target if geometry.weights is None else target * at(geometry.weights, atom)
    surplus = at(final, atom) - bound * jnp.sign(at(final, atom))
    knot = _Knot(entering & ~full, leaving, moving & ~going & ~stale, slot, atom, surplus)

    def towards(old: Array, change: Array) -> Array:
        return jnp.where(going, old + fraction * change, old)

    values = towards(values, direction)
    return state._replace(
        values=jnp.where(values * signs < 0, 0, values),
        direction=jnp.where(going, (1 - fraction) * direction, 0),
        correlations=towards(state.correlations, final - state.correlations),
        level=towards(state.level, target - state.level),
        error=jnp.where(going, error, state.error),
        steps=state.steps + (going | stale).astype(jnp.int32),
        phase=phase,
    ), knot


def _turn(geometry: Geometry, goal: Goal, state: State, knot: _Knot) -> State:
    """Change the support and the direction. Each kind of knot takes one solve on the support."""
    (entering, leaving, aiming, slot, atom, surplus), route = knot, geometry.route

    def changing() -> tuple[Array, Slots]:
        right = geometry.overlaps(state.indices, atom, jnp.where(entering, state.used, 0))
        right = jnp.where(entering, right, 0) if route.vmapped else right
        return state.target, put(right, slot, leaving.astype(right.dtype))

    target, right = route.either(aiming, lambda: _aim(geometry, goal, state), changing)
    projection = project(state.factor, right, state.used, route)
    length = at(geometry.lengths, atom)
    promise, square, _ = distance(projection, length, state.lengths)

    # The aim gains enough of a new atom to meet its surplus, or loses its part along an old one.
    gain = surplus / square
    loss = at(state.direction, slot) / jnp.where(leaving, at(projection.weights, slot), 1)
    turn = jnp.where(entering, -gain, jnp.where(leaving, -loss, aiming.astype(loss.dtype)))
    scale = jnp.where(entering, lax.rsqrt(square), 0)
    factor = release(state.factor, projection, slot, jnp.where(leaving, state.used, 0), route)
    slot = depend_on(slot, square)

    def mark(slots: Array, new: Array, vacant: int) -> Array:
        return put(slots, slot, jnp.where(entering, new, vacant))

    return state._replace(
        indices=mark(state.indices, atom, 0),
        values=put(state.values, slot, jnp.zeros_like(gain)),
        signs=mark(state.signs, jnp.sign(surplus), 0),
        lengths=mark(state.lengths, length, 1),
        used=jnp.where(entering, jnp.maximum(state.used, slot + 1), state.used),
        factor=put(factor, slot, new_row(projection, slot, scale)),
        direction=mark(state.direction + turn * projection.weights, gain, 0),
        target=target,
        aim=jnp.where(aiming, jnp.int32(Aim.FRESH), jnp.int32(Aim.CARRIED)),
        promise=promise,
    )


def _aim(geometry: Geometry, goal: Goal, state: State) -> tuple[Array, Slots]:
    """The penalty to aim at, and how far the active atoms' correlations are from it."""
    now = pick(state.correlations, state.indices, geometry.route.most(state.used))
    now, target = jnp.abs(state.signs) * now, goal.penalty
    signs = geometry.weighted_signs(state.signs, state.indices, state.used)
    if goal.max_error is not None:
        # On one support, the squared error is linear in the squared penalty.
        explained, slope = reduce_all(
            [
                project(state.factor, right, state.used, geometry.route).coordinates ** 2
                for right in (now, signs)
            ]
        )
        room = jnp.maximum(goal.max_error**2 - state.error + explained, 0)
        reached = jnp.sqrt(room / jnp.maximum(slope, jnp.finfo(slope.dtype).tiny))
        target = jnp.maximum(target, jnp.minimum(reached, state.level))
    return target, now - target * signs


def refactor(geometry: Geometry, state: State, wanted: Bool[Array, ""]) -> State:
    """Build the factor afresh, a row at a time, if that is wanted.

    LAPACK's Cholesky would fail on atoms that rounding makes dependent.
    """
    route, used = geometry.route, jnp.where(wanted, state.used, 0)

    def enter(slot: Array, factor: Factor) -> Factor:
        overlaps = geometry.overlaps(state.indices, at(state.indices, slot), slot)
        projection = project(factor, overlaps, slot, route)
        square = distance(projection, at(state.lengths, slot), state.lengths)[1]
        row = new_row(projection, slot, jnp.abs(at(state.signs, slot)) * lax.rsqrt(square))
        return put(factor, slot, jnp.where(wanted, row, at(factor, slot)) if route.vmapped else row)

    return state._replace(
        factor=fori_loop(route.most(used), enter, clear(state.factor, used, route))
    )
