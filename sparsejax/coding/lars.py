"""Run the homotopy to its end: in stages of growing width, with every answer checked.

Most codes are short, so signals start in a few slots, and only those that fill them pay for more.
On arrival the residual is computed afresh. A code that misses the optimality conditions goes round
again from where it stands, which is iterative refinement.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from sparsejax.coding.batching import chunk_size, map_chunks
from sparsejax.coding.factor import dot, exchange
from sparsejax.coding.geometry import Geometry
from sparsejax.coding.homotopy import Goal, Phase, Rules, State, pull, rounding, start, step
from sparsejax.coding.kernels import SLOT_GROUP, pick, round_up, take
from sparsejax.coding.status import Status

TOLERANCE = 1e-2
"""`Status.OK` promises the optimality conditions to this fraction of the penalty."""

_ROUNDS = 12
_WIDTHS = (48, 128, 384)


class Solution(NamedTuple):
    """Codes, with the penalty at which each one stopped."""

    indices: Int[Array, "chunk slots"]
    values: Float[Array, "chunk slots"]
    status: Int[Array, " chunk"]
    penalty: Float[Array, " chunk"]


class _Run(NamedTuple):
    signals: Array
    goal: Goal
    state: State
    rounds: Int[Array, " chunk"]
    status: Int[Array, " chunk"]


def solve(geometry: Geometry, rows: tuple[Array, Goal], rules: Rules) -> Solution:
    """Solve the lasso for a block of signals."""
    widest = round_up(rules.capacity, SLOT_GROUP)
    # A stage costs compile time, so one that saves little is left out.
    widths = [*(width for width in _WIDTHS if 1.5 * width <= widest), widest]

    def solve_chunk(chunk: tuple[tuple[Array, Goal], Array]) -> Solution:
        (signals, goal), correlations = chunk
        state = start(geometry, signals, correlations, widths[0], rules)
        sound = jnp.isfinite(correlations).all(axis=1) & jnp.isfinite(state.error)
        for bound in jax.tree.leaves(goal):
            sound &= jnp.isfinite(bound) & (bound >= 0)
        state = state._replace(phase=jnp.where(sound, state.phase, int(Phase.DONE)))
        rounds = jnp.zeros_like(state.steps)
        run = _Run(signals, goal, state, rounds, rounds + int(Status.NOT_FINITE))
        return _stages(geometry, run, widths, rules)

    chunks = (rows, geometry.correlate(rows[0]))
    return map_chunks(solve_chunk, chunks, _chunk(geometry, widths[0]))


def _chunk(geometry: Geometry, width: int) -> int:
    return chunk_size(width * (2 * width + len(geometry.lengths) // 4))


def _stages(geometry: Geometry, run: _Run, widths: list[int], rules: Rules) -> Solution:
    """Go as far as `widths[0]` slots allow, then pass the signals that need more to the next."""
    run = lax.while_loop(
        lambda run: jnp.any(run.state.phase == Phase.MOVING),
        lambda run: _round(geometry, run, rules),
        run,
    )
    if len(widths) == 1:
        return _finish(run, rules)

    def widen(run: _Run) -> Solution:
        state, more = run.state, (0, widths[1] - widths[0])
        state = state._replace(
            indices=jnp.pad(state.indices, ((0, 0), more)),
            values=jnp.pad(state.values, ((0, 0), more)),
            signs=jnp.pad(state.signs, ((0, 0), more)),
            factor=jnp.pad(state.factor, ((0, 0), more, more)),
            phase=jnp.where(state.phase == Phase.FULL, int(Phase.MOVING), state.phase),
        )
        return _stages(geometry, run._replace(state=state), widths[1:], rules)

    def widen_if_full(run: _Run) -> Solution:
        full = jnp.any(run.state.phase == Phase.FULL)
        return lax.cond(full, widen, lambda run: _finish(run, rules), run)

    return map_chunks(widen_if_full, run, _chunk(geometry, widths[1]))


def _finish(run: _Run, rules: Rules) -> Solution:
    state = run.state
    values = jnp.where((run.status == Status.NOT_FINITE)[:, None], 0, state.values)
    indices = jnp.where(values == 0, 0, state.indices)
    more = ((0, 0, 0), (0, rules.capacity - values.shape[1], 0))
    padded = (lax.pad(slots, jnp.zeros((), slots.dtype), more) for slots in (indices, values))
    return Solution(*padded, run.status, state.level)


def _round(geometry: Geometry, run: _Run, rules: Rules) -> _Run:
    """Follow the path until no signal can move, then check each one."""

    def out_of_steps(state: State) -> Array:
        return (state.phase == Phase.MOVING) & (state.steps >= rules.max_steps)

    def advance(state: State) -> State:
        state = step(geometry, run.goal, state, rules)
        return state._replace(phase=jnp.where(out_of_steps(state), int(Phase.ARRIVED), state.phase))

    state = lax.while_loop(lambda s: jnp.any(s.phase == Phase.MOVING), advance, run.state)
    ended = (state.phase == Phase.ARRIVED) | (state.phase == Phase.STALE)
    rounds = run.rounds + ended
    fresh = refresh(geometry, run.signals, state)
    settled, status = _judge(geometry, run.goal, fresh, rounds, rules)
    exhausted = state.steps >= rules.max_steps
    status = jnp.where(exhausted & (status == Status.INACCURATE), int(Status.STEP_LIMIT), status)
    again = ended & ~settled & ~exhausted & (rounds < _ROUNDS)
    # Under an error bound the penalty may have to rise a little.
    headroom = 1 if run.goal.max_error is None else 1.01
    level = headroom * jnp.maximum(pull(fresh.correlations, rules).max(axis=1), run.goal.penalty)
    rebuild = again & ((state.phase == Phase.STALE) | (rounds > 1))
    state = fresh._replace(
        factor=refactor(geometry, state, rebuild),
        level=jnp.where(again, level, state.level),
        phase=jnp.where(again, int(Phase.MOVING), jnp.where(ended, int(Phase.DONE), state.phase)),
    )
    waiting = jnp.where(state.phase == Phase.FULL, int(Status.CAPACITY_LIMIT), run.status)
    return run._replace(state=state, rounds=rounds, status=jnp.where(ended, status, waiting))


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
    breach = jnp.concatenate([inside, outside], axis=1)
    scales = jnp.concatenate([lengths, jnp.broadcast_to(geometry.lengths, outside.shape)], axis=1)
    noise = 4 * rounding(state.size, state.values, lengths)
    return breach.max(axis=1), jnp.max(breach - noise[:, None] * scales, axis=1) <= 0


def _judge(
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


def refactor(geometry: Geometry, state: State, chosen: Array) -> Array:
    """Rebuild the factor of the chosen signals by entering their atoms one at a time."""
    active = (state.signs != 0) & chosen[:, None]
    slots = lax.broadcasted_iota(jnp.int32, active.shape, 1)
    lengths = take(geometry.lengths, state.indices)

    def enter(slot: Array, factor: Array) -> Array:
        overlaps = geometry.overlaps(state.indices, state.indices[:, slot])
        return exchange(factor, active & (slots == slot), jnp.zeros_like(active), overlaps, lengths)

    emptied = jnp.where(chosen[:, None, None], 0, state.factor)
    return lax.fori_loop(jnp.int32(0), jnp.max(jnp.where(active, slots + 1, 0)), enter, emptied)
