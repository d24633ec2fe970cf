"""The few array operations in which the solvers spend their time.

Each takes a chunk of signals on its first axis, and is written in the form that XLA runs fastest.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

SLOT_GROUP = 4
"""`add_rows` reads this many rows in one pass, so slot counts are multiples of it."""

ATOM_GROUP = 32
"""`best_of` folds rows to this width, so atom counts are padded to multiples of it."""


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def matmul(left: ArrayLike, right: ArrayLike) -> Array:
    """A matrix product at full precision; the default is bfloat16 on TPU and TF32 on GPU."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def einsum(formula: str, *operands: Array) -> Array:
    """`jnp.einsum` at full precision."""
    return jnp.einsum(formula, *operands, precision=lax.Precision.HIGHEST)


def inner_products(
    signals: Float[Array, "chunk samples"], atoms: Float[Array, "atoms samples"]
) -> Float[Array, "chunk atoms"]:
    """`signals @ atoms.T`. XLA repacks its right operand, which for a few signals must be them."""
    if len(signals) == 1:
        return matmul(atoms, signals[0])[None]
    if len(signals) > 32 or len(signals) > len(atoms):
        return einsum("bd,nd->bn", signals, atoms)
    return lax.optimization_barrier(matmul(atoms, lax.optimization_barrier(signals.T))).T


def take(table: Array, *indices: Array) -> Array:
    """`table[indices]` for indices known to be in range, without the checks."""
    return jnp.asarray(table).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def pick(rows: Array, indices: Int[Array, "chunk ..."]) -> Array:
    """From each signal's row, the entries at that signal's indices."""
    return take(rows, lax.broadcasted_iota(indices.dtype, indices.shape, 0), indices)


def dot(left: Array, right: Array) -> Float[Array, " chunk"]:
    """Each signal's inner product."""
    return jnp.sum(left * right, axis=-1)


def reduce_rows(*jobs: tuple[Callable[[Array, Array], Array], Array]) -> tuple[Array, ...]:
    """Reduce each array's rows by its operation, starting from 0.

    Over a few slots, launching and compiling a reduction costs more than running it.
    """
    operations, arrays = zip(*jobs, strict=True)

    def combine(lefts: tuple[Array, ...], rights: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(f(x, y) for f, x, y in zip(operations, lefts, rights, strict=True))

    return lax.reduce(arrays, tuple(np.zeros((), x.dtype) for x in arrays), combine, (1,))


def add_few_rows(total: Array, table: Array, indices: Array, weights: Array) -> Array:
    """`add_rows` in one pass: this sum fuses with the gather, where a product would copy."""
    for slot in range(indices.shape[1]):
        total = total + weights[:, slot, None] * take(table, indices[:, slot])
    return total


def add_rows(
    total: Float[Array, "chunk columns"],
    table: Float[Array, "atoms columns"],
    indices: Int[Array, "chunk slots"],
    weights: Float[Array, "chunk slots"],
) -> Float[Array, "chunk columns"]:
    """Add `weights @ table[indices]` to each row of `total`, at a cost set by the slots in use."""
    used = weights != 0
    # Idle slots all read row 0, which stays in cache.
    indices = jnp.where(used, indices, 0)
    group = lax.broadcasted_iota(jnp.int32, used.shape, 1) // SLOT_GROUP
    (groups,) = reduce_rows((lax.max, jnp.where(used, group + 1, 0).reshape(1, -1)))

    def add_group(number: Array, total: Array) -> Array:
        rows, scales = (
            lax.dynamic_slice_in_dim(
                slots, number * SLOT_GROUP, SLOT_GROUP, 1, allow_negative_indices=False
            )
            for slots in (indices, weights)
        )
        return add_few_rows(total, table, rows, scales)

    return lax.fori_loop(jnp.int32(0), groups[0], add_group, total)


def best_of(
    scores: Float[Array, "chunk atoms"],
) -> tuple[Int[Array, " chunk"], Float[Array, " chunk"]]:
    """Where each row peaks, and its peak.

    XLA vectorises `max` down a column but not `argmax`, so this is twenty times faster.
    """
    folded = scores.reshape(len(scores), -1, ATOM_GROUP)
    peaks = folded.max(axis=1)
    lane = lax.argmax(peaks, 1, jnp.int32)
    column = lane[:, None] + ATOM_GROUP * lax.broadcasted_iota(jnp.int32, folded.shape[:2], 1)
    return lax.argmax(pick(scores, column), 1, jnp.int32) * ATOM_GROUP + lane, pick(peaks, lane)
