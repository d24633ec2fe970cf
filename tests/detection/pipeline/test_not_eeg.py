"""Only EEG enters a baseline, and a lasting step in gain or reference is no seizure."""

import functools

import numpy as np
import pytest
import scipy.signal

import sparsejax as sj
from sparsejax.data import REFERENTIAL, simulate_recording
from tests.detection.recordings import ELECTRODES, RATE, builtin, changed, stored_detector, unseen

TIMES = np.arange(40 * RATE) / RATE
SQUARE = 50 * np.sign(np.sin(np.pi * TIMES + 0.1))


def detect(signals, channels=ELECTRODES, detector=builtin, **options):
    return sj.detect(detector(), changed(signals, RATE, channels), quiet=True, **options)


def hiss(size, channels=6):
    return np.random.default_rng(0).normal(0, size, (channels, len(TIMES)))


def pink(size):
    noise = scipy.signal.lfilter([1], [1, -0.95], hiss(1))
    return size * noise / noise.std()


def marked(detection, kind):
    return [(a.onset, a.onset + a.duration) for a in detection.artefacts if a.kind == kind]


@functools.cache
def plain():
    return detect(unseen().read())


NOT_EEG = {
    "square": ("calibration", SQUARE + hiss(0.5)),
    "exact square": ("calibration", SQUARE + hiss(0)),
    "unequal gains": ("calibration", np.outer(np.linspace(0.9, 1.1, 6), SQUARE) + pink(0.7)),
    "high-passed": ("calibration", scipy.signal.lfilter([1, -1], [1, -0.97], SQUARE) + hiss(1)),
    "odd sine": ("calibration", 100 * np.sin(2 * np.pi * 7.3 * TIMES) + hiss(2)),
    "hiss": ("noise", hiss(1)),
    "loud hiss": ("noise", hiss(5)),
    "pink noise": ("noise", pink(0.5)),
    "50 Hz": ("mains", np.outer(np.arange(1, 7) * 80, np.sin(100 * np.pi * TIMES)) + pink(1)),
    "60 Hz": ("mains", np.outer(np.arange(1, 7) * 500, np.sin(119.9 * np.pi * TIMES)) + hiss(4)),
    "zeros": ("off", hiss(0)),
}


