"""Correlation-based weighted recursive least-squares updates: the learner of CBWRLSU."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding import Code, omp
from sparsejax.coding.greedy.screening import screened_omp
from sparsejax.dictionaries.learner import Learner, Progress, first_atoms, progress_of, revive
from sparsejax.errors import check_count, check_number
from sparsejax.runtime.looped import (
    GROUP,
    at,
    fori_loop,
    match_varying_axes,
    normalised,
    put,
    subtract_mix,
    total,
    while_loop,
)
from sparsejax.runtime.products import round_up
from sparsejax.runtime.rows import Rows
from sparsejax.runtime.sharding import gathered
from sparsejax.runtime.strategy import Route, routed


class CorrelatedRLSState(NamedTuple):
    """The dictionary, and a ring of the latest signals with their codes."""

    dictionary: Float[Array, "atoms samples"]
    signals: Float[Array, "memory samples"]
    indices: Int[Array, "memory sparsity"]
    values: Float[Array, "memory sparsity"]
    seen: Int[Array, ""]


_Carry = tuple[CorrelatedRLSState, Array]


class CorrelatedRLS(Learner[CorrelatedRLSState]):
    """Algorithm 2 of Sheykhivand, Rezaii, Mousavi, Delpak and Farzamnia (2020).

    A new signal is coded by OMP. Weighted RLS then runs, oldest first, over it and every
    remembered signal that shares an atom with it, and the new signal is coded again. Most atoms
    are never used, by design, so only zero atoms count as dead.

    Attributes:
        sparsity: Atoms in an OMP code.
        memory: How many signals are remembered.
        initial_gain: The inverse of C restarts at this multiple of the identity for each signal.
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
        def absorb(carry: _Carry, pair: tuple[Array, Array]) -> tuple[_Carry, tuple[Array, Array]]:
            (state, roots), both = carry, jnp.stack(pair)
            use = jnp.zeros(len(state.dictionary), both.dtype)
            use = use.at[state.indices].add(state.values**2)
            code = screened_omp(state.dictionary, both, self.sparsity, use)
            gain = jnp.asarray(self.initial_gain, both.dtype)
            state, roots, error = _learn(state, roots, both, code.indices, code.values, gain)
            return (state, roots), (error, code.status[1])

        roots = jnp.zeros((round_up(self.memory, GROUP), len(state.dictionary)), signals.dtype)
        pairs = (jnp.pad(signals, ((1, 0), (0, 0))), jnp.pad(signals, ((0, 1), (0, 0))))
        (state, _), history = lax.scan(
            absorb, match_varying_axes((state, roots), signals, self), pairs
        )
        errors, status = (column[:-1] for column in history)
        dictionary, _ = revive(
            state.dictionary, jnp.abs(state.dictionary).max(axis=1) == 0, signals, errors
        )
        return state._replace(dictionary=dictionary), progress_of(errors / 2, status, mask)


@routed
def _learn(
    route: Route, state: CorrelatedRLSState, roots: Array, *turn: Array
) -> tuple[CorrelatedRLSState, Array, Array]:
    """Remember the last signal's second code and the new one's first, and refit to the new one."""

    def body(_: None, carry: _Carry, turn: tuple[Array, ...]) -> tuple[_Carry, Array]:
        (state, roots), (both, indices, values, gain) = carry, turn
        for row in range(2):
            state = _remember(state, state.seen + row - 1, both[row], indices[row], values[row])
        error = total(_residual(state.dictionary, both[1], indices[1], values[1]) ** 2)
        # Depending on the error puts its reads before the refit's writes. Without that, XLA
        # copies the whole dictionary for each signal.
        newest = jnp.where(jnp.isnan(error) | (values[1] == 0), -1, indices[1])
        dictionary, roots = _refit(route, state, roots, newest, gain)
        seen = state.seen + (total(jnp.abs(both[1])) > 0).astype(jnp.int32)
        return (state._replace(dictionary=dictionary, seen=seen), roots), error

    (state, roots), error = route.scan(body, None, (state, roots), [x[None] for x in turn])
    return state, roots, error[0]


def _remember(state: CorrelatedRLSState, turn: Array, *entry: Array) -> CorrelatedRLSState:
    """Put a signal and its code in the ring. A zero signal leaves it as it was."""
    place, present = turn % len(state.signals), total(jnp.abs(entry[0])) > 0
    signals, indices, values = (
        put(ring, place, jnp.where(present, new, at(ring, place)))
        for ring, new in zip(state[1:4], entry, strict=True)
    )
    return state._replace(signals=signals, indices=indices, values=values)


def _residual(dictionary: Array, signal: Array, indices: Array, values: Array) -> Array:
    def subtract(slot: Array, left: Array) -> Array:
        return left - at(values, slot) * at(dictionary, at(indices, slot))

    return fori_loop(len(indices), subtract, match_varying_axes(signal, dictionary, values))


def _refit(
    route: Route, state: CorrelatedRLSState, roots: Array, newest: Array, initial_gain: Array
) -> tuple[Array, Array]:
    """Steps 5 to 16: weighted RLS over the signals that share an atom with the newest code.

    The inverse of C is `initial_gain * I - roots.T @ roots`, with a row for each signal so far.
    """
    memory, turns = len(state.signals), jnp.arange(len(roots), dtype=jnp.int32)

    def fit(place: Array, dictionary: Array, roots: Array, done: Array) -> tuple[Array, Array]:
        signal, indices, values = (at(ring, place) for ring in state[1:4])

        def note(slot: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            atom, value = at(indices, slot), at(values, slot)
            column = lax.dynamic_index_in_dim(roots, atom, 1, False, allow_negative_indices=False)
            return put(found[0], atom, at(found[0], atom) + value), found[1] + value * column

        nothing = [jnp.zeros_like(roots, shape=size) for size in roots.shape[::-1]]
        code, images = fori_loop(len(indices), note, (nothing[0], nothing[1]))
        images = jnp.where(turns < done, images, 0)
        gain = subtract_mix(initial_gain * code, roots, turns, images, done)
        error = _residual(dictionary, signal, indices, values)
        # Step 12 with the weight 1 / |error|^2 multiplied out, so that a zero error is harmless.
        step = 1 / (total(error**2) + jnp.abs(total(code * gain)))
        moved = Rows.where(route, gain != 0)
        dictionary = moved.change(
            lambda atom, push: normalised(atom + push * error), dictionary, moved.pick(step * gain)
        )
        return dictionary, put(roots, done, jnp.sqrt(step) * gain)

    def place_of(age: Array) -> Array:
        return (state.seen + 1 + age) % memory

    def unrelated(age: Array) -> Array:
        indices, values = (at(ring, place_of(age)) for ring in state[2:4])
        shared = (indices[:, None] == newest[None]) & (values != 0)[:, None]
        return (age < memory) & (total(shared.reshape(-1).astype(jnp.int32)) == 0)

    def skip(age: Array) -> Array:
        return while_loop(unrelated, lambda age: age + 1, age)

    def advance(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        age, dictionary, roots, done = carry
        dictionary, roots = fit(place_of(age), dictionary, roots, done)
        return skip(age + 1), dictionary, roots, done + 1

    zero = jnp.zeros_like(state.seen)
    first = skip(zero), state.dictionary, roots, zero
    return while_loop(lambda carry: carry[0] < memory, advance, first)[1:3]
