import jax
import numpy as np
import pytest

from sparsejax.features import add_noise

WAVE = np.sin(np.arange(20_000, dtype=np.float32) / 7)
SIGNALS = np.stack([WAVE * 1e-5, WAVE * 300 + 1000])


@pytest.mark.parametrize("snr_db", [-20.0, 0.0, 13.0])
def test_each_signal_gets_the_ratio_whatever_its_scale_and_offset(snr_db):
    noise = np.asarray(jax.jit(add_noise)(jax.random.key(0), SIGNALS, snr_db)) - SIGNALS
    measured = 10 * np.log10(SIGNALS.var(axis=1) / noise.var(axis=1))
    np.testing.assert_allclose(measured, snr_db, atol=0.15)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.03


def test_an_infinite_ratio_adds_nothing():
    np.testing.assert_array_equal(jax.jit(add_noise)(jax.random.key(0), SIGNALS, np.inf), SIGNALS)
