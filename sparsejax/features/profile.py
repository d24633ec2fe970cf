"""A description of EEG that ignores phase, polarity, and the order and number of channels."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from sparsejax.errors import InputError
from sparsejax.features.spectra import band_means, frame_power, keep_band

_FEWEST_SAMPLES = 16
_FEWEST_TO_AVERAGE = 8
"""With fewer channels, an average reference would remove much of a focal seizure."""

_MOST_TO_COMPARE = 32
"""Up to so many channels are ranked by comparing every pair, and more by sorting."""

_DRIFT_HZ = 0.5
_LONG_SECONDS, _SHORT_SECONDS = 2.0, 0.25
_MODULATION_HZ = 6.0
# Added to powers that are relative to the channel's own, so units do not matter.
FLOOR = 1e-7


def spectral_profile(
    signals: Float[Array, "... channels samples"], rate: float, high: float = 45.0
) -> tuple[dict[str, Float[Array, "... _"]], Bool[Array, "..."]]:
    """Six groups of features of the band from 0.5 to `high` Hz, pooled over channels.

    - `spectrum`: log Welch power in 24 bands, from 2 s frames.
    - `contour`: the same less its mean, which no gain changes.
    - `rhythm`: how peaked the spectrum is within each of 6 bands.
    - `sustained`: log harmonic mean power of 0.25 s frames in 4 bands. It follows the quietest
      moments, so a blink or an electrode pop hardly moves it.
    - `modulation`: the log spectrum, in 4 bands up to 6 Hz, of each of those bands' envelopes.
    - `shape`: the skewness, kurtosis and mean magnitude of the waveform and of its slope.

    From 8 channels up, their average is subtracted first, so that the reference does not matter.

    Returns:
        The groups by name, and whether any channel varies. Flat channels are left out of the
        pooling, and the features of a wholly flat signal are 0.
    """
    length = signals.shape[-1]
    if length < _FEWEST_SAMPLES:
        raise InputError(
            f"a spectrum needs at least {_FEWEST_SAMPLES} samples, but the signals have {length}:"
            " use longer signals"
        )
    waves, new_rate, log_power, live = band_limit(
        _rereference(signals - signals[..., :1]), rate, high
    )
    groups = _describe(waves, new_rate, log_power)
    # Pooled in one piece, which compiles sooner than six.
    joined = jnp.concatenate(list(groups.values()), axis=-1)
    sides = pool_channels(joined, live[..., 0])
    sides = jnp.stack(jnp.split(sides, sides.shape[-1] // joined.shape[-1], axis=-1), axis=-2)
    parts = jnp.split(sides, np.cumsum([group.shape[-1] for group in groups.values()])[:-1], -1)
    pooled = {name: jax.lax.collapse(part, -2) for name, part in zip(groups, parts, strict=True)}
    return pooled, live.any(axis=(-2, -1))


def band_limit(
    signals: Float[Array, "... samples"], rate: float, high: float
) -> tuple[Float[Array, "... kept"], float, Float[Array, "... 1"], Bool[Array, "... 1"]]:
    """The band from 0.5 to `high` Hz at unit power, its rate, its log power, and if it has any."""
    length = signals.shape[-1]
    samples = min(length, max(round(2 * high * length / rate), _FEWEST_SAMPLES))
    new_rate = rate * samples / length
    peak = jnp.abs(signals).max(axis=-1, keepdims=True)
    live = peak > 0
    peak = jnp.where(live, peak, 1)
    waves = keep_band(signals / peak, rate, min(_DRIFT_HZ, new_rate / 20), samples)
    size = _root_mean_square(waves)
    return waves / size, new_rate, 2 * (jnp.log(peak) + jnp.log(size)), live


def pool_channels(
    values: Float[Array, "... channels features"], live: Bool[Array, "... channels"]
) -> Float[Array, "... pooled"]:
    """Each feature's mean over the lowest quarter of the live channels, then over the highest.

    A focal seizure shows in the highest quarter. Unlike a minimum and a maximum, quarters do not
    drift with the number of channels. A single channel is returned as it is.
    """
    channels = values.shape[-2]
    if channels == 1:
        return jnp.where(live, values[..., 0, :], 0)
    count = live.sum(axis=-1)[..., None, None].astype(values.dtype)
    values, rank = _rank(jnp.where(live[..., None], values, jnp.inf))
    values = jnp.where(rank < count, values, 0)
    quarter = jnp.maximum(count / 4, 1)
    weights = [jnp.clip(quarter - depth, 0, 1) / quarter for depth in (rank, count - 1 - rank)]
    return jnp.concatenate([(values * w).sum(axis=-2) for w in weights], axis=-1)


def _rank(values: Float[Array, "... channels features"]) -> tuple[Array, Array]:
    """The values, with the channels in any order, and the rank of each among the channels."""
    place = jax.lax.broadcasted_iota(values.dtype, values.shape, values.ndim - 2)
    if values.shape[-2] > _MOST_TO_COMPARE:
        return jnp.sort(values, axis=-2, stable=False), place
    # On a CPU, comparing every pair of a few channels is several times faster than sorting them.
    own, other = values[..., :, None, :], values[..., None, :, :]
    earlier = place[..., None, :, :] < place[..., :, None, :]
    return values, ((other < own) | ((other == own) & earlier)).sum(axis=-2, dtype=values.dtype)


def _rereference(signals: Float[Array, "... channels samples"]) -> Array:
    live = (signals != 0).any(axis=-1, keepdims=True)
    count = live.sum(axis=-2, keepdims=True)
    average = signals.sum(axis=-2, keepdims=True) / jnp.maximum(count, 1)
    return jnp.where(live & (count >= _FEWEST_TO_AVERAGE), signals - average, signals)


def _describe(waves: Array, rate: float, log_power: Array) -> dict[str, Array]:
    """The groups for each channel of `waves`, which have been divided by their power's root."""
    top = rate / 2
    long = frame_length(_LONG_SECONDS, rate, waves.shape[-1])
    welch = frame_power(waves, long, long / 2).mean(axis=-2) + FLOOR
    spectrum = jnp.log(band_means(welch, rate / long, top, 24, 4))
    arithmetic, geometric = (band_means(p, rate / long, top, 6, 4) for p in (welch, jnp.log(welch)))

    short = frame_length(_SHORT_SECONDS, rate, waves.shape[-1] // 2)
    power = band_means(frame_power(waves, short, short / 4), rate / short, top, 4, 10) + FLOOR
    return {
        "spectrum": spectrum + log_power,
        "contour": spectrum - spectrum.mean(axis=-1, keepdims=True),
        "rhythm": jnp.log(jnp.maximum(jnp.log(arithmetic) - geometric, 0) + 1e-3),
        "sustained": log_power - jnp.log((1 / power).mean(axis=-2)),
        "modulation": _modulation(jnp.sqrt(power).swapaxes(-1, -2), 4 * rate / short),
        "shape": jnp.concatenate([moments(waves), moments(jnp.diff(waves))], axis=-1),
    }


def _modulation(envelopes: Float[Array, "... bands frames"], rate: float) -> Array:
    length = frame_length(_LONG_SECONDS, rate, envelopes.shape[-1])
    relative = envelopes / envelopes.mean(axis=-1, keepdims=True)
    welch = frame_power(relative, length, length / 2).mean(axis=-2)
    bands = band_means(welch, rate / length, min(_MODULATION_HZ, rate / 2), 4, 1)
    return jnp.log(bands + FLOOR).reshape(*bands.shape[:-2], 16)


def moments(waves: Array) -> Array:
    """Skewness, kurtosis and mean magnitude, each on a logarithmic scale."""
    unit = waves / _root_mean_square(waves)
    skewness, kurtosis, magnitude = (p.mean(axis=-1) for p in (unit**3, unit**4, jnp.abs(unit)))
    logs = [jnp.log(kurtosis + FLOOR), jnp.log(magnitude + FLOOR)]
    return jnp.stack([jnp.arcsinh(jnp.abs(skewness)), *logs], axis=-1)


def _root_mean_square(waves: Array) -> Array:
    return jnp.sqrt((waves**2).mean(axis=-1, keepdims=True) + FLOOR**2)


def frame_length(seconds: float, rate: float, most: int) -> int:
    return min(max(round(seconds * rate), 4), most)
