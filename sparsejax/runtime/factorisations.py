"""Matrix factorisations that are safe under `vmap`.

In JAX 0.10 a batched LAPACK call blocks a thread of the CPU's pool until others have done its
parts, so such calls on every CPU device at once can deadlock. These take one matrix at a time on a
CPU, and the whole batch on an accelerator.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import linalg
from jaxtyping import Array

from sparsejax.runtime.loops import match_varying_axes


def _unbatched_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    in_turn = jax.custom_batching.sequential_vmap(function)

    @jax.custom_jvp
    def call(*arrays: Array) -> Any:
        return lax.platform_dependent(*arrays, cpu=in_turn, default=function)

    # A custom `vmap` rule has no reverse derivative of its own.
    call.defjvp(functools.partial(jax.jvp, function))
    return jax.jit(lambda *arrays: call(*match_varying_axes(arrays)))


@_unbatched_on_cpu
def qr(matrix: Array) -> tuple[Array, Array]:
    """The reduced QR factorisation."""
    orthonormal, triangular = jnp.linalg.qr(matrix)
    return orthonormal, triangular


@_unbatched_on_cpu
def eigh(matrix: Array) -> tuple[Array, Array]:
    """A symmetric matrix's eigenvalues in rising order, and its eigenvectors as columns."""
    return tuple(jnp.linalg.eigh(matrix))


@_unbatched_on_cpu
def cholesky_and_inverse(matrix: Array) -> tuple[Array, Array]:
    """The lower Cholesky factor of a positive definite matrix, and that factor's inverse."""
    lower, identity = jnp.linalg.cholesky(matrix), jnp.eye(len(matrix), dtype=matrix.dtype)
    return lower, linalg.solve_triangular(lower, identity, lower=True)


@_unbatched_on_cpu
def solve_positive_definite(matrix: Array, targets: Array) -> Array:
    """The x for which `matrix @ x` is `targets`."""
    return linalg.cho_solve((jnp.linalg.cholesky(matrix), True), targets)
