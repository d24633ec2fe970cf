"""OMP for one signal over a large dictionary, in a few passes through memory."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from sparsejax.coding.code import Code
from sparsejax.coding.kernels import matmul, take
from sparsejax.coding.omp import omp

_POOL = 128


def screened_omp(
    dictionary: Float[Array, "atoms samples"],
    signal: Float[Array, " samples"],
    sparsity: int,
    promise: Float[Array, " atoms"],
) -> Code:
    """The code of `omp` over unit atoms, found sooner when `promise` ranks the right atoms high.

    Plain OMP reads the whole dictionary at every step. This runs it on a small pool of atoms, then
    checks all its steps against the rest in one pass. A failed check puts the atom that should
    have won in the pool, so each round gets at least one more step right.
    """
    size = max(_POOL, 4 * sparsity)
    if len(dictionary) < 4 * size:
        return omp(dictionary, signal, sparsity)

    def attempt(carry: tuple[Array, Array, Code, Array]) -> tuple[Array, Array, Code, Array]:
        pool = lax.top_k(carry[1], size)[1]
        atoms = take(dictionary, pool)
        code = omp(atoms, signal, sparsity)
        residuals = _residual_before_each_step(take(atoms, code.indices), signal)
        scores = jnp.abs(matmul(dictionary, residuals.T))
        # The step after the last one counts too: the pool may have run out of useful atoms.
        counted = jnp.arange(sparsity) <= jnp.sum(code.values != 0)
        best = scores.max(axis=0)
        floor = 4 * jnp.finfo(signal.dtype).eps * jnp.linalg.norm(signal)
        counted &= best > floor
        beaten = jnp.any(counted & (take(scores, pool).max(axis=0) < best))
        promise = jnp.max(jnp.where(counted[None], scores / best[None], 0), axis=1)
        indices = jnp.where(code.values != 0, pool[code.indices], 0)
        return (
            carry[0] + 1,
            promise,
            Code(indices, code.values, code.status, len(dictionary)),
            beaten,
        )

    values = jnp.zeros(sparsity, signal.dtype)
    empty = Code(values.astype(jnp.int32), values, jnp.int32(0), len(dictionary))
    first = (jnp.int32(0), promise.astype(signal.dtype), empty, jnp.array(True))
    return lax.while_loop(lambda carry: carry[3] & (carry[0] <= sparsity), attempt, first)[2]


def _residual_before_each_step(chosen: Array, signal: Array) -> Float[Array, "steps samples"]:
    def project(rest: Array, step: Array) -> tuple[Array, Array]:
        atom = rest[step]
        weights = matmul(rest, atom) / jnp.maximum(jnp.sum(atom**2), jnp.finfo(atom.dtype).tiny)
        return rest - jnp.outer(weights, atom), rest[-1]

    return lax.scan(project, jnp.concatenate([chosen, signal[None]]), jnp.arange(len(chosen)))[1]
