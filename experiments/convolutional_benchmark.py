"""Time convolutional coding and learning beside alphacsc and SPORCO, and shared codes beside SPAMS.

python -m experiments.convolutional_benchmark --data=bonn

Each contender is timed to one objective, at the loosest of its own settings that reaches it, and
after any compilation. It needs the `benchmark` extra.
"""

import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from absl import flags
from scipy.signal import fftconvolve
from threadpoolctl import threadpool_info

import sparsejax as sj
from experiments import convolutional_peers as peers
from experiments import references
from experiments.convolutional_peers import Problem
from experiments.recordings import run_script
from experiments.study import Table
from sparsejax.coding.convolutional.atoms import correlate
from sparsejax.dictionaries import Convolutional
from sparsejax.errors import check_choice

_DATA = flags.DEFINE_string("data", "simulated", "`simulated`, `bonn` or a folder of segments.")
_WORK = flags.DEFINE_list("work", "coding,learning,simultaneous", "What to time.")
_SHAPES = flags.DEFINE_list("shapes", "0,1,2", "Which of each work's shapes to time.")
_BUDGET = flags.DEFINE_float("budget", 4.0, "Seconds that each peer may learn for.", 0)

_CODING_GAP, _LEARNING_GAP = 1e-3, 1e-2


class Shape(NamedTuple):
    """One channel means EEG from `--data`; more mean simulated events in noise."""

    signals: int
    channels: int
    samples: int
    atoms: int
    length: int

    def __str__(self) -> str:
        return "{} × {} × {}, {} atoms of {}".format(*self)


SHAPES = [Shape(8, 1, 4096, 16, 64), Shape(1, 1, 40960, 8, 32), Shape(4, 8, 4096, 6, 48)]
GROUPS = [(512, 4, 64, 256, 10), (128, 18, 256, 1024, 20), (128, 64, 128, 512, 10)]


def stretches(segments: np.ndarray, count: int, samples: int, seed: int) -> np.ndarray:
    """Centred stretches of unit length, from random places."""
    views = np.lib.stride_tricks.sliding_window_view(segments, samples, axis=1)
    cut = views[tuple(np.random.default_rng(seed).integers(views.shape[:2], size=(count, 2)).T)]
    return references.unit(cut - cut.mean(axis=1, keepdims=True)).astype(np.float32)


