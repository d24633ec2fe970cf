import numpy as np
import pytest
from scipy.signal import welch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GroupKFold, cross_val_score

import sparsejax as sj
from sparsejax.data import correlation_groups, simulate_recording, write_recording
from sparsejax.data.simulation import neural_mass


@pytest.fixture(scope="module")
def sets():
    return sj.simulate("all")


def test_a_seed_decides_the_signals_whatever_the_task(sets):
    data = sj.load()
    assert (data.task, data.simulated, data.source) == ("A-E", True, "simulated")
    np.testing.assert_array_equal(data.signals, sets.signals[np.isin(sets.labels, [0, 4])])
    assert not np.allclose(sj.simulate(seed=1).signals, data.signals)


def test_the_sets_can_be_told_apart_but_not_without_error(sets):
    spectra = np.log(welch(sets.signals, sets.rate, nperseg=64)[1])
    scores = cross_val_score(
        LinearDiscriminantAnalysis(), spectra, sets.labels, groups=sets.groups, cv=GroupKFold(5)
    )
    assert 0.6 < scores.mean() < 0.95
    spread = sets.signals.std(axis=1)
    assert spread[sets.labels == 4].min() < spread[sets.labels == 0].max()


def test_signals_of_a_group_are_the_ones_that_correlate(sets):
    found = correlation_groups(sets.signals)
    pairs = set(zip(found, sets.groups, strict=True))
    assert len(pairs) == len(set(found)) and len(set(sets.groups)) <= len(pairs) < 350


@pytest.mark.parametrize(
    ("drive", "epileptic", "band"), [(220, False, (9, 12)), (130, True, (2, 5))]
)
def test_a_column_has_the_published_rhythms(drive, epileptic, band):
    potential = neural_mass.columns(np.full((1, 2000), drive), np.ones((1, 1)), 200, epileptic)
    hertz, power = welch(potential[0, 400:], 200, nperseg=800)
    assert band[0] <= hertz[power.argmax()] <= band[1]


def test_a_recording_has_its_seizure_and_survives_a_file(tmp_path):
    recording = simulate_recording(70, [(40, 20)], channels=["F7-T7", "F8-T8", "T7", "F7"])
    whole = recording.read()
    np.testing.assert_array_equal(np.hstack([recording.read(0, 29.5), recording.read(29.5)]), whole)
    np.testing.assert_allclose(whole[0], whole[3] - whole[2], atol=1e-3)
    assert (recording.read(45, 60).std(axis=1) / recording.read(0, 40).std(axis=1)).max() > 1.5
    again = sj.read_recording(write_recording(tmp_path / "a.edf", recording))
    np.testing.assert_allclose(again.read(), whole, atol=0.06)
    assert (again.events, again.subject) == (recording.events, recording.subject)
    assert sj.load([again]).simulated


def test_bad_settings_are_explained():
    with pytest.raises(sj.InputError, match="does not fit in 60 s"):
        simulate_recording(60, [(50, 70)])
    with pytest.raises(sj.InputError, match="per_set"):
        sj.simulate(per_set=0)
