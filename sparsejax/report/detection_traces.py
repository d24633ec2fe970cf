"""The EEG of one event, drawn as its readers are used to."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sparsejax.detection import Detection, Seizure
from sparsejax.detection.pipeline.montage import named_channels
from sparsejax.report.clock import Clock
from sparsejax.report.figures import colour, new_figure, plain

_TOP_HERTZ = 30.0
# The filters, in Hz, and the page's length are the usual ones of clinical EEG.
_HIGH_PASS, _LOW_PASS, _MAINS = 1.0, 70.0, (50.0, 60.0)
_PAGE_SECONDS = 10.0
# Seconds read on each side: of a page, for the filters to settle; of an event, for its spectrogram.
_SETTLING_SECONDS, _CONTEXT_SECONDS = 3.0, 30.0
# As many traces, and columns of the spectrogram, as the figure has room for.
_MOST_CHANNELS, _MOST_FRAMES = 32, 400
_INK, _DRIVING = "#1c2128", "#b03a00"
_WIDTH, _LEFT, _RIGHT, _BETWEEN = 14.0, 1.0, 0.3, 0.25  # Inches.


def plot_event(detection: Detection, event: Seizure) -> Figure:
    """Plot ten seconds of EEG at an event's onset, peak and end, above a spectrogram.

    Traces are filtered from 1 to 70 Hz without mains hum, negative is up, and the grid marks
    seconds. The channels that drove the event are in colour, and the spectrogram is that of the
    strongest. Of more than 32 channels, those nearest to the driving ones are shown.

    Args:
        detection: What `sparsejax.detect` returned. Its recording is read again.
        event: One of `detection.events`.

    Returns:
        A matplotlib figure, which `savefig` writes and a notebook shows.
    """
    recording, clock = detection.recording, Clock.of(detection.recording)
    drivers, end = detection.drivers(event), event.onset + event.duration
    names = _channels_to_show(detection, drivers)
    inside = (detection.onsets >= event.onset) & (detection.onsets < end)
    peak = np.argmax(np.where(inside, np.nan_to_num(detection.smoothed, nan=-np.inf), -np.inf))
    moments = {"Onset": event.onset, "Peak": detection.onsets[peak] + detection.detector.window / 2}
    moments["End"] = end
    last = max(np.ceil(recording.duration) - _PAGE_SECONDS, 0)
    starts = np.clip(np.round(np.array([*moments.values()]) - (3, 5, 7)), 0, last)
    pieces = [_filtered(detection, names, start) for start in starts]
    own = [_spacing(traces) for traces in pieces]
    # The peak's scale serves wherever it can, so that amplitudes can be compared.
    usual = own[1] or max(own) or 1.0
    spacings = [size if size > 3 * usual or 0 < size < usual / 8 else usual for size in own]
    breaks = [not _chained(a, b) and "-" in a + b for a, b in itertools.pairwise(names)]
    levels = -np.cumsum([0, *(1.6 if gap else 1 for gap in breaks)])

    figure, panels, below = _lay_out(0.9 + 0.25 * (1 - levels[-1]))
    inks = [_DRIVING if name in drivers else _INK for name in names]
    for axes, (title, moment), start, traces, spacing in zip(
        panels, moments.items(), starts, pieces, spacings, strict=True
    ):
        times = start + np.arange(traces.shape[1]) / recording.rate
        heights = levels[:, None] - np.clip(traces / spacing, -2, 2)
        lines = np.stack(np.broadcast_arrays(times, heights), axis=-1)
        axes.vlines(
            np.arange(np.ceil(start), start + _PAGE_SECONDS),
            levels[-1] - 1.2,
            1.2,
            "#c8ced5",
            lw=0.5,
        )
        axes.add_collection(
            LineCollection(list(lines), colors=inks, linewidths=0.55), autolim=False
        )
        axes.axvspan(event.onset, end, color=colour(1), alpha=0.07, lw=0)
        axes.set(ylim=(levels[-1] - 1.2, 1.2), yticks=[])
        axes.set_title(f"{title}, {clock(moment)}", fontsize=10, loc="left", y=1)
        axes.set_title(f"{spacing:g} µV between traces; negative up", fontsize=9, loc="right", y=1)
        ticks = start + np.array([1, 5, 9])
        axes.set_xticks(ticks, [clock(tick) for tick in ticks])
        axes.set_xlim(start, start + _PAGE_SECONDS)
    panels[0].set_yticks(levels, [plain(name, 12) for name in names])
    for label, ink in zip(panels[0].get_yticklabels(), inks, strict=True):
        label.set_color(ink)
    _draw_event_spectrogram(below, detection, event, (drivers or names)[0], starts)
    return figure


def read_channels(
    detection: Detection, names: Sequence[str], spans: Iterable[tuple[float, float]]
) -> Iterator[Float[np.ndarray, "channels samples"]]:
    """Read each span of seconds, in those of the named channels that the recording can give."""
    terms = [t for t in named_channels(detection.recording.montage, names).values() if t]
    for start, stop in spans:
        stored = detection.recording.read(start, stop) * detection.gain
        yield np.array([sum(sign * stored[row] for row, sign in parts) for parts in terms])


def periodograms(
    frames: Float[np.ndarray, "... samples"], rate: float
) -> Float[np.ndarray, "... bins"]:
    """Power per hertz up to 30 Hz, under a Hann taper."""
    taper = np.hanning(frames.shape[-1] + 2)[1:-1]
    spectrum = np.fft.rfft((frames - frames.mean(axis=-1, keepdims=True)) * taper)
    kept = spectrum[..., : int(_TOP_HERTZ * len(taper) / rate) + 1]
    return 2 * np.abs(kept) ** 2 / (rate * taper @ taper)


def draw_spectrogram(
    axes: Any, power: Float[np.ndarray, "bins times"], span: tuple[float, float], spacing: float
) -> Any:
    """Draw power in decibels, with its bins `spacing` Hz apart. Where it is NaN or 0, draw grey."""
    decibels = 10 * np.log10(np.where(power > 0, power, np.nan))
    known = decibels[np.isfinite(decibels)]
    low, high = np.quantile(known, (0.05, 0.995)) if len(known) else (0, 1)
    top = (len(power) - 0.5) * spacing
    extent = (*span, -spacing / 2, top)
    style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "cmap": "viridis"}
    image = axes.imshow(decibels, extent=extent, vmin=low, vmax=high, **style)
    axes.set(ylim=(0, top), yticks=np.arange(0, top, 10), ylabel="Hz", facecolor="#d5dae0")
    return image


def _channels_to_show(detection: Detection, drivers: Sequence[str]) -> list[str]:
    """The judged channels. If there are too many, those listed nearest to a driving channel."""
    names = [
        n
        for n, terms in named_channels(detection.recording.montage, detection.channels).items()
        if terms
    ]
    places = [place for place, name in enumerate(names) if name in drivers] or [0]
    distances = np.abs(np.arange(len(names))[:, None] - places).min(axis=1)
    return [names[n] for n in sorted(np.argsort(distances, kind="stable")[:_MOST_CHANNELS])]


def _spacing(traces: Float[np.ndarray, "channels samples"]) -> float:
    """A round number of µV between traces, robust to a few noisy channels; 0 if all are flat."""
    sizes = [np.abs(row[np.isfinite(row)]) for row in traces]
    if not (live := [row for row in sizes if row.any()]):
        return 0.0
    each = [np.quantile(row, 0.97) for row in live]
    size = min(np.quantile(np.concatenate(live), 0.97), 3 * np.median(each))
    return float(f"{3 * size or max(map(np.max, live)):.1g}")


def _chained(above: str, below: str) -> bool:
    return above.rpartition("-")[2] == below.partition("-")[0]


def _filtered(detection: Detection, names: Sequence[str], start: float) -> np.ndarray:
    rate, first = detection.recording.rate, max(start - _SETTLING_SECONDS, 0)
    (traces,) = read_channels(
        detection, names, [(first, start + _PAGE_SECONDS + _SETTLING_SECONDS)]
    )
    lost = ~np.isfinite(traces)
    traces = (np.ma.array(traces, mask=lost).anom(axis=1)).filled(0)
    # Applied to the spectrum, the filters shift no phase. A gentle high-pass spares slow waves.
    hertz = np.fft.rfftfreq(2 * traces.shape[1], 1 / rate)
    gains = hertz / np.hypot(hertz, _HIGH_PASS) / np.hypot(1, (hertz / _LOW_PASS) ** 2)
    for hum in _MAINS:
        gains *= 1 - np.exp(-((hertz - hum) ** 4))
    mirrored = np.fft.rfft(np.hstack([traces, traces[:, ::-1]]))
    traces = np.fft.irfft(mirrored * gains)[:, : traces.shape[1]]
    skipped = round((start - first) * rate)
    return np.where(lost, np.nan, traces)[:, skipped : skipped + round(_PAGE_SECONDS * rate)]


def _lay_out(height: float) -> tuple[Figure, list[Any], Any]:
    """Three panels over a strip, placed by hand, as a layout engine takes as long as drawing."""
    total = height + 2.3
    figure, below = new_figure(_WIDTH, total)
    figure.set_layout_engine(None)
    across = _WIDTH - _LEFT - _RIGHT
    below.set_position((_LEFT / _WIDTH, 0.5 / total, across / _WIDTH, 1.05 / total))
    each = (across - 2 * _BETWEEN) / 3
    lefts = (_LEFT + np.arange(3) * (each + _BETWEEN)) / _WIDTH
    panels = [figure.add_axes((x, 2.0 / total, each / _WIDTH, height / total)) for x in lefts]
    for axes in panels:
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(labelsize=8.5, left=False)
    return figure, panels, below


def _draw_event_spectrogram(
    axes: Any, detection: Detection, event: Seizure, name: str, shown: Iterable[float]
) -> None:
    recording, end = detection.recording, event.onset + event.duration
    start, stop = (
        max(event.onset - _CONTEXT_SECONDS, 0),
        min(end + _CONTEXT_SECONDS, recording.duration),
    )
    edges = np.append(np.arange(start, stop, 300)[:-1] if stop - start > 600 else start, stop)
    trace = np.hstack([p[0] for p in read_channels(detection, [name], itertools.pairwise(edges))])
    length = min(round(2 * recording.rate), len(trace))
    firsts = np.linspace(0, len(trace) - length, min(4 * round(stop - start), _MOST_FRAMES))
    frames = trace[firsts.astype(int)[:, None] + np.arange(length)]
    power = periodograms(frames, recording.rate)
    half = min(length / recording.rate / 2, (stop - start) / 4)
    draw_spectrogram(axes, power.T, (start + half, stop - half), recording.rate / length)
    strip = axes.get_xaxis_transform()
    axes.vlines([event.onset, end], 0, 1, "white", "--", lw=1, transform=strip)
    bars = [(first, _PAGE_SECONDS) for first in shown]
    axes.broken_barh(bars, (0.95, 0.05), transform=strip, color=colour(1), lw=0)
    clock = Clock.of(recording)
    clock.mark(axes, start, stop, 10)
    axes.set_xlabel(
        f"{clock.name}. Spectrogram of {plain(name, 16)}; bars mark the traces above", fontsize=9
    )
