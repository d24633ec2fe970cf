"""Recognising, from one window alone, a signal that is no EEG: calibration, noise or mains hum.

Every rule asks for something that EEG never does, so a large artefact on top of EEG is left to
`artefacts.py`. `dropouts.py` has the rules that compare a window with the EEG before it.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from sparsejax.detection.pipeline.artefacts import ArtefactKind
from sparsejax.detection.pipeline.windows import Adapter

SILENT_MICROVOLTS = 1.5
"""The RMS under which a signal of any spectrum holds no EEG, as in electrocerebral inactivity."""

AUDIBLE_MICROVOLTS = 5.0
"""A rule that relies on `SILENT_MICROVOLTS` needs something this large too, to trust the unit."""

# Amplifier noise is white and has this RMS. In the built-in detector's training data, the quietest
# muscle, which is white too, has 2.9 microvolts. Below the range, the unit is probably not right.
_NOISE_MICROVOLTS, _LONE_MICROVOLTS = (0.1, 2.5), 1.0
# The lag-1 autocorrelation of white noise after resampling is 0.13, with a standard deviation of
# 0.06 in 4 s. That of EEG is above 0.6.
_WHITE = (-0.12, 0.38)
# What is left of a wave, as a share of its RMS, once the other inputs or a repeat are subtracted.
_COMMON, _REPEATED, _EXACT = 0.15, 0.3, 3e-3
# Calibration waves have 0.25, 0.5, 1, 2, 5 or 10 Hz, so they repeat or invert after this long.
_REPEAT_SECONDS = 2.0
_MAINS_HZ, _MAINS_WIDTH_HZ = (50, 60), 1.5


def find_not_eeg(
    adapter: Adapter,
    raw: Float[np.ndarray, "windows sources length"],
    resampled: Float[np.ndarray, "windows sources kept"],
    live: Bool[np.ndarray, "windows sources"],
) -> Int[np.ndarray, "windows sources"]:
    """Each source's `ArtefactKind`, which is `NONE` if it may be EEG or is not `live`."""
    size, white = _rms(resampled), _is_white(resampled)
    microvolts = adapter.gain * size
    noise = white & (microvolts > _NOISE_MICROVOLTS[0]) & (microvolts < _NOISE_MICROVOLTS[1])
    repeats = _repeats(adapter, resampled, size)
    # An electrode near the reference can have faint EEG, so one that is alone must be fainter.
    noise &= _mostly(noise, live) | (microvolts < _LONE_MICROVOLTS)
    calibration = repeats & _mostly(repeats, live) | _common(adapter, resampled, size)[:, None]
    kinds = np.select([calibration, noise], [ArtefactKind.CALIBRATION, ArtefactKind.NOISE], 0)
    silent = (microvolts < SILENT_MICROVOLTS) & (microvolts > 1e-3)
    suspect = live & (white | silent | calibration | repeats)
    hum, share = _hum(raw[suspect], adapter.rate)
    faint = white & _mostly(white, live) & (microvolts < 2 * AUDIBLE_MICROVOLTS)
    pure = faint[suspect] & (hum > 30 * size[suspect])
    pure |= silent[suspect] & (adapter.gain * hum > 3 * AUDIBLE_MICROVOLTS)
    mains = pure | ((noise | calibration | repeats)[suspect] & (share > 0.7))
    kinds[suspect] = np.where(mains, ArtefactKind.MAINS, kinds[suspect])
    return np.where(live, kinds, 0).astype(np.int8)


def _common(
    adapter: Adapter, signals: np.ndarray, size: np.ndarray
) -> Bool[np.ndarray, " windows"]:
    """Whether all inputs carry one wave, with only noise beneath it.

    EEG on a noisy reference also has a common wave, but EEG remains when that is subtracted.
    """
    found = np.zeros(len(signals), bool)
    if signals.shape[1] < 2:
        return found
    wave = signals.mean(axis=1)
    wave /= _rms(wave)[:, None]
    gains = np.einsum("wsn,wn->ws", signals, wave) / wave.shape[-1]
    rows = np.flatnonzero((gains**2 > (1 - _COMMON**2) * size**2).mean(axis=1) > 0.8)
    rest = signals[rows] - gains[rows, :, None] * wave[rows, None]
    left, whole = np.median(_rms(rest), axis=1), np.median(size[rows], axis=1)
    noise = (_is_white(rest).mean(axis=1) > 0.5) | _is_silent_beneath(adapter, left, whole)
    # Exact copies of one channel are EEG, unless pairs are made of them, which cancel.
    paired = ((adapter.mixing != 0).sum(axis=1) > 1).any()
    found[rows] = np.where(left < 1e-4 * whole, paired, noise)
    return found


def _repeats(adapter: Adapter, signals: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Whether a signal repeats, or inverts, so exactly that no EEG can lie beneath it."""
    kept, rate = signals.shape[-1], adapter.windowing.rate
    lag = round(rate * (_REPEAT_SECONDS if kept >= 1.5 * _REPEAT_SECONDS * rate else 1))
    found = np.zeros(size.shape, bool)
    if kept - lag < 16:
        return found
    # The ends were detrended together, so their difference may hold a line.
    trend = np.linalg.qr(np.vander(np.arange(kept - lag), 2))[0].astype(np.float32)
    first, second = (x - (x @ trend) @ trend.T for x in (signals[..., :-lag], signals[..., lag:]))
    products = np.einsum("...n,...n->...", first, second) / (kept - lag)
    near = np.abs(products) > (1 - _REPEATED**2) * _rms(first) * _rms(second)
    left = _rms(first[near] - np.sign(products[near])[:, None] * second[near]) / np.sqrt(2)
    found[near] = (left < _EXACT * size[near]) | _is_silent_beneath(adapter, left, size[near])
    return found


def _hum(raw: Float[np.ndarray, "rows length"], rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The RMS of the mains hum, where it lies after any aliasing, and its share of the power."""
    taper = np.hanning(raw.shape[-1])
    spectrum = np.fft.rfft((raw - raw.mean(axis=-1, keepdims=True)) * taper)
    power = 2 * np.abs(spectrum) ** 2 / (taper**2).sum() / len(taper)
    hertz = np.fft.rfftfreq(len(taper), 1 / rate)
    aliases = np.abs(np.array(_MAINS_HZ) - rate * np.rint(np.array(_MAINS_HZ) / rate))
    # An alias among the slow waves cannot be told from them.
    near = (np.abs(hertz[:, None] - aliases) < _MAINS_WIDTH_HZ).any(axis=1) & (hertz > 20)
    hum = power[:, near].sum(axis=-1)
    return np.sqrt(hum), hum / np.maximum(power.sum(axis=-1), 1e-30)


def _mostly(found: np.ndarray, live: np.ndarray) -> Bool[np.ndarray, "windows 1"]:
    return 2 * (found & live).sum(axis=1, keepdims=True) >= live.sum(axis=1, keepdims=True)


def _is_silent_beneath(adapter: Adapter, left: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return (adapter.gain * left < SILENT_MICROVOLTS) & (adapter.gain * whole > AUDIBLE_MICROVOLTS)


def _is_white(signals: np.ndarray) -> np.ndarray:
    lagged = np.einsum("...n,...n->...", signals[..., 1:], signals[..., :-1]) / signals.shape[-1]
    correlation = lagged / _rms(signals) ** 2
    return (correlation > _WHITE[0]) & (correlation < _WHITE[1])


def _rms(signals: np.ndarray) -> np.ndarray:
    """Never zero, so that it can divide."""
    return np.sqrt(np.einsum("...n,...n->...", signals, signals) / signals.shape[-1] + 1e-30)
