"""Fitting a detector that judges against a baseline, and measuring it on data left out."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, PRNGKeyArray

from sparsejax.coding import Status
from sparsejax.data.notes import announce, some
from sparsejax.detection.pipeline.classifier import (
    Classifier,
    learn,
    make_classifier,
    warn_of_solver,
)
from sparsejax.detection.pipeline.stream import BaselineTracker
from sparsejax.detection.pipeline.workers import progress_bar
from sparsejax.detection.scorers import BaselineScorer
from sparsejax.detection.training.corpus import (
    BACKGROUND,
    CLASS_NAMES,
    SEIZURE,
    Labelled,
    check_classes,
)
from sparsejax.detection.training.examples import (
    Examples,
    Passage,
    choose_passages,
    draw_examples,
    read_passage,
    usable,
)
from sparsejax.detection.training.folds import Folds, plan_folds
from sparsejax.detection.training.thresholds import even_trade_off
from sparsejax.detection.training.validation import (
    Fitted,
    Peaks,
    TrainingSettings,
    find_peaks,
    quiet_masks,
)
from sparsejax.methods.base import Model, Parameters
from sparsejax.methods.spectral_src import SpectralSRC
from sparsejax.methods.training import Layout

Mask = Bool[np.ndarray, " signals"]


def fit_against_baseline(
    corpus: Sequence[Labelled],
    method: SpectralSRC,
    key: PRNGKeyArray,
    settings: TrainingSettings,
    channels: int,
) -> Fitted:
    """Learn from all of the corpus, once each part of it has been scored by a fit to the others."""
    passages, examples, folds = prepare(corpus, key, settings, method.high)
    windowing = corpus[0].adapter.windowing
    sizes = tuple(np.bincount(examples.origins.labels).tolist())
    layout = Layout(float(windowing.rate), channels, windowing.samples, sizes, sizes, (0, 1))
    fit = subset_learner(method, examples)
    peaks = measure(corpus, passages, folds, lambda m: make_classifier(method, fit(m)), settings)
    parameters = fit(np.ones(len(examples.vectors), bool))
    model = Model(method, parameters, jnp.zeros(len(Status), jnp.int32), layout, CLASS_NAMES)
    return Fitted(model, even_trade_off(*peaks), peaks.seconds / 3600, folds.unit)


def prepare(
    corpus: Sequence[Labelled], key: PRNGKeyArray, settings: TrainingSettings, high: float
) -> tuple[list[Passage], Examples, Folds]:
    """Describe the windows that training needs, draw examples from them, and deal the folds."""
    check_classes(np.concatenate([part.labels for part in corpus]), corpus)
    chosen, passages = choose_passages(corpus, settings.hours), []
    with progress_bar(sum(len(run) for _, run in chosen), "reading", settings.progress) as bar:
        for group, numbers in chosen:
            passages.append(read_passage(corpus, group, numbers, high))
            bar.update(len(numbers))
    found = [
        label for label in (BACKGROUND, SEIZURE) if any(len(usable(p, label)) for p in passages)
    ]
    check_classes(np.array(found), corpus)
    names = {p.group: corpus[p.group].recording.name for p in passages}
    if bare := [names[p.group] for p in passages if not len(usable(p, BACKGROUND))]:
        announce([f"not learned from, having no clean background as a baseline: {some(bare, 3)}"])
    made = {group: corpus[group].adapter.mixing.any(axis=1) for group in names}
    if bad := {names[p.group] for p in passages if not p.windows.clean[:, made[p.group]].all()}:
        where = some(sorted(bad), 3)
        announce([f"flat, saturated or unplugged channels were left out at times in {where}"])
    examples = draw_examples(corpus, passages, settings.examples, high, int(jax.random.bits(key)))
    return passages, examples, plan_folds(corpus, examples.origins, settings.folds)


def subset_learner(method: SpectralSRC, examples: Examples) -> Callable[[Mask], Parameters]:
    """A function that learns from the examples that a mask picks.

    They are padded to a power of two, so that every subset, and data sets of a similar size, share
    one compilation.
    """
    count = len(examples.vectors)
    rows = np.arange(1 << (count - 1).bit_length()) % count
    vectors, labels = examples.vectors[rows], examples.origins.labels[rows].astype(np.int32)
    slots = (min(method.atoms, len(rows)) // 2,) * 2
    return lambda mask: learn(method, vectors, labels, np.pad(mask, (0, len(rows) - count)), slots)


def measure(
    corpus: Sequence[Labelled],
    passages: Sequence[Passage],
    folds: Folds,
    fit: Callable[[Mask], Classifier],
    settings: TrainingSettings,
) -> Peaks:
    """Score every passage as `detect` would, with a classifier that has not seen it."""
    scores = [np.full(part.total, np.nan, np.float32) for part in corpus]
    statuses, total = np.zeros(len(Status), int), sum(len(p.numbers) for p in passages)
    with progress_bar(total, "choosing a threshold", settings.progress) as bar:
        for fold, mask in folds.masks.items():
            scorer = BaselineScorer(BaselineTracker(fit(mask), settings.hop))
            for passage in passages:
                if (own := folds.windows[passage.group][passage.numbers] == fold).any():
                    scored = scorer.whole([passage.windows])
                    scores[passage.group][passage.numbers[own]] = scored.scores[own]
                    statuses += np.bincount(scored.statuses[own], minlength=len(Status))
                    bar.update(own.sum())
    warn_of_solver(statuses, "choosing a threshold")
    return find_peaks(corpus, scores, quiet_masks(corpus, settings.block), settings)
