import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.data import simulate_recording
from sparsejax.detection.pipeline.classifier import solver_warnings
from sparsejax.detection.training import examples
from sparsejax.detection.training.absolute import draw_examples
from sparsejax.detection.training.corpus import BACKGROUND, MIXED, label_recordings, shared_channels
from sparsejax.detection.training.fit import prepare
from sparsejax.detection.training.validation import TrainingSettings
from tests.detection.recordings import (
    ELECTRODES,
    RATE,
    builtin,
    changed,
    patient,
    stored_detector,
    unseen,
)

KEY = jax.random.key(0)
METHOD = sj.SpectralSRC(atoms=32)


def corpus_of(recordings):
    return label_recordings(recordings, stored_detector().windowing)


@pytest.mark.parametrize("absolute", [False, True])
def test_rare_seizures_are_learned_and_background_needs_no_annotations(absolute):
    long = simulate_recording(5400, [(900, 30)], channels=ELECTRODES, rate=RATE, subject=1, seed=3)
    bare = changed(patient(2).read(0, 100), name="bare")
    options = {"examples": 64, "hours": 0.5, "absolute": absolute}
    with pytest.warns(sj.InputWarning) as caught:
        detector = sj.train_detector([long, patient(1), bare], METHOD, key=KEY, **options)
    said = " ".join(str(warning.message) for warning in caught)
    assert "taken as seizure-free, having no annotations: bare" in said
    assert "too little background to show 12 false alarms a day" in said
    assert 0.2 < detector.background_hours < 1
    assert (detector.absolute, detector.any_montage) == (absolute, not absolute)
    with pytest.warns(sj.InputWarning, match="renamed: was in the detector's training data"):
        sj.detect(detector, changed(patient(1).read(), name="renamed"))
    assert detector.parameters["atoms"].shape[0] == 32
    assert detector.left_out == "recordings"
    found = sj.score_events(unseen().seizures, sj.detect(detector, unseen()).events, 300)
    assert (found.event.hits, found.event.false_alarms) == (1, 0)


def test_examples_are_shared_among_recordings():
    long = simulate_recording(900, [(100, 700)], channels=ELECTRODES, rate=RATE)
    data = draw_examples(corpus_of([long, patient(1)]), 30, KEY)[0]
    assert np.bincount(2 * data.groups + data.labels).tolist() == [15] * 4


@pytest.mark.parametrize(
    ("people", "unit"),
    [([0, 0, 1, 2], "subjects"), ([0, 0, 1], "recordings"), ([0], "stretches of time")],
)
@pytest.mark.filterwarnings("ignore:no recording can be left out whole")
def test_no_fit_sees_what_its_threshold_is_chosen_on(people, unit):
    corpus = corpus_of([patient(subject, seed) for seed, subject in enumerate(people)])
    _, (_, drawn), plan = prepare(corpus, KEY, TrainingSettings(100, 5, 48, 2, 7), 45)
    assert plan.unit == unit
    for fold, mask in plan.masks.items():
        for index, (part, folds) in enumerate(zip(corpus, plan.windows, strict=True)):
            trained = part.onsets[drawn.numbers[mask & (drawn.groups == index)]]
            tested = part.onsets[folds == fold]
            assert (np.abs(trained[:, None] - tested[None]) >= 4).all()
            if unit == "subjects" and len(tested):
                assert part.subject not in {corpus[group].subject for group in drawn.groups[mask]}


