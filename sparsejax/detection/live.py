"""Scoring samples as they arrive: what is behind `Detector.init` and `Detector.update`."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from sparsejax.detection.pipeline.classifier import warn_of_solver
from sparsejax.detection.pipeline.events import BRIEF_WIDTH, running_median
from sparsejax.detection.pipeline.preprocess import Fault, count_faults
from sparsejax.detection.pipeline.windows import Adapter
from sparsejax.detection.scorers import Scorer
from sparsejax.errors import InputError


class LiveState(NamedTuple):
    """What `Detector.update` carries from one call to the next. Its size is bounded.

    Make it with `Detector.init`, and pass it on unchanged.

    Attributes:
        adapter: How the signal's channels and sampling rate are matched to the detector's.
        samples: The samples that a later window still needs, `[sources, samples]`.
        windows: How many windows have been scored.
        recent: The latest scores, which the running median still needs.
        judge: The scorer of this signal.
        past: The scorer's own state, such as each channel's baseline.
        brief: The latest of an adapted detector's scores for brief seizures.
    """

    adapter: Adapter
    samples: Float[np.ndarray, "sources unscored"]
    windows: int
    recent: Float[np.ndarray, " earlier"]
    judge: Scorer
    past: Any = None
    brief: Float[np.ndarray, " earlier"] = np.full(BRIEF_WIDTH - 1, np.nan, np.float32)


class LiveStep(NamedTuple):
    """The windows that one `Detector.update` completed; there may be none.

    Attributes:
        onsets: The start of each window, in seconds from the first sample.
        scores: The score of each window, or NaN if no channel held usable EEG.
        smoothed: The median score of each window and those just before it.
        alarms: Whether `smoothed` is above the detector's threshold.
        faults: How many of these windows had each `Fault`, `[sources, faults]`. Row `n` is the
            signal's channel number `state.adapter.sources[n]`.
    """

    onsets: Float[np.ndarray, " windows"]
    scores: Float[np.ndarray, " windows"]
    smoothed: Float[np.ndarray, " windows"]
    alarms: Bool[np.ndarray, " windows"]
    faults: Int[np.ndarray, "sources faults"]


def start(adapter: Adapter, width: int, scorer: Scorer) -> LiveState:
    """The state before the first sample, for a running median of `width` windows."""
    nothing = np.zeros((len(adapter.sources), 0), np.float32)
    recent = np.full(width - 1, np.nan, np.float32)
    return LiveState(adapter, nothing, 0, recent, scorer, scorer.start(len(adapter.channels)))


def update(
    threshold: float, state: LiveState, samples: Float[ArrayLike, "channels samples"]
) -> tuple[LiveState, LiveStep]:
    """Append the samples, and score the windows that they complete."""
    adapter, scorer, new = state.adapter, state.judge, np.asarray(samples, np.float32)
    if new.ndim != 2 or len(new) != len(adapter.labels):
        raise InputError(
            f"the samples have shape {new.shape}, but init named {len(adapter.labels)}"
            " channels: give [channels, samples]"
        )
    buffer = np.concatenate([state.samples, new[adapter.sources]], axis=1)
    first = adapter.starts(state.windows)
    done = adapter.count(int(first) + buffer.shape[1])
    numbers, past = np.arange(state.windows, done), state.past
    history, faults = [state.recent], np.zeros((len(adapter.sources), len(Fault)), int)
    brief = state.brief
    for at in range(0, len(numbers), adapter.batch):
        windows = adapter.cut(buffer, adapter.starts(numbers[at : at + adapter.batch]) - first)
        batch, found = scorer.extract(adapter, windows)
        past, scored = scorer.advance(past, batch)
        warn_of_solver(scored.tally, "scoring live")
        history.append(scored.scores)
        brief = np.concatenate([brief, scored.brief])
        faults += count_faults(found)
    scores = np.concatenate(history)
    smoothed = running_median(scores, len(state.recent) + 1)
    smoothed = np.fmax(smoothed, running_median(brief, BRIEF_WIDTH))
    onsets, own = numbers * float(adapter.windowing.hop), scores[len(state.recent) :]
    rest, recent = buffer[:, adapter.starts(done) - first :].copy(), scores[len(numbers) :].copy()
    brief = brief[len(numbers) :].copy()
    return (
        state._replace(samples=rest, windows=done, recent=recent, past=past, brief=brief),
        LiveStep(onsets, own, smoothed, smoothed > threshold, faults),
    )
