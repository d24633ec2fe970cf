"""The whole solution path of the lasso."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.batching import solve_batch
from sparsejax.coding.geometry import Geometry
from sparsejax.coding.homotopy import Goal, Phase, Rules, State, factor_of, start, step
from sparsejax.coding.inputs import prepare
from sparsejax.coding.kernels import SLOT_GROUP, round_up
from sparsejax.coding.lasso import make_rules
from sparsejax.coding.optimality import TOLERANCE, refresh, violation
from sparsejax.coding.status import Status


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

    @jax.jit
    def at(self, penalty: ArrayLike) -> Float[Array, "*batch atoms"]:
        """The solution at one penalty within the path's range."""

        @functools.partial(jnp.vectorize, signature="(k),(k,n)->(n)")
        def interpolate(penalties: Array, coefficients: Array) -> Array:
            after = jnp.clip(jnp.sum(penalties > penalty), 1, len(penalties) - 1)
            width = penalties[after - 1] - penalties[after]
            part = jnp.clip((penalties[after - 1] - penalty) / jnp.where(width > 0, width, 1), 0, 1)
            return (1 - part) * coefficients[after - 1] + part * coefficients[after]

        return interpolate(self.penalties, self.coefficients)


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
    rows = (batch.rows, batch.per_signal("min_penalty", min_penalty))
    geometry = Geometry.of(atoms, None, None, form_gram=False)
    paths = solve_batch(_follow, geometry, rows, (rules, len(atoms)), 1)
    return jax.tree.map(lambda leaf: leaf.reshape(batch.shape + leaf.shape[1:]), paths)


@functools.partial(jax.jit, static_argnames="static")
def _follow(geometry: Geometry, rows: tuple[Array, Array], static: tuple[Rules, int]) -> LassoPath:
    """The path of a block of one signal."""
    (signal, floor), (rules, atoms) = rows, static
    slots = round_up(rules.capacity, SLOT_GROUP)
    first = start(geometry, signal, geometry.correlate(signal), slots, rules)
    sound = jnp.isfinite(first.correlations).all()
    first = first._replace(level=jnp.maximum(first.level, floor))

    def unfinished(carry: tuple[State, Array, LassoPath]) -> Array:
        state = carry[0]
        moving = (state.phase == Phase.MOVING) & (state.level > floor)
        return sound & jnp.all(moving & (state.steps < rules.max_steps))

    def advance(carry: tuple[State, Array, LassoPath]) -> tuple[State, Array, LassoPath]:
        before, factor, path = carry
        state, factor = step(geometry, Goal(floor, None), before, factor, rules)
        stale = state.phase == Phase.STALE
        factor = lax.cond(stale[0], lambda: factor_of(geometry, state), lambda: factor)
        state = refresh(geometry, signal, state)
        state = state._replace(phase=jnp.where(stale, int(Phase.MOVING), state.phase))
        breach, rounding_alone = violation(geometry, state, state.level, rules)
        # Near its end a path runs into rounding error, however small the penalty is by then.
        bound = TOLERANCE * (state.level + TOLERANCE * first.level)
        wrong = ~(rounding_alone | (breach <= bound))[0]
        # Atoms that enter together share a knot.
        tied = state.level >= before.level * (1 - 16 * jnp.finfo(signal.dtype).eps)
        length = jnp.where(tied[0], path.length, path.length + 1)
        dense = jnp.zeros(atoms, signal.dtype).at[state.indices[0]].add(state.values[0])
        knot = jnp.where(tied[0], len(path.penalties), path.length)
        return (
            state,
            factor,
            LassoPath(
                path.penalties.at[knot].set(state.level[0], mode="drop"),
                path.coefficients.at[knot].set(dense, mode="drop"),
                length,
                jnp.where(wrong, int(Status.INACCURATE), path.status),
            ),
        )

    knots = jnp.arange(rules.max_steps + 1)
    empty = LassoPath(
        jnp.full(len(knots), jnp.where(sound, first.level[0], 0)),
        jnp.zeros((len(knots), atoms), signal.dtype),
        jnp.int32(1),
        jnp.where(sound, jnp.int32(Status.OK), jnp.int32(Status.NOT_FINITE)),
    )
    factor = jnp.zeros((1, slots, slots), signal.dtype)
    last, _, path = lax.while_loop(unfinished, advance, (first, factor, empty))
    limit = jnp.where(last.phase == Phase.FULL, int(Status.CAPACITY_LIMIT), int(Status.STEP_LIMIT))
    short = (last.phase != Phase.ARRIVED) & (last.level > floor)
    kept = jnp.minimum(knots, path.length - 1)
    return LassoPath(
        path.penalties[kept][None],
        path.coefficients[kept][None],
        path.length[None],
        jnp.maximum(path.status, jnp.where(short, limit, 0)),
    )
