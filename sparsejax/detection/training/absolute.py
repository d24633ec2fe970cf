"""Fitting any method to preprocessed windows, and measuring it on those left out."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence

import jax
import numpy as np
from jaxtyping import Bool, PRNGKeyArray

from sparsejax.coding import Status
from sparsejax.data.dataset import Dataset
from sparsejax.data.notes import announce, count, some
from sparsejax.detection.pipeline.absolute import preprocess_and_fill, quiet_amplitude
from sparsejax.detection.pipeline.classifier import warn_of_solver
from sparsejax.detection.pipeline.preprocess import Fault
from sparsejax.detection.pipeline.workers import progress_bar
from sparsejax.detection.scorers import AbsoluteScorer
from sparsejax.detection.training.corpus import (
    BACKGROUND,
    CLASS_NAMES,
    SEIZURE,
    Labelled,
    check_classes,
    share,
    spread,
)
from sparsejax.detection.training.folds import Origins, plan_folds
from sparsejax.detection.training.thresholds import trade_off
from sparsejax.detection.training.validation import (
    Fitted,
    TrainingSettings,
    find_peaks,
    quiet_masks,
)
from sparsejax.methods.base import Method, Model
from sparsejax.methods.calls import call_features, call_learn
from sparsejax.methods.training import Layout, Training

# Smaller classes are padded to this, so that small data sets share one compilation.
_FEWEST_ROWS = 64


def fit_absolute(
    corpus: Sequence[Labelled], method: Method, key: PRNGKeyArray, settings: TrainingSettings
) -> Fitted:
    """Score each seizure, and `settings.hours` of background, with a fit that saw neither."""
    draw, key = jax.random.split(key)
    data, origins = draw_examples(corpus, settings.examples, draw)
    folds, fit = plan_folds(corpus, origins, settings.folds), subset_fitter(method, key, data)
    thinned = _thin(quiet_masks(corpus, settings.block), settings)
    quiet = [mask | part.rejected for mask, part in zip(thinned, corpus, strict=True)]
    wanted = [
        calm | (np.isin(np.arange(part.total), part.whole) & (part.labels != BACKGROUND))
        for part, calm in zip(corpus, quiet, strict=True)
    ]
    scores = [np.full(part.total, np.nan, np.float32) for part in corpus]
    statuses, total = np.zeros(len(Status), int), sum(map(np.count_nonzero, wanted))
    with progress_bar(total, "choosing a threshold", settings.progress) as bar:
        for fold, mask in folds.masks.items():
            scorer = AbsoluteScorer(fit(mask))
            for part, wish, own, out in zip(corpus, wanted, folds.windows, scores, strict=True):
                numbers = np.flatnonzero(wish & (own == fold))
                if not len(numbers):
                    continue
                found, _ = scorer.score(part, numbers, progress=bar.update)
                out[numbers] = found.scores[numbers]
                statuses += found.tally
    warn_of_solver(statuses, "choosing a threshold")
    peaks, model = find_peaks(corpus, scores, quiet, settings), fit(np.ones(len(data), bool))
    warn_of_solver(model.tally, f"fitting {method.name}")
    amplitude = quiet_amplitude(data.signals[data.labels == BACKGROUND])
    return Fitted(model, trade_off(*peaks), peaks.seconds / 3600, folds.unit, amplitude)


def draw_examples(
    corpus: Sequence[Labelled], most: int, key: PRNGKeyArray
) -> tuple[Dataset, Origins]:
    """Read up to `most` windows of each class, shared evenly among the recordings that have any.

    So seizures make up half of the examples however rare they are, and one long seizure cannot
    crowd out the others. Rejected events may fill half of the background's share.
    """
    random = np.random.default_rng(int(jax.random.bits(key)))
    chosen: list[list[np.ndarray]] = [[] for _ in corpus]

    def draw(masks: Iterable[np.ndarray], total: int) -> int:
        pools = [np.flatnonzero(mask) for mask in masks]
        quotas = share([len(pool) for pool in pools], total)
        for picks, pool, quota in zip(chosen, pools, quotas, strict=True):
            picks.append(random.choice(pool, quota, replace=False))
        return sum(quotas)

    rejected = draw((part.rejected for part in corpus), most // 2)
    draw(((part.labels == BACKGROUND) & ~part.rejected for part in corpus), most - rejected)
    draw((part.labels == SEIZURE for part in corpus), most)
    signals, rows, faulty = [], [], []
    for index, (part, picks) in enumerate(zip(corpus, chosen, strict=True)):
        for numbers, windows in part.batches(np.sort(np.concatenate(picks))):
            found = preprocess_and_fill(part.adapter, windows)
            usable = found.good.any(axis=1)
            signals.append(found.signals[usable])
            rows += [(index, number, part.labels[number]) for number in numbers[usable]]
            faulty += [part.recording.name] * int((found.faults != Fault.NONE).any(axis=1).sum())
    if faulty:
        where = f"{count(len(faulty), 'training window')} of {some(dict.fromkeys(faulty), 3)}"
        announce(
            [f"flat or saturated channels in {where}: copies of good channels took their place"]
        )
    groups, numbers, labels = np.array(rows, int).reshape(-1, 3).T
    check_classes(labels, corpus)
    windowing = corpus[0].adapter.windowing
    data = Dataset(
        np.concatenate(signals),
        labels,
        windowing.rate,
        CLASS_NAMES,
        groups,
        subjects=tuple(corpus[index].subject for index in groups),
        subclasses=labels,
        names=tuple(f"{corpus[i].recording.name} at {n * windowing.hop:g} s" for i, n, _ in rows),
        channels=windowing.channels,
        source="recordings",
        simulated=any(part.recording.simulated for part in corpus),
    )
    return data, Origins(groups, numbers, labels)


def subset_fitter(
    method: Method, key: PRNGKeyArray, data: Dataset
) -> Callable[[Bool[np.ndarray, " signals"]], Model]:
    """A function that fits `method` to the rows that a mask picks, from features computed once.

    Each class is padded to a power of two, so that every subset, and data sets of a similar size,
    share one compilation.
    """
    layout = Layout.of(data)
    sizes = tuple(max(_FEWEST_ROWS, 1 << (size - 1).bit_length()) for size in layout.class_sizes)
    layout = dataclasses.replace(layout, class_sizes=sizes, subclass_sizes=sizes)
    rows = np.arange(sum(sizes)) % len(data)
    features = _features(method, data.signals[rows], layout.rate)
    labels, groups = (np.asarray(column[rows], np.int32) for column in (data.labels, data.groups))

    def fit(mask: np.ndarray) -> Model:
        padded = np.pad(mask, (0, len(rows) - len(mask)))
        training = Training(features, labels, labels, groups, padded, layout)  # type: ignore[arg-type]
        parameters, counts = _learn(method, key, training)
        return Model(method, parameters, counts, layout, data.class_names)

    return fit


@functools.partial(jax.jit, static_argnames="rate")
def _features(method: Method, signals: jax.Array, rate: float) -> object:
    return call_features(method, signals, rate)


@jax.jit
def _learn(method: Method, key: PRNGKeyArray, training: Training) -> tuple:
    return call_learn(method, key, training)


def _thin(quiet: Sequence[np.ndarray], settings: TrainingSettings) -> list[np.ndarray]:
    """Keep `settings.hours` of the masks, in evenly spread blocks."""
    blocks = [np.unique(np.flatnonzero(mask) // settings.block) for mask in quiet]
    kept = spread(blocks, settings.hours * 3600 / (settings.block * settings.hop))
    pairs = zip(quiet, kept, strict=True)
    return [mask & np.isin(np.arange(len(mask)) // settings.block, own) for mask, own in pairs]
