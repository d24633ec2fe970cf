"""The built-in detector, which judges each window against its channel's baseline."""

import functools

import jax
import numpy as np
import pytest
import scipy.signal

import sparsejax as sj
from sparsejax.data import BIPOLAR, REFERENTIAL, simulate_recording
from sparsejax.data.channels import Montage
from sparsejax.detection.pipeline import classifier, features, workers
from sparsejax.detection.pipeline.montage import any_channels
from sparsejax.detection.pipeline.preprocess import preprocess
from sparsejax.detection.pipeline.windows import Windows
from sparsejax.detection.pipeline.workers import in_threads
from sparsejax.detection.training.corpus import open_recordings
from tests.detection.recordings import (
    ELECTRODES,
    RATE,
    STORED_2,
    STORED_3,
    builtin,
    changed,
    unseen,
)

TIMES = np.arange(40 * RATE) / RATE


def detect(signals, channels=ELECTRODES, rate=RATE, **options):
    return sj.detect(builtin(), changed(signals, rate, channels), quiet=True, **options)


def spans(detection):
    return [(event.onset, event.end) for event in detection.events]


def assert_spans(detection, *expected):
    assert spans(detection) == [pytest.approx(span, abs=8) for span in expected]


@functools.cache
def cap(*seizures, seconds=200, channels=REFERENTIAL):
    return simulate_recording(seconds, seizures, channels=channels, rate=RATE, subject=1).read()


@pytest.fixture(scope="module")
def plain():
    return sj.detect(builtin(), unseen())


@pytest.fixture
def signals():
    return unseen().read().copy()


def test_a_seizure_is_found_with_its_end_and_its_side(plain):
    assert_spans(plain, (120, 160))
    assert plain.notes == ()
    pairs = unseen().select(plain.channels)
    growth = pairs.read(130, 150).std(axis=1) / pairs.read(0, 100).std(axis=1)
    grown = [plain.channels[n] for n in np.argsort(-growth) if growth[n] > 1.5]
    assert list(plain.event_channels[0]) == grown
    assert plain.evidence.shape == (len(plain.onsets), len(plain.channels))


@pytest.mark.parametrize("gain", [1e-6, 1e4, [[0.1], [1], [30], [1e-3]]])
def test_neither_unit_nor_gain_matters(plain, gain):
    other = detect(unseen().select(plain.channels).read() * gain, plain.channels)
    np.testing.assert_allclose(other.scores, plain.scores, atol=5e-3)
    assert spans(other) == spans(plain)


def test_neither_the_chunk_size_nor_the_threshold_changes_a_score(plain):
    other = sj.detect(builtin().tune(threshold=0.9), unseen(), chunk=7.3)
    np.testing.assert_array_equal(other.scores, plain.scores)


def test_another_rate_with_mains_hum_finds_the_same(plain, signals):
    fast = scipy.signal.resample_poly(signals, 125, 32, axis=1)
    fast[:, 25_000:] += np.outer(np.arange(6) * 80, np.sin(np.pi * np.arange(125_000) / 5))
    assert_spans(detect(fast, rate=500), *spans(plain))


def test_a_long_seizure_does_not_become_the_baseline(signals):
    seizure = np.tile(signals[:, 130 * RATE : 150 * RATE], 40)
    before, after = signals[:, : 60 * RATE], signals[:, 170 * RATE :]
    assert_spans(detect(np.hstack([before, seizure, after])), (60, 860))
    assert_spans(detect(np.hstack([seizure, after])), (0, 800))


@pytest.mark.parametrize(
    ("start", "stop", "span"), [(120, 300, (0, 40)), (145, 300, (0, 15)), (0, 140, (120, 140))]
)
def test_a_seizure_at_either_end_of_the_file_is_found(signals, start, stop, span):
    assert_spans(detect(signals[:, start * RATE : stop * RATE]), span)


def test_recovery_from_a_flattened_aftermath_is_no_second_seizure(signals):
    calm = signals[:, : 110 * RATE]
    found = detect(np.hstack([signals[:, : 160 * RATE], calm / 5, calm / 5, calm]))
    assert_spans(found, (120, 160))
    assert np.median(found.evidence[-40:]) < 1.5


