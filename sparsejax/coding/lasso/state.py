"""Where one signal stands on its lasso path."""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sparsejax.coding.active_set import Factor, Slots
from sparsejax.coding.gram import GramOperator, Signal
from sparsejax.coding.status import Status


class Options(NamedTuple):
    """The arguments of `lasso` that are fixed when it compiles."""

    positive: bool
    capacity: int
    max_steps: int


class Phase(enum.IntEnum):
    """What a signal is doing. Only a `MOVING` signal is changed by a step."""

    MOVING = 0
    ARRIVED = 1  # At its target, and not yet checked.
    STALE = 2  # Rounding has spoilt the factor.
    FULL = 3  # An atom is waiting for a slot.
    DONE = 4


class Direction(enum.IntEnum):
    """How a state's search direction was found."""

    UPDATED = 0  # From the last one, by a rank-one update.
    RECOMPUTED = 1  # From the actual correlations.
    UNKNOWN = 2  # It must be recomputed before the next move.


class State(NamedTuple):
    """A point on the path.

    Attributes:
        indices: The atom in each slot, and 0 in a free one.
        values: The coefficient in each slot.
        signs: +1 or -1 for an active slot, and 0 for a free one.
        lengths: The norm of the atom in each slot, and 1 in a free one.
        used: Slots from this one on have never been active.
        factor: A square root of the inverse Gram matrix of the active atoms.
        direction: The search direction: from `values` to the solution on the present support at
            the penalty `target`.
        target: The signal's penalty, or the larger one at which it would meet its `max_error`.
        origin: The `Direction` that says how the search direction was found.
        predicted_decrease: Twice the fall in the objective that a recomputed direction predicts.
        correlations: The inner product of each atom with the residual.
        penalty: The penalty at this point, which bounds the correlations of the inactive atoms.
        error: The squared norm of the residual. It is kept up to date only under a `max_error`.
        norm: The signal's norm, to which rounding error is proportional.
        steps: The knots so far.
        phase: The signal's `Phase`.
        checks: How often the code has been checked against the optimality conditions.
        status: The `Status` from the last check.
    """

    indices: Int[Array, " slots"]
    values: Slots
    signs: Slots
    lengths: Slots
    used: Int[Array, ""]
    factor: Factor
    direction: Slots
    target: Float[Array, ""]
    origin: Int[Array, ""]
    predicted_decrease: Float[Array, ""]
    correlations: Float[Array, " atoms"]
    penalty: Float[Array, ""]
    error: Float[Array, ""]
    norm: Float[Array, ""]
    steps: Int[Array, ""]
    phase: Int[Array, ""]
    checks: Int[Array, ""]
    status: Int[Array, ""]


def first_state(gram: GramOperator, signal: Signal, factor: Factor, options: Options) -> State:
    """The empty code, at the penalty where the first atom enters. Bad input is `DONE` at once."""
    goal, norm = signal.inputs, gram.norm_of(signal.inputs.signals)
    empty, zero = jnp.zeros_like(norm, shape=len(factor)), jnp.zeros_like(norm, jnp.int32)
    penalty = gram.form.largest(entry_penalties(gram, magnitudes(signal.correlations, options)))
    penalty = penalty if gram.weights is None else jnp.maximum(penalty, goal.penalty)
    valid = jnp.isfinite(penalty + norm**2)
    for bound in jax.tree.leaves((goal.penalty, goal.max_error)):
        valid &= jnp.isfinite(bound) & (bound >= 0)
    return State(
        indices=empty.astype(jnp.int32),
        values=empty,
        signs=empty,
        lengths=empty + 1,
        used=zero,
        factor=factor,
        direction=empty,
        target=goal.penalty,
        origin=zero + int(Direction.UPDATED),
        predicted_decrease=jnp.zeros_like(norm),
        correlations=signal.correlations,
        penalty=penalty,
        error=norm**2,
        norm=norm,
        steps=zero,
        phase=jnp.where(valid, zero + int(Phase.MOVING), int(Phase.DONE)),
        checks=zero,
        status=zero + int(Status.NOT_FINITE),
    )


def magnitudes(correlations: Array, options: Options) -> Array:
    """What the penalty must bound: the absolute correlations, or the signed ones if `positive`."""
    return correlations if options.positive else jnp.abs(correlations)


def entry_penalties(gram: GramOperator, magnitudes: Array) -> Array:
    """The penalty that would just keep each atom out; 0 for an atom of weight 0."""
    if gram.weights is None:
        return magnitudes
    return jnp.where(gram.weights > 0, magnitudes / jnp.where(gram.weights > 0, gram.weights, 1), 0)
