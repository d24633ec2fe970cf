"""Online learning of short atoms that may sit anywhere in a signal."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding import (
    ConvolutionalCode,
    Status,
    convolutional_lasso,
    convolutional_pursuit,
    tally,
)
from sparsejax.coding.convolutional.atoms import Atoms, Signals, as_atoms, overlaps, prepare_shifts
from sparsejax.coding.convolutional.events import overlay, triggered_sums
from sparsejax.coding.convolutional.windows import window
from sparsejax.dictionaries.learner import Learner, Progress, progress_of, unit
from sparsejax.errors import InputError, check_count, check_number
from sparsejax.runtime.products import einsum
from sparsejax.runtime.sharding import gathered

_DEAD = 1e-3
"""An atom is dead when its use falls to this share of the mean."""

_REMNANT_USE, _REMNANT_CORRELATION = 0.35, 0.6
"""An atom with less than this share of the mean use, and more than this correlation with a busier
one, probably codes only that one's error. These are heuristics, not derived values."""

_WORTH_SLIDING = 1.02
"""An atom slides only to cover 2% more energy, so that noise does not move it back and forth."""


class ConvolutionalState(NamedTuple):
    """The state of the `Convolutional` learner: its atoms, and their running statistics.

    Attributes:
        waveforms: `[atoms, length]`, each atom's time course, of unit norm.
        patterns: `[atoms, channels]`, each atom's spatial pattern, of unit norm. It is None for a
            dictionary without a channel axis.
        use: `[atoms]`, the running sum of each atom's squared coefficients.
        surroundings: `[atoms, about 1.5 * length]`, the running sum of the signal in and around
            each atom's firings, weighted by their coefficients.
        steps: The number of batches seen.
    """

    waveforms: Float[Array, "atoms length"]
    patterns: Float[Array, "atoms channels"] | None
    use: Float[Array, " atoms"]
    surroundings: Float[Array, "atoms wider"]
    steps: Int[Array, ""]

    @property
    def dictionary(self) -> Float[Array, "atoms ... length"]:
        """The atoms as the convolutional solvers take them."""
        return self.waveforms if self.patterns is None else _outer(self.waveforms, self.patterns)


class Convolutional(Learner[ConvolutionalState]):
    """Minimise the mean `convolutional_lasso` objective over atoms of unit length.

    Each batch is coded, and each atom moves towards the mean of what is left where it fired. An
    atom that covers only part of what sets it off slides to cover more. One that is dead, or
    a shifted copy of a busier one, starts again from the worst-coded stretch of the batch.

    Attributes:
        penalty: Weight of the L1 term, in the signals' unit. The default is 0.1.
        forgetting: Before batch t, the running statistics are scaled by
            `(1 - 1 / t) ** forgetting`. The default is 8.
        duplicate: Two atoms are copies if they correlate above this at some shift; by default 0.95.
        tolerance: The `tolerance` of `convolutional_lasso`. The default, 0.1, is loose, since
            learning needs no exact codes.
        sparsity: If given, code by this many steps of `convolutional_pursuit`, without a penalty.
        positive: If true, allow no negative coefficient, so that atoms keep their polarity.
    """

    penalty: float = 0.1
    forgetting: float = 8.0
    duplicate: float = 0.95
    tolerance: float = 0.1
    sparsity: int | None = eqx.field(default=None, static=True)
    positive: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        check_number("forgetting", self.forgetting)
        for name in ("penalty", "duplicate", "tolerance"):
            check_number(name, getattr(self, name), positive=True)
        if self.sparsity is not None:
            check_count("sparsity", self.sparsity)

    def init(self, dictionary: ArrayLike) -> ConvolutionalState:
        """Make the state that learning starts from.

        Args:
            dictionary: `[atoms, length]`, or `[atoms, channels, length]`, of which each atom's best
                approximation by a waveform times a spatial pattern is taken.

        Returns:
            A state with those atoms at unit norm, and no statistics.
        """
        return _start(as_atoms(dictionary))

    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> ConvolutionalCode:  # type: ignore[override]
        """Code signals as the learner does.

        Args:
            dictionary: `[atoms, length]` or `[atoms, channels, length]`.
            signals: `[..., samples]` or `[..., channels, samples]`.

        Returns:
            The `ConvolutionalCode` of the lasso, or of the pursuit if `sparsity` is set.
        """
        if self.sparsity is not None:
            return convolutional_pursuit(dictionary, signals, self.sparsity, positive=self.positive)
        return convolutional_lasso(
            dictionary, signals, self.penalty, positive=self.positive, tolerance=self.tolerance
        )

    def update(
        self, state: ConvolutionalState, signals: ArrayLike, mask: ArrayLike | None = None
    ) -> tuple[ConvolutionalState, Progress]:
        """Code one batch, and move the atoms to fit it better.

        Args:
            state: From `init` or an earlier update.
            signals: `[signals, samples]` or `[signals, channels, samples]`, of any length. Those
                that are not finite are ignored, and counted in the tally.
            mask: `[signals]`, false for signals to ignore. By default all are used.

        Returns:
            The new state, and the batch's `Progress`.

        Raises:
            InputError: If the shapes do not match.
        """
        dictionary = state.dictionary
        _, batch, samples = prepare_shifts(dictionary, signals)
        rows = batch.signals.reshape(-1, *dictionary.shape[1:-1], samples)
        wanted = jnp.ones(len(rows), bool) if mask is None else jnp.asarray(mask, bool)
        if wanted.size != len(rows):
            raise InputError(
                f"mask has shape {wanted.shape}: give one flag for each of the signals"
            )
        return self.adapt(state, rows.astype(dictionary.dtype), wanted.reshape(-1))

    def adapt(
        self, state: ConvolutionalState, signals: Array, mask: Array
    ) -> tuple[ConvolutionalState, Progress]:
        return _update(self, state, signals, mask, self.code(state.dictionary, signals))


