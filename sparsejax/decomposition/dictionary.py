"""Learned atoms with the rate and the channels that give them meaning."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float

from sparsejax.archive import Archive, read_archive, write_archive
from sparsejax.data.notes import count
from sparsejax.errors import InputError, check_number

KIND, _FORMAT = "convolutional_dictionary", 1

_SPECTRUM_PADDING = 8


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class ConvolutionalDictionary:
    """Short multichannel atoms, with their rate and channel names.

    `learn_convolutional_dictionary` returns one for a recording. It stands for its `atoms` wherever
    an array is taken, and `sparsejax.save` and `sparsejax.load_model` store it.

    Args:
        atoms: `[atoms, channels, length]`, or `[atoms, length]` for one channel.
        rate: Samples per second.
        channels: A name for each channel. By default they are numbered from 1.
        positions: `[channels, 3]`, each electrode's place in metres in MNE's head coordinates. By
            default the scalp maps find the places from the names.

    Raises:
        InputError: If the atoms are not finite, or the shapes do not match.
    """

    atoms: Float[np.ndarray, "atoms channels length"]
    rate: float
    channels: tuple[str, ...]
    positions: Float[np.ndarray, "channels 3"] | None

    def __init__(
        self,
        atoms: ArrayLike,
        rate: float,
        channels: Sequence[str] | None = None,
        positions: ArrayLike | None = None,
    ) -> None:
        array = np.array(atoms, np.float32)
        array = array[:, None] if array.ndim == 2 else array
        if array.ndim != 3 or array.size == 0 or not np.isfinite(array).all():
            raise InputError(
                f"atoms must be finite, in [atoms, channels, length]: got {array.shape}"
            )
        check_number("rate", rate, positive=True)
        names = tuple(map(str, range(1, array.shape[1] + 1) if channels is None else channels))
        places = None if positions is None else np.array(positions, float)
        if len(names) != array.shape[1] or not (places is None or places.shape == (len(names), 3)):
            raise InputError(
                f"the atoms have {count(array.shape[1], 'channel')}: give one name and one position"
                " for each"
            )
        array.setflags(write=False)
        vars(self).update(atoms=array, rate=float(rate), channels=names, positions=places)

    def __repr__(self) -> str:
        return (
            f"ConvolutionalDictionary({count(len(self), 'atom')} of {self.duration:.3g} s,"
            f" {count(len(self.channels), 'channel')}, {self.rate:g} Hz)"
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.atoms, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.atoms)

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.atoms[index]

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(self.atoms)

    @property
    def shape(self) -> tuple[int, ...]:
        """`(atoms, channels, length)`."""
        return self.atoms.shape

    @property
    def duration(self) -> float:
        """The length of an atom in seconds."""
        return self.shape[-1] / self.rate

    @functools.cached_property
    def patterns(self) -> Float[np.ndarray, "atoms channels"]:
        """Each atom's spatial pattern, of unit norm. Its largest weight is positive."""
        patterns = np.linalg.svd(self.atoms, full_matrices=False)[0][:, :, 0]
        largest = np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1)[:, None], axis=1)
        return patterns * np.sign(largest)

    @property
    def waveforms(self) -> Float[np.ndarray, "atoms length"]:
        """Each atom's time course. A learned atom is its pattern times its waveform."""
        return np.einsum("kc,kcl->kl", self.patterns, self.atoms)

    def spectra(self) -> tuple[Float[np.ndarray, " bins"], Float[np.ndarray, "atoms bins"]]:
        """Compute the power spectrum of each waveform.

        Returns:
            The frequencies `[bins]` in hertz, and the powers `[atoms, bins]`, which peak at 1.
        """
        size = _SPECTRUM_PADDING * self.shape[-1]
        power = np.abs(np.fft.rfft(self.waveforms, size)) ** 2
        peaks = power.max(axis=1, keepdims=True)
        return np.fft.rfftfreq(size, 1 / self.rate), power / np.where(peaks > 0, peaks, 1)

    def table(self) -> pd.DataFrame:
        """Describe each atom in a row.

        Returns:
            A table with `atom`, its number; `channel`, where it is largest; `frequency_hz`, the
            peak of its spectrum; and `duration_s`, which holds the middle 90% of its energy.
        """
        frequencies, power = self.spectra()
        first, last = energy_span(self.atoms)
        return pd.DataFrame(
            {
                "atom": np.arange(len(self)),
                "channel": [self.channels[row] for row in self.patterns.argmax(axis=1)],
                "frequency_hz": frequencies[power.argmax(axis=1)],
                "duration_s": (last - first) / self.rate,
            }
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the dictionary to one file, atomically and with no pickle.

        Args:
            path: The file to write, usually ending in `.npz`.
        """
        write_archive(path, pack_dictionary(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "ConvolutionalDictionary":
        """Read what `save` or `sparsejax decompose` wrote.

        Args:
            path: The file.

        Returns:
            The dictionary.

        Raises:
            InputError: If the file is missing or damaged, or holds something else.
        """
        if not Path(path).is_file():
            raise InputError(
                f"{path}: no such file: `sparsejax decompose --method=learned` makes one"
            )
        return read_archive(path, {KIND: unpack_dictionary})


def energy_span(atoms: Float[np.ndarray, "atoms channels length"]) -> tuple[np.ndarray, np.ndarray]:
    """The samples `first:last` that hold the middle 90% of each atom's energy."""
    energy = np.sum(atoms**2, axis=1).cumsum(axis=1)
    first, last = ((energy >= share * energy[:, -1:]).argmax(axis=1) for share in (0.05, 0.95))
    return first, last + 1


def pack_dictionary(dictionary: ConvolutionalDictionary) -> Archive:
    arrays = {"atoms": dictionary.atoms}
    if dictionary.positions is not None:
        arrays["positions"] = dictionary.positions
    return Archive(
        KIND, _FORMAT, {"rate": dictionary.rate, "channels": dictionary.channels}, arrays
    )


def unpack_dictionary(archive: Archive, method: object = None) -> ConvolutionalDictionary:
    archive.check_format(_FORMAT)
    header, arrays = archive.header, archive.arrays
    return ConvolutionalDictionary(
        arrays["atoms"], header["rate"], header["channels"], arrays.get("positions")
    )
