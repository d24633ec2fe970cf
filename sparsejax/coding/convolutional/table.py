"""One signal's correlations with every atom at every position, and the search for the best of them.

Entries are numbered position by position, so all those that one coefficient changes form one
stretch. The table is cut into blocks, and the highest score of each is kept. A step then rescores
only the few blocks that its stretch touches, however long the signal is.
"""

import abc
import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sparsejax.runtime.form import Form

Table = Float[Array, "..."]
"""An entry for every atom and position, between margins, laid out as its `TableOps` choose."""

Maxima = list[Array]
"""The highest score in each block of a table, then in each group of blocks, and so on."""

Score = Callable[..., Array]
"""Scores entries from the tables' values there. Scores below 0, and NaN, count as 0."""


@dataclasses.dataclass(frozen=True)
class Grid:
    """The numbering of a table's entries.

    Attributes:
        atoms: The size of the dictionary.
        length: The samples in an atom.
        samples: The samples in a signal.
    """

    atoms: int
    length: int
    samples: int

    @property
    def stretch(self) -> int:
        """How many entries overlap one atom at one position."""
        return (2 * self.length - 1) * self.atoms

    @property
    def margin(self) -> int:
        """The entries before the first position, which leave room for its whole stretch."""
        return (self.length - 1) * self.atoms

    def locate(self, entry: Array) -> tuple[Int[Array, "..."], Int[Array, "..."]]:
        """The atom and the position of an entry."""
        inside, atoms = jnp.maximum(entry - self.margin, 0), np.int32(self.atoms)
        return lax.rem(inside, atoms), lax.div(inside, atoms)


@dataclasses.dataclass(frozen=True)
class TableOps(abc.ABC):
    """The operations on one signal's tables that the convolutional solvers are written against."""

    grid: Grid
    score: Score

    @abc.abstractmethod
    def lay_out(self, correlations: Float[Array, " entries"]) -> Table:
        """The table of these correlations. Its margins are NaN, which no score ever picks."""

    @abc.abstractmethod
    def read(self, entry: Array, *tables: Table) -> tuple[Array, ...]:
        """Each table's value at an entry."""

    @abc.abstractmethod
    def write(self, table: Table, entry: Array, value: Array) -> Table:
        """The table with one entry replaced."""

    @abc.abstractmethod
    def subtract(self, table: Table, band: Array, entry: Array, value: Array) -> Table:
        """The correlations that remain once `value` times an entry's atom leaves the signal.

        Args:
            band: `[atoms, stretch]`: each atom's correlations with the entries that it overlaps.
        """

    @abc.abstractmethod
    def score_all(self, *tables: Table) -> Maxima:
        """Score every entry."""

    @abc.abstractmethod
    def rescore(self, maxima: Maxima, entry: Array, *tables: Table) -> Maxima:
        """Score again the stretch around an entry."""

    @abc.abstractmethod
    def best(self, maxima: Maxima) -> Float[Array, ""]:
        """The highest score."""

    @abc.abstractmethod
    def find(self, maxima: Maxima, best: Array, *tables: Table) -> Int[Array, ""]:
        """The first entry with the highest score, which is `best`."""


def first_true(form: Form, flags: Bool[Array, " entries"]) -> Int[Array, ""]:
    """`argmax`, computed as a maximum, which XLA vectorises."""
    last = len(flags) - 1
    return last - form.largest(jnp.where(flags, last - lax.iota(np.int32, len(flags)), 0))
