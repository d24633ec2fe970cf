import dataclasses

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.spatial

import sparsejax as sj
from sparsejax.features.profile import spectral_profile

KEY = jax.random.key(0)


def rhythms(count, seed):
    """Noise with a 10 Hz or a 4 Hz rhythm of random phase, which no waveform atom would match."""
    rng = np.random.default_rng(seed)
    labels = (np.arange(count) % 3 == 0).astype(int)
    angles = 2 * np.pi * np.where(labels, 4, 10)[:, None] * np.arange(256) / 128
    signals = np.sin(angles + rng.uniform(0, 7, (count, 1))) + rng.normal(size=angles.shape)
    return sj.load(signals, labels=labels, rate=128)


@pytest.fixture(scope="module")
def model():
    return sj.SpectralSRC().fit(KEY, rhythms(60, 0))


def test_scores_match_the_definition(model):
    train, test = rhythms(60, 0), rhythms(12, 1)
    signals = np.concatenate([train.signals, test.signals])[:, None]
    groups = jax.jit(spectral_profile, static_argnums=1)(signals, 128)[0]
    twice = map(np.array, [*groups.values(), groups["spectrum"], groups["sustained"]])
    rows = np.hstack([(g - g[:60].mean(0)) / g[:60].std(0) / np.sqrt(g.shape[1]) for g in twice])
    distances = scipy.spatial.distance.cdist(rows, rows[:60])
    kernel = np.exp(-distances / np.sqrt(np.mean(distances[:60] ** 2)))
    root = np.linalg.cholesky(kernel[:60] + 0.1 * np.eye(60))
    codes = [scipy.optimize.nnls(root.T, np.linalg.solve(root, k - 0.002))[0] for k in kernel[60:]]
    np.testing.assert_allclose(
        model.scores(test.signals), codes @ np.eye(2)[train.labels], atol=1e-3
    )
    np.testing.assert_array_equal(model.predict(test.signals), test.labels)


def test_atoms_are_bounded_and_learned():
    small, test = sj.SpectralSRC(atoms=2).fit(KEY, rhythms(60, 0)), rhythms(12, 1)
    background, seizure = np.asarray(small.parameters["atoms"])
    # One centre per class is its mean, and the means of 40 and 20 centred profiles cancel.
    np.testing.assert_allclose(40 * background + 20 * seizure, 0, atol=1e-3)
    np.testing.assert_array_equal(small.predict(test.signals), test.labels)


def test_flat_signals_teach_nothing_and_are_no_seizure(model):
    data = rhythms(60, 0)
    signals = data.signals.copy()
    signals[:2] = 7
    fitted = sj.SpectralSRC().fit(KEY, dataclasses.replace(data, signals=signals))
    assert fitted.parameters["used"].sum() == 58
    np.testing.assert_allclose(fitted.parameters["centre"], model.parameters["centre"], atol=0.1)
    np.testing.assert_array_equal(fitted.scores(signals[:12])[:2], 0)


@pytest.mark.parametrize("setting", [{"atoms": 1}, {"high": 0}, {"width": 0}, {"ridge": -1}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(sj.InputError, match=next(iter(setting))):
        sj.SpectralSRC(**setting)


def test_bonn_five_classes_with_related_signals_kept_together(real_eeg):
    data = sj.load(real_eeg / "bonn", task="A-B-C-D-E")
    assert sj.cross_validate(sj.SpectralSRC(), data, key=KEY, split="grouped").accuracy > 0.85
