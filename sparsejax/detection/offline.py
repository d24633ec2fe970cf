"""`detect`: a detector over a whole recording. Each window passes once through every stage."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from sparsejax.data.catalog import as_recording
from sparsejax.data.notes import announce, printable, routine
from sparsejax.data.recording import Recording
from sparsejax.detection import defaults, diagnostics
from sparsejax.detection.adaptation.rescoring import montage_warnings
from sparsejax.detection.consecutive import JoinedRecording
from sparsejax.detection.detector import Detector
from sparsejax.detection.pipeline.artefacts import merge_artefacts
from sparsejax.detection.pipeline.events import (
    BRIEF_WIDTH,
    Seizure,
    leading_channels,
    merge_events,
    smooth,
)
from sparsejax.detection.pipeline.named_baseline import BaselineSource, BaselineSpan, as_span
from sparsejax.detection.pipeline.stream import WindowScores
from sparsejax.detection.pipeline.windows import TooShort, Windows
from sparsejax.detection.pipeline.workers import progress_bar
from sparsejax.detection.result import Detection
from sparsejax.errors import InputError, check_number


def detect(
    detector: Detector,
    recording: Recording | str | os.PathLike[str],
    *,
    baseline: BaselineSource | tuple[float, float] | None = None,
    gain: float | Literal["auto"] = 1.0,
    chunk: float = defaults.CHUNK,
    progress: bool = False,
    quiet: bool = False,
    **reading: Any,
) -> Detection:
    """Find the seizures in a recording, which is read a piece at a time.

    Args:
        detector: The result of `load_model("builtin")`, `train_detector` or `adapt_detector`.
        recording: A `Recording`, the path of a file, or an MNE `Raw`.
        baseline: Seizure-free EEG to compare every window with: `(start, stop)` in seconds, or
            another recording of the same channels. By default each window is compared with the
            five minutes before it, which cannot reveal a seizure that fills the whole recording.
        gain: A factor for the signals, by default 1. It matters only to an absolute detector.
            `auto` scales the quieter windows to the amplitude of the training background.
        chunk: The most seconds to read at once, by default 600. It changes no result.
        progress: Whether to show a progress bar on standard error. By default False.
        quiet: If True, do not raise each of `Detection.notes` as an `InputWarning`.
        **reading: How to read a file, such as `channels=`. See `sparsejax.data.ReadOptions`.

    Returns:
        A `Detection`, with the events, the score of every window, and any warnings.

    Raises:
        InputError: If the recording cannot be read, is shorter than one window, has none of the
            detector's channels, or is flat throughout; or if the baseline is unusable.

    Example:
        >>> import sparsejax as sj
        >>> recording = sj.data.simulate_recording(200, [(120, 40)], rate=128)
        >>> (seizure,) = sj.detect(sj.load_model("builtin"), recording).events
        >>> 110 < seizure.onset < 130
        True
    """
    (detection,) = _detect(
        detector, [as_recording(recording, **reading)], baseline, gain, chunk, progress
    )
    if not quiet:
        announce(f"{printable(detection.recording.name)}: {note}" for note in detection.notes)
    return detection


def detect_consecutive(
    detector: Detector,
    recordings: Sequence[Recording],
    *,
    baseline: BaselineSource | tuple[float, float] | None = None,
    gain: float | Literal["auto"] = 1.0,
    chunk: float = defaults.CHUNK,
    progress: bool = False,
    quiet: bool = False,
) -> list[Detection]:
    """Find the seizures in files that follow each other, as if they were one recording.

    The baseline carries over from file to file, and windows span the joins.

    Args:
        detector: The result of `load_model("builtin")`, `train_detector` or `adapt_detector`.
        recordings: One of the groups that `group_consecutive` gives.
        baseline: As for `detect`, by default None. `(start, stop)` means those seconds of each
            file, so the files are then judged separately.
        gain: As for `detect`, by default 1.
        chunk: The most seconds to read at once, by default 600. It changes no result.
        progress: Whether to show a progress bar on standard error. By default False.
        quiet: If True, do not raise each of `Detection.notes` as an `InputWarning`.

    Returns:
        A `Detection` for each file, with times from that file's first sample. A seizure that
        crosses a join is an event in both files.

    Raises:
        InputError: As `detect` does, or if the files do not follow each other by their headers.
    """
    opened = [as_recording(each) for each in recordings]
    apart = isinstance(baseline, tuple | list) and not isinstance(baseline, BaselineSpan)
    groups = [[each] for each in opened] if apart or not opened else [opened]
    found = [d for g in groups for d in _detect(detector, g, baseline, gain, chunk, progress)]
    if len(groups) > 1:
        note = routine(
            "judged apart from the files beside it, as the baseline is a stretch of each"
        )
        found = [dataclasses.replace(each, notes=(note, *each.notes)) for each in found]
    if not quiet:
        announce(f"{printable(d.recording.name)}: {note}" for d in found for note in d.notes)
    return found


def check_detector(model: object) -> Detector:
    """Require a detector, where a model fitted on cut segments is the likely mistake."""
    if not isinstance(model, Detector):
        raise InputError(
            f"a {type(model).__name__} has no channels or threshold to detect with: make a detector"
            ' with `sparsejax train` or train_detector, or use load_model("builtin")'
        )
    return model


def check_reading(gain: float | str, chunk: float) -> None:
    """Check the settings of `detect`, so that a folder need not fail once for each file."""
    check_number("gain, unless it is auto,", 1 if gain == "auto" else gain, positive=True)
    check_number("chunk", chunk, positive=True)


def _detect(
    detector: Detector,
    parts: Sequence[Recording],
    baseline: BaselineSource | tuple[float, float] | None,
    gain: float | Literal["auto"],
    chunk: float,
    progress: bool,
) -> list[Detection]:
    """Score consecutive recordings together, make the events, and give each recording its share."""
    check_detector(detector)
    check_reading(gain, chunk)
    joined: Any = JoinedRecording.of(parts)
    span = None if baseline is None else as_span(baseline, parts[0])
    windows = Windows(joined, detector.windowing, 1.0 if gain == "auto" else gain)
    scorer = detector.scorer(windows.adapter, span)
    factor, shared = scorer.match_gain(windows, auto=gain == "auto")
    windows = Windows(joined, detector.windowing, factor)
    with progress_bar(len(windows.whole), joined.name, progress) as bar:
        scored, faults = scorer.score(windows, windows.whole, chunk, bar.update)
    diagnostics.check_scored(joined, scored)
    adapter, onsets = windows.adapter, windows.onsets
    smoothed = np.fmax(smooth(scored.scores, detector.width), smooth(scored.brief, BRIEF_WIDTH))
    events = merge_events(onsets, smoothed, detector.window, detector.threshold, detector.merge_gap)
    drivers = [_drivers(e, onsets, scored, detector.threshold, adapter.channels) for e in events]
    compared_with = scorer.describe_baseline(span)
    shared += [*adapter.notes, *montage_warnings(detector.patient, adapter.channels)]
    shared += adapter.unknown_in_baseline(scorer.unknown_channels())
    if compared_with and span is None:
        shared += diagnostics.short_warnings(joined)

    detections, whole = [], np.isin(np.arange(windows.total), windows.whole)
    for offset, part in zip(joined.offsets, parts, strict=True):
        rows = slice(*np.searchsorted(onsets, [offset - 1e-6, offset + part.duration - 1e-6]))
        own, local = scored.take(rows), np.maximum(onsets[rows] - offset, 0)
        if not len(local):
            raise TooShort(f"{part.path or part.name}: is too short for a window to start in it")
        cut = [_cut(event, offset, part.duration, len(parts) > 1) for event in events]
        inside = [number for number, event in enumerate(cut) if event.duration > 0]
        detection = Detection(
            detector=detector,
            recording=part,
            events=tuple(cut[number] for number in inside),
            onsets=local,
            scores=own.scores,
            smoothed=smoothed[rows],
            adaptation=adapter.summary + ("" if factor == 1 else f"; multiplied by {factor:.3g}"),
            notes=(),
            channels=adapter.channels,
            event_channels=tuple(drivers[number] for number in inside if compared_with),
            evidence=np.exp(own.growth) if compared_with else None,
            set_aside=own.artefacts if compared_with else None,
            artefacts=merge_artefacts(own.artefacts, local, detector.window, adapter.channels),
            baseline=compared_with,
            gain=factor,
        )
        run = diagnostics.Run(adapter, own, faults[rows], whole[rows], parts, shared)
        detections.append(diagnostics.with_messages(detection, run))
    return detections


def _drivers(
    event: Seizure, onsets: np.ndarray, scored: WindowScores, threshold: float, names: Sequence[str]
) -> tuple[str, ...]:
    rows = (scored.scores > threshold) & (onsets >= event.onset) & (onsets < event.end)
    return leading_channels(scored.growth[rows], scored.weights[rows], names)


def _cut(event: Seizure, offset: float, duration: float, joined: bool) -> Seizure:
    """The part of an event within one file, in that file's time. It may have no length."""
    onset, end = max(event.onset - offset, 0.0), min(event.end - offset, duration)
    return Seizure(onset, end - onset, event.score) if joined else event
