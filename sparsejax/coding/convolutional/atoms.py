"""Short atoms against long signals: the checks, and the inner products at every position."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from sparsejax.coding.inputs import SignalBatch, real_array
from sparsejax.errors import InputError
from sparsejax.runtime.products import einsum
from sparsejax.runtime.strategy import by_platform

Atoms = Float[Array, "atoms channels length"]
Signals = Float[Array, "signals channels samples"]

_DIRECT = 128
"""For atoms of more numbers than this, Fourier transforms are faster than direct sums on a CPU."""

_MOST_ENTRIES = 2**30
"""Atoms times positions. Entries are numbered in 32 bits, with room to spare for margins."""


class ConvolutionalProblem(NamedTuple):
    """Checked input: atoms with a channel axis, and signals with their channels joined."""

    atoms: Any
    batch: SignalBatch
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


def prepare_shifts(dictionary: ArrayLike, signals: ArrayLike) -> ConvolutionalProblem:
    """Check the shapes, and bring both to one floating type of at least 32 bits."""
    if hasattr(signals, "read_samples") or hasattr(signals, "get_data"):
        raise InputError(
            "this function takes arrays: for a recording, call the one of the same name at the top"
            " level of sparsejax"
        )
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
    if count * (samples + 4 * length) > _MOST_ENTRIES:
        raise InputError(
            f"{count} atoms at {samples} positions are more than a code can number: cut the signals"
        )
    if atoms.dtype != rows.dtype:
        atoms, rows = atoms.astype(np.float64), rows.astype(np.float64)
    atoms = atoms.reshape(count, -1, length)
    joined = rows.reshape(*rows.shape[:-own], atoms.shape[1] * samples)
    return ConvolutionalProblem(atoms, SignalBatch(joined), samples)


def correlate(atoms: Atoms, signals: Signals) -> Float[Array, "signals positions atoms"]:
    """Each signal's inner product with each atom, at every position where the atom fits."""
    if atoms.shape[1] * atoms.shape[2] > _DIRECT:
        return correlate_densely(atoms, signals)
    # The TPU's compiler takes ten times as long over a convolution as over a matrix product.
    return by_platform(lambda form: (_convolve if form.cpu else correlate_densely)(atoms, signals))


def _convolve(atoms: Atoms, signals: Signals) -> Array:
    axes, precision = ("NCW", "OIW", "NWC"), lax.Precision.HIGHEST
    return lax.conv_general_dilated(
        signals, atoms, (1,), "VALID", dimension_numbers=axes, precision=precision
    )


def correlate_densely(atoms: Atoms, signals: Signals) -> Float[Array, "signals positions atoms"]:
    """`correlate` by overlap-save: each frame of signal gives the correlations at `hop` positions.

    Short frames stay in the cache, and keep rounding errors local.
    """
    (count, channels, length), samples = atoms.shape, signals.shape[-1]
    direct = channels * length <= _DIRECT
    transformed = 2 ** (min(4 * length, max(samples, 2 * length)) - 1).bit_length()
    size = 2 * length - 1 if direct else transformed
    hop, positions = size - length + 1, samples - length + 1
    hops = -(-positions // hop) + 1
    padded = jnp.pad(signals, ((0, 0), (0, 0), (0, hops * hop - samples)))
    padded = padded.reshape(len(signals), channels, hops, hop)
    frames = jnp.concatenate([padded[:, :, :-1], padded[:, :, 1:, : length - 1]], axis=-1)
    if direct:
        found = einsum("ncfs,kcps->nfpk", frames, _toeplitz(atoms))
    else:
        products = einsum("ncfw,kcw->nfkw", jnp.fft.rfft(frames), jnp.fft.rfft(atoms, size).conj())
        found = jnp.fft.irfft(products, size)[..., :hop].swapaxes(2, 3)
    return found.reshape(len(signals), (hops - 1) * hop, count)[:, :positions]


def _toeplitz(atoms: Atoms) -> Float[Array, "atoms channels length frame"]:
    """Each atom at each of its `length` positions in a frame of `2 * length - 1` samples."""
    # Copies that repeat every `frame + 1` samples, cut into rows of `frame`, move on by one a row.
    length, frame = atoms.shape[-1], 2 * atoms.shape[-1] - 1
    copies = jnp.tile(jnp.pad(atoms, ((0, 0), (0, 0), (0, length))), length)
    return copies[..., : length * frame].reshape(*atoms.shape, frame)


def overlaps(atoms: Atoms) -> Float[Array, "atoms lags atoms"]:
    """The Gram matrix's band: each atom against each other, from `length - 1` earlier to later."""
    reach = atoms.shape[-1] - 1
    return correlate(atoms, jnp.pad(atoms, ((0, 0), (0, 0), (reach, reach))))
