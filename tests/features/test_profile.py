import jax
import numpy as np
import pytest
import scipy.signal

from sparsejax.errors import InputError
from sparsejax.features.profile import pool_channels, spectral_profile
from sparsejax.features.spectra import band_means, frame_power, keep_band

profile = jax.jit(spectral_profile, static_argnums=(1, 2))


def waves(rate, seed=0, channels=4, seconds=4):
    """The same band-limited noise, sampled at any rate."""
    rng = np.random.default_rng(seed)
    hertz, phases = rng.uniform(1, 44, (2, channels, 400, 1))
    times = (np.arange(round(seconds * rate)) + 0.5) / rate
    return (30 / hertz * np.sin(2 * np.pi * hertz * times + phases)).sum(1).astype(np.float32)


def test_frame_power_is_welch():
    signal = np.random.default_rng(0).normal(3, 1, 320).astype(np.float32)
    _, expected = scipy.signal.welch(signal, nperseg=64, return_onesided=False)
    np.testing.assert_allclose(frame_power(signal, 64, 32).mean(0), expected[:33], rtol=1e-3)


def test_bands_average_even_when_bins_are_few():
    np.testing.assert_allclose(band_means(np.full(3, 2, np.float32), 20, 40, 24, 4), 2, rtol=1e-6)


@pytest.mark.parametrize("old_rate", [64, 256])
def test_keep_band_keeps_a_tone_and_drops_the_rest(old_rate):
    def tones(rate, *hertz):
        times = (np.arange(4 * rate) + 0.5) / rate
        return sum(np.cos(2 * np.pi * f * times) for f in hertz).astype(np.float32)

    kept = keep_band(tones(old_rate, 0.25, 10, 30), old_rate, 0.5, 200)
    np.testing.assert_allclose(kept, tones(50, 10), atol=1e-4)


def test_pooling_takes_quarters_of_the_live_channels():
    values = np.array([5, 99, 1, 2, 8, 3, 7, 4, 6], np.float32)[:, None]
    np.testing.assert_allclose(pool_channels(values, values[:, 0] < 99), [1.5, 7.5])


@pytest.mark.parametrize("channels", [12, 40])
def test_pooling_few_or_many_channels_with_ties(channels):
    values = np.random.default_rng(0).integers(6, size=(channels, 5)).astype(np.float32)
    quarters = np.sort(values, axis=0).reshape(4, -1, 5).mean(axis=1)
    pooled = jax.jit(pool_channels)(values, np.ones(channels, bool))
    np.testing.assert_allclose(pooled, quarters[[0, 3]].ravel(), rtol=1e-6)


def test_polarity_order_offset_and_flat_channels_change_nothing():
    signal = waves(128)
    signal[3] = 0
    changed = 500 - signal[::-1]
    for other in (changed, signal[:3]):
        for name, values in profile(other, 128)[0].items():
            np.testing.assert_allclose(values, profile(signal, 128)[0][name], atol=2e-3)


def test_the_reference_of_many_channels_changes_nothing():
    signal = waves(128, channels=9)
    for name, values in profile(signal + 3 * waves(128, 1, 1), 128)[0].items():
        np.testing.assert_allclose(values, profile(signal, 128)[0][name], atol=2e-3)


def test_units_shift_only_the_levels():
    microvolts, volts = (profile(waves(128) * np.float32(unit), 128)[0] for unit in (1, 1e-6))
    for name in microvolts:
        shift = 2 * np.log(1e-6) if name in {"spectrum", "sustained"} else 0
        np.testing.assert_allclose(volts[name], microvolts[name] + shift, atol=2e-3)


def test_rate_and_mains_hardly_matter():
    hum = 5 * np.sin(2 * np.pi * 60 * np.arange(2000) / 500).astype(np.float32)
    here, there = profile(waves(128), 128)[0], profile(waves(500) + hum, 500)[0]
    other = profile(waves(128, seed=1), 128)[0]
    for name in here:
        assert (
            np.abs(here[name] - there[name]).mean() < 0.1 * np.abs(here[name] - other[name]).mean()
        )


@pytest.mark.parametrize(("rate", "samples"), [(1.0, 16), (5000.0, 100)])
def test_odd_signals_give_finite_features(rate, samples):
    signals = np.zeros((3, 1, samples), np.float32)
    signals[1, 0, 5], signals[2, 0] = 1, np.arange(samples)
    groups, live = profile(signals, rate)
    assert live.tolist() == [False, True, True]
    assert all(np.isfinite(values).all() for values in groups.values())


def test_too_few_samples_are_refused():
    with pytest.raises(InputError, match="at least 16 samples"):
        spectral_profile(np.ones((1, 8), np.float32), 100)
