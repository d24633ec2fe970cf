"""The page of one recording: its score over time, and the traces around each event."""

import os

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from sparsejax.data.channels import Montage
from sparsejax.detection import Detection, Seizure
from sparsejax.report.figures import colour, new_figure, plain
from sparsejax.report.page import write_page

_MOST_PLOTS = 20
_MOST_CHANNELS = 32
_MOST_POINTS = 1500
_SECONDS_BEFORE, _SECONDS_SHOWN = 5.0, 20.0
_TICK_SECONDS = (5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 43_200, 86_400)


def plot_scores(detection: Detection) -> Figure:
    """The score over time, with the threshold, the events, and any annotated seizures."""
    figure, axes = new_figure(6.4, 2.7)
    times = detection.onsets + detection.detector.window / 2
    axes.plot(*_thin(times, detection.scores), color="#b8c0c8", linewidth=0.7, label="window")
    axes.plot(*_thin(times, detection.smoothed), color=colour(0), linewidth=1.2, label="smoothed")
    axes.axhline(detection.detector.threshold, color="black", linewidth=0.8, linestyle="--")
    marks = [
        (detection.events, (0, 1), colour(1), 0.25, "detected"),
        (detection.recording.seizures, (0, 0.04), colour(2), 1.0, "annotated"),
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
    duration = detection.recording.duration
    step = next((s for s in _TICK_SECONDS if duration / s <= 6), 86_400 * (duration // 5e5))
    axes.xaxis.set(major_locator=MultipleLocator(step), major_formatter=FuncFormatter(clock))
    axes.set(xlim=(0, duration), xlabel="Time from the start", ylabel="Seizure score")
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure


def plot_event(detection: Detection, event: Seizure) -> Figure:
    """The detector's channels as recorded, for 20 s around the onset of one of its events."""
    recording = detection.recording
    montage = Montage(recording.channels)
    terms = {name: montage.find(name) for name in detection.detector.channels}
    shown = [(name, parts) for name, parts in terms.items() if parts][:_MOST_CHANNELS]
    start = max(event.onset - _SECONDS_BEFORE, 0)
    stored = recording.read(start, start + _SECONDS_SHOWN)
    traces = np.array([sum(sign * stored[row] for row, sign in parts) for _, parts in shown])
    traces -= np.nanmedian(traces, axis=1, keepdims=True)
    spacing = float(f"{max(3 * np.nanquantile(np.abs(traces), 0.97), 1):.1g}")
    times = start + np.arange(traces.shape[1]) / recording.rate
    figure, axes = new_figure(8, 1.4 + 0.26 * len(shown))
    for place, trace in enumerate(traces):
        axes.plot(times, np.clip(trace / spacing, -2, 2) - place, color="#1c2128", linewidth=0.45)
    axes.axvspan(event.onset, event.onset + event.duration, color=colour(1), alpha=0.12, lw=0)
    axes.set_yticks(-np.arange(len(shown)), [plain(name, 16) for name, _ in shown])
    axes.xaxis.set(major_locator=MultipleLocator(5), major_formatter=FuncFormatter(clock))
    axes.set(xlim=(times[0], times[-1]), ylim=(-len(shown), 1))
    axes.set_xlabel(f"Time from the start; {spacing:g} µV between traces")
    return figure


def write_detection_page(detection: Detection, path: str | os.PathLike[str]) -> None:
    """Write one self-contained page. Of very many events, the highest-scoring get traces."""
    detector, numbered = detection.detector, list(enumerate(detection.events, 1))
    plotted = sorted(sorted(numbered, key=lambda pair: -pair[1].score)[:_MOST_PLOTS])
    write_page(
        path,
        "detection.html",
        detection=detection,
        detector=detector,
        recording=detection.recording,
        clock=clock,
        overview=plot_scores(detection),
        rows=[(n, clock(e.onset), f"{e.duration:g} s", f"{e.score:.2f}") for n, e in numbered],
        plots=((n, event, plot_event(detection, event)) for n, event in plotted),
        unplotted=len(numbered) - len(plotted),
    )


def clock(seconds: float, position: object = None) -> str:
    """Seconds as h:mm:ss, also as a tick formatter."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def _thin(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep the extremes of each stretch, so that a day's plot is small and hides no peak."""
    if len(times) <= 2 * _MOST_POINTS:
        return times, values
    firsts = np.linspace(0, len(times), _MOST_POINTS, endpoint=False).astype(int)
    extremes = [np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)]
    return times[firsts].repeat(2), np.stack(extremes, axis=1).ravel()
