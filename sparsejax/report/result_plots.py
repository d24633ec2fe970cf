"""Plots of cross-validation results. Each returns a matplotlib figure."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from sparsejax.data.dataset import Dataset
from sparsejax.evaluation import SPLITS, Comparison, Result, metrics
from sparsejax.evaluation.comparison import name_source
from sparsejax.report.figures import colour, new_figure, plain, use_log_x

Results = Result | Iterable[Result]
MARKERS = dict(zip(SPLITS, "osD", strict=True))


def plot_accuracy(results: Results) -> Figure:
    """Plot each method's accuracy and 95% interval, by split, with a panel for each task.

    Args:
        results: A `Comparison`, a `Result` or a list of results.

    Returns:
        A matplotlib figure.
    """
    comparison = _gather(results)
    methods, tasks = _methods(comparison), comparison.datasets
    splits = list(dict.fromkeys(result.split for result in comparison))
    height = 1.3 + (0.16 + 0.14 * len(splits)) * len(methods)
    figure, panels = new_figure(5, height * len(tasks), len(tasks), 1, squeeze=False)
    for axes, data in zip(panels[:, 0], tasks, strict=True):
        keys = {}
        for result in (r for r in comparison if r.data is data):
            shift = 0.26 * (splits.index(result.split) - (len(splits) - 1) / 2)
            row = methods.index(comparison.label(result)) + shift
            tint = colour(SPLITS.index(result.split))
            axes.hlines(row, *(100 * np.array(result.accuracy_interval)), color=tint, alpha=0.6)
            (keys[f"{result.split} split"],) = axes.plot(
                100 * result.accuracy, row, MARKERS[result.split], color=tint, ms=5, clip_on=False
            )
        axes.set_yticks(range(len(methods)), map(plain, methods))
        axes.set_ylim(len(methods) - 0.5, -0.5)
        axes.set_xlim(right=min(100, axes.get_xlim()[1]))
        axes.set_xlabel("accuracy (%), with 95% interval")
        axes.set_title(_name_task(data), size=10)
        axes.grid(axis="x", color="0.9")
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_roc(results: Results) -> Figure:
    """Plot the ROC curve of the last class against the rest, for each result.

    Args:
        results: A `Comparison`, a `Result` or a list of results.

    Returns:
        A matplotlib figure.
    """
    comparison = _gather(results)
    figure, axes = new_figure(5, 3.9)
    axes.plot([0, 100], [0, 100], color="0.8", lw=1, ls=":")
    lines = []
    for number, result in enumerate(comparison):
        counts = metrics.roc_counts(result.data.labels, result.scores)
        lines += axes.plot(*(100 * x / x[-1] for x in counts), color=colour(number), lw=1.5)
    names = [f"{n} ({r.auc:.3f})" for n, r in zip(_names(comparison), comparison, strict=True)]
    axes.legend(lines, names, title="method (AUC)", loc="lower right", frameon=False, fontsize=9)
    axes.set(xlabel="false positives (%)", ylabel="sensitivity (%)", xlim=(-2, 100), ylim=(0, 102))
    axes.set_title(_title(comparison), size=10)
    return figure


def plot_confusion(result: Result) -> Figure:
    """Plot a confusion matrix: counts, shaded by their share of the true class.

    Args:
        result: What `cross_validate` returned, or one result of a comparison.

    Returns:
        A matplotlib figure.
    """
    counts, names = result.confusion, [plain(name, 12) for name in result.data.class_names]
    side = 1.7 + 0.2 * len(names)
    figure, axes = new_figure(side, side + 0.15)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    edges = np.arange(len(names) + 1) - 0.5
    axes.pcolormesh(edges, edges, shares, cmap="Blues", vmin=0, vmax=1.15)
    for (row, column), count in np.ndenumerate(counts):
        ink = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, count, ha="center", va="center", color=ink)
    slant = {"rotation": 40, "ha": "right"} if sum(map(len, names)) > 16 else {}
    axes.set_xticks(range(len(names)), names, **slant)
    axes.set_yticks(range(len(names)), names, rotation=0 if slant else 90, va="center")
    axes.set(xlabel="predicted", ylabel="true", ylim=(edges[-1], edges[0]))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    simulated = ", simulated" if result.data.simulated else ""
    axes.set_title(f"{plain(result.method.name, 24)}\n{result.split}{simulated}", size=10)
    return figure


def plot_accuracy_against_time(results: Results) -> Figure:
    """Plot accuracy against the seconds of the whole cross-validation, without compilation.

    Args:
        results: A `Comparison`, a `Result` or a list of results.

    Returns:
        A matplotlib figure.
    """
    comparison = _gather(results)
    figure, axes = new_figure(5, 3.9)
    points = []
    for number, result in enumerate(comparison):
        tint = colour(number)
        axes.vlines(result.seconds, *(100 * np.array(result.accuracy_interval)), tint, alpha=0.5)
        points += axes.plot(result.seconds, 100 * result.accuracy, "o", color=tint, clip_on=False)
    seconds = [result.seconds for result in comparison]
    low, high = min(seconds) / 2, max(seconds) * 2
    use_log_x(axes, low, high)
    axes.set(xlim=(low, high), xlabel="seconds for all folds", ylabel="accuracy (%)")
    axes.set_ylim(top=min(100, axes.get_ylim()[1]))
    axes.grid(color="0.92")
    axes.set_title(_title(comparison), size=10, pad=10)
    names = _names(comparison)
    style = {"frameon": False, "fontsize": 9, "handletextpad": 0, "columnspacing": 0.8}
    columns = max(1, 42 // max(map(len, names)))
    figure.legend(points, names, loc="outside lower center", ncols=min(columns, 3), **style)
    return figure


def _gather(results: Results) -> Comparison:
    return Comparison((results,) if isinstance(results, Result) else tuple(results))


def _methods(comparison: Comparison) -> list[str]:
    return list(dict.fromkeys(map(comparison.label, comparison)))


def _names(comparison: Comparison) -> list[str]:
    """Each result's method, with its task and split where those vary."""
    tasks, splits = (len({getattr(r, name) for r in comparison}) > 1 for name in ("task", "split"))
    return [
        plain(", ".join([comparison.label(r), *[r.task] * tasks, *[r.split] * splits]))
        for r in comparison
    ]


def _name_task(data: Dataset) -> str:
    return f"{plain(name_source(data, short=True), 32)}, {plain(data.task, 24)}"


def _title(comparison: Comparison) -> str:
    first, *others = comparison.datasets
    simulated = any(data.simulated for data in comparison.datasets)
    parts = ["simulated"] * simulated if others else [_name_task(first)]
    if len({result.split for result in comparison}) == 1:
        parts.append(f"{comparison[0].split} split")
    return (", " if sum(map(len, parts)) < 44 else "\n").join(parts)
