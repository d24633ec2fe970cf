"""Check a lasso code against its optimality conditions, free of the path's rounding error."""

import jax.numpy as jnp
from jaxtyping import Array

from sparsejax.coding.geometry import Geometry
from sparsejax.coding.homotopy import Goal, Rules, State, pull, rounding
from sparsejax.coding.kernels import dot, pick, take
from sparsejax.coding.status import Status

TOLERANCE = 1e-2
"""`Status.OK` promises the optimality conditions to this fraction of the penalty."""


def refresh(geometry: Geometry, signals: Array, state: State) -> State:
    """Recompute the correlations and the error from the code, free of the path's rounding."""
    code = (state.indices, state.values)
    if geometry.dictionary is None:
        return state._replace(correlations=geometry.deflate(geometry.correlate(signals), *code))
    residual = geometry.residual(signals, *code)
    correlations = geometry.shrink(geometry.correlate(residual), *code)
    return state._replace(correlations=correlations, error=dot(residual, residual))


def violation(
    geometry: Geometry, state: State, penalty: Array, rules: Rules
) -> tuple[Array, Array]:
    """The worst breach of the optimality conditions, and whether rounding explains every breach."""
    lengths = take(geometry.lengths, state.indices)
    inside = pick(state.correlations, state.indices) - penalty[:, None] * state.signs
    inside = jnp.where(state.values != 0, jnp.abs(inside), 0)
    outside = pull(state.correlations, rules) - penalty[:, None]
    noise = 4 * rounding(state.size, state.values, lengths)[:, None]
    breach = jnp.maximum(inside.max(axis=1), outside.max(axis=1))
    beyond = (inside - noise * lengths).max(axis=1)
    return breach, jnp.maximum(beyond, (outside - noise * geometry.lengths[None]).max(axis=1)) <= 0


def judge(
    geometry: Geometry, goal: Goal, state: State, rounds: Array, rules: Rules
) -> tuple[Array, Array]:
    """Whether another round is pointless, and the status if there is none."""
    penalty = goal.penalty if goal.max_error is None else jnp.maximum(state.level, goal.penalty)
    breach, rounding_alone = violation(geometry, state, penalty, rules)
    tight = jnp.finfo(breach.dtype).eps ** 0.6
    good = (breach <= TOLERANCE * penalty) | (rounding_alone & (goal.penalty == 0))
    settled = (breach <= tight * penalty) | (rounding_alone & good & (rounds > 1))
    status = jnp.where(good, int(Status.OK), int(Status.INACCURATE))
    if goal.max_error is not None:
        noise = 4 * rounding(state.size, state.values, take(geometry.lengths, state.indices))
        over = jnp.sqrt(state.error) - goal.max_error
        at_floor = penalty <= goal.penalty * (1 + tight)
        miss = jnp.where(at_floor, jnp.minimum(over, 0), over)
        miss = jnp.where((state.values == 0).all(axis=1), jnp.maximum(miss, 0), jnp.abs(miss))
        settled &= miss <= tight * goal.max_error + noise
        short = good & at_floor & (goal.penalty == 0) & (over > tight * goal.max_error + noise)
        status = jnp.where(short, int(Status.INFEASIBLE), status)
        status = jnp.where(
            miss > TOLERANCE * goal.max_error + noise, int(Status.INACCURATE), status
        )
    return settled, jnp.where(jnp.isfinite(breach), status, int(Status.NOT_FINITE))
