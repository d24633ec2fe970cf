"""The two ways to score windows, behind one interface: against a baseline, or each by itself."""

import abc
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sparsejax.detection.pipeline.absolute import amplitude, preprocess_and_fill
from sparsejax.detection.pipeline.artefacts import ArtefactKind
from sparsejax.detection.pipeline.dropouts import UsualLevel, mark_all_dropouts, mark_dropouts
from sparsejax.detection.pipeline.features import (
    WindowFeatures,
    extract_features,
    feature_batches,
    join,
)
from sparsejax.detection.pipeline.steps import Piece, StepSearch, search_steps, split_at_steps
from sparsejax.detection.pipeline.stream import (
    BaselineTracker,
    TrackerState,
    WindowScores,
    unscored,
)
from sparsejax.detection.pipeline.windows import Adapter, Windows
from sparsejax.methods.base import Model
from sparsejax.runtime.chunks import map_padded

RawWindows = Float[np.ndarray, "windows sources length"]
Faults = Int[np.ndarray, "windows sources"]

# Beyond this ratio to the training amplitude, an absolute detector's threshold no longer holds.
_AMPLITUDE_RATIO = 2.5
# In less, one seizure can fill most of a recording, and so set its gain.
_SECONDS_FOR_GAIN = 600


class Scorer(abc.ABC):
    """Turns the windows of one recording or live signal into seizure scores.

    `extract` does the work that needs no other window, so it runs on several threads. Its batches
    then go, in the order of time, to `whole` for a recording or to `advance` for a live signal.
    """

    @abc.abstractmethod
    def extract(self, adapter: Adapter, windows: RawWindows) -> tuple[Any, Faults]:
        """A batch for `advance` or `whole`, and the `Fault` of each source in each window."""

    @abc.abstractmethod
    def start(self, channels: int) -> Any:
        """The state before the first window."""

    @abc.abstractmethod
    def advance(self, state: Any, batch: Any) -> tuple[Any, WindowScores]:
        """Score the next batch from the past alone, and return the new state too."""

    @abc.abstractmethod
    def whole(self, batches: Iterable[Any]) -> WindowScores:
        """Score all the batches of a recording. This may look ahead."""

    def extract_all(self, windows: Windows, numbers: np.ndarray, chunk: float) -> Iterator[Any]:
        """`extract` of the numbered windows, batch by batch, each with its numbers."""
        return windows.map(lambda raw: self.extract(windows.adapter, raw), numbers, chunk)

    def describe_baseline(self, named: object) -> str:
        """What windows are compared with, in words; empty if each is scored by itself."""
        return ""

    def unknown_channels(self) -> list[int]:
        """The channels that cannot be judged, because a named baseline has no EEG in them."""
        return []

    def match_gain(self, windows: Windows, auto: bool) -> tuple[float, list[str]]:
        """The gain to read a recording with, and warnings about its amplitude."""
        return windows.adapter.gain, []

    def score(
        self,
        windows: Windows,
        numbers: Int[np.ndarray, " chosen"],
        chunk: float = math.inf,
        progress: Callable[[int], object] = lambda done: None,
    ) -> tuple[WindowScores, Faults]:
        """Read and score the numbered windows. The results have a row for every window."""
        faults = np.zeros((windows.total, len(windows.adapter.sources)), np.int8)

        def batches() -> Iterator[Any]:
            for rows, (batch, found) in self.extract_all(windows, numbers, chunk):
                faults[rows] = found
                progress(len(rows))
                yield batch

        scored = self.whole(batches())
        return unscored(windows.total, *scored.profiles.shape[1:]).put(numbers, scored), faults


class BaselineState(NamedTuple):
    """What `BaselineScorer.advance` carries on. `stepped` says whether there has been a step."""

    usual: UsualLevel
    search: StepSearch
    tracker: TrackerState
    stepped: bool = False


