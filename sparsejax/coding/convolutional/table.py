"""One signal's correlations with every atom at every position, and where the best of them is.

The table is flat, position by position, so all that one coefficient touches is one stretch of it.
A tournament over blocks of the table finds the best entry, and replays only that stretch.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sparsejax.coding.convolutional.atoms import Atoms, correlate, overlaps
from sparsejax.runtime.batching import Plan
from sparsejax.runtime.looped import (
    at,
    at_least,
    fori_loop,
    match_varying_axes,
    part,
    put,
    reduce_all,
)
from sparsejax.runtime.products import round_up
from sparsejax.runtime.strategy import Route

Table = Float[Array, " places"]
Winners = list[Array]
"""The best score of each block, then of each heat of blocks, and so on up to one short list."""

Score = Callable[..., Array]
"""Scores entries from the tables' values there. Scores below 0, and NaN, count as 0."""

_SPAN = 5
"""Blocks are sized so that this many cover any stretch."""

_HEAT = 64


@dataclasses.dataclass(frozen=True)
class Grid:
    """The layout of a table. Its margins are NaN, which no update revives and no score picks."""

    atoms: int
    length: int
    samples: int

    @property
    def stretch(self) -> int:
        return (2 * self.length - 1) * self.atoms

    @property
    def block(self) -> int:
        return round_up(-(-self.stretch // (_SPAN - 1)), 32)

    @property
    def blocks(self) -> int:
        return round_up((self.samples - self.length) * self.atoms // self.block + _SPAN, _SPAN)

    @property
    def margin(self) -> int:
        return (self.length - 1) * self.atoms

    def lay_out(self, correlations: Array) -> Table:
        blank = jnp.full_like(correlations, jnp.nan, shape=self.blocks * self.block)
        return lax.dynamic_update_slice(
            *match_varying_axes((blank, correlations)), [np.int32(self.margin)]
        )

    def name(self, place: Array) -> tuple[Int[Array, ""], Int[Array, ""]]:
        """The atom and the position of an entry."""
        inside, atoms = jnp.maximum(place - self.margin, 0), np.int32(self.atoms)
        return lax.rem(inside, atoms), lax.div(inside, atoms)

    def subtract(self, table: Table, band: Array, place: Array, value: Array) -> Table:
        """The correlations that remain once so much of an entry's atom is taken from the signal."""
        atom, position = self.name(place)
        first = [position * self.atoms]
        old = lax.dynamic_slice(table, first, [self.stretch], allow_negative_indices=False)
        new = old - value * at(band, atom)
        return lax.dynamic_update_slice(table, new, first, allow_negative_indices=False)


class Tournament(NamedTuple):
    """Keeps track of the entry with the highest score, over tables of one grid."""

    grid: Grid
    score: Score

    def play(self, *tables: Table) -> Winners:
        """Score everything."""

        def fill(span: Array, best: Array) -> Array:
            return self._play_span(best, span * _SPAN, tables)

        blank = jnp.zeros_like(tables[0], shape=_room(self.grid.blocks))
        winners = [fori_loop(self.grid.blocks // _SPAN, fill, match_varying_axes(blank, tables))]
        while len(below := winners[-1]) > 4 * _HEAT:
            heats = len(below) // _HEAT

            def fill_heat(heat: Array, best: Array, below: Array = below) -> Array:
                return put(best, heat, _most(part(below, (_HEAT,), heat)))

            winners.append(fori_loop(heats, fill_heat, jnp.zeros_like(below, shape=_room(heats))))
        return winners

    def replay(self, winners: Winners, place: Array, *tables: Table) -> Winners:
        """Score again the stretch around an entry."""
        first = lax.div(self.grid.name(place)[1] * self.grid.atoms, np.int32(self.grid.block))
        replayed = [self._play_span(winners[0], first, tables)]
        for above in winners[1:]:
            first = jnp.minimum(lax.div(first, np.int32(_HEAT)), len(replayed[-1]) // _HEAT - 2)
            heats = [part(replayed[-1], (_HEAT,), first + next_) for next_ in range(2)]
            replayed.append(_write(above, first, reduce_all(maxima=heats)))
        return replayed

    def best(self, winners: Winners) -> Float[Array, ""]:
        """The highest score."""
        return _most(winners[-1])

    def find(self, winners: Winners, best: Array, *tables: Table) -> Int[Array, ""]:
        """The first entry whose score is `best`."""
        number = _first(winners[-1] >= best)
        for below in winners[-2::-1]:
            number = number * _HEAT + _first(part(below, (_HEAT,), number) >= best)
        return number * self.grid.block + _first(self._scores(number, tables) >= best)

    def _scores(self, block: Array, tables: tuple[Table, ...]) -> Array:
        return self.score(*(part(table, (self.grid.block,), block) for table in tables))

    def _play_span(self, best: Array, first: Array, tables: tuple[Table, ...]) -> Array:
        scores = [at_least(self._scores(first + next_, tables), 0) for next_ in range(_SPAN)]
        return _write(best, first, reduce_all(maxima=scores))


def read(place: Array, *tables: Table) -> tuple[Array, ...]:
    """Each table's entry, through a sum.

    XLA would repeat a plain read inside each operation that uses it, and then copy the whole table
    to keep those reads clear of the next write.
    """
    pairs = [lax.dynamic_slice(x, [place], [2], allow_negative_indices=False) for x in tables]
    return reduce_all([jnp.where(lax.iota(np.int32, 2) == 0, pair, 0) for pair in pairs])


def _room(entries: int) -> int:
    return round_up(entries, _HEAT)


def _most(scores: Array) -> Array:
    return reduce_all(maxima=[scores])[0]


def _first(found: Bool[Array, " entries"]) -> Int[Array, ""]:
    """`argmax`, as a maximum, which vectorises."""
    last = len(found) - 1
    return last - _most(jnp.where(found, last - lax.iota(np.int32, len(found)), 0))


def _write(array: Array, first: Array, values: tuple[Array, ...]) -> Array:
    return lax.dynamic_update_slice(array, jnp.stack(values), [first], allow_negative_indices=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Shifts:
    """What the signals of a batch share: the atoms, their `overlaps` as rows, and their norms."""

    atoms: Atoms
    band: Float[Array, "atoms stretch"]
    lengths: Float[Array, " atoms"]
    route: Route = dataclasses.field(metadata={"static": True})

    def correlate(self, joined: Array) -> tuple[Array, Bool[Array, " signals"]]:
        """The entries of each signal's table, and whether its problem is finite."""
        signals = joined.reshape(len(joined), self.atoms.shape[1], -1)
        sound = jnp.isfinite(joined).all(axis=1) & jnp.isfinite(self.lengths).all()
        return correlate(self.atoms, signals).reshape(len(joined), -1), sound


@dataclasses.dataclass(frozen=True)
class OverShifts:
    """A `Solver` whose shared array is the atoms."""

    grid: Grid

    def plan(self, route: Route, atoms: Atoms, signals: int) -> Plan:
        places = self.grid.blocks * self.grid.block + atoms.shape[1] * self.grid.samples
        room = 2**25 if route.vmapped else 2**20
        return Plan(route, min(max(room // places, 1), 2048), 6 * places * self.grid.length)

    def prepare(self, plan: Plan, atoms: Atoms) -> Shifts:
        # Otherwise XLA would fold a constant dictionary's products, slowly, while compiling.
        atoms = lax.optimization_barrier(atoms)
        lengths = jnp.sqrt(jnp.sum(atoms**2, axis=(1, 2)))
        atoms = self.scaled(atoms, lengths)
        return Shifts(atoms, overlaps(atoms).reshape(len(atoms), -1), lengths, plan.route)

    def scaled(self, atoms: Atoms, lengths: Array) -> Atoms:
        """The atoms as the solver wants them."""
        return atoms
