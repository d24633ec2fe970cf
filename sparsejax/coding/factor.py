"""A square root `M` of the inverse Gram matrix of the active atoms: `inverse = M.T @ M`.

Row and column k belong to slot k, and are zero while it is free. Both an entering and a leaving
atom change `M` by rank one, and its rounding error grows only with the root of the condition number.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from sparsejax.coding.kernels import einsum

Factor = Float[Array, "chunk slots slots"]
Slots = Float[Array, "chunk slots"]


def forward(factor: Factor, vector: Slots) -> Slots:
    """`M @ vector`."""
    return einsum("bij,bj->bi", factor, vector)


def backward(factor: Factor, vector: Slots) -> Slots:
    """`M.T @ vector`."""
    return einsum("bij,bi->bj", factor, vector)


def dot(left: Array, right: Array) -> Float[Array, " chunk"]:
    """Each signal's inner product."""
    return jnp.sum(left * right, axis=-1)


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
    distance = jnp.sum(jnp.where(slot, lengths**2, -(coordinates**2)), axis=-1)
    rounding = 4 * jnp.finfo(row.dtype).eps * dot(row * lengths, row * lengths)
    floor = jnp.maximum(rounding, jnp.finfo(row.dtype).tiny)
    return row / jnp.sqrt(jnp.maximum(distance, floor))[:, None], distance <= floor


def exchange(
    factor: Factor,
    enters: Bool[Array, "chunk slots"],
    leaves: Bool[Array, "chunk slots"],
    overlaps: Slots,
    lengths: Slots,
) -> Factor:
    """Add an atom at the slot marked in `enters`, or drop the one in `leaves`, or neither.

    Dropping reflects the slot's column onto its own row, after which both can be cleared.
    """
    entering = enters.any(axis=1, keepdims=True)
    image = forward(factor, jnp.where(entering, overlaps, leaves))
    size = jnp.sqrt(dot(image, image))[:, None]
    mirror = jnp.where(leaves, image + jnp.where(image < 0, -size, size), image)
    mixed = backward(factor, mirror)
    row, _ = new_row(image, mixed, enters, lengths)
    weight = -2 / jnp.maximum(dot(mirror, mirror), jnp.finfo(size.dtype).tiny)[:, None]
    left = jnp.where(entering, enters, mirror)
    right = jnp.where(entering, row, weight * mixed)
    kept = 1 - leaves.astype(factor.dtype)
    return (factor + left[:, :, None] * right[:, None, :]) * kept[:, :, None] * kept[:, None, :]
