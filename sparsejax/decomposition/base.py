"""What the two kinds of decomposition have in common."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from sparsejax.data import Recording, channel_key
from sparsejax.data.notes import count, some
from sparsejax.decomposition.excerpt import Excerpt
from sparsejax.errors import InputError
from sparsejax.memory import check_memory


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Decomposition(abc.ABC):
    """A stretch of a recording as a table of atoms, which can be added up again."""

    _excerpt: Excerpt

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.recording.name!r},"
            f" {count(len(self.channels), 'channel')}, {self.start:g} to {self.stop:g} s,"
            f" {count(len(self), 'row')})"
        )

    @abc.abstractmethod
    def __len__(self) -> int:
        """The number of rows in the table."""

    @abc.abstractmethod
    def _add_atoms(self, signals: np.ndarray, first: int) -> None:
        """Add the atoms in place to `signals`, which begin at the recording's sample `first`."""

    @property
    def recording(self) -> Recording:
        """The recording, with the channels and the rate at which it was decomposed."""
        return self._excerpt.recording

    @property
    def channels(self) -> tuple[str, ...]:
        """The name of each row that `reconstruct` returns."""
        return self.recording.channels

    @property
    def rate(self) -> float:
        """Samples per second."""
        return self.recording.rate

    @property
    def start(self) -> float:
        """Where the decomposed stretch starts, in seconds from the start of the recording."""
        return self._excerpt.first / self.rate

    @property
    def stop(self) -> float:
        """Where it ends, in seconds from the start of the recording."""
        return self._excerpt.last / self.rate

    def reconstruct(
        self, start: float | None = None, stop: float | None = None
    ) -> Float[np.ndarray, "channels samples"]:
        """Add up the atoms. The sum lacks the recording's offset, which no atom holds.

        Args:
            start: Seconds from the start of the recording. By default the decomposition's start.
            stop: Likewise, and by default its end.

        Returns:
            `[channels, samples]` in microvolts, which line up with `recording.read(start, stop)`.

        Raises:
            InputError: If the times lie outside the decomposition, or the array would not fit in
                memory.
        """
        part = self._excerpt.between(start, stop)
        shape = len(self.channels), part.last - part.first
        check_memory("this reconstruction", 4 * shape[0] * shape[1], "give a start and a stop")
        signals = np.zeros(shape, np.float32)
        self._add_atoms(signals, part.first)
        return signals

    def _channel_rows(self, names: str | Sequence[str]) -> list[int]:
        """The rows of these channels, by their exact names or else by any spelling."""
        keys, rows = [channel_key(name) for name in self.channels], []
        for name in map(str, [names] if isinstance(names, str | int) else names):
            if name in self.channels:
                rows.append(self.channels.index(name))
            elif channel_key(name) in keys:
                rows.append(keys.index(channel_key(name)))
            else:
                raise InputError(
                    f"no channel {name!r} was decomposed: choose from {some(self.channels, 24)}"
                )
        return rows

    @staticmethod
    def _chosen_rows(table: pd.DataFrame, rows: Any) -> np.ndarray:
        """A flag for each row, from flags or from a part of the table."""
        if rows is None:
            return np.ones(len(table), bool)
        # A sorted table keeps its index, so that goes before the order.
        if isinstance(rows, pd.Series) and rows.dtype == bool:
            rows = rows[rows].to_frame()
        if isinstance(rows, pd.DataFrame):
            if rows.index.isin(table.index).all():
                return table.index.isin(rows.index)
        elif (flags := np.asarray(rows)).dtype == bool and flags.shape == (len(table),):
            return flags
        raise InputError(
            f"rows must be True or False for each of the table's {len(table)} rows, or a part of"
            " that table with its index"
        )
