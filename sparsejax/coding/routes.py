"""The two ways to run one signal's loop over a batch, and the request that makes one of them fast.

XLA's CPU runtime launches each operation of a loop as a kernel of its own, which costs far more
than the operation. Asked to, it emits a whole call as one machine function instead. Accelerators
have the opposite need, and get the same loop under `vmap`.
"""

import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, PyTree

from sparsejax.coding.loops import Carry, alike, at

Result = TypeVar("Result")


class Route(NamedTuple):
    """How a batch is run. It decides the speed, and the results only to rounding.

    Attributes:
        cpu: Whether a CPU runs it, which sets how much memory to work in.
        vmapped: Whether signals advance together, sharing dense products, and not one by one.
    """

    cpu: bool
    vmapped: bool

    def most(self, count: Array) -> Array:
        """A loop's length, made the same for signals that advance together.

        A loop whose length differs under `vmap` copies its whole state at every turn.
        """
        return _most(count) if self.vmapped else count

    def either(
        self, wanted: Array, rare: Callable[[], Result], usual: Callable[[], Result]
    ) -> Result:
        """`lax.cond`, which skips the rare branch under `vmap` too while no signal wants it."""
        if not self.vmapped:
            return lax.cond(wanted, lambda: alike(rare(), wanted), lambda: alike(usual(), wanted))
        common = alike(usual(), wanted)

        def choose() -> Result:
            return jax.tree.map(functools.partial(jnp.where, wanted), rare(), common)

        return lax.cond(_most(wanted), choose, lambda: common)


@jax.custom_batching.custom_vmap
def _most(count: Array) -> Array:
    return count


@_most.def_vmap
def _most_of_all(size: int, mapped: list[bool], count: Array) -> tuple[Array, bool]:
    return (count.max(axis=0) if mapped[0] else count), False


def route_for(platform: str) -> Route:
    """`SPARSEJAX_VMAP=1` gives a CPU the accelerators' route, to test or measure it."""
    cpu = platform == "cpu" and os.environ.get("SPARSEJAX_VMAP") != "1"
    return Route(cpu, vmapped=not cpu)


def by_platform(function: Callable[[Route], Result]) -> Result:
    """`function(route)`, with the route of whichever platform the program is lowered for."""
    return lax.platform_dependent(
        cpu=lambda: function(route_for("cpu")), default=lambda: function(route_for("other"))
    )


def kernel_scan(
    body: Callable[[Any, Carry, Any], tuple[Carry, Any]], shared: PyTree, start: Carry, rows: PyTree
) -> tuple[Carry, Any]:
    """`lax.scan` of `body(shared, carry, row)`, which XLA is asked to emit as one machine function.

    The request is a hint. Other platforms ignore it, and `SPARSEJAX_ONE_KERNEL=0` withholds it.
    The body must use its row and close over no array. It may hold elementwise operations, slices,
    gathers and the functions of `loops`: XLA hands matrix products, scatters, sorts and large plain
    reductions to libraries, which a kernel cannot call.
    """

    @jax.jit
    def kernel(shared: PyTree, start: Carry, rows: PyTree) -> tuple[Carry, Any]:
        # XLA aborts on a kernel with an unused argument, so the rows' numbers depend on them all.
        leaves = [leaf for leaf in jax.tree.leaves((shared, start, rows)) if leaf.size]
        corners = [lax.slice(x, [0] * x.ndim, [1] * x.ndim).reshape(()) for x in leaves]
        least = functools.reduce(lax.min, [x.astype(np.float32) for x in corners])
        never = (least > 1) & (-least > 1)

        def turn(carry: Carry, number: Array) -> tuple[Carry, Any]:
            number = jnp.where(never, 0, number)
            return body(shared, carry, jax.tree.map(lambda leaf: at(leaf, number), rows))

        return lax.scan(turn, start, lax.iota(np.int32, len(jax.tree.leaves(rows)[0])))

    results = kernel(*alike((shared, start, rows)))
    if os.environ.get("SPARSEJAX_ONE_KERNEL") == "0":
        return results
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")


def each_signal(
    solve: Callable[[Any, Any, Any], tuple[Any, Any]],
    route: Route,
    shared: PyTree,
    rows: PyTree[Array],
    scratch: PyTree[Array],
) -> Any:
    """Stack the results of `solve(shared, row, scratch)`, which gives back the scratch as it was.

    One by one, signals share the scratch, since clearing all of it can cost more than a solve.
    """
    if route.vmapped:
        shared, rows, scratch = alike((shared, rows, scratch))
        return jax.vmap(lambda row: solve(shared, row, scratch)[0])(rows)
    return kernel_scan(lambda own, room, row: solve(own, row, room)[::-1], shared, scratch, rows)[1]
