"""Plots of what a fitted model holds and does. Each returns a matplotlib figure."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.figure import Figure

from sparsejax.errors import InputError
from sparsejax.methods.base import Atoms, Explanation, Model
from sparsejax.methods.firing import FiringExplanation
from sparsejax.report.figures import colour, new_figure, plain
from sparsejax.report.firing_plots import draw_firings

# More samples than this blur together at the width of a page.
_SHOWN = 520


def plot_atoms(model: Model, per_class: int = 4) -> Figure:
    """Plot some of each class's atoms, evenly spaced through the dictionary, at one height.

    Args:
        model: A fitted model whose atoms are waveforms, such as one of `DLWH`.
        per_class: How many atoms of each class to show; 4 by default.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If the method's atoms are not waveforms.
    """
    atoms = model.atoms()
    if atoms is None:
        raise InputError(f"{model.method.name} has no atoms that are waveforms")
    return draw_atoms(model, atoms, per_class)


def plot_reconstruction(model: Model, signal: ArrayLike) -> Figure:
    """Plot one signal, each class's reconstruction of it, and the residual that each leaves.

    For atoms that may shift, it also marks where they fire.

    Args:
        model: A fitted model that reconstructs waveforms, such as one of `DLWH`.
        signal: `[samples]` or `[channels, samples]`, like the training signals.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If the method does not reconstruct waveforms.
    """
    explanation = model.explain(signal)
    if explanation is None:
        raise InputError(f"{model.method.name} does not reconstruct waveforms")
    return draw_reconstruction(model, explanation)


def draw_atoms(model: Model, atoms: Atoms, per_class: int = 4) -> Figure:
    waveforms, labels = (np.asarray(part) for part in atoms)
    shown = waveforms[:, :_SHOWN]
    peaks = np.abs(shown).max(axis=1)
    figure, axes = new_figure(5, 0.9 + 0.27 * (per_class + 0.5) * len(model.class_names))
    times, middles, level = np.arange(shown.shape[1]) / model.layout.rate, [], 0.0
    for label in range(len(model.class_names)):
        own = np.flatnonzero((labels == label) & (peaks > 0))
        picked = own[np.linspace(0, len(own) - 1, min(per_class, len(own))).astype(int)]
        for offset, atom in enumerate(picked):
            trace = 0.55 * shown[atom] / peaks[atom]
            axes.plot(times, trace - level - offset, color=colour(label), lw=0.8)
        middles.append(-level - (len(picked) - 1) / 2)
        level += len(picked) + 0.5
    axes.set_yticks(middles, _class_labels(model.class_names))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set(xlabel=_time_label(model, waveforms.shape[1]), xmargin=0, ymargin=0.02)
    axes.set_title(f"{plain(model.method.name)}: atoms by class", size=10)
    return figure


def draw_reconstruction(model: Model, explanation: Explanation) -> Figure:
    if isinstance(explanation, FiringExplanation):
        return draw_firings(model.method.name, model.class_names, explanation, _SHOWN)
    signal, reconstructions, residuals = (np.asarray(part) for part in explanation)
    classes = range(len(residuals))
    levels = -np.arange(len(residuals))
    figure, (traces, bars) = new_figure(
        5, 0.9 + 1.2 * len(classes), 1, 2, width_ratios=(4, 1), sharey=True
    )
    times = np.arange(len(signal))[:_SHOWN] / model.layout.rate
    scale = 0.47 / (np.abs(signal[:_SHOWN]).max() or 1.0)
    for label in classes:
        traces.plot(times, scale * signal[:_SHOWN] - label, color="0.72", lw=1.4)
        own = scale * reconstructions[label, :_SHOWN]
        traces.plot(times, own - label, color=colour(label), lw=0.8)
    traces.set_yticks(levels, _class_labels(model.class_names))
    traces.spines["left"].set_visible(False)
    traces.set(xlabel=_time_label(model, len(signal)), xmargin=0, ymargin=0.02)
    traces.set_title(f"{plain(model.method.name)}: signal (grey) and reconstructions", size=10)
    drawn = bars.barh(levels, residuals, 0.3, color=[colour(label) for label in classes])
    bars.bar_label(drawn, fmt="%.3g", size=9, padding=2)
    bars.set(xticks=[], xmargin=0.9)
    bars.set_title("residual", size=10)
    bars.spines["bottom"].set_visible(False)
    for axes in (traces, bars):
        axes.tick_params(axis="y", length=0)
    return figure


def _class_labels(names: Sequence[str]) -> list[str]:
    return [plain(name, 12) for name in names]


def _time_label(model: Model, samples: int) -> str:
    whole = samples / model.layout.rate
    return "seconds" if samples <= _SHOWN else f"seconds (the start of {whole:.1f})"
