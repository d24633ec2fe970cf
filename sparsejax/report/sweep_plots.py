"""Accuracy against a swept setting."""

import collections
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sparsejax.errors import check_choice
from sparsejax.evaluation import Sweep
from sparsejax.evaluation.comparison import name_source
from sparsejax.evaluation.sweeps.cells import Cell
from sparsejax.evaluation.sweeps.summary import Best
from sparsejax.report.figures import COLOURS, colour, new_figure, plain, use_log_x


def plot_sweep(
    sweep: Sweep, method: str, setting: str, task: str | None = None, split: str | None = None
) -> Figure:
    """Plot accuracy against one of a method's swept settings, or against `snr_db`.

    Dots are cells, lines their means over seeds, and bands the means of their 95% intervals.
    Whatever else varies gets a line for each value while there are colours enough, and is averaged
    beyond that. At each noise level stars mark all the settings that tie for best, whose score is
    optimistic, and a dashed line or a ring what nested selection scored instead.

    Args:
        sweep: What `sweep` returned.
        method: The method's name in the results, such as `src`.
        setting: A setting that took several values, or `snr_db`.
        task: The task to show, such as `A-E`. By default the first.
        split: The split to show. By default the first.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If the sweep has no such method, setting, task or split.
    """
    data = {data.task: data for data in sweep.datasets}
    task, split = task or next(iter(data)), split or sweep.config.splits[0]
    check_choice("task", task, data)
    check_choice("split", split, sweep.config.splits)
    panel = {c: r for c, r in sweep.results.items() if (c.task, c.split) == (task, split)}
    check_choice("method", method, dict.fromkeys(cell.method for cell in panel))
    check_choice("swept setting", setting, [*sweep.config.swept(method), "snr_db"])
    cells = {cell: result for cell, result in panel.items() if cell.method == method}
    figure, axes = new_figure(5, 3.5)
    places = _lay_out(axes, setting, list(dict.fromkeys(_axes(cell)[setting] for cell in cells)))
    apart, averaged = _choose_lines(list(cells), setting)
    lines: dict[str, dict[float, list[np.ndarray]]] = collections.defaultdict(dict)
    for cell, result in cells.items():
        values = _axes(cell)
        name = ", ".join(_name(axis, values[axis]) for axis in apart)
        figures = 100 * np.array([result.accuracy, *result.accuracy_interval])
        lines[name].setdefault(places[values[setting]], []).append(figures)
    keys = {}
    for number, (name, points) in enumerate(lines.items()):
        dots = np.array([(x, y[0]) for x, ys in points.items() for y in ys])
        axes.plot(*dots.T, ".", color=colour(number), alpha=0.3, mew=0, clip_on=False)
        xs = sorted(points)
        means, lows, highs = np.array([np.mean(points[x], axis=0) for x in xs]).T
        axes.fill_between(
            xs, lows, highs, color=colour(number), alpha=0.2 / len(lines) ** 0.5, lw=0
        )
        (keys[plain(name or "mean")],) = axes.plot(xs, means, color=colour(number))
    ties = sweep.ties()
    for best in sweep.best():
        if best.condition[:3] == (method, task, split) and best.candidates > 1:
            tied = [{"snr_db": best.condition.snr_db, **point} for point in ties[best.condition]]
            keys |= _mark_best(
                axes, best, sorted({places[point[setting]] for point in tied}), setting
            )
    mean_over = f" (mean over {', '.join(averaged)})" if averaged else ""
    label = "signal-to-noise ratio in dB" if setting == "snr_db" else plain(setting)
    axes.set(xlabel=label + mean_over, ylabel="accuracy (%), with 95% interval")
    axes.set_ylim(top=min(100, axes.get_ylim()[1]))
    axes.grid(color="0.92")
    source = plain(name_source(data[task], short=True), 24)
    axes.set_title(
        f"{plain(method)} on {source}, {plain(task, 24)}, {split} split", size=10, pad=10
    )
    columns = max(1, min(3, 56 // max(map(len, keys))))
    figure.set_figheight(3.5 + 0.2 * math.ceil(len(keys) / columns))
    style = {"ncols": columns, "frameon": False, "fontsize": 9, "columnspacing": 1}
    figure.legend(keys.values(), keys, loc="outside lower center", **style)
    return figure


def _mark_best(axes: Any, best: Best, xs: list[float], setting: str) -> dict[str, Any]:
    mark: dict[str, Any] = {"ms": 10 if len(xs) < 12 else 6, "clip_on": False}
    keys = {"best (optimistic)": axes.plot(xs, [100 * best.accuracy] * len(xs), "k*", **mark)[0]}
    if (nested := best.nested_accuracy) is not None:
        # Nested selection belongs to a noise level, but to no one value of a setting.
        keys["nested selection"] = (
            axes.plot(xs, 100 * nested, "ko", mfc="none", **mark)[0]
            if setting == "snr_db"
            else axes.axhline(100 * nested, color="k", ls="--", lw=1, clip_on=False)
        )
    return keys


def _axes(cell: Cell) -> dict[str, Any]:
    return {"snr_db": cell.snr_db, **cell.point}


def _name(axis: str, value: Any) -> str:
    if axis == "snr_db":
        return f"{value:g} dB" if math.isfinite(value) else "no noise"
    return f"{axis}={value}"


def _choose_lines(cells: list[Cell], setting: str) -> tuple[list[str], list[str]]:
    """Which other axes get separate lines, and which are averaged."""
    apart: list[str] = []
    averaged, lines = [], 1
    for axis in _axes(cells[0]):
        kinds = len({_axes(cell)[axis] for cell in cells})
        if axis == setting or kinds == 1:
            continue
        if lines * kinds <= len(COLOURS):
            apart.append(axis)
            lines *= kinds
        else:
            averaged.append(axis)
    return apart, averaged


def _lay_out(axes: Any, setting: str, values: list[Any]) -> dict[Any, float]:
    """Each value's place on the horizontal axis, which is logarithmic, linear or named."""
    if all(type(value) in (int, float) and math.isfinite(value) for value in values):
        if min(values) > 0 and max(values) >= 10 * min(values):
            use_log_x(axes, min(values), max(values))
        if len(values) <= 7 and all(type(value) is int for value in values):
            axes.set_xticks(values)
        return {value: value for value in values}
    if all(type(value) in (int, float) for value in values):
        values = sorted(values)
    names = [f"{value:g}" if type(value) is float else plain(str(value), 16) for value in values]
    if setting == "snr_db":
        names[-1] = "no noise"
    axes.set_xticks(range(len(values)), names)
    axes.set_xlim(-0.3, len(values) - 0.7)
    return {value: place for place, value in enumerate(values)}
