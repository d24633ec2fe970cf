"""Adapting the built-in detector to simulated patients."""

import dataclasses
import datetime
import functools

import jax
import numpy as np
import pytest
from scipy.optimize import nnls

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.detection.adaptation.atoms import CAPACITY, Kind, PatientAtoms, update
from sparsejax.detection.adaptation.coding import Coder
from tests.detection.recordings import (
    ELECTRODES,
    RATE,
    STORED_3,
    builtin,
    changed,
    patient,
    stored_detector,
)

KEY = jax.random.key(0)
SHORT, LONG = (71, 6), (170, 40)


@functools.cache
def day(seed=1, subject=0):
    return sj.data.simulate_recording(
        240, [SHORT, LONG], channels=ELECTRODES, rate=RATE, subject=subject, seed=seed
    )


@functools.cache
def adapted():
    return sj.adapt_detector(builtin(), patient(0), key=KEY)


def found(detector, recording, spans):
    events = sj.detect(detector, recording, quiet=True).events
    return [any(e.onset < at + length and e.end > at for e in events) for at, length in spans]


def with_tapping(recording, spans, marks, seed=0):
    """A loud rhythm on one electrode, at a pace and size that differ each time."""
    samples, random = recording.read().copy(), np.random.default_rng(seed)
    for at, length in spans:
        phase = 2 * np.pi * random.uniform(2.8, 3.4) * np.arange(length * RATE) / RATE
        wave = random.uniform(120, 180) * (np.sin(phase) + 0.5 * np.sin(2 * phase))
        samples[ELECTRODES.index("P8"), at * RATE : (at + length) * RATE] += wave
    return changed(samples, events=marks)


def test_one_seizure_teaches_a_short_one_that_was_missed():
    assert found(builtin(), day(), [SHORT, LONG]) == [False, True]
    assert found(adapted(), day(), [SHORT, LONG]) == [True, True]
    assert len(sj.detect(adapted(), day()).events) == 2


def test_another_patients_seizures_give_no_gain_and_no_loss():
    other = day(subject=4)  # whose focus is on the other side
    assert found(adapted(), other, [SHORT, LONG]) == found(builtin(), other, [SHORT, LONG])
    assert found(adapted(), other, [LONG]) == [True]


@pytest.mark.parametrize("verdict", ["seizure", "unsure"])
def test_a_rejected_artefact_is_silenced_and_no_seizure_is_lost(verdict):
    taps = [(40, 25), (210, 25)]
    marks = [(120, 40, verdict), *((*tap, "rejected") for tap in taps)]
    detector = sj.adapt_detector(builtin(), with_tapping(patient(0), taps, marks), key=KEY)
    assert (detector.patient.seizures, detector.patient.rejected) == (verdict == "seizure", 2)
    assert detector.patient.atoms.has(Kind.SEIZURE) == (verdict == "seizure")
    later = [(45, 30), (240, 20)]
    tomorrow = with_tapping(patient(0, seed=1), later, None, seed=1)
    assert found(builtin(), tomorrow, [*later, (120, 40)]) == [True, True, True]
    assert found(detector, tomorrow, [*later, (120, 40)]) == [False, False, True]


def test_a_saved_detector_adds_a_review_without_the_old_files(tmp_path):
    sj.save(tmp_path / "patient.npz", adapted())
    loaded = sj.load_model(tmp_path / "patient.npz")
    np.testing.assert_array_equal(*(sj.detect(d, day()).smoothed for d in (loaded, adapted())))
    marks = [(40, 25, "rejected"), (120, 40, "unreviewed")]
    again = sj.adapt_detector(loaded, with_tapping(patient(0, 2), [(40, 25)], marks), key=KEY)
    assert (again.patient.seizures, again.patient.rejected) == (1, 1)
    tomorrow = with_tapping(day(), [(110, 20)], None, seed=3)
    assert found(again, tomorrow, [SHORT, (115, 10), LONG]) == [True, False, True]


