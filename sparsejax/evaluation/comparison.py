"""Several results side by side, and the paired tests between them."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparsejax.data.dataset import Dataset
from sparsejax.evaluation import metrics
from sparsejax.evaluation.result import Result
from sparsejax.methods.base import Method
from sparsejax.methods.identity import plain_settings
from sparsejax.methods.source import code_digest

if TYPE_CHECKING:
    import pandas

SIMULATED = "These signals are simulated, and say nothing about real EEG: use --data=bonn for that."
FIGURE_NAMES = [
    "accuracy",
    "95% interval",
    "sensitivity",
    "specificity",
    "AUC",
    "seconds",
    "compile",
]


class PairedTest(NamedTuple):
    """Whether two methods differ in accuracy on the same held-out signals.

    Attributes:
        task: The classes, such as `A-E`.
        split: `random`, `grouped` or `subject`.
        first: The label of one method.
        second: The label of the other.
        only_first: How many signals only the first method got right.
        only_second: How many signals only the second method got right.
        p_value: Two-sided and exact, from flipping the sign of each group's lead. For unrelated
            signals this is McNemar's test.
        p_holm: The same, with Holm's correction for the number of pairs in this task and split.
    """

    task: str
    split: str
    first: str
    second: str
    only_first: int
    only_second: int
    p_value: float
    p_holm: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns: a sequence of results, which prints as a table.

    Attributes:
        results: One for each task, split and method, in that order of nesting.
        seed: The `n` of `jax.random.key(n)`, if the key was made that way.
    """

    results: tuple[Result, ...]
    seed: int | None = None

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> Result:
        return self.results[index]

    @property
    def datasets(self) -> list[Dataset]:
        """The data of each task."""
        return list(dict.fromkeys(result.data for result in self))

    def panels(self) -> list[list[Result]]:
        """Group the results that can be compared signal by signal.

        Returns:
            A list of results for each task and split. Those in one list share their folds.
        """
        panels = collections.defaultdict(list)
        for result in self:
            panels[result.data, result.split].append(result)
        return list(panels.values())

    def label(self, result: Result) -> str:
        """Name a result's method for a table or a legend.

        Args:
            result: One of these results.

        Returns:
            The method's name, with any settings that tell it from another method of that name.
        """
        return self._labels.get(id(result.method), result.method.name)

    @functools.cached_property
    def _labels(self) -> dict[int, str]:
        methods = {id(result.method): result.method for result in self}
        return dict(zip(methods, _distinct_labels(list(methods.values())), strict=True))

    def paired_tests(self) -> list[PairedTest]:
        """Test whether the methods differ in accuracy.

        Returns:
            A test for each pair of methods within each task and split.
        """
        tests = []
        for panel in self.panels():
            pairs = list(itertools.combinations(panel, 2))
            raw = np.array([metrics.paired_test(a.right, b.right, a.clusters) for a, b in pairs])
            for (a, b), p, corrected in zip(pairs, raw, metrics.holm(raw), strict=True):
                counts = int((a.right & ~b.right).sum()), int((b.right & ~a.right).sum())
                names = a.task, a.split, self.label(a), self.label(b)
                tests.append(PairedTest(*names, *counts, float(p), float(corrected)))
        return tests

    def notes(self) -> list[str]:
        """Collect the caveats of the data and the methods.

        Returns:
            Each distinct remark of the loader or of a method, as a line.
        """
        remarks = [f"{result.method.name}: {text}" for result in self for text in result.remarks]
        return gather_notes(self.datasets, remarks)

    def warnings(self) -> list[str]:
        """Collect the solvers' failures.

        Returns:
            A line for each kind of failure in each result; none when all went well.
        """
        return [f"{result.title}: {line}" for result in self for line in result.warnings]

    def rows(self) -> list[dict[str, Any]]:
        """Give the results as plain values.

        Returns:
            The rows of `results.json`: each result's `row()`, with its `label`.
        """
        return [result.row() | {"label": self.label(result)} for result in self]

    def to_frame(self) -> "pandas.DataFrame":
        """Tabulate the figures, as `summary.csv` does.

        Returns:
            A data frame with a row for each result: `method`, `data`, `task`, `split`, `signals`,
            `folds`, `accuracy` with its 95% interval as `accuracy_low` and `accuracy_high`,
            `balanced_accuracy`, `sensitivity`, `specificity`, `auc`, `seconds` and
            `compile_seconds`.
        """
        import pandas

        return pandas.DataFrame([{"method": self.label(r)} | summary_row(r) for r in self])

    def __repr__(self) -> str:
        notes = "\n".join(f"note: {note}" for note in self.notes())
        return "\n\n".join([*map(self._table, self.panels()), notes]).rstrip()

    def _table(self, panel: list[Result]) -> str:
        first, data = panel[0], panel[0].data
        rows = [[self.label(result), *format_figures(result)] for result in panel]
        return (
            f"{name_source(data)}, task {data.task}: {len(data)} signals, {first.split} split,"
            f" {first.folds.max() + 1} folds\n{align([['method', *FIGURE_NAMES], *rows])}"
        )


