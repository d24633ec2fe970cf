"""Correlation-based weighted recursive least-squares updates: the learner of CBWRLSU."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding import Code, Status, omp
from sparsejax.coding.kernels import matmul, round_up, take
from sparsejax.coding.screening import screened_omp
from sparsejax.dictionaries.learner import Learner, Progress, progress_of, revive, unit
from sparsejax.errors import check_count, check_number

_BLOCK = 32


class CorrelatedRLSState(NamedTuple):
    """The dictionary, and a ring of the latest signals with their codes."""

    dictionary: Float[Array, "atoms samples"]
    signals: Float[Array, "memory samples"]
    indices: Int[Array, "memory sparsity"]
    values: Float[Array, "memory sparsity"]
    seen: Int[Array, ""]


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
        atoms = unit(dictionary)
        signals = jnp.zeros((self.memory, atoms.shape[1]), atoms.dtype)
        values = jnp.zeros((self.memory, self.sparsity), atoms.dtype)
        return CorrelatedRLSState(atoms, signals, values.astype(jnp.int32), values, jnp.int32(0))

    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        return omp(dictionary, signals, self.sparsity)

    @jax.jit
    def adapt(
        self, state: CorrelatedRLSState, signals: Array, mask: Array
    ) -> tuple[CorrelatedRLSState, Progress]:
        def absorb(state: CorrelatedRLSState, signal: Array) -> tuple[CorrelatedRLSState, Array]:
            state, code = self._remember(state, signal)
            error = jnp.sum((signal - matmul(code.values, state.dictionary[code.indices])) ** 2)
            state = state._replace(dictionary=_refit(state, code, self.initial_gain))
            state, _ = self._remember(state, signal)
            return state._replace(seen=state.seen + signal.any()), error

        state, errors = lax.scan(absorb, state, signals)
        dictionary, _ = revive(state.dictionary, ~state.dictionary.any(axis=1), signals, errors)
        status = jnp.where(jnp.isfinite(errors), int(Status.OK), int(Status.NOT_FINITE))
        return state._replace(dictionary=dictionary), progress_of(errors / 2, status, mask)

    def _remember(
        self, state: CorrelatedRLSState, signal: Array
    ) -> tuple[CorrelatedRLSState, Code]:
        """Code the signal into the ring's current place, which a zero signal leaves as it was."""
        use = jnp.zeros(len(state.dictionary), signal.dtype).at[state.indices].add(state.values**2)
        code = screened_omp(state.dictionary, signal, self.sparsity, use)
        place = jnp.where(signal.any(), state.seen % self.memory, self.memory)
        return state._replace(
            signals=state.signals.at[place].set(signal, mode="drop"),
            indices=state.indices.at[place].set(code.indices, mode="drop"),
            values=state.values.at[place].set(code.values, mode="drop"),
        ), code


def _refit(state: CorrelatedRLSState, code: Code, initial_gain: float) -> Array:
    """Steps 5 to 16: weighted RLS over the signals that share an atom with `code`."""
    dictionary, memory = state.dictionary, len(state.signals)
    shared = code.dense()[state.indices] * state.values != 0
    oldest_first = (state.seen + 1 + jnp.arange(memory)) % memory
    related = shared.any(axis=1)
    order = oldest_first[jnp.nonzero(related[oldest_first], size=memory)[0]]
    used = jnp.zeros(len(dictionary), bool)
    used = used.at[state.indices].max(related[:, None] & (state.values != 0))
    room = round_up(min(len(dictionary), state.indices.size), _BLOCK)
    subset = jnp.nonzero(used, size=room, fill_value=len(dictionary))[0].reshape(-1, _BLOCK)
    slots = jnp.maximum(jnp.cumsum(used) - 1, 0)[state.indices]
    blocks = -(-used.sum() // _BLOCK)

    def load(block: Array, atoms: Array) -> Array:
        return atoms.at[block].set(dictionary.at[subset[block]].get(mode="clip"))

    def fit(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # The inverse of C is kept as initial_gain * I - roots.T @ roots.
        atoms, roots = carry
        at, values = slots[order[j]], state.values[order[j]]
        dense = jnp.zeros(room, values.dtype).at[at].add(values)
        gain = initial_gain * dense - matmul(matmul(roots, dense), roots)
        error = state.signals[order[j]] - matmul(values, take(atoms.reshape(room, -1), at))
        # Step 12 with the weight 1 / |error|^2 multiplied out, so that a zero error is harmless.
        step = 1 / (jnp.sum(error**2) + jnp.abs(matmul(dense, gain)))
        pushes = (step * gain).reshape(-1, _BLOCK)

        def push(block: Array, atoms: Array) -> Array:
            return atoms.at[block].set(unit(atoms[block] + jnp.outer(pushes[block], error)))

        return lax.fori_loop(0, blocks, push, atoms), roots.at[j].set(jnp.sqrt(step) * gain)

    atoms = jnp.zeros((*subset.shape, dictionary.shape[1]), dictionary.dtype)
    carry = (lax.fori_loop(0, blocks, load, atoms), jnp.zeros((memory, room), atoms.dtype))
    atoms, _ = lax.fori_loop(0, related.sum(), fit, carry)

    def store(block: Array, dictionary: Array) -> Array:
        return dictionary.at[subset[block]].set(atoms[block], mode="drop")

    return lax.fori_loop(0, blocks, store, dictionary)
