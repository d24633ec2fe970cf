"""The texture of a signal's time-frequency images (Li et al. 2019, section IV)."""

import dataclasses
import functools
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Int, Real

from sparsejax.errors import InputError, check_count
from sparsejax.runtime.products import einsum

RHYTHM_EDGES = (4.0, 8.0, 15.0, 30.0, 60.0)
"""The upper ends, in Hz, of the delta, theta, alpha, beta and gamma bands."""

_WHITE = 255
_NEIGHBOURS = ((-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1))
_UNIFORM = np.array([c for c in range(256) if (c ^ (c >> 1 | (c & 1) << 7)).bit_count() <= 2])


def stft(
    signals: Float[ArrayLike, "... samples"], window: int, hop: int
) -> Complex[Array, "... frames bins"]:
    """The spectrum of every whole frame under a symmetric Hamming window.

    Args:
        signals: `[..., samples]`.
        window: Samples in a frame.
        hop: Samples from the start of one frame to the next.

    Returns:
        `[..., frames, window // 2 + 1]`, complex. Phase counts from each frame's start.

    Raises:
        InputError: If the window is longer than the signals.
    """
    check_count("window", window, 2)
    check_count("hop", hop)
    array = jnp.asarray(signals)
    array = array.astype(jnp.promote_types(array.dtype, jnp.float32))
    if window > array.shape[-1]:
        raise InputError(f"a window of {window} does not fit {array.shape[-1]} samples: shorten it")
    starts = jnp.arange(0, array.shape[-1] - window + 1, hop)
    frames = jax.vmap(
        lambda start: jax.lax.dynamic_slice_in_dim(array, start, window, axis=-1), out_axes=-2
    )(starts)
    taper = jnp.asarray(np.hamming(window), array.dtype)
    return jnp.fft.rfft(frames * jnp.broadcast_to(taper, frames.shape))


def local_binary_patterns(image: Real[ArrayLike, "height width"]) -> Int[Array, "rows columns"]:
    """For each inner pixel, one bit per neighbour that is at least as bright.

    These are equations 4 and 5 of Li et al. (2019).

    Args:
        image: `[height, width]`.

    Returns:
        `[height - 2, width - 2]`, of 8 bits each. From the highest bit down, the neighbours run
        clockwise round the 3 × 3 square, from its top left.
    """
    pixels = jnp.asarray(image)
    centre = pixels[1:-1, 1:-1]

    def push_bit(patterns: Array, offset: Array) -> tuple[Array, None]:
        neighbour = jax.lax.dynamic_slice(pixels, (offset[0], offset[1]), centre.shape)
        return patterns << 1 | (neighbour >= centre).astype(jnp.uint8), None

    # Unrolled, XLA would fuse the making of the image into each comparison and repeat it.
    corners = jnp.asarray(np.array(_NEIGHBOURS, np.int32) + 1)
    return jax.lax.scan(push_bit, jnp.zeros_like(centre, jnp.uint8), corners)[0]


def pattern_histograms(
    patterns: Int[Array, "rows columns"], blocks: Int[np.ndarray, "rows columns"], count: int
) -> Float[Array, "count 58"]:
    """The share of each block's pixels that show each uniform pattern.

    A pattern is uniform if its ring of bits changes at most twice (Li et al. 2019, equation 6).

    Args:
        patterns: `[rows, columns]`, from `local_binary_patterns`.
        blocks: A NumPy array of the same shape, with each pixel's block from 0 to `count - 1`.
        count: The number of blocks.

    Returns:
        `[count, 58]`, with the patterns in rising order. An empty block gives zeros.
    """
    cells = jnp.asarray(blocks, jnp.int32).ravel(), jnp.asarray(patterns, jnp.int32).ravel()
    counts = jax.lax.platform_dependent(
        *cells,
        tpu=functools.partial(count_by_product, count=count),
        default=functools.partial(count_by_scatter, count=count),
    )
    sizes = np.maximum(np.bincount(blocks.ravel(), minlength=count), 1).astype(np.float32)
    return counts / sizes[:, None]


