"""A detector over a whole recording: each window passes once through every stage."""

import dataclasses
import math
import os
import re
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from jaxtyping import Float, Int

from sparsejax.coding import Status, describe_trouble
from sparsejax.data.catalog import as_recording
from sparsejax.data.channels import Montage
from sparsejax.data.notes import announce, count, printable, some
from sparsejax.data.recording import Recording
from sparsejax.detection import defaults
from sparsejax.detection.detector import Detector
from sparsejax.detection.pipeline.absolute import Scan, amplitude, scan
from sparsejax.detection.pipeline.artefacts import Artefact, merge_artefacts
from sparsejax.detection.pipeline.events import Seizure, leading_channels, merge_events, smooth
from sparsejax.detection.pipeline.features import Described, describe_windows
from sparsejax.detection.pipeline.named_baseline import BaselineSource, as_stretch
from sparsejax.detection.pipeline.preprocess import Fault, count_faults, describe_faults
from sparsejax.detection.pipeline.stream import Judge, Judged, unjudged
from sparsejax.detection.pipeline.windows import Windows
from sparsejax.detection.pipeline.workers import progress_bar
from sparsejax.detection.training.corpus import fingerprint
from sparsejax.errors import InputError, check_number

_UNLIKE = 2.5
_SECONDS_FOR_GAIN = 600
_SECONDS_FOR_BASELINE = 90
_MOSTLY = 0.5
# What reading a file may note without putting the result in doubt.
_ROUTINE = re.compile("left out as|resampled from|derived from|occurs more than once")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """What a detector found in one recording. An `absolute` one gives no channels or artefacts.

    Attributes:
        onsets: The start of each window, in seconds. Each lasts `detector.window`.
        scores: Each window's own score; NaN in a gap, or where no channel was usable.
        smoothed: Their centred running median, which is compared with the threshold.
        adaptation: How the channels and rate were matched to the detector's.
        notes: What was missing, flat, saturated or left unscored, and what was done about it.
        warnings: Those of the `notes` that put the result in doubt.
        channels: The channels that were judged.
        event_channels: For each event, the channels that drove it, the strongest first.
        evidence: Each channel's sustained amplitude over its baseline's; NaN where not judged.
        set_aside: Each channel's `ArtefactKind` in each window.
        artefacts: The same as stretches of time.
        baseline: What the windows were judged against, in words.
        gain: What the signals were multiplied by.
    """

    detector: Detector
    recording: Recording
    events: tuple[Seizure, ...]
    onsets: Float[np.ndarray, " windows"]
    scores: Float[np.ndarray, " windows"]
    smoothed: Float[np.ndarray, " windows"]
    adaptation: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    event_channels: tuple[tuple[str, ...], ...] = ()
    evidence: Float[np.ndarray, "windows channels"] | None = None
    set_aside: Int[np.ndarray, "windows channels"] | None = None
    artefacts: tuple[Artefact, ...] = ()
    baseline: str = ""
    gain: float = 1.0

    def __repr__(self) -> str:
        return f"Detection({self.recording.name!r}, {count(len(self.events), 'event')})"

    def drivers(self, event: Seizure) -> tuple[str, ...]:
        """The `event_channels` of one of its events."""
        return dict(zip(self.events, self.event_channels, strict=False)).get(event, ())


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
    """Find the seizures in a recording, a file or an MNE `Raw`, reading it a piece at a time.

    Args:
        baseline: `(start, stop)` in seconds, or another recording of the same channels, that is
            free of seizures. By default each window is judged against the five minutes before it,
            which cannot reveal a seizure that fills the whole recording.
        gain: Multiplies the signal, which matters only to an `absolute` detector. `auto` gives its
            quieter windows the amplitude of the training background.
        chunk: The most seconds to read at once, beyond one window. It changes no result.
        quiet: Do not raise each of `Detection.notes` as an `InputWarning`.
    """
    check_detector(detector)
    check_reading(gain, chunk)
    recording = as_recording(recording)
    stretch = None if baseline is None else as_stretch(baseline, recording)
    factor, doubts = _choose_gain(detector, recording, gain)
    windows = Windows(recording, detector.windowing, factor)
    adapter, judge = windows.adapter, detector.judge(windows.adapter, stretch)
    with progress_bar(len(windows.whole), recording.name, progress) as bar:
        if judge is None:
            classifier, judged = detector.model.scores_and_status, None
            found = scan(classifier, windows, windows.whole, chunk, bar.update)
        else:
            found, judged = _judge(judge, windows, chunk, bar.update)
    smoothed = smooth(found.scores, detector.width)
    rule = (detector.window, detector.threshold, detector.merge_gap)
    detection = Detection(
        detector,
        recording,
        merge_events(windows.onsets, smoothed, *rule),
        *(windows.onsets, found.scores, smoothed),
        adapter.summary + ("" if factor == 1 else f"; multiplied by {factor:.3g}"),
        notes=(),
        channels=adapter.channels,
        baseline="" if judge is None else str(stretch or "its own last five minutes"),
        gain=factor,
    )
    if judged is not None:
        detection = _explain(detection, judged)
        doubts += _doubt_baseline(detection, stretch is not None)
    routine = [note for note in recording.notes if _ROUTINE.search(note)]
    doubts = [*(n for n in recording.notes if n not in routine), *adapter.notes, *doubts]
    doubts += _doubt_scores(detection, windows, found)
    if gapped := windows.total - len(windows.whole):
        routine.append(f"not scored, as the recording pauses there: {count(gapped, 'window')}")
    if not quiet:
        announce(f"{printable(recording.name)}: {note}" for note in (*routine, *doubts))
    return dataclasses.replace(detection, notes=(*routine, *doubts), warnings=tuple(doubts))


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


