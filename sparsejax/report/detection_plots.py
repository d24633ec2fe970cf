"""Plots of a whole recording: its score, the evidence in each channel, and its spectrum."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from sparsejax.detection import Detection
from sparsejax.report.clock import Clock
from sparsejax.report.detection_traces import draw_spectrogram, periodograms, read_channels
from sparsejax.report.figures import colour, new_figure, plain

# About as many points, columns and channel labels as a figure has room to tell apart.
_MOST_POINTS, _MOST_COLUMNS, _MOST_LABELS = 1500, 600, 32
# The spectrogram averages only so many channels, since reading more takes time and shows little.
_MOST_TO_AVERAGE = 6
_ARTEFACT, _UNSCORED = "#56B4E9", "#d5dae0"


def plot_scores(detection: Detection) -> Figure:
    """Plot the seizure score over the whole recording.

    The plot has each window's score, its running median, the threshold as a dashed line, the
    detected events, and any annotated seizures and gaps.

    Args:
        detection: What `sparsejax.detect` returned.

    Returns:
        A matplotlib figure, which `savefig` writes and a notebook shows.
    """
    figure, axes = new_figure(6.4, 2.7)
    _draw_scores(axes, detection)
    _mark_time(axes, detection, 6)
    figure.legend(loc="outside upper right", ncols=5, frameon=False, fontsize=9)
    return figure


def plot_overview(detection: Detection) -> Figure:
    """Plot a whole recording: its score, its channels' amplitudes, and its spectrogram.

    The top panel is that of `plot_scores`. The middle one maps each channel's amplitude as a
    multiple of its baseline's, with artefacts in blue and what was not judged in grey. It is left
    out for a detector that uses no baseline. The spectrogram, up to 30 Hz, is the mean over at
    most six channels.

    Args:
        detection: What `sparsejax.detect` returned. Its recording is read again.

    Returns:
        A matplotlib figure, which `savefig` writes and a notebook shows.
    """
    mapped = detection.evidence is not None
    heights = [1.7, *[0.8 + 0.13 * min(len(detection.channels), _MOST_LABELS)] * mapped, 1.4]
    figure, panels = new_figure(
        11, sum(heights) + 0.8, len(heights), sharex=True, height_ratios=heights
    )
    _draw_scores(panels[0], detection)
    if mapped:
        _draw_evidence(figure, panels[1], detection)
    _draw_spectrum(figure, panels[-1], detection)
    _mark_time(panels[-1], detection, 10)
    figure.legend(loc="outside upper center", ncols=6, frameon=False, fontsize=9)
    return figure


def _mark_time(axes: Any, detection: Detection, most: int) -> None:
    clock = Clock.of(detection.recording)
    clock.mark(axes, 0, detection.recording.duration, most)
    axes.set_xlabel(clock.name)


def _draw_scores(axes: Any, detection: Detection) -> None:
    times = detection.onsets + detection.detector.window / 2
    axes.plot(*_downsample(times, detection.scores), color="#b8c0c8", linewidth=0.7, label="window")
    axes.plot(
        *_downsample(times, detection.smoothed), color=colour(0), linewidth=1.2, label="smoothed"
    )
    axes.axhline(detection.detector.threshold, color="black", linewidth=0.8, linestyle="--")
    gaps = [(start, stop - start) for start, stop in detection.recording.gaps]
    marks = [
        (detection.events, (0, 1), colour(1), 0.25, "detected"),
        (detection.recording.seizures, (0, 0.04), colour(2), 1.0, "annotated"),
        (gaps, (0, 1), _UNSCORED, 1.0, "gap"),
    ]
    for events, band, shade, alpha, label in marks:
        if events:
            # The edge keeps a short event visible on the axis of a whole day.
            axes.broken_barh(
                [event[:2] for event in events],
                band,
                transform=axes.get_xaxis_transform(),
                color=shade,
                alpha=alpha,
                linewidth=1.5,
                label=label,
            )
    axes.set_ylabel("Seizure score")


def _draw_evidence(figure: Figure, axes: Any, detection: Detection) -> None:
    assert detection.evidence is not None and detection.set_aside is not None
    detector, aside, rows = detection.detector, detection.set_aside > 0, len(detection.channels)
    firsts = np.linspace(0, len(aside), min(len(aside), _MOST_COLUMNS), False).astype(int)
    # A column shows its highest value, so that a day's map hides no seizure.
    evidence = np.fmax.reduceat(np.where(aside, np.nan, detection.evidence), firsts)
    mostly_artefact = (
        2 * np.add.reduceat(aside, firsts, dtype=int) > np.diff([*firsts, len(aside)])[:, None]
    )
    start = (detector.window - detector.hop) / 2
    place = {"extent": (start, start + len(aside) * detector.hop, rows - 0.5, -0.5)}
    style: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", **place}
    image = axes.imshow(evidence.T, cmap="Oranges", norm=LogNorm(1, 8), **style)
    axes.imshow(np.where(mostly_artefact, 1, np.nan).T, cmap=ListedColormap([_ARTEFACT]), **style)
    if mostly_artefact.any():
        axes.fill([], [], color=_ARTEFACT, label="artefact or no EEG, set aside")
    axes.set_facecolor(_UNSCORED)
    named = range(0, rows, -(-rows // _MOST_LABELS))
    axes.set_yticks(named, [plain(detection.channels[n], 16) for n in named], fontsize=7.5)
    bar = figure.colorbar(image, ax=axes, pad=0.01, ticks=[1, 2, 4, 8], format="%g×", aspect=12)
    bar.minorticks_off()
    bar.set_label("Over baseline", fontsize=9)


def _draw_spectrum(figure: Figure, axes: Any, detection: Detection) -> None:
    """Draw the mean spectrum of a few channels, in windows spread over the recording."""
    recording, window = detection.recording, detection.detector.window
    names = detection.channels[:: -(-len(detection.channels) // _MOST_TO_AVERAGE)]
    starts = np.linspace(0, detection.onsets[-1], min(len(detection.onsets), _MOST_COLUMNS))
    length = (round(window * recording.rate) - 1) // 2
    columns = [
        periodograms(traces[:, : 2 * length].reshape(-1, length), recording.rate).mean(axis=0)
        for traces in read_channels(detection, names, [(s, s + window) for s in starts])
    ]
    half = (starts[1] - starts[0] if len(starts) > 1 else window) / 2
    span = (window / 2 - half, starts[-1] + window / 2 + half)
    image = draw_spectrogram(axes, np.array(columns).T, span, recording.rate / length)
    figure.colorbar(image, ax=axes, pad=0.01, aspect=8).set_label("Power (dB)", fontsize=9)


def _downsample(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep the extremes of each stretch, so that a day's plot is small and hides no peak."""
    if len(times) <= 2 * _MOST_POINTS:
        return times, values
    firsts = np.linspace(0, len(times), _MOST_POINTS, endpoint=False).astype(int)
    extremes = [np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)]
    return times[firsts].repeat(2), np.stack(extremes, axis=1).ravel()
