"""The two ways to score windows, behind one interface: against a baseline, or each by itself."""

import abc
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from sparsejax.detection.pipeline.absolute import amplitude, preprocess_and_fill
from sparsejax.detection.pipeline.features import WindowFeatures, extract_features, join
from sparsejax.detection.pipeline.stream import BaselineTracker, WindowScores, unscored
from sparsejax.detection.pipeline.windows import Adapter, Windows
from sparsejax.detection.pipeline.workers import in_threads
from sparsejax.methods.base import Model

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
            for rows, (batch, found) in in_threads(
                lambda pair: (pair[0], self.extract(windows.adapter, pair[1])),
                windows.batches(numbers, chunk),
            ):
                faults[rows] = found
                progress(len(rows))
                yield batch

        scored = self.whole(batches())
        return unscored(windows.total, *scored.profiles.shape[1:]).put(numbers, scored), faults


@dataclasses.dataclass(frozen=True)
class BaselineScorer(Scorer):
    """Scores how each window's features, up to `high` Hz, differ from its channels' baselines."""

    tracker: BaselineTracker
    high: float

    def extract(self, adapter: Adapter, windows: RawWindows) -> tuple[WindowFeatures, Faults]:
        return extract_features(adapter, windows, self.high)

    def start(self, channels: int) -> Any:
        return self.tracker.start(channels)

    def advance(self, state: Any, batch: WindowFeatures) -> tuple[Any, WindowScores]:
        return self.tracker.advance(state, batch)

    def whole(self, batches: Iterable[WindowFeatures]) -> WindowScores:
        return self.tracker.whole(batches)


@dataclasses.dataclass(frozen=True)
class AbsoluteScorer(Scorer):
    """Scores each window by itself with any `Model`, and gives no results by channel.

    `amplitude` is the `quiet_amplitude` of the training background, in microvolts.
    """

    model: Model
    amplitude: float = 0.0

    def extract(self, adapter: Adapter, windows: RawWindows) -> tuple[WindowScores, Faults]:
        found, count = preprocess_and_fill(adapter, windows), len(windows)
        padded = np.pad(found.signals, ((0, adapter.batch - count), (0, 0), (0, 0)))
        classes, statuses = (np.asarray(a)[:count] for a in self.model.scores_and_status(padded))
        scores = np.where(found.good.any(axis=1), classes[:, 1] - classes[:, 0], np.nan)
        return unscored(count, 0)._replace(scores=scores, statuses=statuses), found.faults

    def start(self, channels: int) -> None:
        return None

    def advance(self, state: None, batch: WindowScores) -> tuple[None, WindowScores]:
        return state, batch

    def whole(self, batches: Iterable[WindowScores]) -> WindowScores:
        return join([unscored(0, 0), *batches])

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
