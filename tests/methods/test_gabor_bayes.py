import dataclasses

import jax
import numpy as np
import pytest

from sparsejax.data import load
from sparsejax.errors import InputError
from sparsejax.evaluation import cross_validate
from sparsejax.methods.gabor_bayes import GaborBayes

KEY = jax.random.key(0)
METHOD = GaborBayes(length=32, atoms=500)
LABELS = np.arange(60) % 5


def rhythms(seed):
    """Two channels of 96 samples, with one frequency to a class."""
    rng = np.random.default_rng(seed)
    angles = (0.4 + 0.5 * LABELS[:, None, None]) * np.arange(96) + rng.uniform(0, 7, (60, 2, 1))
    return (np.cos(angles) + 0.3 * rng.normal(size=angles.shape)).astype(np.float32)


DATA = load(rhythms(0), labels=LABELS, rate=100)
UNSEEN = rhythms(1)


@pytest.fixture(scope="module")
def model():
    return METHOD.fit(KEY, DATA)


def test_five_rhythms_are_told_apart(model):
    np.testing.assert_array_equal(model.predict(UNSEEN), LABELS)


@pytest.mark.slow
def test_continuous_atoms_give_the_rhythms_own_frequencies():
    method = GaborBayes(length=32, steps=1, pursuit="continuous")
    frequencies = method.features(UNSEEN, 100)["points"][..., 3]
    np.testing.assert_allclose(np.median(frequencies, axis=1), 0.4 + 0.5 * LABELS, atol=0.02)


def test_units_and_offsets_do_not_matter(model):
    volts = METHOD.fit(KEY, dataclasses.replace(DATA, signals=DATA.signals * 1e-6))
    expected = model.scores(UNSEEN)
    np.testing.assert_allclose(volts.scores((UNSEEN + 5) * 1e-6), expected, rtol=1e-2, atol=1e-2)


def test_a_flat_channel_has_no_say(model):
    flat, doubled = UNSEEN.copy(), UNSEEN[:, [0, 0]]
    flat[:, 1] = 0.7
    np.testing.assert_allclose(model.scores(flat), model.scores(doubled), rtol=1e-4, atol=1e-3)
    assert not model.scores(np.full_like(UNSEEN, 0.7)).any()


@pytest.mark.parametrize("settings", [{"steps": 0}, {"covariance": "tied"}, {"ridge": 0.0}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        GaborBayes(**settings)


def test_bonn_seizures_are_told_from_healthy_eeg(real_eeg):
    assert cross_validate(GaborBayes(), load(real_eeg / "bonn", "B-E"), key=KEY).accuracy >= 0.95