def test_a_changed_verdict_replaces_the_old_one():
    marks = [(120, 40, "rejected")]
    mistaken = sj.adapt_detector(builtin(), changed(patient(0).read(), events=marks), key=KEY)
    assert found(mistaken, day(), [LONG]) == [False]
    corrected = sj.adapt_detector(mistaken, patient(0), key=KEY)
    assert not corrected.patient.atoms.has(Kind.REJECTED)
    assert corrected.patient.hours == mistaken.patient.hours
    assert found(corrected, day(), [SHORT, LONG]) == [True, True]


def test_an_unmarked_seizure_is_not_learned_as_background():
    twice = sj.data.simulate_recording(
        400, [(100, 40), (300, 40)], channels=ELECTRODES, rate=RATE, seed=4
    )
    with pytest.warns(sj.InputWarning, match=r"1 unmarked event .*array at (29|30)\d s"):
        detector = sj.adapt_detector(builtin(), changed(twice.read(), events=[(100, 40)]), key=KEY)
    assert found(detector, day(), [SHORT, LONG]) == [True, True]


def test_consecutive_files_teach_what_the_whole_recording_does():
    pieces = [(0, 130, [(120, 10)]), (130, 160, [(0, 30)]), (160, 300, [])]
    files = [
        dataclasses.replace(
            changed(patient(0).read(first, last), events=marks, subject="ann"),
            start=datetime.datetime(2020, 3, 3) + datetime.timedelta(seconds=first),
        )
        for first, last, marks in pieces
    ]
    atoms, whole = (
        sj.adapt_detector(builtin(), files, key=KEY).patient.atoms,
        adapted().patient.atoms,
    )
    ictal = [own.vectors[own.kinds == Kind.SEIZURE] for own in (atoms, whole)]
    # The window across the join lies in neither half of the seizure.
    np.testing.assert_allclose(ictal[0], np.delete(ictal[1], 4, axis=0), atol=0.02)


def test_live_alarms_follow_detect_at_any_gain():
    offline, state, steps = sj.detect(adapted(), day()), adapted().init(ELECTRODES, RATE), []
    for second in range(0, 100, 25):
        state, step = adapted().update(state, 10 * day().read(second, second + 25))
        steps.append(step)
    scores, alarms = (np.concatenate([getattr(s, n) for s in steps]) for n in ("scores", "alarms"))
    np.testing.assert_allclose(scores[15:], offline.scores[15 : len(scores)], atol=0.01)
    assert 66 <= 2 * np.flatnonzero(alarms).min() <= 2 * np.flatnonzero(alarms).max() <= 80


def test_channels_are_known_by_name_and_a_strange_montage_falls_back():
    names = ["EEG T6-Ref", "EEG T4-Ref", "EEG F8-Ref", "EEG T5-Ref", "EEG T3-Ref", "EEG F7-Ref"]
    renamed = changed(day().read()[::-1], channels=names)
    assert found(adapted(), renamed, [SHORT]) == [True]
    strange = changed(day().read(), channels=["F3", "C3", "P3", "F4", "C4", "P4"])
    with pytest.warns(sj.InputWarning, match="the general detector was used"):
        fallen = sj.detect(adapted(), strange)
    np.testing.assert_array_equal(fallen.smoothed, sj.detect(builtin(), strange).smoothed)
    with pytest.warns(sj.InputWarning, match="the general detector was used"):
        adapted().init(strange.channels, RATE)
    with pytest.raises(sj.InputError, match="lacks the patient's channels"):
        sj.adapt_detector(adapted(), dataclasses.replace(strange, events=day().events), key=KEY)


@pytest.mark.parametrize(
    ("marks", "message"),
    [
        (None, "no seizure or rejected event is marked in 1 recording"),
        ([(120, 40, "unsure")], "unsure and unreviewed rows count as neither"),
        ([(121, 1.5)], "no marked event holds 2 s of usable EEG"),
        ([(0, 295)], "almost no reviewed background"),
    ],
)
def test_nothing_to_learn_from_is_one_line(marks, message):
    with pytest.raises(sj.InputError, match=message):
        sj.adapt_detector(builtin(), changed(patient(0).read(), events=marks), key=KEY)


def test_what_cannot_be_adapted_is_refused():
    with pytest.raises(sj.InputError, match="learned before"):
        sj.adapt_detector(adapted(), patient(0), key=KEY)
    with pytest.raises(sj.InputError, match="absolute detector cannot be adapted"):
        sj.adapt_detector(stored_detector(), patient(0), key=KEY)


