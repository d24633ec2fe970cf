"""The second stage: from a window as recorded to the channels and rate that a model expects.

Each window is preprocessed by itself, with no filter state. So the result depends neither on how
the recording was cut into chunks nor on where in it the window lies.
"""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Bool, Float, Int

from sparsejax.detection.pipeline.artefacts import ArtefactKind
from sparsejax.detection.pipeline.not_eeg import find_not_eeg
from sparsejax.detection.pipeline.windows import MARGIN, Adapter
from sparsejax.detection.pipeline.workers import CPU_SIZES, batch_sizes
from sparsejax.runtime.chunks import map_padded

# The low-pass filter's cutoff as a share of the new rate, and its window, for 70 dB at 0.78 of it.
_CUTOFF, _KAISER_BETA = 0.44, 7.0
# A source is flat if one of so many parts of a window is, and saturated if this share of its
# samples lie at its extremes. In EEG that is not clipped, one or two samples do.
_FLAT_PARTS, _SATURATED_SHARE = 4, 0.1


class Fault(enum.IntEnum):
    """What is wrong with one recorded channel in one window.

    Attributes:
        NONE: Nothing is.
        SATURATED: A tenth of its samples lie at its least or greatest value.
        FLAT: It is constant for a quarter of the window.
        GAP: It holds NaN or infinity, as it does where samples were lost.
    """

    NONE = 0
    SATURATED = 1
    FLAT = 2
    GAP = 3


class Preprocessed(NamedTuple):
    """Windows for a model.

    Attributes:
        clean: Whether no source of the channel has a fault.
        good: The same, but where most channels are saturated they count too, since a large seizure
            can be the cause.
        faults: The `Fault` of each source.
        not_eeg: The `ArtefactKind` of a channel that holds no EEG. It is neither clean nor good.
    """

    signals: Float[np.ndarray, "windows channels kept"]
    clean: Bool[np.ndarray, "windows channels"]
    good: Bool[np.ndarray, "windows channels"]
    faults: Int[np.ndarray, "windows sources"]
    not_eeg: Int[np.ndarray, "windows channels"]


def preprocess(
    adapter: Adapter, windows: Float[np.ndarray, "windows sources length"], flat: float = 0.0
) -> Preprocessed:
    """Find faults, resample, and derive the channels.

    Args:
        flat: A source is flat if, after the gain, it moves by less than this or not at all in some
            quarter of the window.
    """
    wanted = adapter.windowing
    matrix = resampler(adapter.length, adapter.rate, wanted.samples, wanted.rate)
    least = np.float32(flat / adapter.gain)
    resampled, faults = in_tiles(lambda rows: _resample(rows, matrix, least), windows)
    kinds = find_not_eeg(adapter, windows, resampled, faults <= Fault.SATURATED)
    # A square wave lies at its extremes, but that is no fault of the amplifier.
    faults[kinds > 0] = Fault.NONE
    used = adapter.mixing != 0
    worst, not_eeg = (np.where(used, each[:, None], 0).max(axis=-1) for each in (faults, kinds))
    worst[:, ~used.any(axis=1)] = Fault.GAP
    clean, saturated = ((worst == f) & (not_eeg == 0) for f in (Fault.NONE, Fault.SATURATED))
    good = clean | (saturated & (saturated.sum(axis=1) > clean.sum(axis=1))[:, None])
    not_eeg[~good.any(axis=1, keepdims=True) & (worst == Fault.FLAT)] = ArtefactKind.OFF
    return Preprocessed(adapter.mixing @ resampled, clean, good, faults, not_eeg)


def in_tiles(function: Callable[[np.ndarray], Any], signals: Float[np.ndarray, "... n"]) -> Any:
    """Apply a function of `[rows, n]` in tiles of one shape, so any montage shares its program."""
    *batch, length = signals.shape
    rows = signals.reshape(-1, length)
    size = max((CPU_SIZES if rows.size <= CPU_SIZES.tile else batch_sizes()).tile // length, 1)
    found = map_padded(function, rows, size)
    return jax.tree.map(lambda part: part.reshape(*batch, *part.shape[1:]), found)


def count_faults(faults: Int[np.ndarray, "windows sources"]) -> Int[np.ndarray, "sources faults"]:
    return (faults[..., None] == np.arange(len(Fault))).sum(axis=0)


@functools.lru_cache(maxsize=4)
def resampler(length: int, rate: float, kept: int, new_rate: float) -> Float[Array, "length kept"]:
    """The matrix that low-passes a window, resamples it and removes its linear trend.

    Its response in hertz is the same for every `rate` above `new_rate`, so recordings from
    different amplifiers come out alike, and mains hum above the cutoff is down by 70 dB.
    """
    times = (MARGIN + np.arange(kept)) / new_rate
    lags = np.arange(length)[:, None] / rate - times[None]
    near = np.abs(lags) * new_rate < MARGIN
    weights, lags = np.zeros_like(lags), lags[near]
    taper = scipy.special.i0(_KAISER_BETA * np.sqrt(1 - (lags * new_rate / MARGIN) ** 2))
    weights[near] = taper * np.sinc(2 * _CUTOFF * min(rate, new_rate) * lags)
    weights /= weights.sum(axis=0)
    trend = np.linalg.qr(np.vander(times, 2))[0]
    return jnp.asarray(weights - weights @ trend @ trend.T, jnp.float32)


@jax.jit
def _resample(
    rows: Float[Array, "rows length"], matrix: Float[Array, "length kept"], flat: Array
) -> tuple[Float[Array, "rows kept"], Int[Array, " rows"]]:
    faults = _find_faults(rows, flat)
    centred = jnp.where((faults == Fault.GAP)[:, None], 0, rows - rows[:, :1])
    return jnp.matmul(centred, matrix, precision="highest"), faults.astype(jnp.int8)


def _find_faults(rows: Array, flat: Array) -> Array:
    part = rows.shape[-1] // _FLAT_PARTS
    parts = rows[:, : part * _FLAT_PARTS].reshape(len(rows), _FLAT_PARTS, part)
    highs, lows = parts.max(axis=-1), parts.min(axis=-1)
    high, low = highs.max(axis=-1, keepdims=True), lows.min(axis=-1, keepdims=True)
    pinned = ((rows == high) | (rows == low)).sum(axis=-1, dtype=jnp.float32)
    least = jnp.maximum(flat, jnp.finfo(rows.dtype).tiny)
    return jnp.select(
        [
            ~jnp.isfinite(rows.sum(axis=-1)),
            ((high - low)[:, 0] >= least) & (pinned > max(_SATURATED_SHARE * rows.shape[-1], 4)),
            (highs - lows).min(axis=-1) < least,
        ],
        [int(Fault.GAP), int(Fault.SATURATED), int(Fault.FLAT)],
        int(Fault.NONE),
    )
