"""The files that a sweep leaves in its output folder."""

import collections
import itertools
import math
import os
from pathlib import Path
from typing import Any

from sparsejax.evaluation import Sweep
from sparsejax.evaluation.comparison import SIMULATED, format_figures, name_source
from sparsejax.evaluation.sweeps.cells import Cell, describe_point
from sparsejax.evaluation.sweeps.config import as_plain_values, method_names
from sparsejax.evaluation.sweeps.summary import OPTIMISTIC, Condition, cell_columns, swept_columns
from sparsejax.files import replacing_together
from sparsejax.methods.identity import plain_settings
from sparsejax.report.latex import write_latex
from sparsejax.report.page import write_page
from sparsejax.report.results import (
    FILES,
    check_folder,
    data_note,
    describe_run,
    write_predictions,
)
from sparsejax.report.sweep_plots import plot_sweep
from sparsejax.report.tables import write_csv, write_json

SWEEP_FILES = (*FILES, "results.csv")
_FIGURES = ("accuracy", "balanced_accuracy", "sensitivity", "specificity", "auc")
_CELLS_ON_PAGE = 2000


def write_sweep(sweep: Sweep, out: str | os.PathLike[str]) -> list[Path]:
    """Write a sweep's results, predictions, report and summary tables.

    The files are those of `write_comparison`, whose summaries here hold the best settings, and
    `results.csv`, with a row for each cell. Earlier files are replaced all together or not at all.

    Args:
        sweep: What `sweep` returned.
        out: A folder, which is made if need be.

    Returns:
        The paths of `results.json`, `predictions.csv`, `report.html` and `results.csv`.

    Raises:
        InputError: If `out` is no folder that can be written.
    """
    check_folder(out)
    ties = sweep.ties()
    methods, settings = [r.method for r in sweep.results.values()], as_plain_values(sweep.config)
    record = describe_run(sweep.datasets, methods, settings, sweep.devices) | {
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
    swept, source = swept_columns(sweep.config), name_source(sweep.datasets[0])
    paths = [Path(out, name) for name in SWEEP_FILES]
    with replacing_together(paths) as (results, predictions, page, summary, latex, table):
        write_json(results, record)
        leading = [(cell_columns(cell, swept), result) for cell, result in sweep.results.items()]
        write_predictions(predictions, leading)
        _write_table(table, record, swept, source)
        _write_page(page, sweep, record)
        _write_summary(summary, record, swept, source)
        _write_latex(latex, sweep)
    return [*paths[:3], paths[-1]]  # Programs written for release 0.1.0 unpack four.


def _condition(condition: Condition) -> dict[str, Any]:
    return condition._asdict() | ({} if math.isfinite(condition.snr_db) else {"snr_db": None})


def _place(cell: Cell) -> dict[str, Any]:
    own = {"cell": cell.name, "seed": cell.seed, "swept": cell.point, "inner": cell.inner}
    return _condition(Condition.of(cell)) | own


def _write_table(path: Path, record: dict[str, Any], swept: dict[str, str], source: str) -> None:
    header = ["kind", "data", "method", *swept.values(), "task", "split", "snr_db", "seed"]
    header += [*_FIGURES, "best_optimistic", "seconds", "compile_seconds", "warnings", "error"]
    lines = [
        {"kind": kind, "data": source, **row, **_settings(row, swept)}
        | {"warnings": "; ".join(row.get("warnings", ()))}
        for kind, key in (("cell", "rows"), ("nested", "nested"), ("failed", "failed"))
        for row in record[key]
    ]
    write_csv(path, [*header, "cell"], ([line.get(k) for k in (*header, "cell")] for line in lines))


def _write_summary(path: Path, record: dict[str, Any], swept: dict[str, str], source: str) -> None:
    header = ["method", "data", "task", "split", "snr_db", *swept.values(), "accuracy"]
    header += ["accuracy_spread", "optimistic", "nested_accuracy"]
    lines = [{"data": source, **row, **_settings(row, swept)} for row in record["best"]]
    write_csv(path, header, ([line[column] for column in header] for line in lines))


def _settings(row: dict[str, Any], swept: dict[str, str]) -> dict[str, Any]:
    values = row.get("settings", {}) | row.get("swept", {})
    return {column: values.get(setting) for setting, column in swept.items()}


def _write_latex(path: Path, sweep: Sweep) -> None:
    bests, blocks = sweep.best(), collections.defaultdict(list)
    noisy = any(math.isfinite(best.condition.snr_db) for best in bests)
    nested = any(best.nested_accuracy is not None for best in bests)
    for best in bests:
        method, task, split, snr_db = best.condition
        noise = f"{snr_db:g} dB" if math.isfinite(snr_db) else "none"
        spread = "" if best.spread is None else f" ± {100 * best.spread:.1f}"
        accuracy = f"{best.accuracy:.1%}{spread}{'*' * (best.candidates > 1)}"
        unbiased = "-" if best.nested_accuracy is None else f"{best.nested_accuracy:.1%}"
        text = [task, split, method, *[noise] * noisy, describe_point(best.point) or "-"]
        blocks[task, split].append([*text, accuracy, *[unbiased] * nested])
    titles = ["Task", "Split", "Method", *["Noise"] * noisy, "Best settings"]
    notes = [data_note(sweep.datasets)]
    if (seeds := len(sweep.config.seeds)) > 1:
        notes.append(f"Mean ± standard deviation over {seeds} seeds.")
    if any(best.candidates > 1 for best in bests):
        notes.append("* Optimistic: the settings were chosen on the folds that score them.")
    if sweep.failures or sweep.warnings():
        notes.append("Some cells failed or had warnings: see results.csv.")
    header = [*titles, "Accuracy", *["Nested"] * nested]
    write_latex(path, header, list(blocks.values()), len(titles), notes)


def _write_page(path: Path, sweep: Sweep, record: dict[str, Any]) -> None:
    noise = ["snr_db"] * (len(sweep.config.snr_db) > 1)
    plots = collections.defaultdict(list)
    for method in method_names(sweep.config).values():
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
            cell.method: {
                k: v for k, v in plain_settings(result.method).items() if k not in cell.point
            }
            for cell, result in sweep.results.items()
        },
    )


def _count(points: list[dict[str, Any]]) -> str:
    counts = collections.Counter(map(describe_point, points))
    return "; ".join(f"{point} ({folds})" for point, folds in counts.most_common())
