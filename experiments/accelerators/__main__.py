"""Compile the solvers, learners and methods for a TPU v5e or a T4, or count a GPU's waits.

    python -m experiments.accelerators waits [WORKLOAD ...]
    sh .ci/accelerators [tpu|gpu|waits|estimate] [WORKLOAD ...]

Each workload prints a row. The exit code is 1 if any fails to compile or passes a limit.
"""

import functools
import os
from pathlib import Path

from absl import app, flags, logging

from experiments.accelerators import compilers, hlo
from experiments.accelerators.checks import check
from experiments.accelerators.workloads import QUICK, WORKLOADS

_QUICK = flags.DEFINE_bool("quick", False, "Check only the few workloads that .ci/run does.")
_LOOPS = flags.DEFINE_bool("loops", False, "Also print the loops of each compiled program.")
_HLO = flags.DEFINE_string("hlo", None, "Save the text of each compiled program in this folder.")


def show(name: str, text: str) -> None:
    """Print or save a compiled program, as the flags ask."""
    if _LOOPS.value:
        print(hlo.read_program(text).outline(), flush=True)
    if _HLO.value:
        Path(_HLO.value).mkdir(parents=True, exist_ok=True)
        Path(_HLO.value, f"{name}.txt").write_text(text)


def main(arguments: list[str]) -> int:
    target, *names = arguments[1:] or [""]
    known = [*WORKLOADS, "driver"] if target == "tpu" else [*WORKLOADS]
    if target not in ("tpu", "gpu", "waits", "estimate") or not set(names) <= set(known):
        raise app.UsageError(f"give tpu, gpu, waits or estimate, then any of: {' '.join(known)}", 2)
    logging.set_verbosity(logging.WARNING)
    if target in ("waits", "estimate"):
        os.environ["SPARSEJAX_VMAP"] = "1"
    if target != "waits":
        compilers.prepare_process()
    failed = False
    for name in names or (QUICK if _QUICK.value else known):
        for failure in list(check(target, name, functools.partial(show, f"{name}.{target}"))):
            print(f"FAILED {target} {name}: {failure}", flush=True)
            failed = True
    return int(failed)


if __name__ == "__main__":
    app.run(main)
