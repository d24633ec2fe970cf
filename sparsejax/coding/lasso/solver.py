"""Run the homotopy to its end, and check the answer.

On arrival the correlations are computed afresh. A code that misses the optimality conditions goes
round again from where it stands, which is iterative refinement.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sparsejax.coding.active_set import Factor, clear, slots_for
from sparsejax.coding.gram import Atoms, Geometry, OverAtoms, Signal
from sparsejax.coding.lasso.optimality import judge, noise_of, refresh
from sparsejax.coding.lasso.step import Aim, Block, Goal, Phase, Rules, State, refactor, start, step
from sparsejax.coding.status import Status
from sparsejax.runtime.batching import Plan
from sparsejax.runtime.looped import while_loop
from sparsejax.runtime.strategy import Route, each_signal

_ROUNDS = 12
_TYPICAL_STEPS = 48
_ROOMY = 128


class Solution(NamedTuple):
    """A code, with the penalty at which it stopped."""

    indices: Int[Array, "*block slots"]
    values: Float[Array, "*block slots"]
    status: Int[Array, "*block"]
    penalty: Float[Array, "*block"]


class _Run(NamedTuple):
    state: State
    rounds: Int[Array, ""]
    status: Int[Array, ""]


@dataclasses.dataclass(frozen=True)
class Lars(OverAtoms):
    """The lasso's `Solver`, whose rows are signals and their goals."""

    rules: Rules
    masked: bool = False

    @property
    def slots(self) -> int:
        """With one to spare, so that a full code still has a free slot to look at."""
        return slots_for(self.rules.capacity + 1)

    def plan(self, route: Route, atoms: Atoms, signals: int) -> Plan:
        plan = atoms.plan(route, signals, min(self.slots, _TYPICAL_STEPS), self.slots, self.masked)
        # Where few atoms fit in a code, paths are shorter than is typical.
        return plan._replace(work=plan.work * min(self.rules.capacity, _ROOMY) // _ROOMY)

    def solve(self, geometry: Geometry, rows: Block) -> Any:
        signals, (goals, own) = rows
        factor = jnp.zeros((self.slots, self.slots), signals.dtype)
        return each_signal(
            self.follow, geometry.route, geometry, (geometry.measure(signals, own), goals), factor
        )

    def follow(self, geometry: Geometry, row: tuple[Signal, Goal], factor: Factor) -> Any:
        """One signal's result, and the factor, cleared."""
        return _solve(geometry.seen_by(row[0]), *row, factor, self.rules)


def _solve(
    geometry: Geometry, signal: Signal, goal: Goal, factor: Factor, rules: Rules
) -> tuple[Solution, Factor]:
    route = geometry.route

    def moving(state: State) -> Array:
        return route.most(state.phase == Phase.MOVING)

    def advance(state: State) -> State:
        state = step(geometry, goal, state, rules)
        spent = (state.phase == Phase.MOVING) & (state.steps >= rules.max_steps)
        return state._replace(phase=jnp.where(spent, int(Phase.ARRIVED), state.phase))

    def go_round(run: _Run) -> _Run:
        state = while_loop(moving, advance, run.state)
        noise = noise_of(state)
        state = refresh(geometry, signal, goal, state, noise)
        settled, status, level = judge(geometry, goal, state, noise, run.rounds, rules)
        stopped, full = state.phase != Phase.DONE, state.phase == Phase.FULL
        spent = state.steps >= rules.max_steps
        status = jnp.where(spent & (status == Status.INACCURATE), int(Status.STEP_LIMIT), status)
        status = jnp.where(full & (status == Status.INACCURATE), int(Status.CAPACITY_LIMIT), status)
        again = stopped & ~(settled | full | spent) & (run.rounds < _ROUNDS)
        state = refactor(geometry, state, again & ((state.phase == Phase.STALE) | (run.rounds > 1)))
        state = state._replace(
            aim=jnp.full_like(state.aim, int(Aim.LOST)),
            level=jnp.where(again, level, state.level),
            phase=jnp.where(again, jnp.int32(Phase.MOVING), jnp.int32(Phase.DONE)),
        )
        return _Run(state, run.rounds + 1, jnp.where(stopped, status, run.status))

    first = start(geometry, signal, goal, factor, rules)
    run = _Run(first, first.steps + 1, first.steps + int(Status.NOT_FINITE))
    state, _, status = while_loop(lambda run: moving(run.state), go_round, run)
    values = jnp.where(status == Status.NOT_FINITE, 0, state.values[: rules.capacity])
    indices = jnp.where(values == 0, 0, state.indices[: rules.capacity])
    return Solution(indices, values, status, state.level), clear(state.factor, state.used, route)
