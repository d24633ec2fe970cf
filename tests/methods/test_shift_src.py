import functools
import pickle

import jax
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.methods.training import Layout, Training
from sparsejax.runtime.strategy import form_for

METHOD, KEY, RATE = sj.ShiftSRC(atoms=3, steps=10, batch_size=8), jax.random.key(0), 256.0


def bursts(seed, count=24):
    """Two channels of one waveform, or of its mirror in time, whose spectrum is the same."""
    random, labels = np.random.default_rng(seed), np.arange(count) % 2
    shape = np.exp(-np.arange(64) / 16) * np.sin(np.arange(64) / 2.5)
    trains = (random.random((count, 2, 700)) < 0.01) * random.normal(size=(count, 2, 700))
    signals = [
        [np.convolve(train, shape[:: 1 - 2 * label], "same") for train in pair]
        for pair, label in zip(trains, labels, strict=True)
    ]
    return sj.load(signals + 0.01 * random.normal(size=trains.shape), labels=labels, rate=RATE)


def model():
    return model_in_form(form_for("cpu"))


@functools.cache
def model_in_form(_):
    return METHOD.fit(KEY, bursts(0))


@pytest.mark.usefixtures("form")
def test_it_tells_apart_waveforms_of_one_spectrum_wherever_they_lie():
    test = bursts(1)
    assert np.mean(model().predict(test.signals) == test.labels) >= 0.9


def test_flat_channels_are_left_out_and_bad_signals_marked():
    signals = np.array(bursts(1).signals)
    signals[:3] = signals[3, 0]
    signals[1, 1], signals[2], signals[3, 0, 9] = 7, 7, np.nan
    scores, status = model().scores_and_status(signals)
    np.testing.assert_allclose(scores[1], scores[0], rtol=1e-3)
    assert not scores[2].any() and status[:4].tolist() == [0, 0, 0, sj.Status.NOT_FINITE]
    with pytest.raises(sj.InputError, match="at least 16 samples"):
        METHOD.features(signals[..., :8], RATE)


def test_padding_changes_nothing():
    data, mask = bursts(0), np.arange(30) < 24
    signals = np.concatenate([data.signals, 50 * bursts(2, 6).signals])
    labels = np.arange(30, dtype=np.int32) % 2

    @jax.jit
    def learn(signals):
        features = METHOD.features(signals, RATE)
        return METHOD.learn(KEY, Training(features, labels, labels, labels, mask, Layout.of(data)))

    for name, learned in learn(signals)[0].items():
        np.testing.assert_allclose(learned, model().parameters[name], rtol=1e-2, atol=1e-2)


def test_the_firings_make_up_the_reconstruction_and_are_drawn():
    signal = bursts(1).signals[1]
    explanation = pickle.loads(pickle.dumps(jax.device_get(model().explain(signal))))
    (seen, parts, norms), firings = explanation, explanation.firings
    # Atoms are cut off where pieces meet, so look inside the first.
    inside = slice(0, len(seen) // 2 - firings.atoms.shape[-1])
    for label in range(2):
        rebuilt = np.zeros(len(seen) + 200)
        for atom, start, value in zip(*(column[label] for column in firings[:3]), strict=True):
            waveform = firings.atoms[label, atom]
            rebuilt[100 + start :][: len(waveform)] += value * waveform
        np.testing.assert_allclose(rebuilt[100:][inside], parts[label, inside], atol=1e-4)
    assert norms[1] < norms[0] and firings.scores[1] > firings.scores[0]
    assert len(sj.report.plot_reconstruction(model(), signal).axes[0].collections) == 2
    waveforms, labels = model().atoms()
    assert waveforms.shape[1] / RATE == pytest.approx(METHOD.seconds, abs=0.01)
    assert labels.tolist() == [0, 0, 0, 1, 1, 1]
