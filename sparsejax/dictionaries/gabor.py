"""The dyadic Gabor dictionary."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sparsejax.errors import check_count
from sparsejax.memory import check_memory
from sparsejax.runtime.chunks import aligned


class GaborDictionary(NamedTuple):
    """Unit atoms `exp(-pi * ((t - position) / scale)^2) * cos(frequency * (t - position) + phase)`.

    The arrays are read-only.

    Attributes:
        atoms: `[atoms, samples]`, each of unit norm.
        position: `[atoms]`, each atom's centre in samples.
        scale: `[atoms]`, its width in samples.
        frequency: `[atoms]`, in radians per sample.
        phase: `[atoms]`, in `[0, pi)`. A negative coefficient supplies the other half.
    """

    atoms: Float[np.ndarray, "atoms samples"]
    position: Float[np.ndarray, " atoms"]
    scale: Float[np.ndarray, " atoms"]
    frequency: Float[np.ndarray, " atoms"]
    phase: Float[np.ndarray, " atoms"]


@functools.lru_cache(maxsize=4)
def gabor_dictionary(samples: int, atoms: int | None = None) -> GaborDictionary:
    """Gabor atoms on the dyadic grid of Mallat and Zhang (1993), without copies or zero atoms.

    Scales are the powers of two up to `samples`. At each, positions step by scale / 2, frequencies
    by pi / scale up to pi, and phases by pi / 6. The matrix grows with the square of the length, so
    for more than a few hundred samples use `gabor_pursuit`, which needs none.

    Args:
        samples: The length of an atom.
        atoms: Stretch or shrink the three steps together, to come near this many atoms. By default
            the steps stay as they are.

    Returns:
        A `GaborDictionary` of the atoms and their parameters.

    Raises:
        InputError: If a size is invalid, or the matrix would not fit in memory.

    Example:
        >>> gabor_dictionary(32).atoms.shape
        (1672, 32)
    """
    check_count("samples", samples, least=2)
    stride = 1.0
    if atoms is not None:
        check_count("atoms", atoms)
        strides = 2 ** np.linspace(-3, 6, 1153)
        sizes = np.array([_size(samples, stride) for stride in strides])
        stride = strides[np.argmin(np.abs(sizes - atoms))]
    size = _size(samples, stride)
    check_memory(
        f"a Gabor dictionary of {size:,} atoms",
        32 * size * samples,
        "use gabor_pursuit, which needs no matrix, or fewer atoms or shorter pieces",
    )
    grids = [np.meshgrid(*axes, indexing="ij") for axes in _axes(samples, stride)]
    scale, position, frequency, phase = (
        np.concatenate([grid[axis].ravel() for grid in grids]) for axis in range(4)
    )
    # At frequencies 0 and pi, every phase gives the same atom.
    distinct = (phase == 0) | ((frequency > 0) & (frequency < np.pi - 1e-9))
    position, scale, frequency, phase = (x[distinct] for x in (position, scale, frequency, phase))
    time = np.arange(samples) - position[:, None]
    envelope = np.exp(-np.pi * (time / scale[:, None]) ** 2)
    # Denormal tails would slow every product.
    waves = np.where(envelope > 1e-12, envelope, 0) * np.cos(
        frequency[:, None] * time + phase[:, None]
    )
    lengths = np.linalg.norm(waves, axis=1)
    kept = lengths > 1e-6
    fields = (
        waves[kept] / lengths[kept, None],
        *(x[kept] for x in (position, scale, frequency, phase)),
    )
    dictionary = GaborDictionary(*(aligned(field.shape, np.dtype(np.float32)) for field in fields))
    for field, values in zip(dictionary, fields, strict=True):
        field[...] = values
        field.setflags(write=False)
    return dictionary


def _axes(samples: int, stride: float) -> list[tuple[np.ndarray, ...]]:
    """For each scale: itself, and its positions, frequencies and phases."""
    phases = max(round(6 / stride), 2)
    axes: list[tuple[np.ndarray, ...]] = []
    for scale in 2.0 ** np.arange(1, int(samples).bit_length()):
        step = stride * scale / 2
        positions = np.arange(0, samples - 1 + 1e-9, step)
        if stride != 1:
            positions += (samples - 1 - positions[-1]) / 2
        frequencies = np.pi * np.arange(0, 1 + 1e-9, stride / scale)
        axes.append((np.array([scale]), positions, frequencies, np.pi * np.arange(phases) / phases))
    return axes


def _size(samples: int, stride: float) -> int:
    """The number of atoms at this stride. Frequencies 0 and pi have one phase each."""
    size = 0
    for _, positions, frequencies, phases in _axes(samples, stride):
        edges = 1 + (frequencies[-1] >= np.pi - 1e-9)
        size += len(positions) * (edges + (len(frequencies) - edges) * len(phases))
    return size
