"""The grid of scales, positions and frequencies on which the pursuit starts its search.

Each scale is a short-time Fourier transform under a Gaussian window. Its frames are grouped into
tiles, which are the parts that a step transforms again. All of this is NumPy, and runs once.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sparsejax.coding.gabor.atom import HALF_WIDTH, Limits, orthonormaliser

# One FFT call costs about as much as transforming the frames over 500 samples, and the CPU's FFT
# works on four frames at once.
_TILE_SAMPLES, _TILE_FRAMES = 512, 4


class Scale(NamedTuple):
    """The short-time Fourier transform at one scale. All lengths are in samples.

    Attributes:
        width: The scale of the Gaussian window.
        hop: The distance between frames.
        size: The length of a frame, which is a multiple of `hop`.
        origin: The centre of the first frame.
        frames: The number of frames in a tile.
        tiles: The number of tiles that cover the signal.
        bins: The frequency bins that lie within the limits.
    """

    width: float
    hop: int
    size: int
    origin: int
    frames: int
    tiles: int
    bins: range

    @property
    def stride(self) -> int:
        """The distance between tiles."""
        return self.frames * self.hop

    @property
    def window(self) -> Float[np.ndarray, " size"]:
        time = (np.arange(self.size) - self.size // 2) / self.width
        # Cutting the tails keeps denormal numbers, which are slow, out of the transforms.
        return np.where(np.abs(time) < 2 * HALF_WIDTH, np.exp(-np.pi * time**2), 0)


class ScaleTables(NamedTuple):
    """The arrays that turn one scale's spectra into energies: NumPy's, and JAX's once traced.

    Attributes:
        window: The Gaussian window.
        weights: The `orthonormaliser` of each frame and bin. It is zero for a frame outside the
            limits. Tiles that no edge of the signal cuts share one kind.
        kinds: Each tile's row of `weights`.
    """

    window: Float[np.ndarray, " size"]
    weights: Float[Any, "kinds 3 frames*bins"]
    kinds: Int[Any, " tiles"]


@dataclasses.dataclass(frozen=True)
class Grid:
    """All scales. Tiles are numbered through them, from the smallest scale's first."""

    limits: Limits
    scales: tuple[Scale, ...]

    @property
    def margin(self) -> int:
        """The zeros that a signal needs on each side, so that every tile can read its frames."""
        return max(scale.size // 2 + scale.stride for scale in self.scales)

    @property
    def first_tiles(self) -> Int[np.ndarray, " scales"]:
        return np.cumsum([0, *(scale.tiles for scale in self.scales[:-1])], dtype=np.int32)

    @property
    def table_bytes(self) -> int:
        """An upper estimate of the memory that making `tables` takes."""
        return sum(64 * s.size * min(s.frames * s.tiles, 24 + 4 * s.frames) for s in self.scales)


@functools.lru_cache(maxsize=64)
def plan_grid(limits: Limits, error: float) -> Grid:
    """The grid whose nearest atom misses at most the share `error` of any atom's energy.

    Two unit atoms that differ by `d` in log scale, position or cycles per sample share the energy
    `1 / cosh(d)`, `exp(-pi * (d / scale)^2)` or `exp(-pi * (d * scale)^2)`. Each of the three gets
    an equal part of the error, at half a grid step.
    """
    kept = (1 - error) ** (1 / 3)
    spacing = 2 * math.sqrt(-math.log(kept) / math.pi)
    log_range = math.log(limits.max_scale / limits.min_scale)
    count = max(math.ceil(log_range / (2 * math.acosh(1 / kept))), 1)
    widths = limits.min_scale * np.exp(log_range * (np.arange(count) + 0.5) / count)
    scales = (_plan_scale(limits, float(width), spacing) for width in widths)
    return Grid(limits, tuple(scale for scale in scales if scale.bins))


def _plan_scale(limits: Limits, width: float, spacing: float) -> Scale:
    hop = max((n for n in _smooth_numbers() if n <= spacing * width), default=1)
    least = max(width / spacing, 2 * HALF_WIDTH * width)
    size = next(n * hop for n in _smooth_numbers() if n * hop >= least and n * hop % 2 == 0)
    # A frame on the middle sample fits inside the signal whenever any atom of its scale does.
    origin = (limits.samples - 1) // 2 % hop
    count = (limits.samples - 1 - origin) // hop + 1
    tiles = max(count // max(_TILE_SAMPLES // hop, _TILE_FRAMES), 1)
    frames = -(-count // tiles)
    low, high = (size * f / (2 * math.pi) for f in (limits.min_frequency, limits.max_frequency))
    bins = range(math.ceil(low - 1e-9), math.floor(high + 1e-9) + 1)
    return Scale(width, hop, size, origin, frames, -(-count // frames), bins)


@functools.cache
def _smooth_numbers() -> list[int]:
    """The lengths at which an FFT is fast, in rising order."""
    return sorted(2**a * 3**b * 5**c for a in range(28) for b in range(3) for c in range(2))


@functools.lru_cache(maxsize=8)
def make_tables(grid: Grid, dtype: np.dtype) -> tuple[ScaleTables, ...]:
    return tuple(_scale_tables(grid.limits, scale, dtype) for scale in grid.scales)


def _scale_tables(limits: Limits, scale: Scale, dtype: np.dtype) -> ScaleTables:
    last, half = limits.samples - 1, scale.size // 2
    frames = np.arange(scale.tiles * scale.frames).reshape(scale.tiles, scale.frames)
    centres = scale.origin + scale.hop * frames
    is_cut = (centres[:, 0] < half) | (centres[:, -1] > last - half)
    _, examples, kinds = np.unique(
        np.where(is_cut, np.arange(scale.tiles), -1), return_index=True, return_inverse=True
    )
    centres = centres[examples, :, None]
    times = centres + np.arange(scale.size) - half
    # cos^2, sin^2 and cos * sin are all linear in the wave of twice the frequency.
    spectrum = np.fft.fft(scale.window**2 * ((times >= 0) & (times <= last)))
    total, double = spectrum[..., :1].real, spectrum[..., 2 * np.array(scale.bins) % scale.size]
    border = 0 if limits.cross_edges else HALF_WIDTH * scale.width - 1e-6
    allowed = (centres >= border) & (centres <= last - border)
    total = np.where(allowed, total, np.inf)
    with np.errstate(invalid="ignore"):
        weights = orthonormaliser(
            (total + double.real) / 2, (total - double.real) / 2, double.imag / 2, np
        )
    weights = np.where(allowed[:, None], np.stack(weights, axis=1), 0)
    weights = weights.reshape(len(weights), 3, -1)
    return ScaleTables(scale.window.astype(dtype), weights.astype(dtype), kinds.astype(np.int32))
