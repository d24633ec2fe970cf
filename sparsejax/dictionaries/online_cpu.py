"""Run `Online` over many batches on a CPU, outside every transformation.

Inside one compiled scan the lasso keeps to one core, which suits only small batches. For larger
ones, each step launches a program for each core's share of the batch, and one that updates the
dictionary. Python runs ahead of them and never reads a result, so its own time is hidden.
"""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.code import Code, as_code
from sparsejax.coding.gram import GramOperator
from sparsejax.coding.lasso.api import make_options
from sparsejax.coding.lasso.solver import LassoSolver
from sparsejax.coding.problem import SharedInputs, SignalInputs, Solution
from sparsejax.dictionaries.learner import Progress
from sparsejax.dictionaries.online import Online, OnlineState
from sparsejax.runtime.blocks import BlockPlan
from sparsejax.runtime.chunks import map_chunks
from sparsejax.runtime.eager import tuned_form
from sparsejax.runtime.indexing import resize
from sparsejax.runtime.kernel import ONE_CORE, WIDE_VECTORS
from sparsejax.runtime.products import round_up
from sparsejax.runtime.strategy import for_this_machine, form_for
from sparsejax.runtime.threads import cores, launch_side_by_side

_LEAST_SHARE = 2**14
"""With fewer signals times atoms for each core, one scan was timed to be quicker than threads."""

_AHEAD = 3
"""Steps that are launched before the oldest must have ended, which bounds their memory."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Run:
    """What all steps share. It lies on the device, which makes a launch several times quicker."""

    table: Float[Array, "signals samples"]
    batches: Int[Array, "steps batch"]
    penalty: float
    forgetting: float
    solver: LassoSolver = dataclasses.field(metadata={"static": True})
    plan: BlockPlan = dataclasses.field(metadata={"static": True})
    lanes: int = dataclasses.field(metadata={"static": True})


def run_on_cpu(
    learner: Online, state: OnlineState, table: Array, batches: Array
) -> tuple[OnlineState, Progress]:
    """`run_learner` for plain arrays on a CPU."""
    steps, size = batches.shape
    solver = LassoSolver(make_options(state.dictionary, None, False, learner.capacity, None))
    shared = SharedInputs(state.dictionary)
    plan = solver.plan(tuned_form(form_for("cpu"), size), shared, size)
    lanes = max(min(cores(), size, size * len(state.dictionary) // _LEAST_SHARE), 1)
    run = _Run(table, batches, learner.penalty, learner.forgetting, solver, plan, lanes)
    run = jax.device_put(run, may_alias=True)
    with for_this_machine(state, run):
        return _in_threads(run, state) if lanes > 1 and steps else _in_one_scan(run, state)


@functools.partial(jax.jit, compiler_options=WIDE_VECTORS)
def _in_one_scan(run: _Run, state: OnlineState) -> tuple[OnlineState, Progress]:
    def take_step(state: OnlineState, step: Array) -> tuple[OnlineState, Progress]:
        return _update(run, state, step, [_code_share(run, _gram(run, state), step, jnp.int32(0))])

    return lax.scan(take_step, state, jnp.arange(len(run.batches)))


def _in_threads(run: _Run, state: OnlineState) -> tuple[OnlineState, Progress]:
    history: list[Progress] = []
    gram, step, lanes = _start(run, state)
    for _ in range(len(run.batches)):
        parts = launch_side_by_side(functools.partial(_launch_share, run, gram, step), lanes)
        state, progress, gram, step = _launch_update(run, state, step, parts)
        history.append(progress)
        if len(history) > _AHEAD:
            history[-_AHEAD].objective.block_until_ready()
    return state, jax.tree.map(lambda *steps: jnp.asarray(np.stack(steps)), *history)


def _gram(run: _Run, state: OnlineState) -> GramOperator:
    return run.solver.prepare(run.plan, SharedInputs(state.dictionary))


@jax.jit
def _start(run: _Run, state: OnlineState) -> tuple[GramOperator, Array, list[Array]]:
    return _gram(run, state), jnp.int32(0), [jnp.int32(lane) for lane in range(run.lanes)]


def _code_share(run: _Run, gram: GramOperator, step: Array, lane: Array) -> Solution:
    shares = resize(run.batches[step], round_up(run.batches.shape[1], run.lanes))
    signals = run.table[shares.reshape(run.lanes, -1)[lane]].astype(gram.lengths.dtype)
    rows = SignalInputs(signals, jnp.full(len(signals), run.penalty, signals.dtype))
    found = map_chunks(functools.partial(run.solver.solve, gram), rows, run.plan.block)
    return found._replace(penalty=None)


class _Coded(Online):
    """`Online` for a batch whose codes are known."""

    known: Code = eqx.field(kw_only=True)

    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        return self.known


def _update(
    run: _Run, state: OnlineState, step: Array, parts: list[Solution]
) -> tuple[OnlineState, Progress]:
    signals = run.table[run.batches[step]]
    found = jax.tree.map(lambda *shares: jnp.concatenate(shares)[: len(signals)], *parts)
    coded = _Coded(run.penalty, run.forgetting, known=as_code(found, len(state.dictionary)))
    return coded.update(state, signals)


_launch_share = jax.jit(_code_share, compiler_options=ONE_CORE)


@functools.partial(jax.jit, compiler_options=WIDE_VECTORS)
def _launch_update(
    run: _Run, state: OnlineState, step: Array, parts: list[Solution]
) -> tuple[OnlineState, Progress, GramOperator, Array]:
    """One update, and what the next step's shares need."""
    state, progress = _update(run, state, step, parts)
    return state, progress, _gram(run, state), step + 1
