"""A detector over a whole recording."""

import dataclasses
import math
import os
import sys
from typing import Any, Literal

import numpy as np
from jaxtyping import Float
from tqdm import tqdm

from sparsejax.coding import describe_trouble
from sparsejax.data.catalog import read_recording
from sparsejax.data.notes import announce, count, printable
from sparsejax.data.recording import Recording
from sparsejax.detection import defaults
from sparsejax.detection.detector import Detector
from sparsejax.detection.events import Seizure, merge_events, smooth
from sparsejax.detection.scanning import scan
from sparsejax.detection.windows import Windows
from sparsejax.errors import InputError, check_number

_UNLIKE = 2.5
_SECONDS_FOR_GAIN = 600


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """What a detector found in one recording.

    Attributes:
        onsets: The start of each window, in seconds. Each lasts `detector.window`.
        scores: Each window's own score; NaN in a gap, or where no channel was usable.
        smoothed: Their centred running median, which is compared with the threshold.
        adaptation: How the channels and rate were matched to the detector's.
        notes: What was missing, flat, saturated or left unscored, and what was done about it.
    """

    detector: Detector
    recording: Recording
    events: tuple[Seizure, ...]
    onsets: Float[np.ndarray, " windows"]
    scores: Float[np.ndarray, " windows"]
    smoothed: Float[np.ndarray, " windows"]
    adaptation: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Detection({self.recording.name!r}, {count(len(self.events), 'event')})"


def detect(
    detector: Detector,
    recording: Recording | str | os.PathLike[str],
    *,
    gain: float | Literal["auto"] = 1.0,
    chunk: float = defaults.CHUNK,
    progress: bool = False,
) -> Detection:
    """Find the seizures in a recording or an EDF or BDF file, in bounded memory.

    Each of `Detection.notes` is also raised as an `InputWarning`.

    Args:
        gain: Multiplies the signal. `auto` gives its quieter windows the amplitude of the training
            background, which suits a long recording from another site or age group.
        chunk: The most seconds to read at once, beyond one window. It changes no result.
    """
    check_detector(detector)
    check_reading(gain, chunk)
    if not isinstance(recording, Recording):
        recording = read_recording(recording, quiet=True)
    ratio = Windows(recording, detector.windowing).amplitude() / (detector.amplitude or math.nan)
    factor = (1 / ratio if ratio > 0 else 1.0) if gain == "auto" else gain
    windows = Windows(recording, detector.windowing, factor)
    with progress_bar(len(windows.whole), recording.name, progress) as bar:
        found = scan(detector.model.scores_and_status, windows, windows.whole, chunk, bar.update)
    unscored = int(np.isnan(found.scores[windows.whole]).sum())
    if unscored == len(windows.whole):
        raise InputError(
            f"{recording.path or recording.name}: every channel is flat, so nothing was scored:"
            " check that it holds EEG, and that its units are right"
        )
    notes = [*recording.notes, *windows.adapter.notes]
    notes += windows.adapter.describe_faults(found.faults) + describe_trouble(found.statuses)
    if (size := ratio * factor) > _UNLIKE or size < 1 / _UNLIKE:
        risk = "false alarms" if size > 1 else "missed seizures"
        notes.append(
            f"its quieter windows have {size:.2g} times the amplitude of the training background,"
            f" so expect {risk}: train with recordings like it, or if it is long, set gain to auto"
        )
    if gain == "auto" and recording.duration < _SECONDS_FOR_GAIN:
        notes.append("short for an automatic gain, which hides a seizure that fills most of it")
    if unscored:
        notes.append(f"not scored, for want of any good channel: {count(unscored, 'window')}")
    if gapped := windows.total - len(windows.whole):
        notes.append(f"not scored, as the recording pauses there: {count(gapped, 'window')}")
    smoothed = smooth(found.scores, detector.width)
    if np.isnan(smoothed).all():
        notes.append(f"too short for an event, which takes {detector.width // 2 + 1} windows")
    announce(f"{printable(recording.name)}: {note}" for note in notes)
    rule = (detector.window, detector.threshold, detector.merge_gap)
    events = merge_events(windows.onsets, smoothed, *rule)
    arrays = (windows.onsets, found.scores, smoothed)
    adaptation = windows.adapter.summary + ("" if factor == 1 else f"; multiplied by {factor:.3g}")
    return Detection(detector, recording, events, *arrays, adaptation, tuple(notes))


def check_detector(model: object) -> Detector:
    """Require a detector, where a model fitted on cut segments is the likely mistake."""
    if not isinstance(model, Detector):
        raise InputError(
            f"a {type(model).__name__} has no channels or threshold to detect with: make a detector"
            " with `sparsejax train` or train_detector"
        )
    return model


def check_reading(gain: float | str, chunk: float) -> None:
    """Check the settings of `detect`, so that a folder need not fail once for each file."""
    check_number("gain, unless it is auto,", 1 if gain == "auto" else gain, positive=True)
    check_number("chunk", chunk, positive=True)


def progress_bar(windows: int, doing: str, shown: bool) -> Any:
    """A bar on standard error. In a log it appears only for long work, and is redrawn seldom."""
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=windows,
        desc=printable(doing),
        unit="window",
        leave=False,
        disable=not shown,
        delay=0 if live else 15,
        mininterval=0.1 if live else 15,
        maxinterval=30,
    )