def test_a_recording_that_is_all_seizure_needs_a_named_baseline(signals):
    seizure = signals[:, 128 * RATE : 156 * RATE]
    alone = detect(seizure)
    assert not alone.events
    assert "name a baseline" in alone.warnings[0]
    calm = changed(signals[::-1, : 60 * RATE], channels=ELECTRODES[::-1])
    assert_spans(detect(seizure, baseline=calm), (0, 28))
    assert_spans(detect(signals, baseline=(200, 300)), (120, 160))
    state = builtin().init(ELECTRODES, RATE, baseline=calm)
    assert builtin().update(state, seizure)[1].alarms[6:].all()


@pytest.mark.parametrize(
    ("baseline", "said"),
    [
        ((400, 500), "within 0 to 300 s"),
        ((0, 2), "no whole window"),
        ((1, 2, 3), "not understood"),
        (changed(np.ones((1, 999)), channels=["Oz"]), "unfit as the baseline"),
        (changed(np.ones((6, 999))), "no good channel"),
    ],
)
def test_a_useless_baseline_is_refused(signals, baseline, said):
    with pytest.raises(sj.InputError, match=said):
        detect(signals, baseline=baseline)


@pytest.mark.parametrize("names", [["T7-P7"], ["left", "right"], ["C3-A2", "C4-A1"], BIPOLAR])
def test_any_montage_will_do(plain, names):
    focus = unseen().select(plain.event_channels[0][:1]).read()
    others = cap(seconds=300, channels=BIPOLAR)[1 : len(names)]
    found = detect(np.vstack([focus, others]), names)
    assert_spans(found, (120, 160))
    assert found.event_channels == ((names[0],),)


def judged(labels):
    return list(any_channels(Montage(labels), labels))


def test_electrodes_outside_the_chains_are_paired_with_their_nearest():
    headset = ["AF3", "F7", "F3", "T7", "P7", "O1", "ECG"]
    assert judged(headset) == ["F7-T7", "T7-P7", "P7-O1", "AF3-F3"]
    assert judged([*REFERENTIAL, "FC1", "Oz"]) == list(BIPOLAR)
    assert judged(["LH1", "LH2", "LH3", "RA1"]) == ["LH1-LH2", "LH2-LH3", "RA1"]


def test_an_mne_raw_in_volts_is_a_recording(plain, signals):
    mne = pytest.importorskip("mne")
    info = mne.create_info(list(ELECTRODES), RATE, "eeg")
    raw = mne.io.RawArray(signals * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations([120], [40], ["seizure"]))
    found = sj.detect(builtin(), raw)
    assert spans(found) == spans(plain)
    assert sj.score_events(raw, found.events, 300).event.hits == 1
    assert [each.seizures[0][:2] for each in open_recordings([raw, raw])] == [(120, 40)] * 2


def noise(low, high):
    band = scipy.signal.butter(2, (low, high), "bandpass", fs=RATE, output="sos")
    wave = scipy.signal.sosfilt(band, np.random.default_rng(0).normal(size=len(TIMES)))
    return wave / wave.std()


@pytest.mark.parametrize(
    ("kind", "wave", "electrodes"),
    [
        ("pop", 600 * np.exp(-(TIMES % 1.3) / 0.15), ["C3"]),
        ("sway", 400 * np.sin(2 * np.pi * 0.8 * TIMES), ["F7", "P7"]),
        ("muscle", 250 * noise(15, 60) * (TIMES % 0.7 < 0.3), ["T7", "T8"]),
        ("loose", 300 * noise(1, 12), ["P4"]),
    ],
)
def test_an_artefact_is_marked_and_neither_raises_nor_hides_an_alarm(kind, wave, electrodes):
    signals = cap((150, 40)).copy()
    for start in (60, 150):
        for name in electrodes:
            signals[REFERENTIAL.index(name), start * RATE : (start + 40) * RATE] += wave
    found = detect(signals, REFERENTIAL)
    assert_spans(found, (150, 190))
    marks = [mark for mark in found.artefacts if mark.kind == kind and 56 <= mark.onset < 100]
    assert sum(mark.duration for mark in marks) > 30
    assert any(electrodes[0] in name for name in marks[0].channels)


@pytest.mark.parametrize("wave", [70 * noise(9, 11), 70 * noise(0.5, 2)], ids=["alpha", "delta"])
def test_closing_the_eyes_or_slow_waves_raise_no_alarm(wave):
    signals = cap(channels=BIPOLAR).copy()
    signals[:, 100 * RATE : 140 * RATE] += np.outer(np.linspace(0.3, 1, 18), wave)
    assert not detect(signals, BIPOLAR).events


