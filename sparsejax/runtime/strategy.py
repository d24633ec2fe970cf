"""The two ways to run one signal's loop over a batch, and the request that makes one of them fast.

XLA's CPU runtime launches each operation of a loop as a kernel of its own, which costs far more
than the operation. Asked to, it emits a whole call as one machine function instead. Accelerators
have the opposite need, and get the same loop under `vmap`.
"""

import contextlib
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

from sparsejax.runtime.looped import Carry, at, depend_on, match_varying_axes, peak
from sparsejax.runtime.threads import setting

Result = TypeVar("Result")


class Route(NamedTuple):
    """How a batch is run. It decides the speed, and the results only to rounding.

    Attributes:
        cpu: Whether a CPU runs it, which sets how much memory to work in.
        vmapped: Whether signals advance together, and not one by one in a kernel. Products are then
            dense.
    """

    cpu: bool
    vmapped: bool

    def most(self, count: Array) -> Array:
        """A loop's length, made the same for signals that advance together.

        A loop whose length differs under `vmap` copies its whole state at every turn.
        """
        return _most(count) if self.vmapped else count

    def peak(self, scores: Array, scales: Array | None = None) -> tuple[Array, Array]:
        """`loops.peak`, which on a CPU is quick only inside a kernel."""
        if self.cpu:
            return (_peak_in_kernel if self.vmapped else peak)(scores, scales)
        sizes = jnp.abs(scores) if scales is None else jnp.abs(scores) * scales
        return lax.argmax(sizes, 0, np.int32), sizes.max()

    def scan(
        self, body: Callable[[Any, Carry, Any], Any], shared: PyTree, start: Carry, rows: PyTree
    ) -> tuple[Carry, Any]:
        """`kernel_scan` where that suits, and otherwise the plain scan."""
        if self.vmapped:
            return lax.scan(
                functools.partial(body, shared), match_varying_axes(start, shared, rows), rows
            )
        return kernel_scan(body, shared, start, rows)

    def either(
        self, wanted: Array, rare: Callable[[], Result], usual: Callable[[], Result]
    ) -> Result:
        """`lax.cond`, which skips the rare branch under `vmap` too while no signal wants it."""
        if not self.vmapped:
            return lax.cond(
                wanted,
                lambda: match_varying_axes(rare(), wanted),
                lambda: match_varying_axes(usual(), wanted),
            )
        common = match_varying_axes(usual(), wanted)

        def choose() -> Result:
            return jax.tree.map(functools.partial(jnp.where, wanted), rare(), common)

        return lax.cond(_most(wanted), choose, lambda: common)


@jax.custom_batching.custom_vmap
def _most(count: Array) -> Array:
    return count


@_most.def_vmap
def _most_of_all(size: int, mapped: list[bool], count: Array) -> tuple[Array, bool]:
    return (count.max(axis=0) if mapped[0] else count), False


_peak_in_kernel = jax.custom_batching.custom_vmap(peak)


@_peak_in_kernel.def_vmap
def _peaks_in_kernel(size: int, mapped: list[bool], scores: Array, scales: Any) -> tuple[Any, Any]:
    def search(shared: Any, _: None, row: tuple[Array, Any]) -> tuple[None, Any]:
        return None, peak(row[0], row[1] if shared is None else shared)

    shared, own = (None, scales) if mapped[1] else (scales, None)
    return kernel_scan(search, shared, None, (scores, own))[1], (True, True)


def route_for(platform: str) -> Route:
    """`SPARSEJAX_VMAP=1` gives a CPU the accelerators' route, to test or measure it."""
    cpu = platform == "cpu" and os.environ.get("SPARSEJAX_VMAP") != "1"
    return Route(cpu, vmapped=not cpu)


def by_platform(function: Callable[[Route], Result]) -> Result:
    """`function(route)`, with the route of whichever platform the program is lowered for.

    Both routes are traced, unless there are only CPUs and one was made the default device.
    """
    if setting("default_device") is not None and jax.default_backend() == "cpu":
        return function(route_for("cpu"))
    return lax.platform_dependent(
        cpu=lambda: function(route_for("cpu")), default=lambda: function(route_for("other"))
    )


def for_this_machine(*values: PyTree) -> contextlib.AbstractContextManager[Any]:
    """Spare calls on these values, if they will run here and now, the tracing of other routes."""
    if setting("default_device") is None and runs_eagerly_on_cpu(*values):
        return jax.default_device(jax.local_devices()[0])
    return contextlib.nullcontext()


def is_traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def runs_eagerly_on_cpu(*values: PyTree) -> bool:
    """Whether these are plain values on one CPU device each, outside every transformation."""
    # Under jit even a constant comes out of an operation as a tracer.
    leaves = [_probe(), *jax.tree.leaves(values)]
    if is_traced(leaves):
        return False
    arrays = [leaf for leaf in leaves if isinstance(leaf, jax.Array)]
    places = [leaf.devices() for leaf in [leaf for leaf in arrays if leaf.committed] or arrays]
    return all(len(place) == 1 and next(iter(place)).platform == "cpu" for place in places)


@jax.jit
def _probe() -> Array:
    return jnp.zeros((), bool)


def routed(function: Callable[..., Result]) -> Callable[..., Result]:
    """Give `function(route, *arrays)` its platform's route, under any transformation.

    A kernel takes neither batch axes nor tangents, so `vmap` runs it once for each member, and
    derivatives take the dense route.
    """
    dense = functools.partial(function, route_for("other"))

    @jax.custom_jvp
    def call(*arrays: Any) -> Result:
        def on(route: Route) -> Result:
            if route.vmapped:
                return dense(*arrays)
            return jax.custom_batching.sequential_vmap(functools.partial(function, route))(*arrays)

        return by_platform(on)

    call.defjvp(functools.partial(jax.jvp, dense))
    return jax.jit(lambda *arrays: call(*match_varying_axes(arrays)))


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
        shared, rows, scratch = match_varying_axes((shared, rows, scratch))
        return jax.vmap(lambda row: solve(shared, row, scratch)[0])(rows)
    return kernel_scan(lambda own, room, row: solve(own, row, room)[::-1], shared, scratch, rows)[1]
