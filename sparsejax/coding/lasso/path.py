"""The whole solution path of the lasso."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.active_set import Factor, clear
from sparsejax.coding.gradients import solve_without_derivatives
from sparsejax.coding.gram import Atoms, Geometry, Own, Signal
from sparsejax.coding.inputs import prepare
from sparsejax.coding.lasso.api import make_rules
from sparsejax.coding.lasso.optimality import TOLERANCE, noise_of, refresh, violation
from sparsejax.coding.lasso.solver import Lars
from sparsejax.coding.lasso.step import Aim, Block, Goal, Phase, State, refactor, start, step
from sparsejax.coding.status import Status
from sparsejax.runtime.batching import Plan, block_size
from sparsejax.runtime.looped import put, spread, while_loop
from sparsejax.runtime.sharding import by_signal
from sparsejax.runtime.strategy import Route


class LassoPath(eqx.Module):
    """The knots of a lasso path, between which the coefficients are linear in the penalty.

    Attributes:
        penalties: Falling from the penalty at which the first atom enters. The entries from
            `length` on repeat the last knot, so the arrays can be plotted whole.
        coefficients: The solution at each knot.
        length: The number of knots.
        status: `Status.OK` if the path reached its end and every knot is optimal.
    """

    penalties: Float[Array, "*batch knots"]
    coefficients: Float[Array, "*batch knots atoms"]
    length: Int[Array, "*batch"]
    status: Int[Array, "*batch"]

    def at(self, penalty: ArrayLike) -> Float[Array, "*batch atoms"]:
        """The solution at one penalty within the path's range."""
        knots = self.penalties, self.coefficients
        return by_signal(_interpolate, jnp.asarray(penalty), knots, self.length.ndim)


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, 0))
def _interpolate(penalty: Array, knots: tuple[Array, Array]) -> Array:
    penalties, coefficients = knots
    after = jnp.clip(jnp.sum(penalties > penalty), 1, len(penalties) - 1)
    width = penalties[after - 1] - penalties[after]
    part = jnp.clip((penalties[after - 1] - penalty) / jnp.where(width > 0, width, 1), 0, 1)
    return (1 - part) * coefficients[after - 1] + part * coefficients[after]


def lasso_path(
    dictionary: ArrayLike,
    signal: ArrayLike,
    *,
    min_penalty: ArrayLike = 0.0,
    positive: bool = False,
    max_steps: int | None = None,
) -> LassoPath:
    """Solve the problem of `lasso` for every penalty down to `min_penalty`.

    >>> import numpy as np
    >>> path = lasso_path(np.eye(2), np.array([3.0, -1.0]))
    >>> np.round(path.penalties[: path.length].tolist(), 3)
    array([3., 1., 0.])

    Args:
        dictionary: `[atoms, samples]`.
        signal: `[..., samples]`.
        min_penalty: Where the path ends; one number, or one per signal.
        positive: Allow no negative coefficient.
        max_steps: The most knots after the first. It sets the size of the result.
    """
    atoms, batch = prepare(dictionary, signal)
    max_steps = 32 + 8 * min(atoms.shape) if max_steps is None else max_steps
    rules = make_rules(atoms.shape, None, positive, None, max_steps)
    goal = Goal(batch.per_signal("min_penalty", min_penalty), None)
    return batch.map(_Knots(rules), Atoms(atoms), (goal, Own()))


@dataclasses.dataclass(frozen=True)
class _Knots(Lars):
    """The homotopy, checked and recorded at every knot."""

    def __call__(self, atoms: Atoms, rows: Block) -> LassoPath:
        refusal = "lasso_path has no derivatives: differentiate lasso at one penalty instead"
        return solve_without_derivatives(refusal, self, atoms, rows)

    def plan(self, route: Route, atoms: Atoms, signals: int) -> Plan:
        assert atoms.dictionary is not None
        result = self.rules.max_steps * len(atoms.dictionary)
        block = block_size(route, result, self.slots**2) if route.vmapped else 1 + 2**20 // result
        return Plan(route, block, atoms.dictionary.size * self.slots)

    def follow(self, geometry: Geometry, row: tuple[Signal, Goal], factor: Factor) -> Any:
        (signal, goal), rules, route = row, self.rules, geometry.route
        first = start(geometry, signal, goal, factor, rules)
        first = first._replace(level=jnp.maximum(first.level, goal.penalty))
        sound, knots = first.phase == Phase.MOVING, rules.max_steps + 1

        def unfinished(state: State) -> Array:
            moving = (state.phase == Phase.MOVING) & (state.level > goal.penalty)
            return moving & (state.steps < rules.max_steps)

        def advance(carry: tuple[State, LassoPath]) -> tuple[State, LassoPath]:
            before, path = carry
            state = step(geometry, goal, before, rules)
            stale, noise = state.phase == Phase.STALE, noise_of(state)
            state = refresh(geometry, signal, goal, refactor(geometry, state, stale), noise)
            state = state._replace(
                aim=jnp.where(stale, int(Aim.LOST), state.aim),
                phase=jnp.where(stale, int(Phase.MOVING), state.phase),
            )
            breach, rounding_alone, _ = violation(geometry, state, state.level, noise, rules)
            # Near its end a path runs into rounding error, however small the penalty is by then.
            bound = TOLERANCE * (state.level + TOLERANCE * first.level)
            wrong = ~(rounding_alone | (breach <= bound))
            # Atoms that enter together share a knot. What is not kept goes past the end.
            tied = state.level >= before.level * (1 - 16 * jnp.finfo(noise.dtype).eps)
            dense = spread(jnp.zeros_like(signal.correlations), *state[:2], route.most(state.used))
            return state, LassoPath(
                put(path.penalties, path.length, state.level),
                put(path.coefficients, path.length, dense),
                jnp.where(tied, path.length, path.length + 1),
                jnp.where(wrong, int(Status.INACCURATE), path.status),
            )

        empty = LassoPath(
            jnp.full(knots + 1, jnp.where(sound, first.level, 0)),
            jnp.zeros((knots + 1, len(signal.correlations)), first.level.dtype),
            jnp.int32(1),
            jnp.where(sound, jnp.int32(Status.OK), jnp.int32(Status.NOT_FINITE)),
        )
        last, path = while_loop(lambda carry: unfinished(carry[0]), advance, (first, empty))
        full = last.phase == Phase.FULL
        limit = jnp.where(full, int(Status.CAPACITY_LIMIT), int(Status.STEP_LIMIT))
        short = (last.phase != Phase.ARRIVED) & (last.level > goal.penalty)
        kept = jnp.minimum(jnp.arange(knots), path.length - 1)
        status = jnp.maximum(path.status, jnp.where(short, limit, 0))
        found = LassoPath(path.penalties[kept], path.coefficients[kept], path.length, status)
        return found, clear(last.factor, last.used, route)
