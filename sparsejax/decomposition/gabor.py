"""A recording as Gabor atoms: their table, a choice among them, their sum and their energy map."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float

from sparsejax.coding import GaborCode
from sparsejax.coding.gabor.atom import REACH
from sparsejax.data import Recording
from sparsejax.decomposition.base import Decomposition
from sparsejax.decomposition.excerpt import Excerpt, check_range
from sparsejax.decomposition.time_frequency import EnergyMap, energy_map
from sparsejax.errors import InputError, check_count, check_number

COLUMNS = (
    *("channel", "atom", "time_s", "scale_s", "frequency_hz", "phase_rad"),
    *("amplitude_uv", "peak_to_peak_uv", "energy_uv2s"),
)

# What synthesis needs beyond the table: the channel's row, the height of the envelope, and the
# samples at which the atom is cut.
_HIDDEN = ("row", "height", "first", "last")
_WHOLE_NUMBERS = ("atom", "row", "first", "last")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GaborDecomposition(Decomposition):
    """The Gabor atoms of a recording, as `gabor_decomposition` finds them.

    Attributes:
        explained: `[channels]`, the share of each channel's energy about its mean that all atoms of
            the decomposition explain. `select` does not change it.
    """

    _atoms: pd.DataFrame
    explained: Float[np.ndarray, " channels"]

    def __len__(self) -> int:
        return len(self._atoms)

    @classmethod
    def from_code(
        cls,
        code: GaborCode,
        signals: ArrayLike,
        rate: float,
        channels: Sequence[str] | None = None,
    ) -> Self:
        """Give physical units to the result of `gabor_pursuit`.

        Args:
            code: The code of one signal, or of the channels of one recording.
            signals: What was decomposed, in microvolts: `[samples]` or `[channels, samples]`.
            rate: Samples per second.
            channels: A name for each channel. By default they are numbered from 1.

        Returns:
            The decomposition of those signals.

        Raises:
            InputError: If the signals do not have the shape that the code was made from.
        """
        shape = (*code.values.shape[:-1], code.samples)
        if np.shape(signals) != shape or len(shape) > 2:
            raise InputError(
                f"the code is of signals {shape}, and these are {np.shape(signals)}: give the code"
                " of one [samples] or [channels, samples] array, with that array"
            )
        signals = np.atleast_2d(np.asarray(signals, float))
        names = [str(n + 1) for n in range(len(signals))] if channels is None else channels
        excerpt = Excerpt(Recording.from_array(signals, rate, names), 0, code.samples)
        residual = signals.copy()
        rows = subtract_atoms(code, residual, rate, 0, math.inf, 0)
        return cls._from_rows(excerpt, [rows], np.sum(residual**2, 1), np.sum(signals**2, 1))

    @classmethod
    def _from_rows(
        cls, excerpt: Excerpt, parts: list[np.ndarray], left: np.ndarray, energy: np.ndarray
    ) -> Self:
        atoms = pd.DataFrame(np.concatenate(parts), columns=[*COLUMNS[1:], *_HIDDEN])
        atoms = atoms.astype(dict.fromkeys(_WHOLE_NUMBERS, int))
        atoms = atoms.sort_values(["time_s", "row"], kind="stable", ignore_index=True)
        atoms.insert(0, "channel", np.array(excerpt.recording.channels, object)[atoms["row"]])
        return cls(excerpt, atoms, 1 - left / np.where(energy > 0, energy, np.nan))

    def table(self) -> pd.DataFrame:
        """List the atoms in order of time, with a row for each atom on each of its channels.

        Returns:
            A table with these columns.

            - `channel`: the channel's name.
            - `atom`: a number, which the channels that share an atom have in common.
            - `time_s`: the atom's centre, in seconds from the start of the recording.
            - `scale_s`: its scale, which is 1.06 times its duration at half height.
            - `frequency_hz`: its frequency.
            - `phase_rad`: the phase of its cosine at the centre, from -pi to pi.
            - `amplitude_uv`: its largest absolute value.
            - `peak_to_peak_uv`: its largest value less its least.
            - `energy_uv2s`: the integral of its square, in µV²·s.
        """
        return self._atoms[list(COLUMNS)].copy()

    def select(
        self,
        rows: Any = None,
        *,
        frequency: tuple[float | None, float | None] | None = None,
        scale: tuple[float | None, float | None] | None = None,
        amplitude: tuple[float | None, float | None] | None = None,
        time: tuple[float | None, float | None] | None = None,
        channels: str | Sequence[str] | None = None,
    ) -> Self:
        """Keep the atoms that meet every condition given. A range includes both of its ends.

        Args:
            rows: True or False for each row of `table()`, or some rows of that table.
            frequency: `(low, high)` in hertz. In any range, None means no limit.
            scale: `(low, high)` in seconds.
            amplitude: `(low, high)` in microvolts.
            time: `(start, stop)` of the atoms' centres, in seconds.
            channels: One channel's name, or several.

        Returns:
            A decomposition with only those atoms.

        Raises:
            InputError: If a range is no pair in order, or a row or channel is unknown.
        """
        atoms = self._atoms[self._chosen_rows(self._atoms, rows)]
        ranges = {"frequency_hz": frequency, "scale_s": scale}
        for column, bounds in (ranges | {"amplitude_uv": amplitude, "time_s": time}).items():
            if bounds is not None:
                atoms = atoms[atoms[column].between(*check_range(column.split("_")[0], bounds))]
        if channels is not None:
            atoms = atoms[atoms["row"].isin(self._channel_rows(channels))]
        return dataclasses.replace(self, _atoms=atoms)

    def _add_atoms(self, signals: np.ndarray, first: int) -> None:
        atoms, last = self._atoms, first + signals.shape[1]
        for atom in atoms[(atoms["first"] < last) & (atoms["last"] > first)].itertuples():
            begin, end = max(atom.first, first), min(atom.last, last)
            time = np.arange(begin, end) / self.rate - atom.time_s
            wave = _waveform(time, atom.scale_s, 2 * np.pi * atom.frequency_hz, atom.phase_rad)
            signals[atom.row, begin - first : end - first] += atom.height * wave

    def energy_map(
        self,
        start: float | None = None,
        stop: float | None = None,
        *,
        max_frequency: float | None = None,
        shape: tuple[int, int] = (256, 1024),
    ) -> EnergyMap:
        """Spread the atoms' energy over time and frequency.

        Channels are added up. For one channel, call `select(channels=...)` first.

        Args:
            start: Seconds from the start of the recording. By default the decomposition's start.
            stop: Likewise, and by default its end.
            max_frequency: The top of the map in hertz. The default is half the rate.
            shape: The numbers of frequencies and of times. The default is `(256, 1024)`.

        Returns:
            An `EnergyMap`, with `times`, `frequencies` and `power`.

        Raises:
            InputError: If the times lie outside the decomposition, or a size is not positive.
        """
        part, atoms = self._excerpt.between(start, stop), self._atoms
        top = self.rate / 2 if max_frequency is None else max_frequency
        check_number("max_frequency", top, positive=True)
        for size in shape:
            check_count("each side of shape", size)
        return energy_map(
            atoms[(atoms["first"] < part.last) & (atoms["last"] > part.first)],
            np.linspace(part.first, part.last, shape[1] + 1) / self.rate,
            np.linspace(0, top, shape[0] + 1),
            self.rate,
        )


def subtract_atoms(
    code: GaborCode, residual: np.ndarray, rate: float, first: int, before: float, number: int
) -> np.ndarray:
    """Subtract a slice's atoms from its `residual` in place, and return their rows of the table.

    Args:
        first: The number of the slice's first sample in the recording.
        before: Only atoms whose centre comes before this sample of the recording are taken.
        number: The number of the first atom.
    """
    shared = code.values.ndim > code.position.ndim
    code = jax.tree.map(lambda leaf: np.atleast_2d(np.asarray(leaf, float)), code)
    used = (code.values != 0).any(axis=0, keepdims=True) if shared else code.values != 0
    found = [np.empty((0, len(COLUMNS) - 1 + len(_HIDDEN)))]
    taken = np.argwhere(used & (first + code.position < before))
    for atom, (row, slot) in enumerate(taken, number):
        position, scale, frequency = (
            x[row, slot] for x in (code.position, code.scale, code.frequency)
        )
        rows = np.flatnonzero(code.values[:, slot]) if shared else np.array([row])
        values, phases = code.values[rows, slot], code.phase[rows, slot]
        phases = np.where(values < 0, phases - np.pi, phases)
        begin = max(math.ceil(position - REACH * scale), 0)
        end = min(math.floor(position + REACH * scale) + 1, code.samples)
        waves = _waveform(np.arange(begin, end) - position, scale, frequency, phases[:, None])
        heights = np.abs(values) / np.linalg.norm(waves, axis=1)
        waves *= heights[:, None]
        residual[rows, begin:end] -= waves
        columns = np.broadcast_arrays(
            *(
                atom,
                (first + position) / rate,
                scale / rate,
                frequency * rate / (2 * np.pi),
                phases,
            ),
            *(np.abs(waves).max(axis=1), np.ptp(waves, axis=1), values**2 / rate),
            *(rows, heights, first + begin, first + end),
        )
        found.append(np.stack(columns, axis=1))
    return np.concatenate(found)


def _waveform(time: np.ndarray, scale: float, frequency: float, phase: Any) -> np.ndarray:
    return np.exp(-np.pi * (time / scale) ** 2) * np.cos(frequency * time + phase)
