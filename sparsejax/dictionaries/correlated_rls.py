"""Correlation-based weighted recursive least-squares updates: the learner of CBWRLSU."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding import Code, omp
from sparsejax.coding.kernels import matmul, round_up
from sparsejax.coding.loops import take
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
        # One signal's second coding and the next one's first see the same dictionary, so they
        # share its passes through memory. A last, empty turn finishes the last signal.
        def absorb(carry: _Carry, pair: tuple[Array, Array]) -> tuple[_Carry, tuple[Array, Array]]:
            (state, scratch), both = carry, jnp.stack(pair)
            use = jnp.zeros(len(state.dictionary), both.dtype)
            use = use.at[state.indices].add(state.values**2)
            code = screened_omp(state.dictionary, both, self.sparsity, use)
            for row in range(2):
                state = _remember(state, state.seen + row - 1, both[row], code, row)
            fit = matmul(code.values[1], take(state.dictionary, code.indices[1]))
            error = jnp.sum((both[1] - fit) ** 2)
            # Depending on the error puts its reads before the refit's writes. Without that,
            # XLA copies the whole dictionary twice for each signal.
            newest = jnp.where(jnp.isnan(error), 0, code.dense()[1])
            dictionary, scratch = _refit(state, scratch, newest, self.initial_gain)
            state = state._replace(dictionary=dictionary, seen=state.seen + both[1].any())
            return (state, scratch), (error, code.status[1])

        room = round_up(min(len(state.dictionary), state.indices.size), _BLOCK)
        scratch = jnp.zeros((room, signals.shape[1]), signals.dtype)
        pairs = (jnp.pad(signals, ((1, 0), (0, 0))), jnp.pad(signals, ((0, 1), (0, 0))))
        (state, _), history = lax.scan(absorb, (state, scratch), pairs)
        errors, status = (column[:-1] for column in history)
        dictionary, _ = revive(state.dictionary, ~state.dictionary.any(axis=1), signals, errors)
        return state._replace(dictionary=dictionary), progress_of(errors / 2, status, mask)


def _remember(
    state: CorrelatedRLSState, turn: Array, signal: Array, code: Code, row: int
) -> CorrelatedRLSState:
    """Put a signal and its code in the ring. A zero signal leaves it as it was."""
    memory = len(state.signals)
    place = jnp.where(signal.any(), turn % memory, memory)
    return state._replace(
        signals=state.signals.at[place].set(signal, mode="drop"),
        indices=state.indices.at[place].set(code.indices[row], mode="drop"),
        values=state.values.at[place].set(code.values[row], mode="drop"),
    )


def _refit(
    state: CorrelatedRLSState, scratch: Array, newest: Float[Array, " atoms"], initial_gain: float
) -> tuple[Array, Array]:
    """Steps 5 to 16: weighted RLS over the signals that share an atom with the newest code.

    Their atoms are copied to the first blocks of `scratch`, so the work follows their number.
    """
    dictionary, memory, room = state.dictionary, len(state.signals), len(scratch)
    related = ((newest[state.indices] != 0) & (state.values != 0)).any(axis=1)
    oldest_first = (state.seen + 1 + jnp.arange(memory)) % memory
    order = oldest_first[jnp.nonzero(related[oldest_first], size=memory)[0]]
    used = jnp.zeros(len(dictionary), bool)
    used = used.at[state.indices].max(related[:, None] & (state.values != 0))
    subset = jnp.nonzero(used, size=room, fill_value=len(dictionary))[0].reshape(-1, _BLOCK)
    slots = jnp.maximum(jnp.cumsum(used) - 1, 0)[state.indices]
    blocks = -(-used.sum() // _BLOCK)

    def get(atoms: Array, block: Array) -> Array:
        return lax.dynamic_slice_in_dim(atoms, block * _BLOCK, _BLOCK)

    def put(atoms: Array, rows: Array, block: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(atoms, rows, block * _BLOCK, 0)

    def load(block: Array, atoms: Array) -> Array:
        return put(atoms, dictionary.at[subset[block]].get(mode="clip"), block)

    def fit(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # The inverse of C is kept as initial_gain * I - roots.T @ roots.
        atoms, roots = carry
        at, values = slots[order[j]], state.values[order[j]]
        dense = jnp.zeros(room, values.dtype).at[at].add(values)
        gain = initial_gain * dense - matmul(matmul(roots, dense), roots)
        error = state.signals[order[j]] - matmul(values, take(atoms, at))
        # Step 12 with the weight 1 / |error|^2 multiplied out, so that a zero error is harmless.
        step = 1 / (jnp.sum(error**2) + jnp.abs(matmul(dense, gain)))
        pushes = (step * gain).reshape(-1, _BLOCK)

        def push(block: Array, atoms: Array) -> Array:
            old, by = get(atoms, block), pushes[block]
            squares = 1 + 2 * by * matmul(old, error) + by**2 * jnp.sum(error**2)
            scales = lax.rsqrt(jnp.maximum(squares, jnp.finfo(by.dtype).eps))
            return put(atoms, (old + jnp.outer(by, error)) * scales[:, None], block)

        return lax.fori_loop(0, blocks, push, atoms), roots.at[j].set(jnp.sqrt(step) * gain)

    carry = (lax.fori_loop(0, blocks, load, scratch), jnp.zeros((memory, room), scratch.dtype))
    atoms, _ = lax.fori_loop(0, related.sum(), fit, carry)

    def store(block: Array, dictionary: Array) -> Array:
        return dictionary.at[subset[block]].set(unit(get(atoms, block)), mode="drop")

    return lax.fori_loop(0, blocks, store, dictionary), atoms
