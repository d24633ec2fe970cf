"""Estimate the time that a T4 would take, from a run on the CPU and the program compiled for it.

The run says how often each loop turns, and the program what a turn launches and moves. The costs
below are added up, as if none overlapped. Nothing here has been checked against a device.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from experiments.accelerators import compilers, hlo
from experiments.accelerators.waits import observe

# The first two are NVIDIA's peak figures for a T4 in float32. The others are assumptions.
BYTES_PER_SECOND, FLOPS_PER_SECOND = 320e9, 8.1e12
KERNEL_SECONDS, WAIT_SECONDS = 5e-6, 30e-6


class Work(NamedTuple):
    """All that one call asks of a GPU."""

    kernels: int
    traffic: int
    flops: int
    waits: int

    def seconds(self) -> float:
        moving, computing = self.traffic / BYTES_PER_SECOND, self.flops / FLOPS_PER_SECOND
        return moving + computing + self.kernels * KERNEL_SECONDS + self.waits * WAIT_SECONDS


def measure_work(function: Callable, *arguments: Any) -> Work:
    """Run `function` on the CPU, compile it for a T4, and combine the two."""
    run = observe(function, *arguments)
    compiled = compilers.compile_for("gpu", run.tagged, *jax.tree.leaves(arguments))

    def totals(block: hlo.Block, entries: int) -> tuple[int, int]:
        if block.origin == "while" and block.turns is None and block.site is None:
            raise LookupError("a loop of the compiled program was not counted in the run")
        passes = entries * (block.turns or 1) if block.site is None else run.visits[block.site]
        parts = [(passes * block.kernels, passes * block.traffic)]
        parts += [totals(inner, passes) for inner in block.inner]
        return sum(part[0] for part in parts), sum(part[1] for part in parts)

    return Work(*totals(hlo.read_program(compiled.as_text() or ""), 1), run.flops, run.waits)
