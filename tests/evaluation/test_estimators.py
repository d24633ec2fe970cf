"""scikit-learn's classifiers on our folds, against scikit-learn's own cross-validation."""

import dataclasses

import jax
import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    PredefinedSplit,
    StratifiedGroupKFold,
    cross_val_predict,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

import sparsejax as sj
from sparsejax.evaluation.settings import configure
from tests.evaluation.toys import Centroid, toy_data

KEY, DATA = jax.random.key(0), toy_data()
PIPELINE = make_pipeline(StandardScaler(), SVC())


@pytest.mark.parametrize(
    ("estimator", "classes"),
    [
        (PIPELINE, "AE"),
        (KNeighborsClassifier(3), "ABE"),
        (SVC(decision_function_shape="ovo"), "ABE"),
        (FixedThresholdClassifier(LogisticRegression(), threshold=0.9), "AE"),
    ],
)
def test_predictions_are_the_estimators_own(estimator, classes):
    data = toy_data(classes=classes)
    result = sj.cross_validate(estimator, data, key=KEY, folds=4, split="grouped")
    expected = cross_val_predict(
        estimator, data.signals, data.labels, cv=PredefinedSplit(result.folds)
    )
    np.testing.assert_array_equal(result.predictions, expected)
    assert not hasattr(estimator, "classes_")


def test_a_baseline_gets_the_same_folds_a_paired_test_and_a_report(tmp_path):
    ours, theirs = both = sj.compare([Centroid(), PIPELINE], DATA, key=KEY, folds=5, split="random")
    np.testing.assert_array_equal(ours.folds, theirs.folds)
    (test,) = both.paired_tests()
    assert (test.second, test.only_second) == (
        "StandardScaler+SVC",
        (theirs.right & ~ours.right).sum(),
    )
    sj.report.write_comparison(both, tmp_path)
    assert "scikit-learn 1." in (tmp_path / "report.html").read_text()
    frame = theirs.to_frame()
    assert (frame.label == frame.predicted).mean() == both.to_frame().accuracy[1] == theirs.accuracy


def test_the_key_seeds_an_estimator_and_the_noise_reaches_it():
    first, again, noisy = (
        sj.cross_validate(ExtraTreesClassifier(3), DATA, key=KEY, folds=2, snr_db=snr_db).scores
        for snr_db in (None, None, -10)
    )
    assert (first == again).all()
    assert (first != noisy).any()


def test_an_inner_search_is_given_the_groups_of_the_training_rows():
    search = make_pipeline(
        StandardScaler(), GridSearchCV(SVC(), {"C": [1, 9]}, cv=StratifiedGroupKFold(2))
    )
    result = sj.cross_validate(search, DATA, key=KEY, folds=2, keep_models=True)
    assert [model[0].n_samples_seen_ for model in result.models] == [
        (result.folds != fold).sum() for fold in (0, 1)
    ]


def test_channels_are_joined_only_for_a_first_step_that_needs_a_table():
    data = dataclasses.replace(DATA, signals=np.stack([DATA.signals, 0 * DATA.signals], axis=1))
    first_channel = make_pipeline(FunctionTransformer(lambda x: x[:, 0, :]), SVC(gamma=0.1))
    joined, picked = sj.compare([SVC(gamma=0.1), first_channel], data, key=KEY, split="random")
    np.testing.assert_allclose(joined.scores, picked.scores, atol=1e-6)
    assert (len(joined.remarks), len(picked.remarks)) == (1, 0)


def test_estimators_that_look_alike_get_different_labels():
    twins = [make_pipeline(FunctionTransformer(f), SVC()) for f in (lambda x: x, lambda x: x**2)]
    frame = sj.compare(twins, DATA, key=KEY, folds=2, split="random").to_frame()
    assert frame.method.tolist() == ["FunctionTransformer+SVC", "FunctionTransformer+SVC-2"]


def test_a_pipeline_is_swept_resumed_and_refitted_when_it_changes(tmp_path):
    def run(pipeline):
        config = sj.SweepConfig({pipeline: {"svc__C": [0.01, 10, -1]}}, folds=3, nested=True)
        return sj.sweep(config, tmp_path, data=DATA)

    done = run(PIPELINE)
    assert (len(done.results), len(done.nested)) == (2, 1)
    assert all("'C' parameter" in error for error in done.failures.values())
    alone = sj.cross_validate(
        make_pipeline(StandardScaler(), SVC(C=10)), DATA, key=KEY, folds=3, split="grouped"
    )
    np.testing.assert_array_equal(list(done.results.values())[1].scores, alone.scores)
    assert run(make_pipeline(StandardScaler(), SVC())).reused == 4
    assert run(make_pipeline(StandardScaler(with_std=False), SVC())).reused == 0


def test_settings_from_text_keep_scikit_learns_types():
    (method,) = configure(["sklearn.svm:SVC"], ["SVC.C=2,gamma=auto"])
    assert (type(method.estimator.C), method.estimator.gamma) == (int, "auto")


def test_what_an_estimator_cannot_do_is_refused():
    with pytest.raises(sj.InputError, match="Ridge is not a classifier"):
        sj.compare(Ridge(), DATA, key=KEY)
    with pytest.raises(sj.InputError, match="runs only in compare"):
        sj.methods.EstimatorMethod(SVC()).fit(KEY, DATA)
