"""How well each feature alone separates the classes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


def kruskal_wallis(
    points: Float[Array, "rows features"],
    labels: Int[Array, " rows"],
    classes: int,
    mask: Bool[Array, " rows"] | None = None,
) -> Float[Array, " features"]:
    """Each feature's Kruskal-Wallis statistic H, corrected for ties; 0 for a constant feature.

    Ranks are counted pair by pair, which compiles far faster than a sort and costs about as much as
    a kernel matrix.

    Args:
        points: `[rows, features]`.
        labels: `[rows]`: each row's class, from 0.
        classes: The number of classes.
        mask: `[rows]`: rows where it is false are left out. By default all are used.

    Returns:
        `[features]`, highest for the feature that separates the classes best.
    """
    mask = jnp.ones(len(points), bool) if mask is None else mask
    pairs = mask[:, None] & mask[None]

    def centred_ranks(column: Array) -> Array:
        return jnp.where(pairs, jnp.sign(column[:, None] - column[None]), 0).sum(axis=0) / -2

    ranks = jax.lax.map(centred_ranks, points.T)
    members = jax.nn.one_hot(jnp.where(mask, labels, -1), classes, dtype=ranks.dtype)
    sums, sizes = jnp.matmul(ranks, members, precision="highest"), members.sum(axis=0)
    between = jnp.sum(sums**2 / jnp.maximum(sizes, 1)[None], axis=1)
    total = jnp.sum(ranks**2, axis=1)
    return (sizes.sum() - 1) * between / jnp.where(total > 0, total, 1)
