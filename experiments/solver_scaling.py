"""Time each solver on ever more random signals, and measure its memory. Linux and macOS only.

python -m experiments.solver_scaling
"""

import functools
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
from absl import app, flags

import sparsejax as sj

_SIGNALS = flags.DEFINE_multi_integer("signals", [10**5, 10**6], "A batch; may be repeated.", 1)

ATOMS, SAMPLES = 256, 64
SOLVERS: dict[str, Callable[[np.ndarray, np.ndarray], sj.Code]] = {
    "omp": functools.partial(sj.omp, sparsity=5),
    "matching_pursuit": functools.partial(sj.matching_pursuit, steps=5),
    "lasso": functools.partial(sj.lasso, penalty=1.5),
}


def measure(name: str, count: int) -> tuple[float, float]:
    """The seconds once compiled, and the process's peak megabytes beyond its input and output."""
    rng = np.random.default_rng(0)
    dictionary = rng.standard_normal((ATOMS, SAMPLES), np.float32) / np.float32(SAMPLES**0.5)
    signals = rng.standard_normal((count, SAMPLES), np.float32)
    jax.block_until_ready(SOLVERS[name](dictionary, signals))
    began = time.perf_counter()
    code = jax.block_until_ready(SOLVERS[name](dictionary, signals))
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return seconds, (peak - sum(x.nbytes for x in jax.tree.leaves((signals, code)))) / 1e6


def main(_: list[str]) -> None:
    print(f"Gaussian signals of {SAMPLES} samples, {ATOMS} atoms\n")
    print("| Solver | Signals | Seconds | Memory beyond input and output |\n" + "| --- " * 4 + "|")
    # A process for each row, since a peak never falls.
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for name in SOLVERS:
            for count in _SIGNALS.value:
                seconds, extra = pool.submit(measure, name, count).result()
                print(f"| `{name}` | {count:,} | {seconds:.2f} | {extra:.0f} MB |", flush=True)


if __name__ == "__main__":
    app.run(main)
