"""Take LARS steps to the end of the path, and check the answer.

On arrival the correlations are recomputed. A code that misses the optimality conditions takes
another round of steps from where it stands, which is iterative refinement.
"""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from sparsejax.coding.active_set import Factor
from sparsejax.coding.gram import GramOperator, Signal, plan_blocks
from sparsejax.coding.lasso.optimality import assess, noise_of, refresh
from sparsejax.coding.lasso.state import Direction, Options, Phase, State, first_state
from sparsejax.coding.lasso.step import refactor, step
from sparsejax.coding.problem import SharedInputs, SignalInputs, Solution
from sparsejax.coding.status import Status
from sparsejax.runtime.blocks import BlockPlan
from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import resize

_ROUNDS = 12
"""The most rounds of steps. Nearly all codes take one or two, and the rest rarely settle later."""

_TYPICAL_STEPS = 48
"""About the length of a path on EEG windows, for planning."""

_ROOMY = 128
"""With a smaller capacity than this, paths are planned as shorter in proportion."""


@dataclasses.dataclass(frozen=True)
class LassoSolver:
    """The lasso's `Solver` for a batch, and its `ActiveSetSolver` for each signal."""

    options: Options
    masked: bool = False

    def plan(self, form: Form, shared: SharedInputs, signals: int) -> BlockPlan:
        capacity = self.options.capacity
        plan = plan_blocks(form, shared, signals, _TYPICAL_STEPS, capacity, self.masked)
        return plan._replace(work=plan.work * min(capacity, _ROOMY) // _ROOMY)

    def prepare(self, plan: BlockPlan, shared: SharedInputs) -> GramOperator:
        return GramOperator.build(plan, shared)

    def solve(self, gram: GramOperator, block: SignalInputs) -> Solution:
        capacity, dtype = self.options.capacity, block.signals.dtype
        return gram.form.each_code(self, gram, gram.measure(block), capacity, dtype)

    def start(self, gram: GramOperator, signal: Signal, factor: Factor) -> State:
        return first_state(gram.seen_by(signal), signal, factor, self.options)

    def advance(self, gram: GramOperator, signal: Signal, state: State) -> State:
        gram, form = gram.seen_by(signal), gram.form

        def moving(state: State) -> Array:
            return state.phase == Phase.MOVING

        def take_step(state: State) -> State:
            state = step(gram, signal.inputs, state, self.options)
            spent = moving(state) & (state.steps >= self.options.max_steps)
            return state._replace(phase=jnp.where(spent, int(Phase.ARRIVED), state.phase))

        def take_round(state: State) -> State:
            return self._check(gram, signal, form.iterate(moving, take_step, state))

        # A code that ran out of slots goes on, now that it has more.
        phase = jnp.where(self.needs_slots(state), int(Phase.MOVING), state.phase)
        return form.iterate(moving, take_round, state._replace(phase=phase), stride=1)

    def needs_slots(self, state: State) -> Array:
        return state.phase == Phase.FULL

    def finish(self, gram: GramOperator, signal: Signal, state: State) -> Solution:
        values = jnp.where(state.status == Status.NOT_FINITE, 0, state.values)
        indices = jnp.where(values == 0, 0, state.indices)
        indices, values = (resize(slots, self.options.capacity) for slots in (indices, values))
        return Solution(indices, values, state.status, state.penalty)

    def _check(self, gram: GramOperator, signal: Signal, state: State) -> State:
        """Give a code that has stopped its status, or send it on another round."""
        noise = noise_of(gram, state)
        state = refresh(gram, signal, state, noise)
        settled, status, restart = assess(gram, signal.inputs, state, noise, self.options)
        full, spent = state.phase == Phase.FULL, state.steps >= self.options.max_steps
        limit = jnp.where(full, int(Status.CAPACITY_LIMIT), int(Status.STEP_LIMIT))
        status = jnp.where((full | spent) & (status == Status.INACCURATE), limit, status)
        waiting = full & (gram.form.capacity_of(len(state.signs)) < self.options.capacity)
        checked = (state.phase != Phase.DONE) & ~waiting
        again = checked & ~(settled | full | spent) & (state.checks + 1 < _ROUNDS)
        state = refactor(gram, state, again & ((state.phase == Phase.STALE) | (state.checks > 0)))
        phase = jnp.where(again, jnp.int32(Phase.MOVING), int(Phase.DONE))
        return state._replace(
            origin=jnp.full_like(state.origin, int(Direction.UNKNOWN)),
            penalty=jnp.where(again, restart, state.penalty),
            phase=jnp.where(waiting, state.phase, phase),
            checks=state.checks + checked.astype(jnp.int32),
            status=jnp.where(checked, status, state.status),
        )