@dataclasses.dataclass(frozen=True)
class BaselineScorer(Scorer):
    """Scores how each window's features, up to `high` Hz, differ from its channels' baselines.

    Only windows that hold EEG reach the tracker, and it starts again at each lasting step in gain.
    """

    tracker: BaselineTracker
    high: float = math.inf

    def extract(self, adapter: Adapter, windows: RawWindows) -> tuple[WindowFeatures, Faults]:
        return extract_features(adapter, windows, self.high)

    def extract_all(self, windows: Windows, numbers: np.ndarray, chunk: float) -> Iterator[Any]:
        return feature_batches(windows, numbers, self.high, chunk)

    def start(self, channels: int) -> BaselineState:
        state = self.tracker.start(channels)
        return BaselineState(UsualLevel(), StepSearch(state.block), state)

    def advance(
        self, state: BaselineState, batch: WindowFeatures
    ) -> tuple[BaselineState, WindowScores]:
        hop = self.tracker.hop
        usual, batch = mark_dropouts(state.usual, batch, hop)
        eeg = batch.take(batch.usable)
        past, scored = self._tracker(state.stepped).advance(state.tracker, eeg)
        search, pieces = search_steps(state.search, eeg, hop, self.tracker.raises_alarm, last=False)
        if stepped := len(pieces) > 1:
            # A step is known only minutes after it, so the windows since then are tracked again.
            past, _ = self._tracker(True).advance(
                self.tracker.start(eeg.good.shape[1]), search.windows
            )
        state = BaselineState(usual, search, past, state.stepped or stepped)
        return state, self._spread(scored, batch.usable, batch.not_eeg)

    def whole(self, batches: Iterable[WindowFeatures]) -> WindowScores:
        hop, usable, not_eeg, steps = self.tracker.hop, [], [], []

        def eeg() -> Iterator[WindowFeatures]:
            for batch in mark_all_dropouts(batches, hop):
                usable.append(batch.usable)
                not_eeg.append(batch.not_eeg)
                yield batch.take(usable[-1])

        def segment(piece: Piece) -> int:
            if piece.stepped is not None:
                steps.append(piece.stepped)
            return len(steps)

        pieces, parts = split_at_steps(eeg(), hop, self.tracker.raises_alarm), []
        for number, group in itertools.groupby(pieces, segment):
            parts.append(self._tracker(number > 0).whole(piece.windows for piece in group))
            if number:
                parts[-1].artefacts[0, steps[number - 1]] = ArtefactKind.STEP
        return self._spread(join(parts), np.concatenate(usable), np.concatenate(not_eeg))

    def describe_baseline(self, named: object) -> str:
        return str(named or "its own last five minutes")

    def unknown_channels(self) -> list[int]:
        fixed = self.tracker.fixed
        return [] if fixed is None else np.flatnonzero(~fixed.known).tolist()

    def _tracker(self, stepped: bool) -> BaselineTracker:
        """After a step, a named baseline no longer holds."""
        return dataclasses.replace(self.tracker, fixed=None) if stepped else self.tracker

    def _spread(
        self, scored: WindowScores, usable: np.ndarray, not_eeg: np.ndarray
    ) -> WindowScores:
        """Put back the windows that hold no EEG, and their marks."""
        spread = self.tracker.unscored(*not_eeg.shape).put(usable, scored)
        return spread._replace(artefacts=np.maximum(spread.artefacts, not_eeg))


@dataclasses.dataclass(frozen=True)
class AbsoluteScorer(Scorer):
    """Scores each window by itself with any `Model`. Every good channel has the weight 1.

    `amplitude` is the `quiet_amplitude` of the training background, in microvolts.
    """

    model: Model
    amplitude: float = 0.0

    def extract(self, adapter: Adapter, windows: RawWindows) -> tuple[WindowScores, Faults]:
        found = preprocess_and_fill(adapter, windows)
        classes, statuses = map_padded(self.model.scores_and_status, found.signals, adapter.batch)
        scores = np.where(found.good.any(axis=1), classes[:, 1] - classes[:, 0], np.nan)
        return unscored(*found.good.shape)._replace(
            scores=scores, statuses=statuses, weights=found.good, artefacts=found.not_eeg
        ), found.faults

    def start(self, channels: int) -> None:
        return None

    def advance(self, state: None, batch: WindowScores) -> tuple[None, WindowScores]:
        return state, batch

    def whole(self, batches: Iterable[WindowScores]) -> WindowScores:
        return join(batches)

    def match_gain(self, windows: Windows, auto: bool) -> tuple[float, list[str]]:
        ratio = amplitude(windows) / (self.amplitude or math.nan)
        if auto:
            warning = "short for an automatic gain, which hides a seizure that fills most of it"
            short = windows.recording.duration < _SECONDS_FOR_GAIN
            return 1 / ratio if ratio > 0 else 1.0, [warning] * short
        warning = (
            f"its quieter windows have {ratio:.2g} times the amplitude of the training background,"
            f" so expect {'false alarms' if ratio > 1 else 'missed seizures'}: train with"
            " recordings like it, or if it is long, set gain to auto"
        )
        unlike = ratio > _AMPLITUDE_RATIO or ratio < 1 / _AMPLITUDE_RATIO
        return windows.adapter.gain, [warning] * unlike
