"""Finding simultaneous channels of one recording among segments that do not say so."""

import numpy as np
from jaxtyping import Float, Int

# Windows this short hold so few cycles that unrelated ones correlate by chance.
SHORTEST = 2048
MOST_SIGNALS = 20_000
_BLOCK = 1024


def correlation_groups(
    signals: Float[np.ndarray, "signals *channels samples"], threshold: float = 0.5
) -> Int[np.ndarray, " signals"]:
    """Group the signals that correlate, as simultaneous channels of one recording do.

    Two signals are linked if their correlation exceeds `threshold` in magnitude, and a group is a
    chain of links. No label is used. Signals of under 2048 samples are linked only above 0.99, and
    among over 20,000 signals only exact copies are.

    Args:
        signals: Of shape `[signals, samples]` or `[signals, channels, samples]`.
        threshold: The correlation that links two signals, 0.5 by default.

    Returns:
        Each signal's group, numbered from 0, of shape `[signals]`.
    """
    rows = signals.reshape(len(signals), -1)
    if len(rows) > MOST_SIGNALS:
        return np.unique(rows, axis=0, return_inverse=True)[1].reshape(-1).astype(np.int32)
    if signals.shape[-1] < SHORTEST:
        threshold = max(threshold, 0.99)
    centred = signals - signals.mean(axis=-1, keepdims=True)
    rows = centred.reshape(len(rows), -1).astype(np.float32)
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1)
    groups = np.arange(len(rows))
    for first in range(0, len(rows), _BLOCK):
        linked = np.abs(rows[first : first + _BLOCK] @ rows[: first + _BLOCK].T) > threshold
        for partners in linked[linked.sum(axis=1) > 1]:
            joined = np.unique(groups[: len(partners)][partners])
            groups[np.isin(groups, joined)] = joined[0]
    return np.unique(groups, return_inverse=True)[1].astype(np.int32)
