"""Short atoms against long signals: the checks, and the inner products at every position."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from sparsejax.coding.inputs import Batch, real_array
from sparsejax.errors import InputError
from sparsejax.runtime.products import einsum

Atoms = Float[Array, "atoms channels length"]
Signals = Float[Array, "signals channels samples"]

_DIRECT = 128
"""For atoms of more numbers than this, Fourier transforms are faster than direct sums."""

_MOST_PLACES = 2**30


class Problem(NamedTuple):
    """Checked input: atoms with a channel axis, and signals with their channels joined."""

    atoms: Any
    batch: Batch
    samples: int


def as_atoms(dictionary: ArrayLike) -> Any:
    """A dictionary `[atoms, length]` or `[atoms, channels, length]`, checked."""
    atoms = real_array("dictionary", dictionary)
    if atoms.ndim not in (2, 3) or atoms.size == 0:
        raise InputError(
            "the dictionary must be [atoms, length] or [atoms, channels, length], and not empty:"
            f" got {atoms.shape}"
        )
    return atoms


def prepare_shifts(dictionary: ArrayLike, signals: ArrayLike) -> Problem:
    """Check the shapes, and bring both to one floating type of at least 32 bits."""
    atoms, rows = as_atoms(dictionary), real_array("signals", signals)
    count, *channels, length = atoms.shape
    own = atoms.ndim - 1
    if rows.ndim < own or list(rows.shape[-own:-1]) != channels:
        wanted = ", ".join(map(str, ["...", *channels, "samples"]))
        raise InputError(
            f"signals {rows.shape} do not match the dictionary {atoms.shape}: they must be"
            f" [{wanted}]"
        )
    samples = rows.shape[-1]
    if samples < length:
        raise InputError(
            f"atoms of {length} samples do not fit in signals of {samples}: time must be the last"
            " axis of both, and the atoms no longer than the signals"
        )
    if count * (samples + 4 * length) > _MOST_PLACES:
        raise InputError(
            f"{count} atoms at {samples} positions are more than a code can number: cut the signals"
        )
    if atoms.dtype != rows.dtype:
        atoms, rows = atoms.astype(np.float64), rows.astype(np.float64)
    atoms = atoms.reshape(count, -1, length)
    joined = rows.reshape(*rows.shape[:-own], atoms.shape[1] * samples)
    return Problem(atoms, Batch(joined), samples)


def correlate(atoms: Atoms, signals: Signals) -> Float[Array, "signals positions atoms"]:
    """Each signal's inner product with each atom, at every position where the atom fits."""
    count, channels, length = atoms.shape
    if channels * length <= _DIRECT:
        return lax.conv_general_dilated(
            signals,
            atoms,
            (1,),
            "VALID",
            dimension_numbers=("NCW", "OIW", "NWC"),
            precision=lax.Precision.HIGHEST,
        )
    # Overlap-save: short transforms stay in the cache, and keep rounding errors local.
    samples = signals.shape[-1]
    size = 2 ** (min(4 * length, max(samples, 2 * length)) - 1).bit_length()
    hop, positions = size - length + 1, samples - length + 1
    frames = -(-positions // hop)
    hops = jnp.pad(signals, ((0, 0), (0, 0), (0, (frames + 1) * hop - samples)))
    hops = hops.reshape(len(signals), channels, frames + 1, hop)
    spectra = jnp.fft.rfft(jnp.concatenate([hops[:, :, :-1], hops[:, :, 1:, : length - 1]], -1))
    products = einsum("ncfw,kcw->nfkw", spectra, jnp.fft.rfft(atoms, size).conj())
    found = jnp.fft.irfft(products, size)[..., :hop].swapaxes(2, 3)
    return found.reshape(len(signals), frames * hop, count)[:, :positions]


def overlaps(atoms: Atoms) -> Float[Array, "atoms lags atoms"]:
    """The Gram matrix's band: each atom against each other, from `length - 1` earlier to later."""
    reach = atoms.shape[-1] - 1
    return correlate(atoms, jnp.pad(atoms, ((0, 0), (0, 0), (reach, reach))))
