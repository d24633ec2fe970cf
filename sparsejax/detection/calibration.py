"""Measuring the trade-off of sensitivity and false alarms on data that a model has not seen."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sparsejax.coding import Status, warn_of_trouble
from sparsejax.data.notes import announce
from sparsejax.detection.corpus import BACKGROUND, SEIZURE, Examples, Labelled, share
from sparsejax.detection.events import smooth
from sparsejax.detection.running import progress_bar
from sparsejax.detection.scanning import Classifier, scan
from sparsejax.detection.thresholds import ALARM_SECONDS, OperatingPoint, trade_off
from sparsejax.errors import InputError

Fit = Callable[[Bool[np.ndarray, " signals"]], Classifier]
"""Learn from the examples that a mask picks."""

# Onsets are uncertain, and the EEG stays abnormal after a seizure.
_SECONDS_BEFORE, _SECONDS_AFTER = 10.0, 60.0
_FEWEST_SUBJECTS = 3


class Folds(NamedTuple):
    """What is left out, each window's fold by recording, and the examples that each learns from."""

    unit: str
    windows: list[Int[np.ndarray, " total"]]
    masks: dict[int, Bool[np.ndarray, " signals"]]


def plan_folds(corpus: Sequence[Labelled], examples: Examples, folds: int) -> Folds:
    """Leave out subjects if three have seizures, else recordings, else stretches of time."""
    ictal = [bool((part.labels == SEIZURE).any()) for part in corpus]
    subjects = [part.subject for part in corpus]
    options = {"recordings": _deal(corpus, range(len(corpus)), ictal, folds)}
    patients = {p.recording.subject for p, sick in zip(corpus, ictal, strict=True) if sick}
    if len(patients - {None}) >= _FEWEST_SUBJECTS:
        options = {"subjects": _deal(corpus, subjects, ictal, folds), **options}
    options["stretches of time"] = _cut(corpus, folds)
    for unit, windows in options.items():
        masks = _training_masks(corpus, examples, windows)
        if all(len(set(examples.data.labels[mask])) == 2 for mask in masks.values()):
            if unit == "stretches of time":
                announce([
                    "no recording can be left out whole, so the threshold comes from other"
                    " stretches of the same one: its sensitivity is optimistic; add recordings"
                    " with seizures"
                ])  # fmt: skip
            return Folds(unit, windows, masks)
    raise InputError("there is too little seizure or background to leave any out: add recordings")


def calibrate(
    corpus: Sequence[Labelled],
    folds: Folds,
    fit: Fit,
    width: int,
    hours: float,
    progress: bool = False,
) -> tuple[OperatingPoint, ...]:
    """Score each seizure, and up to `hours` of background, with a model that has seen neither."""
    hop = corpus[0].adapter.windowing.hop
    block = max(round(ALARM_SECONDS / hop), width)
    quiet = _choose_background(corpus, block, hours * 3600 / (block * hop))
    wanted = [
        calm | (np.isin(np.arange(part.total), part.whole) & (part.labels != BACKGROUND))
        for part, calm in zip(corpus, quiet, strict=True)
    ]
    scores = [np.full(part.total, np.nan, np.float32) for part in corpus]
    statuses = np.zeros(len(Status), int)
    with progress_bar(sum(map(np.count_nonzero, wanted)), "choosing a threshold", progress) as bar:
        for fold, mask in folds.masks.items():
            classifier = fit(mask)
            for part, wish, own, out in zip(corpus, wanted, folds.windows, scores, strict=True):
                numbers = np.flatnonzero(wish & (own == fold))
                found = scan(classifier, part, numbers, advance=bar.update)
                out[numbers] = found.scores[numbers]
                statuses += found.statuses
    warn_of_trouble(statuses, "choosing a threshold")  # type: ignore[arg-type]

    seizure_peaks, block_peaks, seconds = [], [], 0.0
    for part, calm, own in zip(corpus, quiet, scores, strict=True):
        smoothed = smooth(own, width)
        seizure_peaks += [
            np.fmax.reduce(smoothed[part.touching(seizure.onset, seizure.end)], initial=-np.inf)
            for seizure in part.recording.seizures
        ]
        background = smooth(np.where(calm, own, np.nan), width)
        peaks = np.fmax.reduceat(background, np.arange(0, part.total, block))
        block_peaks += peaks[~np.isnan(peaks)].tolist()
        seconds += hop * np.count_nonzero(calm & ~np.isnan(own))
    if not block_peaks:
        raise InputError("there is too little background to choose a threshold: add some")
    return trade_off(np.array(seizure_peaks), np.array(block_peaks), seconds)


def _deal(
    corpus: Sequence[Labelled], units: Sequence[Hashable], ictal: Sequence[bool], folds: int
) -> list[np.ndarray]:
    """Deal the units with seizures first, so that they spread over the folds."""
    order = dict.fromkeys([*(u for u, sick in zip(units, ictal, strict=True) if sick), *units])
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
    corpus: Sequence[Labelled], examples: Examples, windows: Sequence[np.ndarray]
) -> dict[int, np.ndarray]:
    """For each fold, the examples that share no sample with any of its windows."""
    windowing = corpus[0].adapter.windowing
    reach = math.ceil(windowing.window / windowing.hop) - 1
    near = np.array(
        [
            windows[group].take(number + np.arange(-reach, reach + 1), mode="clip")
            for group, number in zip(examples.data.groups, examples.numbers, strict=True)
        ]
    )
    return {int(fold): (near != fold).all(axis=1) for fold in np.unique(np.concatenate(windows))}


def _choose_background(corpus: Sequence[Labelled], block: int, most: float) -> list[np.ndarray]:
    """Masks of the windows well away from seizures, in up to `most` evenly spread blocks."""
    plain = [part.labels == BACKGROUND for part in corpus]
    quiet = [mask.copy() for mask in plain]
    for part, mask in zip(corpus, quiet, strict=True):
        for seizure in part.recording.seizures:
            mask &= ~part.touching(seizure.onset - _SECONDS_BEFORE, seizure.end + _SECONDS_AFTER)
    # Short clips have hardly any background that far from their seizures.
    if sum(map(np.count_nonzero, quiet)) < block:
        quiet = plain
    blocks = [np.unique(np.flatnonzero(mask) // block) for mask in quiet]
    quotas = share(list(map(len, blocks)), math.ceil(most))
    for mask, own, quota in zip(quiet, blocks, quotas, strict=True):
        kept = own[((np.arange(quota) + 0.5) * len(own) / max(quota, 1)).astype(int)]
        mask &= np.isin(np.arange(len(mask)) // block, kept)
    return quiet
