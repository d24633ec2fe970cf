"""The lasso over every shift of every atom, by greedy coordinate descent."""

import dataclasses
import functools
import numbers
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.convolutional.atoms import Atoms, prepare_shifts
from sparsejax.coding.convolutional.code import ConvolutionalCode
from sparsejax.coding.convolutional.solver import STEPS_PER_WAIT, ConvolutionalSolver, PreparedAtoms
from sparsejax.coding.convolutional.table import Grid, Maxima, Table
from sparsejax.coding.gradients import no_derivatives, solve_without_derivatives
from sparsejax.coding.status import Status
from sparsejax.errors import InputError, check_count, check_number
from sparsejax.runtime.form import Form, at_least
from sparsejax.runtime.indexing import put

_STEPS_PER_SAMPLE = 500
"""The default limit on steps. It is there only to end a descent that does not converge."""

_MOST_STEPS = 2**31 - 1 - STEPS_PER_WAIT
"""Steps are counted in 32 bits."""


def convolutional_lasso(
    dictionary: ArrayLike,
    signals: ArrayLike,
    penalty: ArrayLike | None = None,
    *,
    penalty_share: float | None = None,
    positive: bool = False,
    tolerance: ArrayLike = 0.01,
    capacity: int | None = None,
    max_steps: int | None = None,
) -> ConvolutionalCode:
    """Minimise `0.5 * |y - sum_k convolve(x[k], D[k])|^2 + penalty * |x|_1` for each signal y.

    Each step solves for the one coefficient that is furthest from its optimality condition, and
    costs in proportion to the dictionary's size, however long the signal is. Every code is
    checked: `Status.OK` means that the conditions, computed afresh, hold to `tolerance`. Slots are
    in order of falling magnitude.

    Args:
        dictionary: `[atoms, length]`, or `[atoms, channels, length]`. Atoms may have any norm.
        signals: `[..., samples]`, or `[..., channels, samples]` to go with such a dictionary. The
            function of this name at the top level of `sparsejax` also takes a `Recording` or an MNE
            object.
        penalty: Weight of the L1 term, above 0; one number, or one per signal.
        penalty_share: In place of `penalty`, the penalty as a share of the largest useful one,
            which is the signal's largest correlation with an atom. At 1 or more the code is empty.
        positive: If true, allow no negative coefficient. False by default.
        tolerance: How far an optimality condition may be off, as a fraction of the penalty; by
            default 0.01.
        capacity: The number of slots in a code. The default holds every solution; a code that
            overflows a smaller one keeps its largest values.
        max_steps: The most steps for a signal. By default 500 for each sample.

    Returns:
        A `ConvolutionalCode` with `capacity` slots for each signal.

    Raises:
        InputError: If the shapes do not match, a setting is out of range, or not exactly one of
            `penalty` and `penalty_share` is given.

    Example:
        >>> code = convolutional_lasso([[1.0, -1.0]], [0.0, 0.0, 3.0, -3.0, 0.0], penalty=1.0)
        >>> code.dense().round(4)
        Array([[0. , 0. , 2.5, 0. ]], dtype=float32)
    """
    atoms, batch, samples = prepare_shifts(dictionary, signals)
    count, channels, length = atoms.shape
    relative = penalty_share is not None
    if relative == (penalty is not None):
        raise InputError("give either a penalty or a penalty_share")
    weight = ("penalty_share", penalty_share) if relative else ("penalty", penalty)
    settings: list[tuple[str, Any]] = [weight, ("tolerance", tolerance)]
    for name, value in settings:
        if isinstance(value, numbers.Real):
            check_number(name, value, positive=True)
    goal = tuple(batch.per_signal(name, value) for name, value in settings)
    if capacity is None:
        # A solution needs no more coefficients than there are equations; a near one may.
        capacity = min(count * (samples - length + 1), channels * samples + samples // 2)
    max_steps = _STEPS_PER_SAMPLE * samples if max_steps is None else max_steps
    check_count("capacity", capacity)
    batch.check_room("capacity", capacity)
    check_count("max_steps", max_steps)
    grid, max_steps = Grid(count, length, samples), min(int(max_steps), _MOST_STEPS)
    solver = _Descent(grid, int(capacity), max_steps, bool(positive), relative)
    indices, positions, values, status = batch.map(solver, atoms, goal)
    return ConvolutionalCode(indices, positions, values, status, count, length, samples)


class _State(NamedTuple):
    steps: Int[Array, ""]
    table: Table
    code: Table
    maxima: Maxima
    best: Float[Array, ""]


class _Collected(NamedTuple):
    """The coefficients that have been moved into slots, and the `rest`."""

    rest: _State
    entries: Int[Array, " slots"]
    values: Float[Array, " slots"]


@dataclasses.dataclass(frozen=True)
class _Descent(ConvolutionalSolver):
    capacity: int
    max_steps: int
    positive: bool
    relative_penalty: bool

    def __call__(self, atoms: Atoms, rows: Any) -> Any:
        return solve_without_derivatives(no_derivatives("convolutional_lasso"), self, atoms, rows)

    def solve(self, prepared: PreparedAtoms, rows: tuple[Array, tuple[Array, Array]]) -> Any:
        form, (signals, (penalty, tolerance)) = prepared.form, rows
        correlations, finite = prepared.correlate(signals)
        if self.relative_penalty:
            largest = (correlations if self.positive else jnp.abs(correlations)).max(axis=1)
            penalty *= jnp.where((largest > 0) & finite, largest, 1)
        block = correlations, finite, penalty, tolerance
        descend, shared = functools.partial(self.descend, form), (prepared.band, prepared.norms**2)
        entries, values, status = form.each_signal(descend, shared, block)
        return *self.grid.locate(entries[:, : self.capacity]), values[:, : self.capacity], status

    def descend(self, form: Form, shared: Any, row: Any, scratch: None) -> Any:
        """One signal's entries, their values and its status."""
        (band, squares), (correlations, finite, penalty, tolerance) = shared, row

        def violation(table: Array, code: Array) -> Array:
            if self.positive:
                return jnp.where(code == 0, table - penalty, jnp.abs(table - penalty))
            gradient = jnp.abs(table - jnp.where(code < 0, -penalty, penalty))
            return jnp.where(code == 0, jnp.abs(table) - penalty, gradient)

        ops = self.table_ops(form, violation)
        table = ops.lay_out(correlations)
        code = jnp.zeros_like(table)
        maxima = ops.score_all(table, code)
        best = ops.best(maxima)
        finite &= jnp.isfinite(best + penalty + tolerance) & (penalty >= 0)
        noise = 2 * jnp.finfo(best.dtype).eps * (best + penalty)
        # Stopping inside the tolerance leaves room for the rounding errors that the table gathers.
        target = jnp.where(finite, at_least(0.9 * tolerance * penalty - 4 * noise, noise), jnp.inf)

        def going(state: _State) -> Array:
            return (state.steps < self.max_steps) & (state.best > target)

        def step(state: _State) -> _State:
            entry = ops.find(state.maxima, state.best, state.table, state.code)
            correlation, old = ops.read(entry, state.table, state.code)
            square = form.at(squares, self.grid.locate(entry)[0])
            unpenalised = correlation + old * square
            shrunk = at_least(unpenalised - penalty, 0)
            if not self.positive:
                shrunk -= at_least(-unpenalised - penalty, 0)
            new = jnp.where(going(state), shrunk / square, old)
            table = ops.subtract(state.table, band, entry, new - old)
            code = ops.write(state.code, entry, new)
            maxima = ops.rescore(state.maxima, entry, table, code)
            # A step too small to change its coefficient would be repeated for ever.
            best = jnp.where(new == old, jnp.where(going(state), 0, state.best), ops.best(maxima))
            return _State(state.steps + 1, table, code, maxima, best)

        state = _State(jnp.int32(0), table, code, maxima, best)
        state = form.iterate(going, step, state, self.max_steps, STEPS_PER_WAIT)
        rest, entries, values = self.collect(form, band, ops.lay_out(correlations), state.code)
        worst = form.largest(at_least(violation(rest.table, state.code), 0))
        status = jnp.where(
            state.best > target, int(Status.STEP_LIMIT), jnp.int32(Status.INACCURATE)
        )
        optimal = (worst + noise <= tolerance * penalty) | (best == 0)
        status = jnp.where(optimal, int(Status.OK), status)
        status = jnp.where(rest.best > 0, int(Status.CAPACITY_LIMIT), status)
        finite &= jnp.isfinite(values[0])
        return (entries, values, jnp.where(finite, status, int(Status.NOT_FINITE))), scratch

    def collect(self, form: Form, band: Array, table: Table, code: Table) -> _Collected:
        """Move the coefficients into slots, largest first, and subtract them from a fresh table."""
        ops = self.table_ops(form, jnp.abs)

        def going(collected: _Collected) -> Array:
            return (collected.rest.steps < self.capacity) & (collected.rest.best > 0)

        def take_largest(collected: _Collected) -> _Collected:
            rest, entries, values = collected
            entry = ops.find(rest.maxima, rest.best, rest.code)
            (old,) = ops.read(entry, rest.code)
            value = jnp.where(going(collected), old, 0)
            code = ops.write(rest.code, entry, jnp.where(value == 0, old, 0))
            maxima = ops.rescore(rest.maxima, entry, code)
            table = ops.subtract(rest.table, band, entry, value)
            return _Collected(
                _State(rest.steps + 1, table, code, maxima, ops.best(maxima)),
                put(entries, rest.steps, jnp.where(value == 0, 0, entry)),
                put(values, rest.steps, value),
            )

        # All signals count their steps alike, and those taken past the limit go to a spare slot.
        maxima, empty = ops.score_all(code), jnp.zeros_like(table, shape=self.capacity + 1)
        rest = _State(jnp.int32(0), table, code, maxima, ops.best(maxima))
        start = _Collected(rest, empty.astype(jnp.int32), empty)
        return form.iterate(going, take_largest, start, self.capacity, STEPS_PER_WAIT)
