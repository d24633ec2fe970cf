"""A finished sweep: its cells, its best settings, and what nested selection scores."""

import collections
import dataclasses
import math
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sparsejax.data.dataset import Dataset
from sparsejax.evaluation import metrics
from sparsejax.evaluation.comparison import align, gather_notes, name_source
from sparsejax.evaluation.folds import FoldPlan
from sparsejax.evaluation.result import Result
from sparsejax.evaluation.sweeps.cells import Cell, Record, describe_point, outcome_of
from sparsejax.evaluation.sweeps.config import SweepConfig
from sparsejax.evaluation.trials import Trial, TrialOutput

OPTIMISTIC = (
    "The best cell was chosen on the folds that score it, so its accuracy is optimistic."
    " Nested selection (nested = true) chooses inside each training fold, and has no such bias."
)


class Condition(NamedTuple):
    """The cells among which settings are chosen."""

    method: str
    task: str
    split: str
    snr_db: float

    @classmethod
    def of(cls, cell: Cell) -> Self:
        return cls(cell.method, cell.task, cell.split, cell.snr_db)


class Nested(NamedTuple):
    """One seed's scores when each fold uses the settings `chosen` within its training rows."""

    condition: Condition
    seed: int
    chosen: list[dict[str, Any]]
    figures: dict[str, float]


class Best(NamedTuple):
    """The settings with the highest mean accuracy over seeds, which is optimistic for a choice.

    Attributes:
        spread: The standard deviation of the accuracy over seeds, if there are several.
        candidates: How many settings it was chosen from.
        nested_accuracy: The mean over seeds under nested selection, if that was run.
    """

    condition: Condition
    point: dict[str, Any]
    accuracy: float
    spread: float | None
    candidates: int
    nested_accuracy: float | None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `sweep` returns. It prints as a table of the best settings.

    Attributes:
        results: The result of each finished cell, in the order of the grid.
        failures: Why each failed cell failed.
        nested: The outcome of nested selection, where it was asked for and there is a choice.
        ran: How many cells this call ran, inner ones included; `reused` came from earlier calls.
    """

    config: SweepConfig
    datasets: list[Dataset]
    results: dict[Cell, Result]
    failures: dict[Cell, str]
    nested: list[Nested]
    ran: int
    reused: int
    inner_warnings: list[str]

    @classmethod
    def of(
        cls,
        config: SweepConfig,
        datasets: list[Dataset],
        cells: Sequence[Cell],
        records: dict[str, Record],
        reused: int,
    ) -> Self:
        results, failures, troubles = {}, {}, []
        candidates = collections.defaultdict(list)
        for place, cell in enumerate(cells):
            if "error" in records[cell.name] or not isinstance(cell.trial, Trial):
                failures[cell] = records[cell.name]["error"]
                continue
            outcome = outcome_of(records[cell.name])
            if not cell.inner:
                results[cell] = Result.of(cell.trial, cell.split, outcome)
            elif (outer := cells[place - 1]) in results:
                merits = _inner_merits(cell.trial.plan, outcome, config.inner_folds)
                candidates[Condition.of(cell), cell.seed].append((outer, results[outer], merits))
                if outcome.fit_tally[1:].any() or outcome.test_tally[1:].any():
                    troubles.append(
                        f"{cell}: some codes failed; cells/{cell.name}.json counts them"
                    )
        nested = [_select(*key, among) for key, among in candidates.items()]
        return cls(
            config, datasets, results, failures, nested, len(cells) - reused, reused, troubles
        )

    def best(self) -> list[Best]:
        """The best settings of each method, for each task, split and noise level."""
        found, ties = [], self.ties()
        for condition, points in self._accuracies().items():
            top = points[tuple(ties[condition][0].items())]
            nested = [n.figures["accuracy"] for n in self.nested if n.condition == condition]
            unbiased = float(np.mean(nested)) if nested else None
            spread = float(np.std(top, ddof=1)) if len(top) > 1 else None
            mean = statistics.fmean(top)
            found.append(Best(condition, ties[condition][0], mean, spread, len(points), unbiased))
        return found

    def ties(self) -> dict[Condition, list[dict[str, Any]]]:
        """All the settings that share the highest accuracy, of which `best` gives the first."""
        ties = {}
        for condition, points in self._accuracies().items():
            means = {point: statistics.fmean(seeds) for point, seeds in points.items()}
            # Equal numbers of errors, spread otherwise over the seeds, can round differently.
            least = max(means.values()) - 1e-12
            ties[condition] = [dict(point) for point, mean in means.items() if mean >= least]
        return ties

    def best_tables(self) -> dict[str, list[list[str]]]:
        """`best` as text cells under a header, with a titled table for each task and split."""
        panels = collections.defaultdict(list)
        for best in self.best():
            panels[f"task {best.condition.task}, {best.condition.split} split"].append(best)
        ties = self.ties()
        return {title: _tabulate(bests, ties) for title, bests in panels.items()}

    def status(self) -> str:
        """How many cells there were, and what became of them."""
        cells = len(self.results) + sum(not cell.inner for cell in self.failures)
        inner = self.ran + self.reused - cells
        seeds = ", ".join(map(str, self.config.seeds))
        return (
            f"{cells} cell{'s' * (cells != 1)}{f' and {inner} inner ones' * (inner > 0)}, of which"
            f" {self.reused} were done before and {len(self.failures)} failed. "
            + (
                f"Accuracy is the mean ± standard deviation over seeds {seeds}."
                if len(self.config.seeds) > 1
                else f"The seed is {seeds}."
            )
        )

    def causes(self) -> list[str]:
        """One line for each distinct cause of failure, with the first cell that it struck."""
        struck = collections.defaultdict(list)
        for cell, error in self.failures.items():
            struck[error].append(cell)
        return [
            f"{first}{f' (and {len(others)} more)' * bool(others)}:"
            f" {error.removeprefix(f'{first.method}: ')}"
            for error, (first, *others) in struck.items()
        ]

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `results.json`: one for each finished cell."""
        ties = self.ties()
        best = {one.condition: ties[one.condition] for one in self.best() if one.candidates > 1}
        return [
            {
                "cell": cell.name,
                "seed": cell.seed,
                "swept": cell.point,
                "best_optimistic": cell.point in best.get(Condition.of(cell), ()),
                **result.row(),
            }
            for cell, result in self.results.items()
        ]

    def notes(self) -> list[str]:
        """What a reader should know about the data, the methods and the best cells."""
        remarks = [f"{c.method}: {text}" for c, r in self.results.items() for text in r.remarks]
        choice = [OPTIMISTIC] * any(cell.point for cell in self.results)
        return gather_notes(self.datasets, remarks + choice)

    def warnings(self) -> list[str]:
        """Every solver failure, with the cell that it affects."""
        lines = [f"{cell}: {line}" for cell, r in self.results.items() for line in r.warnings]
        return lines + self.inner_warnings

    def __repr__(self) -> str:
        head = f"{name_source(self.datasets[0])}: {self.status()}"
        tables = [f"{k}\n{align(rows, len(rows[0]))}" for k, rows in self.best_tables().items()]
        lines = [f"failed: {cause}" for cause in self.causes()]
        lines += [f"note: {note}" for note in self.notes()]
        return "\n\n".join([head, *tables, "\n".join(lines)]).rstrip()

    def _accuracies(self) -> dict[Condition, dict[tuple, list[float]]]:
        """Each seed's accuracy, by condition and settings."""
        scores: dict[Condition, dict[tuple, list[float]]] = collections.defaultdict(dict)
        for cell, result in self.results.items():
            point = tuple(cell.point.items())
            scores[Condition.of(cell)].setdefault(point, []).append(result.accuracy)
        return scores


