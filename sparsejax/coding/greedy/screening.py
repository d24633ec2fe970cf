"""OMP for a few signals over a large dictionary, in a few passes through memory."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from sparsejax.coding.code import Code
from sparsejax.coding.greedy.omp import omp
from sparsejax.runtime.indexing import take
from sparsejax.runtime.loops import while_loop
from sparsejax.runtime.products import inner_products, matmul

_POOL = 256
"""The fewest atoms in a pool. OMP over so many costs less than one pass over the dictionary."""


def screened_omp(
    dictionary: Float[Array, "atoms samples"],
    signals: Float[Array, "few samples"],
    sparsity: int,
    priority: Float[Array, " atoms"],
) -> Code:
    """The codes of `omp` over unit atoms, found sooner when `priority` ranks the right atoms high.

    Plain OMP reads the whole dictionary at every step. This runs it on a small pool of atoms, then
    checks all its steps against the rest in one pass. A failed check puts the atom that should
    have won in the pool, so each round gets at least one more step right.
    """
    size = max(_POOL, 4 * sparsity * len(signals))
    if len(dictionary) < 4 * size:
        return omp(dictionary, signals, sparsity)
    floor = 4 * jnp.finfo(signals.dtype).eps * jnp.linalg.norm(signals, axis=1, keepdims=True)

    def attempt(carry: tuple[Array, Array, Code, Array]) -> tuple[Array, Array, Code, Array]:
        pool = lax.top_k(carry[1], size)[1]
        atoms = take(dictionary, pool)
        code = omp(atoms, signals, sparsity)
        residuals = jax.vmap(_residual_before_each_step)(take(atoms, code.indices), signals)
        scores = jnp.abs(inner_products(lax.collapse(residuals, 0, 2), dictionary))
        best = scores.max(axis=1)
        # The step after the last one counts too: the pool may have run out of useful atoms.
        counted = jnp.arange(sparsity)[None] <= jnp.sum(code.values != 0, axis=1, keepdims=True)
        counted = (counted & (best.reshape(counted.shape) > floor)).reshape(-1)
        beaten = jnp.any(counted & (scores[:, pool].max(axis=1) < best))
        priority = jnp.max(jnp.where(counted[:, None], scores / best[:, None], 0), axis=0)
        indices = jnp.where(code.values != 0, pool[code.indices], 0)
        found = Code(indices, code.values, code.status, len(dictionary))
        return carry[0] + 1, priority, found, beaten

    values = jnp.zeros((len(signals), sparsity), signals.dtype)
    empty = Code(values.astype(jnp.int32), values, values[:, 0].astype(jnp.int32), len(dictionary))
    first = (jnp.int32(0), priority.astype(signals.dtype), empty, jnp.array(True))
    return while_loop(lambda carry: carry[3] & (carry[0] <= sparsity), attempt, first)[2]


def _residual_before_each_step(chosen: Array, signal: Array) -> Float[Array, "steps samples"]:
    def project(rest: Array, step: Array) -> tuple[Array, Array]:
        atom = rest[step]
        weights = matmul(rest, atom) / jnp.maximum(jnp.sum(atom**2), jnp.finfo(atom.dtype).tiny)
        return rest - jnp.outer(weights, atom), rest[-1]

    return lax.scan(project, jnp.concatenate([chosen, signal[None]]), jnp.arange(len(chosen)))[1]
