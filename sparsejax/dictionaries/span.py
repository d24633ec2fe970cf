"""Shorten long signals to their coordinates in the subspace that they span.

Learned atoms are combinations of the signals and the starting atoms, so they stay in that subspace.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from sparsejax.runtime.factorisations import cholesky_and_inverse, qr
from sparsejax.runtime.products import matmul


def within_span(rows: Float[Array, "rows samples"]) -> tuple[Array, Callable[[Array], Array]]:
    """The rows in an orthonormal basis of their span, and the way back to samples.

    Inner products are kept, so a learner finds the same atoms with less work. Rows too many for
    that to pay are left as they are.
    """
    if 2 * len(rows) > rows.shape[1]:
        return rows, lambda atoms: atoms
    basis, triangle = qr(rows.T)
    return triangle.T, lambda atoms: matmul(atoms, basis.T)


def spanning_with(
    noise: Float[Array, "atoms samples"], count: int
) -> Callable[[Array], tuple[Array, Callable[[Array], Array]]]:
    """`within_span` of any `count` rows followed by these random ones, whose basis is found once.

    Few random rows are far from dependent, so Cholesky's method is exact enough for them.
    """
    if 2 * (count + len(noise)) > noise.shape[1]:
        return lambda rows: within_span(jnp.concatenate([rows, noise]))
    lower, inverse = cholesky_and_inverse(matmul(noise, noise.T))
    known = matmul(inverse, noise)

    def extend(rows: Array) -> tuple[Array, Callable[[Array], Array]]:
        inside = matmul(rows, known.T)
        outside, restore = within_span(rows - matmul(inside, known))
        both = jnp.block([[inside, outside], [lower, jnp.zeros((len(noise), count), noise.dtype)]])
        cut = len(noise)
        return both, lambda atoms: matmul(atoms[:, :cut], known) + restore(atoms[:, cut:])

    return extend
