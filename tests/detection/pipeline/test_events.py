import math

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats

import sparsejax as sj
from sparsejax.detection.evaluation.szcore import mean_over_subjects
from sparsejax.detection.pipeline.events import merge_events, smooth
from sparsejax.detection.training.thresholds import choose, even_trade_off, trade_off, upper_bound


@pytest.mark.parametrize("width", [1, 3, 7])
def test_smoothing_is_a_median_filter(width):
    scores = np.random.default_rng(0).normal(size=40)
    expected = scipy.ndimage.median_filter(scores, width, mode="constant", cval=-np.inf)
    np.testing.assert_array_equal(smooth(scores, width), expected)


def test_near_detections_merge():
    smoothed = np.array([0, 1, 2, 0, 0, 0, 1, np.nan, 0, 0, 0, 3, 0.5])
    events = merge_events(2.0 * np.arange(13), smoothed, window=4, threshold=0.5, gap=4)
    assert events == ((2, 14, 2), (22, 4, 3))


def test_each_operating_point_keeps_its_promise():
    random = np.random.default_rng(0)
    seizures, blocks = random.normal(2, size=30), random.normal(size=960)
    points = trade_off(seizures, blocks, 86_400)
    for point in points:
        assert point.sensitivity == np.mean(seizures > point.threshold)
        assert (blocks > point.threshold).sum() <= point.false_alarms
    assert choose(points, 12, None).false_alarms == 12
    assert choose(points, 0, None).threshold >= blocks.max()
    loose = choose(points, None, 0.9)
    assert points[points.index(loose) - 1].sensitivity < 0.9 <= loose.sensitivity


def test_one_loud_person_hardly_moves_a_threshold_that_rests_on_little():
    seizures, quiet = np.linspace(0.5, 1, 20), np.linspace(-0.8, -0.2, 12)
    one, other = (
        choose(even_trade_off(seizures, blocks, 1200), 12, None, 1 / 3)
        for blocks in (quiet, np.append(quiet, 0.9))
    )
    assert 0 < other.threshold - one.threshold < 0.05
    assert (one.false_alarms, other.false_alarms) == (0, 72)


def test_with_much_background_the_data_decide_the_threshold():
    blocks = np.random.default_rng(0).normal(0, 0.3, 9600)
    point = choose(even_trade_off(np.ones(3), blocks, 864_000), 12, None, 240)
    assert point.false_alarms == (blocks > point.threshold).sum() / 10
    assert 10.5 < point.false_alarms < 13


@pytest.mark.parametrize("alarms", [0, 1, 7])
def test_the_bound_leaves_a_chance_of_five_percent(alarms):
    bound = upper_bound(alarms * 24 / 5, 5)
    assert scipy.stats.poisson.cdf(alarms, bound * 5 / 24) == pytest.approx(0.05)


def test_szcore_counts_worked_by_hand():
    reference = [(2000, 50), (100, 40), (3000, 20)]
    # Two false alarms 40 s apart are one. The last starts 20 s before its seizure, so it counts.
    hypothesis = [(1050, 10), (110, 40), (1000, 10), (1980, 10)]
    scores = sj.score_events(reference, hypothesis, 3600)
    assert (scores.event.hits, scores.event.reference, scores.event.false_alarms) == (2, 3, 1)
    assert scores.event.false_alarms_per_day == 24
    assert scores.event.f1 == pytest.approx(2 / 3)
    assert scores.latencies == (10, -20)
    assert (scores.sample.hits, scores.sample.reference, scores.sample.false_alarms) == (
        30,
        110,
        40,
    )


def test_a_subject_without_seizures_has_no_sensitivity_to_average():
    quiet = sj.score_events([(0, 3600, "bckg")], [(50, 10)], 3600)
    assert math.isnan(quiet.event.sensitivity)
    mean = mean_over_subjects({"a": quiet, "b": sj.score_events([(9, 9)], [(9, 9)], 3600)})
    assert (mean["event"]["sensitivity"], mean["event"]["false_alarms_per_day"]) == (1, 12)


@pytest.mark.parametrize(("events", "seconds"), [([(5, -1)], 60), ([(math.nan, 1)], 60), ([], 0)])
def test_impossible_times_are_refused(events, seconds):
    with pytest.raises(sj.InputError):
        sj.score_events(events, [], seconds)