def make_problem(segments: np.ndarray, shape: Shape) -> Problem:
    """Signals of unit variance, atoms cut from them, and a fifth of the penalty that codes nothing.

    Both ends of a signal are silent, so that SPORCO's circular problem is everyone's.
    """
    count, channels, samples, atoms, length = shape
    random = np.random.default_rng(0)
    if channels == 1:
        rows = segments[random.permutation(len(segments))[: count * samples // 4096], :4096]
        rows = rows - rows.mean(axis=1, keepdims=True)
        signals = (rows / rows.std(axis=1, keepdims=True)).reshape(count, 1, samples)
    else:
        planted = (
            random.normal(size=(atoms, channels, 1))
            * stretches(segments, atoms, length, 0)[:, None]
        )
        size = (count, atoms, 1, samples - length + 1)
        events = (random.random(size) < 1 / (atoms * length)) * random.uniform(1, 3, size)
        signals = fftconvolve(events, planted[None], axes=-1).sum(axis=1)
        signals += 0.3 * signals.std() * random.normal(size=signals.shape)
    signals[..., :length] = signals[..., -length:] = 0
    signals = (signals / signals.std()).astype(np.float32)
    starts = random.integers(length, samples - 2 * length, atoms)
    cut = np.stack([signals[k % count, :, at : at + length] for k, at in enumerate(starts)])
    dictionary = np.asarray(Convolutional().init(cut).dictionary)
    return Problem(
        dictionary,
        signals,
        0.2 * float(np.abs(correlate(*jax.device_put((dictionary, signals)))).max()),
    )


def timed(run: Callable[[], Any], repeats: int = 2) -> tuple[float, Any]:
    """The least seconds of some runs, and the result."""
    time.sleep(0.15)  # for the last library's spinning threads to go to sleep
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = jax.block_until_ready(run())
        best = min(best, time.perf_counter() - start)
    return best, result


def first_to_reach(
    runs: Iterable[Callable[[], Any]], objective: Callable[[Any], float], target: float
) -> float:
    """The seconds of the first run that reaches the target; infinity if none does."""
    return next((timed(run)[0] for run in runs if objective(run()) <= target), math.inf)


def our_objective(problem: Problem, code: sj.ConvolutionalCode) -> float:
    return problem.objective(np.asarray(code.dense()))


def race_coding(problem: Problem) -> dict[str, float]:
    ours = functools.partial(sj.convolutional_lasso, *problem)
    target = (1 + _CODING_GAP) * our_objective(problem, ours(tolerance=1e-3))
    tolerances = [0.3 / 2**rung for rung in range(12)]
    runs = [functools.partial(ours, tolerance=tolerance) for tolerance in tolerances]
    seconds = {"ours": first_to_reach(runs, functools.partial(our_objective, problem), target)}
    theirs = functools.partial(peers.alphacsc_code, problem)
    tolerance = next(t for t in tolerances if problem.objective(theirs(t, 1)) <= target)
    seconds["alphacsc"] = min(timed(functools.partial(theirs, tolerance, j))[0] for j in (1, 2))
    # It need only be followed until it has clearly lost.
    admm = functools.partial(peers.sporco_code, problem, target, 2 * seconds["alphacsc"])
    seconds["SPORCO"] = min(map(admm, (None, 1.0, 10.0, 100.0)))
    return seconds


def race_learning(problem: Problem) -> dict[str, float]:
    """All start from the same atoms, with codes that are not negative, which alphacsc assumes."""

    def objective(dictionary: Any) -> float:
        own = problem._replace(dictionary=np.asarray(dictionary, np.float32))
        code = sj.convolutional_lasso(*own, positive=True, tolerance=0.03)
        error = own.signals - np.asarray(code.reconstruct(own.dictionary), np.float64)
        return float(np.sum(error**2) / 2 + own.penalty * np.sum(np.asarray(code.values)))

    def scored(history: peers.History) -> list[tuple[float, float]]:
        kept = np.unique(np.geomspace(1, len(history), 24).round().astype(int)) - 1
        return [(history[step][0], objective(history[step][1])) for step in kept]

    budget, cores = _BUDGET.value, range(1, min(len(problem.signals), 2) + 1)
    histories = {
        "alphacsc": [peers.alphacsc_learn(problem, budget, jobs) for jobs in cores],
        "SPORCO": [peers.sporco_learn(problem, budget, update) for update in ("pgm", "cns")],
    }
    curves = {
        name: sorted(p for run in runs for p in scored(run)) for name, runs in histories.items()
    }
    target = (1 + _LEARNING_GAP) * min(value for curve in curves.values() for _, value in curve)
    ours = functools.partial(
        sj.learn_convolutional_dictionary,
        jax.random.key(0),
        problem.signals,
        init=problem.dictionary,
        learner=Convolutional(problem.penalty, positive=True),
    )
    runs = [functools.partial(ours, steps=steps) for steps in (10, 20, 40, 80, 160, 320)]
    return {"ours": first_to_reach(runs, objective, target)} | {
        name: next((seconds for seconds, value in curve if value <= target), math.inf)
        for name, curve in curves.items()
    }


def race_simultaneous(segments: np.ndarray, *shape: int) -> list[str]:
    import spams

    count, channels, samples, atoms, sparsity = shape
    dictionary, rows = (
        stretches(segments, atoms, samples, 0),
        stretches(segments, count * channels, samples, 1),
    )
    signals, starts = (
        rows.reshape(count, channels, -1),
        np.arange(0, len(rows), channels, dtype=np.int32),
    )
    ours, code = timed(
        lambda: sj.simultaneous_omp(dictionary, signals, sparsity, order_recursive=True), 8
    )
    theirs, found = timed(lambda: spams.somp(rows.T, dictionary.T, starts, L=sparsity, eps=0.0), 8)
    codes = np.asarray(code.dense()).reshape(len(rows), -1), found.toarray().T
    own, other = (np.sum((rows - np.float64(x) @ dictionary) ** 2) for x in codes)
    name = "{} × {} × {}, {} atoms, sparsity {}".format(*shape)
    return [name, f"{ours:.4f}", f"{theirs:.4f}", f"{theirs / ours:.1f}", f"{own / other - 1:+.2%}"]


def tables(segments: np.ndarray, work: list[str], shapes: list[int]) -> Iterator[Table]:
    for name, race in (("coding", race_coding), ("learning", race_learning)):
        rows = []
        for shape in (SHAPES[at] for at in shapes if name in work):
            ours, *others = race(make_problem(segments, shape)).values()
            cells = [f"{s:.3f}" if s < math.inf else "slower" for s in (ours, *others)]
            rows.append([str(shape), *cells, f"{min(others) / ours:.1f}"])
        if rows:
            yield Table(
                f"Seconds of {name}", ["Shape", "Ours", "alphacsc", "SPORCO", "Speed-up"], rows
            )
    if "simultaneous" in work:
        rows = [race_simultaneous(segments, *GROUPS[at]) for at in shapes]
        header = ["Shape", "Ours", "SPAMS", "Speed-up", "Our error"]
        kernels = sorted({pool.get("architecture", "") for pool in threadpool_info()} - {""})
        yield Table(f"Seconds of simultaneous OMP (BLAS for {', '.join(kernels)})", header, rows)


def main() -> None:
    for name in _WORK.value:
        check_choice("work", name, ["coding", "learning", "simultaneous"])
    for number in _SHAPES.value:
        check_choice("shape", number, ["0", "1", "2"])
    segments = np.asarray(sj.load(_DATA.value, task="A-B-C-D-E").signals, np.float32)
    print(f"Data: {_DATA.value}. JAX {jax.__version__} on {jax.default_backend()}.")
    for table in tables(segments, _WORK.value, list(map(int, _SHAPES.value))):
        print(f"\n{table}", flush=True)


if __name__ == "__main__":
    run_script(main)