def summary_row(result: Result) -> dict[str, Any]:
    """What a result ran on and its figures, with one number or text under each key."""
    place = {"data": name_source(result.data), "task": result.task, "split": result.split}
    sizes = {"signals": len(result.data), "folds": int(result.folds.max()) + 1}
    low, high = result.accuracy_interval
    accuracy = {"accuracy": result.accuracy, "accuracy_low": low, "accuracy_high": high}
    others = (
        "balanced_accuracy",
        "sensitivity",
        "specificity",
        "auc",
        "seconds",
        "compile_seconds",
    )
    return place | sizes | accuracy | {name: getattr(result, name) for name in others}


def _distinct_labels(methods: list[Method]) -> list[str]:
    """Names, then the settings in which namesakes differ, then a number if their code differs."""
    # As text, since NaN differs from itself.
    settings = [{k: str(v) for k, v in plain_settings(method).items()} for method in methods]
    labels = []
    variants: dict[str, list[Any]] = collections.defaultdict(list)
    for method, own in zip(methods, settings, strict=True):
        namesakes = [s for m, s in zip(methods, settings, strict=True) if m.name == method.name]
        apart = [f"{k}={v}" for k, v in own.items() if any(o.get(k) != v for o in namesakes)]
        label = f"{method.name}({', '.join(apart)})" if apart else method.name
        variant = type(method), len(namesakes) > 1 and code_digest(method.settings())
        if variant not in variants[label]:
            variants[label].append(variant)
        number = variants[label].index(variant) + 1
        labels.append(label if number == 1 else f"{label}-{number}")
    return labels


def gather_notes(datasets: list[Dataset], remarks: list[str]) -> list[str]:
    """The loader's notes, some remarks and any reminder that the data is simulated, once each."""
    notes = [note for data in datasets for note in data.notes]
    if any(data.simulated for data in datasets):
        notes = [note for note in notes if "--data=bonn" not in note] + [SIMULATED]
    return list(dict.fromkeys([*remarks, *notes]))


def name_source(data: Dataset, short: bool = False) -> str:
    """Where the data came from, saying so if it is simulated; `short` drops a path's folders."""
    source = (PurePath(data.source).name or data.source) if short else data.source
    return f"{source} (simulated)" if data.simulated and "simulated" not in source else source


def format_figures(result: Result) -> list[str]:
    """The table cells under `FIGURE_NAMES`."""
    low, high = result.accuracy_interval
    return [
        f"{result.accuracy:.1%}",
        f"{100 * low:.1f}-{100 * high:.1f}",
        f"{result.sensitivity:.1%}",
        f"{result.specificity:.1%}",
        f"{result.auc:.3f}",
        f"{result.seconds:.2f}",
        f"{result.compile_seconds:.2f}",
    ]


def align(rows: list[list[str]], left: int = 1) -> str:
    """Rows of cells as a text table, with the first `left` columns flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
