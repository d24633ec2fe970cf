"""The Gaussian kernel, and kernel entropy component analysis (KECA)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from sparsejax.runtime.factorisations import eigh


def gaussian_kernel(
    first: Float[Array, "rows features"],
    second: Float[Array, "columns features"],
    width: Float[ArrayLike, ""],
) -> Float[Array, "rows columns"]:
    """The kernel `exp(-|a - b|² / width)` between each pair of points.

    Args:
        first: `[rows, features]`. Centre both sets on one point, to keep precision in float32.
        second: `[columns, features]`.
        width: The squared distance at which the kernel falls to 1/e.

    Returns:
        `[rows, columns]`.
    """
    products = jnp.matmul(first, second.T, precision="highest")
    distances = jnp.sum(first**2, axis=1)[:, None] + jnp.sum(second**2, axis=1)[None] - 2 * products
    return jnp.exp(-jnp.maximum(distances, 0) / width)


def mean_squared_distance(
    points: Float[Array, "rows features"], mask: Bool[Array, " rows"]
) -> Float[Array, ""]:
    """A kernel width that follows the scale of the rows in `mask`; 1 if they all coincide."""
    distance = 2 * jnp.var(points, axis=0, where=mask[:, None]).sum()
    return jnp.where(distance > 0, distance, 1)


class EntropyComponents(NamedTuple):
    """The kernel's principal axes that carry most Rényi entropy, the strongest first.

    Attributes:
        projection: `[rows, components]`. A point's kernel row times it gives the components.
        entropies: `[components]`: each axis's term `λ (1ᵀe)²` of the entropy estimate.
    """

    projection: Float[Array, "rows components"]
    entropies: Float[Array, " components"]


def entropy_components(
    kernel: Float[Array, "rows rows"], components: int, mask: Bool[Array, " rows"] | None = None
) -> EntropyComponents:
    """Kernel entropy component analysis (KECA; Li et al. 2019, equations 11 to 13).

    Args:
        kernel: `[rows, rows]`: the kernel between the training rows, not centred.
        components: How many axes to keep. Those beyond the kernel's rank are zero.
        mask: `[rows]`: rows where it is false are left out. By default all are used.

    Returns:
        The axes that carry most Rényi entropy, the strongest first.
    """
    mask = jnp.ones(len(kernel), bool) if mask is None else mask
    values, vectors = eigh(jnp.where(mask[:, None] & mask[None], kernel, 0))
    vectors = jnp.where(mask[:, None], vectors, 0)
    usable = values > 16 * jnp.finfo(kernel.dtype).eps * values[-1]
    sums = vectors.sum(axis=0)
    # The sign of an eigenvector is arbitrary; this one makes each component's mean positive.
    scales = jnp.where(usable, jnp.where(sums < 0, -1, 1) * jax.lax.rsqrt(values), 0)
    entropies, best = jax.lax.top_k(
        jnp.where(usable, values * sums**2, 0), min(components, len(kernel))
    )
    missing = components - len(best)
    projection = vectors[:, best] * scales[None, best]
    return EntropyComponents(
        jnp.pad(projection, ((0, 0), (0, missing))), jnp.pad(entropies, (0, missing))
    )
