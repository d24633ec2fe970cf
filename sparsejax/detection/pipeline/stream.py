"""Passing windows through baseline, contrast and classifier, in the order of time.

A baseline is learned from the windows that raised no alarm, so it depends on earlier scores.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sparsejax.coding import Status
from sparsejax.detection.adaptation.profiles import PROFILE_SIZE, channel_profiles
from sparsejax.detection.pipeline.baseline import (
    BLOCK_SECONDS,
    OPENING_SECONDS,
    Baseline,
    History,
    no_history,
    quiet_level,
    remember,
)
from sparsejax.detection.pipeline.classifier import Classifier
from sparsejax.detection.pipeline.contrast import contrast
from sparsejax.detection.pipeline.events import running_median, smooth, smoothing_width
from sparsejax.detection.pipeline.features import WindowFeatures, at_least, join
from sparsejax.detection.pipeline.workers import batch_sizes

HOLD = 0.3
"""While the median score of 14 s is above this, windows stay out of the baseline.

It is about where training puts a threshold. It is not the detector's own threshold, so that moving
that changes no score.
"""

_HOLD_SECONDS = 14.0
# Most seizures that the built-in detector finds pass this score, and hardly any background does.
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
    """The baseline's history, the windows of the unfinished block, and the latest scores."""

    history: History
    block: WindowFeatures
    scores: Float[np.ndarray, " latest"]


class _Guess(NamedTuple):
    """One block's new windows and their baseline, and the state if `calm` raise no alarm."""

    windows: WindowFeatures
    baseline: Baseline
    calm: int
    state: TrackerState


