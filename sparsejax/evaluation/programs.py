"""Running like jobs one to a device, with compilation done and timed beforehand."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree


class Program:
    """A function under `pmap`, traced for jobs of one shape."""

    def __init__(self, function: Callable, job: PyTree, devices: tuple[Any, ...]) -> None:
        start = time.perf_counter()
        self.width = len(devices)
        jobs = jax.tree.map(lambda x: jax.ShapeDtypeStruct((self.width, *x.shape), x.dtype), job)
        self._lowered: Any = jax.pmap(function, devices=devices).lower(jobs)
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
        """Run up to `width` jobs at once. Output rows beyond `len(jobs)` are padding."""
        padded = [*jobs, *[jobs[-1]] * (self.width - len(jobs))]
        return jax.block_until_ready(self._compiled(jax.tree.map(lambda *x: np.stack(x), *padded)))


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
