"""Run the homotopy to its end: in stages of growing width, with every answer checked.

Most codes are short, so signals start in a few slots, and only those that fill them pay for more.
On arrival the residual is computed afresh. A code that misses the optimality conditions goes round
again from where it stands, which is iterative refinement.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from sparsejax.coding.batching import chunk_size, compiled, runs_eagerly_on_cpu
from sparsejax.coding.factor import Factor
from sparsejax.coding.geometry import Geometry
from sparsejax.coding.homotopy import Goal, Phase, Rules, State, factor_of, pull, start, step
from sparsejax.coding.kernels import SLOT_GROUP, round_up, take
from sparsejax.coding.optimality import judge, refresh
from sparsejax.coding.status import Status

_ROUNDS = 12
_WIDTHS = (48, 128, 384)
_CORNERS = (16, 32, 80)
_WORTH_STAGING = 2**27

_Carry = tuple[State, Factor]


class Solution(NamedTuple):
    """Codes, with the penalty at which each one stopped."""

    indices: Int[Array, "block slots"]
    values: Float[Array, "block slots"]
    status: Int[Array, " block"]
    penalty: Float[Array, " block"]


class _Run(NamedTuple):
    state: State
    rounds: Int[Array, ""]
    status: Int[Array, " block"]


def solve(geometry: Geometry, rows: tuple[Array, Goal], rules: Rules) -> Solution:
    """Solve the lasso for a block of signals."""
    signals, goal = rows
    widest = round_up(rules.capacity, SLOT_GROUP)
    # A stage takes seconds to compile, so one that saves little is left out. Driven from Python,
    # a wide stage is not even compiled until a signal needs it.
    eager = runs_eagerly_on_cpu(geometry, rows)
    staged = len(signals) * widest**3 > _WORTH_STAGING
    widths = [w for w in _WIDTHS if w < widest and (eager or (staged and 1.5 * w <= widest))]
    widths.append(widest)
    # A corner costs as much to compile. Only calls from Python share that among batches.
    many = len(signals) >= (64 if eager else 512)
    corners = {
        width: tuple(w for w in _CORNERS if many and narrower < w <= width / 1.5)
        for narrower, width in itertools.pairwise([0, *widths])
    }

    def go_round(run: _Run) -> _Run:
        state = run.state
        for width in widths:
            if not eager or np.isin(np.asarray(state.phase), (Phase.MOVING, Phase.FULL)).any():
                state = _stage(geometry, goal, state, width, corners[width], rules)
        return _check(geometry, signals, goal, _Run(state, run.rounds, run.status), rules)

    def unfinished(run: _Run) -> Any:
        phase = np.asarray(run.state.phase) if eager else run.state.phase
        return (phase == Phase.MOVING).any()

    run = _begin(geometry, signals, goal, widest, rules)
    if not eager:
        return _finish(lax.while_loop(unfinished, go_round, run), rules)
    while unfinished(run):
        run = go_round(run)
    return _finish(run, rules)


@compiled("slots", "rules")
def _begin(geometry: Geometry, signals: Array, goal: Goal, slots: int, rules: Rules) -> _Run:
    state = start(geometry, signals, geometry.correlate(signals), slots, rules)
    sound = jnp.isfinite(state.level + state.error + geometry.lengths.sum())
    for bound in jax.tree.leaves(goal):
        sound &= jnp.isfinite(bound) & (bound >= 0)
    state = state._replace(phase=jnp.where(sound, state.phase, int(Phase.DONE)))
    return _Run(state, jnp.int32(1), jnp.full_like(state.steps, int(Status.NOT_FINITE)))


@compiled("rules")
def _finish(run: _Run, rules: Rules) -> Solution:
    state, _, status = run
    values = jnp.where((status == Status.NOT_FINITE)[:, None], 0, state.values[:, : rules.capacity])
    indices = jnp.where(values == 0, 0, state.indices[:, : rules.capacity])
    return Solution(indices, values, status, state.level)


@compiled("width", "corners", "rules")
def _stage(
    geometry: Geometry, goal: Goal, block: State, width: int, corners: tuple[int, ...], rules: Rules
) -> State:
    """Take every signal as far as `width` slots allow, a chunk at a time."""
    size = min(chunk_size(width * (width + len(geometry.lengths) // 8)), len(block.level))
    fits = ~block.signs[:, width:].any(axis=1)
    resumed = fits & (block.phase == Phase.FULL)
    block = block._replace(phase=jnp.where(resumed, int(Phase.MOVING), block.phase))

    def waiting(block: State) -> Array:
        return fits & (block.phase == Phase.MOVING)

    def follow_chunk(block: State) -> State:
        # Signals with like progress have like supports, so none waits on another's long one.
        queue = jnp.where(waiting(block), -block.steps.astype(jnp.float32), -jnp.inf)
        rows = lax.top_k(queue, size)[1]
        part, aim, chosen = jax.tree.map(lambda x: take(x, rows), (block, goal, waiting(block)))
        state = _narrowed(part, width)
        state = state._replace(
            signs=jnp.where(chosen[:, None], state.signs, 0),
            phase=jnp.where(chosen, int(Phase.MOVING), int(Phase.DONE)),
        )
        # Stragglers go back in the queue, to be finished together.
        stragglers = jnp.where(waiting(block).sum() > size, size // 4, 0)
        state = _follow(geometry, aim, state, stragglers, corners, rules)
        rows = jnp.where(chosen, rows, len(queue))

        def put(whole: Array, part: Array) -> Array:
            place = (rows, *(slice(length) for length in part.shape[1:]))
            return whole.at[place].set(part, mode="drop", wrap_negative_indices=False)

        return jax.tree.map(put, block, state)

    return lax.while_loop(lambda block: waiting(block).any(), follow_chunk, block)


def _follow(
    geometry: Geometry,
    goal: Goal,
    state: State,
    stragglers: Array,
    corners: tuple[int, ...],
    rules: Rules,
) -> State:
    """Step until no more than `stragglers` signals are moving.

    Low slots fill first, so early steps can work on a corner of the factor, of each width in turn.
    """

    def advance(carry: _Carry) -> _Carry:
        state, factor = step(geometry, goal, *carry, rules)
        spent = (state.phase == Phase.MOVING) & (state.steps >= rules.max_steps)
        return state._replace(phase=jnp.where(spent, int(Phase.ARRIVED), state.phase)), factor

    def busy(carry: _Carry) -> Array:
        return jnp.sum(carry[0].phase == Phase.MOVING) > stragglers

    def in_corner(state: State, factor: Factor, width: int) -> _Carry:
        fits = ~state.signs[:, width:].any()
        corner = lax.while_loop(
            lambda carry: fits & busy(carry) & ~carry[0].signs[:, -1].any(),
            advance,
            (_narrowed(state, width), factor[:, :width, :width]),
        )
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice(whole, part, (0,) * whole.ndim),
            (state, factor),
            corner,
        )

    carry = state, factor_of(geometry, state)
    for width in corners:
        carry = in_corner(*carry, width)
    return lax.while_loop(busy, advance, carry)[0]


def _narrowed(state: State, width: int) -> State:
    return state._replace(
        indices=state.indices[:, :width],
        values=state.values[:, :width],
        signs=state.signs[:, :width],
    )


@compiled("rules")
def _check(geometry: Geometry, signals: Array, goal: Goal, run: _Run, rules: Rules) -> _Run:
    """Give each signal that has stopped its status, or send it round again."""
    state = refresh(geometry, signals, run.state)
    settled, status = judge(geometry, goal, state, run.rounds, rules)
    stopped, full = state.phase != Phase.DONE, state.phase == Phase.FULL
    spent = state.steps >= rules.max_steps
    status = jnp.where(spent & (status == Status.INACCURATE), int(Status.STEP_LIMIT), status)
    status = jnp.where(full & (status == Status.INACCURATE), int(Status.CAPACITY_LIMIT), status)
    again = stopped & ~(settled | full | spent) & (run.rounds < _ROUNDS)
    # Under an error bound the penalty may have to rise a little.
    headroom = 1 if goal.max_error is None else 1.01
    level = headroom * jnp.maximum(pull(state.correlations, rules).max(axis=1), goal.penalty)
    state = state._replace(
        level=jnp.where(again, level, state.level),
        phase=jnp.where(again, jnp.int32(Phase.MOVING), jnp.int32(Phase.DONE)),
    )
    return _Run(state, run.rounds + 1, jnp.where(stopped, status, run.status))