@dataclasses.dataclass(frozen=True)
class BaselineTracker:
    """Scores windows against their own past, or against a `fixed` baseline.

    The windows are `hop` seconds apart, and each has at least one good channel.
    """

    classifier: Classifier
    hop: float
    fixed: Baseline | None = None
    keep_profiles: bool = False

    def start(self, channels: int) -> TrackerState:
        history = no_history(channels)
        return TrackerState(history, history.calm, np.full(self._width - 1, np.nan, np.float32))

    def unscored(self, windows: int, channels: int) -> WindowScores:
        return unscored(windows, channels, PROFILE_SIZE * self.keep_profiles)

    def advance(
        self, state: TrackerState, windows: WindowFeatures
    ) -> tuple[TrackerState, WindowScores]:
        """Score the next windows causally. The result does not depend on their batches."""
        parts = [self.unscored(0, windows.good.shape[1])]
        while len(windows.good):
            state, part = self._speculate(state, windows)
            parts.append(part)
            windows = windows.take(slice(len(part.scores), None))
        return state, join(parts)

    def whole(self, batches: Iterable[WindowFeatures]) -> WindowScores:
        """Score a whole recording as `advance` does, except for its opening, which has no past."""
        state, parts, opening, room = None, [], [], round(OPENING_SECONDS / self.hop)
        for batch in at_least(batch_sizes().vectors, batches):
            state, part = self.advance(state or self.start(batch.good.shape[1]), batch)
            parts.append(part)
            if room > 0:
                opening.append(batch.take(slice(room)))
                room -= len(batch.good)
        scored = join(parts)
        if self.fixed is None and len(scored.scores):
            self._rescore_opening(scored, join(opening))
        return scored

    def raises_alarm(self, windows: WindowFeatures, background: WindowFeatures) -> bool:
        """Whether the windows look more like a seizure than not, against this background."""
        scores = self._score(windows, quiet_level(background)).scores
        return bool((running_median(scores, self._width) > 0).any())

    @property
    def _block(self) -> int:
        return max(round(BLOCK_SECONDS / self.hop), 1)

    @property
    def _width(self) -> int:
        return smoothing_width(_HOLD_SECONDS, self.hop)

    def _speculate(
        self, state: TrackerState, windows: WindowFeatures
    ) -> tuple[TrackerState, WindowScores]:
        """Score many blocks in one batch, as far as no alarm starts or stops in them.

        Their baselines are computed beforehand, on the guess that none does. The scores after the
        first block where that is wrong are dropped, so the result is that of one block at a time.
        """
        guesses: list[_Guess] = []
        guessed, done = state, 0
        while done < len(windows.good) and (
            not guesses or done + self._block <= batch_sizes().vectors
        ):
            new = windows.take(slice(done, done + self._block - len(guessed.block.good)))
            baseline, calm = (
                self._baseline(guessed, new),
                0 if guessed.history.held else self._block,
            )
            guessed, done = self._extend(guessed, new, calm), done + len(new.good)
            guesses.append(_Guess(new, baseline, calm, guessed))
        scored = self._score(windows.take(slice(done)), join(g.baseline for g in guesses))
        scores, done = state.scores, 0
        for guess in guesses:
            scores = np.concatenate([scores, scored.scores[done : done + len(guess.windows.good)]])
            done += len(guess.windows.good)
            if not len(guess.state.block.good):
                calm, scores = self._count_calm(state, scores), scores[self._block :]
                if calm != guess.calm:
                    state = self._extend(state, guess.windows, calm)
                    break
            state = guess.state
        return state._replace(scores=scores), scored.take(slice(done))

    def _baseline(self, state: TrackerState, new: WindowFeatures) -> Baseline:
        """The baseline of each of the next windows, which lie in one block."""
        level = self.fixed or state.history.baseline
        if level.known.any():
            return Baseline(*(np.broadcast_to(a, (len(new.good), *a.shape)) for a in level))
        # With no finished block yet, each window has only itself and those before it.
        block = join([state.block, new])
        ends = range(len(state.block.good) + 1, len(block.good) + 1)
        levels = [quiet_level(block.take(slice(end))) for end in ends]
        return Baseline(*map(np.stack, zip(*levels, strict=True)))

    def _extend(self, state: TrackerState, new: WindowFeatures, calm: int) -> TrackerState:
        """Add windows to the block. If that fills it, its first `calm` renew the baseline."""
        block = join([state.block, new])
        if len(block.good) < self._block:
            return state._replace(block=block)
        history = remember(state.history, block, calm, self.hop)
        return state._replace(history=history, block=block.take(slice(0)))

    def _count_calm(self, state: TrackerState, scores: np.ndarray) -> int:
        """How many windows of a full block came before any alarm."""
        alarms = np.flatnonzero(running_median(scores, self._width) > HOLD)
        # The first block's own baseline was too slight to hold on to.
        if not len(alarms) or not state.history.baseline.known.any():
            return self._block
        return max(int(alarms[0]) - self._width // 2, 0)

    def _score(self, windows: WindowFeatures, baseline: Baseline) -> WindowScores:
        found = contrast(windows.features, windows.good, baseline)
        scored = unscored(*windows.good.shape)._replace(
            growth=np.where(found.judged, found.growth, np.nan),
            weights=found.weights,
            artefacts=found.artefacts,
        )
        # A window whose channels are all set aside as artefact counts as background.
        scored.scores[found.judged.any(axis=1)] = -1
        if (free := found.weights.any(axis=1)).any():
            scored.scores[free], scored.statuses[free] = self.classifier(found.vectors[free])
        if self.keep_profiles:
            profiles = channel_profiles(windows.features, baseline.features, found.judged)
            return scored._replace(profiles=profiles)
        return scored

    def _rescore_opening(self, scored: WindowScores, opening: WindowFeatures) -> None:
        """Score the opening backwards in time, and write those scores over the first ones.

        They stand for the first block, and for as long as an alarm that starts in it goes on.
        """
        reverse, channels = slice(None, None, -1), opening.good.shape[1]
        backward = self.advance(self.start(channels), opening.take(reverse))[1].take(reverse)
        smoothed, last = smooth(backward.scores, self._width), 0
        for alarm in np.flatnonzero(smoothed > HOLD).tolist():
            if alarm - last >= self._block:
                break
            last = alarm
        # In a short recording, the later half has more behind it than ahead.
        end = max(min(self._block, len(smoothed) // 2), last and last + self._width // 2 + 1)
        end = min(end, len(smoothed))
        # What leads up to a seizure may only look loud beside the flat EEG that follows it.
        leads_up = (smooth(scored.scores[:end], self._width) > _CLEAR).any()
        if not leads_up or (smoothed[: self._block] > _CLEAR).any():
            scored.put(slice(end), backward.take(slice(end)))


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
