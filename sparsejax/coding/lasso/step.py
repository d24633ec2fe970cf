"""One step of LARS, the homotopy method (Efron, Hastie, Johnstone and Tibshirani, 2004).

On a fixed support the solution is linear in the penalty. So a step has two halves:

1. `_move` goes along the search direction, which points at the solution for the target penalty on
   the present support. It stops at the first *knot*: where an inactive atom's correlation meets the
   falling penalty, or an active coefficient reaches zero.
2. `_turn` lets that atom enter or leave, with rank-one updates of the factor and the direction.

Rounding error builds up in those updates. When `_move` finds that the direction misses its target,
it stays put, and `_turn` recomputes the direction from the actual correlations, which corrects the
error on the way. An atom may enter only if it would break the optimality conditions at the target
by more than rounding can, so copies of an active atom stay out.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sparsejax.coding.active_set import (
    Factor,
    Slots,
    orthogonal_part,
    project,
    remove_atom,
    rounding_error,
    split,
)
from sparsejax.coding.gram import GramOperator
from sparsejax.coding.lasso.state import Direction, Options, Phase, State, magnitudes
from sparsejax.coding.problem import SignalInputs
from sparsejax.runtime.form import at_least

_DRIFT = 4
"""An updated direction may miss by so many times the rounding error, as in the final check."""

_FEW_ATOMS = 4096
"""Among so few atoms, `near_peak` confuses only knots within 0.05% of a step of each other."""


class _Knot(NamedTuple):
    """How a move ended. At most one of the three flags is set.

    Attributes:
        entering: Whether `atom` enters `slot`.
        leaving: Whether the atom in `slot` leaves.
        recomputing: Whether the direction had drifted, so that there was no move.
        excess: By how much the entering atom's correlation would pass the target penalty.
    """

    entering: Bool[Array, ""]
    leaving: Bool[Array, ""]
    recomputing: Bool[Array, ""]
    slot: Int[Array, ""]
    atom: Int[Array, ""]
    excess: Float[Array, ""]


def step(gram: GramOperator, goal: SignalInputs, state: State, options: Options) -> State:
    """Move to the next knot and turn there, or arrive at the goal's penalty or `max_error`."""
    return _turn(gram, goal, *_move(gram, goal, state, options))


def _move(
    gram: GramOperator, goal: SignalInputs, state: State, options: Options
) -> tuple[State, _Knot]:
    form, tiny = gram.form, jnp.finfo(state.values.dtype).tiny
    indices, values, signs, used = state.indices, state.values, state.signs, state.used
    direction, target = state.direction, state.target

    # The correlations at the end of the direction. The active ones should be at the target.
    final = gram.deflate(state.correlations, indices, direction, used)
    active = form.pick(final, indices, used)
    drift = jnp.abs(signs) * active - target * gram.weighted_signs(signs, indices, used)

    # A knot after a fraction t of the way has the *urgency* (1 - t) / t, and 0 if it never comes.
    exits = at_least(-signs * (values + direction), 0) / (jnp.abs(values) + tiny)
    code_squares, overshoot, travel, worst_drift, exit_urgency = form.reduce_all(
        sums=[
            ((jnp.abs(values) + jnp.abs(direction)) * state.lengths) ** 2,
            -direction * drift,
            jnp.abs(direction) * state.lengths,
        ],
        maxima=[jnp.abs(drift) / state.lengths, exits],
    )
    noise = rounding_error(state.norm, code_squares)
    beyond = magnitudes(final, options) - gram.weighted(target)
    beyond = jnp.where(beyond > (noise + 2 * worst_drift) * gram.lengths, beyond, 0)
    now = jnp.where(final < 0, -state.correlations, state.correlations)
    entries = beyond / at_least(gram.weighted(state.penalty) - now, noise * gram.lengths + tiny)
    atom, entry_urgency = (form.near_peak if len(final) <= _FEW_ATOMS else form.peak)(entries)
    fraction = 1 / (1 + at_least(entry_urgency, exit_urgency))

    # An updated direction is trusted while it hits its target; a recomputed one if it descends.
    error = state.error
    on_target = (state.origin == Direction.UPDATED) & (worst_drift <= _DRIFT * noise)
    if goal.max_error is not None:
        before = form.pick(state.correlations, indices, used)
        curvature, slope = form.reduce_all([direction * (before - active), direction * before])
        error = error + fraction * (fraction * curvature - 2 * slope)
        on_target &= (target == goal.penalty) & (error > goal.max_error**2)
    descends = overshoot - state.predicted_decrease / 2 <= 4 * noise * travel
    moving, recomputed = state.phase == Phase.MOVING, state.origin == Direction.RECOMPUTED
    going = moving & jnp.where(recomputed, descends, on_target)
    stale = moving & ~going & recomputed
    leaving = going & (exit_urgency > entry_urgency)
    entering = going & ~leaving & (entry_urgency > 0)

    # The first free slot and the first leaving one, as maxima because `argmax` is slower.
    countdown = len(signs) - lax.iota(jnp.int32, len(signs))
    free, out = form.reduce_all(
        maxima=[jnp.where(signs == 0, countdown, 0), jnp.where(exits == exit_urgency, countdown, 0)]
    )
    slot = len(signs) - jnp.where(leaving, out, free)
    full = entering & (slot >= min(options.capacity, form.capacity_of(len(signs))))
    phase = jnp.where(going & ~entering & ~leaving, int(Phase.ARRIVED), state.phase)
    phase = jnp.where(stale, int(Phase.STALE), jnp.where(full, int(Phase.FULL), phase))
    bound = target if gram.weights is None else target * form.at(gram.weights, atom)
    correlation = form.at(final, atom)
    knot = _Knot(
        entering=entering & ~full,
        leaving=leaving,
        recomputing=moving & ~going & ~stale,
        slot=slot,
        atom=atom,
        excess=correlation - bound * jnp.sign(correlation),
    )

    def moved(old: Array, change: Array) -> Array:
        return jnp.where(going, old + fraction * change, old)

    values = moved(values, direction)
    return state._replace(
        values=jnp.where(values * signs < 0, 0, values),
        direction=jnp.where(going, (1 - fraction) * direction, 0),
        correlations=moved(state.correlations, final - state.correlations),
        penalty=moved(state.penalty, target - state.penalty),
        error=jnp.where(going, error, state.error),
        steps=state.steps + ((going & ~full) | stale).astype(jnp.int32),
        phase=phase,
    ), knot


