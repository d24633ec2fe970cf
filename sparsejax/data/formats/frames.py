"""A data frame with a column per channel, in microvolts. pandas is never imported here."""

import datetime
import itertools
import math
from typing import Any

import numpy as np

from sparsejax.data import limits
from sparsejax.data.arrays import check_samples
from sparsejax.data.channels.electrodes import Electrodes
from sparsejax.data.events import Event, runs_of
from sparsejax.data.formats.columns import CLOCKS, is_clock
from sparsejax.data.notes import count, some
from sparsejax.data.sources import ArraySource, Opened, Signal, Stretch
from sparsejax.data.text import heading
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError

NAME = "data frame"
_TIMES = CLOCKS - {"", "sample", "index", "n"} | {"datetime", "sec", "timesec"}
_MILLISECONDS = {"timems", "timestampms", "ms", "milliseconds"}
_LABELS = {"label", "labels", "class", "target", "y", "seizure", "isseizure", "ictal", "condition"}


def columns_of(frame: Any) -> dict[str, np.ndarray]:
    """Each column by name."""
    if len(set(names := list(frame.columns))) < len(names):
        twice = dict.fromkeys(name for name in names if names.count(name) > 1)
        raise InputError(f"{NAME}: has several columns called {some(twice)}: rename them")
    return {str(name): np.asarray(frame[name]) for name in names}


def has_times(frame: Any) -> bool:
    """Whether rows follow each other in time, rather than being a segment each."""
    return _times(frame, columns_of(frame)) is not None


def open_frame(frame: Any, rate: float | None = None) -> Opened:
    """The rate comes from an index or column of times, else from `attrs`, else from `rate`."""
    columns = columns_of(frame)
    limits.check_channels(NAME, len(columns))
    attrs = getattr(frame, "attrs", {})
    stated = next((attrs[key] for key in ("rate", "sfreq", "fs") if key in attrs), None)
    notes: list[str] = []
    seconds, start = _times(frame, columns) or (None, None)
    if seconds is None and len(columns) > len(frame) > 0:
        raise InputError(f"{NAME}: has more columns than rows: give a column for each channel")
    if stated is None and seconds is not None:
        rate, breaks = _rate_of(seconds, rate, notes)
    elif stated is None and rate is None:
        raise InputError(
            f"{NAME}: states no sampling rate: give it an index of times, or pass it through"
            " read_recording(frame, rate=...)"
        )
    else:
        rate, breaks = limits.check_rate(rate if stated is None else stated), []
    edges, stretches = [0, *breaks, len(frame)], []
    for first, last in itertools.pairwise(edges):
        onset = round((seconds[first] - seconds[0]) * rate) if first and seconds is not None else 0
        stretches.append(Stretch(max(onset, first) / rate, (last - first) / rate, first / rate))
    limits.check_span(NAME, stretches[-1].onset + stretches[-1].duration)

    labels = [name for name in columns if heading(name) in _LABELS and name != "Y"]
    events = [e for name in labels for e in _events(name, columns[name], stretches, rate)]
    kept = [
        name
        for name, values in columns.items()
        if values.dtype.kind in "iuf" and name not in labels and not _is_time(name)
        if len(columns) == 1 or not is_clock(values, name)
    ]
    if not kept or len(frame) < 2:
        raise InputError(f"{NAME}: has no samples: give a column of numbers for each channel")
    if others := [name for name in columns if name not in (*kept, *labels) and not _is_time(name)]:
        notes.append(f"left out columns that are not samples: {some(others)}")
    with np.errstate(over="ignore"):
        samples = np.array([columns[name] for name in kept], np.float32)
    signals = [Signal(name, rate, (-math.inf, math.inf)) for name in kept]
    for index in Electrodes(kept).eeg():
        check_samples(samples[index], f"{NAME}, column {kept[index]}", ("row",))
    return Opened(
        ArraySource(samples, signals, stretches), tuple(sorted(events)), start, tuple(notes)
    )


def _is_time(name: str) -> bool:
    return heading(name) in _TIMES | _MILLISECONDS


