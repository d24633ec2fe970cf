"""Recognising that all electrodes are off, because the EEG that was there has given way to noise.

Unlike the rules of `not_eeg.py`, these hold for noise of any size or colour, and in any unit for
white noise, but they need to have seen the recording's EEG.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sparsejax.detection.pipeline.artefacts import ArtefactKind
from sparsejax.detection.pipeline.baseline import MEMORY_SECONDS, OPENING_SECONDS
from sparsejax.detection.pipeline.features import WindowFeatures, join
from sparsejax.detection.pipeline.not_eeg import AUDIBLE_MICROVOLTS, SILENT_MICROVOLTS
from sparsejax.features.activity import COLUMNS

# The feature `power` sums about 64 spectral bins, each of which estimates the variance.
_SILENT, _AUDIBLE = (math.log(64 * size**2) for size in (SILENT_MICROVOLTS, AUDIBLE_MICROVOLTS))
# These are differences of log power. Silence has a sixth of the EEG's amplitude, which is less
# than after a seizure. White noise must have half of it in the slow bands, which muscle never does.
_SILENT_DROP, _SLOW_DROP = 2 * math.log(6), 2 * math.log(2)
# In white noise a channel's three bands lie within 1.1, and in EEG they span 2 to 7. Muscle can be
# as white, but its power varies more from channel to channel than an amplifier's noise does.
_WHITE_SPAN, _EEG_SPAN, _CHANNEL_SPREAD, _FEWEST_CHANNELS = 1.1, 1.5, 0.25, 4
# A window's length after a dropout may partly lie in it. An amplifier that blocks takes longer than
# that to settle into one.
_EDGE_SECONDS, _LEAD_SECONDS = 4.0, 6.0
_BANDS = (slice(1, 8), slice(8, 15), slice(15, 22))


class UsualLevel(NamedTuple):
    """The running mean of `_levels` over the latest `windows` windows of EEG.

    `seconds` have passed since the start of the last window that was recognised as no EEG.
    """

    levels: Float[np.ndarray, " 4"] = np.zeros(4)
    windows: int = 0
    seconds: float = math.inf


def mark_dropouts(
    usual: UsualLevel, windows: WindowFeatures, hop: float
) -> tuple[UsualLevel, WindowFeatures]:
    """Mark the next windows as `NOISE` where they hold no EEG, and update the usual level.

    The windows just after one without EEG may partly hold none, so they are not left `clean`.
    """
    rows, levels = _levels(windows)
    found = dict(
        zip(rows.tolist(), zip(levels, _all_white(windows.take(rows)), strict=True), strict=True)
    )
    recognised = _recognised(windows)
    (mean, count, seconds), off, edge = usual, *np.zeros((2, *windows.good.shape), bool)
    for row in range(len(off)):
        seconds += hop
        if row not in found:
            seconds = 0.0 if recognised[row] else seconds
            continue
        level, white = found[row]
        # Noise that has begun need only stay white on average.
        white |= seconds <= hop and np.ptp(level[1:]) < _WHITE_SPAN
        silent = level[0] < min(_SILENT, mean[0] - _SILENT_DROP) and mean[0] > _AUDIBLE
        hiss = white and level[1] < mean[1] - _SLOW_DROP and mean[1] > mean[3] + _EEG_SPAN
        if count and (silent or hiss):
            off[row], seconds = windows.good[row], 0.0
        else:
            edge[row], count = seconds <= _EDGE_SECONDS, min(count + 1, round(MEMORY_SECONDS / hop))
            mean = mean + (level - mean) / count
    return UsualLevel(mean, count, seconds), windows._replace(
        clean=windows.clean & ~off & ~edge,
        good=windows.good & ~off,
        not_eeg=np.where(off, np.int8(ArtefactKind.NOISE), windows.not_eeg),
    )


def mark_all_dropouts(batches: Iterable[WindowFeatures], hop: float) -> Iterator[WindowFeatures]:
    """`mark_dropouts` over a whole recording, whose opening gives the first usual level."""
    remaining, opening, seconds = iter(batches), [], 0.0
    for batch in remaining:
        opening.append(batch)
        if (seconds := seconds + hop * batch.usable.sum()) >= OPENING_SECONDS:
            break
    levels, usual = _levels(join(opening))[1], UsualLevel()
    if len(levels):
        # Noise may fill most of the opening, and a seizure some of it.
        typical = levels[np.argsort(levels[:, 1])[round(0.8 * (len(levels) - 1))]]
        usual = UsualLevel(typical, 1)
    # Looking ahead, the windows that lead into a dropout are kept out of the baseline too.
    lead, held = round(_LEAD_SECONDS / hop), opening[0].take(slice(0))
    for batch in itertools.chain(opening, remaining):
        usual, marked = mark_dropouts(usual, batch, hop)
        marked = join([held, marked])
        for row in np.flatnonzero(_recognised(marked) & ~marked.usable).tolist():
            marked.clean[max(row - lead, 0) : row] = False
        ready = max(len(marked.good) - lead, 0)
        held = marked.take(slice(ready, None))
        yield marked.take(slice(ready))
    yield held


def _recognised(windows: WindowFeatures) -> np.ndarray:
    """Whether each window has a channel with a signal that is no EEG. A flat one has no signal."""
    return ((windows.not_eeg > 0) & (windows.not_eeg != ArtefactKind.OFF)).any(axis=1)


def _levels(windows: WindowFeatures) -> tuple[np.ndarray, Float[np.ndarray, "rows 4"]]:
    """The rows that have a good channel, and their mean log power: in all, and in three bands."""
    rows = np.flatnonzero(windows.usable)
    weights = windows.good[rows] / windows.good[rows].sum(axis=1, keepdims=True)
    mean = np.einsum("wc,wcf->wf", weights.astype(np.float32), windows.features[rows])
    bands = [mean[:, COLUMNS["spectrum"]][:, band].mean(axis=1) for band in _BANDS]
    return rows, np.stack([mean[:, COLUMNS["power"].start], *bands], axis=1)


def _all_white(windows: WindowFeatures) -> np.ndarray:
    """Whether the good channels of each window hold white noise of one size."""
    spectrum, good = windows.features[..., COLUMNS["spectrum"]], windows.good
    bands = np.stack([spectrum[..., band].mean(axis=-1) for band in _BANDS])
    white = np.mean(np.ptp(bands, axis=0) < _WHITE_SPAN, axis=1, where=good) > 0.8
    even = bands.mean(axis=0).std(axis=1, where=good) < _CHANNEL_SPREAD
    return white & even & (good.sum(axis=1) >= _FEWEST_CHANNELS)
