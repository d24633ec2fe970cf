"""Which `Form` a platform gets."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from sparsejax.runtime.dense import Dense
from sparsejax.runtime.form import Form, Result
from sparsejax.runtime.looped import Looped
from sparsejax.runtime.loops import match_varying_axes
from sparsejax.runtime.threads import setting

_LOOPED, _DENSE = Looped(), Dense()


def form_for(platform: str) -> Form:
    """`Looped` for `"cpu"`, and otherwise `Dense`, which `SPARSEJAX_VMAP=1` gives a CPU too."""
    return _LOOPED if platform == "cpu" and os.environ.get("SPARSEJAX_VMAP") != "1" else _DENSE


def by_platform(function: Callable[[Form], Result]) -> Result:
    """`function(form)`, with the form of whichever platform the program is lowered for.

    Both forms are traced, unless there are only CPUs and one was made the default device.
    """
    on_cpu, elsewhere = form_for("cpu"), form_for("other")
    only_cpu = setting("default_device") is not None and jax.default_backend() == "cpu"
    if only_cpu or on_cpu == elsewhere:
        return function(on_cpu)
    return lax.platform_dependent(cpu=lambda: function(on_cpu), default=lambda: function(elsewhere))


def map_independent(function: Callable[[Any], Any], rows: PyTree) -> Any:
    """Stack `function(row)` for independent problems: in turn on a CPU, or else side by side."""
    traced_once = jax.jit(function)
    return by_platform(lambda form: form.map(traced_once, rows))


def for_this_machine(*values: PyTree) -> contextlib.AbstractContextManager[Any]:
    """A context that traces only the CPU's form, if calls on these values will run on a CPU now."""
    if setting("default_device") is None and runs_eagerly_on_cpu(*values):
        return jax.default_device(jax.local_devices()[0])
    return contextlib.nullcontext()


def is_traced(tree: PyTree) -> bool:
    """Whether any leaf is a tracer of `jit`, `vmap` or another transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def under_transformation(*values: PyTree) -> bool:
    """Whether operations on these values would be traced."""
    # Under jit even a constant comes out of an operation as a tracer.
    return is_traced((_probe(), values))


def runs_eagerly_on_cpu(*values: PyTree) -> bool:
    """Whether these are plain values on one CPU device each, outside every transformation."""
    leaves = [leaf for leaf in jax.tree.leaves(values) if not isinstance(leaf, np.ndarray)]
    if is_traced(leaves := [_probe(), *leaves]):
        return False
    arrays = [leaf for leaf in leaves if isinstance(leaf, jax.Array)]
    arrays = [leaf for leaf in arrays if leaf.committed] or arrays
    places: list[Any] = [leaf.sharding.device_set for leaf in arrays]
    return all(len(place) == 1 and next(iter(place)).platform == "cpu" for place in places)


@jax.jit
def _probe() -> Array:
    return jnp.zeros((), bool)


def with_form(function: Callable[..., Result]) -> Callable[..., Result]:
    """Give `function(form, *arrays)` its platform's form, under any transformation.

    A CPU kernel takes neither batch axes nor tangents, so `vmap` runs it once for each member, and
    derivatives use the dense form.
    """
    dense = functools.partial(function, form_for("other"))

    @jax.custom_jvp
    def call(*arrays: Any) -> Result:
        def on(form: Form) -> Result:
            if form.vmapped:
                return dense(*arrays)
            return jax.custom_batching.sequential_vmap(functools.partial(function, form))(*arrays)

        return by_platform(on)

    call.defjvp(functools.partial(jax.jvp, dense))
    return jax.jit(lambda *arrays: call(*match_varying_axes(arrays)))
