"""Keep an offset, a drift or a few loud bursts from taking over a convolutional dictionary.

The learner minimises squared error, so whatever has the most energy gets the atoms. All lengths
here are set by the atoms' length: signals are summarised in blocks of a quarter of it.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from sparsejax.coding.convolutional.atoms import Signals, overlaps
from sparsejax.dictionaries.convolutional import stretches
from sparsejax.dictionaries.learner import unit
from sparsejax.runtime.products import einsum

_BLOCKS_PER_ATOM = 4

_FIT_REACH, _FIT_PASSES = 10, 6
"""The baseline is fitted to this many blocks on each side, so an event fills a fifth of them. Six
passes bring an event's share in the fit below 1%."""

_OUTLIER = 4.0
"""A block has half its weight at 4 times the geometric mean error: 2 deviations of a Gaussian."""

_HARMFUL_BASELINE = 0.5
"""A baseline with less than this times the RMS of the rest stays: planted atoms survive it."""

_USUAL_QUANTILE, _LOUD = 0.9, 3.0
"""A stretch is loud above 3 times the RMS that nine tenths of the signal stay under."""

_COMPARED, _ALIKE, _RECURRING = 32, 0.8, 8
"""Of 32 loud events, 8 that correlate above 0.8 are a waveform to learn, and not bursts."""


class Cleaned(NamedTuple):
    """Signals to learn from, and what was done to them.

    Attributes:
        baseline: The RMS of the baseline that was subtracted; 0 if none was.
        burst_share: The share of the samples that were scaled to under a quarter.
    """

    signals: Signals
    baseline: Float[Array, ""]
    burst_share: Float[Array, ""]


@functools.partial(jax.jit, static_argnums=1)
def running_baseline(signals: Float[Array, "... samples"], length: int) -> Array:
    """The offset and drift: a robust local parabola (LOESS) over five atoms' lengths.

    Unlike a high-pass filter, it leaves the shape of a one-sided event, such as a blink, alone.
    It ignores samples that are not finite.
    """
    block = _block(length)
    means = _block_means(signals, block)
    known = jnp.isfinite(means)
    offset = jnp.nan_to_num(jnp.mean(means, axis=-1, keepdims=True, where=known))
    means = jnp.where(known, means - offset, 0)
    least_error = 1e-6 * jnp.abs(means).max(axis=-1, keepdims=True) + jnp.finfo(means.dtype).tiny

    def refit(weights: Array, _: None) -> tuple[Array, Array]:
        level = _local_parabola(means, weights)
        error = jnp.abs(means - level) + least_error
        typical = jnp.exp(jnp.mean(jnp.log(error), axis=-1, keepdims=True, where=known))
        return jnp.where(known, 1 / (1 + (error / (_OUTLIER * typical)) ** 2), 0), level

    level = offset + lax.scan(refit, known.astype(means.dtype), length=_FIT_PASSES)[1][-1]
    slopes = jnp.diff(level, prepend=level[..., :1], append=level[..., -1:])[..., None]
    if level.shape[-1] > 1:
        slopes = jnp.concatenate(
            [slopes[..., 1:2, :], slopes[..., 1:-1, :], slopes[..., -2:-1, :]], -2
        )
    offsets = (jnp.arange(block, dtype=signals.dtype) + 0.5) / block - 0.5
    offsets = jnp.broadcast_to(offsets, (*level.shape, block))
    line = level[..., None] + offsets * jnp.where(
        offsets < 0, slopes[..., :-1, :], slopes[..., 1:, :]
    )
    return line.reshape(*signals.shape[:-1], -1)[..., : signals.shape[-1]]


@functools.partial(jax.jit, static_argnums=1)
def clean(signals: Signals, length: int) -> Cleaned:
    """Scale loud bursts down, and subtract each signal's baseline if it is large.

    Signals with neither are returned exactly as they are.
    """
    baseline = running_baseline(signals, length)
    rest = signals - baseline
    gain = _burst_gain(rest, length)[:, None]
    finite = jnp.isfinite(signals)
    slow, fast = (jnp.sum((gain * x) ** 2, axis=(1, 2), where=finite) for x in (baseline, rest))
    harmful = slow > _HARMFUL_BASELINE**2 * fast
    return Cleaned(
        gain * jnp.where(harmful[:, None, None], rest, signals),
        jnp.sqrt(jnp.sum(slow, where=harmful) / signals[0].size / jnp.maximum(harmful.sum(), 1)),
        jnp.mean(gain < 0.25),
    )


