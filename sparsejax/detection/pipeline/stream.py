"""Passing described windows through baseline, contrast and classifier, in the order of time."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sparsejax.coding import Status
from sparsejax.detection.adaptation.profiles import PROFILE_SIZE, channel_profiles
from sparsejax.detection.pipeline.baseline import (
    BLOCK_SECONDS,
    Baseline,
    History,
    no_history,
    quiet_level,
    remember,
)
from sparsejax.detection.pipeline.classifier import Classifier
from sparsejax.detection.pipeline.contrast import contrast
from sparsejax.detection.pipeline.events import running_median, smooth
from sparsejax.detection.pipeline.features import WindowFeatures, join

HOLD = 0.3
"""While the median score of 14 s is above this, windows stay out of the baseline.

It is not the detector's threshold, so that moving the threshold changes no score.
"""

OPENING_SECONDS = 1200.0
"""How far `BaselineTracker.whole` looks ahead to judge the start of a recording."""

_HOLD_SECONDS = 14.0
_CLEAR = 0.5


class WindowScores(NamedTuple):
    """Scores, NaN where no channel could be judged, and each channel's part, as in `Contrast`.

    Attributes:
        profiles: Each channel's `channel_profiles`, or nothing unless the tracker keeps them.
        brief: An adapted detector's score for brief seizures. Otherwise it is NaN.
    """

    scores: Float[np.ndarray, " windows"]
    statuses: Int[np.ndarray, " windows"]
    growth: Float[np.ndarray, "windows channels"]
    weights: Float[np.ndarray, "windows channels"]
    artefacts: Int[np.ndarray, "windows channels"]
    profiles: Float[np.ndarray, "windows channels profile"]
    brief: Float[np.ndarray, " windows"]

    @property
    def tally(self) -> Any:
        """How many of the scored windows' sparse codes ended with each `Status`."""
        counted = ~np.isnan(self.scores) | (self.statuses != Status.OK)
        return np.bincount(self.statuses[counted], minlength=len(Status))

    def take(self, rows: slice | np.ndarray) -> "WindowScores":
        return WindowScores(*(array[rows] for array in self))

    def put(self, rows: slice | np.ndarray, part: "WindowScores") -> "WindowScores":
        """Write `part` into these rows, in place."""
        for array, values in zip(self, part, strict=True):
            array[rows] = values
        return self


class TrackerState(NamedTuple):
    """The baseline's history, and the unfinished block with the latest scores."""

    history: History
    block: WindowFeatures
    scores: Float[np.ndarray, " latest"]


