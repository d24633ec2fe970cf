"""The features of a patient's atoms. Unlike the general detector's, they keep channels apart.

Stored atoms depend on these definitions, so a change here needs a new detector format.
"""

import numpy as np
from jaxtyping import Bool, Float

from sparsejax.features.activity import COLUMNS

_BANDS = 8
PROFILE_SIZE = 24
"""Numbers for each channel: 12 changes from its baseline, 4 of rhythm, and 8 band powers."""

_POWERS = slice(PROFILE_SIZE - _BANDS, PROFILE_SIZE)
# Autocorrelations lie between 0 and 1. This gives them about the range of the log powers.
_RHYTHM_WEIGHT = 5.0


def channel_profiles(
    features: Float[np.ndarray, "windows channels features"],
    baseline: Float[np.ndarray, "... channels features"],
    judged: Bool[np.ndarray, "windows channels"],
) -> Float[np.ndarray, "windows channels profile"]:
    """Summarise each channel's `channel_activity`, or give NaN for one that was not judged.

    Half precision is ample for logarithms, and keeps a day of 18 channels within 40 MB.
    """

    def bands(array: np.ndarray) -> np.ndarray:
        return array[..., COLUMNS["spectrum"]].reshape(*judged.shape, _BANDS, -1).mean(axis=-1)

    change = features - baseline
    rhythm = features[..., COLUMNS["periodicity"]].reshape(*judged.shape, 2, -1).max(axis=-2)
    parts = [bands(change), change[..., COLUMNS["sustained"]], _RHYTHM_WEIGHT * rhythm]
    profiles = np.concatenate([*parts, bands(features)], axis=-1)
    return np.where(judged[..., None], profiles, np.nan).astype(np.float16)


def patient_vectors(
    profiles: Float[np.ndarray, "windows channels profile"], rows: list[int]
) -> Float[np.ndarray, "windows patient_channels profile"]:
    """Put channels in the order of `rows`, where -1 stands for a missing one, which gets NaN.

    Band powers are taken relative to their mean over the window's channels and bands. They then
    say where and at what frequencies the EEG is strongest, whatever the amplifier's gain.
    """
    vectors = profiles[:, rows].astype(np.float32)
    vectors[:, np.less(rows, 0)] = np.nan
    powers = vectors[..., _POWERS]
    present = np.maximum(np.isfinite(powers).sum(axis=(1, 2), keepdims=True), 1)
    powers -= np.nansum(powers, axis=(1, 2), keepdims=True) / present
    return vectors