@pytest.mark.parametrize("start", [0, 60, 300])
@pytest.mark.parametrize("name", NOT_EEG)
def test_what_is_no_eeg_is_marked_and_changes_no_event(name, start):
    kind, stretch = NOT_EEG[name]
    before, after = np.split(unseen().read(), [start * RATE], axis=1)
    found = detect(np.hstack([before, stretch, after]))
    assert marked(found, kind) == [pytest.approx((start, start + 40), abs=4)]
    assert np.isnan(found.scores[start // 2 : start // 2 + 19]).all()
    (event,), (expected,) = found.events, plain().events
    assert event.onset == pytest.approx(expected.onset + 40 * (start < 120), abs=2)
    assert event.duration == pytest.approx(expected.duration, abs=4)
    assert any("kept out of the baseline" in warning for warning in found.warnings)


def test_the_partly_silent_windows_around_a_dropout_are_no_baseline():
    signals = unseen().read(0, 100).copy()
    blocked = slice(round(72.5 * RATE), round(81.5 * RATE))
    signals[:, blocked] = pink(0.05)[:, : 9 * RATE]
    signals[:, 73 * RATE] = np.arange(6) * 500
    found = detect(signals)
    assert marked(found, "noise")
    assert np.median(found.evidence[:15]) < 1.2


@pytest.mark.parametrize("channels", [["T7-P7"], ["F7-T7", "T7-P7", "F8-T8"]])
def test_calibration_is_known_in_stored_pairs_too(channels):
    eeg = unseen().select(channels).read(0, 100)
    found = detect(np.hstack([SQUARE + hiss(0.5, len(channels)), eeg]), channels)
    assert marked(found, "calibration") == [(0, 40)]


@pytest.mark.parametrize(("detector", "unscored"), [(builtin, 21), (stored_detector, 19)])
def test_calibration_is_left_unscored_live_and_by_an_absolute_detector(detector, unscored):
    signals = np.hstack([SQUARE + hiss(0.5), unseen().read(0, 100)])
    step = detector().update(detector().init(ELECTRODES, RATE), signals)[1]
    assert np.isnan(step.scores).tolist() == [True] * unscored + [False] * (69 - unscored)
    assert not step.alarms.any()
    assert marked(detect(signals, detector=detector), "calibration") == [(0, 40)]


def test_a_recording_of_calibration_alone_says_so():
    found = detect(SQUARE + hiss(0.5))
    assert np.isnan(found.scores).all()
    assert found.unjudged == found.channels
    assert any("calibration signal in all channels" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    "common", [20 * SQUARE, 3000 * np.sin(100 * np.pi * TIMES), 800 * hiss(1, 1)[0]]
)
def test_eeg_beneath_a_loud_common_wave_is_still_eeg(common):
    signals = unseen().read().copy()
    signals[:, 120 * RATE : 160 * RATE] += common
    np.testing.assert_allclose(detect(signals).scores, plain().scores, atol=5e-3)


@functools.cache
def cap():
    recording = simulate_recording(600, [(500, 40)], channels=REFERENTIAL, rate=RATE, subject=1)
    return recording.read()


@pytest.mark.parametrize("gain", [0.1, 2, 10])
def test_after_a_step_in_gain_the_scores_are_those_without_it(gain):
    signals = cap().copy()
    signals[:, 200 * RATE :] *= gain
    found, expected = detect(signals, REFERENTIAL), detect(cap(), REFERENTIAL)
    assert marked(found, "step") == [pytest.approx((199, 203), abs=3)]
    assert [event[:2] for event in found.events] == [event[:2] for event in expected.events]
    np.testing.assert_allclose(found.evidence[110:], expected.evidence[110:], rtol=0.35)
    assert not marked(expected, "step")


def test_live_and_with_a_named_baseline_the_baseline_starts_again_at_a_step():
    signals = cap().copy()
    signals[:, 200 * RATE :] *= 10
    whole, state, scores = detect(signals, REFERENTIAL), builtin().init(REFERENTIAL, RATE), []
    for piece in np.split(signals, 20, axis=1):
        state, step = builtin().update(state, piece)
        scores.extend(step.scores)
    np.testing.assert_allclose(scores[215:], whole.scores[215:], atol=2e-3)
    assert detect(signals, REFERENTIAL, baseline=(0, 100)).events == whole.events


def test_a_seizure_that_lasts_to_the_end_is_no_step():
    seizure = np.tile(cap()[:, 510 * RATE : 530 * RATE], 15)
    found = detect(np.hstack([cap()[:, : 200 * RATE], seizure]), REFERENTIAL)
    assert [event[:2] for event in found.events] == [pytest.approx((200, 300), abs=6)]


def test_channels_that_are_never_judged_reach_the_result():
    pairs = unseen().select(["F7-T7", "T7-P7", "F8-T8"])
    calm = pairs.read(0, 60) * [[1], [0], [1]]
    found = sj.detect(builtin(), pairs, baseline=changed(calm, channels=pairs.channels), quiet=True)
    assert found.unjudged == ("T7-P7",)
    assert "not judged, being absent or flat in the baseline: T7-P7" in found.warnings
    dense = detect(np.vstack([cap(), cap()[:1]])[:, : 100 * RATE], [*REFERENTIAL, "FC1"])
    assert (dense.unjudged, dense.warnings) == (("FC1",), ())
    assert "FC1" in dense.notes[0]


def test_real_waking_eeg_raises_no_alarm_when_spoiled(real_eeg):
    for name in ("S022R04", "S050R04"):
        recording = sj.read_recording(real_eeg / f"waking-background/{name[:4]}/{name}.edf")
        first = recording.read(0, 120)
        second, rate, few = first[:, ::-1], recording.rate, ["C3", "C4", "O1", "O2"]
        noise = np.random.default_rng(0).normal(size=(len(first), round(60 * rate)))
        rows, pz = [recording.channels.index(n) for n in few], recording.channels.index("Pz")
        for parts, channels in (
            ([first, 2 * second], recording.channels),
            ([first, second / 2], recording.channels),
            ([first, second, noise], recording.channels),
            ([first[rows] - first[pz], second[rows]], few),
        ):
            assert not sj.detect(
                builtin(), changed(np.hstack(parts), rate, channels), quiet=True
            ).events
