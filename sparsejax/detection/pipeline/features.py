"""The third stage: the features of each channel in each window."""

import contextlib
import contextvars
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from sparsejax.detection.pipeline.preprocess import in_tiles, preprocess
from sparsejax.detection.pipeline.windows import Adapter, Windows
from sparsejax.features.activity import FEATURES, channel_activity

_activity = jax.jit(channel_activity, static_argnums=(1, 2))
_store: contextvars.ContextVar[dict | None] = contextvars.ContextVar("features", default=None)
_STORE_BYTES = 2**30
_Arrays = TypeVar("_Arrays", bound=tuple)


class WindowFeatures(NamedTuple):
    """The features of consecutive windows. The other fields are as in `Preprocessed`."""

    features: Float[np.ndarray, "windows channels features"]
    clean: Bool[np.ndarray, "windows channels"]
    good: Bool[np.ndarray, "windows channels"]
    not_eeg: Int[np.ndarray, "windows channels"]

    @property
    def usable(self) -> Bool[np.ndarray, " windows"]:
        """Whether each window has a good channel."""
        return np.asarray(self.good.any(axis=1))

    def take(self, rows: slice | np.ndarray) -> "WindowFeatures":
        return WindowFeatures(*(array[rows] for array in self))


def join(parts: Iterable[_Arrays]) -> _Arrays:
    """Concatenate named tuples of arrays, field by field."""
    first, *others = parts
    kind: Any = type(first)
    return kind(*map(np.concatenate, zip(first, *others, strict=True)))


def at_least(size: int, batches: Iterable[WindowFeatures]) -> Iterator[WindowFeatures]:
    """Join batches until each, except the last, has `size` windows."""
    waiting: list[WindowFeatures] = []
    for batch in batches:
        waiting.append(batch)
        if sum(len(part.good) for part in waiting) >= size:
            yield join(waiting)
            waiting = []
    if waiting:
        yield join(waiting)


def activity(
    signals: Float[np.ndarray, "... samples"], rate: float, high: float
) -> Float[np.ndarray, "... features"]:
    """`channel_activity`, up to `high` Hz, of any number of preprocessed signals."""
    return in_tiles(lambda rows: _activity(rows, rate, high), np.asarray(signals, np.float32))


def extract_features(
    adapter: Adapter, windows: Float[np.ndarray, "windows sources length"], high: float
) -> tuple[WindowFeatures, Int[np.ndarray, "windows sources"]]:
    """Preprocess windows as recorded, and return their features and each source's `Fault`."""
    found = preprocess(adapter, windows)
    features = activity(found.signals, adapter.windowing.rate, high)
    return WindowFeatures(features, found.clean, found.good, found.not_eeg), found.faults


def feature_batches(
    windows: Windows, numbers: Int[np.ndarray, " chosen"], high: float, chunk: float = math.inf
) -> Iterator[tuple[np.ndarray, tuple[WindowFeatures, np.ndarray]]]:
    """`extract_features` of the numbered windows, batch by batch, each with its numbers."""
    adapter, store = windows.adapter, _store.get()
    batches = windows.map(lambda raw: extract_features(adapter, raw, high), numbers, chunk)
    if store is None:
        return batches
    parts = getattr(windows.recording, "parts", (windows.recording,))
    key = (parts, adapter.windowing, adapter.gain, high, numbers.tobytes())
    size = 4 * FEATURES * len(adapter.channels) * len(numbers)
    if key not in store and size + sum(used for used, _ in store.values()) <= _STORE_BYTES:
        store[key] = size, list(batches)
    return iter(store[key][1]) if key in store else batches


def read_features(windows: Windows, numbers: np.ndarray, high: float) -> WindowFeatures:
    """The features of the numbered windows of a recording, in one piece."""
    return join(features for _, (features, _) in feature_batches(windows, numbers, high))


@contextlib.contextmanager
def keeping_features() -> Iterator[None]:
    """Within this, a recording's features are computed once for all folds, up to 1 GB of them."""
    token = _store.set({} if _store.get() is None else _store.get())
    try:
        yield
    finally:
        _store.reset(token)
