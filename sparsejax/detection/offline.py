"""`detect`: a detector over a whole recording. Each window passes once through every stage."""

import dataclasses
import os
from typing import Literal

import numpy as np

from sparsejax.coding import describe_trouble
from sparsejax.data.catalog import as_recording
from sparsejax.data.notes import announce, printable
from sparsejax.data.recording import Recording
from sparsejax.detection import defaults, diagnostics
from sparsejax.detection.adaptation.rescoring import montage_warnings
from sparsejax.detection.detector import Detector
from sparsejax.detection.pipeline.artefacts import merge_artefacts
from sparsejax.detection.pipeline.events import BRIEF_WIDTH, leading_channels, merge_events, smooth
from sparsejax.detection.pipeline.named_baseline import BaselineSource, as_span
from sparsejax.detection.pipeline.stream import WindowScores
from sparsejax.detection.pipeline.windows import Windows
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
    check_detector(detector)
    check_reading(gain, chunk)
    recording = as_recording(recording)
    span = None if baseline is None else as_span(baseline, recording)
    windows = Windows(recording, detector.windowing, 1.0 if gain == "auto" else gain)
    scorer = detector.scorer(windows.adapter, span)
    factor, gain_warnings = scorer.match_gain(windows, auto=gain == "auto")
    windows = Windows(recording, detector.windowing, factor)
    with progress_bar(len(windows.whole), recording.name, progress) as bar:
        scored, faults = scorer.score(windows, windows.whole, chunk, bar.update)
    if np.isnan(scored.scores).all():
        raise InputError(
            f"{recording.path or recording.name}: every channel is flat or saturated, so nothing"
            " was scored: check that it holds EEG, and that its units are right"
        )
    adapter, smoothed = windows.adapter, smooth(scored.scores, detector.width)
    smoothed = np.fmax(smoothed, smooth(scored.brief, BRIEF_WIDTH))
    detection = Detection(
        detector=detector,
        recording=recording,
        events=merge_events(
            windows.onsets, smoothed, detector.window, detector.threshold, detector.merge_gap
        ),
        onsets=windows.onsets,
        scores=scored.scores,
        smoothed=smoothed,
        adaptation=adapter.summary + ("" if factor == 1 else f"; multiplied by {factor:.3g}"),
        notes=(),
        channels=adapter.channels,
        gain=factor,
    )
    messages = [*recording.notes, *adapter.notes, *gain_warnings]
    messages += montage_warnings(detector.patient, adapter.channels)
    if scored.growth.size:
        detection = _by_channel(detection, scored, str(span or "its own last five minutes"))
        messages += diagnostics.baseline_warnings(detection, named=span is not None)
    messages += diagnostics.fault_warnings(adapter, faults[windows.whole])
    messages += describe_trouble(scored.tally)
    messages += diagnostics.coverage_messages(detection, windows.whole)
    messages += diagnostics.training_warnings(detection)
    detection = diagnostics.with_messages(detection, messages)
    if not quiet:
        announce(f"{printable(recording.name)}: {note}" for note in detection.notes)
    return detection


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


def _by_channel(detection: Detection, scored: WindowScores, baseline: str) -> Detection:
    """Add what only a comparison with each channel's baseline can tell."""
    onsets, detector, channels = detection.onsets, detection.detector, detection.channels
    high = detection.scores > detector.threshold
    spans = [high & (onsets >= e.onset) & (onsets < e.onset + e.duration) for e in detection.events]
    return dataclasses.replace(
        detection,
        event_channels=tuple(
            leading_channels(scored.growth[span], scored.weights[span], channels) for span in spans
        ),
        evidence=np.exp(scored.growth),
        set_aside=scored.artefacts,
        artefacts=merge_artefacts(scored.artefacts, onsets, detector.window, channels),
        baseline=baseline,
    )
