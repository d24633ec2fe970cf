"""Short-time power spectra, and their averages over frequency bands."""

import jax
import jax.numpy as jnp
import jax.scipy.fft
import numpy as np
import scipy.fft
from jaxtyping import Array, Float

# Up to this length one matrix product runs, and compiles, faster than two transforms.
_LONGEST_PRODUCT = 256


def keep_band(
    signals: Float[Array, "... samples"], rate: float, low: float, samples: int
) -> Float[Array, "... kept"]:
    """Drop what lies below `low` Hz, and resample to `samples` by dropping what no longer fits.

    This truncates the cosine transform, which unlike the Fourier transform adds no step between a
    signal's two ends.
    """
    length = signals.shape[-1]
    frequencies = np.arange(samples) * rate / (2 * length)
    gains = np.where(frequencies >= low, np.sqrt(samples / length), 0)
    if length <= _LONGEST_PRODUCT:
        basis = scipy.fft.dct(np.eye(length), norm="ortho")[:, :samples]
        return _product(signals, scipy.fft.idct(basis * gains, norm="ortho"))
    cosines = jax.scipy.fft.dct(signals, norm="ortho")[..., :samples]
    return jax.scipy.fft.idct(_times(cosines, gains), norm="ortho")


def frame_power(
    signals: Float[Array, "... samples"], length: int, hop: float
) -> Float[Array, "... frames bins"]:
    """The periodograms of centred, Hann-tapered frames; their mean is Welch's estimate.

    Args:
        signals: `[..., samples]`.
        length: Samples in a frame, at most those in a signal.
        hop: About how many samples apart the frames start. They are spread evenly from the first
            sample to the last.

    Returns:
        `[..., frames, length // 2 + 1]`, in the signals' unit squared. White noise of variance 1
        has a power of 1 in every bin but the lowest two, which centring reduces.
    """
    spare = signals.shape[-1] - length
    starts = np.linspace(0, spare, round(spare / hop) + 1).round().astype(int)
    frames = signals[..., starts[:, None] + np.arange(length)[None]]
    taper = np.sin(np.pi * np.arange(length) / length) ** 2
    # Frames are short, so one product that centres, tapers and transforms beats an FFT.
    basis = np.fft.rfft((np.eye(length) - 1 / length) * taper / np.linalg.norm(taper))
    return _product(frames, basis.real) ** 2 + _product(frames, basis.imag) ** 2


def band_means(
    power: Float[Array, "... bins"], spacing: float, top: float, bands: int, knee: float
) -> Float[Array, "... bands"]:
    """Average bins that are `spacing` Hz apart under overlapping triangles from 0 to `top` Hz.

    Args:
        power: `[..., bins]`, with the first bin at 0 Hz.
        spacing: The distance between bins, in Hz.
        top: Where the last band ends, in Hz.
        bands: The number of bands.
        knee: In Hz. As on the mel scale, bands are about equally wide below it and grow above it.

    Returns:
        `[..., bands]`, in the unit of `power`.
    """
    edges = np.geomspace(knee, top + knee, bands + 2) - knee
    offsets = np.arange(power.shape[-1])[:, None] * spacing - edges[1:-1]
    # A side is at least a bin wide, so that a short frame leaves no band empty.
    sides = np.maximum(np.diff(edges), spacing)
    weights = np.maximum(1 - np.maximum(-offsets / sides[:-1], offsets / sides[1:]), 0)
    return _product(power, weights / weights.sum(axis=0))


def _product(rows: Array, matrix: np.ndarray) -> Array:
    return jnp.matmul(rows, jnp.asarray(matrix, rows.dtype), precision="highest")


def _times(rows: Array, factors: np.ndarray) -> Array:
    return rows * jnp.broadcast_to(jnp.asarray(factors, rows.dtype), rows.shape)
