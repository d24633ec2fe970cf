"""The curves of an evaluation of detectors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from sparsejax.detection.evaluation.result import ALL, MOST_FLAGGED, Evaluation
from sparsejax.detection.evaluation.rows import CurvePoint
from sparsejax.report.figures import COLOURS, colour, new_figure, plain

_LINES = ("-", "--", ":")


def plot_evaluation(evaluation: Evaluation, data: str = ALL) -> Figure:
    """Plot each contender's sensitivity against its false alarms, and against the time it flags.

    Args:
        evaluation: The result of `evaluate_detectors`.
        data: One of its `data_sets`. By default `all`.

    Returns:
        A matplotlib figure of two panels. A line is the best that any threshold achieves, and a
        dot is the contender's own threshold.
    """
    figure, (alarms, time) = new_figure(10, 4.2, 1, 2, sharey=True)
    curves = {name: evaluation.curve(name, data) for name in evaluation.names}
    # SzCORE's count of false alarms means nothing once most of the background is one long alarm.
    sparse = {
        name: [own, *(point for point in rest if point.background_flagged <= MOST_FLAGGED)]
        for name, (own, *rest) in curves.items()
    }
    _panel(alarms, sparse, "false_alarms_per_day", 1.0, 10 * max(evaluation.aim, 1))
    _panel(time, curves, "background_flagged", 0.001, 0.5)
    alarms.axvline(evaluation.aim, color="#b8c0c8", linewidth=1, zorder=0)
    time.axvline(MOST_FLAGGED, color="#b8c0c8", linewidth=1, zorder=0)
    alarms.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    time.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
    alarms.yaxis.set_major_formatter(PercentFormatter(1))
    alarms.set(xlabel="False alarms a day", ylabel="Seizures found", ylim=(-0.02, 1.03))
    time.set(xlabel="Background time flagged")
    handles = alarms.get_legend_handles_labels()[0]
    labels = [plain(name) for name in curves]
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    return figure


def _panel(
    axes: Any, curves: dict[str, Sequence[CurvePoint]], cost: str, linear: float, least: float
) -> None:
    """Draw the curves on an axis that is linear up to `linear`, and reaches at least `least`."""
    costs = {name: np.array([getattr(p, cost) for p in curve]) for name, curve in curves.items()}
    right = 1.3 * max(least, *(np.nan_to_num(own).max() for own in costs.values()))
    for number, (name, curve) in enumerate(curves.items()):
        found, order = np.array([p.sensitivity for p in curve]), np.argsort(costs[name])
        best, x = np.maximum.accumulate(found[order]), costs[name][order]
        style = {"color": colour(number), "linestyle": _LINES[number // len(COLOURS) % len(_LINES)]}
        end = right if len(curve) > 1 else x[-1]
        axes.step([*x, end], [*best, best[-1]], where="post", label=str(number), **style)
        axes.plot(costs[name][0], found[0], "o", color=colour(number), clip_on=False, zorder=3)
    axes.set_xscale("symlog", linthresh=linear, linscale=0.4)
    axes.set_xlim(-0.1 * linear, right)
    axes.grid(color="#eef0f2")
