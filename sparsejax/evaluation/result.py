"""One method's cross-validation on one task and split."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from sparsejax.coding.status import Status, describe_trouble
from sparsejax.data.dataset import Dataset
from sparsejax.evaluation import metrics
from sparsejax.evaluation.trials import Example, Trial, TrialOutput
from sparsejax.methods.base import Method, Model
from sparsejax.methods.identity import method_address, plain_settings, source_digest

if TYPE_CHECKING:
    import pandas


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Every signal's scores from the fit that did not see it, and the figures that follow.

    Figures are fractions, pooled over the folds. Sensitivity, specificity and AUC are those of the
    last class against all the others.

    Attributes:
        method: The method, with its settings.
        data: The labelled signals.
        split: `random`, `grouped` or `subject`.
        folds: `[signals]`, the fold in which each signal was held out.
        scores: `[signals, classes]`, highest for the likeliest class.
        fit_tally: How many codes ended with each `Status` during fitting, over all folds.
        test_tally: How many held-out signals ended with each `Status`.
        seconds: Wall time for features, fitting and scoring, over all folds.
        compile_seconds: Wall time for tracing and compiling; 0 where a program was reused.
        remarks: What the method wants a reader of these results to know.
        models: The fits that were kept; `models[i]` did not see the signals of fold `i`. For a
            scikit-learn classifier they are its fitted clones.
        example: How `models[0]` reconstructed one held-out signal, if it reconstructs any.
        snr_db: The level of the noise that was added, in decibels, if any.
    """

    method: Method
    data: Dataset
    split: str
    folds: Int[np.ndarray, " signals"]
    scores: Float[np.ndarray, "signals classes"]
    fit_tally: Int[np.ndarray, " statuses"]
    test_tally: Int[np.ndarray, " statuses"]
    seconds: float
    compile_seconds: float
    remarks: tuple[str, ...] = ()
    models: tuple[Model, ...] = ()
    example: Example | None = None
    snr_db: float | None = None

    @classmethod
    def of(cls, trial: Trial, split: str, outcome: TrialOutput) -> Self:
        """Build a result from the driver's output. `cross_validate` does this for you.

        Args:
            trial: The method and the folds that were run.
            split: The name of the split that made those folds.
            outcome: The scores of each fold.

        Returns:
            The result, with the scores back in the order of the signals.
        """
        tests = [part.test for part in trial.plan.partitions]
        order = np.argsort(np.concatenate(tests))
        return cls(
            trial.method,
            trial.plan.data,
            split,
            folds=np.repeat(np.arange(len(tests)), [len(rows) for rows in tests])[order],
            scores=np.concatenate(outcome.scores)[order],
            fit_tally=outcome.fit_tally,
            test_tally=outcome.test_tally,
            seconds=outcome.seconds,
            compile_seconds=outcome.compile_seconds,
            remarks=tuple(trial.method.remarks(trial.plan.layout)),
            models=tuple(outcome.models),
            example=outcome.example,
            snr_db=trial.noise.snr_db if trial.noise else None,
        )

    @property
    def task(self) -> str:
        """The classes as one name, such as `A-E`."""
        return self.data.task

    @property
    def title(self) -> str:
        """The method, task and split in words."""
        task = f"simulated {self.task}" if self.data.simulated else self.task
        return f"{self.method.name} on {task}, {self.split} split"

    @functools.cached_property
    def predictions(self) -> Int[np.ndarray, " signals"]:
        """Each signal's index into the class names; -1, which counts as wrong, for NaN scores."""
        return metrics.predict(self.scores)

    @property
    def right(self) -> Bool[np.ndarray, " signals"]:
        """`[signals]`, whether each prediction is correct."""
        return self.predictions == self.data.labels

    @functools.cached_property
    def _figures(self) -> dict[str, float]:
        return metrics.measure(self.data.labels, self.scores)

    @property
    def accuracy(self) -> float:
        """The share of all signals that were classified correctly."""
        return self._figures["accuracy"]

    @property
    def balanced_accuracy(self) -> float:
        """The mean of the classes' own accuracies."""
        return self._figures["balanced_accuracy"]

    @property
    def sensitivity(self) -> float:
        """The share of the last class, the seizures, that was classified correctly."""
        return self._figures["sensitivity"]

    @property
    def specificity(self) -> float:
        """The share of the other signals that was given a class other than the last."""
        return self._figures["specificity"]

    @property
    def auc(self) -> float:
        """The area under the ROC curve of the last class's lead over the best other class."""
        return self._figures["auc"]

    @property
    def confusion(self) -> Int[np.ndarray, "classes classes"]:
        """Counts by true class (rows) and predicted class (columns)."""
        return metrics.confusion_matrix(self.data.labels, self.scores)

    @property
    def clusters(self) -> np.ndarray:
        """What intervals and tests take as independent: subjects under that split, else groups."""
        return np.asarray(self.data.subjects if self.split == "subject" else self.data.groups)

    @property
    def accuracy_interval(self) -> tuple[float, float]:
        """A 95% interval for the accuracy, which allows for related signals."""
        return metrics.accuracy_interval(self.right, self.clusters)

    @property
    def warnings(self) -> tuple[str, ...]:
        """One line for each kind of solver failure; none when all went well."""
        stages = {"fitting": self.fit_tally, "scoring": self.test_tally}
        lines = [
            f"{k}: {line}" for k, counts in stages.items() for line in describe_trouble(counts)
        ]
        if unscored := int((self.predictions < 0).sum()):
            lines.append(f"{unscored} signals got NaN scores, and count as wrong")
        return tuple(lines)

    def by_fold(self) -> list[dict[str, Any]]:
        """Measure each fold by itself.

        Returns:
            For each fold: its number as `fold`, its count of `signals`, and the five figures.
        """
        return self._figures_by("fold", self.folds)

    def by_subject(self) -> list[dict[str, Any]]:
        """Measure each subject by itself.

        Returns:
            For each `subject`: its count of `signals`, and the five figures. The list is empty if
            the data names no subjects.
        """
        return self._figures_by("subject", np.asarray(self.data.subjects or ()))

    def row(self) -> dict[str, Any]:
        """Give this result as plain values.

        Returns:
            Its row of `results.json`: the method and settings, the figures, and those of each fold.
        """
        names, source = [status.name.lower() for status in Status], source_digest(self.method)
        return {
            "method": self.method.name,
            "task": self.task,
            "split": self.split,
            **self._figures,
            "accuracy_interval": list(self.accuracy_interval),
            "seconds": self.seconds,
            "compile_seconds": self.compile_seconds,
            "simulated": self.data.simulated,
            "snr_db": self.snr_db,
            "settings": plain_settings(self.method),
            **({"address": method_address(self.method), "source": source} if source else {}),
            "classes": list(self.data.class_names),
            "confusion": self.confusion.tolist(),
            "fit_status": dict(zip(names, self.fit_tally.tolist(), strict=True)),
            "test_status": dict(zip(names, self.test_tally.tolist(), strict=True)),
            "remarks": list(self.remarks),
            "warnings": list(self.warnings),
            "folds": self.by_fold(),
            "subjects": self.by_subject(),
        }

    def to_frame(self) -> "pandas.DataFrame":
        """Tabulate the held-out predictions.

        Returns:
            A data frame with a row for each signal: `signal`, `group`, `subject`, `fold`, `label`,
            `predicted`, and `score_CLASS` for each class.
        """
        import pandas

        data, names = self.data, np.array([*self.data.class_names, None], object)
        columns = {"signal": data.names, "group": data.groups, "subject": data.subjects}
        columns |= {"fold": self.folds, "label": names[data.labels]}
        scores = {f"score_{name}": self.scores[:, k] for k, name in enumerate(data.class_names)}
        return pandas.DataFrame(columns | {"predicted": names[self.predictions]} | scores)

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={value:.3f}" for name, value in self._figures.items())
        return f"Result({self.title}: {figures})"

    def _figures_by(self, name: str, keys: np.ndarray) -> list[dict[str, Any]]:
        picks = {key: keys == key for key in np.unique(keys).tolist()}
        return [
            {name: key, "signals": int(rows.sum())}
            | metrics.measure(self.data.labels[rows], self.scores[rows])
            for key, rows in picks.items()
        ]
