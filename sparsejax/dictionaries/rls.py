"""Recursive least-squares dictionary learning."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding import Code, omp
from sparsejax.coding.inputs import check_fits
from sparsejax.dictionaries.learner import Learner, Progress, first_atoms, progress_of, revive, unit
from sparsejax.errors import InputError, check_count, check_number
from sparsejax.runtime.loops import match_varying_axes
from sparsejax.runtime.products import matmul
from sparsejax.runtime.sharding import gathered


class RLSState(NamedTuple):
    """The state of `RLS`.

    Attributes:
        dictionary: `[atoms, samples]`, of unit length.
        inverse: `[atoms, atoms]`: the inverse of the codes' running correlation matrix, which is
            the paper's C, in units of `energy`.
        energy: The squared norm of the first signal, which makes the start free of units.
        idle: For each atom, the signals since it was last used.
    """

    dictionary: Float[Array, "atoms samples"]
    inverse: Float[Array, "atoms atoms"]
    energy: Float[Array, ""]
    idle: Int[Array, " atoms"]


class RLS(Learner[RLSState]):
    """RLS-DLA (Skretting and Engan, 2010): refit the dictionary after every signal.

    Atoms return to unit length after each batch. An atom that goes unused for ten times the mean
    gap between uses is replaced by a badly coded signal.

    Attributes:
        sparsity: Atoms in an OMP code; by default 10.
        retention: The paper's forgetting factor, at most 1: each new signal multiplies the weight
            of all earlier ones by it. By default 0.998.
    """

    sparsity: int = eqx.field(default=10, static=True)
    retention: float = 0.998

    def __check_init__(self) -> None:
        check_count("sparsity", self.sparsity)
        check_number("retention", self.retention, positive=True)
        if isinstance(self.retention, float | int) and self.retention > 1:
            raise InputError(f"retention must be at most 1, not {self.retention}")

    def init(self, dictionary: ArrayLike) -> RLSState:
        atoms = first_atoms(dictionary)
        check_fits("atoms", 2 * len(atoms) ** 2 * atoms.dtype.itemsize)
        identity = jnp.eye(len(atoms), dtype=atoms.dtype)
        return RLSState(
            atoms, identity, jnp.zeros((), atoms.dtype), jnp.zeros(len(atoms), jnp.int32)
        )

    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        return omp(dictionary, signals, self.sparsity)

    @gathered
    @jax.jit
    def adapt(self, state: RLSState, signals: Array, mask: Array) -> tuple[RLSState, Progress]:
        def learn_signal(state: RLSState, signal: Array) -> tuple[RLSState, Any]:
            code, present = self.code(state.dictionary, signal), signal.any()
            energy = jnp.where(state.energy > 0, state.energy, jnp.sum(signal**2))
            scale = jnp.where(energy > 0, lax.rsqrt(energy), 0)
            residual = signal - matmul(code.values, state.dictionary[code.indices])
            inverse = state.inverse / jnp.where(present, self.retention, 1)
            gain = matmul(scale * code.values, inverse[code.indices])
            step = 1 / (1 + matmul(scale * code.values, gain[code.indices]))
            return RLSState(
                state.dictionary + step * jnp.outer(gain, scale * residual),
                inverse - step * jnp.outer(gain, gain),
                energy,
                jnp.where(code.dense() != 0, 0, state.idle + present),
            ), (jnp.sum(residual**2), code.status)

        state, (errors, status) = lax.scan(
            learn_signal, match_varying_axes(state, signals, self), signals
        )
        lengths = jnp.linalg.norm(state.dictionary, axis=1)
        dead = (lengths == 0) | (state.idle * self.sparsity > 10 * len(lengths))
        dictionary, replaced = revive(unit(state.dictionary), dead, signals, errors)
        # Codes scale against their atoms. A dead atom's entry would otherwise grow without bound.
        inverse = jnp.where(
            dead[:, None] | dead[None],
            jnp.eye(len(dead), dtype=lengths.dtype),
            state.inverse / jnp.outer(lengths, lengths),
        )
        state = RLSState(dictionary, inverse, state.energy, jnp.where(replaced, 0, state.idle))
        return state, progress_of(errors / 2, status, mask)
