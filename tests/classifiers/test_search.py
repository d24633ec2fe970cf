import itertools

import jax
import numpy as np
import pytest
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.svm import SVC

from sparsejax.classifiers.search import inner_folds, tune_svm

deal = jax.jit(inner_folds, static_argnums=(3, 4))
LABELS = np.repeat([0, 1], 30)
ALL = np.ones(60, bool)


@pytest.mark.usefixtures("form")
def test_the_search_agrees_with_one_made_of_scikit_learn_parts():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(120, 8)).astype(np.float32)
    labels = (points[:, 0] * points[:, 1] > 0).astype(int)  # needs exactly two features
    mask = np.arange(120) < 100
    grid = {"sizes": (1, 2, 8), "widths": (30.0, 0.5), "costs": (0.05, 20.0)}

    @jax.jit
    def tune(padded):
        svm = tune_svm(padded, labels, 2, mask=mask, **grid)
        return svm, svm.margins(points, 2), inner_folds(labels, np.arange(120), mask, 2, 3)

    svm, margins, folds = tune(np.where(mask[:, None], points, np.nan))

    def peer(size, width, cost):
        return SVC(C=cost, gamma=1 / (2 * width * points[mask, :size].var(axis=0).sum()))

    def loss(candidate):
        decisions = cross_val_predict(
            peer(*candidate),
            points[mask, : candidate[0]],
            labels[mask],
            cv=PredefinedSplit(np.asarray(folds)[mask]),
            method="decision_function",
        )
        return np.clip(0.5 - decisions * (2 * labels[mask] - 1), 0, 1).sum()

    best = min(itertools.product(*grid.values()), key=loss)
    assert (svm.used.sum(), svm.cost) == (best[0], best[2]) == (2, 20)
    expected = peer(*best).fit(points[mask, :2], labels[mask]).decision_function(points[:, :2])
    np.testing.assert_allclose(margins[:, 1], expected, atol=0.02)


def test_groups_stay_whole_and_each_class_is_spread():
    groups = np.random.default_rng(0).permutation(1000)[np.arange(60) // 5]
    folds = np.asarray(deal(LABELS, groups, ALL, 2, 3))
    assert (folds.reshape(12, 5) == folds[::5, None]).all()
    assert np.bincount(LABELS * 3 + folds).tolist() == [10] * 6


def test_rows_are_dealt_when_a_class_is_one_group():
    folds = np.asarray(deal(LABELS, LABELS, ALL, 2, 3))
    assert np.bincount(LABELS * 3 + folds).tolist() == [10] * 6
