"""The energy of Gabor atoms over time and frequency."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import erf

_ATOMS_AT_ONCE = 2048


class EnergyMap(NamedTuple):
    """The sum of the atoms' Wigner distributions, which has no cross terms between atoms.

    Attributes:
        times: `[columns]`, the middle of each column in seconds from the recording's start.
        frequencies: `[rows]`, the middle of each row in hertz.
        power: `[rows, columns]`, the mean density in each cell in µV²/Hz. Times a cell's width and
            height, it adds up to the energy of the atoms.
    """

    times: Float[np.ndarray, " columns"]
    frequencies: Float[np.ndarray, " rows"]
    power: Float[np.ndarray, "rows columns"]


def energy_map(
    atoms: pd.DataFrame, time_edges: np.ndarray, frequency_edges: np.ndarray, rate: float
) -> EnergyMap:
    """Integrate each atom's Gaussian over the cells, so that no thin atom falls between them.

    Args:
        atoms: Rows of a table, with the samples `first` and `last` at which each atom is cut.
    """
    energy = np.zeros((len(frequency_edges) - 1, len(time_edges) - 1))
    for start in range(0, len(atoms), _ATOMS_AT_ONCE):
        part = {name: x.to_numpy()[:, None] for name, x in atoms[start:][:_ATOMS_AT_ONCE].items()}
        scale, cuts = part["scale_s"], (part["first"] / rate, part["last"] / rate)
        in_time = _shares(time_edges, part["time_s"], scale, *cuts)
        in_frequency = _shares(frequency_edges, part["frequency_hz"], 1 / scale, 0, rate / 2)
        energy += (in_frequency * part["energy_uv2s"]).T @ in_time
    cells = np.outer(np.diff(frequency_edges), np.diff(time_edges))
    times, frequencies = ((edges[1:] + edges[:-1]) / 2 for edges in (time_edges, frequency_edges))
    return EnergyMap(times, frequencies, energy / cells)


def _shares(
    edges: np.ndarray,
    centre: np.ndarray,
    width: np.ndarray,
    low: np.ndarray | float,
    high: np.ndarray | float,
) -> np.ndarray:
    """Each cell's share of `exp(-2 pi ((x - centre) / width)^2)`, cut to `low .. high`."""

    def integral(x: np.ndarray | float) -> np.ndarray:
        return erf(np.sqrt(2 * np.pi) * (x - centre) / width)

    return np.diff(integral(np.clip(edges[None], low, high))) / (integral(high) - integral(low))
