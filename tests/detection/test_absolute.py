"""A detector of format 1, which judges each window by itself."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.signal

import sparsejax as sj
from tests.detection.recordings import (
    DURATION,
    ELECTRODES,
    ONSET,
    RATE,
    STORED,
    changed,
    stored_detector,
    unseen,
)


def detect(recording, **options):
    return sj.detect(stored_detector(), recording, **options)


def assert_finds_the_seizure(detection):
    (event,) = detection.events
    assert event.onset == pytest.approx(ONSET, abs=8)
    assert event.duration == pytest.approx(DURATION, abs=12)


@pytest.fixture(scope="module")
def plain():
    with warnings.catch_warnings(action="error", category=sj.InputWarning):
        return detect(unseen())


@pytest.fixture
def signals():
    return unseen().read().copy()


def test_an_unseen_seizure_is_found(plain):
    assert_finds_the_seizure(plain)
    np.testing.assert_array_equal(plain.onsets, np.arange(0, 297, 2))


@pytest.mark.parametrize("chunk", [0.5, 37.3, 1e6])
def test_the_chunk_size_changes_nothing(plain, chunk):
    other = detect(unseen(), chunk=chunk)
    np.testing.assert_array_equal(other.scores, plain.scores)
    assert other.events == plain.events


def test_a_score_does_not_depend_on_the_windows_place(plain, signals):
    moved = detect(changed(np.roll(signals, -100 * RATE, axis=1)))
    np.testing.assert_allclose(moved.scores[:99], plain.scores[50:], atol=1e-4)
    np.testing.assert_allclose(moved.scores[100:], plain.scores[:49], atol=1e-4)


def test_order_spelling_reference_and_offset_change_nothing(plain, signals):
    labels = ["EEG T6-Ref", "EEG T4-Ref", "EEG F8-Ref", "EEG T5-Ref", "EEG T3-Ref", "EEG F7-Ref"]
    common = 80 * np.random.default_rng(0).normal(size=(1, signals.shape[1]))
    other = detect(changed(signals[::-1] + common + 3000, channels=labels))
    np.testing.assert_allclose(other.scores, plain.scores, atol=2e-3)


def test_a_bipolar_recording_scores_like_its_electrodes(plain):
    pairs = stored_detector().channels
    other = detect(changed(unseen().select(pairs).read(), channels=pairs))
    np.testing.assert_allclose(other.scores, plain.scores, atol=2e-3)
    assert "4 matched by name" in other.adaptation
    assert "4 derived" in plain.adaptation


def test_another_rate_with_mains_hum_scores_alike(plain, signals):
    fast = scipy.signal.resample_poly(signals, 125, 32, axis=1)
    hum = np.outer(np.arange(6) * 40, np.sin(2 * np.pi * 50 * np.arange(fast.shape[1]) / 500))
    other = detect(changed(fast + hum, rate=500))
    np.testing.assert_allclose(other.scores, plain.scores, atol=0.03)
    assert "from 500 to 64 Hz" in other.adaptation


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda row: 0 * row + 12, "flat: P8 in 149 of 149"),
        (lambda row: np.clip(200 * row, -800, 800), "saturated: P8 in 149 of 149"),
    ],
)
def test_a_bad_channel_is_named_and_raises_no_alarm(signals, spoil, said):
    signals[5] = spoil(signals[5])
    with pytest.warns(sj.InputWarning, match=said):
        assert_finds_the_seizure(detect(changed(signals)))


def test_a_missing_channel_is_named(signals):
    with pytest.warns(sj.InputWarning, match=r"missing 1 of the detector's 4 channels \(T8-P8\)"):
        assert_finds_the_seizure(detect(changed(signals[:5], channels=ELECTRODES[:5])))


def test_a_dead_stretch_is_not_scored(plain, signals):
    signals[:, 20 * RATE : 60 * RATE] = 0
    with pytest.warns(sj.InputWarning) as caught:
        other = detect(changed(signals))
    assert any("not scored" in str(warning.message) for warning in caught)
    assert np.isnan(other.scores[10:29]).all()
    assert other.events == plain.events


def test_an_unlike_amplitude_is_reported_and_auto_gain_undoes_it(signals):
    with pytest.warns(sj.InputWarning, match="times the amplitude.*false alarms"):
        detect(changed(8 * signals))
    with pytest.warns(sj.InputWarning, match="short for an automatic gain"):
        loud, quiet = (detect(changed(gain * signals), gain="auto") for gain in (8, 0.5))
    np.testing.assert_allclose(loud.scores, quiet.scores, atol=2e-3)
    assert_finds_the_seizure(loud)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda x: changed(x, channels=list("abcdef")), "none of the detector's channels"),
        (lambda x: changed(x[:, :RATE]), "no unbroken 4 s"),
        (lambda x: changed(x * 1e-6), "every channel is flat"),
        (lambda x: changed(x, rate=20), "too slow"),
    ],
)
def test_unusable_recordings_are_refused(signals, make, said):
    with pytest.raises(sj.InputError, match=said):
        detect(make(signals))


def test_a_gain_makes_volts_usable(plain, signals):
    other = detect(changed(signals * 1e-6), gain=1e6)
    np.testing.assert_allclose(other.scores, plain.scores, atol=2e-3)
    assert other.notes == ()


def test_it_takes_no_baseline():
    with pytest.raises(sj.InputError, match="uses no baseline"):
        detect(unseen(), baseline=(0, 60))


def test_a_segment_model_is_no_detector():
    with pytest.raises(sj.InputError, match="sparsejax train"):
        sj.detect(stored_detector().model, unseen())


def test_memory_does_not_grow_with_the_recording(plain):
    recording = changed(np.tile(unseen().read(), 36))
    tracemalloc.start()
    try:
        detect(recording)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.7 * 4 * len(ELECTRODES) * recording.samples


def test_live_steps_of_any_size_give_the_same_scores(plain, signals):
    detector, steps = stored_detector(), []
    state = detector.init(ELECTRODES, RATE)
    cuts = np.sort([0, 1, 1, *np.random.default_rng(0).integers(signals.shape[1], size=25)])
    for piece in np.split(signals, cuts, axis=1):
        state, step = detector.update(state, piece)
        steps.append(step)
        assert state.samples.shape[1] < detector.window * RATE
    onsets, scores, smoothed, alarms = (np.concatenate([s[n] for s in steps]) for n in range(4))
    np.testing.assert_array_equal(onsets, plain.onsets)
    np.testing.assert_allclose(scores, plain.scores, atol=1e-4)
    np.testing.assert_allclose(smoothed[3:], plain.smoothed[:-3], atol=1e-4)
    assert onsets[alarms][0] == plain.events[0].onset + 3 * detector.hop


def test_live_samples_may_be_lost_but_not_transposed(signals):
    detector = stored_detector()
    state = detector.init(ELECTRODES, RATE)
    signals[:, 5 * RATE] = np.nan
    step = detector.update(state, signals[:, : 10 * RATE])[1]
    assert np.isnan(step.scores).tolist() == [False, True, True, False]
    with pytest.raises(sj.InputError, match="channels, samples"):
        detector.update(state, signals.T)


def test_the_stored_detector_scores_as_when_it_was_written():
    detector, then = stored_detector(), np.load(STORED / "detector_scores.npz")
    step = detector.update(detector.init(ELECTRODES, RATE), then["signals"])[1]
    np.testing.assert_allclose(step.scores, then["scores"], atol=2e-3)
