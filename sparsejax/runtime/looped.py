"""Loops over one signal's vectors, in the forms that compile to vector code inside one kernel.

A solver's arrays have room for its longest code, and these cost only what the slots in use demand.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

Carry = TypeVar("Carry")

GROUP = 4
"""`subtract_mix` and `dots` read this many rows in one pass."""

_PICKED = 8


def match_varying_axes(tree: Carry, *others: Any) -> Carry:
    """Inside `shard_map`, make every leaf vary over the devices if any does, as a carry must.

    Elsewhere on a mesh this puts constants on it too, or JAX 0.7 would refuse to write into them.
    """
    if jax.sharding.get_abstract_mesh().empty:
        return tree
    flags = [jnp.zeros_like(leaf, bool, shape=()) for leaf in jax.tree.leaves((tree, others))]
    never = functools.reduce(jnp.logical_or, flags)
    return jax.tree.map(lambda leaf: jnp.where(never, leaf, leaf), tree)


def while_loop(
    going: Callable[[Carry], Array], body: Callable[[Carry], Carry], start: Carry
) -> Carry:
    """`lax.while_loop`, also inside `shard_map`."""
    return lax.while_loop(
        going, lambda carry: match_varying_axes(body(carry), carry), match_varying_axes(start)
    )


def fori_loop(count: Array | int, body: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
    """`lax.fori_loop` from 0, also inside `shard_map`."""
    if isinstance(count, int):
        # Only a scan has reverse derivatives.
        numbers = lax.iota(np.int32, count)
        return lax.scan(
            lambda now, at: (match_varying_axes(body(at, now), now), None),
            match_varying_axes(start),
            numbers,
        )[0]
    first: tuple[Any, Carry] = np.int32(0), match_varying_axes(start, count)
    return lax.while_loop(
        lambda carry: lax.lt(carry[0], lax.convert_element_type(count, np.int32)),
        lambda carry: (lax.add(carry[0], np.int32(1)), match_varying_axes(body(*carry), carry[1])),
        first,
    )[1]


def depend_on(value: Array, result: Array) -> Array:
    """`value`, known only once a scalar `result` is.

    XLA copies an array that is read and then written in place, unless the write waits for the read.
    """
    return jnp.where((result > 1) & (-result > 1), jnp.zeros_like(value), value)


def groups(count: Array, size: int) -> Array:
    """How many groups of `size`, a power of two, hold `count` things."""
    return (count + (size - 1)) >> (size.bit_length() - 1)


def at(array: Array, index: Array) -> Array:
    """`array[index]` for one index that is not negative."""
    return lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Array) -> Array:
    """`array.at[index].set(value)` without a scatter."""
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def part(array: Array, shape: tuple[int, ...], *numbers: ArrayLike) -> Array:
    """The piece with these numbers, when the array is cut into pieces of this shape."""
    return lax.dynamic_slice(array, _corner(shape, numbers), shape, allow_negative_indices=False)


def put_part(array: Array, piece: Array, *numbers: ArrayLike) -> Array:
    """Replace a `part`."""
    corner = _corner(piece.shape, numbers)
    return lax.dynamic_update_slice(array, piece, corner, allow_negative_indices=False)


def _corner(shape: tuple[int, ...], numbers: tuple[ArrayLike, ...]) -> list[Array]:
    return [lax.mul(number, np.int32(size)) for number, size in zip(numbers, shape, strict=True)]


def take(table: Array, *indices: Array) -> Array:
    """`table[indices]` for indices known to be in range, without the checks."""
    return jnp.asarray(table).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def pick(table: Array, indices: Int[Array, " slots"], used: Array, *row: Array) -> Array:
    """`table[*row, indices]` for at least the first `used` slots, and 0 for the rest."""

    def gather(tile: Array, picked: Array) -> Array:
        return put_part(picked, take(table, *row, part(indices, (_PICKED,), tile)), tile)

    return fori_loop(groups(used, _PICKED), gather, jnp.zeros_like(indices, table.dtype))


def spread(start: Array, indices: Array, values: Array, used: Array) -> Array:
    """`start.at[indices].add(values)` for the first `used` slots, without a scatter."""

    def add(slot: Array, entries: Array) -> Array:
        place = at(indices, slot)
        return put(entries, place, at(entries, place) + at(values, slot))

    return fori_loop(used, add, match_varying_axes(start, values))


def reduce_all(sums: Sequence[Array] = (), maxima: Sequence[Array] = ()) -> tuple[Array, ...]:
    """In one pass over vectors of one length: some sums, then some maxima that are at least 0.

    XLA vectorises a reduction of several operands in place. It splits one of a single operand into
    slow windows, or hands it to a library, so a lone job gets a twin, and none may be pruned.
    """
    vectors = [*sums, *map(_ordered, maxima)]
    operations = [lax.add] * len(sums) + [lax.max] * len(maxima)
    twins = 2 if len(vectors) == 1 else 1

    def combine(lefts: list[Array], rights: list[Array]) -> list[Array]:
        return [f(x, y) for f, x, y in zip(operations * twins, lefts, rights, strict=True)]

    starts = [np.zeros((), vector.dtype) for vector in vectors * twins]
    found = lax.optimization_barrier(lax.reduce(vectors * twins, starts, combine, (0,)))
    tops = zip(found[len(sums) :], maxima, strict=False)
    return *found[: len(sums)], *(lax.bitcast_convert_type(top, x.dtype) for top, x in tops)


def _ordered(vector: Array) -> Array:
    """Floats that are not negative order as their bits do, and integers compare faster."""
    return lax.bitcast_convert_type(vector, np.dtype(f"int{8 * vector.dtype.itemsize}"))


def total(vector: Array) -> Array:
    """`vector.sum()`."""
    return reduce_all([vector])[0]


def normalised(vector: Array) -> Array:
    """The vector at unit length, or zero if it is."""
    square = total(vector**2)
    return vector * lax.rsqrt(jnp.where(square > 0, square, 1))


def at_least(array: Array, floor: ArrayLike) -> Array:
    """`jnp.maximum` in one instruction, since it need not pass on a NaN."""
    return jnp.where(array > floor, array, floor)


def near_peak(scores: Float[Array, " atoms"]) -> tuple[Int[Array, ""], Float[Array, ""]]:
    """The first place whose score is the peak but for its last bits, and the peak, at least 0.

    `argmax` does not vectorise. A maximum does, and here those bits hold the index.
    """
    bits = _ordered(scores)
    low = bits.dtype.type(2 ** (len(scores) - 1).bit_length() - 1)
    key, best = reduce_all(maxima=[(bits | low) - lax.iota(bits.dtype, len(bits)), scores])
    return jnp.where(key > 0, low - (key & low), 0).astype(np.int32), best


def peak(scores: Array, scales: Array | None = None) -> tuple[Int[Array, ""], Float[Array, ""]]:
    """Where `abs(scores) * scales` first peaks, and the peak. A near tie takes a second pass."""

    def search(found: tuple[Array, Array]) -> tuple[Array, Array]:
        # Less a zero that XLA cannot foresee, the sizes are made in the pass and never stored.
        sizes = jnp.abs(scores - jnp.minimum(found[1], 0))
        sizes = sizes if scales is None else sizes * scales
        return near_peak(jnp.where(sizes < found[1], 0, sizes))

    def short(found: tuple[Array, Array]) -> Array:
        size = jnp.abs(at(scores, found[0])) * (1 if scales is None else at(scales, found[0]))
        return (found[0] < 0) | (size < found[1])

    zero = match_varying_axes(jnp.zeros_like(scores, shape=()), scales)
    return while_loop(short, search, (jnp.int32(-1), zero))


def subtract_mix(start: Array, table: Array, indices: Array, weights: Array, used: Array) -> Array:
    """`start - weights @ table[indices]`, where weights from `used` on are 0."""

    def subtract_group(group: Array, left: Array) -> Array:
        rows, scales = part(indices, (GROUP,), group), part(weights, (GROUP,), group)
        for member in range(GROUP):
            row, scale = (lax.index_in_dim(x, member, keepdims=False) for x in (rows, scales))
            left = left - scale * at(table, row)
        return left

    return fori_loop(groups(used, GROUP), subtract_group, start)


def dots(
    table: Array, vector: Array, indices: Array | None = None, used: Array | None = None
) -> Array:
    """`table @ vector`, or `table[indices] @ vector` for at least the first `used` slots."""
    count = len(table if indices is None else indices)
    size = min(GROUP, count)

    def fill_group(group: Array, products: Array) -> Array:
        places = [jnp.minimum(group * size, count - size) + member for member in range(size)]
        rows = [at(table, place if indices is None else at(indices, place)) for place in places]
        found = reduce_all([row * vector for row in rows])
        return put_part(products, jnp.stack(found), group)

    passes = -(-count // size) if used is None else groups(used, GROUP)
    return fori_loop(
        passes, fill_group, match_varying_axes(jnp.zeros(count, vector.dtype), table, vector)
    )
