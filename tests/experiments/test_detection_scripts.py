"""The scripts on continuous recordings, on simulated EEG."""

import jax
import numpy as np
import pytest

import sparsejax as sj
from experiments import detection_benchmark as benchmark
from experiments import detection_speed, peng2019_chbmit
from experiments.recordings import simulated_patients
from experiments.study import Run
from sparsejax.detection.corpus import label_recordings
from sparsejax.detection.windows import Windowing

KEY = jax.random.key(0)


def test_the_benchmark_measures_what_train_and_detect_do(monkeypatch):
    small = sj.SpectralSRC(atoms=32)
    monkeypatch.setattr(benchmark, "SpectralSRC", lambda: small)
    *others, last = recordings = simulated_patients(3, 1)
    tested = benchmark.leave_out(recordings, "subject", list(benchmark.METHODS), KEY)
    found = sj.detect(sj.train_detector(others, small, key=KEY), last)
    own = tested["spectral_src"][-1]
    assert own.events == sj.score_events(last.seizures, found.events, last.duration)
    np.testing.assert_allclose(own.scores[:70], found.scores[:70], atol=2e-3)
    overall, each = benchmark.tables("subject", tested)
    assert all(float(row[1]) > 0.6 for row in overall.rows)
    assert len(each.rows) == 9


def test_what_is_left_out_is_not_trained_on():
    recordings = simulated_patients(2, 3)
    corpus = label_recordings(recordings, Windowing(recordings[0].channels, 64, 4, 2))
    assert list(benchmark.splits(corpus, "subject")) == [
        (corpus[3:], corpus[:3]),
        (corpus[:3], corpus[3:]),
    ]
    turns = list(benchmark.splits(corpus, "recording"))
    assert [test for _, test in turns] == [[part] for part in corpus]
    assert turns[4][0] == [corpus[3], corpus[5]]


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


def test_pengs_quick_form_runs():
    (_, *cells), _ = peng2019_chbmit.table(peng2019_chbmit.quick_runs(), "auc").rows
    assert [0 <= float(cell) <= 100 for cell in cells] == [True, True]


def test_the_timed_file_is_what_it_claims(tmp_path):
    detection_speed.write_file(tmp_path / "long.edf", 200, repeat=80)
    recording = sj.read_recording(tmp_path / "long.edf")
    assert (len(recording.channels), recording.rate, recording.duration) == (23, 256, 200)
    made = sj.data.simulate_recording(80, [(40, 40)], channels=recording.channels, seed=9)
    assert recording.read(80, 160) == pytest.approx(made.read(), abs=0.11)
