"""The files that a sweep leaves in its output folder."""

import collections
import dataclasses
import itertools
import math
import os
from pathlib import Path
from typing import Any

from sparsejax.evaluation import Sweep
from sparsejax.evaluation.comparison import SIMULATED, format_figures, name_source
from sparsejax.evaluation.sweeps.cells import Cell, describe_point
from sparsejax.evaluation.sweeps.summary import OPTIMISTIC, Condition
from sparsejax.files import replacing_together
from sparsejax.report.page import write_page
from sparsejax.report.results import (
    FILES,
    check_folder,
    describe_run,
    write_predictions,
)
from sparsejax.report.sweep_plots import plot_sweep
from sparsejax.report.tables import write_csv, write_json

SWEEP_FILES = (*FILES, "results.csv")
_FIGURES = ("accuracy", "balanced_accuracy", "sensitivity", "specificity", "auc")
_CELLS_ON_PAGE = 2000


def write_sweep(sweep: Sweep, out: str | os.PathLike[str]) -> list[Path]:
    """Write the files of `write_comparison` and the tidy `results.csv`, and return their paths."""
    check_folder(out)
    ties = sweep.ties()
    record = describe_run(sweep.datasets, dataclasses.asdict(sweep.config)) | {
        "notes": sweep.notes(),
        "warnings": sweep.warnings(),
        "rows": sweep.rows(),
        "failed": [_place(cell) | {"error": error} for cell, error in sweep.failures.items()],
        "best": [
            _condition(best.condition)
            | {
                "swept": best.point,
                "tied": ties[best.condition][1:],
                "accuracy": best.accuracy,
                "accuracy_spread": best.spread,
                "optimistic": best.candidates > 1,
                "nested_accuracy": best.nested_accuracy,
            }
            for best in sweep.best()
        ],
        "nested": [
            _condition(one.condition) | {"seed": one.seed, "chosen": one.chosen, **one.figures}
            for one in sweep.nested
        ],
    }
    swept = list(
        dict.fromkeys(s for name in sweep.config.methods for s in sweep.config.swept(name))
    )
    paths = [Path(out, name) for name in SWEEP_FILES]
    with replacing_together(paths) as (results, predictions, page, table):
        write_json(results, record)
        write_predictions(predictions, [(_lead(c, swept), r) for c, r in sweep.results.items()])
        _write_table(table, record, swept, name_source(sweep.datasets[0]))
        _write_page(page, sweep, record)
    return paths


def _condition(condition: Condition) -> dict[str, Any]:
    return condition._asdict() | ({} if math.isfinite(condition.snr_db) else {"snr_db": None})


def _place(cell: Cell) -> dict[str, Any]:
    own = {"cell": cell.name, "seed": cell.seed, "swept": cell.point, "inner": cell.inner}
    return _condition(Condition.of(cell)) | own


def _lead(cell: Cell, swept: list[str]) -> dict[str, Any]:
    settings = {setting: cell.point.get(setting) for setting in swept}
    return {"method": cell.method, **settings, "snr_db": _place(cell)["snr_db"], "seed": cell.seed}


def _write_table(path: Path, record: dict[str, Any], swept: list[str], source: str) -> None:
    header = ["kind", "data", "method", *swept, "task", "split", "snr_db", "seed", *_FIGURES]
    header += ["best_optimistic", "seconds", "compile_seconds", "warnings", "error", "cell"]
    lines = [
        {"kind": kind, "data": source, **row.get("settings", {}), **row.get("swept", {}), **row}
        | {"warnings": "; ".join(row.get("warnings", ()))}
        for kind, key in (("cell", "rows"), ("nested", "nested"), ("failed", "failed"))
        for row in record[key]
    ]
    write_csv(path, header, ([line.get(column) for column in header] for line in lines))


def _write_page(path: Path, sweep: Sweep, record: dict[str, Any]) -> None:
    noise = ["snr_db"] * (len(sweep.config.snr_db) > 1)
    plots = collections.defaultdict(list)
    for method in sweep.config.methods:
        panels = dict.fromkeys((c.task, c.split) for c in sweep.results if c.method == method)
        for setting, panel in itertools.product(sweep.config.swept(method) + noise, panels):
            plots[method].append((setting, plot_sweep(sweep, method, setting, *panel)))
    choices = [
        [*one.condition[:3], f"{one.condition.snr_db:g}", one.seed, _count(one.chosen)]
        for one in sweep.nested
    ]
    cells = [
        [cell, *format_figures(r)[:5]] for cell, r in list(sweep.results.items())[:_CELLS_ON_PAGE]
    ]
    write_page(
        path,
        "sweep.html",
        sweep=sweep,
        record=record,
        simulated=SIMULATED,
        optimistic=OPTIMISTIC,
        source=name_source(sweep.datasets[0], short=True),
        plots=plots,
        choices=choices,
        cells=cells,
        methods={cell.method: result.method for cell, result in sweep.results.items()},
        settings={
            cell.method: {k: v for k, v in result.method.settings().items() if k not in cell.point}
            for cell, result in sweep.results.items()
        },
    )


def _count(points: list[dict[str, Any]]) -> str:
    counts = collections.Counter(map(describe_point, points))
    return "; ".join(f"{point} ({folds})" for point, folds in counts.most_common())
