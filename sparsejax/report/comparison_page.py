"""What goes on a comparison's page."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from sparsejax.data.dataset import Dataset
from sparsejax.evaluation import Comparison, PairedTest, Result
from sparsejax.evaluation.comparison import (
    FIGURE_NAMES,
    SIMULATED,
    format_figures,
    name_source,
)
from sparsejax.methods.base import Atoms, Model
from sparsejax.methods.identity import plain_settings
from sparsejax.report import model_plots, result_plots
from sparsejax.report.page import write_page
from sparsejax.runtime.threads import inherit_settings


def write_comparison_page(
    path: str | os.PathLike[str], comparison: Comparison, record: dict[str, Any]
) -> None:
    """Write the page for a comparison, whose `results.json` holds `record`."""
    fitted = [result for result in comparison if any(isinstance(m, Model) for m in result.models)]
    # Picking atoms compiles some small programs, which drawing need not wait for.
    with ThreadPoolExecutor(2) as pool:
        atoms = pool.map(inherit_settings(lambda result: result.models[0].atoms()), fitted)
        tasks = [_task(comparison, record, data) for data in comparison.datasets]
        insides = [_inside(*pair) for pair in zip(fitted, atoms, strict=True)]
    write_page(
        path,
        "comparison.html",
        record=record,
        simulated=SIMULATED,
        source=name_source(comparison[0].data, short=True),
        figure_names=FIGURE_NAMES,
        tasks=tasks,
        insides=[inside for inside in insides if inside["atoms"] or inside["reconstruction"]],
        methods={comparison.label(result): result.method for result in comparison},
        settings={comparison.label(result): plain_settings(result.method) for result in comparison},
    )


def _task(comparison: Comparison, record: dict[str, Any], data: Dataset) -> dict[str, Any]:
    own = Comparison(tuple(result for result in comparison if result.data is data))
    panels = own.panels()
    return {
        "facts": record["data"][comparison.datasets.index(data)],
        "seizure": data.class_names[-1],
        "accuracy": result_plots.plot_accuracy(own),
        "side_by_side": [_side_by_side(own, results) for results in zip(*panels, strict=False)],
        "panels": [_panel(Comparison(tuple(panel))) for panel in panels],
    }


def _side_by_side(comparison: Comparison, results: tuple[Result, ...]) -> list[str]:
    cells = [f"{result.accuracy:.1%}" for result in results]
    change = f"{100 * (results[-1].accuracy - results[0].accuracy):+.1f}"
    return [comparison.label(results[0]), *cells, change]


def _panel(panel: Comparison) -> dict[str, Any]:
    tests = sorted(panel.paired_tests(), key=lambda test: test.p_value)
    return {
        "split": panel[0].split,
        "folds": panel[0].folds.max() + 1,
        "rows": [[panel.label(result), *format_figures(result)] for result in panel],
        "roc": result_plots.plot_roc(panel),
        "time": result_plots.plot_accuracy_against_time(panel),
        "confusions": [(result, result_plots.plot_confusion(result)) for result in panel],
        "tests": [
            [f"{t.first}, {t.second}", t.only_first, t.only_second, _p(t.p_value), _p(t.p_holm)]
            for t in tests
        ],
        "leads": _leads(tests),
    }


def _leads(tests: list[PairedTest]) -> dict[str, list[str]]:
    """The methods that each method clearly beats."""
    leads: dict[str, list[str]] = {}
    for test in tests:
        if test.p_holm < 0.05:
            pair = [test.first, test.second]
            better, worse = pair if test.only_first > test.only_second else pair[::-1]
            leads.setdefault(better, []).append(worse)
    return leads


def _p(value: float) -> str:
    return f"{value:.3f}" if value >= 0.001 else "<0.001"


def _inside(result: Result, atoms: Atoms | None) -> dict[str, Any]:
    model = result.models[0]
    inside = {"result": result, "atoms": atoms and model_plots.draw_atoms(model, atoms)}
    if result.example is None:
        return inside | {"reconstruction": None}
    (row, explanation), names = result.example, (*result.data.class_names, "none")
    return inside | {
        "signal": result.data.names[row],
        "label": names[result.data.labels[row]],
        "predicted": names[result.predictions[row]],
        "reconstruction": model_plots.draw_reconstruction(model, explanation),
    }
