"""Run the convolutional learner over signals of any length."""

import functools
import numbers
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from sparsejax.coding import warn_of_trouble
from sparsejax.coding.convolutional.atoms import Signals, as_atoms, correlate, prepare_shifts
from sparsejax.coding.inputs import real_array
from sparsejax.dictionaries.convolutional import Convolutional, ConvolutionalState, stretches
from sparsejax.dictionaries.learner import Progress
from sparsejax.dictionaries.robust import Cleaned, clean
from sparsejax.errors import InputError, InputWarning, check_count, check_number
from sparsejax.runtime.sharding import gathered
from sparsejax.runtime.strategy import runs_eagerly_on_cpu

_CROP = 32
"""A batch holds stretches of this many atoms' lengths, so that their ends cut few events."""

_PENALTY_SHARE = 0.3
"""Low enough for random starting atoms to fire, and high enough for the codes to stay sparse."""


@gathered
def learn_convolutional_dictionary(
    key: PRNGKeyArray,
    signals: ArrayLike,
    atoms: int | None = None,
    length: int | None = None,
    penalty: float | None = None,
    *,
    batch_size: int = 16,
    steps: int = 60,
    init: ArrayLike | None = None,
    learner: Convolutional | None = None,
    penalty_share: float | None = None,
    robust: bool = True,
) -> Float[Array, "atoms ... length"]:
    """Learn short unit atoms that minimise the `convolutional_lasso` objective over the signals.

    With several channels, each atom is a waveform times a spatial pattern. A `SolverWarning`
    reports codes that failed, and stretches that were left out for not being finite.

    Args:
        key: Draws the batches and the starting atoms.
        signals: `[samples]`, `[signals, samples]` or `[signals, channels, samples]`. The function
            of this name at the top level of `sparsejax` also takes a `Recording` or an MNE object.
        atoms: The number of atoms, unless `init` gives it.
        length: The samples in an atom, unless `init` gives them.
        penalty: Weight of the L1 term, in the signals' unit. By default `penalty_share` sets it.
        batch_size: The stretches in an update, each of up to 32 atoms' lengths. The default is 16.
        steps: The number of updates. The default is 60.
        init: Starting atoms. By default they are stretches of the signals, drawn at random.
        learner: A `Convolutional` with other settings, in place of a penalty.
        penalty_share: The penalty as a share of the largest useful one, at which the starting atoms
            would leave the median stretch uncoded. It is between 0 and 1, and by default 0.3.
        robust: Whether to subtract a large offset or drift, and to scale down loud bursts whose
            shape does not recur, as by default. An `InputWarning` says when either was done.

    Returns:
        The atoms, `[atoms, length]` or `[atoms, channels, length]`. For a recording they come as a
        `ConvolutionalDictionary`, which acts as that array and also knows its rate and channels.

    Raises:
        InputError: If a shape or a setting is invalid, or the penalty is given in two ways.

    Example:
        >>> signals = jax.random.normal(jax.random.key(0), (2, 500))
        >>> learn_convolutional_dictionary(jax.random.key(1), signals, 3, 16, steps=2).shape
        (3, 16)
    """
    check_count("batch_size", batch_size)
    check_count("steps", steps)
    ways = sum(way is not None for way in (penalty, penalty_share, learner))
    if ways > 1 or not isinstance(learner, Convolutional | None):
        raise InputError(
            "give either a penalty, a penalty_share or a Convolutional learner, which has its own"
        )
    share = _PENALTY_SHARE if penalty_share is None else penalty_share
    check_number("penalty_share", share, positive=True)
    if isinstance(share, numbers.Real) and share >= 1:
        raise InputError(f"penalty_share must be below 1, at which no atom fires, not {share}")
    if hasattr(signals, "read_samples") or hasattr(signals, "get_data"):
        raise InputError(
            "this function takes arrays: for a recording, call"
            " sparsejax.learn_convolutional_dictionary"
        )
    table = real_array("signals", signals)
    if table.ndim not in (1, 2, 3) or table.size == 0:
        raise InputError(
            "signals must be [samples], [signals, samples] or [signals, channels, samples], and"
            f" not empty: got {table.shape}"
        )
    if init is not None:
        start = as_atoms(init).astype(table.dtype)
        if atoms not in (None, len(start)) or length not in (None, start.shape[-1]):
            raise InputError(f"init is {start.shape}, but atoms and length differ: leave them out")
    else:
        check_count("atoms", atoms)
        check_count("length", length)
        start = np.empty((atoms, *table.shape[1:-1], length), table.dtype)
    shaped, batch, samples = prepare_shifts(start, table)
    rows = jnp.asarray(batch.signals).reshape(-1, shaped.shape[1], samples)
    if robust:
        cleaned = clean(rows, start.shape[-1])
        rows = cleaned.signals
        _warn_of_cleaning(cleaned)
    crop = min(_CROP * start.shape[-1], samples)
    batch_size = min(batch_size, len(rows) * -(-samples // crop))
    drawn, batches = draw_stretches(
        key, rows, jnp.ones(len(rows), bool), start.shape, (steps, batch_size, crop)
    )
    state = Convolutional().init(drawn if init is None else start)
    if learner is None:
        learner = Convolutional(
            share * _largest_penalty(state, rows, batches, crop) if penalty is None else penalty
        )
    state, progress = run_on_stretches(learner, state, rows, batches, crop)
    warn_of_trouble(progress.tally.sum(axis=0), "learning a convolutional dictionary")
    return state.dictionary


def _warn_of_cleaning(cleaned: Cleaned) -> None:
    if isinstance(cleaned.baseline, jax.core.Tracer):
        return
    if cleaned.baseline > 0:
        message = (
            f"an offset or drift of {cleaned.baseline:.3g} RMS was subtracted before learning:"
            " subtract it before coding too, or pass robust=False to keep it"
        )
        warnings.warn(message, InputWarning, stacklevel=4)
    if cleaned.burst_share > 0:
        message = (
            f"loud bursts in {100 * cleaned.burst_share:.2g}% of the samples were scaled down"
            " before learning: pass robust=False to learn from them"
        )
        warnings.warn(message, InputWarning, stacklevel=4)


@functools.partial(jax.jit, static_argnums=(3, 4))
def draw_stretches(
    key: PRNGKeyArray,
    signals: Signals,
    members: Bool[Array, " signals"],
    shape: tuple[int, ...],
    schedule: tuple[int, int, int],
) -> tuple[Array, Int[Array, "steps 2 batch"]]:
    """Starting atoms of this shape, and each batch's rows and starts, all from the members.

    Args:
        schedule: The number of steps, the batch size and the samples in a stretch.
    """
    (steps, size, crop), samples = schedule, signals.shape[-1]
    draws = jax.random.uniform(key, (2, steps * size + shape[0]), jnp.float32)

    def spread(picks: Array, count: int, length: int) -> tuple[Array, Array]:
        """Each group of `count` draws covers the members evenly."""
        shares = (jnp.arange(picks.shape[1]) % count + picks[0]) / count
        turn = jnp.minimum((shares * members.sum()).astype(jnp.int32), members.sum() - 1)
        rows = jnp.searchsorted(jnp.cumsum(members), turn + 1).astype(jnp.int32)
        return rows, (picks[1] * (samples - length + 1)).astype(jnp.int32)

    atoms = stretches(signals, *spread(draws[:, : shape[0]], shape[0], shape[-1]), shape[-1])
    atoms = jnp.where(jnp.isfinite(atoms) & members.any(), atoms, 0).reshape(shape)
    batches = jnp.stack(spread(draws[:, shape[0] :], size, crop))
    return atoms, batches.reshape(2, steps, size).swapaxes(0, 1)


def run_on_stretches(
    learner: Convolutional, state: ConvolutionalState, signals: Signals, batches: Array, crop: int
) -> tuple[ConvolutionalState, Progress]:
    """Update on each batch of `draw_stretches` in turn; the progress has one entry per step."""

    def update(state: ConvolutionalState, batch: Array) -> tuple[ConvolutionalState, Progress]:
        return learner.update(state, _cut(signals, batch, crop, state.patterns is None))

    if not runs_eagerly_on_cpu(learner, state, signals, batches):
        return lax.scan(update, state, batches)
    # From a Python loop the solvers can use every core.
    history = []
    for batch in np.asarray(batches):
        state, progress = update(state, batch)
        history.append(progress)
    return state, jax.tree.map(lambda *steps: jnp.asarray(np.stack(steps)), *history)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _cut(signals: Signals, batch: Array, crop: int, drop_channels: bool) -> Array:
    cut = stretches(signals, batch[0], batch[1], crop)
    return cut[:, 0] if drop_channels else cut


@functools.partial(jax.jit, static_argnums=3)
def _largest_penalty(
    state: ConvolutionalState, signals: Signals, batches: Array, crop: int
) -> Array:
    """The least penalty that leaves the median stretch of the first batch without a code."""
    atoms = state.dictionary.reshape(len(state.use), signals.shape[1], -1)
    peaks = jnp.abs(correlate(atoms, _cut(signals, batches[0], crop, False))).max(axis=(1, 2))
    typical = jnp.nanmedian(jnp.where((peaks > 0) & jnp.isfinite(peaks), peaks, jnp.nan))
    # Where the starting atoms or the first batch are blank, the signals' own level must do.
    level = jnp.sqrt(jnp.nanmean(signals**2) * atoms[0].size)
    return jnp.where(typical > 0, typical, jnp.where(level > 0, level, 1))
