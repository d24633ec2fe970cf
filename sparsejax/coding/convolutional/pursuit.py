"""Matching pursuit over every shift of every atom."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.convolutional.atoms import Atoms, prepare_shifts
from sparsejax.coding.convolutional.code import ConvolutionalCode
from sparsejax.coding.convolutional.solver import STEPS_PER_WAIT, ConvolutionalSolver, PreparedAtoms
from sparsejax.coding.convolutional.table import Grid, Maxima, Table
from sparsejax.coding.gradients import no_derivatives, solve_without_derivatives
from sparsejax.coding.status import Status
from sparsejax.errors import InputError, check_count
from sparsejax.runtime.form import Form, at_least
from sparsejax.runtime.indexing import put


def convolutional_pursuit(
    dictionary: ArrayLike,
    signals: ArrayLike,
    steps: int | None = None,
    *,
    threshold: ArrayLike | None = None,
    positive: bool = False,
) -> ConvolutionalCode:
    """Code each signal greedily, with short atoms that may sit wherever they fit.

    Each step takes the atom and position with the largest normalised correlation, and subtracts
    that projection (Mallat and Zhang, 1993). Slot k holds the k-th choice. A step costs in
    proportion to the dictionary's size, however long the signal is.

    Args:
        dictionary: `[atoms, length]`, or `[atoms, channels, length]`. Atoms may have any norm.
        signals: `[..., samples]`, or `[..., channels, samples]` to go with such a dictionary. The
            function of this name at the top level of `sparsejax` also takes a `Recording` or an MNE
            object.
        steps: The number of slots in a code. With a threshold, by default one for each sample.
        threshold: Stop once no normalised correlation exceeds this, in the signals' unit; one
            number, or one per signal. The status says whether that was reached. By default, take
            all the steps.
        positive: If true, allow no negative coefficient. False by default.

    Returns:
        A `ConvolutionalCode` with `steps` slots for each signal.

    Raises:
        InputError: If the shapes do not match, a setting is out of range, or neither `steps` nor
            `threshold` is given.

    Example:
        >>> code = convolutional_pursuit([[1.0, -1.0]], [0.0, 0.0, 3.0, -3.0, 0.0], steps=1)
        >>> int(code.positions[0]), round(float(code.values[0]), 3)
        (2, 3.0)
    """
    atoms, batch, samples = prepare_shifts(dictionary, signals)
    if steps is None and threshold is None:
        raise InputError("convolutional_pursuit needs steps, a threshold or both")
    steps = samples if steps is None else steps
    check_count("steps", steps)
    batch.check_room("steps", steps)
    floor = None if threshold is None else batch.per_signal("threshold", threshold)
    solver = _Pursuit(Grid(len(atoms), atoms.shape[-1], samples), int(steps), bool(positive))
    return ConvolutionalCode(*batch.map(solver, atoms, floor), *dataclasses.astuple(solver.grid))


class _State(NamedTuple):
    steps: Int[Array, ""]
    table: Table
    maxima: Maxima
    best: Float[Array, ""]
    entries: Int[Array, " slots"]
    values: Float[Array, " slots"]


@dataclasses.dataclass(frozen=True)
class _Pursuit(ConvolutionalSolver):
    steps: int
    positive: bool

    def __call__(self, atoms: Atoms, rows: Any) -> Any:
        return solve_without_derivatives(no_derivatives("convolutional_pursuit"), self, atoms, rows)

    def scaled(self, atoms: Atoms, norms: Array) -> Atoms:
        return atoms / jnp.where(norms > 0, norms, 1)[:, None, None]

    def solve(self, prepared: PreparedAtoms, rows: tuple[Array, Array | None]) -> Any:
        form, block = prepared.form, (*prepared.correlate(rows[0]), rows[1])
        pursue = functools.partial(self.pursue, form)
        entries, values, status = form.each_signal(pursue, prepared.band, block)
        indices, positions = self.grid.locate(entries[:, : self.steps])
        values = values[:, : self.steps]
        return (
            indices,
            positions,
            jnp.where(values == 0, 0, values / prepared.norms[indices]),
            status,
        )

    def pursue(self, form: Form, band: Array, row: Any, scratch: None) -> Any:
        """One signal's entries, their values for atoms of unit norm, and its status."""
        correlations, finite, threshold = row
        ops = self.table_ops(form, jnp.positive if self.positive else jnp.abs)
        table = ops.lay_out(correlations)
        maxima = ops.score_all(table)
        best = ops.best(maxima)
        finite &= jnp.isfinite(best)
        floor = 4 * jnp.finfo(best.dtype).eps * best
        floor = floor if threshold is None else at_least(threshold, floor)
        floor = jnp.where(finite, floor, jnp.inf)

        def going(state: _State) -> Array:
            return (state.steps < self.steps) & (state.best > floor)

        def step(state: _State) -> _State:
            entry = ops.find(state.maxima, state.best, state.table)
            value = jnp.where(going(state), ops.read(entry, state.table)[0], 0)
            table = ops.subtract(state.table, band, entry, value)
            maxima = ops.rescore(state.maxima, entry, table)
            entries = put(state.entries, state.steps, jnp.where(going(state), entry, 0))
            values = put(state.values, state.steps, value)
            return _State(state.steps + 1, table, maxima, ops.best(maxima), entries, values)

        # All signals count their steps alike, and those taken past the limit go to a spare slot.
        empty = jnp.zeros_like(best, shape=self.steps + 1)
        state = _State(jnp.int32(0), table, maxima, best, empty.astype(jnp.int32), empty)
        state = form.iterate(going, step, state, self.steps, STEPS_PER_WAIT)
        status = jnp.where(finite, jnp.int32(Status.OK), int(Status.NOT_FINITE))
        if threshold is not None:
            status = jnp.where(state.best > floor, int(Status.CAPACITY_LIMIT), status)
        return (state.entries, state.values, status), scratch
