"""A scikit-learn classifier as a method, so that it can be compared on the same folds."""

import dataclasses
import inspect
from typing import Any, NoReturn, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError
from sparsejax.methods.base import Method
from sparsejax.methods.training import Layout


def is_estimator(value: Any) -> bool:
    """Whether `value` has scikit-learn's interface. It may be a class."""
    return all(hasattr(value, name) for name in ("fit", "get_params", "set_params"))


class EstimatorMethod(Method):
    """A scikit-learn classifier or pipeline, which runs on the host, one fold after another.

    `compare`, `cross_validate` and sweeps wrap an estimator in this class themselves. Use it
    directly only to choose the name. It cannot be saved or used in a detector.

    Each fold fits a fresh clone to the signals in microvolts, `[signals, samples]` or
    `[signals, channels, samples]`. Every `random_state` that is None gets the fold's seed.

    Attributes:
        estimator: The classifier, which is never fitted or changed itself.
        label: Its name in tables. By default the name in `address`, or else the class names of
            its steps.
        address: The `file.py:name` or `module:name` that it was imported from, if any.

    Raises:
        InputError: If `estimator` is no classifier.

    Example:
        >>> from sklearn.svm import SVC
        >>> method = EstimatorMethod(SVC(C=3), label="svm")
        >>> method.name, method.settings()["C"]
        ('svm', 3)
    """

    estimator: Any = eqx.field(static=True)
    label: str | None = eqx.field(static=True, default=None)
    address: str | None = eqx.field(static=True, default=None)

    summary = "A scikit-learn estimator, fitted on the host to the same folds."

    def __check_init__(self) -> None:
        from sklearn.base import is_classifier

        # A classifier that does not derive from scikit-learn's classes has no tags to ask.
        tagged = hasattr(self.estimator, "__sklearn_tags__")
        if not (is_classifier(self.estimator) if tagged else hasattr(self.estimator, "predict")):
            raise InputError(f"{self.name} is not a classifier: end the pipeline with one")

    @property
    def name(self) -> str:  # type: ignore[override]
        """The name in tables and reports."""
        steps = [step for _, step in getattr(self.estimator, "steps", [("", self.estimator)])]
        classes = [type(step).__name__ for step in steps if not isinstance(step, str | None)]
        return self.label or (self.address or "").rpartition(":")[2] or "+".join(classes)

    def settings(self) -> dict[str, Any]:
        parameters = self.estimator.get_params(deep=True)
        # Each step is also a parameter by its own name.
        return {k: v for k, v in parameters.items() if k.rpartition("__")[2] != "steps"}

    def with_settings(self, **settings: Any) -> Self:
        from sklearn.base import clone

        return dataclasses.replace(self, estimator=clone(self.estimator).set_params(**settings))

    def remarks(self, layout: Layout) -> tuple[str, ...]:
        joined = layout.channels > 1 and _needs_table(self.estimator)
        return ("gets each signal's channels end to end, as one row",) * joined

    def features(self, signals: Any, rate: float) -> NoReturn:
        self._refuse()

    def learn(self, key: Any, training: Any) -> NoReturn:
        self._refuse()

    def score(self, parameters: Any, features: Any, layout: Layout) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"{self.name} is a scikit-learn estimator, which runs only in compare, cross_validate"
            " and sweeps: for a model or a detector, write a subclass of sparsejax.Method"
        )


def fit_estimator(estimator: Any, training: Dataset, seed: int) -> Any:
    """A clone of `estimator`, fitted to the training signals."""
    from sklearn.base import clone

    fitted = clone(estimator)
    parameters = fitted.get_params(deep=True)
    unseeded = [k for k, v in parameters.items() if k.endswith("random_state") and v is None]
    fitted.set_params(**dict.fromkeys(unseeded, seed))
    groups = dict.fromkeys(_group_arguments(fitted), training.groups)
    fitted.fit(_inputs(estimator, training.signals), training.labels, **groups)
    return fitted


def estimator_scores(
    fitted: Any, signals: np.ndarray, classes: int
) -> Float[np.ndarray, "signals classes"]:
    """Decision values, or else probabilities, whose highest is always the predicted class."""
    inputs = _inputs(fitted, signals)
    predicted = np.asarray(fitted.predict(inputs)).astype(int)
    one_vs_one = classes > 2 and any(
        name.endswith("decision_function_shape") and value == "ovo"
        for name, value in fitted.get_params(deep=True).items()
    )
    if hasattr(fitted, "decision_function") and not one_vs_one:
        scores = np.array(fitted.decision_function(inputs), np.float64)
    elif hasattr(fitted, "predict_proba"):
        scores = np.array(fitted.predict_proba(inputs), np.float64)
    else:
        scores = np.eye(classes)[predicted]
    if scores.ndim == 1:
        scores = np.stack([-scores, scores], axis=1) / 2
    if scores.shape != (len(signals), classes):
        raise InputError(
            f"{type(fitted).__name__} gave scores of shape {scores.shape} for {len(signals)}"
            f" signals of {classes} classes"
        )
    # They disagree where the estimator breaks a tie by votes, or has a threshold of its own.
    rows = np.flatnonzero(scores.argmax(axis=1) != predicted)
    scores[rows, predicted[rows]] = np.nextafter(scores[rows].max(axis=1), np.inf)
    return scores


def _inputs(estimator: Any, signals: np.ndarray) -> np.ndarray:
    return signals.reshape(len(signals), -1) if _needs_table(estimator) else signals


def _needs_table(estimator: Any) -> bool:
    """Whether the first step is one of scikit-learn's own, which take only two dimensions."""
    if hasattr(estimator, "steps"):
        return _needs_table(next(s for _, s in estimator.steps if not isinstance(s, str | None)))
    members = getattr(estimator, "transformer_list", None) or getattr(estimator, "estimators", None)
    if members:
        return all(_needs_table(step) for _, step in members if not isinstance(step, str))
    kind = type(estimator)
    if kind.__module__.startswith(("sklearn.model_selection", "sklearn.calibration")):
        return estimator.estimator is None or _needs_table(estimator.estimator)
    return kind.__module__.startswith("sklearn.") and kind.__name__ != "FunctionTransformer"


def _group_arguments(estimator: Any) -> list[str]:
    """The keywords of `fit` by which the estimator, or a step of it, asks for the groups."""
    if hasattr(estimator, "steps"):
        steps = [(name, step) for name, step in estimator.steps if is_estimator(step)]
        return [f"{name}__{keyword}" for name, step in steps for keyword in _group_arguments(step)]
    splits_groups = "Group" in type(getattr(estimator, "cv", None)).__name__
    return ["groups"] * (splits_groups or "groups" in inspect.signature(estimator.fit).parameters)