@jax.jit
def _start(dictionary: Array) -> ConvolutionalState:
    count, length = len(dictionary), dictionary.shape[-1]
    waveforms, patterns = _rank_one(dictionary.reshape(count, -1, length))
    return ConvolutionalState(
        waveforms,
        patterns if dictionary.ndim == 3 else None,
        jnp.zeros(count, dictionary.dtype),
        jnp.zeros((count, length + 2 * (length // 4)), dictionary.dtype),
        jnp.int32(0),
    )


@gathered
@jax.jit
def _update(
    learner: Convolutional,
    state: ConvolutionalState,
    signals: Array,
    mask: Array,
    code: ConvolutionalCode,
) -> tuple[ConvolutionalState, Progress]:
    (count, length), samples = state.waveforms.shape, code.samples
    atoms, margin = state.dictionary.reshape(count, -1, length), length // 4
    usable = mask & (code.status != int(Status.NOT_FINITE))
    signals = signals.reshape(len(signals), atoms.shape[1], samples)
    signals = jnp.where(usable[:, None, None], signals, 0)
    values = jnp.where(usable[:, None], code.values, 0)
    events = code.indices, code.positions, values
    residuals = signals - overlay(atoms, events, samples)
    costs = jnp.sum(residuals**2, axis=(1, 2)) / 2
    if learner.sparsity is None:
        costs += learner.penalty * jnp.abs(values).sum(axis=1)

    steps = state.steps + 1
    kept = (1 - 1 / steps.astype(values.dtype)) ** learner.forgetting
    # A GPU would add up a scatter's repeated indices in a different order on every run.
    own = jax.nn.one_hot(code.indices, count, dtype=values.dtype)
    use = kept * state.use + einsum("ns,nsk->k", values**2, own)
    descent = triggered_sums(residuals, events, count, length)
    # Each atom's least-squares update, if the others stayed as they are.
    updated = atoms + descent / jnp.where(use > 0, use, 1)[:, None, None]
    change = _outer(*_rank_one(updated, state.waveforms)) - atoms
    # Atoms that overlap would each make up for the same error, so search along the joint step.
    curvature = jnp.sum(overlay(change, events, samples) ** 2)
    step_size = jnp.clip(jnp.sum(descent * change) / jnp.where(curvature > 0, curvature, 1), 0, 1)
    waveforms, patterns = _rank_one(atoms + step_size * change, state.waveforms)

    padded = jnp.pad(signals, ((0, 0), (0, 0), (margin, margin)))
    around = triggered_sums(padded, events, count, length + 2 * margin)
    around = kept * state.surroundings + einsum("kc,kcl->kl", patterns, around)
    waveforms, around = jax.vmap(_slide)(waveforms, around)

    correlation = _correlation_with_busier(waveforms, patterns, use, learner.positive)
    restart = (use <= _DEAD * use.mean()) | (correlation > learner.duplicate)
    restart |= _remnant(use, correlation, steps)
    candidates, found = _worst_stretches(residuals, jnp.cumsum(restart) - 1, length)
    fresh, replaced = _rank_one(candidates), (restart & found)[:, None]
    new = ConvolutionalState(
        jnp.where(replaced, fresh[0], waveforms),
        None if state.patterns is None else jnp.where(replaced, fresh[1], patterns),
        jnp.where(replaced[:, 0], 0, use),
        jnp.where(replaced, 0, around),
        steps,
    )
    progress = progress_of(costs, code.status, usable)._replace(tally=tally(code.status, mask))
    return jax.tree.map(lambda now, old: jnp.where(usable.any(), now, old), new, state), progress


def _outer(waveforms: Array, patterns: Array) -> Atoms:
    return patterns[:, :, None] * waveforms[:, None, :]


def _rank_one(atoms: Atoms, near: Array | None = None) -> tuple[Array, Array]:
    """The waveform and the pattern that fit each atom best, by power iteration from `near`."""
    if atoms.shape[1] == 1:
        return unit(atoms[:, 0]), jnp.ones_like(atoms[:, :, 0])

    def improve(_: Array, waveforms: Array) -> Array:
        return unit(einsum("kc,kcl->kl", unit(einsum("kcl,kl->kc", atoms, waveforms)), atoms))

    strongest = atoms[jnp.arange(len(atoms)), jnp.sum(atoms**2, axis=-1).argmax(axis=1)]
    first, rounds = (unit(strongest), 16) if near is None else (near, 2)
    waveforms = lax.fori_loop(0, rounds, improve, first)
    return waveforms, unit(einsum("kcl,kl->kc", atoms, waveforms))


def _slide(waveform: Array, around: Array) -> tuple[Array, Array]:
    """Move an atom's window to where its surroundings hold most energy, if that is clearly more."""
    length, margin = len(waveform), (len(around) - len(waveform)) // 2
    starts = jnp.arange(2 * margin + 1)
    energies = jnp.sum(around[starts[:, None] + jnp.arange(length)[None]] ** 2, axis=1)
    scale = jnp.sum(around[margin : margin + length] * waveform)
    moved = (energies.max() > _WORTH_SLIDING * energies[margin]) & (scale > 0)
    first = jnp.where(moved, energies.argmax(), margin)
    wider = (around / jnp.where(moved, scale, 1)).at[margin : margin + length].set(waveform)
    return unit(window(wider, first, length)), window(jnp.pad(around, margin), first, len(around))


def _correlation_with_busier(
    waveforms: Array, patterns: Array, use: Array, positive: bool
) -> Array:
    """Each atom's highest correlation, at any shift, with one that is used more."""
    products = overlaps(waveforms[:, None]) * einsum("ic,jc->ij", patterns, patterns)[:, None]
    products = (products if positive else jnp.abs(products)).max(axis=1)
    earlier = jnp.tri(len(use), k=-1, dtype=bool)
    busier = jnp.where(earlier, use[None] >= use[:, None], use[None] > use[:, None])
    return jnp.where(busier, products, 0).max(axis=1)


def _remnant(use: Array, correlation: Array, steps: Array) -> Bool[Array, " atoms"]:
    """The least used of the atoms that seem to code only the error of a busier one.

    It is the commonest local minimum, but such an atom may also be rare and real. So it is only
    looked for at steps 6, 8, 12, 16, 24, 32 and so on, which leaves ever more time to settle.
    """
    odd = steps // (steps & -steps)
    suspect = (
        (use < _REMNANT_USE * use.mean())
        & (correlation > _REMNANT_CORRELATION)
        & (steps >= 6)
        & (odd <= 3)
    )
    return suspect & (use == jnp.where(suspect, use, jnp.inf).min())


def _worst_stretches(
    residuals: Signals, ranks: Int[Array, " atoms"], length: int
) -> tuple[Atoms, Bool[Array, " atoms"]]:
    """The stretches of residual with these ranks by energy, and whether there are so many."""
    samples = residuals.shape[-1]
    # No atom can fit an event that a signal's end cuts off, so that error is left out.
    skipped = length // 2 if samples >= 4 * length else 0
    cells = (samples - 2 * skipped) // length
    power = jnp.sum(residuals**2, axis=1)[:, skipped : skipped + cells * length].reshape(-1, length)
    energies, worst = lax.top_k(power.sum(axis=1), min(len(ranks), len(power)))
    turn = jnp.clip(ranks, 0, len(worst) - 1)
    row, cell = jnp.divmod(worst[turn], cells)
    first = skipped + cell * length + power[worst[turn]].argmax(axis=1) - length // 2
    return stretches(residuals, row, first, length), (ranks < len(worst)) & (energies[turn] > 0)


def stretches(signals: Signals, rows: Array, starts: Array, length: int) -> Signals:
    """`length` samples of each of these signals, from as near its start as they fit."""

    def cut(row: Array, start: Array) -> Array:
        return window(signals, jnp.clip(start, 0, signals.shape[-1] - length), length, row=row)

    return jax.vmap(cut)(rows, starts)