def _turn(gram: GramOperator, goal: SignalInputs, state: State, knot: _Knot) -> State:
    """Change the support and the direction. Each kind of knot takes one solve on the support.

    With no flag set, `slot` is free or past the end, and the writes to it change nothing.
    """
    form, entering, leaving, slot = gram.form, knot.entering, knot.leaving, knot.slot

    def changed_support() -> tuple[Array, Slots]:
        overlaps = gram.overlaps(state.indices, knot.atom, jnp.where(entering, state.used, 0))
        overlaps = jnp.where(entering, overlaps, 0)
        return state.target, form.put(overlaps, slot, leaving.astype(overlaps.dtype))

    target, right_side = form.either(
        knot.recomputing, lambda: _distance_to_target(gram, goal, state), changed_support
    )
    projection = project(form, state.factor, right_side, state.used)
    length = form.at(gram.lengths, knot.atom)
    inside, outside, _ = split(form, projection, length, state.lengths)

    # Rank-one update of the search direction. It takes in as much of an entering atom as removes
    # that atom's excess, or loses its component along a leaving atom.
    gain = knot.excess / outside
    loss = form.at(state.direction, slot) / jnp.where(leaving, form.at(projection.weights, slot), 1)
    turn = jnp.where(
        entering, -gain, jnp.where(leaving, -loss, knot.recomputing.astype(loss.dtype))
    )
    factor = remove_atom(form, state.factor, projection, slot, jnp.where(leaving, state.used, 0))
    slot = form.depend_on(slot, outside)
    row = orthogonal_part(form, projection, slot, jnp.where(entering, lax.rsqrt(outside), 0))

    def write(slots: Array, entered: Array, free: int) -> Array:
        return form.put(slots, slot, jnp.where(entering, entered, free))

    return state._replace(
        indices=write(state.indices, knot.atom, 0),
        values=form.put(state.values, slot, jnp.zeros_like(gain)),
        signs=write(state.signs, jnp.sign(knot.excess), 0),
        lengths=write(state.lengths, length, 1),
        used=jnp.where(entering, jnp.maximum(state.used, slot + 1), state.used),
        factor=form.put(factor, slot, row),
        direction=write(state.direction + turn * projection.weights, gain, 0),
        target=target,
        origin=jnp.where(knot.recomputing, jnp.int32(Direction.RECOMPUTED), int(Direction.UPDATED)),
        predicted_decrease=inside,
    )


def _distance_to_target(
    gram: GramOperator, goal: SignalInputs, state: State
) -> tuple[Array, Slots]:
    """The target penalty, and how far the active atoms' correlations are from it."""
    form, target = gram.form, goal.penalty
    active = jnp.abs(state.signs) * form.pick(state.correlations, state.indices, state.used)
    signs = gram.weighted_signs(state.signs, state.indices, state.used)
    if goal.max_error is not None:
        # On one support, the squared error is linear in the squared penalty.
        explained, slope = form.reduce_all(
            [project(form, state.factor, x, state.used).coordinates ** 2 for x in (active, signs)]
        )
        room = jnp.maximum(goal.max_error**2 - state.error + explained, 0)
        reached = jnp.sqrt(room / jnp.maximum(slope, jnp.finfo(slope.dtype).tiny))
        target = jnp.maximum(target, jnp.minimum(reached, state.penalty))
    return target, active - target * signs


def refactor(gram: GramOperator, state: State, wanted: Bool[Array, ""]) -> State:
    """Build the factor from scratch, a row at a time, if that is wanted.

    LAPACK's Cholesky factorisation would fail on atoms that rounding makes dependent.
    """
    form = gram.form

    def add_row(slot: Array, factor: Factor) -> Factor:
        overlaps = gram.overlaps(state.indices, form.at(state.indices, slot), slot)
        projection = project(form, factor, overlaps, slot)
        outside = split(form, projection, form.at(state.lengths, slot), state.lengths).outside
        scale = jnp.abs(form.at(state.signs, slot)) * lax.rsqrt(outside)
        return form.put(factor, slot, orthogonal_part(form, projection, slot, scale))

    def rebuild(factor: Factor) -> Factor:
        return form.repeat(state.used, len(factor), add_row, form.clear(factor, state.used))

    return state._replace(factor=form.rarely(wanted, rebuild, state.factor))