def _tabulate(bests: list[Best], ties: dict[Condition, list[dict[str, Any]]]) -> list[list[str]]:
    """A header and rows, without the columns that would be empty."""
    rows = [
        {
            "method": condition.method,
            "noise": f"{condition.snr_db:g} dB" if math.isfinite(condition.snr_db) else "",
            "accuracy": f"{accuracy:.1%}"
            + ("" if spread is None else f" ± {100 * spread:.1f}")
            + " (optimistic)" * (candidates > 1),
            "nested": "" if nested is None else f"{nested:.1%}",
            "best settings": describe_point(point)
            + f", tied with {len(ties[condition]) - 1} more" * (len(ties[condition]) > 1),
        }
        for condition, point, accuracy, spread, candidates, nested in bests
    ]
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    return [header, *([row[name] or "-" for name in header] for row in rows)]


def _inner_merits(plan: FoldPlan, outcome: TrialOutput, folds: int) -> list[tuple[float, float]]:
    """Accuracy, then AUC to break ties, within the training rows of each outer fold."""
    merits = []
    for first in range(0, len(plan.partitions), folds):
        rows = np.concatenate([part.test for part in plan.partitions[first : first + folds]])
        scores = np.concatenate(outcome.scores[first : first + folds])
        figures = metrics.measure(plan.data.labels[rows], scores)
        merits.append((figures["accuracy"], figures["auc"]))
    return merits


def _select(condition: Condition, seed: int, among: list[tuple[Cell, Result, list]]) -> Nested:
    """Take each fold's scores from the cell that did best without that fold."""
    cells, results, merits = zip(*among, strict=True)
    picks = [fold.index(max(fold)) for fold in zip(*merits, strict=True)]
    scores = np.empty_like(results[0].scores)
    for fold, pick in enumerate(picks):
        rows = results[pick].folds == fold
        scores[rows] = results[pick].scores[rows]
    figures = metrics.measure(results[0].data.labels, scores)
    chosen = [cells[pick].point for pick in picks]
    return Nested(condition, seed, chosen, figures)
