"""Compile a function for jobs of one shape, and run many such jobs over the devices at once.

Each device takes its jobs under `pmap`. An accelerator is mostly idle under one job, so it takes a
stack of them under `vmap`.
"""

import contextlib
import functools
import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from sparsejax import memory
from sparsejax.evaluation import executable_cache
from sparsejax.runtime.strategy import for_this_machine, form_for

MOST_AT_ONCE = 64
"""The most jobs stacked on one accelerator. No result is saved until its whole round is done."""

_USABLE_MEMORY = 0.4
"""The share of a device's memory that a round may plan for.

The next round's inputs are on the device too, and XLA's estimate leaves out fragmentation.
"""

# A fold is hundreds of small kernels. These options take a third off the time to compile them for
# a CPU, and they run as fast.
_QUICK_LLVM = {"xla_backend_optimization_level": 2, "xla_llvm_disable_expensive_passes": True}
_CPU_OPTIONS = (_QUICK_LLVM | {"xla_cpu_use_fusion_emitters": False}, _QUICK_LLVM)


class Program:
    """A function compiled for a round of jobs of one shape.

    Attributes:
        depth: The jobs that each device runs at once.
        width: The jobs in a round, over all devices.
        output: The shapes that one job returns.
    """

    def __init__(
        self, function: Callable, job: PyTree, devices: tuple[Any, ...], depth: int = 1
    ) -> None:
        start = time.perf_counter()
        self.function, self.job, self.devices, self.depth = function, job, devices, depth
        self.width = len(devices) * depth
        self._axes = (len(devices), depth) if depth > 1 else (len(devices),)
        self._path = executable_cache.path_for(function, job, devices, depth)
        self._compiled: Any = None
        self._lowered: Any = None
        if cached := self._path and executable_cache.load(self._path, devices):
            self._compiled, self.output, self._memory = cached
        else:
            jobs = [
                jax.ShapeDtypeStruct(self._axes + x.shape, x.dtype) for x in jax.tree.leaves(job)
            ]
            each = self._run_one if depth == 1 else jax.vmap(self._run_one)
            with for_this_machine() if devices[0].platform == "cpu" else contextlib.nullcontext():
                self._lowered = _over_devices(each, devices).lower(jobs)
        self._unreported = time.perf_counter() - start

    def compile(self) -> None:
        """Compile, unless that is done. XLA releases the GIL, so threads can share this work."""
        if self._lowered is None:
            return
        start = time.perf_counter()
        try:
            self._compiled = _compile(self._lowered, self.devices[0].platform)
        except jax.errors.JaxRuntimeError as error:
            # The TPU's compiler refuses a program that is too large, and a smaller stack may fit.
            if self.depth == 1 or "RESOURCE_EXHAUSTED" not in str(error):
                raise
            self._memory = math.inf
        else:
            sizes, parts = self._compiled.memory_analysis(), ("argument", "temp", "output")
            self._memory = sum(getattr(sizes, f"{part}_size_in_bytes", 0) for part in parts)
            if self._path:
                executable_cache.store(self._path, self._compiled, self.output, self._memory)
        self._lowered = None
        self._unreported += time.perf_counter() - start

    def take_compile_seconds(self) -> float:
        """The seconds spent tracing and compiling since the last call, so each is counted once."""
        seconds, self._unreported = self._unreported, 0.0
        return seconds

    def as_text(self) -> str:
        """The compiled program's HLO."""
        self.compile()
        return self._compiled.as_text()

    def memory(self) -> float:
        """XLA's estimate of a round's bytes on each device; infinite if they did not fit."""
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
    context = (options["jax_default_matmul_precision"], options["jax_enable_x64"], form_for("cpu"))
    shapes = tuple(map(_shape_of, leaves))
    return _cached_program(function, structure, shapes, tuple(devices), depth, context)


def widest_program(function: Callable, job: PyTree, devices: Sequence[Any], count: int) -> Program:
    """The program that would run most of `count` jobs at once, judged by their inputs' size alone.

    Compiling for an accelerator is slow, so the widest program is tried first, and `within_memory`
    narrows it only if the compiler's plan does not fit.
    """
    devices, capacity = devices[:count], accelerator_bytes(devices[0])
    if capacity is None:
        return program_for(function, job, devices)
    inputs = sum(np.size(x) * jax.numpy.result_type(x).itemsize for x in jax.tree.leaves(job))
    most = min(MOST_AT_ONCE, int(_USABLE_MEMORY * capacity / inputs))
    return program_for(function, job, devices, _even_depth(count, len(devices), most))


def within_memory(program: Program, count: int, what: str) -> Program:
    """`program`, or a narrower one for the same `count` jobs if it needs more memory than there is.

    Raises:
        InputError: If even one job does not fit. The message calls the job `what`.
    """
    function, job, devices = program.function, program.job, program.devices
    capacity = accelerator_bytes(devices[0])
    while capacity and program.depth > 1 and program.memory() > _USABLE_MEMORY * capacity:
        # A compiler that ran out of memory has given no estimate.
        share = _USABLE_MEMORY * capacity / program.memory() or 1 / 4
        depth = _even_depth(count, len(devices), int(share * program.depth))
        program = program_for(function, job, devices, depth)
    each, limit = program.memory(), capacity or memory.host_bytes()
    memory.check_memory(what, each, "use smaller settings, or fewer or shorter signals", limit)
    # CPU devices share the host's memory.
    if capacity is None and each * len(devices) > limit:
        program = program_for(function, job, devices[: int(limit // each)])
        program.compile()
    return program


def accelerator_bytes(device: Any) -> int | None:
    """The memory of a device that takes a stack of jobs, or None for one that takes them singly.

    A CPU that is given the accelerators' form stands in for one, with its share of the host's.
    """
    if device.platform != "cpu":
        return (device.memory_stats() or {}).get("bytes_limit")
    if form_for("cpu").vmapped:
        return int(min(memory.host_bytes(), sys.maxsize)) // jax.local_device_count()
    return None


def _even_depth(count: int, devices: int, most: int) -> int:
    """At most `most` jobs to a device, in rounds of equal size, which leave the least padding."""
    each = math.ceil(count / devices)
    return math.ceil(each / math.ceil(each / max(most, 1)))


def _compile(lowered: Any, platform: str) -> Any:
    if platform == "cpu" and not jax.config.values.get("jax_disable_most_optimizations"):
        # XLA's options come and go between releases.
        for options in _CPU_OPTIONS:
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(options)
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
