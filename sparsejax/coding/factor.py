"""A square root `M` of the inverse Gram matrix of the active atoms: `inverse = M.T @ M`.

Row and column k belong to slot k, and are zero while it is free. An entering or a leaving atom
changes `M` by rank one, and its rounding error grows only with the root of the condition number.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from sparsejax.coding.kernels import einsum, reduce_rows

Factor = Float[Array, "chunk slots slots"]
Slots = Float[Array, "chunk slots"]


def forward(factor: Factor, vector: Slots) -> Slots:
    """`M @ vector`."""
    return einsum("bij,bj->bi", factor, vector)


def backward(factor: Factor, vector: Slots) -> Slots:
    """`M.T @ vector`."""
    return einsum("bij,bi->bj", factor, vector)


def new_row(
    coordinates: Slots, weights: Slots, slot: Bool[Array, "chunk slots"], lengths: Slots
) -> tuple[Slots, Bool[Array, " chunk"]]:
    """The row of an atom that enters at `slot`, and whether rounding hides its independence.

    A dependent atom is treated as if it stood just clear of the span, which keeps `M` finite.

    Args:
        coordinates: `forward` of its overlaps: its projection in an orthonormal basis of the span.
        weights: `backward` of the coordinates: the same projection as a mix of active atoms.
        lengths: Each slot's atom length, its own included.
    """
    row = jnp.where(slot, 1, -weights)
    distance, spread = reduce_rows(
        (lax.add, jnp.where(slot, lengths**2, -(coordinates**2))), (lax.add, (row * lengths) ** 2)
    )
    floor = jnp.maximum(4 * jnp.finfo(row.dtype).eps * spread, jnp.finfo(row.dtype).tiny)
    return row * lax.rsqrt(jnp.maximum(distance, floor))[:, None], distance <= floor


def exchange(
    factor: Factor,
    slot: Bool[Array, "chunk slots"],
    entering: Bool[Array, " chunk"],
    overlaps: Slots,
    lengths: Slots,
) -> Factor:
    """Add an atom at the marked slot, or drop the one there. With no mark, change nothing.

    Dropping reflects the slot's column onto its own row, after which both can be cleared.
    """
    adds = entering[:, None]
    leaves = slot & ~adds
    image = forward(factor, jnp.where(adds, overlaps, leaves.astype(factor.dtype)))
    square, own = reduce_rows((lax.add, image**2), (lax.add, jnp.where(slot, image, 0)))
    size = jnp.sqrt(square)
    mirror = jnp.where(leaves, image + jnp.where(own < 0, -size, size)[:, None], image)
    mixed = backward(factor, mirror)
    row, _ = new_row(image, mixed, slot, lengths)
    weight = -1 / jnp.maximum(square + size * jnp.abs(own), jnp.finfo(size.dtype).tiny)
    left = jnp.where(adds, slot.astype(factor.dtype), mirror)
    right = jnp.where(adds, row, weight[:, None] * mixed)
    kept = 1 - leaves.astype(factor.dtype)
    # Fused into the update, these would be computed again for each of its rows.
    left, right, kept = lax.optimization_barrier((left, right, kept))
    return (factor + left[:, :, None] * right[:, None, :]) * kept[:, :, None] * kept[:, None, :]
