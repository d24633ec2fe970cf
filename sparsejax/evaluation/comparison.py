"""Several results side by side, and the paired tests between them."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from sparsejax.data.dataset import Dataset
from sparsejax.evaluation import metrics
from sparsejax.evaluation.result import Result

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
        only_first: Signals that only the first method got right; likewise `only_second`.
        p_value: From `metrics.paired_test`.
        p_holm: The same, corrected for the number of pairs in this task and split.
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
    """A sequence of results, ordered by task, then split, then method. It prints as a table."""

    results: tuple[Result, ...]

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
        """The results in lists that share a task and a split, and so their folds."""
        panels = collections.defaultdict(list)
        for result in self:
            panels[result.data, result.split].append(result)
        return list(panels.values())

    def label(self, result: Result) -> str:
        """The method's name, with any settings that tell it from a namesake."""
        own = result.method.settings()
        namesakes = [r.method.settings() for r in self if r.method.name == result.method.name]
        apart = [f"{k}={v}" for k, v in own.items() if any(o.get(k) != v for o in namesakes)]
        return f"{result.method.name}({', '.join(apart)})" if apart else result.method.name

    def paired_tests(self) -> list[PairedTest]:
        """A test for each pair of methods within each task and split."""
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
        """What the loader and the methods want a reader to know, each said once."""
        remarks = [f"{result.method.name}: {text}" for result in self for text in result.remarks]
        return gather_notes(self.datasets, remarks)

    def warnings(self) -> list[str]:
        """Every solver failure, with the result that it affects."""
        return [f"{result.title}: {line}" for result in self for line in result.warnings]

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `results.json`, which `pandas.DataFrame` also accepts."""
        return [result.row() for result in self]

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