def test_live_scores_are_those_of_detect_after_the_first_half_minute(signals):
    signals[:, 200 * RATE : 220 * RATE] = 0
    whole, detector, steps = detect(signals), builtin(), []
    state = detector.init(ELECTRODES, RATE)
    cuts = np.sort([0, 1, 1, *np.random.default_rng(0).integers(signals.shape[1], size=25)])
    for piece in np.split(signals, cuts, axis=1):
        detector.update(state, piece[:, ::-1])  # Must leave the state as it was.
        state, step = detector.update(state, piece)
        steps.append(step)
    scores, alarms = (np.concatenate([getattr(s, n) for s in steps]) for n in ("scores", "alarms"))
    np.testing.assert_allclose(scores[15:], whole.scores[15:], atol=2e-3)
    assert np.isnan(scores[100:108]).all()
    assert whole.onsets[alarms][0] == whole.events[0].onset + detector.width // 2 * detector.hop
    early = detector.update(detector.init(ELECTRODES, RATE), signals[:, : 20 * RATE])[1]
    np.testing.assert_allclose(early.scores, scores[:9], atol=2e-3)


def test_as_a_model_it_judges_windows_against_the_quieter_of_them():
    detector = sj.load_model(STORED_2 / "detector.npz")
    windows = Windows(unseen(), detector.windowing)
    ((_, batch),) = windows.batches(np.r_[10:22, 65:69])
    signals = preprocess(windows.adapter, batch).signals
    assert jax.jit(sj.Detector.predict)(detector, signals).tolist() == [0] * 12 + [1] * 4
    assert not detector.tune(threshold=5).predict(signals).any()
    assert detector.tune(threshold=-5).predict(signals).all()


def test_an_accelerator_gets_large_batches_with_the_same_scores(monkeypatch, signals):
    twice, calls, score = np.tile(signals, 2), [], classifier.score
    expected = detect(twice)
    monkeypatch.setattr(workers, "setting", lambda name: "gpu")
    monkeypatch.setattr(workers, "ACCELERATOR_SIZES", workers.CPU_SIZES._replace(vectors=1024))
    monkeypatch.setattr(classifier, "score", lambda *a: calls.append(len(a[3])) or score(*a))
    np.testing.assert_allclose(detect(twice).scores, expected.scores, atol=1e-4)
    calls.clear()
    detect(np.tile(signals[:, : 100 * RATE], 36))
    assert len(calls) <= 4
    assert max(calls) == 1024


def test_kept_features_are_computed_once_and_give_the_same_scores(plain, monkeypatch):
    with features.keeping_features():
        sj.detect(builtin(), unseen())
        monkeypatch.setattr(features, "extract_features", None)
        np.testing.assert_array_equal(sj.detect(builtin(), unseen()).scores, plain.scores)
    with pytest.raises(TypeError):
        sj.detect(builtin(), unseen())


def test_worker_threads_keep_the_callers_jax_settings():
    def device(_):
        return jax.numpy.zeros(1).device

    with jax.default_device(jax.devices()[2]):
        assert set(in_threads(device, range(6))) == {jax.devices()[2]}


@pytest.mark.parametrize(("folder", "number"), [(STORED_2, 2), (STORED_3, 3)])
def test_the_stored_detector_scores_as_when_it_was_written(folder, number, tmp_path):
    detector, then = sj.load_model(folder / "detector.npz"), np.load(folder / "detector_scores.npz")
    sj.save(tmp_path / "again.npz", detector)
    assert sj.detection.describe_model(tmp_path / "again.npz")["model_format"] == number
    assert len(detector.subjects) == (4 if number == 3 else 0)
    found = sj.detect(detector, changed(then["signals"]), quiet=True)
    np.testing.assert_allclose(found.scores, then["scores"], atol=5e-3)


def test_a_real_headset_that_it_never_saw_raises_few_alarms(real_eeg):
    files = sj.data.find_recordings(real_eeg / "artefact-background")
    found = [sj.detect(builtin(), file.path, quiet=True) for file in files]
    assert sum(len(each.events) for each in found) <= 2
    assert all(each.artefacts for each in found)
