"""Assigning signals to cross-validation folds, so that related signals are held out together."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError, check_choice, check_count
from sparsejax.methods.training import Layout, number_subclasses

SPLITS = ("random", "grouped", "subject")
"""What a fold keeps together: nothing, each group of related signals, or each person."""

_UNITS = {"random": "signal", "grouped": "group", "subject": "subject"}


class Partition(NamedTuple):
    """The rows that one fit learns from, the rows that it is tested on, and its seed."""

    train: Int[np.ndarray, " train"]
    test: Int[np.ndarray, " test"]
    seed: int


@dataclasses.dataclass(frozen=True, eq=False)
class FoldPlan:
    """The train/test partitions of a data set. Methods that share them get paired results."""

    data: Dataset
    partitions: tuple[Partition, ...]

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout.of(self.data, [part.train for part in self.partitions])

    @functools.cached_property
    def subclasses(self) -> Int[np.ndarray, " signals"]:
        return number_subclasses(self.data)

    @functools.cached_property
    def sizes(self) -> tuple[int, int]:
        """The most training rows and the most test rows of any partition."""
        train, test, _ = zip(*self.partitions, strict=True)
        return max(map(len, train)), max(map(len, test))


def assign_folds(
    data: Dataset, seed: int, folds: int | None = None, split: str = "random"
) -> Int[np.ndarray, " signals"]:
    """Assign each signal to a fold, stratified by subclass as evenly as the split allows.

    Args:
        data: The labelled signals.
        seed: A whole number that decides the folds, together with the labels, groups and subjects.
        folds: The number of folds. By default 10, or one per subject under the `subject` split,
            and never more than there are signals or groups to assign.
        split: `random`, the default, assigns single signals; `grouped` keeps each group in one
            fold, and `subject` each person.

    Returns:
        `[signals]`, the fold in which each signal is held out, from 0.

    Raises:
        InputError: If there are too few signals, groups or subjects, or a class would be missing
            from a training fold.
    """
    units = _units(data, split)
    available = int(units.max()) + 1
    if available < 2:
        raise InputError(
            f"the {split} split needs at least 2 {_UNITS[split]}s, but {data.source} has 1:"
            " add data or choose another split"
        )
    if folds is None:
        folds = available if split == "subject" else min(10, available)
    check_count("folds", folds, least=2)
    if folds > available:
        raise InputError(
            f"{folds} folds are more than the {available} {_UNITS[split]}s of {data.source}:"
            f" use at most {available} folds"
        )
    assigned = _stratify(units, number_subclasses(data), folds, np.random.default_rng([seed, 0]))
    for label, name in enumerate(data.class_names):
        if len(np.unique(assigned[data.labels == label])) < 2:
            raise InputError(
                f"under the {split} split, class {name!r} lies in fewer than 2 folds, so one fit"
                f" would never see it: add {_UNITS[split]}s of that class, or change the split"
            )
    return assigned


def plan_folds(data: Dataset, seed: int, folds: int | None, split: str) -> FoldPlan:
    """Hold out each fold of `assign_folds` in turn."""
    broken = ~np.isfinite(data.signals.reshape(len(data), -1)).all(axis=1)
    if broken.any():
        raise InputError(
            f"{data.names[broken.argmax()]} holds NaN or infinite samples: mend it or leave it out"
        )
    assigned = assign_folds(data, seed, folds, split)
    seeds = np.random.default_rng([seed, 1]).integers(2**31, size=assigned.max() + 1).tolist()
    partitions = [
        Partition(np.flatnonzero(assigned != fold), np.flatnonzero(assigned == fold), own)
        for fold, own in enumerate(seeds)
    ]
    return FoldPlan(data, tuple(partitions))


def plan_inner_folds(outer: FoldPlan, folds: int, split: str) -> FoldPlan:
    """Split the training rows of each of `outer`'s partitions again, in order."""
    partitions = []
    for part in outer.partitions:
        assigned = assign_folds(outer.data.take(part.train), part.seed, folds, split)
        partitions += [
            Partition(part.train[assigned != fold], part.train[assigned == fold], part.seed)
            for fold in range(folds)
        ]
    return FoldPlan(outer.data, tuple(partitions))


def _units(data: Dataset, split: str) -> Int[np.ndarray, " signals"]:
    check_choice("split", split, SPLITS)
    if split == "random":
        return np.arange(len(data))
    if split == "grouped":
        return np.unique(data.groups, return_inverse=True)[1]
    if data.subjects is None:
        raise InputError(f"{data.source} does not name its subjects: use the grouped split")
    return np.unique(data.subjects, return_inverse=True)[1]


def _stratify(
    units: np.ndarray, strata: np.ndarray, folds: int, random: np.random.Generator
) -> np.ndarray:
    """Put each signal, group or subject, largest first, in the fold with least of its strata.

    scikit-learn's StratifiedGroupKFold has the same aim, but its folds change between releases
    and can be empty.
    """
    counts = np.zeros((units.max() + 1, strata.max() + 1))
    np.add.at(counts, (units, strata), 1)
    order = random.permutation(len(counts))
    order = order[np.argsort(-counts[order].sum(axis=1), kind="stable")]
    weights = counts.sum(axis=0) ** -2.0
    filled = np.zeros((folds, counts.shape[1]))
    chosen = np.empty(len(counts), int)
    for unit in order:
        overlap = filled @ (counts[unit] * weights)
        chosen[unit] = np.lexsort((filled.sum(axis=1), overlap))[0]
        filled[chosen[unit]] += counts[unit]
    return chosen[units]
