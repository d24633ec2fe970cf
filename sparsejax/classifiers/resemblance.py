"""How much a profile resembles those of each class: kernel ridge regression on their labels."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from sparsejax.runtime.factorisations import cholesky_and_inverse, solve_positive_definite
from sparsejax.runtime.products import matmul

_SHRINKAGE = 0.2
"""Added to the diagonal of the correlation matrix, which few rows estimate poorly."""


def fit_resemblance(
    profiles: Float[Array, "rows features"], owners: Bool[Array, "classes rows"], ridge: ArrayLike
) -> dict[str, Array]:
    """Fit with the kernel `exp(-distance)`. A row that no class owns is padding.

    Distance is measured against the scatter within classes, and is 1 between rows on average.
    """
    present, targets = owners.any(axis=0), owners.astype(profiles.dtype)
    profiles, count = jnp.where(present[:, None], profiles, 0), jnp.maximum(targets.sum(), 1)
    centres = matmul(targets, profiles) / jnp.maximum(targets.sum(axis=1, keepdims=True), 1)
    scatter = profiles - matmul(targets.T, centres)
    covariance = matmul(scatter.T, scatter) / count
    covariance += jnp.diag(_SHRINKAGE * jnp.diag(covariance) + 1e-6)
    whitening = cholesky_and_inverse(covariance)[1].T
    origin = profiles.sum(axis=0, keepdims=True) / count
    examples = jnp.where(present[:, None], matmul(profiles - origin, whitening), 0)
    pairs, same = present[:, None] & present[None], jnp.eye(len(present), dtype=bool)
    distances = jnp.where(pairs & ~same, _distances(examples, examples), 0)
    width = jnp.where(distances.any(), distances.sum() / count**2, 1)
    kernel = jnp.where(same, 1 + ridge, jnp.where(pairs, jnp.exp(-distances / width), 0))
    return {
        "origin": origin,
        "whitening": whitening / width,
        "examples": examples / width,
        "weights": solve_positive_definite(kernel, targets.T),
    }


def resemblance(
    fit: dict[str, Array], profiles: Float[Array, "signals features"]
) -> Float[Array, "signals classes"]:
    """Near 1 among one class's rows, and near 0 among another's or far from all."""
    whitened = matmul(profiles - fit["origin"], fit["whitening"])
    return matmul(jnp.exp(-_distances(whitened, fit["examples"])), fit["weights"])


def _distances(left: Array, right: Array) -> Array:
    squares = jnp.sum(left**2, axis=1)[:, None] + jnp.sum(right**2, axis=1)[None]
    return jnp.sqrt(jnp.maximum(squares - 2 * matmul(left, right.T), 0))
