"""Orthogonal matching pursuit."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding.active_set import (
    Factor,
    Slots,
    orthogonal_part,
    project,
    rounding_error,
    split,
)
from sparsejax.coding.code import Code, as_code
from sparsejax.coding.gradients import Differentiable
from sparsejax.coding.gram import GramOperator, Signal, plan_blocks
from sparsejax.coding.inputs import greedy_slots, prepare, prepare_gram
from sparsejax.coding.problem import SharedInputs, SignalInputs, Solution
from sparsejax.coding.status import Status
from sparsejax.runtime.blocks import BlockPlan
from sparsejax.runtime.form import Form, at_least
from sparsejax.runtime.indexing import resize

_COHERENT = 0.01
"""An atom this near the span of the others, in squared distance, costs the values two digits."""


def omp(
    dictionary: ArrayLike,
    signals: ArrayLike,
    sparsity: int | None = None,
    *,
    max_error: ArrayLike | None = None,
    gram: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    order_recursive: bool = False,
) -> Code:
    """Code each signal greedily, refitting all chosen atoms by least squares at every step.

    Each step takes the atom with the largest normalised correlation with the residual (Pati,
    Rezaiifar and Krishnaprasad, 1993), and slot k holds the k-th choice. A signal stops early at a
    zero residual, or at an atom that depends on those already chosen. The values are
    differentiable in the dictionary and the signals.

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., samples]`.
        sparsity: The most atoms in a code, and so its number of slots. Give this, `max_error` or
            both. If it is None or above 65,536, a code has min(atoms, samples) slots.
        max_error: Stop once the residual's norm is at most this; one number, or one per signal.
            The status says whether it was reached.
        gram: `dictionary @ dictionary.T`, if it is already known.
        mask: `[samples]` or `[..., samples]`: True where a sample is present. Others are ignored,
            and may be NaN. By default all are present.
        order_recursive: Take the atom that lowers the residual most once all are refitted, as SPAMS
            does. It fits a few percent better. The default is False.

    Returns:
        The codes, with the signals' batch axes and a `Status` for each.

    Raises:
        InputError: If a shape or a setting is wrong, or the work would not fit in memory.

    Example:
        >>> import numpy as np
        >>> omp(np.eye(3), np.array([1.0, -3.0, 2.0]), sparsity=2).dense()
        Array([ 0., -3.,  2.], dtype=float32)
    """
    atoms, batch = prepare(dictionary, signals)
    atoms, batch, mask = batch.masked(atoms, mask, gram)
    slots = greedy_slots("omp", atoms, sparsity, max_error)
    batch.check_room("sparsity", slots)
    found = batch.solve(
        Differentiable(OmpSolver(slots, min(atoms.shape), mask is not None, bool(order_recursive))),
        SharedInputs(atoms, prepare_gram(gram, atoms)),
        max_error=None if max_error is None else batch.per_signal("max_error", max_error),
        mask=mask,
    )
    return as_code(found, len(atoms))


class _Outside(NamedTuple):
    """Each atom's part outside the chosen atoms' span: its squared norm, and its correlation."""

    squares: Float[Array, " atoms"]
    correlations: Float[Array, " atoms"]

    def choose(self, gram: GramOperator, noise: Array) -> Array:
        """The atom that would lower the residual most."""
        useful = jnp.abs(self.correlations) > noise * gram.lengths
        floor = 16 * jnp.finfo(noise.dtype).eps * gram.lengths**2
        scales = jnp.where(
            useful, lax.rsqrt(jnp.where(useful, at_least(self.squares, floor), 1)), 0
        )
        return gram.form.peak(self.correlations, scales)[0]

    def without(self, overlaps: Array, amount: Array) -> "_Outside":
        """Once the span has gained a unit vector with these overlaps, and so much of the signal."""
        return _Outside(self.squares - overlaps**2, self.correlations - amount * overlaps)


class _State(NamedTuple):
    """A code of `used` atoms.

    Attributes:
        lengths: The norm of the atom in each slot.
        norm: The signal's norm, which is not finite for bad input.
        error: The squared norm of the residual, by subtraction.
        coherent: Whether an atom was so near the span of the others that the values need refining.
        going: Whether another atom would be useful.
        outside: Kept only for order-recursive selection.
    """

    used: Int[Array, ""]
    indices: Int[Array, " slots"]
    values: Slots
    lengths: Slots
    factor: Factor
    norm: Float[Array, ""]
    error: Float[Array, ""]
    coherent: Bool[Array, ""]
    going: Bool[Array, ""]
    outside: _Outside | None


@dataclasses.dataclass(frozen=True)
class OmpSolver:
    """OMP's `Solver` for a batch, and its `ActiveSetSolver` for each signal.

    Attributes:
        sparsity: The slots in a code.
        rank: The most that the dictionary's rank can be.
    """

    sparsity: int
    rank: int
    masked: bool = False
    order_recursive: bool = False

    @property
    def steps(self) -> int:
        return min(self.sparsity, self.rank)

    def plan(self, form: Form, shared: SharedInputs, signals: int) -> BlockPlan:
        return plan_blocks(form, shared, signals, min(self.steps, 64), self.steps, self.masked)

    def prepare(self, plan: BlockPlan, shared: SharedInputs) -> GramOperator:
        return GramOperator.build(plan, shared)

    def solve(self, gram: GramOperator, block: SignalInputs) -> Solution:
        return gram.form.each_code(self, gram, gram.measure(block), self.steps, block.signals.dtype)

    def start(self, gram: GramOperator, signal: Signal, factor: Factor) -> _State:
        gram, max_error = gram.seen_by(signal), signal.inputs.max_error
        norm = gram.norm_of(signal.inputs.signals)
        valid, empty = jnp.isfinite(norm), jnp.zeros_like(norm, shape=len(factor))
        return _State(
            used=jnp.zeros_like(norm, jnp.int32),
            indices=empty.astype(jnp.int32),
            values=empty,
            lengths=empty,
            factor=factor,
            norm=norm,
            error=norm**2,
            coherent=jnp.zeros_like(valid),
            going=valid if max_error is None else valid & (norm > max_error),
            outside=_Outside(gram.lengths**2, signal.correlations)
            if self.order_recursive
            else None,
        )

    def advance(self, gram: GramOperator, signal: Signal, state: _State) -> _State:
        gram = gram.seen_by(signal)
        limit = min(self.steps, gram.form.capacity_of(len(state.values)))

        def going(state: _State) -> Array:
            return state.going & (state.used < limit)

        def take_step(state: _State) -> _State:
            return _add_atom(gram, signal, state, going(state))

        return gram.form.iterate(going, take_step, state, limit)

    def needs_slots(self, state: _State) -> Array:
        return state.going

    def finish(self, gram: GramOperator, signal: Signal, state: _State) -> Solution:
        gram, form, valid = gram.seen_by(signal), gram.form, jnp.isfinite(state.norm)

        def refine(_: Array, values: Slots) -> Slots:
            assert gram.dictionary is not None
            residual = gram.residual(signal.inputs.signals, state.indices, values, state.used)
            correlations = form.dots(gram.dictionary, residual, state.indices, state.used)
            change = project(form, state.factor, correlations, state.used).weights
            return jnp.where(state.coherent, values + change, values)

        # Where the Gram matrix has cost the values their accuracy, the true residual restores it.
        values = form.repeat(jnp.where(state.coherent, 2, 0), 2, refine, state.values)
        status = jnp.where(valid, jnp.int32(Status.OK), int(Status.NOT_FINITE))
        if signal.inputs.max_error is not None:
            cut_short = state.going & (self.steps < self.rank)
            limit = jnp.where(cut_short, int(Status.CAPACITY_LIMIT), int(Status.INFEASIBLE))
            missed = valid & _above_max_error(gram, signal, state._replace(values=values))
            status = jnp.where(missed, limit, status)
        values = jnp.where(valid, values, 0)
        indices = jnp.where(values == 0, 0, state.indices)
        return Solution(resize(indices, self.sparsity), resize(values, self.sparsity), status)


def _add_atom(gram: GramOperator, signal: Signal, state: _State, allowed: Array) -> _State:
    """Choose an atom and refit, by one step of Gram-Schmidt. If not `allowed`, change nothing."""
    form, slot, outside = gram.form, state.used, state.outside
    noise = _noise_of(gram, state)
    if outside is None:
        correlations = gram.deflate(signal.correlations, state.indices, state.values, slot)
        atom = form.peak(correlations, gram.inverse_lengths)[0]
    else:
        correlations, atom = outside.correlations, outside.choose(gram, noise)
    projection = project(form, state.factor, gram.overlaps(state.indices, atom, slot), slot)
    length, correlation = form.at(gram.lengths, atom), form.at(correlations, atom)
    _, square, dependent = split(form, projection, length, state.lengths)
    taken = allowed & ~dependent & (jnp.abs(correlation) > noise * length)
    gain = jnp.where(taken, correlation / square, 0)
    row = orthogonal_part(form, projection, slot, jnp.where(taken, lax.rsqrt(square), 0))
    indices = form.put(state.indices, form.depend_on(slot, gain), atom)
    if outside is not None:
        overlaps = gram.deflate(jnp.zeros_like(correlations), indices, -row, slot + 1)
        outside = outside.without(overlaps, gain * jnp.sqrt(square))
    state = state._replace(
        used=slot + taken.astype(jnp.int32),
        indices=indices,
        values=state.values + orthogonal_part(form, projection, slot, gain),
        lengths=form.put(state.lengths, form.depend_on(slot, gain), length),
        factor=form.put(state.factor, slot, row),
        error=state.error - gain**2 * square,
        coherent=state.coherent | (taken & (square < _COHERENT * length**2)),
        going=jnp.where(allowed, taken, state.going),
        outside=outside,
    )
    if (max_error := signal.inputs.max_error) is None:
        return state
    # The running error loses digits, so near the bound the residual itself must decide.
    near = state.error < max_error**2 + noise**2 / jnp.finfo(noise.dtype).eps ** 1.5
    going = form.either(
        taken & near, lambda: _above_max_error(gram, signal, state), lambda: state.going
    )
    return state._replace(going=going)


def _noise_of(gram: GramOperator, state: _State) -> Array:
    return 4 * rounding_error(state.norm, gram.form.total((state.values * state.lengths) ** 2))


def _above_max_error(gram: GramOperator, signal: Signal, state: _State) -> Array:
    residual = gram.residual(signal.inputs.signals, state.indices, state.values, state.used)
    error = jnp.sqrt(gram.form.total(residual**2))
    return ~(error <= signal.inputs.max_error + _noise_of(gram, state))
