"""A finished sweep: its cells, its best settings, and what nested selection scores."""

import collections
import dataclasses
import math
import statistics
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from sparsejax.data.dataset import Dataset
from sparsejax.evaluation import metrics
from sparsejax.evaluation.comparison import align, gather_notes, name_source, summary_row
from sparsejax.evaluation.folds import FoldPlan
from sparsejax.evaluation.result import Result
from sparsejax.evaluation.sweeps.cells import Cell, Record, describe_point, output_of
from sparsejax.evaluation.sweeps.config import SweepConfig
from sparsejax.evaluation.trials import Trial, TrialOutput

if TYPE_CHECKING:
    import pandas

OPTIMISTIC = (
    "The best cell was chosen on the folds that score it, so its accuracy is optimistic."
    " Nested selection (nested = true) chooses inside each training fold, and has no such bias."
)

_MOST_TRACEBACKS = 3

# The columns of a sweep's tables, which a user's setting of the same name must not replace.
_COLUMNS = {
    *("kind", "data", "method", "task", "split", "snr_db", "seed", "signals", "folds", "fold"),
    *("accuracy", "auc", "seconds", "warnings", "error", "cell", "signal", "group", "subject"),
    *("label", "predicted", "sensitivity", "specificity"),
}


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
        config: The grid.
        datasets: The data of each task.
        results: The result of each finished cell, in the order of the grid. A cell has the fields
            `method`, `point` (its swept settings), `task`, `split`, `snr_db` and `seed`.
        failures: Why each failed cell failed.
        nested: The outcome of nested selection, where it was asked for and there is a choice.
        ran: How many cells this call ran, those of nested selection included.
        reused: How many cells it found stored.
        inner_warnings: Solver failures in the cells of nested selection.
        devices: The kind of each device of the cluster that ran cells; empty without a cluster.
        tracebacks: For each cause of failure that arose in the user's own code, its traceback.
    """

    config: SweepConfig
    datasets: list[Dataset]
    results: dict[Cell, Result]
    failures: dict[Cell, str]
    nested: list[Nested]
    ran: int
    reused: int
    inner_warnings: list[str]
    devices: tuple[str, ...] = ()
    tracebacks: dict[str, str] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls,
        config: SweepConfig,
        datasets: list[Dataset],
        cells: Sequence[Cell],
        records: dict[str, Record],
        reused: int,
        devices: tuple[str, ...] = (),
    ) -> Self:
        """Build the summary from the cells' records. `sweep` does this for you.

        Args:
            config: The grid.
            datasets: The data of each task.
            cells: Every cell of the grid, in order.
            records: What each cell's file holds, by the cell's name.
            reused: How many of the records were there before this run.
            devices: The kinds of the cluster's devices. By default there was no cluster.

        Returns:
            The finished sweep.
        """
        results, failures, troubles = {}, {}, []
        tracebacks = {r["error"]: r["traceback"] for r in records.values() if "traceback" in r}
        candidates = collections.defaultdict(list)
        for place, cell in enumerate(cells):
            if "error" in records[cell.name] or not isinstance(cell.trial, Trial):
                failures[cell] = records[cell.name]["error"]
                continue
            output = output_of(records[cell.name])
            if not cell.inner:
                results[cell] = Result.of(cell.trial, cell.split, output)
            elif (outer := cells[place - 1]) in results:
                inner_figures = _inner_figures(cell.trial.plan, output, config.inner_folds)
                candidates[Condition.of(cell), cell.seed].append(
                    (outer, results[outer], inner_figures)
                )
                if output.fit_tally[1:].any() or output.test_tally[1:].any():
                    troubles.append(
                        f"{cell}: some codes failed; cells/{cell.name}.json counts them"
                    )
        nested = [_select(*key, among) for key, among in candidates.items()]
        counts = len(cells) - reused, reused
        return cls(
            config, datasets, results, failures, nested, *counts, troubles, devices, tracebacks
        )

    def best(self) -> list[Best]:
        """Choose the settings with the highest mean accuracy over seeds, which is optimistic.

        Returns:
            For each method, task, split and noise level: that `condition`, the settings as `point`,
            their `accuracy` and its `spread` over seeds, the number of `candidates`, and the
            `nested_accuracy` if nested selection was run.
        """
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
        """Find all the settings that share the highest accuracy.

        Returns:
            Those settings for each method, task, split and noise level. `best` gives the first.
        """
        ties = {}
        for condition, points in self._accuracies().items():
            means = {point: statistics.fmean(seeds) for point, seeds in points.items()}
            # Equal numbers of errors, spread otherwise over the seeds, can round differently.
            least = max(means.values()) - 1e-12
            ties[condition] = [dict(point) for point, mean in means.items() if mean >= least]
        return ties

    def best_tables(self) -> dict[str, list[list[str]]]:
        """Format `best` as tables.

        Returns:
            For each task and split, a title with a header and rows of text.
        """
        panels = collections.defaultdict(list)
        for best in self.best():
            panels[f"task {best.condition.task}, {best.condition.split} split"].append(best)
        ties = self.ties()
        return {title: _tabulate(bests, ties) for title, bests in panels.items()}

    def status(self) -> str:
        """Say how many cells there were, and how many were reused or failed.

        Returns:
            Two sentences, of which the second names the seeds.
        """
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
        """Say why cells failed.

        Returns:
            One line for each distinct cause, which names the first cell that it affected.
        """
        affected = collections.defaultdict(list)
        for cell, error in self.failures.items():
            affected[error].append(cell)
        return [
            f"{first}{f' (and {len(others)} more)' * bool(others)}:"
            f" {error.removeprefix(f'{first.method}: ')}"
            for error, (first, *others) in affected.items()
        ]

    def rows(self) -> list[dict[str, Any]]:
        """Give the results as plain values.

        Returns:
            The rows of `results.json`, one for each finished cell.
        """
        ties = self.ties()
        best = {one.condition: ties[one.condition] for one in self.best() if one.candidates > 1}
        return [
            {
                "cell": cell.name,
                "seed": cell.seed,
                "swept": cell.point,
                "best_optimistic": cell.point in best.get(Condition.of(cell), ()),
                **result.row(),
                "method": cell.method,
            }
            for cell, result in self.results.items()
        ]

    def to_frame(self) -> "pandas.DataFrame":
        """Tabulate the finished cells.

        Returns:
            A data frame with a row for each cell: `method`, a column for each swept setting,
            `snr_db`, `seed`, and the columns of `Comparison.to_frame`.
        """
        import pandas

        swept = swept_columns(self.config)
        rows = [cell_columns(c, swept) | summary_row(r) for c, r in self.results.items()]
        return pandas.DataFrame(rows)

    def notes(self) -> list[str]:
        """Collect the caveats of the data, the methods and the best cells.

        Returns:
            Each distinct remark, as a line.
        """
        remarks = [f"{c.method}: {text}" for c, r in self.results.items() for text in r.remarks]
        choice = [OPTIMISTIC] * any(cell.point for cell in self.results)
        return gather_notes(self.datasets, remarks + choice)

    def warnings(self) -> list[str]:
        """Collect the solvers' failures.

        Returns:
            A line for each kind of failure in each cell; none when all went well.
        """
        lines = [f"{cell}: {line}" for cell, r in self.results.items() for line in r.warnings]
        return lines + self.inner_warnings

    def __repr__(self) -> str:
        head = f"{name_source(self.datasets[0])}: {self.status()}"
        tables = [f"{k}\n{align(rows, len(rows[0]))}" for k, rows in self.best_tables().items()]
        lines = [f"failed: {cause}" for cause in self.causes()]
        lines += [f"note: {note}" for note in self.notes()]
        tracebacks = list(self.tracebacks.values())[:_MOST_TRACEBACKS]
        return "\n\n".join([head, *tables, *tracebacks, "\n".join(lines)]).rstrip()

    def _accuracies(self) -> dict[Condition, dict[tuple, list[float]]]:
        """Each seed's accuracy, by condition and settings."""
        scores: dict[Condition, dict[tuple, list[float]]] = collections.defaultdict(dict)
        for cell, result in self.results.items():
            point = tuple(cell.point.items())
            scores[Condition.of(cell)].setdefault(point, []).append(result.accuracy)
        return scores


