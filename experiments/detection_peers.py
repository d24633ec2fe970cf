"""Other classifiers in the place of the sparse code, with the rest of the detector unchanged."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import PRNGKeyArray
from sklearn.base import RegressorMixin, clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression

import sparsejax as sj
from sparsejax.detection import Detector, defaults
from sparsejax.detection.pipeline.classifier import Classifier
from sparsejax.detection.pipeline.contrast import GROUPS
from sparsejax.detection.training.corpus import label_recordings
from sparsejax.detection.training.examples import Examples
from sparsejax.detection.training.fit import Mask, measure, prepare
from sparsejax.detection.training.thresholds import choose, even_trade_off
from sparsejax.detection.training.validation import TrainingSettings

Fit = Callable[[Mask], Classifier]


def boosting(examples: Examples) -> Fit:
    """scikit-learn's gradient-boosted trees, on the vectors and with the loss of `spectral_src`."""
    trees = HistGradientBoostingRegressor(max_bins=64, early_stopping=False, random_state=0)
    return _regression(trees, examples, slice(None))


def line_length(examples: Examples) -> Fit:
    """The growth of the mean step between samples. A straight line puts it on the others' scale."""
    column = sum(size for size, _ in list(GROUPS.values())[: list(GROUPS).index("steps change")])
    return _regression(LinearRegression(), examples, slice(column, column + 1))


PEERS = {peer.__name__: peer for peer in (boosting, line_length)}


class PeerDetector(Detector):
    """A detector whose contrast vectors go to `classify`, and not to its atoms."""

    classify: Classifier = eqx.field(static=True, kw_only=True)

    def scorer(self, *arguments: Any) -> Any:
        scorer: Any = super().scorer(*arguments)
        tracker = dataclasses.replace(scorer.tracker, classifier=self.classify)
        return dataclasses.replace(scorer, tracker=tracker)


class PeerTrainer:
    """Trains peers on the examples of `ours`, and chooses their thresholds by the same rule."""

    def __init__(
        self,
        ours: Detector,
        recordings: Sequence[sj.Recording],
        key: PRNGKeyArray,
        settings: dict[str, Any],
    ) -> None:
        self.ours, self.key, self.false_alarms = ours, key, settings["false_alarms"]
        self.corpus = label_recordings(recordings, ours.windowing)
        folds = settings.get("folds", defaults.FOLDS)
        self.settings = TrainingSettings(
            settings["examples"], folds, settings["hours"], ours.hop, ours.width
        )

    @functools.cached_property
    def _prepared(self) -> tuple[Any, Examples, Any]:
        method = self.ours.method
        assert isinstance(method, sj.SpectralSRC)
        return prepare(self.corpus, self.key, self.settings, method.high)

    def __call__(self, name: str) -> Detector:
        passages, examples, folds = self._prepared
        fit = PEERS[name](examples)
        peaks = measure(self.corpus, passages, folds, fit, self.settings)
        point = choose(even_trade_off(*peaks), self.false_alarms, None, peaks.seconds / 3600)
        fields = {f.name: getattr(self.ours, f.name) for f in dataclasses.fields(self.ours)}
        fields["threshold"] = point.threshold
        everything = np.ones(len(examples.vectors), bool)
        return PeerDetector(**fields, classify=fit(everything))


def _regression(regressor: RegressorMixin, examples: Examples, columns: slice) -> Fit:
    def fit(mask: Mask) -> Classifier:
        targets = 2.0 * examples.origins.labels[mask] - 1
        fitted = clone(regressor).fit(examples.vectors[mask][:, columns], targets)
        return lambda vectors: (fitted.predict(vectors[:, columns]), np.zeros(len(vectors), int))

    return fit
