"""Greedy codes whose channels share one support."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding.active_set import Factor, Slots, orthogonal_part, project, split
from sparsejax.coding.code import Code, as_code
from sparsejax.coding.gradients import no_derivatives, solve_without_derivatives
from sparsejax.coding.gram import GramOperator, Signal, plan_blocks
from sparsejax.coding.inputs import SignalBatch, greedy_slots, prepare
from sparsejax.coding.problem import SharedInputs, SignalInputs, Solution
from sparsejax.coding.status import Status
from sparsejax.errors import InputError, check_count
from sparsejax.runtime.blocks import BlockPlan, block_size
from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import resize
from sparsejax.runtime.looped import GROUP


def simultaneous_omp(
    dictionary: ArrayLike,
    signals: ArrayLike,
    sparsity: int | None = None,
    *,
    max_error: ArrayLike | None = None,
    order_recursive: bool = False,
) -> Code:
    """Code all channels of each signal over the same few atoms, each with values of its own.

    Each step takes the atom whose normalised correlations with the channels' residuals have the
    largest sum of squares, and refits every channel by least squares. The code has the signals'
    batch and channel axes, with the same indices and status in every channel.

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., channels, samples]`.
        sparsity: The most atoms in a code, and so its number of slots. Give this, `max_error` or
            both. If it is None or above 65,536, a code has min(atoms, samples) slots.
        max_error: Stop once the residual's norm, over all channels, is at most this; one number,
            or one per signal. The status says whether it was reached.
        order_recursive: Take the atom that leaves the least error after the refit, as SPAMS does.
            The default is False.

    Returns:
        The codes, whose indices and values are `[..., channels, slots]`. They have no derivatives.

    Raises:
        InputError: If a shape or a setting is wrong, or the work would not fit in memory.

    Example:
        >>> import numpy as np
        >>> simultaneous_omp(np.eye(3), [[3.0, 2.0, 0.0], [0.0, 4.0, 1.0]], sparsity=1).dense()
        Array([[0., 2., 0.],
               [0., 4., 0.]], dtype=float32)
    """
    atoms, batch, channels = _prepare(dictionary, signals)
    slots = greedy_slots("simultaneous_omp", atoms, sparsity, max_error)
    batch.check_room("sparsity", slots, 4 * channels)
    found = batch.solve(
        _SimultaneousSolver(channels, slots, min(atoms.shape), bool(order_recursive)),
        SharedInputs(atoms),
        max_error=None if max_error is None else batch.per_signal("max_error", max_error),
    )
    return as_code(found, len(atoms))


def simultaneous_pursuit(dictionary: ArrayLike, signals: ArrayLike, steps: int) -> Code:
    """Matching pursuit that takes one atom from all channels at each step, without a refit.

    The choice and the code are as in `simultaneous_omp`, but an atom may be chosen again. Over
    `gabor_dictionary(samples).atoms`, a slot's index gives a time, scale, frequency and phase, and
    its values across channels give the topography.

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., channels, samples]`.
        steps: The number of steps, and so of slots in a code.

    Returns:
        The codes, whose indices and values are `[..., channels, steps]`. They have no derivatives.

    Raises:
        InputError: If a shape or `steps` is wrong, or the codes would not fit in memory.
    """
    check_count("steps", steps)
    atoms, batch, channels = _prepare(dictionary, signals)
    batch.check_room("steps", steps, 4 * channels)
    found = batch.solve(_SimultaneousSolver(channels, int(steps), None, False), SharedInputs(atoms))
    return as_code(found, len(atoms))


def _prepare(dictionary: ArrayLike, signals: ArrayLike) -> tuple[Any, SignalBatch, int]:
    """The atoms, the signals with their channels joined end to end, and the number of channels."""
    atoms, batch = prepare(dictionary, signals)
    shape = batch.signals.shape
    if len(shape) < 2 or shape[-2] == 0:
        raise InputError(f"signals must be [..., channels, samples] with a channel, not {shape}")
    return atoms, SignalBatch(batch.signals.reshape(*shape[:-2], shape[-2] * shape[-1])), shape[-2]


class _State(NamedTuple):
    """A code of `used` atoms.

    Attributes:
        correlations: Between each channel's residual and each atom.
        outside: The share of each atom's squared norm outside the chosen atoms' span. It is kept up
            to date only for order-recursive selection.
        lengths: The norm of the atom in each slot.
        factor: None where nothing is refitted.
        norm: The signal's norm over all channels, which is not finite for bad input.
        error: The squared norm of the residual, by subtraction.
        going: Whether another atom would be useful.
    """

    used: Int[Array, ""]
    correlations: Float[Array, "channels atoms"]
    outside: Float[Array, " atoms"]
    indices: Int[Array, " slots"]
    values: Float[Array, "channels slots"]
    lengths: Slots
    factor: Factor | None
    norm: Float[Array, ""]
    error: Float[Array, ""]
    going: Bool[Array, ""]


@dataclasses.dataclass(frozen=True)
class _SimultaneousSolver:
    """The `Solver` for a batch, and the `ActiveSetSolver` for each signal.

    Attributes:
        sparsity: The slots in a code.
        rank: The most that the dictionary's rank can be; None for matching pursuit, with no refit.
    """

    channels: int
    sparsity: int
    rank: int | None
    order_recursive: bool

    @property
    def steps(self) -> int:
        return min(self.sparsity, self.rank or self.sparsity)

    def __call__(self, shared: SharedInputs, rows: SignalInputs) -> Solution:
        return solve_without_derivatives(no_derivatives("simultaneous coding"), self, shared, rows)

    def plan(self, form: Form, shared: SharedInputs, signals: int) -> BlockPlan:
        assert shared.dictionary is not None
        capacity, (atoms, samples) = self.steps if self.rank else 0, shared.dictionary.shape
        plan = plan_blocks(form, shared, signals, min(self.steps, 64), capacity)
        block = block_size(plan.form, atoms + samples, self.steps) // self.channels
        work = plan.work and plan.work + self.channels * atoms * (24 * self.steps + samples)
        return plan._replace(block=min(max(block, 16), plan.block), work=work)

    def prepare(self, plan: BlockPlan, shared: SharedInputs) -> GramOperator:
        return GramOperator.build(plan, shared)

    def solve(self, gram: GramOperator, block: SignalInputs) -> Solution:
        shape, dtype = (len(block.signals), self.channels), block.signals.dtype
        correlations = gram.correlate_block(block.signals.reshape(shape[0] * shape[1], -1))
        signals = Signal(block, correlations.reshape(*shape, -1), None)
        if self.rank:
            found = gram.form.each_code(self, gram, signals, self.steps, dtype)
        else:
            found = gram.form.each_signal(self._pursue, gram, signals)
        indices = jnp.broadcast_to(found.indices[:, None], found.values.shape)
        return Solution(indices, found.values, jnp.broadcast_to(found.status[:, None], shape))

    def _pursue(self, gram: GramOperator, signal: Signal, scratch: None) -> tuple[Solution, None]:
        state = self.advance(gram, signal, self.start(gram, signal, None))
        return self.finish(gram, signal, state), scratch

    def start(self, gram: GramOperator, signal: Signal, factor: Factor | None) -> _State:
        norm, max_error = gram.norm_of(signal.inputs.signals), signal.inputs.max_error
        slots = gram.form.slots_for(self.steps) if factor is None else len(factor)
        valid, empty = jnp.isfinite(norm), jnp.zeros_like(norm, shape=slots)
        return _State(
            used=jnp.zeros_like(norm, jnp.int32),
            correlations=jnp.where(valid, signal.correlations, 0),
            outside=jnp.ones_like(gram.lengths),
            indices=empty.astype(jnp.int32),
            values=jnp.zeros_like(norm, shape=(self.channels, slots)),
            lengths=empty,
            factor=factor,
            norm=norm,
            error=norm**2,
            going=valid if max_error is None else valid & (norm > max_error),
        )

    def advance(self, gram: GramOperator, signal: Signal, state: _State) -> _State:
        limit = min(self.steps, gram.form.capacity_of(len(state.indices)))

        def going(state: _State) -> Array:
            return state.going & (state.used < limit)

        def take_step(state: _State) -> _State:
            return self._add_atom(gram, signal, state, going(state))

        return gram.form.iterate(going, take_step, state, limit)

    def needs_slots(self, state: _State) -> Array:
        return state.going

    def finish(self, gram: GramOperator, signal: Signal, state: _State) -> Solution:
        valid = jnp.isfinite(state.norm)
        status = jnp.where(valid, jnp.int32(Status.OK), int(Status.NOT_FINITE))
        if signal.inputs.max_error is not None:
            cut_short = state.going & (self.steps < (self.rank or 0))
            limit = jnp.where(cut_short, int(Status.CAPACITY_LIMIT), int(Status.INFEASIBLE))
            status = jnp.where(valid & self._above_max_error(gram, signal, state), limit, status)
        values = resize(jnp.where(valid, state.values, 0), self.sparsity)
        return Solution(resize(state.indices, self.sparsity), values, status)

    def _add_atom(
        self, gram: GramOperator, signal: Signal, state: _State, allowed: Array
    ) -> _State:
        """Choose an atom for all channels, and subtract it. If not `allowed`, change nothing."""
        form, slot, factor = gram.form, state.used, state.factor
        eps, scales = jnp.finfo(state.norm.dtype).eps, gram.inverse_lengths**2
        noise = 8 * eps * state.norm
        scores = form.column_squares(state.correlations) * scales
        if self.order_recursive:
            useful = (state.outside > 256 * eps) & (scores > noise**2)
            scores = jnp.where(useful, scores / state.outside, 0)
        atom, score = form.peak(jnp.where(scores > 0, scores, 0))
        length, taken = form.at(gram.lengths, atom), allowed & (score > noise**2)

        # The vector to subtract is a `mix` of the slots' atoms, and has the squared norm `square`.
        nothing, one = jnp.zeros_like(state.outside), jnp.ones_like(length)
        if factor is None:
            mix, square = form.put(jnp.zeros_like(state.lengths), slot, one), length**2
            indices = form.put(state.indices, slot, jnp.where(taken, atom, 0))
            alone = jnp.full_like(indices, atom, shape=GROUP), jnp.eye(GROUP, dtype=one.dtype)[0]
            overlaps = -gram.deflate(nothing, *alone, jnp.int32(1))
        else:
            projection = project(form, factor, gram.overlaps(state.indices, atom, slot), slot)
            _, square, dependent = split(form, projection, length, state.lengths)
            taken &= ~dependent
            mix = jnp.where(taken, orthogonal_part(form, projection, slot, one), 0)
            factor = form.put(factor, slot, mix * lax.rsqrt(square))
            indices = form.put(state.indices, slot, jnp.where(taken, atom, 0))
            overlaps = -gram.deflate(nothing, indices, mix, slot + 1)
        gains, energy = form.column(state.correlations, atom, jnp.where(taken, 1 / square, 0))
        state = state._replace(
            used=slot + taken.astype(jnp.int32),
            correlations=state.correlations - gains[:, None] * overlaps[None],
            indices=indices,
            values=state.values + gains[:, None] * mix[None],
            lengths=form.put(state.lengths, slot, length),
            factor=factor,
            error=state.error - jnp.where(taken, energy * square, 0),
            going=jnp.where(allowed, taken, state.going),
        )
        if self.order_recursive:
            state = state._replace(outside=state.outside - overlaps**2 * scales / square)
        if (max_error := signal.inputs.max_error) is None:
            return state
        # The running error loses digits, so near the bound the residual itself must decide.
        near = state.error < max_error**2 + jnp.sqrt(eps) * state.norm**2
        going = form.either(
            taken & near, lambda: self._above_max_error(gram, signal, state), lambda: state.going
        )
        return state._replace(going=going)

    def _above_max_error(self, gram: GramOperator, signal: Signal, state: _State) -> Array:
        def error_of(channel: tuple[Array, Array]) -> Array:
            residual = gram.residual(channel[0], state.indices, channel[1], state.used)
            return gram.form.total(residual**2)

        channels = signal.inputs.signals.reshape(self.channels, -1), state.values
        error = jnp.sqrt(gram.form.total(gram.form.map(error_of, channels)))
        noise = 8 * jnp.finfo(error.dtype).eps * state.norm
        return ~(error <= signal.inputs.max_error + noise)