def swept_columns(config: SweepConfig) -> dict[str, str]:
    """Each setting that any method sweeps, with the name of its column."""
    swept = (setting for method in config.methods for setting in config.swept(method))
    return {setting: f"setting_{setting}" if setting in _COLUMNS else setting for setting in swept}


def cell_columns(cell: Cell, swept: dict[str, str]) -> dict[str, Any]:
    """The columns that tell a cell from the others of its task and split."""
    settings = {column: cell.point.get(setting) for setting, column in swept.items()}
    snr_db = cell.snr_db if math.isfinite(cell.snr_db) else None
    return {"method": cell.method, **settings, "snr_db": snr_db, "seed": cell.seed}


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


def _inner_figures(plan: FoldPlan, output: TrialOutput, folds: int) -> list[tuple[float, float]]:
    """Accuracy, then AUC to break ties, within the training rows of each outer fold."""
    inner_figures = []
    for first in range(0, len(plan.partitions), folds):
        rows = np.concatenate([part.test for part in plan.partitions[first : first + folds]])
        scores = np.concatenate(output.scores[first : first + folds])
        figures = metrics.measure(plan.data.labels[rows], scores)
        inner_figures.append((figures["accuracy"], figures["auc"]))
    return inner_figures


def _select(condition: Condition, seed: int, among: list[tuple[Cell, Result, list]]) -> Nested:
    """Take each fold's scores from the cell that did best without that fold."""
    cells, results, inner_figures = zip(*among, strict=True)
    picks = [fold.index(max(fold)) for fold in zip(*inner_figures, strict=True)]
    scores = np.empty_like(results[0].scores)
    for fold, pick in enumerate(picks):
        rows = results[pick].folds == fold
        scores[rows] = results[pick].scores[rows]
    figures = metrics.measure(results[0].data.labels, scores)
    chosen = [cells[pick].point for pick in picks]
    return Nested(condition, seed, chosen, figures)
