"""Have XLA compile a whole loop into one CPU kernel.

XLA's CPU runtime launches each operation of a loop as a kernel of its own, which costs far more
than a small operation does. The `xla_cpu_small_call` compiler hint makes it emit a whole call as
one machine function instead.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, PyTree

from sparsejax.runtime.indexing import at
from sparsejax.runtime.loops import Carry, match_varying_axes

WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
"""Options for an outermost `jit`. XLA's default leaves half of an AVX-512 register unused."""

ONE_CORE = WIDE_VECTORS | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""The same for a program that runs beside others, and should keep to its own core."""


def depend_on(value: Array, result: Array) -> Array:
    """`value` unchanged, but computed only after the scalar `result`.

    XLA copies an array that is read and then written in place, unless the write waits for the read.
    """
    return jnp.where((result > 1) & (-result > 1), jnp.zeros_like(value), value)


def kernel_scan(
    body: Callable[[Any, Carry, Any], tuple[Carry, Any]], shared: PyTree, start: Carry, rows: PyTree
) -> tuple[Carry, Any]:
    """`lax.scan` of `body(shared, carry, row)`, compiled as one kernel.

    Other platforms ignore the hint, and `SPARSEJAX_ONE_KERNEL=0` withholds it. The body must use
    its row and close over no array. It may hold elementwise operations, slices, gathers and the
    operations of `Looped`. XLA hands matrix products, scatters, sorts and large plain reductions
    to libraries, which a kernel cannot call.
    """

    @jax.jit
    def kernel(shared: PyTree, start: Carry, rows: PyTree) -> tuple[Carry, Any]:
        # XLA aborts on a kernel with an unused argument, so each row depends on them all.
        leaves = [leaf for leaf in jax.tree.leaves((shared, start, rows)) if leaf.size]
        corners = [lax.slice(x, [0] * x.ndim, [1] * x.ndim).reshape(()) for x in leaves]
        least = functools.reduce(lax.min, [x.astype(np.float32) for x in corners])

        def turn(carry: Carry, number: Array) -> tuple[Carry, Any]:
            def row_of(leaf: Array) -> Array:
                return (
                    depend_on(leaf[0], least)
                    if len(leaf) == 1
                    else at(leaf, depend_on(number, least))
                )

            return body(shared, carry, jax.tree.map(row_of, rows))

        return lax.scan(turn, start, lax.iota(np.int32, len(jax.tree.leaves(rows)[0])))

    # On a mesh, XLA would move a constant into the kernel, and so leave its argument unused.
    results = kernel(*lax.optimization_barrier(match_varying_axes((shared, start, rows))))
    if os.environ.get("SPARSEJAX_ONE_KERNEL") == "0":
        return results
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
