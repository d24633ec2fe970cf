"""JAX's loops, made to work unchanged inside `shard_map`."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

Carry = TypeVar("Carry")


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
