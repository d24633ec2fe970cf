"""Finding a lasting step in gain or reference, after which the old baseline no longer holds.

A seizure also makes the EEG louder at once. But it changes the EEG's shape, evolves, spares some
channels and ends. The limits here were set between the onsets of the built-in detector's training
seizures and steps that were simulated in its training background.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from sparsejax.detection.pipeline.features import WindowFeatures, join
from sparsejax.features.activity import COLUMNS

LASTING_SECONDS = 180.0
"""A step is judged on this much EEG on each side of it, or on as much as the recording has."""

# The least that each side must have. A step that changes the EEG's shape needs more.
_LEAST_SECONDS, _LEAST_SECONDS_RESHAPED = 30.0, 100.0
# The level just before and after a step is the mean of so many seconds, and steadiness is judged
# on medians of twice as many.
_EDGE_SECONDS = 8.0
# Natural logarithms of amplitude. A step under 1.35 times raises no alarm, and one over 1.65
# times hardly occurs in ordinary EEG. No change of reference exceeds 3.3 times.
_SMALLEST, _UNMISTAKABLE, _LARGEST_RESHAPED = 0.3, 0.5, 1.2
# Limits on the change of shape and evenness, for which the nearest seizure onset has 1.57. The
# stricter one holds where only the nearest seconds, of many channels, are looked at.
_ALIKE, _VERY_ALIKE, _NEAR_SECONDS, _MANY = 1.3, 1.1, 40.0, 6
_POWERS = slice(0, COLUMNS["peakiness"].start)

RaisesAlarm = Callable[[WindowFeatures, WindowFeatures], bool]
"""Whether the first windows would raise an alarm against a baseline made of the second."""


class Piece(NamedTuple):
    """Consecutive windows with no step inside. `stepped` names the channels of one at its start."""

    windows: WindowFeatures
    stepped: Bool[np.ndarray, " channels"] | None = None


class StepSearch(NamedTuple):
    """The windows since the last step that are still needed, of which `examined` hold no step."""

    windows: WindowFeatures
    examined: int = 0


class _Change(NamedTuple):
    """How the EEG after a candidate step differs from that before it.

    Attributes:
        channels: Those whose level moved by at least half as much as any.
        after: How many windows follow it.
        size: The mean move of their log amplitude, as a positive number.
        unevenness: The standard deviation of the move over all channels, over `size`.
        abruptness: The share of `size` that is reached at once.
        overlap_gap: The distance from the quieter side's upper quartile to the louder side's lower
            one, over `size`.
        strict_gap: The same between the extremes of the sides' short medians.
        wander: The range of the louder side's short medians.
        reshaping: The RMS change of the features that no gain affects, in standard deviations.
        rhythm: The largest rise of a periodicity, from the quieter side to the louder.
    """

    channels: Bool[np.ndarray, " channels"]
    louder: WindowFeatures
    quieter: WindowFeatures
    after: int
    size: float
    unevenness: float
    abruptness: float
    overlap_gap: float
    strict_gap: float
    wander: float
    reshaping: float
    rhythm: float


def search_steps(
    search: StepSearch, new: WindowFeatures, hop: float, raises_alarm: RaisesAlarm, last: bool
) -> tuple[StepSearch, list[Piece]]:
    """Take in more windows, and hand back those on which enough has followed to decide.

    The first piece continues the windows that were handed back before. If `last`, none is kept.
    """
    windows, first = join([search.windows, new]), search.examined
    side, edge = round(LASTING_SECONDS / hop), max(round(_EDGE_SECONDS / hop), 1)
    end = len(windows.good) if last else max(len(windows.good) - side - 2 * edge, first)
    pieces, origin, stepped = [], 0, None
    for at in _candidates(windows, first, end, edge):
        # The windows next to the step may straddle it.
        before = windows.take(slice(max(at - 1 - side, origin), max(at - 1, origin)))
        after = windows.take(slice(at + 1, at + 1 + side))
        if min(len(before.good), len(after.good)) * hop < _LEAST_SECONDS:
            continue
        if (channels := _stepped_channels(before, after, hop, edge, raises_alarm)) is not None:
            pieces.append(Piece(windows.take(slice(first, at)), stepped))
            first, origin, stepped = at, at, channels
    pieces.append(Piece(windows.take(slice(first, end)), stepped))
    kept = max(end - side - 1, origin)
    return StepSearch(windows.take(slice(kept, None)), end - kept), pieces


def split_at_steps(
    batches: Iterable[WindowFeatures], hop: float, raises_alarm: RaisesAlarm
) -> Iterator[Piece]:
    """`search_steps` over a whole recording."""
    search = None
    for batch in batches:
        search = search or StepSearch(batch.take(slice(0)))
        search, pieces = search_steps(search, batch, hop, raises_alarm, last=False)
        yield from pieces
    if search is not None:
        yield from search_steps(search, batch.take(slice(0)), hop, raises_alarm, last=True)[1]


def _stepped_channels(
    before: WindowFeatures, after: WindowFeatures, hop: float, edge: int, raises_alarm: RaisesAlarm
) -> np.ndarray | None:
    """The channels that have a step between these windows, or None if there is none."""
    change = _compare(before, after, edge)
    if change is None or not (_is_gain(change, _ALIKE) or _is_lasting(change, hop)):
        # A seizure or artefact nearby may hide the step, so look at the nearest windows alone.
        near = round(_NEAR_SECONDS / hop)
        change = _compare(before.take(slice(-near, None)), after.take(slice(near)), edge)
        if change is None or change.channels.sum() < _MANY or not _is_gain(change, _VERY_ALIKE):
            return None
    plain = _is_gain(change, _ALIKE) and change.size > _UNMISTAKABLE and change.strict_gap > 0.3
    # Ordinary EEG has the other changes too, so they count only where they would do harm.
    return change.channels if plain or raises_alarm(change.louder, change.quieter) else None


def _is_gain(change: _Change, limit: float) -> bool:
    """Whether all channels moved alike and at once, and kept their shape."""
    return (
        change.reshaping / 0.55 + change.unevenness / 0.25 < limit
        # With few channels, their evenness says little.
        and change.reshaping < (0.55 if change.channels.sum() >= _MANY else 0.45)
        and change.overlap_gap > 0.35
        and change.abruptness > 0.6
    )


def _is_lasting(change: _Change, hop: float) -> bool:
    """Whether a change of another kind lasts, stays level and brings no rhythm.

    A new reference moves most channels and changes their shape. A new gain may move only some.
    """
    reference = change.channels.mean() >= 0.5 and change.size < _LARGEST_RESHAPED
    return (
        change.reshaping < (1.1 if reference else 0.35)
        and min(change.after, len(change.louder.good)) * hop >= _LEAST_SECONDS_RESHAPED
        and change.abruptness > 0.75
        and change.strict_gap > 0.5
        and change.wander < 0.35
        and change.rhythm < 0.12
    )


def _candidates(windows: WindowFeatures, first: int, end: int, edge: int) -> list[int]:
    """The windows from `first` to `end` at which the level jumps more than at any nearby."""
    if len(windows.good) < 2 * edge + 3 or end <= first:
        return []
    view = np.lib.stride_tricks.sliding_window_view
    means = view(np.where(windows.good, _level(windows), np.nan), edge, axis=0).mean(axis=-1)
    jumps = np.nan_to_num(np.abs(means[edge + 2 :] - means[: -edge - 2]))
    leading = max(jumps.shape[1] // 3, 1)
    jump = np.pad(np.sort(jumps, axis=1)[:, -leading:].mean(axis=1), (edge + 1, edge))
    highest = view(np.pad(jump, 2 * edge), 4 * edge + 1).max(axis=1)
    peaks = np.flatnonzero((jump == highest) & (jump > 0.7 * _SMALLEST))
    return peaks[(peaks >= first) & (peaks < end)].tolist()


def _compare(before: WindowFeatures, after: WindowFeatures, edge: int) -> _Change | None:
    """Measure a candidate, or give None as soon as it is plain that the level did not move."""
    shared = (before.good.mean(axis=0) > 0.8) & (after.good.mean(axis=0) > 0.8)
    old, new = _level(before), _level(after)
    move = np.where(shared, np.median(new, axis=0) - np.median(old, axis=0), 0)
    channels = np.abs(move) >= np.abs(move).max() / 2
    size, signs = float(np.abs(move[channels]).mean()), np.sign(move[channels])
    if size < _SMALLEST:
        return None
    # Each side's level, signed so that it is higher after the step.
    low, high = ((level[:, channels] * signs).mean(axis=1) for level in (old, new))
    lows, highs = (
        np.array([np.median(part) for part in np.array_split(side, max(len(side) // edge // 2, 1))])
        for side in (low, high)
    )
    rose = signs.mean() >= 0
    louder, quieter = (after, before) if rose else (before, after)
    loud, quiet = (_shape(side.features[:, channels]) for side in (louder, quieter))
    shift = (np.median(loud, axis=0) - np.median(quiet, axis=0)).mean(axis=0)
    spread = np.sqrt((loud.var(axis=0) + quiet.var(axis=0)).mean(axis=0) / 2) + 1e-3
    return _Change(
        channels=channels,
        louder=louder,
        quieter=quieter,
        after=len(after.good),
        size=size,
        unevenness=move[shared].std() / size,
        abruptness=(high[:edge].mean() - low[-edge:].mean()) / size,
        overlap_gap=(np.quantile(high, 0.25) - np.quantile(low, 0.75)) / size,
        strict_gap=(highs.min() - lows.max()) / size,
        wander=np.ptp(highs if rose else lows),
        reshaping=np.sqrt(np.mean((shift / spread) ** 2)),
        rhythm=shift[COLUMNS["periodicity"]].max(),
    )


def _level(windows: WindowFeatures) -> Float[np.ndarray, "windows channels"]:
    """The log amplitude, with equal weight on every band."""
    return windows.features[..., COLUMNS["spectrum"]].mean(axis=-1) / 2


def _shape(features: np.ndarray) -> np.ndarray:
    """The features with the overall level taken out of the powers, so that no gain affects them."""
    shape = features.copy()
    shape[..., _POWERS] -= features[..., COLUMNS["spectrum"]].mean(axis=-1, keepdims=True)
    return shape
