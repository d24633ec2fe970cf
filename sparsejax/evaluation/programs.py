"""Running like jobs one to a device, with compilation done and timed beforehand."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree


class Program:
    """A function under `pmap`, traced for jobs of one shape."""

    def __init__(self, function: Callable, job: PyTree, devices: tuple[Any, ...]) -> None:
        start = time.perf_counter()
        self.width = len(devices)
        jobs = jax.tree.map(lambda x: jax.ShapeDtypeStruct((self.width, *x.shape), x.dtype), job)
        self._lowered: Any = _over_devices(function, devices).lower(jobs)
        self._compiled: Any = None
        self._unbilled = time.perf_counter() - start

    def compile(self) -> None:
        """Compile, unless that is done. XLA releases the GIL, so threads can share this work."""
        if self._compiled is None:
            start = time.perf_counter()
            self._compiled, self._lowered = self._lowered.compile(), None
            self._unbilled += time.perf_counter() - start

    def bill(self) -> float:
        """The seconds of tracing and compiling that no earlier caller has been told of."""
        seconds, self._unbilled = self._unbilled, 0.0
        return seconds

    def memory(self) -> int:
        """XLA's estimate of the bytes that one job takes on its device."""
        self.compile()
        sizes = self._compiled.memory_analysis()
        return sizes.argument_size_in_bytes + sizes.temp_size_in_bytes + sizes.output_size_in_bytes

    def run(self, jobs: Sequence[PyTree]) -> PyTree:
        """Start up to `width` jobs at once. Output rows beyond `len(jobs)` are padding."""
        padded = [*jobs, *[jobs[-1]] * (self.width - len(jobs))]
        return self._compiled(jax.tree.map(lambda *x: np.stack(x), *padded))


def _over_devices(function: Callable, devices: tuple[Any, ...]) -> Any:
    if jax.process_count() == 1:
        return jax.pmap(function, devices=devices)

    # With several hosts pmap spans them all, in lockstep. This is the same map over one host.
    def one(jobs: PyTree) -> PyTree:
        return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], jobs)))

    mesh, spec = Mesh(np.array(devices), ("jobs",)), PartitionSpec("jobs")
    mapped = jax.shard_map(one, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return jax.jit(mapped, in_shardings=NamedSharding(mesh, spec))


def program_for(function: Callable, job: PyTree, devices: Sequence[Any]) -> Program:
    """The program for jobs shaped like `job`, reused from an earlier call where possible."""
    leaves, structure = jax.tree.flatten(job)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    options = jax.config.values
    context = (options["jax_default_matmul_precision"], options["jax_enable_x64"])
    return _cached_program(function, structure, shapes, tuple(devices), context)


@functools.lru_cache(maxsize=64)
def _cached_program(
    function: Callable, structure: Any, shapes: tuple, devices: tuple, context: tuple
) -> Program:
    return Program(function, jax.tree.unflatten(structure, shapes), devices)
