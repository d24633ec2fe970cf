import dataclasses

import jax
import numpy as np
import pytest

from sparsejax.errors import InputError, InputWarning, SolverWarning
from sparsejax.evaluation import compare, cross_validate
from tests.evaluation.toys import Centroid, Memoriser, Projector, toy_data

KEY = jax.random.key(0)
DATA = toy_data()


@pytest.mark.parametrize("split", ["random", "grouped", "subject"])
def test_scores_equal_a_plain_loop_over_the_folds(split):
    result = cross_validate(Centroid(tilt=0.3), DATA, key=KEY, folds=5, split=split)
    for fold in range(5):
        test = result.folds == fold
        means = np.stack([DATA.signals[~test & (DATA.labels == k)].mean(axis=0) for k in (0, 1)])
        expected = -((DATA.signals[test, None] - means) ** 2).sum(axis=-1) + np.array([0, 0.3])
        np.testing.assert_allclose(result.scores[test], expected, rtol=1e-5)
    assert result.fit_tally.sum() == result.fit_tally[0] == 4 * len(DATA)
    assert result.test_tally.sum() == result.test_tally[0] == len(DATA)


@pytest.mark.parametrize("folds", [3, 5])
def test_any_number_of_devices_gives_the_same_scores(folds):
    one, *others = (
        cross_validate(Centroid(jitter=0.3), DATA, key=KEY, folds=folds, devices=jax.devices()[:n])
        for n in (1, 2, 4)
    )
    for other in others:
        np.testing.assert_array_equal(other.scores, one.scores)


def test_learn_gets_exactly_the_training_rows_even_as_padding():
    result = cross_validate(Memoriser(), DATA, key=KEY, folds=5, keep_models=True)
    assert len(result.models) == 5
    for fold, model in enumerate(result.models):
        rows, mask = (np.asarray(model.parameters[name]) for name in ("rows", "mask"))
        training = DATA.signals[result.folds != fold]
        np.testing.assert_array_equal(rows[mask], training)
        assert {row.tobytes() for row in rows} == {row.tobytes() for row in training}


def test_twins_leak_through_the_random_split_but_not_the_grouped_one():
    data = toy_data(200, gap=0.0)
    twins = dataclasses.replace(data, signals=data.signals[data.groups * 2])
    random, grouped = compare([Memoriser()], twins, key=KEY)
    assert (random.split, grouped.split) == ("random", "grouped")
    assert random.accuracy > 0.9
    assert 0.35 < grouped.accuracy < 0.65


def test_shuffled_labels_fall_to_chance():
    data = toy_data(200, gap=2.0)
    assert cross_validate(Memoriser(), data, key=KEY).accuracy > 0.95
    assert 0.35 < cross_validate(Memoriser(), data.shuffle_labels(0), key=KEY).accuracy < 0.65


def test_the_key_decides_everything_whether_typed_or_raw():
    first, raw, other = (
        cross_validate(Centroid(jitter=0.3), DATA, key=key, folds=5)
        for key in (KEY, jax.random.PRNGKey(0), jax.random.key(1))
    )
    np.testing.assert_array_equal(first.scores, raw.scores)
    assert (first.folds != other.folds).any()


def test_continuous_settings_are_traced_once_and_match_separate_runs():
    traces = []

    class Counted(Centroid):
        def learn(self, key, training):
            traces.append(1)
            return super().learn(key, training)

    methods = [Counted(tilt=tilt) for tilt in (0, 1.0, 2.0)]
    comparison = compare(methods, DATA, key=KEY, folds=5, split="random")
    assert [result.compile_seconds > 0 for result in comparison] == [True, False, False]
    alone = cross_validate(methods[2], DATA, key=KEY, folds=5)
    np.testing.assert_array_equal(comparison[2].scores, alone.scores)
    assert len(traces) == 1
    assert comparison.label(comparison[1]) == "centroid(tilt=1.0)"


def test_channels_and_three_classes():
    data = toy_data(classes="ABE", gap=3.0)
    stereo = dataclasses.replace(data, signals=np.stack([data.signals] * 2, axis=1))
    result = cross_validate(Centroid(), stereo, key=KEY, folds=4)
    np.testing.assert_array_equal(result.confusion, np.diag(np.bincount(data.labels)))


@pytest.mark.parametrize("method", [Centroid(), Projector()])
def test_the_example_is_what_the_kept_model_says_of_a_held_out_signal(method):
    data = dataclasses.replace(DATA, signals=np.stack([DATA.signals, DATA.signals[::-1]], axis=1))
    (result,) = compare(method, data, key=KEY, folds=2, split="random")
    row, explanation = result.example
    assert (result.folds[row], data.labels[row]) == (0, 1)
    expected = result.models[0].explain(data.signals[row])
    for found, part in zip(explanation, expected, strict=True):
        np.testing.assert_allclose(found, part, atol=1e-4)


def test_noise_lowers_the_accuracy():
    data = toy_data(gap=2.0)
    clean, noisy = (
        cross_validate(Centroid(), data, key=KEY, folds=5, snr_db=snr) for snr in (np.inf, -30)
    )
    assert (clean.snr_db, noisy.snr_db) == (None, -30)
    assert noisy.accuracy < 0.75 < clean.accuracy


def test_solver_trouble_is_warned_of_and_recorded():
    with pytest.warns(SolverWarning, match="184 of 184 codes stopped at the step limit"):
        result = cross_validate(Centroid(jitter=6.0), DATA, key=KEY, folds=5)
    assert result.row()["fit_status"]["step_limit"] == 184


def test_nan_scores_count_as_wrong():
    with pytest.warns(SolverWarning, match="46 signals got NaN scores"):
        result = cross_validate(Centroid(tilt=np.nan), DATA, key=KEY, folds=5)
    assert (result.accuracy, result.sensitivity, result.specificity, result.auc) == (0, 0, 0, 0)


def test_a_grouped_split_that_cannot_be_made_is_left_out_of_the_default():
    with pytest.warns(InputWarning, match="grouped split is left out"):
        comparison = compare([Centroid()], toy_data(groups=DATA.labels), key=KEY, folds=5)
    assert [result.split for result in comparison] == ["random"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "lasso"}, "unknown method 'lasso'"),
        ({"method": dict}, "is not a method"),
        ({"method": Centroid(length=13)}, "length 13"),
        ({"data": DATA.signals}, "must be a Dataset"),
        ({"data": toy_data(signals=46, source="x").take(np.arange(3))}, "class 'E' lies in"),
        ({"key": 0}, "must be a JAX key"),
        ({"snr_db": np.nan}, "snr_db"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        cross_validate(**{"method": Centroid(), "data": DATA, "key": KEY} | changes)


def test_nan_samples_are_refused_by_name():
    data = toy_data()
    data.signals[7, 3] = np.nan
    with pytest.raises(InputError, match="signal 7 holds NaN"):
        cross_validate(Centroid(), data, key=KEY)