def _judge(
    judge: Judge, windows: Windows, chunk: float, advance: Callable[[int], object]
) -> tuple[Scan, Judged]:
    faults = np.zeros((len(windows.adapter.sources), len(Fault)), int)

    def batches() -> Iterator[Described]:
        for described, found in describe_windows(windows, windows.whole, judge.high, chunk):
            faults[:] += count_faults(found)
            advance(len(found))
            yield described

    judged = unjudged(windows.total, len(windows.adapter.channels))
    for spanning, whole in zip(judged, judge.whole(batches()), strict=True):
        spanning[windows.whole] = whole
    statuses = np.bincount(judged.statuses[~np.isnan(judged.scores)], minlength=len(Status))
    return Scan(judged.scores, faults, statuses), judged


def _explain(detection: Detection, judged: Judged) -> Detection:
    onsets, detector, channels = detection.onsets, detection.detector, detection.channels
    high = detection.scores > detector.threshold
    spans = [high & (onsets >= e.onset) & (onsets < e.onset + e.duration) for e in detection.events]
    return dataclasses.replace(
        detection,
        event_channels=tuple(
            leading_channels(judged.growth[span], judged.weights[span], channels) for span in spans
        ),
        evidence=np.exp(judged.growth),
        set_aside=judged.artefacts,
        artefacts=merge_artefacts(judged.artefacts, onsets, detector.window, channels),
    )


def _choose_gain(
    detector: Detector, recording: Recording, gain: float | Literal["auto"]
) -> tuple[float, list[str]]:
    """The factor for the signals, and what an absolute detector has to fear at their amplitude."""
    factor = 1.0 if gain == "auto" else gain
    doubts: list[str] = []
    if not detector.absolute:
        return factor, doubts
    size = amplitude(Windows(recording, detector.windowing, factor))
    size /= detector.amplitude or math.nan
    if gain == "auto":
        if recording.duration < _SECONDS_FOR_GAIN:
            doubts.append(
                "short for an automatic gain, which hides a seizure that fills most of it"
            )
        return 1 / size if size > 0 else 1.0, doubts
    if size > _UNLIKE or size < 1 / _UNLIKE:
        risk = "false alarms" if size > 1 else "missed seizures"
        doubts.append(
            f"its quieter windows have {size:.2g} times the amplitude of the training background,"
            f" so expect {risk}: train with recordings like it, or if it is long, set gain to auto"
        )
    return factor, doubts


def _doubt_baseline(detection: Detection, named: bool) -> list[str]:
    scored, doubts = ~np.isnan(detection.scores), []
    seconds = sum(stop - start for start, stop in detection.recording.stretches)
    if not named and seconds < _SECONDS_FOR_BASELINE:
        doubts.append(
            f"{seconds:g} s is short to be its own baseline, and a seizure that fills it is missed:"
            " name a baseline"
        )
    if detection.set_aside is not None and scored.any():
        marked = (detection.set_aside[scored] > 0).mean(axis=0) > _MOSTLY
        if spoilt := [name for name, bad in zip(detection.channels, marked, strict=True) if bad]:
            doubts.append(f"set aside as artefact for most of the time: {some(spoilt)}")
    return doubts


def _doubt_scores(detection: Detection, windows: Windows, found: Scan) -> list[str]:
    recording, detector = detection.recording, detection.detector
    unscored = int(np.isnan(found.scores[windows.whole]).sum())
    if unscored == len(windows.whole):
        units = ", and that its units are right" if detector.absolute else ""
        raise InputError(
            f"{recording.path or recording.name}: every channel is flat or saturated, so nothing"
            f" was scored: check that it holds EEG{units}"
        )
    doubts = describe_faults(windows.adapter, found.faults) + describe_trouble(found.statuses)
    if unscored:
        doubts.append(f"not scored, for want of any good channel: {count(unscored, 'window')}")
    if np.isnan(detection.smoothed).all():
        doubts.append(f"too short for an event, which takes {detector.width // 2 + 1} windows")
    if recording.intracranial and not Montage(detector.channels).electrodes.intracranial:
        doubts.append("is intracranial, but the detector learned from the scalp: train your own")
    if detector.fingerprints and fingerprint(recording) in detector.fingerprints:
        doubts.append("was in the detector's training data, so this is no test of the detector")
    return doubts
