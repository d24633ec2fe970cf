"""Plots of a decomposition over time. Each returns a matplotlib figure."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sparsejax.decomposition import ConvolutionalDecomposition, GaborDecomposition
from sparsejax.decomposition.base import Decomposition
from sparsejax.errors import InputError
from sparsejax.report.figures import colour, new_figure, plain

_MOST_POINTS = 8000
"""A longer trace is drawn by the least and the greatest value in each of half as many bins."""

_READ_SAMPLES = 2**17

_DECADES = 3.5
"""The range of the map's colours. Below it the tails of strong atoms would hide the weak ones."""


def plot_time_frequency(
    decomposition: GaborDecomposition,
    channel: str | None = None,
    start: float | None = None,
    stop: float | None = None,
    *,
    max_frequency: float | None = None,
) -> Figure:
    """Draw one channel's signal and atoms above the time-frequency map of their energy.

    A bar above the signal marks each annotated seizure.

    Args:
        decomposition: From `gabor_decomposition`, or a selection of its atoms.
        channel: The channel's name. The default is the one whose atoms have the most energy.
        start: Seconds from the start of the recording. The default is the decomposition's start.
        stop: Likewise, and by default its end.
        max_frequency: The top of the map in hertz. The default is 30, or more if over a tenth of
            the energy lies above 20.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If the channel or the times lie outside the decomposition.
    """
    if not isinstance(decomposition, GaborDecomposition):
        raise InputError(
            "plot_time_frequency takes the result of gabor_decomposition. For a GaborCode, pass"
            " GaborDecomposition.from_code(code, signals, rate)"
        )
    channel = _channel_to_show(decomposition, channel)
    own = decomposition.select(channels=channel)
    if max_frequency is None:
        atoms = own.table().sort_values("frequency_hz")
        energy = atoms["energy_uv2s"]
        highest = atoms["frequency_hz"][energy.cumsum() >= 0.9 * energy.sum()].min()
        max_frequency = min(np.fmax(1.5 * highest, 30), own.rate / 2)
    times, frequencies, power = own.energy_map(start, stop, max_frequency=max_frequency)
    figure, ((traces, blank), (image, legend)) = new_figure(
        9, 4.6, 2, 2, height_ratios=(1, 2.2), width_ratios=(50, 1), sharex="col"
    )
    blank.set_axis_off()
    _draw_signal_and_atoms(traces, own, channel, start, stop)
    top = np.quantile(power, 0.999) or power.max() or 1.0
    half = (times[1] - times[0]) / 2
    drawn = image.imshow(
        np.maximum(power, top / 10**_DECADES),
        norm=LogNorm(top / 10**_DECADES, top),
        cmap="magma",
        origin="lower",
        aspect="auto",
        extent=(times[0] - half, times[-1] + half, 0, frequencies[0] + frequencies[-1]),
    )
    image.set(xlabel="seconds", ylabel="Hz")
    figure.colorbar(drawn, legend, label="µV²/Hz")
    return figure


def plot_decomposition(
    decomposition: GaborDecomposition | ConvolutionalDecomposition,
    channel: str | None = None,
    start: float | None = None,
    stop: float | None = None,
) -> Figure:
    """Draw one channel's signal with the sum of the atoms, above what is left without them.

    Args:
        decomposition: Of either kind, usually after `select` has chosen some atoms.
        channel: The channel's name. The default is the one on which the atoms are largest.
        start: Seconds from the start of the recording. The default is the decomposition's start.
        stop: Likewise, and by default its end.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If the channel or the times lie outside the decomposition.
    """
    channel = _channel_to_show(decomposition, channel)
    figure, (traces, rest) = new_figure(9, 3.2, 2, 1, sharex=True, sharey=True)
    _draw_signal_and_atoms(traces, decomposition, channel, start, stop)

    def left(begin: float, end: float) -> np.ndarray:
        return decomposition.recording.read(begin, end) - decomposition.reconstruct(begin, end)

    times, values = _trace(decomposition, left, channel, start, stop)
    rest.plot(times, values - _middle(values), color="0.35", lw=0.7)
    rest.set(xlabel="seconds", ylabel="µV")
    rest.set_title("the signal without those atoms", size=10)
    return figure


def plot_event_raster(decomposition: ConvolutionalDecomposition) -> Figure:
    """Draw a row for each atom, with a tick at each event. Its height and direction show the score.

    Args:
        decomposition: From `convolutional_decomposition`, or a selection of its events.

    Returns:
        A matplotlib figure.
    """
    events, count = decomposition.table(), len(decomposition.dictionary)
    figure, axes = new_figure(9, 1 + 0.4 * count)
    for atom, own in events.groupby("atom"):
        heights = 0.48 * own["score"] / own["score"].abs().max()
        axes.vlines(own["peak_s"], -atom, heights - atom, color=colour(atom), lw=1)
    axes.hlines(-np.arange(count), decomposition.start, decomposition.stop, color="0.8", lw=0.5)
    axes.set_yticks(-np.arange(count), [f"atom {atom}" for atom in range(count)])
    axes.set(xlabel="seconds", xlim=(decomposition.start, decomposition.stop))
    axes.set_ylim(0.5 - count, 0.8)
    _mark_seizures(axes, decomposition)
    return figure


def _channel_to_show(decomposition: Any, channel: str | None) -> str:
    if channel is not None:
        return decomposition.channels[decomposition._channel_rows(channel)[0]]
    table = decomposition.table()
    energy = table["energy_uv2s"] if "energy_uv2s" in table else table["coefficient"] ** 2
    return (
        energy.groupby(table["channel"]).sum().idxmax() if len(table) else decomposition.channels[0]
    )


def _draw_signal_and_atoms(
    axes: Any, decomposition: Decomposition, channel: str, start: float | None, stop: float | None
) -> None:
    times, signal = _trace(decomposition, decomposition.recording.read, channel, start, stop)
    atoms = _trace(decomposition, decomposition.reconstruct, channel, start, stop)[1]
    axes.plot(times, signal - _middle(signal - atoms), color="0.7", lw=1)
    axes.plot(times, atoms, color=colour(0), lw=0.6)
    axes.set(ylabel="µV", xlim=(times[0], times[-1] + 1 / decomposition.rate))
    axes.set_title(f"{plain(channel)}: the signal (grey) and the sum of the atoms (blue)", size=10)
    _mark_seizures(axes, decomposition)


def _middle(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else 0.0


def _trace(
    decomposition: Decomposition,
    read: Callable[[float, float], np.ndarray],
    channel: str,
    start: float | None,
    stop: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Times and values that draw one channel, read by slice so that a day fits in memory."""
    part, rate = decomposition._excerpt.between(start, stop), decomposition.rate
    row, samples = decomposition.channels.index(channel), part.last - part.first
    size = 1 if samples <= _MOST_POINTS else -(-2 * samples // _MOST_POINTS)
    step, found = size * -(-_READ_SAMPLES // size), []
    for first in range(part.first, part.last, step):
        values = read(first / rate, min(first + step, part.last) / rate)[row]
        bins = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
        found.append(values if size == 1 else np.stack([bins.min(1), bins.max(1)], 1).ravel())
    values = np.concatenate(found)
    return (part.first + max(size / 2, 1) * np.arange(len(values))) / rate, values


def _mark_seizures(axes: Any, decomposition: Decomposition) -> None:
    low, high = limits = axes.get_xlim()
    for onset, duration, *_ in decomposition.recording.seizures:
        if onset < high and onset + duration > low:
            axes.axvspan(onset, onset + duration, 0.96, 1, color=colour(1), lw=0)
    axes.set_xlim(limits)