def test_of_long_recordings_every_seizure_and_about_so_many_hours_are_read():
    days = [
        simulate_recording(86_400, [(50_000, 60)], channels=ELECTRODES, rate=RATE, seed=seed)
        for seed in range(2)
    ]
    passages = examples.choose_passages(corpus_of(days), hours=2)
    assert 2 <= sum(len(numbers) for _, numbers in passages) / 1800 <= 3
    around = set(range((50_000 - 300) // 2, 50_060 // 2))
    assert [group for group, numbers in passages if around <= set(numbers)] == [0, 1]


def test_clips_that_are_all_seizure_or_all_background_train_the_old_way():
    clips = [
        changed(patient(n).read(start, start + 40), events=events, subject=str(n))
        for n in range(3)
        for start, events in ((120, [(0, 40)]), (0, []))
    ]
    with pytest.warns(sj.InputWarning) as caught:
        assert sj.train_detector(clips, METHOD, key=KEY, examples=64).absolute
    assert "no recording holds both" in str(caught[0].message)


def test_channels_are_the_pairs_that_all_can_give_or_else_their_own():
    fewer = changed(np.ones((5, 600)), channels=["F7", "T3", "T5", "F8", "T4"])
    assert shared_channels([patient(0), fewer]) == ("F7-T7", "T7-P7", "F8-T8")
    depth = changed(np.ones((2, 600)), channels=["LH1", "LH2"])
    assert shared_channels([depth]) == ("LH1", "LH2")


@pytest.mark.parametrize("load", [stored_detector, builtin])
def test_tuning_moves_only_the_threshold(load):
    detector = load()
    before = detector.threshold
    eager, strict = detector.tune(false_alarms=500), detector.tune(threshold=9.0)
    assert eager.threshold < detector.tune(false_alarms=0).threshold
    assert (strict.threshold, detector.threshold) == (9.0, before)
    for tuned in (eager, strict):
        assert eqx.tree_equal(dataclasses.replace(tuned, threshold=before), detector)
    usual, silent = (sj.detect(each, unseen()) for each in (detector, strict))
    np.testing.assert_array_equal(silent.scores, usual.scores)
    assert (len(usual.events), len(silent.events)) == (1, 0)
    with pytest.raises(sj.InputError, match="only one"):
        detector.tune(threshold=0.25, sensitivity=0.9)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ({"window": 0.1}, "too short"),
        ({"hop": 9}, "hop"),
        ({"sensitivity": 90}, "share"),
        ({"channels": ["X1"]}, "X1"),
        ({"window": 100}, "too long"),
    ],
)
def test_bad_settings_are_refused(setting, said):
    with pytest.raises(sj.InputError, match=said):
        sj.train_detector([patient(0)], key=KEY, **setting)


def test_recordings_without_seizures_are_refused():
    with pytest.raises(sj.InputError, match="no annotated seizure to learn from"):
        sj.train_detector(changed(patient(0).read(0, 100), events=[]), key=KEY)
    with pytest.raises(sj.InputError, match="no annotated seizure fills a window"):
        sj.train_detector(changed(patient(0).read(0, 100), events=[(50, 1)]), key=KEY)


@pytest.mark.filterwarnings("ignore::sparsejax.InputWarning")
@pytest.mark.slow
def test_real_people_left_out(real_eeg):
    files = sj.data.find_recordings([real_eeg / "siena-excerpts", real_eeg / "healthy-background"])
    left_out = [f for f in files if f.name.startswith(("sub-00", "Subject00", "Subject01"))]
    detector = sj.train_detector(
        [f for f in files if f not in left_out], key=KEY, folds=3, examples=512
    )
    found = [sj.detect(detector, file.path) for file in left_out]
    scores = [sj.score_events(d.recording.seizures, d.events, d.recording.duration) for d in found]
    event = sum(scores[1:], scores[0]).event
    assert (event.reference, event.false_alarms) == (5, 0)
    assert event.hits >= 4


def reviewed(subject):
    """A patient's seizure, and two copies of it that a review rejected and left unsure."""
    signals = patient(subject).read()
    events = [(120, 40), (420, 40, "rejected"), (720, 40, "unsure")]
    return changed(np.hstack([signals] * 3), events=events, subject=str(subject))


def test_a_review_gives_background_to_learn_from_and_stretches_that_are_neither():
    with pytest.warns(sj.InputWarning, match="2 rejected events learned as background; 80 s"):
        corpus = corpus_of([reviewed(0), reviewed(1)])
    assert (corpus[0].labels[359:380] == MIXED).all()
    assert np.flatnonzero(corpus[0].rejected).tolist() == list(range(209, 230))
    against_baseline = prepare(corpus, KEY, TrainingSettings(40, 5, 0.001, 2, 7), 45)[1].origins
    for drawn in (against_baseline, draw_examples(corpus, 40, KEY)[1]):
        assert not np.isin(drawn.numbers, range(359, 380)).any()
        rejected = np.isin(drawn.numbers, range(209, 230))
        assert rejected.sum() >= 20
        assert (drawn.labels[rejected] == BACKGROUND).all()


def test_the_advice_on_failed_codes_names_a_setting_that_exists():
    tally = np.zeros(len(sj.Status), int)
    tally[[sj.Status.OK, sj.Status.CAPACITY_LIMIT]] = 97, 3
    (line,) = solver_warnings(tally)
    assert line.startswith("3 of 100")
    assert "capacity" not in line
    assert line.partition("--set=")[2].partition("=")[0] in METHOD.settings()
