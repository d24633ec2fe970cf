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

_FAINT, _KINDRED = 0.35, 0.6
_WORTH_SLIDING = 1.02


class ConvolutionalState(NamedTuple):
    """Atoms as a waveform times a spatial pattern, both of unit length, and what they have seen.

    Attributes:
        patterns: None for a dictionary without a channel axis.
        use: The running sum of each atom's squared coefficients.
        surroundings: The running sum of the signal in and around each atom, by its coefficients.
        steps: The batches seen.
    """

    waveforms: Float[Array, "atoms length"]
    patterns: Float[Array, "atoms channels"] | None
    use: Float[Array, " atoms"]
    surroundings: Float[Array, "atoms wider"]
    steps: Int[Array, ""]

    @property
    def dictionary(self) -> Float[Array, "atoms ... length"]:
        """The atoms as the convolutional solvers take them."""
        return self.waveforms if self.patterns is None else _join(self.waveforms, self.patterns)


class Convolutional(Learner[ConvolutionalState]):
    """Minimise the mean `convolutional_lasso` objective over atoms of unit length.

    Each batch is coded, and each atom moves towards the mean of what is left where it fired. An
    atom that covers only part of what sets it off slides to cover more. One that is dead, or
    a shifted copy of a busier one, starts again from the worst-coded stretch of the batch.

    Attributes:
        penalty: The lasso's, in the signals' unit.
        forgetting: Before batch t, the past shrinks by `(1 - 1 / t) ** forgetting`.
        duplicate: Two atoms are copies if they correlate above this at some shift.
        tolerance: The lasso's. Learning needs no exact codes.
        sparsity: Code by so many steps of `convolutional_pursuit` instead, without a penalty.
        positive: Allow no negative coefficient, so that atoms keep their polarity.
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
        """Start from `[atoms, length]`, or the rank-one part of `[atoms, channels, length]`."""
        return _start(as_atoms(dictionary))

    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> ConvolutionalCode:  # type: ignore[override]
        if self.sparsity is not None:
            return convolutional_pursuit(dictionary, signals, self.sparsity, positive=self.positive)
        return convolutional_lasso(
            dictionary, signals, self.penalty, positive=self.positive, tolerance=self.tolerance
        )

    def update(
        self, state: ConvolutionalState, signals: ArrayLike, mask: ArrayLike | None = None
    ) -> tuple[ConvolutionalState, Progress]:
        """Adapt to a batch `[signals, samples]` or `[signals, channels, samples]`, of any length.

        Signals where `mask` is false are ignored. So are those that are not finite, which the
        tally counts.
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
        return _absorb(self, state, signals, mask, self.code(state.dictionary, signals))


@jax.jit
def _start(dictionary: Array) -> ConvolutionalState:
    count, length = len(dictionary), dictionary.shape[-1]
    waveforms, patterns = _factor(dictionary.reshape(count, -1, length))
    return ConvolutionalState(
        waveforms,
        patterns if dictionary.ndim == 3 else None,
        jnp.zeros(count, dictionary.dtype),
        jnp.zeros((count, length + 2 * (length // 4)), dictionary.dtype),
        jnp.int32(0),
    )


@gathered
@jax.jit
def _absorb(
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
    pulls = triggered_sums(residuals, events, count, length)
    alone = atoms + pulls / jnp.where(use > 0, use, 1)[:, None, None]
    change = _join(*_factor(alone, state.waveforms)) - atoms
    # Atoms that overlap would each make up for the same error, so search along the joint step.
    effect = jnp.sum(overlay(change, events, samples) ** 2)
    share = jnp.clip(jnp.sum(pulls * change) / jnp.where(effect > 0, effect, 1), 0, 1)
    waveforms, patterns = _factor(atoms + share * change, state.waveforms)

    padded = jnp.pad(signals, ((0, 0), (0, 0), (margin, margin)))
    around = triggered_sums(padded, events, count, length + 2 * margin)
    around = kept * state.surroundings + einsum("kc,kcl->kl", patterns, around)
    waveforms, around = jax.vmap(_slide)(waveforms, around)

    likeness = _likeness(waveforms, patterns, use, learner.positive)
    spare = (use <= _DEAD * use.mean()) | (likeness > learner.duplicate)
    spare |= _stray(use, likeness, steps)
    donors, found = _worst_stretches(residuals, jnp.cumsum(spare) - 1, length)
    fresh, replaced = _factor(donors), (spare & found)[:, None]
    new = ConvolutionalState(
        jnp.where(replaced, fresh[0], waveforms),
        None if state.patterns is None else jnp.where(replaced, fresh[1], patterns),
        jnp.where(replaced[:, 0], 0, use),
        jnp.where(replaced, 0, around),
        steps,
    )
    progress = progress_of(costs, code.status, usable)._replace(tally=tally(code.status, mask))
    return jax.tree.map(lambda now, old: jnp.where(usable.any(), now, old), new, state), progress


def _join(waveforms: Array, patterns: Array) -> Atoms:
    return patterns[:, :, None] * waveforms[:, None, :]


def _factor(atoms: Atoms, near: Array | None = None) -> tuple[Array, Array]:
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


def _likeness(waveforms: Array, patterns: Array, use: Array, positive: bool) -> Array:
    """Each atom's highest correlation, at any shift, with one that is used more."""
    alike = overlaps(waveforms[:, None]) * einsum("ic,jc->ij", patterns, patterns)[:, None]
    alike = (alike if positive else jnp.abs(alike)).max(axis=1)
    earlier = jnp.tri(len(use), k=-1, dtype=bool)
    busier = jnp.where(earlier, use[None] >= use[:, None], use[None] > use[:, None])
    return jnp.where(busier, alike, 0).max(axis=1)


def _stray(use: Array, likeness: Array, steps: Array) -> Bool[Array, " atoms"]:
    """The least used of the atoms that seem to live on what a busier one leaves over.

    It is the commonest local minimum, but such an atom may also be rare and real. So it is only
    looked for at steps 6, 8, 12, 16, 24, 32 and so on, which leaves ever more time to settle.
    """
    odd = steps // (steps & -steps)
    faint = (use < _FAINT * use.mean()) & (likeness > _KINDRED) & (steps >= 6) & (odd <= 3)
    return faint & (use == jnp.where(faint, use, jnp.inf).min())


def _worst_stretches(
    residuals: Signals, ranks: Int[Array, " atoms"], length: int
) -> tuple[Atoms, Bool[Array, " atoms"]]:
    """The stretches of residual with these ranks by energy, and whether there are so many."""
    samples = residuals.shape[-1]
    # No atom can fit an event that a signal's end cuts off, so its error is no sign of a lack.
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
