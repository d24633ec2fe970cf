"""The lasso over every shift of every atom, by greedy coordinate descent."""

import dataclasses
import functools
import numbers
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding.convolutional.atoms import Atoms, prepare_shifts
from sparsejax.coding.convolutional.code import ConvolutionalCode
from sparsejax.coding.convolutional.table import (
    Grid,
    OverShifts,
    Shifts,
    Table,
    Tournament,
    Winners,
    read,
)
from sparsejax.coding.gradients import no_derivatives, solve_without_derivatives
from sparsejax.coding.status import Status
from sparsejax.errors import check_count, check_number
from sparsejax.runtime.looped import at, at_least, put, reduce_all, while_loop
from sparsejax.runtime.strategy import Route, each_signal

_STEPS_PER_SAMPLE = 500
_MOST_STEPS = 2**31 - 1


def convolutional_lasso(
    dictionary: ArrayLike,
    signals: ArrayLike,
    penalty: ArrayLike,
    *,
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

    >>> code = convolutional_lasso([[1.0, -1.0]], [0.0, 0.0, 3.0, -3.0, 0.0], penalty=1.0)
    >>> code.dense().round(4)
    Array([[0. , 0. , 2.5, 0. ]], dtype=float32)

    Args:
        dictionary: `[atoms, length]`, or `[atoms, channels, length]`. Atoms may have any norm.
        signals: `[..., samples]`, or `[..., channels, samples]` to go with such a dictionary.
        penalty: Above 0; one number, or one per signal.
        positive: Allow no negative coefficient.
        tolerance: How far a condition may be off, as a fraction of the penalty.
        capacity: The number of slots in a code. The default holds every solution; a code that
            overflows a smaller one keeps its largest values.
        max_steps: The most steps for a signal. By default 500 for each sample.
    """
    atoms, batch, samples = prepare_shifts(dictionary, signals)
    count, channels, length = atoms.shape
    for name, value in (("penalty", penalty), ("tolerance", tolerance)):
        if isinstance(value, numbers.Real):
            check_number(name, value, positive=True)
    goal = batch.per_signal("penalty", penalty), batch.per_signal("tolerance", tolerance)
    if capacity is None:
        # A solution needs no more coefficients than there are equations; a near one may.
        capacity = min(count * (samples - length + 1), channels * samples + samples // 2)
    max_steps = _STEPS_PER_SAMPLE * samples if max_steps is None else max_steps
    check_count("capacity", capacity)
    check_count("max_steps", max_steps)
    grid = Grid(count, length, samples)
    solver = _Descent(grid, int(capacity), min(int(max_steps), _MOST_STEPS), bool(positive))
    indices, positions, values, status = batch.map(solver, atoms, goal)
    return ConvolutionalCode(indices, positions, values, status, count, length, samples)


class _State(NamedTuple):
    steps: Int[Array, ""]
    table: Table
    code: Table
    winners: Winners
    best: Float[Array, ""]


@dataclasses.dataclass(frozen=True)
class _Descent(OverShifts):
    capacity: int
    max_steps: int
    positive: bool

    def __call__(self, atoms: Atoms, rows: Any) -> Any:
        return solve_without_derivatives(no_derivatives("convolutional_lasso"), self, atoms, rows)

    def solve(self, shifts: Shifts, rows: tuple[Array, tuple[Array, Array]]) -> Any:
        block = *shifts.correlate(rows[0]), *rows[1]
        descend, shared = (
            functools.partial(self.descend, shifts.route),
            (shifts.band, shifts.lengths**2),
        )
        places, values, status = each_signal(descend, shifts.route, shared, block, None)
        return *self.grid.name(places), values, status

    def descend(self, route: Route, shared: Any, row: Any, scratch: None) -> Any:
        """One signal's entries, their values and its status."""
        (band, squares), (correlations, sound, penalty, tolerance), grid = shared, row, self.grid

        def violation(table: Array, code: Array) -> Array:
            if self.positive:
                return jnp.where(code == 0, table - penalty, jnp.abs(table - penalty))
            pull = jnp.abs(table - jnp.where(code < 0, -penalty, penalty))
            return jnp.where(code == 0, jnp.abs(table) - penalty, pull)

        contest = Tournament(grid, violation)
        table = grid.lay_out(correlations)
        code = jnp.zeros_like(table)
        winners = contest.play(table, code)
        best = contest.best(winners)
        sound &= jnp.isfinite(best + penalty + tolerance) & (penalty >= 0)
        noise = 2 * jnp.finfo(best.dtype).eps * (best + penalty)
        # Aiming inside the tolerance leaves room for the rounding errors that the table gathers.
        aim = jnp.where(sound, at_least(0.9 * tolerance * penalty - 4 * noise, noise), jnp.inf)

        def advance(state: _State) -> _State:
            place = contest.find(state.winners, state.best, state.table, state.code)
            correlation, old = read(place, state.table, state.code)
            square = at(squares, grid.name(place)[0])
            alone = correlation + old * square
            shrunk = at_least(alone - penalty, 0)
            if not self.positive:
                shrunk -= at_least(-alone - penalty, 0)
            new = jnp.where(state.best > aim, shrunk / square, old)
            table = grid.subtract(state.table, band, place, new - old)
            code = put(state.code, place, new)
            winners = contest.replay(state.winners, place, table, code)
            # A step too small to change its coefficient would be repeated for ever.
            best = jnp.where(new == old, 0, contest.best(winners))
            return _State(state.steps + 1, table, code, winners, best)

        state = while_loop(
            lambda now: (now.steps < self.max_steps) & route.most(now.best > aim),
            advance,
            _State(jnp.int32(0), table, code, winners, best),
        )
        places, values, fresh, overflowed = self.collect(
            route, band, grid.lay_out(correlations), state
        )
        worst = reduce_all(maxima=[at_least(violation(fresh, state.code), 0)])[0]
        status = jnp.where(state.best > aim, jnp.int32(Status.STEP_LIMIT), int(Status.INACCURATE))
        met = (worst + noise <= tolerance * penalty) | (best == 0)
        status = jnp.where(met, int(Status.OK), status)
        status = jnp.where(overflowed, int(Status.CAPACITY_LIMIT), status)
        sound &= jnp.isfinite(at(values, jnp.int32(0)))
        return (places, values, jnp.where(sound, status, int(Status.NOT_FINITE))), scratch

    def collect(self, route: Route, band: Array, table: Table, solved: _State) -> tuple[Array, ...]:
        """The code as slots, the correlations that it leaves, and whether any did not fit."""
        contest = Tournament(self.grid, jnp.abs)

        def take_largest(carry: tuple[_State, Array, Array]) -> tuple[_State, Array, Array]:
            state, places, values = carry
            place = contest.find(state.winners, state.best, state.code)
            value = jnp.where(state.best > 0, read(place, state.code)[0], 0)
            # Depending on the value orders this write after that read, which saves a copy.
            code = put(state.code, place, jnp.where(value == 0, value, 0))
            winners = contest.replay(state.winners, place, code)
            table = self.grid.subtract(state.table, band, place, value)
            return (
                _State(state.steps + 1, table, code, winners, contest.best(winners)),
                put(places, state.steps, jnp.where(value == 0, 0, place)),
                put(values, state.steps, value),
            )

        winners, empty = contest.play(solved.code), jnp.zeros_like(table, shape=self.capacity)
        first = _State(jnp.int32(0), table, solved.code, winners, contest.best(winners))
        left, places, values = while_loop(
            lambda now: (now[0].steps < self.capacity) & route.most(now[0].best > 0),
            take_largest,
            (first, empty.astype(jnp.int32), empty),
        )
        return places, values, left.table, left.best > 0
