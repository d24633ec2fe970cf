"""The few array operations in which the solvers spend their time.

Each takes a chunk of signals on its first axis, and is written in the form that XLA runs fastest.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

SLOT_GROUP = 4
"""`add_rows` reads this many rows in one pass, so slot counts are multiples of it."""

ATOM_GROUP = 32
"""`first_max` searches groups of this many atoms, so atom counts are padded to multiples of it."""


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def matmul(left: ArrayLike, right: ArrayLike) -> Array:
    """A matrix product at full precision; the default is bfloat16 on TPU and TF32 on GPU."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def einsum(formula: str, *operands: Array) -> Array:
    """`jnp.einsum` at full precision."""
    return jnp.einsum(formula, *operands, precision=lax.Precision.HIGHEST)


def take(table: Array, *indices: Array) -> Array:
    """`table[indices]` for indices known to be in range, without the checks."""
    return table.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def pick(rows: Array, indices: Int[Array, "chunk ..."]) -> Array:
    """From each signal's row, the entries at that signal's indices."""
    return take(rows, lax.broadcasted_iota(indices.dtype, indices.shape, 0), indices)


def add_rows(
    total: Float[Array, "chunk columns"],
    table: Float[Array, "atoms columns"],
    indices: Int[Array, "chunk slots"],
    weights: Float[Array, "chunk slots"],
) -> Float[Array, "chunk columns"]:
    """Add `weights @ table[indices]` to each row of `total`, at a cost set by the slots in use.

    The unrolled sum fuses with the gather, where a product would first copy the rows.
    """
    used = weights != 0
    # Idle slots all read row 0, which stays in cache.
    indices = jnp.where(used, indices, 0)
    group = lax.broadcasted_iota(jnp.int32, used.shape, 1) // SLOT_GROUP

    def add_group(number: Array, total: Array) -> Array:
        rows, scales = (
            lax.dynamic_slice_in_dim(
                slots, number * SLOT_GROUP, SLOT_GROUP, 1, allow_negative_indices=False
            )
            for slots in (indices, weights)
        )
        for slot in range(SLOT_GROUP):
            total = total + scales[:, slot, None] * take(table, rows[:, slot])
        return total

    return lax.fori_loop(jnp.int32(0), jnp.max(jnp.where(used, group + 1, 0)), add_group, total)


def first_max(
    scores: Float[Array, "chunk atoms"],
) -> tuple[Int[Array, " chunk"], Float[Array, " chunk"]]:
    """Each row's `argmax` and `max`.

    XLA vectorises `max` but not `argmax`, so finding the best group first is ten times faster.
    """
    groups = scores.reshape(len(scores), -1, ATOM_GROUP)
    peaks = groups.max(axis=2)
    group = lax.argmax(peaks, 1, jnp.int32)
    return group * ATOM_GROUP + lax.argmax(pick(groups, group), 1, jnp.int32), pick(peaks, group)
