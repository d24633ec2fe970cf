import numpy as np
import pytest
from scipy import signal

from sparsejax.errors import InputError
from sparsejax.features import bandpass, lowpass

RATE = 173.61
SIGNALS = np.random.default_rng(0).normal(size=(2, 3, 2048)).astype(np.float32)


@pytest.mark.parametrize(
    ("low", "high", "design"),
    [
        (3, 49, ([3, 49], "bandpass")),
        (0, 60, (60, "lowpass")),
        (3, RATE / 2, (3, "highpass")),
        (3, 500, (3, "highpass")),
    ],
)
def test_matches_scipy_away_from_the_ends(low, high, design):
    expected = signal.sosfiltfilt(signal.butter(4, *design, fs=RATE, output="sos"), SIGNALS)
    filtered = bandpass(SIGNALS, RATE, low, high)
    np.testing.assert_allclose(filtered[..., 400:-400], expected[..., 400:-400], atol=2e-5)


def test_the_ends_are_those_of_the_mirrored_signal():
    padded = np.pad(SIGNALS, [(0, 0), (0, 0), (2048, 2048)], mode="symmetric")
    expected = signal.sosfiltfilt(signal.butter(2, 20, fs=RATE, output="sos"), padded)
    filtered = lowpass(SIGNALS, RATE, 20, order=2)
    np.testing.assert_allclose(filtered, expected[..., 2048:-2048], atol=2e-5)


def test_a_cutoff_above_nyquist_keeps_everything():
    np.testing.assert_allclose(lowpass(SIGNALS, 100, 60), SIGNALS, atol=1e-5)


def test_a_flat_signal_of_integers_stays_exactly_flat():
    flat = np.full(SIGNALS.shape, 1234, np.int16)
    assert not bandpass(flat, RATE, 0.1, 49).any()
    assert (lowpass(flat, RATE, 60) == 1234).all()


@pytest.mark.parametrize(("low", "high"), [(30, 20), (90, 100)])
def test_an_empty_band_is_refused(low, high):
    with pytest.raises(InputError, match="nothing lies between"):
        bandpass(SIGNALS, RATE, low, high)
