"""The scripts on continuous recordings, on simulated EEG."""

import jax
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import sparsejax as sj
from experiments import builtin_detector, detection_controls, detection_speed, peng2019_chbmit
from experiments import detection_benchmark as benchmark
from experiments.recordings import simulated_patients
from experiments.study import Run

KEY = jax.random.key(0)


def study(sets, test_only=()):
    recipe = benchmark.Recipe(sj.SpectralSRC(atoms=32), examples=64)
    return benchmark.Study(sets, recipe, test_only, KEY)


@pytest.mark.filterwarnings("ignore::sparsejax.InputWarning")
@pytest.mark.slow
def test_the_benchmark_measures_what_train_and_detect_do():
    *others, last = recordings = simulated_patients(3, 1)
    run = study({"simulated": recordings})
    results = {r.contender: (d, r) for d, r in run.test(run.folds("subject")[2], benchmark.METHODS)}
    detector = sj.train_detector(others, run.recipe.method, key=KEY, examples=64)
    found, (ours, own) = sj.detect(detector, last), results["spectral_src"]
    assert ours.threshold == detector.threshold
    assert own.scores == sj.score_events(last.seizures, found.events, last.duration)
    np.testing.assert_array_equal(own.proposals.scores, found.scores)
    aucs = {name: benchmark.mean_auc([benchmark.keep(r)]) for name, (_, r) in results.items()}
    assert len(aucs) == 3 and min(aucs.values()) > 0.8, aucs
    assert len({r.proposals.scores.tobytes() for _, r in results.values()}) == 3


def test_the_benchmark_tabulates_each_set_and_control():
    results, _ = study({"a": simulated_patients(2, 2)}).tables("subject", ["line_length"], 2, True)
    assert [row[0] for row in results.rows] == ["a", "Seizure first", "One channel"]
    assert all(row[2].endswith(" of 4") for row in results.rows)


def test_what_is_left_out_is_not_trained_on():
    people = simulated_patients(6, 2)
    run = study({"a": people[:4], "b": people[4:8], "c": people[8:]}, test_only=["c"])
    for unit, turns in (("subject", 6), ("source", 2), ("recording", 8)):
        folds = run.folds(unit)
        assert len(folds) == turns
        for fold in folds:
            train = fold.own or fold.general
            assert not {*train} & {*fold.test}
            assert "c" not in {record.source for record in train}
            shared = {record.subject for record in train} & {record.subject for record in fold.test}
            assert bool(shared) == (unit == "recording")
    assert not set(builtin_detector.TEST_ONLY) & set(builtin_detector.TRAINING)


def test_a_seizure_moved_to_the_start_takes_its_samples_along():
    (recording,) = simulated_patients(1, 1)
    (moved,) = detection_controls.seizure_first([recording])
    assert [seizure[:2] for seizure in moved.seizures] == [(0, 40)]
    np.testing.assert_array_equal(moved.read(0, 40), recording.read(150, 190))


def test_pengs_segments_lie_wholly_in_their_class():
    seconds = np.arange(60 * 256) / 256
    recording = sj.Recording.from_array(seconds, 256, events=[(10, 5), (40, 1)])
    data = peng2019_chbmit.cut_segments([recording], 512, 20)
    inside = (data.signals >= 10) & (data.signals < 15) | (data.signals >= 40) & (data.signals < 41)
    np.testing.assert_array_equal(inside.mean(axis=1), np.repeat([0, 1], 20))
    assert peng2019_chbmit.cut_segments([recording], 4096, 20) is None


def test_pengs_table_sets_ours_beside_the_published():
    right = Run(np.array([0, 1]), np.eye(2), 0.0)
    runs = {(case, "dlwh_173"): right for case in ("chb01", "chb02")} | {
        ("chb02", "src_173"): right
    }
    assert peng2019_chbmit.table(runs, "accuracy").rows == [
        ["chb01", "100.0 (84.5)", "n/a"],
        ["chb02", "100.0 (95.5)", "100.0 (93)"],
        ["Mean", "100.0 (90)", "100.0 (93)"],
    ]


@pytest.mark.slow
def test_pengs_quick_form_prints_the_auc_of_its_scores():
    runs = peng2019_chbmit.quick_runs()
    (_, *cells), _ = peng2019_chbmit.table(runs, "auc").rows
    aucs = [roc_auc_score(run.labels, np.diff(run.scores)[:, 0]) for run in runs.values()]
    assert len(cells) == 2 and cells == [f"{100 * auc:.1f}" for auc in aucs]


def test_pengs_protocol_separates_two_rhythms():
    seconds = np.arange(60 * 128) / 128
    wave = np.sin(2 * np.pi * np.where((seconds >= 20) & (seconds < 40), 3, 10) * seconds)
    noise = np.random.default_rng(0).normal(0, 0.1, len(wave))
    recording = sj.Recording.from_array(50 * (wave + noise), 128, events=[(20, 20)])
    runs = peng2019_chbmit.run_cases({"rhythms": [recording]}, [173], 10, 2)
    assert peng2019_chbmit.table(runs, "auc").rows[0] == ["rhythms", "100.0", "100.0"]


def test_the_timed_file_is_what_it_claims(tmp_path):
    detection_speed.write_file(tmp_path / "long.edf", 200, repeat=80)
    recording = sj.read_recording(tmp_path / "long.edf")
    assert (len(recording.channels), recording.rate, recording.duration) == (23, 256, 200)
    made = sj.data.simulate_recording(80, [(40, 40)], channels=recording.channels, seed=9)
    assert recording.read(80, 160) == pytest.approx(made.read(), abs=0.11)
