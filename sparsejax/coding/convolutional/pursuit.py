"""Matching pursuit over every shift of every atom."""

import dataclasses
import functools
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
from sparsejax.errors import InputError, check_count
from sparsejax.runtime.looped import at_least, put, while_loop
from sparsejax.runtime.strategy import Route, each_signal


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

    >>> code = convolutional_pursuit([[1.0, -1.0]], [0.0, 0.0, 3.0, -3.0, 0.0], steps=1)
    >>> int(code.positions[0]), round(float(code.values[0]), 3)
    (2, 3.0)

    Args:
        dictionary: `[atoms, length]`, or `[atoms, channels, length]`. Atoms may have any norm.
        signals: `[..., samples]`, or `[..., channels, samples]` to go with such a dictionary.
        steps: The number of slots in a code. With a threshold, by default one for each sample.
        threshold: Stop once no normalised correlation exceeds this; one number, or one per signal.
            The status says whether that was reached.
        positive: Allow no negative coefficient.
    """
    atoms, batch, samples = prepare_shifts(dictionary, signals)
    if steps is None and threshold is None:
        raise InputError("convolutional_pursuit needs steps, a threshold or both")
    steps = samples if steps is None else steps
    check_count("steps", steps)
    floor = None if threshold is None else batch.per_signal("threshold", threshold)
    solver = _Pursuit(Grid(len(atoms), atoms.shape[-1], samples), int(steps), bool(positive))
    return ConvolutionalCode(*batch.map(solver, atoms, floor), *dataclasses.astuple(solver.grid))


class _State(NamedTuple):
    used: Int[Array, ""]
    table: Table
    winners: Winners
    best: Float[Array, ""]
    places: Int[Array, " slots"]
    values: Float[Array, " slots"]


@dataclasses.dataclass(frozen=True)
class _Pursuit(OverShifts):
    steps: int
    positive: bool

    def __call__(self, atoms: Atoms, rows: Any) -> Any:
        return solve_without_derivatives(no_derivatives("convolutional_pursuit"), self, atoms, rows)

    def scaled(self, atoms: Atoms, lengths: Array) -> Atoms:
        return atoms / jnp.where(lengths > 0, lengths, 1)[:, None, None]

    def solve(self, shifts: Shifts, rows: tuple[Array, Array | None]) -> Any:
        block = *shifts.correlate(rows[0]), rows[1]
        pursue = functools.partial(self.pursue, shifts.route)
        places, values, status = each_signal(pursue, shifts.route, shifts.band, block, None)
        indices, positions = self.grid.name(places)
        values = jnp.where(values == 0, 0, values / shifts.lengths[indices])
        return indices, positions, values, status

    def pursue(self, route: Route, band: Array, row: Any, scratch: None) -> Any:
        """One signal's entries and their values, for atoms of unit norm."""
        correlations, sound, threshold = row
        contest = Tournament(self.grid, jnp.positive if self.positive else jnp.abs)
        table = self.grid.lay_out(correlations)
        winners = contest.play(table)
        best = contest.best(winners)
        sound &= jnp.isfinite(best)
        floor = 4 * jnp.finfo(best.dtype).eps * best
        floor = jnp.where(
            sound, floor if threshold is None else at_least(threshold, floor), jnp.inf
        )

        def advance(state: _State) -> _State:
            place = contest.find(state.winners, state.best, state.table)
            useful = state.best > floor
            value = jnp.where(useful, read(place, state.table)[0], 0)
            table = self.grid.subtract(state.table, band, place, value)
            winners = contest.replay(state.winners, place, table)
            places = put(state.places, state.used, jnp.where(useful, place, 0))
            values = put(state.values, state.used, value)
            return _State(state.used + 1, table, winners, contest.best(winners), places, values)

        empty = jnp.zeros_like(best, shape=self.steps)
        state = while_loop(
            lambda now: (now.used < self.steps) & route.most(now.best > floor),
            advance,
            _State(jnp.int32(0), table, winners, best, empty.astype(jnp.int32), empty),
        )
        status = jnp.where(sound, jnp.int32(Status.OK), int(Status.NOT_FINITE))
        if threshold is not None:
            status = jnp.where(state.best > floor, int(Status.CAPACITY_LIMIT), status)
        return (state.places, state.values, status), scratch
