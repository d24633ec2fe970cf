import jax
import numpy as np
import pytest

from sparsejax.features.activity import COLUMNS, FEATURES, channel_activity

activity = jax.jit(channel_activity, static_argnums=1)
TIMES = np.arange(240) / 64
NOISE = np.random.default_rng(0).normal(size=240)


def test_a_gain_shifts_the_powers_and_nothing_else():
    one, other = activity(np.float32([NOISE, -1e-6 * NOISE]), 64.0)
    shift = np.where(np.arange(FEATURES) < COLUMNS["peakiness"].start, 2 * np.log(1e-6), 0)
    np.testing.assert_allclose(other - one, shift, atol=1e-3)


def test_power_falls_in_its_band_and_a_rhythm_is_periodic():
    slow, rhythm = np.array(activity(np.float32(np.sin(2 * np.pi * np.outer([1, 5], TIMES))), 64.0))
    for features, band in ((slow, "slow"), (rhythm, "middle")):
        assert features[COLUMNS[band]] == pytest.approx(features[COLUMNS["power"]], abs=0.02)
    # The autocorrelation of 5 Hz falls to -1 at 0.1 s and is back at 0.2 s, less the ends' loss.
    assert rhythm[COLUMNS["periodicity"]][1] == pytest.approx(1 - 0.2 / 3.75, abs=0.03)
    assert slow[COLUMNS["periodicity"]][:3].max() < 0.05
    assert activity(np.float32([NOISE, NOISE]), 64.0)[0, COLUMNS["periodicity"]].max() < 0.3


@pytest.mark.parametrize(("samples", "rate"), [(16, 64.0), (64, 20.0)])
def test_the_shortest_slowest_and_flattest_signals_give_numbers(samples, rate):
    assert np.isfinite(activity(np.float32([NOISE[:samples], np.zeros(samples)]), rate)).all()
