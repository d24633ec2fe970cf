"""Scoring samples as they arrive: what is behind `Detector.init` and `Detector.update`."""

from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from sparsejax.coding import Status, warn_of_trouble
from sparsejax.detection.pipeline.absolute import Scan, scan_batch
from sparsejax.detection.pipeline.events import running_median
from sparsejax.detection.pipeline.features import describe
from sparsejax.detection.pipeline.preprocess import Fault, count_faults
from sparsejax.detection.pipeline.stream import Judge, Past
from sparsejax.detection.pipeline.windows import Adapter
from sparsejax.errors import InputError
from sparsejax.methods.base import Model


class LiveState(NamedTuple):
    """What `Detector.update` carries from one call to the next. Its size is bounded."""

    adapter: Adapter
    samples: Float[np.ndarray, "sources unscored"]
    windows: int
    recent: Float[np.ndarray, " earlier"]
    judge: Judge | None = None
    past: Past | None = None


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


def start(adapter: Adapter, width: int, judge: Judge | None) -> LiveState:
    nothing = np.zeros((len(adapter.sources), 0), np.float32)
    recent = np.full(width - 1, np.nan, np.float32)
    past = judge.start(len(adapter.channels)) if judge else None
    return LiveState(adapter, nothing, 0, recent, judge, past)


def update(
    model: Model, threshold: float, state: LiveState, samples: Float[ArrayLike, "channels samples"]
) -> tuple[LiveState, LiveStep]:
    adapter, new = state.adapter, np.asarray(samples, np.float32)
    if new.ndim != 2 or len(new) != len(adapter.labels):
        raise InputError(
            f"the samples have shape {new.shape}, but init named {len(adapter.labels)}"
            " channels: give [channels, samples]"
        )
    held = np.concatenate([state.samples, new[adapter.sources]], axis=1)
    first = adapter.starts(state.windows)
    done = adapter.count(int(first) + held.shape[1])
    numbers, past = np.arange(state.windows, done), state.past
    history, faults = [state.recent], np.zeros((len(adapter.sources), len(Fault)), int)
    for at in range(0, len(numbers), adapter.batch):
        windows = adapter.cut(held, adapter.starts(numbers[at : at + adapter.batch]) - first)
        if state.judge and past:
            described, found = describe(adapter, windows, state.judge.high)
            past, judged = state.judge.advance(past, described)
            statuses = np.bincount(judged.statuses, minlength=len(Status))
            part = Scan(judged.scores, count_faults(found), statuses)
        else:
            part = scan_batch(model.scores_and_status, adapter, windows)
        warn_of_trouble(part.statuses, f"scoring with {model.method.name}")  # type: ignore[arg-type]
        history.append(part.scores)
        faults += part.faults
    scores = np.concatenate(history)
    smoothed = running_median(scores, len(state.recent) + 1)
    onsets, own = numbers * float(adapter.windowing.hop), scores[len(state.recent) :]
    rest, recent = held[:, adapter.starts(done) - first :].copy(), scores[len(numbers) :].copy()
    return (
        LiveState(adapter, rest, done, recent, state.judge, past),
        LiveStep(onsets, own, smoothed, smoothed > threshold, faults),
    )