def _times(
    frame: Any, columns: dict[str, np.ndarray]
) -> tuple[np.ndarray, datetime.datetime | None] | None:
    """Each row's seconds, and the first one's date if they are dates."""
    index = getattr(frame, "index", np.arange(0))
    named = [(str(getattr(index, "name", None) or ""), np.asarray(index)), *columns.items()]
    for name, values in named:
        if len(values) < 2:
            continue
        if isinstance(values[0], datetime.datetime):  # With a time zone.
            values = np.array([value.replace(tzinfo=None) for value in values], "M8[us]")
        elif isinstance(values[0], str) and _is_time(name):
            try:
                values = values.astype(str).astype("M8[us]")
            except ValueError:
                continue
        if values.dtype.kind in "Mm":
            start = values[0].astype("M8[us]").item() if values.dtype.kind == "M" else None
            return (values - values[0]) / np.timedelta64(1, "s"), start
        if values.dtype.kind in "iuf" and (
            _is_time(name) or (not name and values.dtype.kind == "f")
        ):
            milli = heading(name) in _MILLISECONDS or "ms)" in name or "ms]" in name
            return (values - values[0]) / (1000 if milli or 1e11 < values[0] < 1e14 else 1), None
    return None


def _rate_of(seconds: np.ndarray, given: float | None, notes: list[str]) -> tuple[float, list[int]]:
    """The rate that times imply, and the rows that follow a gap."""
    steps = np.diff(seconds)
    usual = float(np.median(steps))
    if not np.isfinite(steps).all() or not seconds[-1] > 0 or steps.min() < -0.5:
        row = int(np.argmin(np.nan_to_num(steps, nan=-np.inf))) + 2
        raise InputError(f"{NAME}, row {row}: its time does not advance: sort or split the rows")
    # Wireless headsets stamp samples as they arrive, in bursts, so only a long wait is a gap.
    steady = usual > 0 and np.mean(np.abs(steps / usual - 1) < 0.5) > 0.95
    gaps = steps > (1.75 * usual if steady else max(2.0, 10 * usual))
    rate = float(np.sum(~gaps) / steps[~gaps].sum()) if steps[~gaps].sum() > 0 else math.inf
    if not 10 <= rate <= limits.RATE:
        if given is None:
            raise InputError(
                f"{NAME}: its times, taken as seconds, give {rate:g} Hz: convert them to seconds,"
                " or pass it through read_recording(frame, rate=...)"
            )
        return given, []
    # Times are rounded, and rates mostly whole.
    slack = max(2 * float(np.ptp(steps[~gaps])) / float(seconds[-1]), 1e-6)
    nearest = (r for r in (given, round(rate)) if r and abs(r / rate - 1) < min(slack, 0.02))
    rate = float(next(nearest, round(rate, 6)))
    if not steady:
        notes.append(f"its times are uneven, and were taken to mean {rate:g} Hz")
    if gaps.any():
        notes.append(f"has {count(int(gaps.sum()), 'gap')}, read as NaN")
    return rate, (np.flatnonzero(gaps) + 1).tolist()


def _events(name: str, values: np.ndarray, stretches: list[Stretch], rate: float) -> list[Event]:
    """A column of labels, or of 0 and 1 where 1 is a seizure, as events."""
    if values.dtype.kind in "biuf" and set(np.unique(values).tolist()) <= {0, 1}:
        # Under a neutral heading, a 1 could as well mean that the eyes are closed.
        marked = "seizure" if is_seizure(name) else f"{name} 1"
        values = np.where(values, marked, "bckg" if is_seizure(name) else f"{name} 0")
    elif values.dtype.kind in "iuf":
        return []
    texts = values.astype(str)
    return [
        Event(part.onset + first / rate, (last - first) / rate, str(text))
        for part in stretches
        for own in [texts[round(part.stored * rate) :][: round(part.duration * rate)]]
        for first, last, text in runs_of(own)
        if text not in ("", "nan", "None", "<NA>")
    ]
