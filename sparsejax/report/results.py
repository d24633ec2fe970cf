"""The files that a comparison leaves in its output folder."""

import importlib.metadata
import os
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

import sparsejax
from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError
from sparsejax.evaluation import Comparison, Result
from sparsejax.evaluation.comparison import format_figures, name_source, summary_row
from sparsejax.files import replacing_together
from sparsejax.methods.base import Method
from sparsejax.methods.estimator import EstimatorMethod
from sparsejax.report.comparison_page import write_comparison_page
from sparsejax.report.latex import write_latex
from sparsejax.report.tables import write_csv, write_json

FORMAT = 1
FILES = ("results.json", "predictions.csv", "report.html", "summary.csv", "summary.tex")


def write_comparison(
    comparison: Comparison, out: str | os.PathLike[str], settings: Mapping[str, Any] | None = None
) -> list[Path]:
    """Write a comparison's results, predictions, report and summary tables.

    The files are `results.json`, `predictions.csv`, `report.html`, `summary.csv` and `summary.tex`.
    Earlier files are replaced only once all five are complete.

    Args:
        comparison: What `compare` returned.
        out: A folder, which is made if need be.
        settings: How the run was asked for, to be recorded with the results. By default nothing.

    Returns:
        The paths of the first three files.

    Raises:
        InputError: If `out` is no folder that can be written.
    """
    check_folder(out)
    methods = [result.method for result in comparison]
    record = describe_run(comparison.datasets, methods, settings or {}) | {
        "seed": (settings or {}).get("seed", comparison.seed),
        "notes": comparison.notes(),
        "warnings": comparison.warnings(),
        "rows": comparison.rows(),
        "paired_tests": [test._asdict() for test in comparison.paired_tests()],
    }
    paths = [Path(out, name) for name in FILES]
    with replacing_together(paths) as (results, predictions, page, summary, latex):
        write_json(results, record)
        write_predictions(predictions, [({"method": comparison.label(r)}, r) for r in comparison])
        write_comparison_page(page, comparison, record)
        rows = [{"method": comparison.label(r)} | summary_row(r) for r in comparison]
        write_csv(summary, list(rows[0]), [list(row.values()) for row in rows])
        _write_latex(latex, comparison)
    return paths[:3]  # Programs written for release 0.1.0 unpack three.


def _write_latex(path: Path, comparison: Comparison) -> None:
    header = ["Task", "Split", "Method", "Accuracy", "95% interval", "Sensitivity", "Specificity"]
    blocks = [
        [[r.task, r.split, comparison.label(r), *format_figures(r)[:5]] for r in panel]
        for panel in comparison.panels()
    ]
    notes = [data_note(comparison.datasets)]
    notes += ["Some fits had warnings: see results.json."] * bool(comparison.warnings())
    write_latex(path, [*header, "AUC"], blocks, 3, notes)


def data_note(datasets: list[Dataset]) -> str:
    """The line under a LaTeX table, which says so if the data is simulated or shuffled."""
    return f"Data: {', '.join(dict.fromkeys(name_source(d, short=True) for d in datasets))}."


def check_folder(out: str | os.PathLike[str]) -> None:
    """Refuse an output folder that cannot be written, before any time is spent."""
    if not os.fspath(out):
        raise InputError("the folder for the results has no name: give one, or . for this folder")
    folder = Path(out).absolute()
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file: give a folder for the results")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in {nearest}: give another folder for the results")
    for name in FILES:
        if (folder / name).is_dir():
            raise InputError(
                f"{folder / name} is a folder: move it, or write the results elsewhere"
            )


def describe_run(
    datasets: list[Dataset],
    methods: Iterable[Method],
    settings: Mapping[str, Any],
    devices: Sequence[str] = (),
) -> dict[str, Any]:
    """The head of `results.json`: all that is needed to repeat a run."""
    packages = ["jax", "jaxlib", "equinox", "optax", "numpy", "scipy"]
    packages += ["scikit-learn"] * any(isinstance(method, EstimatorMethod) for method in methods)
    versions = {"sparsejax": sparsejax.__version__, "python": platform.python_version()}
    return {
        "format": FORMAT,
        "simulated": any(data.simulated for data in datasets),
        "seed": settings.get("seed"),
        "settings": dict(settings),
        "data": [_describe_data(data) for data in datasets],
        "versions": versions | {name: importlib.metadata.version(name) for name in packages},
        "devices": list(devices) or [device.device_kind for device in jax.local_devices()],
    }


def write_predictions(path: Path, results: list[tuple[dict[str, Any], Result]]) -> None:
    """One line for each signal of each result, led by the columns given with that result."""
    classes = list(dict.fromkeys(name for _, r in results for name in r.data.class_names))
    leading = list(results[0][0]) if results else []
    header = [*leading, "data", "task", "split", "fold", "signal", "group", "subject", "label"]
    header += ["predicted", *(f"score_{name}" for name in classes)]

    def lines() -> Iterator[list[Any]]:
        for columns, result in results:
            data = result.data
            shared = [*columns.values(), name_source(data), data.task, result.split]
            names = (*data.class_names, None)
            scores = np.full((len(data), len(classes)), np.nan, result.scores.dtype)
            scores[:, [classes.index(name) for name in data.class_names]] = result.scores
            for row in range(len(data)):
                subject = data.subjects[row] if data.subjects else None
                signal = [result.folds[row], data.names[row], data.groups[row], subject]
                verdict = [names[data.labels[row]], names[result.predictions[row]]]
                yield [*shared, *signal, *verdict, *scores[row]]

    write_csv(path, header, lines())


def _describe_data(data: Dataset) -> dict[str, Any]:
    sizes = np.bincount(data.labels, minlength=len(data.class_names)).tolist()
    return {
        "source": data.source,
        "task": data.task,
        "digest": data.digest(),
        "simulated": data.simulated,
        "signals": len(data),
        "samples": data.signals.shape[-1],
        "rate": data.rate,
        "channels": list(data.channels),
        "classes": dict(zip(data.class_names, sizes, strict=True)),
        "groups": len(np.unique(data.groups)),
        "subjects": len(set(data.subjects)) if data.subjects else None,
    }
