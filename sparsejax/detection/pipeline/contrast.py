"""The fifth stage: how each window differs from its baseline, as one vector for any montage."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sparsejax.detection.pipeline.artefacts import find_artefacts
from sparsejax.detection.pipeline.baseline import Baseline
from sparsejax.features.activity import COLUMNS

# Each group's size, and its share of the squared distance between two vectors.
GROUPS = {
    "steps change": (1, 0.25),
    "spectrum change": (24, 2.0),
    "sustained change": (4, 2.0),
    "contour change": (24, 1.0),
    "periodicity change": (8, 1.0),
    "contour": (24, 1.5),
    "steadiness": (4, 0.5),
    "peakiness": (6, 1.0),
    "shape": (6, 1.0),
    "periodicity": (8, 1.0),
}
SHARES = np.concatenate([np.full(size, share / size) for size, share in GROUPS.values()])

# A channel's strength is its growth in log power, up to `_MOST_GROWTH`, plus `_RHYTHM_WEIGHT` times
# its periodicity. Its weight falls to 0 at `_REACH` behind the strongest. These and the groups'
# shares were set by looking at the built-in detector's data, and stored detectors depend on them.
_MOST_GROWTH, _RHYTHM_WEIGHT, _REACH = 3.0, 5.0, 2.5
_LEADING_SHARE = 1 / 3


class Contrast(NamedTuple):
    """How windows differ from their baseline.

    Attributes:
        vectors: What the classifier scores: the weighted mean of the channels, in `GROUPS`.
        judged: Whether the channel is good and has a baseline.
        growth: The logarithm of the channel's sustained amplitude over its baseline's.
        weights: The channel's part in the vector. All are 0 if none is free of artefacts.
    """

    vectors: Float[np.ndarray, "windows size"]
    judged: Bool[np.ndarray, "windows channels"]
    growth: Float[np.ndarray, "windows channels"]
    weights: Float[np.ndarray, "windows channels"]
    artefacts: Int[np.ndarray, "windows channels"]


def contrast(
    features: Float[np.ndarray, "windows channels features"],
    good: Bool[np.ndarray, "windows channels"],
    baseline: Baseline,
) -> Contrast:
    """Set artefacts aside, and average the channels that have grown most and are most rhythmic.

    The baseline is one for all windows, or one for each. Arrays may be NumPy's or JAX's.
    """
    xp = features.__array_namespace__()
    change = features - xp.broadcast_to(baseline.features, features.shape)
    judged = good & xp.broadcast_to(baseline.known, good.shape)
    artefacts = find_artefacts(features, change, judged)
    # The top band is mostly muscle.
    growth = change[..., COLUMNS["sustained"]][..., :-1].mean(axis=-1)
    rhythm = features[..., COLUMNS["periodicity"]].max(axis=-1)
    strength = xp.minimum(growth, _MOST_GROWTH) + _RHYTHM_WEIGHT * rhythm * xp.clip(growth, 0, 1)
    weights = _leading(strength, judged & (artefacts == 0))

    def pooled(array: Any, name: str) -> Any:
        return xp.einsum("wc,wcf->wf", weights, array[..., COLUMNS[name]])

    def contour(spectrum: Any) -> Any:
        return spectrum - spectrum.mean(axis=-1, keepdims=True)

    # Beyond a few times the baseline, more amplitude says little.
    softened = 2 * xp.arcsinh(change / 2)
    groups = {f"{n} change": pooled(softened, n) for n in ("steps", "spectrum", "sustained")}
    groups |= {name: pooled(features, name) for name in ("peakiness", "shape", "periodicity")}
    groups |= {
        "contour change": contour(pooled(change, "spectrum")),
        "periodicity change": pooled(change, "periodicity"),
        "contour": contour(pooled(features, "spectrum")),
        "steadiness": pooled(features, "sustained") - pooled(features, "power"),
    }
    vectors = xp.concatenate([groups[name] for name in GROUPS], axis=-1)
    return Contrast(vectors, judged, growth / 2, weights, artefacts)


def _leading(strength: Any, free: Any) -> Any:
    """Weights on the strongest third of the channels, less on those far behind the first.

    So a focal seizure is not diluted by a large cap, and their number says nothing.
    """
    xp = strength.__array_namespace__()
    strength = xp.where(free, strength, -1e9)
    rank = xp.argsort(xp.argsort(-strength, axis=1, stable=True), axis=1)
    room = xp.maximum(_LEADING_SHARE * free.sum(axis=1, keepdims=True), 1)
    behind = strength.max(axis=1, keepdims=True) - strength
    weights = free * xp.clip(room - rank, 0, 1) * xp.maximum(1 - (behind / _REACH) ** 2, 0)
    return (weights / xp.maximum(weights.sum(axis=1, keepdims=True), 1)).astype(np.float32)
