"""Run the Gabor pursuit over a recording of any length, one slice at a time."""

import math
import warnings
from typing import Any

import numpy as np

from sparsejax.coding import Status, gabor_pursuit, tally
from sparsejax.decomposition.excerpt import Excerpt, check_range, with_progress
from sparsejax.decomposition.gabor import GaborDecomposition, subtract_atoms
from sparsejax.errors import InputError, SolverWarning, check_number

_ATOMS_PER_SECOND = 5.0
"""On scalp EEG this explains about nine tenths of the energy."""

_LONGEST_SCALE = 10.0
"""Seconds. Few rhythms of EEG keep their phase for longer."""

_CORE_SECONDS, _LEAST_MARGIN_SECONDS = 30.0, 5.0

_TROUBLE = {
    Status.NOT_FINITE: "hold NaN or infinity, which was taken as the mean",
    Status.CAPACITY_LIMIT: "ran out of atoms before energy_share: raise atoms_per_second",
    Status.INFEASIBLE: "cannot reach energy_share with atoms within the limits: widen them",
}


def gabor_decomposition(
    recording: Any,
    atoms_per_second: float | None = None,
    *,
    start: float = 0.0,
    stop: float | None = None,
    energy_share: float | None = None,
    frequency: tuple[float | None, float | None] = (None, None),
    scale: tuple[float | None, float | None] = (None, None),
    multichannel: str | None = None,
    grid_error: float = 0.2,
    progress: bool = False,
    **reading: Any,
) -> GaborDecomposition:
    """Decompose a recording into Gabor atoms, in seconds, hertz and microvolts.

    This runs `gabor_pursuit` on slices of about 30 s, each less its mean. Slices overlap, and each
    starts from what the one before left over, so a short atom at a seam is found once and whole.
    Only one slice is in memory at a time. A `SolverWarning` counts the slices that were not finite
    or missed `energy_share`.

    Args:
        recording: A `Recording`, an MNE `Raw` or `Epochs`, or the path of a file.
        atoms_per_second: The atoms to find for each second of each channel, or of all channels
            together with `multichannel`. The default is 5, or with `energy_share` up to a quarter
            of the rate.
        start: Where to begin, in seconds. The default is 0.
        stop: Where to end, in seconds. The default is the end of the recording.
        energy_share: Stop in each slice once its atoms hold this share of its energy, such as 0.95.
        frequency: `(low, high)` limits in hertz; None means no limit. To study one band, it is
            better to decompose without limits, and then `select` its atoms.
        scale: `(low, high)` limits in seconds. The defaults are two samples and 10 s.
        multichannel: By default each channel has atoms of its own. With `"same_phase"` or
            `"own_phase"` the channels share their atoms, with one phase or one each.
        grid_error: The share of an atom's energy that the search's grid may miss; by default 0.2.
        progress: Whether to show progress on standard error. The default is False.
        **reading: How to read the file, such as `channels=`. See `sparsejax.data.ReadOptions`.

    Returns:
        A `GaborDecomposition`, with `table`, `select`, `reconstruct` and `energy_map`.

    Raises:
        InputError: If the recording cannot be read, or a setting is out of range.

    Example:
        >>> from sparsejax.data import Recording
        >>> time = np.arange(256) / 128 - 1.0
        >>> spindle = 40 * np.exp(-np.pi * (time / 0.5) ** 2) * np.cos(2 * np.pi * 13 * time)
        >>> found = gabor_decomposition(Recording.from_array(spindle, 128), energy_share=0.99)
        >>> found.table()[["time_s", "frequency_hz", "amplitude_uv"]].round(1).values.tolist()
        [[1.0, 13.0, 40.0]]
    """
    excerpt = Excerpt.open(recording, start, stop, **reading)
    rate, channels = excerpt.recording.rate, len(excerpt.recording.channels)
    if atoms_per_second is None:
        atoms_per_second = _ATOMS_PER_SECOND if energy_share is None else rate / 4
    check_number("atoms_per_second", atoms_per_second, positive=True)
    if atoms_per_second > rate:
        raise InputError(
            f"atoms_per_second must be at most the rate, {rate:g}, not {atoms_per_second:g}"
        )
    limits = _limits_in_samples(rate, frequency, scale)
    margin = max(round(_LEAST_MARGIN_SECONDS * rate), math.ceil(limits["max_scale"] / 2))
    slices = excerpt.slices(max(round(_CORE_SECONDS * rate), 6 * margin), margin, 2)

    parts, statuses, numbered = [], [], 0
    energy, left = np.zeros((2, channels))
    carried, carried_first = np.zeros((channels, 0)), 0
    next_firsts = [*(piece.first for piece in slices[1:]), excerpt.last]
    for piece, next_first in zip(with_progress(slices, progress), next_firsts, strict=True):
        signals = excerpt.recording.read_samples(piece.first, piece.last).astype(float)
        finite = np.isfinite(signals)
        means = signals.sum(1, where=finite) / np.maximum(finite.sum(axis=1), 1)
        signals = np.where(finite, signals - means[:, None], 0)
        residual = signals.copy()
        overlap = carried[:, piece.first - carried_first :]
        residual[:, : overlap.shape[1]] -= overlap
        # The margin before the core has had its atoms. That after it will get them again.
        whole = piece.last - piece.first
        steps = whole if (piece.core_first, piece.core_last) == piece[:2] else whole - margin
        code = gabor_pursuit(
            residual.astype(np.float32),
            max(round(atoms_per_second * steps / rate), 1),
            energy_share=_share_still_needed(energy_share, signals, residual, multichannel),
            multichannel=multichannel,
            grid_error=grid_error,
            **limits,
        )
        parts.append(subtract_atoms(code, residual, rate, piece.first, piece.core_last, numbered))
        numbered += len(np.unique(parts[-1][:, 0]))
        statuses.append(np.where(finite.all(axis=1), code.status, int(Status.NOT_FINITE)))
        carried, carried_first = signals - residual, piece.first
        settled = slice(next_first - piece.first)
        energy += np.sum(signals[:, settled] ** 2, axis=1)
        left += np.sum(residual[:, settled] ** 2, axis=1)

    counts = np.asarray(tally(np.concatenate(statuses)))
    for status, trouble in _TROUBLE.items():
        if counts[status]:
            message = f"{counts[status]} of {counts.sum()} slices of a channel {trouble}"
            warnings.warn(f"{excerpt.recording.name}: {message}", SolverWarning, stacklevel=2)
    return GaborDecomposition._from_rows(excerpt, parts, left, energy)


