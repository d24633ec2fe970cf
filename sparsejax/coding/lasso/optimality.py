"""Check a lasso code against its optimality conditions, free of the path's rounding error."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from sparsejax.coding.gram import Geometry, Signal
from sparsejax.coding.lasso.step import Goal, Rules, State, entry_levels, pull, rounding
from sparsejax.coding.status import Status
from sparsejax.runtime.looped import pick, reduce_all, take, total

TOLERANCE = 1e-2
"""`Status.OK` promises the optimality conditions to this fraction of the penalty."""


class Violation(NamedTuple):
    """How a code stands against the optimality conditions at one penalty.

    Attributes:
        breach: The worst miss, divided by its atom's weight.
        rounding_alone: Whether rounding explains every miss.
        highest: The penalty that would hold every atom.
    """

    breach: Float[Array, ""]
    rounding_alone: Bool[Array, ""]
    highest: Float[Array, ""]


def noise_of(state: State) -> Array:
    """The rounding error that a unit atom's correlation with this code's residual may have."""
    return 4 * rounding(state.size, total((state.values * state.lengths) ** 2))


def refresh(geometry: Geometry, signal: Signal, goal: Goal, state: State, noise: Array) -> State:
    """Recompute the correlations, and the error if it matters, from the code alone."""
    code, error = (state.indices, state.values, state.used), state.error

    def from_gram() -> Array:
        return geometry.deflate(signal.correlations, *code)

    def from_residual() -> Array:
        return geometry.shrink(geometry.correlate(geometry.residual(signal.samples, *code)), *code)

    if geometry.dictionary is None:
        correlations = from_gram()
    elif geometry.gram is None or geometry.borrowed or geometry.route.vmapped:
        correlations = from_residual()
    else:
        # The Gram matrix is quicker, but adds the rounding of its own long sums to the check.
        longest = reduce_all(maxima=[entry_levels(geometry, geometry.lengths)])[0]
        doubt = (2 + len(signal.samples) ** 0.5 / 8) * noise * longest
        correlations = lax.cond(doubt < TOLERANCE / 5 * state.level, from_gram, from_residual)
    if goal.max_error is not None:
        error = total(geometry.residual(signal.samples, *code) ** 2)
    return state._replace(correlations=correlations, error=error)


def violation(
    geometry: Geometry, state: State, penalty: Array, noise: Array, rules: Rules
) -> Violation:
    """Hold a `refresh`ed code against the conditions."""
    now = pick(state.correlations, state.indices, geometry.route.most(state.used))
    signs = geometry.weighted_signs(state.signs, state.indices, state.used)
    misses = jnp.where(state.values != 0, jnp.abs(now - penalty * signs), 0)
    pulls = pull(state.correlations, rules)
    excess, inside, outside = pulls - geometry.weighted(penalty), misses, pulls - penalty
    if geometry.weights is not None:
        # An atom without a penalty is held to the tolerance of the heaviest.
        heaviest = reduce_all(maxima=[geometry.weights])[0]
        units = jnp.where(
            geometry.weights > 0, geometry.weights, jnp.where(heaviest > 0, heaviest, 1)
        )
        inside, outside = misses / take(units, state.indices), excess / units
    inside, beyond = reduce_all(maxima=[inside, misses - noise * state.lengths])
    outside, clear, highest = reduce_all(
        maxima=[outside, excess - noise * geometry.lengths, entry_levels(geometry, pulls)]
    )
    return Violation(jnp.maximum(inside, outside), (beyond <= 0) & (clear <= 0), highest)


def judge(
    geometry: Geometry, goal: Goal, state: State, noise: Array, rounds: Array, rules: Rules
) -> tuple[Array, Array, Array]:
    """Whether another round is pointless, the status without one, and the level to start one."""
    penalty = goal.penalty if goal.max_error is None else jnp.maximum(state.level, goal.penalty)
    breach, rounding_alone, highest = violation(geometry, state, penalty, noise, rules)
    tight = jnp.finfo(breach.dtype).eps ** 0.6
    good = (breach <= TOLERANCE * penalty) | (rounding_alone & (goal.penalty == 0))
    settled = (breach <= tight * penalty) | (rounding_alone & good & (rounds > 1))
    status = jnp.where(good, int(Status.OK), int(Status.INACCURATE))
    level = jnp.maximum(highest, goal.penalty)
    if goal.max_error is not None:
        over = jnp.sqrt(state.error) - goal.max_error
        at_floor = penalty <= goal.penalty * (1 + tight)
        miss = jnp.where(at_floor, jnp.minimum(over, 0), over)
        empty = total(jnp.abs(state.values)) == 0
        miss = jnp.where(empty, jnp.maximum(miss, 0), jnp.abs(miss))
        settled &= miss <= tight * goal.max_error + noise
        short = good & at_floor & (goal.penalty == 0) & (over > tight * goal.max_error + noise)
        status = jnp.where(short, int(Status.INFEASIBLE), status)
        status = jnp.where(
            miss > TOLERANCE * goal.max_error + noise, int(Status.INACCURATE), status
        )
        level *= 1.01  # The penalty may have to rise a little.
    return settled, jnp.where(jnp.isfinite(breach + noise), status, int(Status.NOT_FINITE)), level
