"""How loud, how sharp and how rhythmic each single channel of EEG is."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jaxtyping import Array, Float

from sparsejax.features.profile import FLOOR, band_limit, frame_length, moments
from sparsejax.features.spectra import band_means, frame_power

_SIZES = {"spectrum": 24, "sustained": 4, "power": 1, "slow": 1, "middle": 1, "fast": 1}
_SIZES |= {"steps": 1, "peakiness": 6, "shape": 6, "periodicity": 8}
COLUMNS = {
    name: slice(end - size, end)
    for (name, size), end in zip(_SIZES.items(), itertools.accumulate(_SIZES.values()), strict=True)
}
"""Where each group lies in the result of `channel_activity`."""

FEATURES = sum(_SIZES.values())

_BANDS = {"slow": (0, 2), "middle": (3, 12), "fast": (16, np.inf)}
_LAG_SECONDS = (1 / 16, 9 / 64, 1 / 4, 1 / 2, 9 / 8)


def channel_activity(
    signals: Float[Array, "rows samples"], rate: float, high: float = 45.0
) -> Float[Array, "rows features"]:
    """Features of the band from 0.5 to `high` Hz, in the groups of `COLUMNS`.

    These are logarithms of power, so a gain adds one number to all of them:

    - `spectrum`: in 24 bands, from 2 s frames.
    - `sustained`: the harmonic mean over 0.25 s frames, in 4 bands. A transient hardly moves it.
    - `power`, `slow`, `middle`, `fast`: in all, under 2 Hz, from 3 to 12 Hz, and over 16 Hz.
    - `steps`: the squared line length.

    No gain changes these:

    - `peakiness`: of the spectrum within each of 6 bands.
    - `shape`: the skewness, kurtosis and mean magnitude of the waveform and of its slope.
    - `periodicity`: the highest autocorrelation of the waveform, and then of its slope, at lags of
      up to 0.14, 0.25, 0.5 and 1.1 s, but at most half its climb from an earlier trough.
    """
    waves, rate, log_power, _ = band_limit(signals, rate, high)
    top, long = rate / 2, frame_length(2.0, rate, waves.shape[-1])
    welch = frame_power(waves, long, long / 2).mean(axis=-2) + FLOOR
    arithmetic, geometric = (band_means(p, rate / long, top, 6, 4) for p in (welch, jnp.log(welch)))
    short = frame_length(0.25, rate, waves.shape[-1] // 2)
    frames = band_means(frame_power(waves, short, short / 4), rate / short, top, 4, 10) + FLOOR
    hertz, slope = np.arange(welch.shape[-1]) * rate / long, jnp.diff(waves)
    powers = {
        "spectrum": band_means(welch, rate / long, top, 24, 4),
        "sustained": 1 / (1 / frames).mean(axis=-2),
        "power": welch.sum(axis=-1, keepdims=True),
        "steps": jnp.abs(slope).mean(axis=-1, keepdims=True) ** 2 + FLOOR,
    }
    for name, (low, up) in _BANDS.items():
        first, last = np.searchsorted(hertz, low), np.searchsorted(hertz, up, "right")
        powers[name] = welch[:, first:last].sum(axis=-1, keepdims=True) + FLOOR
    groups = {name: jnp.log(power) + log_power for name, power in powers.items()} | {
        "peakiness": jnp.log(jnp.maximum(jnp.log(arithmetic) - geometric, 0) + 1e-3),
        "shape": jnp.concatenate([moments(waves), moments(slope)], axis=-1),
        "periodicity": _periodicity(waves, rate),
    }
    return jnp.concatenate([groups[name] for name in COLUMNS], axis=-1)


def _periodicity(waves: Float[Array, "rows samples"], rate: float) -> Float[Array, "rows 8"]:
    edges = np.rint(np.multiply(_LAG_SECONDS, rate)).astype(int)
    edges = np.maximum(edges, np.arange(1, len(edges) + 1))
    length = scipy.fft.next_fast_len(waves.shape[-1] + int(edges[-1]), real=True)
    transform = jnp.fft.rfft(waves, length)
    angles = 2 * np.pi * np.arange(transform.shape[-1])[:, None] / length
    cosines = np.cos(angles * np.arange(edges[-1]))
    # The slope's power is the waveform's, times the squared gain of a difference.
    both = jnp.asarray(np.hstack([cosines, cosines * (1 - np.cos(angles))]), waves.dtype)
    lagged = jnp.matmul(transform.real**2 + transform.imag**2, both, precision="highest")
    lagged = lagged.reshape(len(waves), 2, -1)
    lagged /= lagged[..., :1] + FLOOR
    climb = jnp.clip(lagged, 0, (lagged - jax.lax.cummin(lagged, axis=2)) / 2)
    peaks = [climb[..., first:last].max(axis=-1) for first, last in itertools.pairwise(edges)]
    return jnp.stack(peaks, axis=-1).reshape(len(waves), -1)