def test_an_adapted_detector_in_format_3_keeps_its_scores():
    stored = np.load(STORED_3.with_name("adapted") / "adapted_scores.npz")
    detector = sj.load_model(STORED_3.with_name("adapted") / "adapted.npz")
    smoothed = sj.detect(detector, changed(stored["signals"]), quiet=True).smoothed
    np.testing.assert_allclose(smoothed, stored["smoothed"], atol=0.01)


def test_a_damaged_patient_is_refused(tmp_path):
    atoms = adapted().patient.atoms
    broken = dataclasses.replace(adapted().patient, atoms=atoms._replace(counts=atoms.counts[1:]))
    sj.save(tmp_path / "patient.npz", dataclasses.replace(adapted(), patient=broken))
    with pytest.raises(sj.InputError, match="damaged"):
        sj.load_model(tmp_path / "patient.npz")


def test_the_online_update_keeps_the_mean_and_a_rare_pattern():
    windows = np.random.default_rng(0).normal(size=(900, 2, 24)).astype(np.float32)
    windows[3] += 10
    atoms = PatientAtoms.of_windows(windows[:0], Kind.SEIZURE)
    for part in np.split(windows, 3):
        atoms = update(atoms, PatientAtoms.of_windows(part, Kind.SEIZURE))
    assert (len(atoms.counts), atoms.counts.sum()) == (CAPACITY[Kind.SEIZURE], 900)
    mean = np.average(atoms.vectors, axis=0, weights=atoms.counts)
    np.testing.assert_allclose(mean, windows.mean(axis=0), atol=1e-5)
    assert any(np.allclose(atom, windows[3]) for atom in atoms.vectors)


def test_the_shares_are_those_of_the_non_negative_elastic_net():
    atoms, method = adapted().patient.atoms, sj.SpectralSRC()
    rows, ictal = atoms.rows.astype(float), atoms.kinds == Kind.SEIZURE
    windows = np.stack([w * rows[ictal][3] + (1 - w) * rows[0] for w in (0.1, 0.5, 0.9)])

    def distances(one, other):
        return np.linalg.norm(one[:, None] - other[None], axis=-1)

    width = np.sqrt(np.mean(distances(rows[ictal], rows[~ictal]) ** 2))
    gram = np.exp(-distances(rows, rows) / width) + method.ridge * np.eye(len(rows))
    root = np.linalg.cholesky(gram)
    targets = np.linalg.solve(root, np.exp(-distances(rows, windows) / width) - method.penalty)
    expected = [nnls(root.T, target)[0][ictal].sum() for target in targets.T]
    shares = Coder(atoms)(windows.astype(np.float32).reshape(3, *atoms.vectors.shape[1:])).shares
    np.testing.assert_allclose(shares[:, Kind.SEIZURE], expected, atol=2e-3)


def test_the_command_reads_verdicts_and_keeps_what_it_replaces(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, seed in (("monday", 0), ("tuesday", 1)):
        (tmp_path / name).mkdir()
        sj.data.write_recording(f"{name}/eeg.edf", changed(patient(0, seed).read()))
        rows = "onset,duration,verdict\n120,40,accepted\n200,20,rejected\n250,10,unsure\n"
        (tmp_path / name / "eeg_events.csv").write_text(rows)
    assert execute(["adapt", "--data=monday", "--nocache"]) == 0
    out, err = capsys.readouterr()
    assert "1 seizure, 1 rejected event" in out and "F7-T7" in out and "neither" in err
    assert execute(["adapt", "--data=tuesday", "--nocache"]) == 0
    assert "--model=patient.earlier-1.npz" in capsys.readouterr().err
    assert execute(["adapt", "--data=tuesday", "--model=patient.earlier-1.npz", "--nocache"]) == 0
    assert sj.load_model("patient.npz").patient.seizures == 2
    assert len(list(tmp_path.glob("*.npz"))) == 2
    capsys.readouterr()
    assert execute(["adapt", "--data=tuesday", "--model=patient.npz", "--nocache"]) == 2
    assert capsys.readouterr().err.count("\n") == 1
