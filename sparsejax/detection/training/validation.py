"""Measuring seizures found and false alarms, from scores of data that a model has not seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from sparsejax.detection.pipeline.events import smooth
from sparsejax.detection.training.corpus import BACKGROUND, Labelled
from sparsejax.detection.training.thresholds import ALARM_SECONDS, OperatingPoint
from sparsejax.errors import InputError
from sparsejax.methods.base import Model

# Onsets are uncertain, and the EEG stays abnormal after a seizure.
_SECONDS_BEFORE, _SECONDS_AFTER = 10.0, 60.0


class TrainingSettings(NamedTuple):
    """The settings of `train_detector` that decide how much is learned from, and measured.

    `width` is the number of windows in the running median. The others are as there.
    """

    examples: int
    folds: int
    hours: float
    hop: float
    width: int
    progress: bool = False

    @property
    def block(self) -> int:
        """Windows of background that count as one chance of a false alarm."""
        return max(round(ALARM_SECONDS / self.hop), self.width)


class Peaks(NamedTuple):
    """The highest smoothed score of each seizure, and of each block of `seconds` of background."""

    seizures: Float[np.ndarray, " seizures"]
    blocks: Float[np.ndarray, " blocks"]
    seconds: float


class Fitted(NamedTuple):
    """The fit to all the data, and what fits to parts of it achieved on the `hours` left out."""

    model: Model
    trade_off: tuple[OperatingPoint, ...]
    hours: float
    left_out: str
    amplitude: float = 0.0


def quiet_masks(corpus: Sequence[Labelled], fewest: int) -> list[Bool[np.ndarray, " total"]]:
    """The windows well away from seizures; if those are too few, all background."""
    plain = [part.labels == BACKGROUND for part in corpus]
    quiet = [
        mask & ~part.touching_any(part.recording.seizures, _SECONDS_BEFORE, _SECONDS_AFTER)
        | part.rejected
        for part, mask in zip(corpus, plain, strict=True)
    ]
    return quiet if sum(map(np.count_nonzero, quiet)) >= fewest else plain


def find_peaks(
    corpus: Sequence[Labelled],
    scores: Sequence[Float[np.ndarray, " total"]],
    quiet: Sequence[Bool[np.ndarray, " total"]],
    settings: TrainingSettings,
) -> Peaks:
    """Smooth the scores of each recording, which are NaN where it was not scored."""
    seizure_peaks, block_peaks, seconds = [], [], 0.0
    for part, calm, own in zip(corpus, quiet, scores, strict=True):
        smoothed = smooth(own, settings.width)
        seizure_peaks += [
            np.fmax.reduce(smoothed[part.touching(seizure.onset, seizure.end)], initial=-np.inf)
            for seizure in part.recording.seizures
        ]
        background = smooth(np.where(calm, own, np.nan), settings.width)
        peaks = np.fmax.reduceat(background, np.arange(0, part.total, settings.block))
        block_peaks += peaks[~np.isnan(peaks)].tolist()
        seconds += settings.hop * np.count_nonzero(calm & ~np.isnan(own))
    if not block_peaks:
        raise InputError("there is too little background to choose a threshold: add some")
    return Peaks(np.array(seizure_peaks), np.array(block_peaks), float(seconds))
