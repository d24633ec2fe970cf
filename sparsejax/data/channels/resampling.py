"""Anti-aliased resampling whose slices join exactly."""

import functools
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from jaxtyping import Float

from sparsejax.data import limits
from sparsejax.errors import InputError

_HALF_WIDTH = 20
"""Half the filter's length, in samples of the lower rate."""


def resample(
    signals: Float[np.ndarray, "*batch samples"], rate: float, new_rate: float
) -> Float[np.ndarray, "*batch new_samples"]:
    """Resample along the last axis, with no delay.

    Frequencies up to 80% of the lower Nyquist frequency pass within 0.2%, and those above it
    lose at least 60 dB. The first and last samples are held beyond the ends.

    Args:
        signals: Of shape `[..., samples]`.
        rate: Their samples per second.
        new_rate: The samples per second to resample to.

    Returns:
        float32 of shape `[..., round(samples * new_rate / rate)]`.

    Raises:
        InputError: If a rate is not positive, or the result would not fit in memory.
    """
    array = np.asarray(signals, np.float32)
    rate, new_rate = limits.check_rate(rate), limits.check_rate(new_rate)
    length = array.shape[-1]
    limits.check_upsampling(rate, new_rate)
    last = round(length * new_rate / rate)
    size = array.nbytes * new_rate / rate
    limits.check_array(f"the data at {new_rate:g} Hz", size, "lower the rate")
    return resample_slice(lambda a, b: array[..., a:b], length, rate, new_rate, 0, last)


def resample_slice(
    read: Callable[[int, int], np.ndarray],
    length: int,
    rate: float,
    new_rate: float,
    first: int,
    last: int,
) -> np.ndarray:
    """Samples `first:last` of the resampled whole, given a way to `read` any of its `length`."""
    if rate == new_rate and last <= length:
        return read(first, last)
    from scipy.signal import upfirdn

    up, down, taps = _design(rate, new_rate)
    half = len(taps) // 2
    begin = (first * down - half) // up
    end = ((last - 1) * down + half) // up + 1
    inside = min(max(begin, 0), length - 1), max(min(end, length), 1)
    piece = read(*inside)
    held = (max(inside[0] - begin, 0), max(end - inside[1], 0))
    piece = np.pad(piece, [(0, 0)] * (piece.ndim - 1) + [held], mode="edge")
    # Leading zeros put the outputs on the whole signal's grid, and change none of the sums.
    centre = first * down + half - (inside[0] - held[0]) * up
    shift = -centre % down
    skip = (centre + shift) // down
    filtered = upfirdn(np.pad(taps, (shift, 0)), piece, up, down)
    return filtered[..., skip : skip + last - first]


@functools.lru_cache(maxsize=16)
def _design(rate: float, new_rate: float) -> tuple[int, int, np.ndarray]:
    from scipy.signal import firwin

    if not 1e-4 <= new_rate / rate <= 1e4:
        raise InputError(f"cannot resample {rate:g} Hz to {new_rate:g} Hz: choose a nearer rate")
    low, high = sorted((rate, new_rate))
    ratio = Fraction(low / high).limit_denominator(50_000)
    up, down = (ratio if new_rate < rate else 1 / ratio).as_integer_ratio()
    widest = max(up, down)
    taps = firwin(2 * _HALF_WIDTH * widest + 1, 0.9 / widest, window=("kaiser", 6.0))
    # Each phase sums to 1, or an electrode's offset would come out as a ripple.
    phase = np.arange(len(taps)) % up
    return up, down, (taps / np.bincount(phase, taps)[phase]).astype(np.float32)
