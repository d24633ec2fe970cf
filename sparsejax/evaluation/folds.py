"""Which signals are held out together."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError, check_choice, check_count
from sparsejax.methods.training import Layout, number_subclasses

SPLITS = ("random", "grouped", "subject")
_UNITS = {"random": "signal", "grouped": "group", "subject": "subject"}


class Partition(NamedTuple):
    """The rows that one fit learns from, the rows that it is tested on, and its seed."""

    train: Int[np.ndarray, " train"]
    test: Int[np.ndarray, " test"]
    seed: int


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """Some partitions of a data set. Methods that share a plan can be compared signal by signal."""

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
    """Give each signal a fold, keeping the share of every subclass as even as the split allows.

    Args:
        data: The signals.
        seed: Decides the folds, together with the labels, groups and subjects.
        folds: By default 10, or one per subject under the `subject` split; never more than there
            are signals or groups to deal out.
        split: `random` deals out signals, `grouped` whole groups, and `subject` whole subjects.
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
    assigned = _deal(units, number_subclasses(data), folds, np.random.default_rng([seed, 0]))
    for label, name in enumerate(data.class_names):
        if len(np.unique(assigned[data.labels == label])) < 2:
            raise InputError(
                f"under the {split} split, class {name!r} lies in fewer than 2 folds, so one fit"
                f" would never see it: add {_UNITS[split]}s of that class, or change the split"
            )
    return assigned


def plan_folds(data: Dataset, seed: int, folds: int | None, split: str) -> Plan:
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
    return Plan(data, tuple(partitions))


def plan_inner_folds(outer: Plan, folds: int, split: str) -> Plan:
    """Split the training rows of each of `outer`'s partitions again, in order."""
    partitions = []
    for part in outer.partitions:
        assigned = assign_folds(outer.data.take(part.train), part.seed, folds, split)
        partitions += [
            Partition(part.train[assigned != fold], part.train[assigned == fold], part.seed)
            for fold in range(folds)
        ]
    return Plan(outer.data, tuple(partitions))


def _units(data: Dataset, split: str) -> Int[np.ndarray, " signals"]:
    check_choice("split", split, SPLITS)
    if split == "random":
        return np.arange(len(data))
    if split == "grouped":
        return np.unique(data.groups, return_inverse=True)[1]
    if data.subjects is None:
        raise InputError(f"{data.source} does not name its subjects: use the grouped split")
    return np.unique(data.subjects, return_inverse=True)[1]


def _deal(
    units: np.ndarray, strata: np.ndarray, folds: int, random: np.random.Generator
) -> np.ndarray:
    """Put each unit, largest first, in the fold that has least of what the unit holds.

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
        crowding = filled @ (counts[unit] * weights)
        chosen[unit] = np.lexsort((filled.sum(axis=1), crowding))[0]
        filled[chosen[unit]] += counts[unit]
    return chosen[units]
