"""The curves of an evaluation of detectors."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from sparsejax.detection.evaluation.result import ALL, MOST_FLAGGED, Evaluation
from sparsejax.detection.evaluation.rows import CurvePoint
from sparsejax.report.figures import COLOURS, colour, new_figure, plain

_LINES = ("-", "--", ":")


class _Cost(NamedTuple):
    """A horizontal axis: its field of `CurvePoint`, its scale, and which points it may show."""

    field: str
    linear_up_to: float
    least_reach: float
    most_flagged: float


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
    # SzCORE's count of false alarms means nothing once much of the background is one long alarm.
    _panel(
        alarms, curves, _Cost("false_alarms_per_day", 1, 10 * max(evaluation.aim, 1), MOST_FLAGGED)
    )
    _panel(time, curves, _Cost("background_flagged", 0.001, 0.5, 1))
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


def _panel(axes: Any, curves: dict[str, list[CurvePoint]], cost: _Cost) -> None:
    costs = {name: [getattr(point, cost.field) for point in own] for name, own in curves.items()}
    right = 1.3 * max(cost.least_reach, *(np.nan_to_num(own).max() for own in costs.values()))
    for number, (name, curve) in enumerate(curves.items()):
        pairs = zip(costs[name], curve, strict=True)
        kept = [(x, p.sensitivity) for x, p in pairs if p.background_flagged <= cost.most_flagged]
        x, found = np.array(sorted(kept) or [(np.nan, np.nan)]).T
        best, end = np.maximum.accumulate(found), right if len(curve) > 1 else x[-1]
        style = {"color": colour(number), "linestyle": _LINES[number // len(COLOURS) % len(_LINES)]}
        axes.step([*x, end], [*best, best[-1]], where="post", label=str(number), **style)
        axes.plot(costs[name][0], curve[0].sensitivity, "o", color=colour(number), zorder=3)
    axes.set_xscale("symlog", linthresh=cost.linear_up_to, linscale=0.4)
    axes.set_xlim(-0.1 * cost.linear_up_to, right)
    axes.grid(color="#eef0f2")
