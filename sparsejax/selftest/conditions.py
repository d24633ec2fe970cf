"""What a right answer satisfies, computed in float64 NumPy so that no device is trusted."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from sparsejax.coding import Code, ConvolutionalCode
from sparsejax.coding.gabor.code import GaborCode


class Condition(NamedTuple):
    """A measured error, and the most that a right answer can have."""

    name: str
    error: float
    limit: float

    @property
    def holds(self) -> bool:
        return bool(self.error <= self.limit)  # False for NaN


def all_solved(status: np.ndarray) -> Condition:
    """Every code has `Status.OK`."""
    return Condition("codes whose status is not OK", int(np.count_nonzero(status)), 0)


def lasso_optimality(
    coefficients: np.ndarray, correlations: np.ndarray, penalty: float
) -> Condition:
    """The residual's correlation is the signed penalty on the support, and no larger off it."""
    on_support = np.abs(correlations - penalty * np.sign(coefficients))
    violation = np.where(coefficients != 0, on_support, np.abs(correlations) - penalty)
    # The solvers promise 1% by their own float32 sums, to which rounding can add a little.
    return Condition("optimality error over the penalty", violation.max() / penalty, 0.012)


def orthogonality(coefficients: np.ndarray, correlations: np.ndarray) -> Condition:
    """After OMP's least-squares fit of a unit signal, no chosen atom is left in the residual."""
    worst = np.abs(np.where(coefficients != 0, correlations, 0)).max()
    # Ten times under the error of a product in TF32 or bfloat16, and far over float32's.
    return Condition("correlation of the residual with a chosen atom", worst, 1e-4)


def energy_conservation(
    values: np.ndarray, signals: np.ndarray, residuals: np.ndarray
) -> Condition:
    """Each step of a matching pursuit takes its squared coefficient off the signal's energy."""
    gap = np.abs(1 - (energy(values) + energy(residuals)) / energy(signals))
    # Rounding adds up over the steps, so the limit is wider than that of a single product.
    return Condition("share of the energy that is not accounted for", gap.max(), 1e-3)


def energy(signals: np.ndarray) -> np.ndarray:
    """The sum of squares of each signal, over every axis but the first."""
    return np.square(signals, dtype=np.float64).reshape(len(signals), -1).sum(axis=1)


def dense(code: Code) -> np.ndarray:
    """The coefficients `[..., atoms]` of a code."""
    return _add_up(code.indices, code.values, code.atoms)


def dense_convolutional(code: ConvolutionalCode) -> np.ndarray:
    """The coefficients `[signals, atoms, positions]` of a convolutional code."""
    positions = code.samples - code.length + 1
    flat = _add_up(code.indices * positions + code.positions, code.values, code.atoms * positions)
    return flat.reshape(len(flat), code.atoms, positions)


def convolve(coefficients: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """The signals `[signals, samples]` that convolutional coefficients stand for."""
    return fftconvolve(coefficients, atoms[None].astype(np.float64), axes=-1).sum(axis=1)


def correlate(signals: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Each signal's inner product with each atom at each position."""
    return fftconvolve(signals[:, None], atoms[None, :, ::-1], "valid", axes=-1)


def add_gabor_atoms(code: GaborCode) -> np.ndarray:
    """The signals `[signals, samples]` that a Gabor code stands for, by the atom's formula."""
    position, scale, frequency, phase, values = (
        np.asarray(column, np.float64)[..., None]
        for column in (code.position, code.scale, code.frequency, code.phase, code.values)
    )
    time = np.arange(code.samples) - position
    atoms = np.exp(-np.pi * (time / scale) ** 2) * np.cos(frequency * time + phase)
    return (values * atoms / np.linalg.norm(atoms, axis=-1, keepdims=True)).sum(axis=1)


def _add_up(indices: np.typing.ArrayLike, values: np.typing.ArrayLike, size: int) -> np.ndarray:
    slots = np.asarray(indices)
    total = np.zeros((*slots.shape[:-1], size))
    np.add.at(total, (*np.indices(slots.shape)[:-1], slots), np.asarray(values))
    return total
