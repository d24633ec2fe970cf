"""Which part of the training data is left out in each turn."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sparsejax.data.notes import announce
from sparsejax.detection.training.corpus import SEIZURE, Labelled
from sparsejax.errors import InputError

# With fewer, a fit that leaves one out would learn its seizures from a single person.
_FEWEST_SUBJECTS = 3


class Origins(NamedTuple):
    """For each example: the index of its recording, the number of its window, and its class."""

    groups: Int[np.ndarray, " signals"]
    numbers: Int[np.ndarray, " signals"]
    labels: Int[np.ndarray, " signals"]

    @property
    def places(self) -> list[tuple[int, int]]:
        return list(zip(self.groups.tolist(), self.numbers.tolist(), strict=True))


class Folds(NamedTuple):
    """What is left out, each window's fold by recording, and the examples that each learns from."""

    unit: str
    windows: list[Int[np.ndarray, " total"]]
    masks: dict[int, Bool[np.ndarray, " signals"]]


def plan_folds(corpus: Sequence[Labelled], examples: Origins, folds: int) -> Folds:
    """Leave out subjects if three have seizures, else recordings, else stretches of time."""
    ictal = [bool((part.labels == SEIZURE).any()) for part in corpus]
    subjects = [part.subject for part in corpus]
    options = {"recordings": _deal(corpus, range(len(corpus)), ictal, folds)}
    patients = {
        p.recording.subject for p, has_seizure in zip(corpus, ictal, strict=True) if has_seizure
    }
    if len(patients - {None}) >= _FEWEST_SUBJECTS:
        options = {"subjects": _deal(corpus, subjects, ictal, folds), **options}
    options["stretches of time"] = _cut(corpus, folds)
    # A simulated discharge does not count as a seizure to learn from.
    real = np.array([corpus[group].labels[number] for group, number in examples.places])
    for unit, windows in options.items():
        masks = _training_masks(corpus, examples, windows)
        if all(len(set(real[mask])) == 2 for mask in masks.values()):
            if unit == "stretches of time":
                announce([
                    "no recording can be left out whole, so the threshold comes from other"
                    " stretches of the same one: its sensitivity is optimistic; add recordings"
                    " with seizures"
                ])  # fmt: skip
            return Folds(unit, windows, masks)
    raise InputError("there is too little seizure or background to leave any out: add recordings")


def _deal(
    corpus: Sequence[Labelled], units: Sequence[Hashable], ictal: Sequence[bool], folds: int
) -> list[np.ndarray]:
    """Deal the units with seizures first, so that they spread over the folds."""
    order = dict.fromkeys(
        [*(u for u, has_seizure in zip(units, ictal, strict=True) if has_seizure), *units]
    )
    fold = {unit: place % folds for place, unit in enumerate(order)}
    return [np.full(part.total, fold[unit]) for part, unit in zip(corpus, units, strict=True)]


def _cut(corpus: Sequence[Labelled], folds: int) -> list[np.ndarray]:
    """Cut the seizure time and the other time each into consecutive parts."""
    ictal = np.concatenate([part.labels == SEIZURE for part in corpus])
    fold = np.zeros(len(ictal), int)
    for kind in (ictal, ~ictal):
        fold[kind] = np.arange(kind.sum()) * folds // max(kind.sum(), 1)
    return np.split(fold, np.cumsum([part.total for part in corpus])[:-1])


def _training_masks(
    corpus: Sequence[Labelled], examples: Origins, windows: Sequence[np.ndarray]
) -> dict[int, np.ndarray]:
    """For each fold, the examples that share no sample with any of its windows."""
    windowing = corpus[0].adapter.windowing
    reach = math.ceil(windowing.window / windowing.hop) - 1
    near = np.array(
        [
            windows[group].take(number + np.arange(-reach, reach + 1), mode="clip")
            for group, number in examples.places
        ]
    )
    return {int(fold): (near != fold).all(axis=1) for fold in np.unique(np.concatenate(windows))}
