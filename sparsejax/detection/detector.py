"""A fitted model with all that it takes to run over continuous EEG, and its live step."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from sparsejax.coding import warn_of_trouble
from sparsejax.data.notes import announce
from sparsejax.detection.conditioning import Fault
from sparsejax.detection.events import running_median, smoothing_width
from sparsejax.detection.scanning import scan_batch
from sparsejax.detection.thresholds import OperatingPoint, check_aim, choose
from sparsejax.detection.windows import Adapter, Windowing
from sparsejax.errors import InputError, check_number
from sparsejax.methods.base import Model


class LiveState(NamedTuple):
    """What `Detector.update` carries from one call to the next. Its size is bounded."""

    adapter: Adapter
    samples: Float[np.ndarray, "sources unscored"]
    windows: int
    recent: Float[np.ndarray, " earlier"]


class LiveStep(NamedTuple):
    """The windows that one `Detector.update` completed; there may be none.

    Attributes:
        onsets: Seconds from the first sample.
        scores: Each window's own score, or NaN if it had no usable channel.
        smoothed: The median score of the window and those just before it.
        alarms: Whether that is above the threshold.
        faults: How many of these windows had each `Fault`, for each row of `adapter.sources`.
    """

    onsets: Float[np.ndarray, " windows"]
    scores: Float[np.ndarray, " windows"]
    smoothed: Float[np.ndarray, " windows"]
    alarms: Bool[np.ndarray, " windows"]
    faults: Int[np.ndarray, "sources faults"]


class Detector(Model):
    """A `Model` of background and seizure, as `train_detector` makes it. Times are in seconds.

    Attributes:
        channels: What the model sees, at `layout.rate`. Each recording is adapted to them.
        window: The span of one score.
        hop: The step from one window to the next.
        smoothing: The span of the running median over scores.
        merge_gap: Detections at most this far apart make one event.
        threshold: A smoothed score above it is a detection.
        trade_off: What each threshold achieved on the data that was left out of training.
        amplitude: The size of the training background's quieter windows, in microvolts RMS.
        trained_on: The training data, in words.
        left_out: What was left out in turn to measure `trade_off`.
    """

    channels: tuple[str, ...] = eqx.field(static=True)
    window: float = eqx.field(static=True)
    hop: float = eqx.field(static=True)
    smoothing: float = eqx.field(static=True)
    merge_gap: float = eqx.field(static=True)
    threshold: float = eqx.field(static=True)
    trade_off: tuple[OperatingPoint, ...] = eqx.field(
        static=True, converter=lambda rows: tuple(OperatingPoint(*map(float, row)) for row in rows)
    )
    amplitude: float = eqx.field(static=True)
    trained_on: str = eqx.field(static=True)
    left_out: str = eqx.field(static=True)

    def __check_init__(self) -> None:
        smoothing_width(self.smoothing, self.windowing.hop)
        check_number("merge_gap", self.merge_gap)
        check_number("amplitude", self.amplitude)
        if not math.isfinite(self.threshold):
            raise InputError(f"threshold must be a finite number, not {self.threshold!r}")
        fitted = (self.layout.classes, self.layout.channels, self.layout.samples)
        if fitted != (2, len(self.channels), self.windowing.samples):
            raise InputError("the detector's channels or window do not fit its model: train again")

    @property
    def windowing(self) -> Windowing:
        return Windowing(self.channels, self.layout.rate, self.window, self.hop)

    @property
    def model(self) -> Model:
        """The window classifier alone. Detectors that differ in threshold share its compilation."""
        return Model(self.method, self.parameters, self.tally, self.layout, self.class_names)

    @property
    def width(self) -> int:
        """How many windows the running median spans."""
        return smoothing_width(self.smoothing, self.hop)

    def tune(
        self,
        *,
        threshold: float | None = None,
        false_alarms: float | None = None,
        sensitivity: float | None = None,
    ) -> Self:
        """The same detector at another threshold, given outright or looked up in `trade_off`.

        Args:
            false_alarms: The most false alarms per day.
            sensitivity: The least share of seizures to find.
        """
        check_aim(threshold=threshold, false_alarms=false_alarms, sensitivity=sensitivity)
        if false_alarms is not None or sensitivity is not None:
            threshold = choose(self.trade_off, false_alarms, sensitivity).threshold
        return self if threshold is None else dataclasses.replace(self, threshold=float(threshold))

    def init(self, channels: Sequence[str], rate: float, *, gain: float = 1.0) -> LiveState:
        """The state for a live signal of these channels and rate, to be multiplied by `gain`."""
        adapter = Adapter(self.windowing, channels, rate, gain)
        announce(adapter.notes)
        nothing = np.zeros((len(adapter.sources), 0), np.float32)
        return LiveState(adapter, nothing, 0, np.full(self.width - 1, np.nan, np.float32))

    def update(
        self, state: LiveState, samples: Float[ArrayLike, "channels samples"]
    ) -> tuple[LiveState, LiveStep]:
        """Take any number of new samples, in microvolts, and score the windows that they complete.

        This is causal, and leaves `state` unchanged. The scores are those of `detect`; the smoothed
        scores are too, `width // 2` windows later. Pass NaN for samples that were lost.
        """
        adapter, new = state.adapter, np.asarray(samples, np.float32)
        if new.ndim != 2 or len(new) != len(adapter.labels):
            raise InputError(
                f"the samples have shape {new.shape}, but init named {len(adapter.labels)}"
                " channels: give [channels, samples]"
            )
        held = np.concatenate([state.samples, new[adapter.sources]], axis=1)
        first = adapter.starts(state.windows)
        done = adapter.count(int(first) + held.shape[1])
        numbers = np.arange(state.windows, done)
        history, faults = [state.recent], np.zeros((len(adapter.sources), len(Fault)), int)
        for at in range(0, len(numbers), adapter.batch):
            windows = adapter.cut(held, adapter.starts(numbers[at : at + adapter.batch]) - first)
            part = scan_batch(self.model.scores_and_status, adapter, windows)
            warn_of_trouble(part.statuses, f"scoring with {self.method.name}")  # type: ignore[arg-type]
            history.append(part.scores)
            faults += part.faults
        scores = np.concatenate(history)
        smoothed = running_median(scores, self.width)
        step = LiveStep(
            numbers * float(self.hop),
            scores[len(state.recent) :],
            smoothed,
            smoothed > self.threshold,
            faults,
        )
        rest = held[:, adapter.starts(done) - first :].copy()
        return LiveState(adapter, rest, done, scores[len(numbers) :].copy()), step
