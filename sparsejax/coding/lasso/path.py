"""The whole solution path of the lasso."""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.active_set import Factor
from sparsejax.coding.gradients import solve_without_derivatives
from sparsejax.coding.gram import GramOperator, Signal
from sparsejax.coding.inputs import prepare
from sparsejax.coding.lasso.api import make_options
from sparsejax.coding.lasso.optimality import TOLERANCE, noise_of, refresh, violation
from sparsejax.coding.lasso.state import Direction, Options, Phase, State, first_state
from sparsejax.coding.lasso.step import refactor, step
from sparsejax.coding.problem import SharedInputs, SignalInputs
from sparsejax.coding.status import Status
from sparsejax.runtime.blocks import BlockPlan, block_size
from sparsejax.runtime.chunks import private_copy
from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import put
from sparsejax.runtime.sharding import by_signal


class LassoPath(eqx.Module):
    """The knots of a lasso path, between which the coefficients are linear in the penalty.

    Attributes:
        penalties: `[..., knots]`, falling from the penalty at which the first atom enters. The
            entries from `length` on repeat the last knot, so the arrays can be plotted whole.
        coefficients: `[..., knots, atoms]`, the solution at each knot.
        length: `[...]`, the number of knots of each signal.
        status: `[...]`, `Status.OK` if the path reached its end and every knot is optimal.
    """

    penalties: Float[Array, "*batch knots"]
    coefficients: Float[Array, "*batch knots atoms"]
    length: Int[Array, "*batch"]
    status: Int[Array, "*batch"]

    def at(self, penalty: ArrayLike) -> Float[Array, "*batch atoms"]:
        """The solution at one penalty, by linear interpolation between the knots around it.

        Args:
            penalty: One number. Outside the path's range, the nearest end is returned.

        Returns:
            The coefficients, `[..., atoms]`.
        """
        knots = self.penalties, self.coefficients
        return by_signal(_interpolate, jnp.asarray(private_copy(penalty)), knots, self.length.ndim)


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

    The path has no derivatives; differentiate `lasso` at one penalty instead.

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signal: `[..., samples]`.
        min_penalty: Where the path ends; one number, or one per signal. The default is 0.
        positive: Allow no negative coefficient. The default is False.
        max_steps: The most knots after the first, which sets the size of the result. The default
            is 32 + 8 * min(atoms, samples).

    Returns:
        Each signal's knots, and a status that says whether it reached `min_penalty`.

    Raises:
        InputError: If a shape or a setting is wrong, or the result would not fit in memory.

    Example:
        >>> import numpy as np
        >>> path = lasso_path(np.eye(2), np.array([3.0, -1.0]))
        >>> np.round(path.penalties[: path.length].tolist(), 3)
        array([3., 1., 0.])
    """
    atoms, batch = prepare(dictionary, signal)
    max_steps = 32 + 8 * min(atoms.shape) if max_steps is None else max_steps
    options = make_options(atoms, None, positive, None, max_steps)
    batch.check_room("max_steps", max_steps, 3 * (len(atoms) + 1))
    penalty = batch.per_signal("min_penalty", min_penalty)
    return batch.solve(_PathSolver(options), SharedInputs(atoms), penalty=penalty)


class _Recording(NamedTuple):
    """A path so far, with a row for each turn of the loop. Its k-th knot is in row `turns[k]`."""

    state: State
    turn: Int[Array, ""]
    penalties: Float[Array, " turns"]
    coefficients: Float[Array, "turns atoms"]
    turns: Int[Array, " knots"]
    length: Int[Array, ""]


@dataclasses.dataclass(frozen=True)
class _PathSolver:
    """The `Solver` that checks and records every knot."""

    options: Options

    def __call__(self, shared: SharedInputs, rows: SignalInputs) -> LassoPath:
        refusal = "lasso_path has no derivatives: differentiate lasso at one penalty instead"
        return solve_without_derivatives(refusal, self, shared, rows)

    def plan(self, form: Form, shared: SharedInputs, signals: int) -> BlockPlan:
        assert shared.dictionary is not None
        result, slots = self.options.max_steps * len(shared.dictionary), self.options.capacity
        block = block_size(form, result // 2, slots**2) if form.vmapped else 1 + 2**20 // result
        return BlockPlan(form, block, shared.dictionary.size * slots)

    def prepare(self, plan: BlockPlan, shared: SharedInputs) -> GramOperator:
        return GramOperator.build(plan, shared)

    def solve(self, gram: GramOperator, block: SignalInputs) -> LassoPath:
        factor = jnp.zeros((gram.form.slots_for(self.options.capacity),) * 2, block.signals.dtype)
        return gram.form.each_signal(self._follow, gram, gram.measure(block), factor)

    def _follow(
        self, gram: GramOperator, signal: Signal, factor: Factor
    ) -> tuple[LassoPath, Factor]:
        """One signal's path, and the factor, cleared."""
        form, goal, options, knots = (
            gram.form,
            signal.inputs,
            self.options,
            self.options.max_steps + 1,
        )
        first = first_state(gram, signal, factor, options)
        first = first._replace(penalty=jnp.maximum(first.penalty, goal.penalty))
        valid = first.phase == Phase.MOVING

        def unfinished(state: State) -> Array:
            moving = (state.phase == Phase.MOVING) & (state.penalty > goal.penalty)
            return moving & (state.steps < options.max_steps)

        def next_knot(before: State) -> State:
            def take_step(state: State) -> State:
                return form.when(due(state), lambda now: step(gram, goal, now, options), state)

            def due(state: State) -> Array:
                return unfinished(state) & (state.steps == before.steps)

            # A step that only recomputes the direction does not count, and the next one does.
            state = form.iterate(due, take_step, before, limit=2)
            stale = state.phase == Phase.STALE
            state = refresh(gram, signal, refactor(gram, state, stale), noise_of(gram, state))
            return state._replace(
                origin=jnp.where(stale, int(Direction.UNKNOWN), state.origin),
                phase=jnp.where(stale, int(Phase.MOVING), state.phase),
            )

        def record(carry: _Recording) -> _Recording:
            before, going = carry.state, unfinished(carry.state)
            state = next_knot(before)
            found = violation(gram, state, state.penalty, noise_of(gram, state), options)
            # Near its end a path runs into rounding error, however small the penalty is by then.
            bound = TOLERANCE * (state.penalty + TOLERANCE * first.penalty)
            wrong = going & ~(found.rounding_alone | (found.worst <= bound))
            # Atoms that enter together share a knot.
            eps = jnp.finfo(bound.dtype).eps
            new = going & (state.penalty < before.penalty * (1 - 16 * eps))
            nothing = jnp.zeros_like(signal.correlations)
            dense = form.spread(nothing, state.indices, state.values, state.used)
            # All signals write the same row of the large table, which then needs no scatter.
            turn = jnp.minimum(carry.turn + 1, knots)
            return _Recording(
                state=state._replace(status=jnp.where(wrong, int(Status.INACCURATE), state.status)),
                turn=turn,
                penalties=put(carry.penalties, turn, state.penalty),
                coefficients=put(carry.coefficients, turn, dense),
                turns=form.put(carry.turns, carry.length, turn),
                length=carry.length + new.astype(jnp.int32),
            )

        status = jnp.where(valid, jnp.int32(Status.OK), int(Status.NOT_FINITE))
        empty = _Recording(
            state=first._replace(status=status),
            turn=jnp.int32(0),
            penalties=jnp.full(knots + 1, jnp.where(valid, first.penalty, 0)),
            coefficients=jnp.zeros((knots + 1, len(signal.correlations)), first.penalty.dtype),
            turns=jnp.zeros(knots + 1, jnp.int32),
            length=jnp.int32(1),
        )
        path = form.iterate(lambda carry: unfinished(carry.state), record, empty)
        last = path.state
        full = last.phase == Phase.FULL
        limit = jnp.where(full, int(Status.CAPACITY_LIMIT), int(Status.STEP_LIMIT))
        short = (last.phase != Phase.ARRIVED) & (last.penalty > goal.penalty)
        kept = path.turns[jnp.minimum(jnp.arange(knots), path.length - 1)]
        status = jnp.maximum(last.status, jnp.where(short, limit, 0))
        found = LassoPath(path.penalties[kept], path.coefficients[kept], path.length, status)
        return found, form.clear(last.factor, last.used)