def _local_parabola(values: Array, weights: Array) -> Array:
    """At each place, the value of the weighted least-squares parabola through its neighbours."""
    distance = np.arange(-_FIT_REACH, _FIT_REACH + 1) / (_FIT_REACH + 1)
    kernels = (1 - np.abs(distance) ** 3) ** 3 * distance ** np.arange(5)[:, None]
    around = _neighbours(jnp.stack([weights, weights * values]), _FIT_REACH, 0)
    sums = einsum("pw,s...w->sp...", jnp.asarray(kernels, values.dtype), around)
    sums /= jnp.where(sums[:1, :1] > 0, sums[:1, :1], 1)
    (_, x, xx, xxx, xxxx), (y, xy, xxy) = sums[0], sums[1, :3]
    # The normal equations of the slope and the curvature. A ridge covers too few known blocks.
    a, b, c = xx - x * x + 1e-5, xxx - x * xx, xxxx - xx * xx + 1e-5
    first, second, determinant = xy - x * y, xxy - xx * y, a * c - b * b
    return y - (x * (c * first - b * second) + xx * (a * second - b * first)) / determinant


def _burst_gain(signals: Signals, length: int) -> Float[Array, "signals samples"]:
    """1 for ordinary samples. The louder a burst, the nearer it comes to the usual level."""
    block = _block(length)
    power = _block_means(signals**2, block).mean(axis=1)
    level = jnp.sqrt(jnp.nanmean(_neighbours(power, _BLOCKS_PER_ATOM // 2, jnp.nan), axis=-1))
    level = jnp.nan_to_num(level)
    usual = jnp.nanquantile(jnp.where(level > 0, level, jnp.nan), _USUAL_QUANTILE)
    # One gain for a whole event keeps its shape.
    envelope = _neighbours(level, _BLOCKS_PER_ATOM, 0).max(axis=-1)
    is_peak = level == _neighbours(level, 2 * _BLOCKS_PER_ATOM, 0).max(axis=-1)
    recurring = _recurring_level(signals, level, is_peak & (level > _LOUD * usual), length)
    # Events of a recurring waveform are untouched up to twice their median level.
    usual = jnp.fmax(usual, 2 * recurring / _LOUD)
    gain = jnp.maximum((_LOUD * usual / envelope) ** 2, usual / envelope)
    gain = jnp.where(envelope > _LOUD * usual, gain, 1)
    return jnp.repeat(gain, block, axis=1)[:, : signals.shape[-1]]


def _recurring_level(
    signals: Signals, level: Float[Array, "signals blocks"], loud: Bool[Array, "..."], length: int
) -> Array:
    """The median level of the loud events that resemble many others, or NaN if none does."""
    seen, turn = jnp.cumsum(loud.ravel()), jnp.arange(_COMPARED)
    wanted = turn * jnp.maximum(seen[-1], _COMPARED) // _COMPARED + 1
    found = jnp.minimum(jnp.searchsorted(seen, wanted, method="compare_all"), len(seen) - 1)
    row, place = jnp.divmod(found, level.shape[1])
    events = stretches(
        signals, row, place * _block(length) + (_block(length) - length) // 2, length
    )
    events = jnp.where((wanted <= seen[-1])[:, None, None] & jnp.isfinite(events), events, 0)
    events = unit(events.reshape(_COMPARED, -1)).reshape(events.shape)
    alike = jnp.abs(overlaps(events)).max(axis=1) > _ALIKE
    return jnp.nanmedian(jnp.where(alike.sum(axis=1) >= _RECURRING, level[row, place], jnp.nan))


def _block(length: int) -> int:
    return max(length // _BLOCKS_PER_ATOM, 1)


def _block_means(signals: Array, block: int) -> Array:
    widths = [(0, 0)] * (signals.ndim - 1) + [(0, -signals.shape[-1] % block)]
    padded = jnp.pad(signals, widths, constant_values=jnp.nan)
    padded = padded.reshape(*signals.shape[:-1], -1, block)
    return jnp.mean(padded, axis=-1, where=jnp.isfinite(padded))


def _neighbours(values: Array, reach: int, beyond: float) -> Array:
    """A new last axis with each value and the `reach` values on either side of it."""
    padded = jnp.pad(
        values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], constant_values=beyond
    )
    return jnp.stack([padded[..., n : n + values.shape[-1]] for n in range(2 * reach + 1)], -1)
