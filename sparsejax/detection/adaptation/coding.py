"""Coding windows over a patient's atoms: kernel sparse-representation classification.

With the kernel `k(a, b) = exp(-|a - b| / width)`, a window's code solves the non-negative elastic
net of `SpectralSRC`. The coefficients add up to about 1, and those of the atoms of one kind say
how much the window resembles that kind.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from sparsejax.detection.adaptation.atoms import SLOTS, Kind, PatientAtoms, squared_distances
from sparsejax.methods.spectral_src import SpectralSRC
from sparsejax.runtime.strategy import for_this_machine

# Windows coded in one call. It is fixed, so that one compilation serves live and offline use.
_ROWS = 32
# A false alarm may come back somewhat weaker or stronger. What is far stronger may be a seizure.
_GAINS = (0.5, 1.5)
# The least departure to explain, as a share of the background's own, which avoids dividing by 0.
_LEAST_EXCESS = 0.3


class Resemblance(NamedTuple):
    """What the sparse code says of each window.

    Attributes:
        shares: The sum of the coefficients of each `Kind` of atom.
        explained: The share of the window's departure from the background that the rejected
            atoms of its code reconstruct: near 1 for a repeat, and 0 or less for anything else.
    """

    shares: Float[np.ndarray, "windows kinds"]
    explained: Float[np.ndarray, " windows"]
    statuses: Int[np.ndarray, " windows"]


class Coder:
    """Codes any number of windows over one set of atoms, whose Gram matrix it computes once."""

    def __init__(self, atoms: PatientAtoms) -> None:
        background = atoms.kinds == Kind.BACKGROUND
        self.centre = np.average(atoms.rows[background], axis=0, weights=atoms.counts[background])
        rows = atoms.rows - self.centre
        # The kernel's width is the RMS distance from the background to the marked atoms.
        width = np.sqrt(squared_distances(rows[~background], rows[background]).mean())
        self._method = SpectralSRC(atoms=SLOTS, width=max(float(width), 1.0))
        self._noise = float(np.median(np.square(rows[background]).sum(axis=1)))
        spare = ((0, SLOTS - len(rows)), (0, 0))
        self._atoms = jnp.asarray(np.pad(rows, spare))
        self._members = jnp.asarray(np.pad(np.eye(len(Kind), dtype=rows.dtype)[atoms.kinds], spare))
        self._gram = _gram(self._method, self._atoms, self._members)

    def __call__(self, vectors: Float[np.ndarray, "windows channels profile"]) -> Resemblance:
        """Code at least one window. A channel with NaN is taken to be at rest."""
        count = len(vectors)
        rows = np.nan_to_num(vectors.reshape(count, -1) - self.centre)
        rows = np.pad(rows, ((0, -count % _ROWS), (0, 0))).reshape(-1, _ROWS, rows.shape[1])
        wanted = (np.arange(len(rows) * _ROWS) < count).reshape(-1, _ROWS)
        fixed = (self._method, self._atoms, self._members, self._gram, self._noise)
        with for_this_machine(self._gram):
            parts = [_code(*fixed, *batch) for batch in zip(rows, wanted, strict=True)]
        return Resemblance(*(np.concatenate(part)[:count] for part in zip(*parts, strict=True)))


@jax.jit
def _gram(method: SpectralSRC, atoms: Array, members: Array) -> Float[Array, "slots slots"]:
    return method.gram(atoms, members.any(axis=1))


@jax.jit
def _code(
    method: SpectralSRC,
    atoms: Float[Array, "slots size"],
    members: Float[Array, "slots kinds"],
    gram: Float[Array, "slots slots"],
    noise: float,
    rows: Float[Array, "rows size"],
    wanted: Array,
) -> tuple[Array, Array, Array]:
    used = wanted[:, None] & members.any(axis=1)[None]
    code = method.code(gram, jnp.where(used, method.kernel(rows, atoms), 0))
    coefficients = code.dense()
    shares = jnp.matmul(coefficients, members, precision="highest")

    # A loud seizure is nearer to any loud artefact than to the background, so the share of the
    # rejected atoms is not enough to silence a window. They must also reconstruct it.
    rejected = coefficients * members[None, :, Kind.REJECTED]
    rejected /= jnp.maximum(shares[:, Kind.REJECTED, None], 1e-6)
    pattern = jnp.matmul(rejected, atoms, precision="highest")
    gain = (rows * pattern).sum(axis=1) / jnp.maximum((pattern**2).sum(axis=1), 1e-6)
    residual = rows - jnp.clip(gain, *_GAINS)[:, None] * pattern
    energy = (rows**2).sum(axis=1)
    # Background departs from its own mean by `noise`, which no atom is expected to explain.
    excess = jnp.maximum(energy - noise, _LEAST_EXCESS * noise + 1e-6)
    explained = (energy - (residual**2).sum(axis=1)) / excess
    return shares, explained, code.status
