"""Plots of where shiftable atoms fire. Each returns a matplotlib figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from sparsejax.coding import ConvolutionalCode
from sparsejax.errors import InputError, check_number
from sparsejax.methods.firing import FiringExplanation
from sparsejax.report.figures import colour, new_figure, plain


def plot_firings(
    code: ConvolutionalCode, dictionary: ArrayLike, signal: ArrayLike, rate: float | None = None
) -> Figure:
    """One signal and its reconstruction, above a row for each atom that marks where it fires.

    Of several channels, the one with the most energy is drawn.

    Args:
        code: The convolutional code of that one signal.
        dictionary: Its atoms, `[atoms, length]` or `[atoms, channels, length]`.
        signal: `[samples]`, or `[channels, samples]` to go with such a dictionary.
        rate: Samples per second, for an axis in seconds. By default the axis counts samples.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If the code is of several signals, or of another length.
    """
    if rate is not None:
        check_number("rate", rate, positive=True)
    rebuilt, wanted = np.asarray(code.reconstruct(dictionary)), np.asarray(signal)
    if code.values.ndim != 1 or wanted.shape != rebuilt.shape:
        raise InputError(
            f"plot_firings draws one signal with its own code, but the signal is {wanted.shape} and"
            f" the code gives {rebuilt.shape}: code that signal alone"
        )
    wanted, rebuilt = np.atleast_2d(wanted, rebuilt)
    channel, step = np.sum(wanted**2, axis=1).argmax(), 1 / (rate or 1)
    atoms = np.asarray(dictionary).reshape(code.atoms, -1, code.length)
    waveforms = atoms[np.arange(code.atoms), np.sum(atoms**2, axis=2).argmax(axis=1)]
    height = min(0.3 * code.atoms, 6)
    figure, ((blank, traces), (shapes, marks)) = new_figure(
        8, 2.2 + height, 2, 2, width_ratios=(1, 8), height_ratios=(1.5, height), sharex="col"
    )
    blank.set_axis_off()
    times = step * np.arange(code.samples)
    traces.plot(times, wanted[channel], color="0.72", lw=1.4)
    traces.plot(times, rebuilt[channel], color="black", lw=0.7)
    traces.set_title("signal (grey), reconstruction, and where each atom fires", size=10)
    indices, starts, values = (np.asarray(column) for column in code.events)
    for atom, waveform in enumerate(waveforms):
        shapes.plot(
            0.45 * waveform / (np.abs(waveform).max() or 1) - atom, color=colour(atom), lw=1
        )
    tints = [colour(atom) for atom in indices]
    _mark(marks, -indices, step * starts, step * code.length, values, tints, 0.6)
    for axes in (shapes, marks):
        axes.set(ylim=(0.5 - code.atoms, 0.5), yticks=[])
        axes.spines["left"].set_visible(False)
    shapes.set(xticks=[], xlabel="atoms")
    shapes.spines["bottom"].set_visible(False)
    marks.set(xlim=(0, step * code.samples), xlabel="seconds" if rate else "samples")
    return figure


def draw_firings(
    title: str, class_names: Sequence[str], explanation: FiringExplanation, shown: int
) -> Figure:
    """For each class: its reconstruction of the first `shown` samples, and its atoms' events."""
    signal, reconstructions, _ = (np.asarray(part) for part in explanation)
    indices, starts, values, atoms, scores, rate = (np.asarray(x) for x in explanation.firings)
    classes, count, length = atoms.shape
    figure, (traces, bars) = new_figure(
        5, 0.9 + 1.5 * classes, 1, 2, width_ratios=(4, 1), sharey=True
    )
    times = np.arange(len(signal))[:shown] / rate
    scale = 0.25 / (np.abs(signal[:shown]).max() or 1.0)
    for label in range(classes):
        top, tint = 0.22 - label, colour(label)
        traces.plot(times, top + scale * signal[:shown], color="0.72", lw=1.4)
        traces.plot(times, top + scale * reconstructions[label, :shown], color=tint, lw=0.8)
        seen = starts[label] < shown
        rows = -label - 0.06 - 0.36 * (indices[label, seen] + 0.5) / count
        spans = starts[label, seen] / rate, length / rate
        _mark(traces, rows, *spans, values[label, seen], [tint] * len(rows), 0.33 / count)
    traces.set_yticks(-np.arange(classes), [plain(name, 12) for name in class_names])
    traces.spines["left"].set_visible(False)
    whole = "" if len(signal) <= shown else f" (the start of {len(signal) / rate:.1f})"
    traces.set(xlabel=f"seconds{whole}; a row of marks for each atom", xlim=(0, times[-1]))
    traces.set_ylim(0.5 - classes, 0.5)
    traces.set_title(f"{title}: signal (grey) and where atoms fire", size=10)
    drawn = bars.barh(
        -np.arange(classes), scores.clip(0), 0.25, color=list(map(colour, range(classes)))
    )
    bars.bar_label(drawn, [f"{score:.2f}" for score in scores], size=9, padding=2)
    bars.set(xticks=[], xmargin=0.9)
    bars.set_title("score", size=10)
    bars.spines["bottom"].set_visible(False)
    for axes in (traces, bars):
        axes.tick_params(axis="y", length=0)
    return figure


def _mark(
    axes: Any,
    rows: np.ndarray,
    starts: np.ndarray,
    span: float,
    values: np.ndarray,
    tints: Sequence[str],
    height: float,
) -> None:
    """A bar over each event's stretch, the darker the larger its value."""
    used = np.flatnonzero(values)
    strengths = 0.12 + 0.88 * np.abs(values[used]) / np.abs(values).max(initial=0)
    corners = np.stack([starts[used], rows[used]], axis=1)[:, None]
    box = np.array([[0, -0.5], [1, -0.5], [1, 0.5], [0, 0.5]]) * (span, height)
    faces = [to_rgba(tints[int(slot)], min(a, 1)) for slot, a in zip(used, strengths, strict=True)]
    axes.add_collection(PolyCollection(list(corners + box), facecolors=faces, linewidths=0))
