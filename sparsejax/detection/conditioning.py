"""From a window as recorded to the window that a model expects.

Each window is conditioned by itself, with no filter state. So a score depends neither on how the
recording was cut into chunks nor on where in it the window lies.
"""

import enum
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Bool, Float, Int

MARGIN = 8
"""Samples, at the model's rate, that the anti-aliasing filter uses up at each end of a window."""

_CUTOFF = 0.44
_KAISER_BETA = 7.0
_FLAT_MICROVOLTS = 0.5
_FLAT_PARTS = 4
_SATURATED_SHARE = 0.1


class Fault(enum.IntEnum):
    """What is wrong with one recorded channel in one window."""

    NONE = 0
    SATURATED = 1
    FLAT = 2
    GAP = 3


class Conditioned(NamedTuple):
    """Windows for a model, whether each has any usable channel, and each source's `Fault`."""

    signals: Float[Array, "windows channels kept"]
    usable: Bool[Array, " windows"]
    faults: Int[Array, "windows sources"]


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
def condition(
    windows: Float[Array, "windows sources length"],
    mixing: Float[Array, "channels sources"],
    resampling: Float[Array, "length kept"],
) -> Conditioned:
    """Resample, derive the model's channels, and put copies of good channels in place of bad ones.

    A channel is bad if its row of `mixing` is zero or one of its sources has a fault. Where most
    channels are saturated they are kept, since a large seizure can be the cause.
    """
    faults = _find_faults(windows)
    centred = jnp.where((faults == Fault.GAP)[..., None], 0, windows - windows[..., :1])
    resampled = jnp.matmul(centred, resampling, precision="highest")
    signals = jnp.einsum("cs,wsk->wck", mixing, resampled, precision="highest")
    worst = jnp.where((mixing != 0)[None], faults[:, None], 0).max(axis=-1)
    worst = jnp.where(mixing.any(axis=1)[None], worst, int(Fault.GAP))
    clean, saturated = worst == Fault.NONE, worst == Fault.SATURATED
    good = clean | (saturated & (saturated.sum(axis=1) > clean.sum(axis=1))[:, None])
    return Conditioned(jax.vmap(_fill)(signals, good), good.any(axis=1), faults)


def _find_faults(windows: Array) -> Array:
    part = windows.shape[-1] // _FLAT_PARTS
    parts = windows[..., : part * _FLAT_PARTS].reshape(*windows.shape[:-1], _FLAT_PARTS, part)
    highs, lows = parts.max(axis=-1), parts.min(axis=-1)
    high, low = highs.max(axis=-1, keepdims=True), lows.min(axis=-1, keepdims=True)
    pinned = ((windows == high) | (windows == low)).sum(axis=-1, dtype=jnp.float32)
    varies = (high - low)[..., 0] >= _FLAT_MICROVOLTS
    return jnp.select(
        [
            ~jnp.isfinite(windows.sum(axis=-1)),
            varies & (pinned > max(_SATURATED_SHARE * windows.shape[-1], 4)),
            (highs - lows).min(axis=-1) < _FLAT_MICROVOLTS,
        ],
        [int(Fault.GAP), int(Fault.SATURATED), int(Fault.FLAT)],
        int(Fault.NONE),
    )


def _fill(signals: Float[Array, "channels kept"], good: Bool[Array, " channels"]) -> Array:
    """Draw stand-ins evenly from the good channels, in signs that cancel in their average."""
    rank = jnp.cumsum(~good) - 1
    picks = (2 * rank + 1) * good.sum() // jnp.maximum(2 * (~good).sum(), 1)
    stand_ins = jnp.nonzero(good, size=len(good))[0][picks]
    signs = jnp.where(good | (rank % 2 == 1), 1, -1)
    return signs[:, None] * signals[jnp.where(good, jnp.arange(len(good)), stand_ins)]
