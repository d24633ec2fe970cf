"""Compile the solvers, learners and methods for a TPU v5e or a T4, or count a GPU's waits.

    python -m experiments.accelerators waits [WORKLOAD ...]
    sh .ci/accelerators [tpu|gpu|waits] [WORKLOAD ...]

Each workload prints a row. The exit code is 1 if any fails to compile or passes a limit.
"""

import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from absl import app, flags, logging

from experiments.accelerators import compilers, hlo
from experiments.accelerators.waits import count_waits
from experiments.accelerators.workloads import QUICK, WORKLOADS, Workload, driver_trials
from sparsejax.evaluation import driver, programs

_QUICK = flags.DEFINE_bool("quick", False, "Check only the few workloads that .ci/run does.")
_LOOPS = flags.DEFINE_bool("loops", False, "Also print the loops of each compiled program.")
_HLO = flags.DEFINE_string("hlo", None, "Save the text of each compiled program in this folder.")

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


def check_compiled(target: str, name: str, work: Workload) -> Iterator[str]:
    """Print what the target's compiler makes of a workload, and yield each limit that is passed."""
    arguments = work.arguments()
    start = time.process_time()
    compiled = compilers.compile_for(target, work.function, *arguments)
    seconds = time.process_time() - start
    text = compiled.as_text() or ""
    program = hlo.read_program(text)
    megabytes = compiled.memory_analysis().temp_size_in_bytes / 1e6  # type: ignore[union-attr]
    step = max((loop.kernels for _, loop in program.walk() if not loop.inner), default=0)
    print(f"{target} {name}: {seconds:.0f} s, {megabytes:.0f} MB, {step} kernels", flush=True)
    if megabytes > work.max_megabytes:
        yield f"plans {megabytes:.0f} MB, above {work.max_megabytes}"
    yield from check_loops(f"{name}.{target}", text)


def check_driver() -> Iterator[str]:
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
    yield from check_loops("driver.tpu", fit.as_text())


def check_loops(name: str, text: str) -> Iterator[str]:
    """Yield each loop of a program that takes the signals of a step in turn."""
    program = hlo.read_program(text)
    if _LOOPS.value:
        print(program.outline(), flush=True)
    if _HLO.value:
        Path(_HLO.value, f"{name}.txt").write_text(text)
    for loop in program.serial_loops():
        yield f"a step holds a loop of {loop.turns} turns, made of a {loop.origin}"


def check(target: str, name: str) -> Iterator[str]:
    """Run one check, and yield its failures."""
    try:
        if name == "driver":
            yield from check_driver()
            return
        with jax.enable_x64((work := WORKLOADS[name]).float64):
            yield from (
                check_waits(name, work) if target == "waits" else check_compiled(target, name, work)
            )
    except jax.errors.JaxRuntimeError as error:
        yield f"does not compile: {str(error).splitlines()[0]}"


def main(arguments: list[str]) -> int:
    target, *names = arguments[1:] or [""]
    known = [*WORKLOADS, "driver"] if target == "tpu" else [*WORKLOADS]
    if target not in ("tpu", "gpu", "waits") or not set(names) <= set(known):
        raise app.UsageError(f"give tpu, gpu or waits, then any of: {' '.join(known)}", 2)
    logging.set_verbosity(logging.WARNING)
    if target == "waits":
        os.environ["SPARSEJAX_VMAP"] = "1"
    else:
        compilers.prepare_process()
    failed = False
    for name in names or (QUICK if _QUICK.value else known):
        for failure in list(check(target, name)):
            print(f"FAILED {target} {name}: {failure}", flush=True)
            failed = True
    return int(failed)


if __name__ == "__main__":
    app.run(main)
