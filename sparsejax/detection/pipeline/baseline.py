"""The fourth stage: what each channel looks like when nothing is happening."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from sparsejax.detection.pipeline.features import WindowFeatures, join
from sparsejax.features.activity import COLUMNS, FEATURES

BLOCK_SECONDS = 30.0
"""The baseline is renewed this often, which is the length of an epoch in sleep scoring."""

MEMORY_SECONDS = 300.0
"""It rests on this much of the latest EEG that raised no alarm, which outlasts most seizures."""

LONGEST_HOLD_SECONDS = 1800.0
"""An alarm that lasts longer becomes the baseline after all, or a lasting change would never."""

OPENING_SECONDS = 1200.0
"""How far ahead `detect` looks to judge the start of a recording, which has no past."""

# The flat EEG after a seizure has usually recovered within ten minutes.
_AFTERMATH_SECONDS = 600.0
# The quantiles of loudness in a baseline. Below lie dropouts, and above artefacts and bursts.
_QUIET_SHARES = (0.1, 0.4)


class Baseline(NamedTuple):
    """Each channel's features at rest, and whether it had any window to learn them from."""

    features: Float[np.ndarray, "... channels features"]
    known: Bool[np.ndarray, "... channels"]


class History(NamedTuple):
    """The past that a baseline needs. Its size is bounded.

    Attributes:
        calm: The latest windows that raised no alarm.
        held: For how many blocks in a row there has been an alarm.
        aftermath: For how many more blocks the baseline may not get quieter.
    """

    calm: WindowFeatures
    baseline: Baseline
    held: int = 0
    aftermath: int = 0


def no_history(channels: int) -> History:
    features, none = np.zeros((1, channels, FEATURES), np.float32), np.zeros((1, channels), bool)
    nothing = WindowFeatures(features, none, none, none.astype(np.int8)).take(slice(0))
    return History(nothing, Baseline(features[0], none[0]))


def quiet_level(windows: WindowFeatures) -> Baseline:
    """The mean features of each channel's quieter clean windows, as NumPy or JAX arrays."""
    xp = windows.features.__array_namespace__()
    loudness = xp.where(windows.clean, _loudness(windows.features), np.inf)
    rank = xp.argsort(xp.argsort(loudness, axis=0, stable=True), axis=0)
    count = windows.clean.sum(axis=0, keepdims=True)
    quiet = (rank + 1 > _QUIET_SHARES[0] * count) & (rank < _QUIET_SHARES[1] * count)
    weights = (quiet / xp.maximum(quiet.sum(axis=0, keepdims=True), 1)).astype(np.float32)
    return Baseline(xp.einsum("wc,wcf->cf", weights, windows.features), count[0] > 0)


def remember(history: History, block: WindowFeatures, calm: int, hop: float) -> History:
    """Take in a finished block, whose first `calm` windows came before any alarm."""
    alarmed = calm < len(block.features)
    held = history.held + 1 if alarmed else 0
    if held * BLOCK_SECONDS <= LONGEST_HOLD_SECONDS:
        block = block.take(slice(calm))
    kept = join([history.calm, block]).take(slice(-max(round(MEMORY_SECONDS / hop), 1), None))
    new, old = quiet_level(kept), history.baseline
    if history.aftermath:
        # The EEG is often flattened after a seizure, and its recovery must not look like another.
        stays = old.known & (~new.known | (_loudness(new.features) < _loudness(old.features)))
        new = Baseline(np.where(stays[:, None], old.features, new.features), new.known | stays)
    aftermath = _AFTERMATH_SECONDS // BLOCK_SECONDS if alarmed else max(history.aftermath - 1, 0)
    return History(kept, new, held, int(aftermath))


def _loudness(features: Any) -> Any:
    return sum(features[..., COLUMNS[name]].mean(axis=-1) for name in ("spectrum", "sustained"))
