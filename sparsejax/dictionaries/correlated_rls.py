"""Correlation-based weighted recursive least-squares updates: the learner of CBWRLSU."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding import Code, omp
from sparsejax.coding.greedy.screening import screened_omp
from sparsejax.coding.inputs import check_fits
from sparsejax.dictionaries.learner import Learner, Progress, first_atoms, progress_of, revive
from sparsejax.dictionaries.rows import rows_where, times_code
from sparsejax.errors import check_count, check_number
from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import put, resize
from sparsejax.runtime.looped import GROUP
from sparsejax.runtime.loops import match_varying_axes
from sparsejax.runtime.products import round_up
from sparsejax.runtime.sharding import gathered
from sparsejax.runtime.strategy import with_form

_STEPS_PER_WAIT = 4
"""RLS steps between an accelerator's tests: few, since each reads the whole dictionary."""


class CorrelatedRLSState(NamedTuple):
    """The state of `CorrelatedRLS`.

    Attributes:
        dictionary: `[atoms, samples]`, of unit length.
        signals: `[memory, samples]`: a ring buffer of the latest signals.
        indices: `[memory, sparsity]`: the atoms in their codes.
        values: `[memory, sparsity]`: the coefficients of those atoms.
        seen: How many signals have been learned from.
    """

    dictionary: Float[Array, "atoms samples"]
    signals: Float[Array, "memory samples"]
    indices: Int[Array, "memory sparsity"]
    values: Float[Array, "memory sparsity"]
    seen: Int[Array, ""]


_Carry = tuple[CorrelatedRLSState, Array]
"""The state, and the buffer for `_Refit.roots`, which is allocated once for all signals."""


class _Coded(NamedTuple):
    """A signal with its code, or several along a leading axis."""

    signal: Array
    indices: Array
    values: Array


class CorrelatedRLS(Learner[CorrelatedRLSState]):
    """Algorithm 2 of Sheykhivand, Rezaii, Mousavi, Delpak and Farzamnia (2020).

    A new signal is coded by OMP. Weighted RLS then runs, oldest first, over it and every
    remembered signal that shares an atom with it, and the new signal is coded again. Most atoms
    are never used, by design, so only zero atoms count as dead.

    Attributes:
        sparsity: Atoms in an OMP code; by default 10.
        memory: How many signals are remembered; by default 128.
        initial_gain: For each new signal, the inverse of the codes' correlation matrix C restarts
            at this multiple of the identity; by default 100.
    """

    sparsity: int = eqx.field(default=10, static=True)
    memory: int = eqx.field(default=128, static=True)
    initial_gain: float = 100.0

    def __check_init__(self) -> None:
        check_count("sparsity", self.sparsity)
        check_count("memory", self.memory)
        check_number("initial_gain", self.initial_gain, positive=True)

    def init(self, dictionary: ArrayLike) -> CorrelatedRLSState:
        atoms = first_atoms(dictionary)
        numbers = int(self.memory) * (sum(atoms.shape) + 2 * int(self.sparsity))
        check_fits("memory or sparsity", 2 * numbers * atoms.dtype.itemsize)
        signals = jnp.zeros((self.memory, atoms.shape[1]), atoms.dtype)
        values = jnp.zeros((self.memory, self.sparsity), atoms.dtype)
        return CorrelatedRLSState(atoms, signals, values.astype(jnp.int32), values, jnp.int32(0))

    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        return omp(dictionary, signals, self.sparsity)

    @gathered
    @jax.jit
    def adapt(
        self, state: CorrelatedRLSState, signals: Array, mask: Array
    ) -> tuple[CorrelatedRLSState, Progress]:
        # One signal's second coding and the next one's first see the same dictionary, so they
        # share its passes through memory. A last, empty turn finishes the last signal.
        def learn_signal(
            carry: _Carry, pair: tuple[Array, Array]
        ) -> tuple[_Carry, tuple[Array, Array]]:
            (state, roots), both = carry, jnp.stack(pair)
            use = jnp.zeros(len(state.dictionary), both.dtype)
            use = use.at[state.indices].add(state.values**2)
            code = screened_omp(state.dictionary, both, self.sparsity, use)
            gain = jnp.asarray(self.initial_gain, both.dtype)
            coded = _Coded(both, code.indices, code.values)
            state, roots, error = _learn(state, roots, coded, gain)
            return (state, roots), (error, code.status[1])

        roots = jnp.zeros((round_up(self.memory, GROUP), len(state.dictionary)), signals.dtype)
        pairs = (jnp.pad(signals, ((1, 0), (0, 0))), jnp.pad(signals, ((0, 1), (0, 0))))
        (state, _), history = lax.scan(
            learn_signal, match_varying_axes((state, roots), signals, self), pairs
        )
        errors, status = (column[:-1] for column in history)
        dictionary, _ = revive(
            state.dictionary, jnp.abs(state.dictionary).max(axis=1) == 0, signals, errors
        )
        return state._replace(dictionary=dictionary), progress_of(errors / 2, status, mask)


