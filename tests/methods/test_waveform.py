"""DLWH, SRC and CBWRLSU, and through them the interface that every method shares."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from sklearn.decomposition import sparse_encode

import sparsejax as sj
from experiments import references
from sparsejax.runtime.strategy import form_for

KEY = jax.random.key(0)
METHODS = {
    "dlwh": sj.DLWH(),
    "src": sj.SRC(max_error=0.0, penalty=0.05),
    "cbwrlsu": sj.CBWRLSU(atoms=24, sparsity=3),
    "ksvd": sj.DLWH(learner="ksvd", sparsity=3, steps=5, batch_size=12),
}


def tones(seed):
    """Three classes, each a tone of its own in noise, at any phase."""
    rng, labels = np.random.default_rng(seed), np.arange(36) % 3
    angles = np.outer(0.5 + 0.6 * labels, np.arange(96)) + rng.uniform(0, 7, (36, 1))
    signals = 50 * np.sin(angles) + 10 * rng.standard_normal(angles.shape)
    return sj.load((np.float32(signals), labels), rate=128.0)


def fitted(name):
    return fitted_in_form(name, form_for("cpu"))


@functools.cache
def fitted_in_form(name, _):
    return METHODS[name].fit(KEY, tones(0))


def seen(name, signals):
    return np.float64(METHODS[name].features(signals[:, None], 128.0)[:, 0])


@pytest.mark.parametrize("name", METHODS)
def test_new_signals_are_classified_in_any_unit(name):
    new = tones(1)
    np.testing.assert_array_equal(fitted(name).predict(new.signals), new.labels)
    in_volts = fitted(name).scores(new.signals * 1e-6)
    np.testing.assert_allclose(in_volts, fitted(name).scores(new.signals), atol=2e-3)


@pytest.mark.parametrize("name", METHODS)
def test_a_broken_signal_is_reported_and_a_flat_one_is_scored(name):
    signals = np.array(tones(1).signals)
    signals[0, 5], signals[1] = np.nan, 7
    with pytest.warns(sj.SolverWarning, match="1 of 36 codes met NaN"):
        predictions = fitted(name).predict(signals)
    assert predictions[0] == -1 and predictions[1] >= 0
    np.testing.assert_array_equal(predictions[2:], tones(1).labels[2:])


@pytest.mark.parametrize("name", ["dlwh", "src"])
@pytest.mark.usefixtures("form")
def test_scores_are_class_residuals_of_one_joint_lasso_code(name):
    atoms, labels = (np.asarray(x) for x in fitted(name).atoms())
    signals = seen(name, tones(1).signals)
    codes = sparse_encode(signals, np.float64(atoms), algorithm="lasso_lars", alpha=0.05)
    residuals = [np.linalg.norm(signals - codes * (labels == c) @ atoms, axis=1) for c in range(3)]
    np.testing.assert_allclose(-fitted(name).scores(tones(1).signals).T, residuals, atol=1e-3)


@pytest.mark.usefixtures("form")
def test_cbwrlsu_codes_over_each_dictionary_separately():
    signals = seen("cbwrlsu", tones(1).signals)
    residuals = [
        [np.linalg.norm(signal - references.omp(atoms, signal, 3) @ atoms) for signal in signals]
        for atoms in np.float64(fitted("cbwrlsu").parameters["dictionaries"])
    ]
    np.testing.assert_allclose(-fitted("cbwrlsu").scores(tones(1).signals).T, residuals, atol=1e-3)


@pytest.mark.usefixtures("form")
def test_dlwh_really_learns():
    """Its atoms code the training signals better than as many of the signals themselves do."""
    atoms, labels = (np.asarray(x) for x in fitted("dlwh").atoms())
    own, signals = np.float64(atoms[labels == 0]), seen("dlwh", tones(0).signals[::3])

    def objective(dictionary):
        codes = sparse_encode(signals, dictionary, algorithm="lasso_lars", alpha=0.05)
        return np.sum((signals - codes @ dictionary) ** 2) / 2 + 0.05 * np.abs(codes).sum()

    assert len(own) < len(signals) and objective(own) < 0.95 * objective(signals[: len(own)])


def test_mistakes_are_named():
    with pytest.raises(sj.InputError, match=r"fitted on signals of shape \(96,\)"):
        fitted("src").scores(np.ones(95))
    with pytest.raises(sj.InputError, match="lower the length"):
        sj.SRC(length=200).fit(KEY, tones(0))
    with pytest.raises(sj.InputError, match="unknown learner"):
        sj.DLWH(learner="svd")
    with pytest.raises(sj.InputError, match="has no signals"):
        sj.SRC().fit(KEY, dataclasses.replace(tones(0), labels=np.arange(36) % 2))


@pytest.mark.parametrize("method", [sj.DLWH(), sj.SRC(), sj.CBWRLSU()], ids=lambda m: m.name)
@pytest.mark.slow
def test_bonn_seizures_are_found_but_shuffled_labels_are_not(method, real_eeg):
    data = sj.load(real_eeg / "bonn", task="A-E")
    true, shuffled = (
        sj.cross_validate(method, labelled, key=KEY, folds=4, split="random").accuracy
        for labelled in (data, data.shuffle_labels(0))
    )
    assert true >= 0.95 and 0.35 < shuffled < 0.65
