"""Check a lasso code against its optimality (KKT) conditions, free of the path's rounding error."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from sparsejax.coding.active_set import rounding_error
from sparsejax.coding.gram import GramOperator, Signal
from sparsejax.coding.lasso.state import Options, State, entry_penalties, magnitudes
from sparsejax.coding.problem import SignalInputs
from sparsejax.coding.status import Status

TOLERANCE = 1e-2
"""`Status.OK` promises the optimality conditions to this fraction of the penalty."""


class Violation(NamedTuple):
    """How a code stands against the optimality conditions at one penalty.

    Attributes:
        worst: The largest violation, divided by its atom's weight.
        rounding_alone: Whether rounding explains every violation.
        highest: The least penalty that bounds every correlation.
    """

    worst: Float[Array, ""]
    rounding_alone: Bool[Array, ""]
    highest: Float[Array, ""]


class Verdict(NamedTuple):
    """The outcome of a check.

    Attributes:
        settled: Whether another round of steps would be pointless.
        status: The code's `Status` if there is no other round.
        penalty: The penalty from which another round starts.
    """

    settled: Bool[Array, ""]
    status: Int[Array, ""]
    penalty: Float[Array, ""]


def noise_of(gram: GramOperator, state: State) -> Array:
    """The rounding error that a unit atom's correlation with this code's residual may have."""
    return 4 * rounding_error(state.norm, gram.form.total((state.values * state.lengths) ** 2))


def refresh(gram: GramOperator, signal: Signal, state: State, noise: Array) -> State:
    """Recompute the correlations, and the error if it matters, from the code alone."""
    form, samples = gram.form, signal.inputs.signals
    code, error = (state.indices, state.values, state.used), state.error

    def from_gram() -> Array:
        return gram.deflate(signal.correlations, *code)

    def from_residual() -> Array:
        return gram.subtract_ridge(gram.correlate(gram.residual(samples, *code)), *code)

    if gram.dictionary is None:
        correlations = from_gram()
    elif gram.matrix is None or gram.given:
        correlations = from_residual()
    else:
        # The Gram matrix is quicker, but adds the rounding of its own long sums to the check.
        longest = form.largest(entry_penalties(gram, gram.lengths))
        doubt = (2 + len(samples) ** 0.5 / 8) * noise * longest
        precise = doubt < TOLERANCE / 5 * state.penalty
        correlations = form.shortcut(precise, from_gram, from_residual)
    if signal.inputs.max_error is not None:
        error = form.total(gram.residual(samples, *code) ** 2)
    return state._replace(correlations=correlations, error=error)


def violation(
    gram: GramOperator, state: State, penalty: Array, noise: Array, options: Options
) -> Violation:
    """Hold a refreshed code against the conditions.

    An active atom's correlation must equal the penalty, with the sign of its value. No other atom's
    may exceed it.
    """
    form = gram.form
    active = form.pick(state.correlations, state.indices, state.used)
    signs = gram.weighted_signs(state.signs, state.indices, state.used)
    misses = jnp.where(state.values != 0, jnp.abs(active - penalty * signs), 0)
    sizes = magnitudes(state.correlations, options)
    excess = sizes - gram.weighted(penalty)
    inside, outside = misses, excess
    if gram.weights is not None:
        # An atom without a penalty is held to the tolerance of the heaviest.
        heaviest = form.largest(gram.weights)
        units = jnp.where(gram.weights > 0, gram.weights, jnp.where(heaviest > 0, heaviest, 1))
        own = jnp.where(state.values != 0, form.pick(units, state.indices, state.used), 1)
        inside, outside = misses / own, excess / units
    inside, real_miss = form.reduce_all(maxima=[inside, misses - noise * state.lengths])
    outside, real_excess, highest = form.reduce_all(
        maxima=[outside, excess - noise * gram.lengths, entry_penalties(gram, sizes)]
    )
    return Violation(jnp.maximum(inside, outside), (real_miss <= 0) & (real_excess <= 0), highest)


def assess(
    gram: GramOperator, goal: SignalInputs, state: State, noise: Array, options: Options
) -> Verdict:
    """Decide what becomes of a refreshed code that has stopped moving."""
    penalty = goal.penalty if goal.max_error is None else jnp.maximum(state.penalty, goal.penalty)
    worst, rounding_alone, highest = violation(gram, state, penalty, noise, options)
    tight = jnp.finfo(worst.dtype).eps ** 0.6
    good = (worst <= TOLERANCE * penalty) | (rounding_alone & (goal.penalty == 0))
    settled = (worst <= tight * penalty) | (rounding_alone & good & (state.checks > 0))
    status = jnp.where(good, int(Status.OK), int(Status.INACCURATE))
    restart = jnp.maximum(highest, goal.penalty)
    if goal.max_error is not None:
        over = jnp.sqrt(state.error) - goal.max_error
        at_floor = penalty <= goal.penalty * (1 + tight)
        miss = jnp.where(at_floor, jnp.minimum(over, 0), over)
        empty = gram.form.total(jnp.abs(state.values)) == 0
        miss = jnp.where(empty, jnp.maximum(miss, 0), jnp.abs(miss))
        settled &= miss <= tight * goal.max_error + noise
        short = good & at_floor & (goal.penalty == 0) & (over > tight * goal.max_error + noise)
        status = jnp.where(short, int(Status.INFEASIBLE), status)
        status = jnp.where(
            miss > TOLERANCE * goal.max_error + noise, int(Status.INACCURATE), status
        )
        restart *= 1.01  # The penalty may have to rise a little.
    status = jnp.where(jnp.isfinite(worst + noise), status, int(Status.NOT_FINITE))
    return Verdict(settled, status, restart)