@with_form
def _learn(
    form: Form, state: CorrelatedRLSState, roots: Array, both: _Coded, initial_gain: Array
) -> tuple[CorrelatedRLSState, Array, Array]:
    """Remember the last signal's second code and the new one's first, and refit to the new one."""
    last, new = (_Coded(*(column[row] for column in both)) for row in range(2))
    ring, memory = _Coded(state.signals, state.indices, state.values), len(state.signals)
    ring = _remember(form, _remember(form, ring, state.seen - 1, last), state.seen, new)
    newest = jnp.where(new.values == 0, -1, new.indices)
    shared = (ring.indices[:, :, None] == newest[None, None]).any(axis=2) & (ring.values != 0)
    ages = (state.seen - lax.iota(jnp.int32, memory)) % memory
    related_ages = jnp.where(shared.any(axis=1), ages, -1)

    def refit(ring: _Coded, carry: tuple[Array, Array], row: tuple) -> tuple[Any, Array]:
        new, related_ages, *settings = row
        error = form.total(_residual(form, carry[0], new) ** 2)
        # This orders the error's reads of the dictionary before the refit's writes. Otherwise XLA
        # copies the whole dictionary for each signal.
        related_ages = jnp.where(jnp.isnan(error), -1, related_ages)
        return _refit(form, ring, *carry, related_ages, *settings), error

    row = jax.tree.map(lambda x: x[None], (new, related_ages, state.seen, initial_gain))
    (dictionary, roots), error = form.scan(refit, ring, (state.dictionary, roots), row)
    return CorrelatedRLSState(dictionary, *ring, state.seen + new.signal.any()), roots, error[0]


def _remember(form: Form, ring: _Coded, number: Array, coded: _Coded) -> _Coded:
    """Put the signal with this number in the ring buffer. A zero signal leaves it as it was."""
    place = number % len(ring.signal)

    def write(column: Array, new: Array) -> Array:
        return form.put(column, place, jnp.where(coded.signal.any(), new, form.at(column, place)))

    return jax.tree.map(write, ring, coded)


def _residual(form: Form, dictionary: Array, coded: _Coded) -> Array:
    slots = round_up(len(coded.indices), GROUP)
    indices, values = resize(coded.indices, slots), resize(coded.values, slots)
    signal = match_varying_axes(coded.signal, dictionary, values)
    return form.subtract_mix(signal, dictionary, indices, values, jnp.int32(slots))


class _Refit(NamedTuple):
    """The state of one run of weighted RLS.

    Attributes:
        age: How many signals ago the next one to fit arrived, or -1 once all are fitted.
        steps: How many signals have been fitted.
        roots: A row for each of those. C's inverse is `initial_gain * I - roots.T @ roots`.
    """

    age: Int[Array, ""]
    steps: Int[Array, ""]
    dictionary: Float[Array, "atoms samples"]
    roots: Float[Array, "memory atoms"]


def _refit(
    form: Form,
    ring: _Coded,
    dictionary: Array,
    roots: Array,
    related_ages: Int[Array, " memory"],
    seen: Array,
    initial_gain: Array,
) -> tuple[Array, Array]:
    """Steps 5 to 16: weighted RLS, oldest first, over signals whose `related_ages` are not -1."""
    memory = len(ring.signal)

    def oldest_below(age: Array | int) -> Array:
        return form.largest(jnp.where(related_ages < age, related_ages + 1, 0)) - 1

    def fit_next(now: _Refit) -> _Refit:
        coded = _Coded(*(form.at(column, (seen - now.age) % memory) for column in ring))
        indices, values = coded.indices, jnp.where(now.age < 0, 0, coded.values)
        nothing = jnp.zeros_like(values, shape=len(now.dictionary))
        code = form.spread(nothing, indices, values, jnp.int32(len(indices)))
        weights = times_code(form, now.roots, indices, values, code)
        weights = jnp.where(lax.iota(jnp.int32, len(weights)) < now.steps, weights, 0)
        gain = form.subtract_mix(initial_gain * code, now.roots, None, weights, now.steps)
        error = _residual(form, now.dictionary, coded)
        # Step 12 with the weight 1 / |error|^2 multiplied out, so that a zero error is harmless.
        size = 1 / (form.total(error**2) + jnp.abs(form.total(code * gain)))
        size = jnp.where(now.age < 0, 0, size)
        moved = rows_where(form, gain != 0)
        dictionary = moved.change(
            lambda atom, amount: form.normalised(atom + amount * error),
            now.dictionary,
            moved.pick(size * gain),
        )
        roots = put(now.roots, now.steps, jnp.sqrt(size) * gain)
        return _Refit(oldest_below(now.age), now.steps + 1, dictionary, roots)

    start = _Refit(oldest_below(memory), jnp.int32(0), dictionary, roots)
    end = form.iterate(lambda now: now.age >= 0, fit_next, start, stride=_STEPS_PER_WAIT)
    return end.dictionary, end.roots
