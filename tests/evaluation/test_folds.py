import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import StratifiedGroupKFold

from sparsejax.errors import InputError
from sparsejax.evaluation.folds import assign_folds, plan_folds, plan_inner_folds
from tests.evaluation.toys import toy_data


def spread(folds, strata):
    """For each stratum, its count in the fullest fold less that in the emptiest."""
    table = np.zeros((folds.max() + 1, strata.max() + 1), int)
    np.add.at(table, (folds, strata), 1)
    return np.ptp(table, axis=0)


@settings(max_examples=50)
@given(st.integers(12, 80), st.integers(2, 12), st.integers(0, 2**63))
def test_random_folds_are_even_in_size_and_in_every_subclass(signals, count, seed):
    data = toy_data(
        signals, "ABE", labels=np.arange(signals) % 3, subclasses=np.arange(signals) % 6
    )
    folds = assign_folds(data, seed, count)
    assert np.ptp(np.bincount(folds, minlength=count)) <= 2
    assert spread(folds, data.subclasses).max() <= 1


@settings(max_examples=50)
@given(st.integers(2, 10), st.integers(0, 1000))
def test_groups_stay_whole_and_no_fold_is_empty(count, seed):
    groups = np.random.default_rng(seed).geometric(0.1, 120) * 7
    folds = assign_folds(toy_data(120, groups=groups), seed, count, "grouped")
    assert set(folds) == set(range(count))
    assert all(len(set(folds[groups == group])) == 1 for group in set(groups))


def test_grouped_folds_are_as_even_as_scikit_learns():
    ours = theirs = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        groups = random.geometric(0.02, 300)
        labels = random.integers(3, size=groups.max() + 1)[groups]
        data = toy_data(300, "ABE", groups=groups, labels=labels, subclasses=labels)
        peer = np.empty(300, int)
        for fold, (_, test) in enumerate(StratifiedGroupKFold(10).split(labels, labels, groups)):
            peer[test] = fold
        ours += spread(assign_folds(data, seed, 10, "grouped"), labels).sum()
        theirs += spread(peer, labels).sum()
    assert ours <= 1.1 * theirs


def test_by_default_each_subject_is_a_fold():
    data = toy_data(96)
    folds = assign_folds(data, 0, split="subject")
    assert len(set(folds)) == len(set(zip(folds, data.subjects, strict=True))) == 12


def test_leaving_one_out():
    assert sorted(assign_folds(toy_data(), 0, 46)) == list(range(46))


def test_inner_folds_never_touch_the_outer_test_rows_or_part_a_group():
    data = toy_data()
    outer = plan_folds(data, 0, 5, "grouped")
    inner = plan_inner_folds(outer, 3, "grouped").partitions
    assert len(inner) == 15
    for number, part in enumerate(inner):
        assert sorted([*part.train, *part.test]) == list(outer.partitions[number // 3].train)
        assert not set(data.groups[part.train]) & set(data.groups[part.test])


@pytest.mark.parametrize(
    ("changes", "folds", "split", "message"),
    [
        ({}, 47, "random", "47 folds are more than the 46 signals"),
        ({}, 24, "grouped", "more than the 23 groups"),
        ({}, 7, "subject", "use at most 6 folds"),
        ({}, 1, "random", "at least 2"),
        ({}, 5, "blocked", "unknown split 'blocked'"),
        ({"subjects": None}, 5, "subject", "does not name its subjects"),
        ({"subjects": ("only",) * 46}, None, "subject", "at least 2 subjects"),
    ],
)
def test_impossible_folds_are_explained(changes, folds, split, message):
    with pytest.raises(InputError, match=message):
        assign_folds(toy_data(**changes), 0, folds, split)
