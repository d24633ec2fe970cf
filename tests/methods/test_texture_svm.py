import dataclasses

import jax
import numpy as np
import pytest

from sparsejax.data import load
from sparsejax.errors import InputError
from sparsejax.methods.texture_svm import TextureSVM, _thin
from sparsejax.methods.training import Layout, Training

KEY = jax.random.key(0)
METHOD = TextureSVM(components=10)
LABELS = np.arange(60) % 3


def windows(seed):
    """Two channels of one second: noise, the same noise louder, and noise with a rhythm."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(60, 2, 178)) * np.array([1, 30, 1])[LABELS, None, None]
    rhythm = 20 * np.cos(0.7 * np.arange(178) + rng.uniform(0, 7, (60, 2, 1)))
    return (noise + rhythm * (LABELS == 2)[:, None, None]).astype(np.float32)


DATA = load(windows(0), labels=LABELS, rate=173.61)
UNSEEN = windows(1)


def refit(signals):
    return METHOD.fit(KEY, dataclasses.replace(DATA, signals=signals))


@pytest.fixture(scope="module")
def model():
    return refit(DATA.signals)


def test_short_multichannel_windows_are_told_apart_by_loudness_and_rhythm(model):
    assert (model.predict(UNSEEN) == LABELS).mean() >= 0.95
    assert "frames of 89 samples" in METHOD.remarks(model.layout)[0]


def test_volts_give_what_microvolts_give(model):
    volts = refit(DATA.signals * 1e-6)
    np.testing.assert_allclose(volts.parameters["white"], model.parameters["white"] * 1e-6, 1e-4)
    np.testing.assert_allclose(volts.scores(UNSEEN * 1e-6), model.scores(UNSEEN), atol=0.05)


def test_the_grey_scale_ignores_the_signals_being_scored(model):
    louder = UNSEEN.copy()
    louder[30:] *= 1000
    np.testing.assert_allclose(model.scores(louder)[:30], model.scores(UNSEEN)[:30], atol=1e-5)


def test_one_artefact_does_not_black_out_the_training_images():
    signals = DATA.signals.copy()
    signals[0, 0, 90] = 1e7
    assert (refit(signals).predict(UNSEEN) == LABELS).mean() >= 0.95


def test_flat_signals_give_finite_scores(model):
    flat = np.full_like(UNSEEN, 0.7)
    assert np.isfinite(model.scores(flat)).all()
    assert np.isfinite(refit(flat).scores(UNSEEN)).all()


def test_thinning_spares_the_rare_class_and_spreads_over_the_common_one():
    labels = np.repeat([0, 1, 0], [100, 4, 6])
    layout = Layout(100.0, 1, 64, (100, 5), (100, 5), (0, 1))
    method = TextureSVM(window=32, max_signals=25)
    training = Training(None, labels, labels, labels, np.arange(110) < 104, layout)
    rows, real = jax.jit(lambda t: _thin(t, method._quotas(layout)))(training)
    assert np.asarray(rows)[np.asarray(real)].tolist() == [*range(0, 100, 5), 100, 101, 102, 103]
    assert "at most 25 signals" in method.remarks(layout)[0]


@pytest.mark.parametrize(
    ("settings", "bins", "learned"),
    [
        ({"images": "phase", "selection": "keca", "blocks": 3}, 58 * 5 * 3, True),
        ({"images": "amplitude", "selection": "ranking", "blocks": 1}, 58 * 5, False),
    ],
)
def test_the_papers_variants_have_their_shapes(settings, bins, learned):
    model = jax.eval_shape(lambda: TextureSVM(**settings).fit(KEY, DATA))
    assert model.parameters["centre"].shape == (bins,)
    assert ("projection" in model.parameters) == learned
    assert jax.eval_shape(lambda m: m.scores(UNSEEN), model).shape == (60, 3)


@pytest.mark.parametrize("settings", [{"hop": 0}, {"images": "real"}, {"width": -1.0}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        TextureSVM(**settings)
