import itertools
import math

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as peer

from sparsejax.evaluation import metrics


@pytest.mark.parametrize("classes", [2, 5])
def test_figures_match_scikit_learn_with_tied_scores(classes):
    random = np.random.default_rng(classes)
    labels = random.integers(classes, size=300)
    scores = np.round(np.eye(classes)[labels] + random.normal(size=(300, classes)))
    predicted, last = scores.argmax(axis=1), classes - 1
    assert metrics.measure(labels, scores) == pytest.approx(
        {
            "accuracy": peer.accuracy_score(labels, predicted),
            "balanced_accuracy": peer.balanced_accuracy_score(labels, predicted),
            "sensitivity": peer.recall_score(labels == last, predicted == last),
            "specificity": peer.recall_score(labels != last, predicted != last),
            "auc": peer.roc_auc_score(labels == last, scores[:, -1] - scores[:, :-1].max(axis=1)),
        }
    )
    expected = peer.confusion_matrix(labels, predicted)
    np.testing.assert_array_equal(metrics.confusion_matrix(labels, scores), expected)


def test_infinite_scores_rank_and_missing_classes_give_nan():
    scores = np.array([[0, -np.inf], [-np.inf, 0], [1, 0]], np.float32)
    assert metrics.measure(np.array([0, 1, 0]), scores)["auc"] == 1
    figures = metrics.measure(np.zeros(3, int), scores)
    assert math.isnan(figures["sensitivity"])
    assert math.isnan(figures["auc"])


@pytest.mark.parametrize("hits", [0, 37, 50])
def test_the_interval_is_wilsons_for_independent_signals(hits):
    expected = stats.binomtest(hits, 50).proportion_ci(method="wilson")
    found = metrics.accuracy_interval(np.arange(50) < hits, np.arange(50))
    assert found == pytest.approx(tuple(expected))


def test_copies_within_a_group_add_no_confidence():
    first, second, groups = np.arange(50) < 37, np.arange(50) > 20, np.arange(50)
    copies = [np.repeat(column, 6) for column in (first, second, groups)]
    assert metrics.accuracy_interval(*copies[::2]) == pytest.approx(
        metrics.accuracy_interval(first, groups)
    )
    assert metrics.paired_test(*copies) == pytest.approx(metrics.paired_test(first, second, groups))


@pytest.mark.parametrize("seed", range(4))
def test_the_paired_test_matches_mcnemar_and_brute_force(seed):
    random = np.random.default_rng(seed)
    first, second = random.random(40) < 0.85, random.random(40) < 0.6
    mcnemar = stats.binomtest((first & ~second).sum(), (first != second).sum()).pvalue
    assert metrics.paired_test(first, second, np.arange(40)) == pytest.approx(mcnemar)
    leads = (first.astype(int) - second).reshape(10, 4).sum(axis=1)
    totals = np.array(list(itertools.product([-1, 1], repeat=10))) @ leads
    brute = np.mean(np.abs(totals) >= abs(leads.sum()))
    assert metrics.paired_test(first, second, np.arange(40) // 4) == pytest.approx(brute)
    assert metrics.paired_test(first, first, np.arange(40)) == 1


def test_holm():
    corrected = metrics.holm(np.array([0.04, 0.01, 0.03, 0.6]))
    np.testing.assert_allclose(corrected, [0.09, 0.04, 0.09, 0.6])


def test_the_paired_test_holds_for_many_signals():
    first = np.arange(5000) < 2580
    expected = stats.binomtest(2580, 5000).pvalue
    assert metrics.paired_test(first, ~first, np.arange(5000)) == pytest.approx(expected)


@pytest.mark.parametrize("groups", [3, 4, 7, 20])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_interval_covers_the_accuracy_of_a_population_of_subjects(groups, uneven):
    random, covered = np.random.default_rng(groups), []
    for accuracy, spread in itertools.product([0.7, 0.9], [0.02, 0.15]):
        for _ in range(250):
            sizes = random.integers(10, 150, groups) if uneven else np.full(groups, 60)
            own = random.beta(*np.array([accuracy, 1 - accuracy]) * (1 / spread - 1), groups)
            members = np.repeat(np.arange(groups), sizes)
            right = random.random(len(members)) < own[members]
            low, high = metrics.accuracy_interval(right, members)
            covered.append(low <= accuracy <= high)
    assert 0.93 <= np.mean(covered) <= (0.97 if groups == 20 else 0.995)


def test_without_an_error_only_the_groups_count():
    expected = stats.binomtest(4, 4).proportion_ci(method="wilson")
    found = metrics.accuracy_interval(np.ones(400, bool), np.arange(400) // 100)
    assert found == pytest.approx(tuple(expected))
