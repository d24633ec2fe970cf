"""The checks. Each prints a row of figures, and yields a sentence for each limit that is passed."""

import re
import time
from collections.abc import Callable, Iterator
from unittest import mock

import jax
import numpy as np

from experiments.accelerators import compilers, hlo
from experiments.accelerators.estimate import measure_work
from experiments.accelerators.waits import count_waits
from experiments.accelerators.workloads import WORKLOADS, Workload, driver_trials
from sparsejax.evaluation import driver, programs

Show = Callable[[str], None]
"""Is given the HLO text of each compiled program."""

MAX_WAITS_RATIO = 1.3
"""How much more often several dictionaries may wait than one. In turn, four would make it 4."""


def check_waits(name: str, work: Workload) -> Iterator[str]:
    """Print how often a GPU would wait, and yield each limit that is passed."""
    function, make = work.counted or work.function, work.counted_on or work.arguments
    waits = count_waits(function, *make())
    row = f"waits {name}: {waits}"
    if work.max_waits is not None and waits > work.max_waits:
        yield f"{waits} waits, above {work.max_waits}"
    if work.dictionaries > 1:
        problems = [make(seed) for seed in range(work.dictionaries)]  # type: ignore[call-arg]
        together = count_waits(jax.vmap(function), *map(np.stack, zip(*problems, strict=True)))
        row += f", and {together} over {work.dictionaries} dictionaries"
        if together > MAX_WAITS_RATIO * waits:
            yield f"{work.dictionaries} dictionaries wait {together} times, and one {waits}"
    print(row, flush=True)


def check_compiled(target: str, name: str, work: Workload, show: Show) -> Iterator[str]:
    """Print what the target's compiler makes of a workload, and yield each limit that is passed."""
    arguments = work.arguments()
    compilers.devices(target)
    start = time.process_time()
    compiled = compilers.compile_for(target, work.function, *arguments)
    seconds = time.process_time() - start
    text = compiled.as_text() or ""
    program = hlo.read_program(text)
    megabytes = compiled.memory_analysis().temp_size_in_bytes / 1e6  # type: ignore[union-attr]
    step = max((loop.kernels for _, loop in program.loops()), default=0)
    print(f"{target} {name}: {seconds:.0f} s, {megabytes:.0f} MB, {step} kernels", flush=True)
    if target == "tpu" and work.max_tpu_seconds is not None:
        limit = work.max_tpu_seconds * compilers.slowness()
        print(f"  its limit on this machine is {limit:.0f} s", flush=True)
        if seconds > limit:
            yield f"takes {seconds:.0f} s to compile, above {limit:.0f}"
    if megabytes > work.max_megabytes:
        yield f"plans {megabytes:.0f} MB, above {work.max_megabytes}"
    yield from check_loops(text, show)


def print_estimate(name: str, work: Workload) -> None:
    """Print what a workload asks of a T4 in all, and an estimate of the time."""
    found = measure_work(work.counted or work.function, *work.arguments())
    print(
        f"estimate {name}: {found.kernels} kernels, {found.traffic / 1e9:.2f} GB,"
        f" {found.flops / 1e9:.1f} GFLOP, {found.waits} waits: about {found.seconds():.2g} s",
        flush=True,
    )


def check_driver(show: Show) -> Iterator[str]:
    """Compile the driver's programs for four TPU chips, and yield each thing that is wrong."""
    trials, chips = driver_trials(), compilers.devices("tpu")
    start = time.process_time()
    # Devices that exist only for the compiler cannot say how much memory they have.
    with mock.patch.object(programs, "accelerator_bytes", return_value=compilers.TPU_BYTES):
        (group,) = driver.prepare(trials, chips)
    fit, folds = group.fit, sum(len(trial.plan.partitions) for trial in trials)
    print(
        f"tpu driver: {time.process_time() - start:.0f} s, {fit.memory() / 1e6:.0f} MB,"
        f" {fit.depth} fits on each of {len(fit.devices)} chips",
        flush=True,
    )
    if fit.width < folds or len(fit.devices) < len(chips):
        yield f"only {fit.width} of {folds} fits run at once, on {len(fit.devices)} chips"
    if re.search(r" (all-reduce|all-gather|all-to-all|collective-permute)\S*\(", fit.as_text()):
        yield "the chips communicate, so each would wait for the slowest at every step"
    yield from check_loops(fit.as_text(), show)


def check_loops(text: str, show: Show) -> Iterator[str]:
    """Yield each loop of a program that takes the signals of a step in turn."""
    show(text)
    program = hlo.read_program(text)
    for loop in program.serial_loops():
        yield f"a step holds a loop of {loop.turns} turns, made of a {loop.origin}"


def check(target: str, name: str, show: Show) -> Iterator[str]:
    """Run one check, and yield its failures."""
    try:
        if name == "driver":
            yield from check_driver(show)
            return
        with jax.enable_x64((work := WORKLOADS[name]).float64):
            if target == "estimate":
                print_estimate(name, work)
            elif target == "waits":
                yield from check_waits(name, work)
            else:
                yield from check_compiled(target, name, work, show)
    except jax.errors.JaxRuntimeError as error:
        yield f"does not compile: {str(error).splitlines()[0]}"
