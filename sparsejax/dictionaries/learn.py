"""Run a learner over a set of signals."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from sparsejax.coding import warn_of_trouble
from sparsejax.coding.inputs import check_fits, prepare, real_array
from sparsejax.dictionaries.learner import Learner, Progress, State
from sparsejax.dictionaries.online import Online
from sparsejax.dictionaries.online_cpu import run_on_cpu
from sparsejax.errors import InputError, check_count
from sparsejax.runtime.loops import match_varying_axes
from sparsejax.runtime.sharding import gathered, sharded_like
from sparsejax.runtime.strategy import for_this_machine, runs_eagerly_on_cpu

_WORTH_THREADS = 2**15
"""With at most so many signals times atoms, an update is too short to share among threads."""


def learn_dictionary(
    key: PRNGKeyArray,
    signals: ArrayLike,
    atoms: int | None = None,
    penalty: float | None = None,
    batch_size: int = 256,
    steps: int = 40,
    init: ArrayLike | None = None,
    *,
    learner: Learner[Any] | None = None,
) -> Float[Array, "atoms samples"]:
    """Learn unit atoms that minimise the mean of the `lasso` objective over the signals.

    A `SolverWarning` reports codes that failed, and signals left out for not being finite.

    Args:
        key: Draws the batches and the starting atoms.
        signals: `[..., samples]`.
        atoms: The size of the dictionary: by default that of `init`, or else 512.
        penalty: Weight of the lasso's L1 term. The default, 0.1, suits signals of unit length.
        batch_size: Signals per update; by default 256.
        steps: The number of updates; by default 40.
        init: Starting atoms, `[atoms, samples]`. By default, signals drawn at random.
        learner: Another learner in place of `Online(penalty)`, such as `KSVD()`.

    Returns:
        The dictionary, `[atoms, samples]`, with atoms of unit length.

    Raises:
        InputError: If the shapes or settings disagree, or no signal is finite and non-zero.

    Example:
        >>> signals = jax.random.normal(jax.random.key(0), (64, 8))
        >>> learn_dictionary(jax.random.key(1), signals, atoms=12, steps=2).shape
        (12, 8)
    """
    check_count("batch_size", batch_size)
    check_count("steps", steps)
    if learner is None:
        learner = Online() if penalty is None else Online(penalty)
    elif penalty is not None:
        raise InputError("give either a penalty or a learner: a learner has its own settings")
    rows = real_array("signals", signals)
    if rows.ndim < 2 or rows.size == 0:
        raise InputError(f"signals must be [signals, samples] and not empty: got {rows.shape}")
    start = None
    if init is None:
        check_count("atoms", atoms := 512 if atoms is None else atoms)
    else:
        start, (rows,) = prepare(init, rows)
        if atoms not in (None, len(start)):
            raise InputError(f"atoms is {atoms}, but init has {len(start)}: leave one of them out")
    # Learners keep a few arrays of the dictionary's size, and the batches are drawn as a few too.
    count = int(atoms or len(start))  # type: ignore[arg-type]
    check_fits("atoms", 4 * count * rows.shape[-1] * rows.dtype.itemsize)
    check_fits("steps", 16 * int(steps) * min(int(batch_size), rows.size // rows.shape[-1]))
    rows, start, batches, usable = _draw(key, rows, start, atoms, batch_size, steps)
    if not isinstance(usable, jax.core.Tracer) and not usable:
        raise InputError(
            f"none of the {len(rows)} signals can be learned from: each holds NaN, infinity or a"
            " masked value, or is all zero; fill or drop the missing samples"
        )
    state, progress = run_learner(learner, learner.init(start), rows, batches)
    warn_of_trouble(progress.tally.sum(axis=0), "learning a dictionary")
    return state.dictionary


@gathered
@eqx.filter_jit
def _draw(
    key: PRNGKeyArray, signals: Array, start: Array | None, atoms: int, size: int, steps: int
) -> tuple[Array, Array, Array, Array]:
    """The signals as rows, the starting atoms, the batches, and whether any signal is of use."""
    rows = signals.reshape(-1, signals.shape[-1])
    atom_key, batch_key = jax.random.split(key)
    batches = draw_batches(batch_key, jnp.ones(len(rows), bool), min(size, len(rows)), steps)
    start = draw_atoms(atom_key, rows, atoms) if start is None else start
    return rows, start, batches, _usable(rows).any()


def _usable(signals: Array) -> Bool[Array, " signals"]:
    return jnp.isfinite(signals).all(axis=1) & signals.any(axis=1)


def run_learner(
    learner: Learner[State],
    state: State,
    signals: Float[ArrayLike, "signals samples"],
    batches: Int[ArrayLike, "steps batch"],
) -> tuple[State, Progress]:
    """Update a learner's state on one batch of signals after another.

    Args:
        learner: Such as `Online()` or `KSVD()`.
        state: What the learner's `init` or an earlier run returned.
        signals: `[signals, samples]`.
        batches: `[steps, batch_size]`: the row numbers for each update, as from `draw_batches`.

    Returns:
        The last state, and the `Progress` with a leading axis of steps.
    """
    table, order = real_array("signals", signals), jnp.asarray(batches)
    eager = runs_eagerly_on_cpu(learner, state, table, order)
    if eager and type(learner) is Online:  # A subclass may code in a way of its own.
        return run_on_cpu(learner, state, table, order)  # type: ignore[arg-type, return-value]
    small = order.shape[-1] * len(state.dictionary) <= _WORTH_THREADS
    if small or not eager:
        with for_this_machine(learner, state, table, order):
            last, progress = _scan(learner, state, table, order)
        return sharded_like(last, state), progress
    # From a Python loop the solvers can use every core.
    history, table = [], np.asarray(table)
    for rows in np.asarray(order):
        state, progress = learner.update(state, table[rows])
        history.append(progress)
    return state, jax.tree.map(lambda *steps: jnp.asarray(np.stack(steps)), *history)


@gathered
@jax.jit
def _scan(learner: Learner[State], state: State, table: Array, order: Array) -> tuple[State, Any]:
    first = match_varying_axes(state, learner, table, order)
    return lax.scan(lambda state, rows: learner.update(state, table[rows]), first, order)


@functools.partial(jax.jit, static_argnames=("size", "steps"))
def draw_batches(
    key: PRNGKeyArray, mask: Bool[Array, " signals"], size: int, steps: int
) -> Int[Array, "steps size"]:
    """Draw batches for `run_learner`, by cycling through one random order of the signals.

    Args:
        key: Draws the order.
        mask: `[signals]`: true for the signals that may be drawn.
        size: Signals in a batch.
        steps: The number of batches.

    Returns:
        Row numbers, `[steps, size]`.
    """
    turns = jnp.arange(steps * size).reshape(steps, size)
    return shuffled(key, mask)[turns % jnp.maximum(mask.sum(), 1)]


@functools.partial(jax.jit, static_argnames="atoms")
def draw_atoms(
    key: PRNGKeyArray, signals: Float[Array, "signals samples"], atoms: int
) -> Float[Array, "atoms samples"]:
    """Draw starting atoms from the signals that are finite and not zero.

    Args:
        key: Draws the signals.
        signals: `[signals, samples]`.
        atoms: How many atoms to draw.

    Returns:
        `[atoms, samples]`, not normalised: distinct signals, and then random mixtures of two if
        there are too few. All are zero if no signal is usable.
    """
    usable = _usable(signals)
    order, count = shuffled(key, usable), usable.sum()
    turns = jnp.arange(atoms)
    weights = jax.random.normal(key, (2, atoms), signals.dtype)
    rows = [
        signals[order[(turns + shift * (turns // jnp.maximum(count, 1))) % jnp.maximum(count, 1)]]
        for shift in (0, 1)
    ]
    mixed = weights[0, :, None] * rows[0] + weights[1, :, None] * rows[1]
    return jnp.where(count > 0, jnp.where((turns < count)[:, None], rows[0], mixed), 0)


def shuffled(key: PRNGKeyArray, mask: Bool[Array, " rows"]) -> Int[Array, " rows"]:
    """The rows in `mask` in random order, then the rest. Padding at the end does not alter it."""
    draws = jax.vmap(lambda row: jax.random.uniform(jax.random.fold_in(key, row)))(
        jnp.arange(len(mask))
    )
    return jnp.argsort(jnp.where(mask, draws, 2))
