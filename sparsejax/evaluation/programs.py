"""Running like jobs over the devices, with compilation done and timed beforehand."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from sparsejax import memory
from sparsejax.evaluation import executable_cache
from sparsejax.runtime.strategy import for_this_machine

MOST_AT_ONCE = 32
"""The most jobs that share an accelerator. More would only put off the saving of results."""

# The next round waits on the device while one runs, and XLA's estimate leaves out fragmentation.
_USABLE = 0.4

# A fold is hundreds of small kernels. These take a third off compiling them, and run as fast.
_QUICK_LLVM = {"xla_backend_optimization_level": 2, "xla_llvm_disable_expensive_passes": True}
_CPU_HINTS = (_QUICK_LLVM | {"xla_cpu_use_fusion_emitters": False}, _QUICK_LLVM)


class Program:
    """A function under `pmap`, for `width` jobs of one shape at a time, `depth` to a device.

    Attributes:
        output: The shapes that one job returns.
    """

    def __init__(
        self, function: Callable, job: PyTree, devices: tuple[Any, ...], depth: int = 1
    ) -> None:
        start = time.perf_counter()
        self.function, self.job, self.devices, self.depth = function, job, devices, depth
        self.width = len(devices) * depth
        self._axes = (len(devices), depth) if depth > 1 else (len(devices),)
        self._path = executable_cache.place_for(function, job, devices, depth)
        self._compiled: Any = None
        if kept := self._path and executable_cache.fetch(self._path, devices):
            self._compiled, self.output, self._memory = kept
        else:
            jobs = [
                jax.ShapeDtypeStruct(self._axes + x.shape, x.dtype) for x in jax.tree.leaves(job)
            ]
            each = self._run_one if depth == 1 else jax.vmap(self._run_one)
            with for_this_machine():
                self._lowered: Any = _over_devices(each, devices).lower(jobs)
        self._unbilled = time.perf_counter() - start

    def compile(self) -> None:
        """Compile, unless that is done. XLA releases the GIL, so threads can share this work."""
        if self._compiled is None:
            start = time.perf_counter()
            compiled = _compile(self._lowered, self.devices[0].platform)
            sizes = compiled.memory_analysis()
            parts = ("argument", "temp", "output")
            self._memory = sum(getattr(sizes, f"{part}_size_in_bytes", 0) for part in parts)
            self._compiled, self._lowered = compiled, None
            if self._path:
                executable_cache.keep(self._path, compiled, self.output, self._memory)
            self._unbilled += time.perf_counter() - start

    def bill(self) -> float:
        """The seconds of tracing and compiling that no earlier caller has been told of."""
        seconds, self._unbilled = self._unbilled, 0.0
        return seconds

    def memory(self) -> int:
        """XLA's estimate of the bytes that a round takes on each device."""
        self.compile()
        return self._memory

    def run(self, jobs: Sequence[PyTree]) -> PyTree:
        """Start up to `width` jobs at once. `rows` reads the output."""
        padded = [*jobs, *[jobs[-1]] * (self.width - len(jobs))]
        columns = zip(*map(jax.tree.leaves, padded), strict=True)
        return self._compiled([np.stack(x).reshape(self._axes + x[0].shape) for x in columns])

    def rows(self, leaf: jax.Array) -> np.ndarray:
        """One array of an output on the host, with a row for each job and then padding."""
        return np.asarray(leaf).reshape(self.width, *leaf.shape[len(self._axes) :])

    def _run_one(self, leaves: list[jax.Array]) -> PyTree:
        """Programs take bare leaves, since the structure of a module does not survive pickling."""
        output = self.function(jax.tree.unflatten(jax.tree.structure(self.job), leaves))
        self.output = jax.tree.map(_shape_of, output)
        return output


def program_for(function: Callable, job: PyTree, devices: Sequence[Any], depth: int = 1) -> Program:
    """The program for jobs shaped like `job`, reused from an earlier call where possible."""
    leaves, structure = jax.tree.flatten(job)
    options = jax.config.values
    context = (options["jax_default_matmul_precision"], options["jax_enable_x64"])
    shapes = tuple(map(_shape_of, leaves))
    return _cached_program(function, structure, shapes, tuple(devices), depth, context)


def within_memory(program: Program, count: int, what: str) -> Program:
    """The program that runs as many of `count` jobs at once as memory allows, or a refusal.

    CPU devices share the host's memory, and gain nothing from a second job each. An accelerator
    is mostly idle under one job, so it takes several under `vmap`.
    """
    function, job, devices, each = program.function, program.job, program.devices, program.memory()
    own = accelerator_bytes(devices[0])
    limit = memory.host_bytes() if own is None else own
    memory.check_memory(what, each, "use smaller settings, or fewer or shorter signals", limit)
    if own is None:
        if each * len(devices) <= limit:
            return program
        narrow = program_for(function, job, devices[: int(limit // each)])
        narrow.compile()
        return narrow
    wanted = math.ceil(count / len(devices))
    most = min(MOST_AT_ONCE, int(_USABLE * own / max(each, 1)))
    while min(most, wanted) > 1:
        # Rounds of equal size leave the least padding.
        deep = program_for(function, job, devices, math.ceil(wanted / math.ceil(wanted / most)))
        if deep.memory() <= _USABLE * own:
            return deep
        most = min(deep.depth - 1, int(deep.depth * _USABLE * own / deep.memory()))
    return program


def accelerator_bytes(device: Any) -> int | None:
    """The memory of a device that has its own."""
    return None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit")


def _compile(lowered: Any, platform: str) -> Any:
    if platform == "cpu" and not jax.config.values.get("jax_disable_most_optimizations"):
        # XLA's options come and go between releases.
        for hints in _CPU_HINTS:
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(hints)
    return lowered.compile()


def _shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(np.shape(leaf), jax.numpy.result_type(leaf))


def _over_devices(function: Callable, devices: tuple[Any, ...]) -> Any:
    if jax.process_count() == 1:
        return jax.pmap(function, devices=devices)

    # With several hosts pmap spans them all, in lockstep. This is the same map over one host.
    def one(jobs: PyTree) -> PyTree:
        return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], jobs)))

    mesh, spec = Mesh(np.array(devices), ("jobs",)), PartitionSpec("jobs")
    mapped = jax.shard_map(one, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return jax.jit(mapped, in_shardings=NamedSharding(mesh, spec))


@functools.lru_cache(maxsize=64)
def _cached_program(
    function: Callable, structure: Any, shapes: tuple, devices: tuple, depth: int, context: tuple
) -> Program:
    return Program(function, jax.tree.unflatten(structure, shapes), devices, depth)