def _limits_in_samples(rate: float, frequency: Any, scale: Any) -> dict[str, Any]:
    low, high = check_range("frequency", frequency)
    if low >= rate / 2 or high <= 0:
        raise InputError(
            f"the frequency range {frequency} lies outside the recording's 0 to {rate / 2:g} Hz"
        )
    least, greatest = check_range("scale", scale)
    if greatest * rate < 1:
        raise InputError(
            f"scale must reach at least one sample, {1 / rate:.3g} s, not {greatest:g}"
        )
    greatest = max(_LONGEST_SCALE, least) if greatest == math.inf else greatest
    return {
        "min_frequency": 2 * math.pi * max(low, 0) / rate,
        "max_frequency": 2 * math.pi * min(high / rate, 0.5),
        "min_scale": None if least == -math.inf else max(least * rate, 1),
        "max_scale": max(greatest * rate, 1),
    }


def _share_still_needed(
    share: float | None, signals: np.ndarray, residual: np.ndarray, multichannel: str | None
) -> Any:
    """The share of the residual to explain, given that earlier slices explained some signal."""
    if share is None:
        return None
    check_number("energy_share", share, positive=True)
    if share > 1:
        raise InputError(f"energy_share must be at most 1, such as 0.95 for 95%, not {share:g}")
    whole, now = (np.sum(x**2, axis=None if multichannel else 1) for x in (signals, residual))
    with np.errstate(all="ignore"):
        return np.clip(np.nan_to_num(1 - (1 - share) * whole / now, nan=share), 1e-9, 1)
