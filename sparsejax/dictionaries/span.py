"""Learn in the coordinates of a span, which learned atoms never leave."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from sparsejax.coding.kernels import matmul


def within_span(rows: Float[Array, "rows samples"]) -> tuple[Array, Callable[[Array], Array]]:
    """The rows in an orthonormal basis of their span, and the way back to samples.

    Inner products are kept, so a learner finds the same atoms with less work. Rows too many for
    that to pay are left as they are.
    """
    if 2 * len(rows) > rows.shape[1]:
        return rows, lambda atoms: atoms
    basis, triangle = jnp.linalg.qr(rows.T)
    return triangle.T, lambda atoms: matmul(atoms, basis.T)