def count_by_scatter(blocks: Array, patterns: Array, count: int) -> Float[Array, "count 58"]:
    """How many pixels of each block show each uniform pattern."""
    counts = jnp.zeros(count * 256, jnp.int32)
    counts = counts.at[blocks * 256 + patterns].add(1, mode="promise_in_bounds")
    return counts.reshape(count, 256)[:, _UNIFORM].astype(jnp.float32)


def count_by_product(blocks: Array, patterns: Array, count: int) -> Float[Array, "count 58"]:
    """`count_by_scatter` for a TPU, which would scatter the pixels one at a time."""
    inside = jax.nn.one_hot(blocks, count, dtype=jnp.float32, axis=0)
    return einsum("bp,up->bu", inside, (_UNIFORM[:, None] == patterns[None]).astype(jnp.float32))


@dataclasses.dataclass(frozen=True)
class TextureGrid:
    """How one channel becomes 8-bit images, cut into rhythm bands by `blocks` stretches of time."""

    rate: float
    window: int
    hop: int
    blocks: int

    @classmethod
    def fitting(cls, samples: int, rate: float, window: int, hop: int, blocks: int) -> Self:
        """Shrink the window to at most half the signal, and the hop with it."""
        fitted = min(window, samples // 2)
        if fitted < 4:
            raise InputError(
                f"a texture needs at least 8 samples, not {samples}: use longer signals"
            )
        # Patterns need a frame on either side of each block.
        longest = max((samples - fitted) // (blocks + 1), 1)
        return cls(rate, fitted, min(max(round(hop * fitted / window), 1), longest), blocks)

    def spectrum(self, signal: Float[Array, " samples"]) -> Complex[Array, "frames bins"]:
        """The short-time spectrum up to the top of the gamma band."""
        bins = max(int(RHYTHM_EDGES[-1] * self.window / self.rate) + 1, 3)
        return stft(signal, self.window, self.hop)[:, :bins]

    def amplitude_texture(
        self, spectrum: Complex[Array, "frames bins"], white: Float[Array, ""]
    ) -> Float[Array, " features"]:
        """Histograms of the amplitude image (equation 2), which saturates at `white`."""
        real, imaginary = spectrum.real / white, spectrum.imag / white
        return self._histograms(jnp.sqrt(real**2 + imaginary**2))

    def phase_texture(self, spectrum: Complex[Array, "frames bins"]) -> Float[Array, " features"]:
        """Histograms of the phase image, arctan(Im / Re) as in equation 3."""
        # Equation 1 counts phase from the signal's start, so it drifts slowly along a rhythm.
        frames, bins = spectrum.shape
        turns = np.outer(np.arange(frames) * self.hop, np.arange(bins)) % self.window / self.window
        spectrum = spectrum * jnp.asarray(np.exp(-2j * np.pi * turns), spectrum.dtype)
        slope = jnp.where(spectrum.imag == 0, 0, spectrum.imag / spectrum.real)
        return self._histograms(jnp.arctan(slope) / jnp.pi + 0.5)

    def _histograms(self, brightness: Float[Array, "frames bins"]) -> Float[Array, " features"]:
        image = jnp.round(jnp.clip(brightness, 0, 1) * _WHITE).astype(jnp.uint8)
        patterns = local_binary_patterns(image)
        frames, bins = patterns.shape
        hertz = np.arange(1, bins + 1) * self.rate / self.window
        band = np.searchsorted(RHYTHM_EDGES[:-1], hertz, side="right")
        stretch = np.arange(frames) * self.blocks // frames
        blocks = stretch[:, None] * len(RHYTHM_EDGES) + band[None]
        return pattern_histograms(patterns, blocks, self.blocks * len(RHYTHM_EDGES)).ravel()