@dataclasses.dataclass(frozen=True)
class BaselineTracker:
    """Scores windows against their own past, or against a `fixed` baseline.

    The windows are `hop` seconds apart.
    """

    classifier: Classifier
    hop: float
    fixed: Baseline | None = None
    keep_profiles: bool = False

    def start(self, channels: int) -> TrackerState:
        history = no_history(channels)
        return TrackerState(history, history.calm, np.full(self._width - 1, np.nan, np.float32))

    def advance(
        self, past: TrackerState, windows: WindowFeatures
    ) -> tuple[TrackerState, WindowScores]:
        """Score the next windows causally. The result does not depend on their batches."""
        judged = unscored(*windows.good.shape, PROFILE_SIZE * self.keep_profiles)
        usable = np.flatnonzero(windows.good.any(axis=1))
        while len(usable):
            rows, usable = np.split(usable, [self._block - len(past.block.good)])
            new = windows.take(rows)
            block = join([past.block, new])
            found = self._compare(new, self._baseline(past, block))
            judged.put(rows, found)
            past = TrackerState(past.history, block, np.concatenate([past.scores, found.scores]))
            if len(block.good) == self._block:
                past = self._finish(past)
        return past, judged

    def whole(self, batches: Iterable[WindowFeatures]) -> WindowScores:
        """Score a whole recording: as `advance` does, but for its opening, which has no past.

        That is judged backwards in time, from up to 20 minutes on. The backward scores stand for
        the first 30 s, and for as long as an alarm that starts within them goes on, unless it
        is faint there and leads up to a clear seizure.
        """
        past, parts, opening = None, [], []
        room = round(OPENING_SECONDS / self.hop)
        for batch in batches:
            past, part = self.advance(past or self.start(batch.good.shape[1]), batch)
            parts.append(part)
            if room > 0:
                opening.append(batch.take(slice(room)))
                room -= batch.good.any(axis=1).sum()
        judged = join(parts)
        if self.fixed is None:
            self._mend_opening(judged, join(opening))
        return judged

    @property
    def _block(self) -> int:
        return max(round(BLOCK_SECONDS / self.hop), 1)

    @property
    def _width(self) -> int:
        return 2 * int(_HOLD_SECONDS / self.hop / 2) + 1

    def _baseline(self, past: TrackerState, block: WindowFeatures) -> Baseline:
        if self.fixed is not None:
            return self.fixed
        if past.history.baseline.known.any():
            return past.history.baseline
        # With no finished block yet, each window has only itself and those before it.
        ends = range(len(past.block.good) + 1, len(block.good) + 1)
        levels = [quiet_level(block.take(slice(end))) for end in ends]
        return Baseline(*map(np.stack, zip(*levels, strict=True)))

    def _compare(self, windows: WindowFeatures, baseline: Baseline) -> WindowScores:
        found = contrast(windows.features, windows.good, baseline)
        scores = np.where(found.judged.any(axis=1), -1, np.nan).astype(np.float32)
        statuses = np.zeros(len(scores), np.int8)
        if (free := found.weights.any(axis=1)).any():
            scores[free], statuses[free] = self.classifier(found.vectors[free])
        growth = np.where(found.judged, found.growth, np.nan)
        blank = unscored(*growth.shape)
        profiles = blank.profiles
        if self.keep_profiles:
            profiles = channel_profiles(windows.features, baseline.features, found.judged)
        parts = (growth, found.weights, found.artefacts)
        return WindowScores(scores, statuses, *parts, profiles, blank.brief)

    def _finish(self, past: TrackerState) -> TrackerState:
        alarms = np.flatnonzero(running_median(past.scores, self._width) > HOLD)
        calm = max(alarms[0] - self._width // 2, 0) if len(alarms) else self._block
        # The first block's own baseline was too slight to hold on to.
        calm = calm if past.history.baseline.known.any() else self._block
        history = remember(past.history, past.block, calm, self.hop)
        return TrackerState(history, past.block.take(slice(0)), past.scores[self._block :])

    def _mend_opening(self, judged: WindowScores, opening: WindowFeatures) -> None:
        rows = np.flatnonzero(opening.good.any(axis=1))
        backward = self.advance(self.start(opening.good.shape[1]), opening.take(rows[::-1]))[1]
        smoothed, last = smooth(backward.scores[::-1], self._width), 0
        for alarm in np.flatnonzero(smoothed > HOLD).tolist():
            if alarm - last >= self._block:
                break
            last = alarm
        # In a short recording, the later half has more behind it than ahead.
        end = max(min(self._block, len(rows) // 2), last and last + self._width // 2 + 1)
        # What leads up to a seizure may only look loud beside the flat EEG that follows it.
        leads_up = (smooth(judged.scores[rows[:end]], self._width) > _CLEAR).any()
        if leads_up and not (smoothed[: self._block] > _CLEAR).any():
            return
        judged.put(rows[:end], backward.take(slice(None, None, -1)).take(slice(end)))


def unscored(windows: int, channels: int, profile: int = 0) -> WindowScores:
    shape = (windows, channels)
    return WindowScores(
        np.full(windows, np.nan, np.float32),
        np.zeros(windows, np.int8),
        np.full(shape, np.nan, np.float32),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.int8),
        np.full((*shape, profile), np.nan, np.float16),
        np.full(windows, np.nan, np.float32),
    )


def Judge(classifier: Classifier, hop: float, high: float) -> BaselineTracker:
    """The old name, until experiments/ has moved."""
    return BaselineTracker(classifier, hop)


Judged = WindowScores
