"""Time the solvers and learners beside their peers: interleaved, in float32, with equal answers.

python -m experiments.solver_benchmark --data=bonn

If it prints "Prescott" or "Barcelona", SPAMS is at a disadvantage: set OPENBLAS_CORETYPE to
SkylakeX or Haswell.
"""

import contextlib
import functools
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from absl import app, flags, logging
from sklearn.decomposition import sparse_encode
from threadpoolctl import threadpool_info

import sparsejax as sj
from experiments import references
from sparsejax.dictionaries import CorrelatedRLS, Online, run_learner

_DATA = flags.DEFINE_string("data", "simulated", "`simulated`, `bonn`, or a folder of EEG.")
_WORK = flags.DEFINE_list("work", "omp,lasso,masked,online,pursuit,cbwrlsu", "What to time.")
_REPEATS = flags.DEFINE_integer("repeats", 5, "Timings of each contender.", lower_bound=1)
_SHAPES = flags.DEFINE_list("shapes", None, "Which of each work's shapes to time; by default all.")
_RANDOM = flags.DEFINE_integer(
    "random",
    None,
    "In place of the fixed shapes, draw twelve of omp, lasso and online from this seed.",
)
_SKLEARN = flags.DEFINE_boolean("sklearn", True, "Time scikit-learn too, on the first shapes.")

_SEGMENT = 4097

_WRONG = 0.001
"""A peer whose lasso objective is this much above ours has not solved the problem."""

_SETTLE = 0.15
"""Seconds between timings, for the last library's spinning threads to go to sleep."""

_SLOW = 5.0
"""A peer that needs more seconds than this is timed once."""


class Contender(NamedTuple):
    """`run` is timed. `objective` turns its result into a number that should agree among all."""

    name: str
    run: Callable[[], Any]
    objective: Callable[[Any], float]


def read_segments(data: str) -> np.ndarray:
    """Stretches of one channel each, from a set of segments or cut from whole recordings."""
    if not Path(data).is_dir() or not any(Path(data).rglob("*.[eEbB][dD][fF]")):
        signals = np.asarray(sj.load(data, task="A-B-C-D-E").signals, np.float32)
        return signals.reshape(-1, signals.shape[-1])
    channels = [row for file in sj.data.find_recordings(data) for row in file.open().read()]
    cut = [row[: len(row) // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT) for row in channels]
    return np.concatenate(cut, dtype=np.float32)


def windows(segments: np.ndarray, count: int, samples: int, seed: int) -> np.ndarray:
    """Centred windows of unit length, from random places."""
    rng = np.random.default_rng(seed)
    starts = rng.integers(segments.shape[1] - samples + 1, size=(count, 1))
    cut = segments[rng.integers(len(segments), size=(count, 1)), starts + np.arange(samples)]
    return references.unit(cut - cut.mean(axis=1, keepdims=True)).astype(np.float32)


def cost(dictionary: np.ndarray, signals: np.ndarray, codes: Any, penalty: float = 0.0) -> float:
    """The mean lasso objective, in float64."""
    codes = np.asarray(codes, np.float64)
    squares = np.sum((signals - codes @ dictionary) ** 2)
    return float(squares / 2 + penalty * np.abs(codes).sum()) / len(signals)


def coders(
    segments: np.ndarray,
    count: int,
    samples: int,
    atoms: int,
    setting: Any,
    with_sklearn: bool = False,
) -> list[Contender]:
    """OMP for a whole `setting`, which is then the sparsity; else the lasso with that penalty."""
    import spams

    dictionary, signals = windows(segments, atoms, samples, 0), windows(segments, count, samples, 1)
    if isinstance(setting, int):
        ours = functools.partial(sj.omp, dictionary, signals, setting)
        # Without `eps`, SPAMS's float32 OMP stops early in some runs, even with no atom at all.
        theirs = functools.partial(spams.omp, signals.T, dictionary.T, L=setting, eps=0.0)
        options, penalty = {"algorithm": "omp", "n_nonzero_coefs": setting}, 0.0
    else:
        ours = functools.partial(sj.lasso, dictionary, signals, setting)
        theirs = functools.partial(spams.lasso, signals.T, D=dictionary.T, lambda1=setting)
        options, penalty = {"algorithm": "lasso_lars", "alpha": setting}, setting
    judge = functools.partial(cost, dictionary, signals, penalty=penalty)
    return [
        Contender("sparsejax", ours, lambda code: judge(code.dense())),
        Contender("SPAMS", theirs, lambda codes: judge(codes.toarray().T)),
        Contender("scikit-learn", lambda: sparse_encode(signals, dictionary, **options), judge),
    ][: 2 + (with_sklearn and _SKLEARN.value)]


def masked_coders(
    segments: np.ndarray, count: int, samples: int, atoms: int, setting: Any, missing: float
) -> list[Contender]:
    """As `coders`, with a share of each signal's samples missing, and OMP order-recursive."""
    import spams

    dictionary, signals = windows(segments, atoms, samples, 0), windows(segments, count, samples, 1)
    mask = np.random.default_rng(2).random(signals.shape) >= missing
    given = signals.T, dictionary.T, mask.T
    if isinstance(setting, int):
        ours = functools.partial(
            sj.omp, dictionary, signals, setting, mask=mask, order_recursive=True
        )
        theirs, penalties = (
            functools.partial(spams.ompMask, *given, L=setting, eps=0.0),
            0 * mask[:, 0],
        )
    else:
        # SPAMS scales each signal's penalty by the share of its samples that are present.
        penalties = setting * mask.mean(axis=1)
        ours = functools.partial(sj.lasso, dictionary, signals, penalties, mask=mask)
        theirs = functools.partial(spams.lassoMask, *given, lambda1=setting)

    def judge(codes: Any) -> float:
        codes = np.asarray(codes, np.float64)
        squares = np.sum((signals - codes @ dictionary) ** 2, where=mask)
        return float(squares / 2 + penalties @ np.abs(codes).sum(axis=1)) / count

    return [
        Contender("sparsejax", ours, lambda code: judge(code.dense())),
        Contender("SPAMS", theirs, lambda codes: judge(codes.toarray().T)),
    ]


def online_learners(
    segments: np.ndarray, samples: int, atoms: int, batch: int, steps: int
) -> list[Contender]:
    """The same start and signals for both, judged by the objective on other signals."""
    import spams

    start, signals = windows(segments, atoms, samples, 0), windows(segments, 4096, samples, 1)
    held_out = windows(segments, 1024, samples, 2)
    # SPAMS cycles through an order of its own. The signals are random, so any order is alike.
    batches = np.arange(steps * batch).reshape(steps, batch) % len(signals)
    learner = Online(0.1)

    def ours() -> jax.Array:
        return run_learner(learner, learner.init(start), signals, batches)[0].dictionary

    def theirs() -> np.ndarray:
        settings = {"lambda1": 0.1, "batchsize": batch, "iter": steps, "verbose": False}
        return spams.trainDL(signals.T, D=start.T.copy("F"), **settings).T

    def judge(dictionary: Any) -> float:
        atoms = np.ascontiguousarray(dictionary)
        codes = spams.lasso(held_out.T, D=atoms.T, lambda1=0.1).toarray().T
        return cost(atoms, held_out, codes, 0.1)

    return [Contender("sparsejax", ours, judge), Contender("SPAMS", theirs, judge)]


def pursuers(
    segments: np.ndarray, count: int, samples: int, atoms: int, steps: int
) -> list[Contender]:
    dictionary, signals = (
        sj.gabor_dictionary(samples, atoms).atoms,
        windows(segments, count, samples, 1),
    )
    return [
        Contender(
            "sparsejax",
            lambda: sj.matching_pursuit(dictionary, signals, steps),
            lambda code: cost(dictionary, signals, code.dense()),
        ),
        Contender(
            "NumPy",
            lambda: references.matching_pursuit(dictionary, signals, steps),
            lambda residuals: float(np.sum(np.float64(residuals) ** 2)) / 2 / count,
        ),
    ]


def rls_learners(segments: np.ndarray, count: int, samples: int, atoms: int) -> list[Contender]:
    """Signals of one class, as in the method. Judged by the error of their OMP codes."""
    signals = segments[-count:, :samples]
    signals = references.unit(signals - signals.mean(axis=1, keepdims=True))
    start = np.random.default_rng(0).standard_normal((atoms, signals.shape[1]), np.float32)
    learner = CorrelatedRLS(memory=count)

    def judge(dictionary: Any) -> float:
        return cost(np.asarray(dictionary), signals, sj.omp(dictionary, signals, 10).dense())

    return [
        Contender(
            "sparsejax", lambda: learner.update(learner.init(start), signals)[0].dictionary, judge
        ),
        Contender("NumPy", lambda: references.correlated_rls(start, signals, 10), judge),
    ]


# Each work's contenders, the wording of a shape, and the shapes. The first is the headline.
WORKS: dict[str, tuple[Callable[..., list[Contender]], str, list[tuple[Any, ...]]]] = {
    "omp": (
        coders,
        "{} signals of {}, {} atoms, sparsity {}",
        [
            (4096, 256, 1024, 10, True),
            (32768, 64, 256, 5),
            (2048, 512, 2048, 32),
            (200, 4096, 180, 10),
            (200, 64, 256, 8),
            (500, 128, 512, 16),
            (1000, 173, 4096, 10),
        ],
    ),
    "lasso": (
        coders,
        "{} signals of {}, {} atoms, penalty {}",
        [
            (4096, 256, 1024, 0.1, True),
            (8192, 64, 256, 0.15),
            (512, 512, 2048, 0.05),
            (200, 4096, 180, 0.01),
            (200, 64, 128, 0.1),
            (500, 1024, 256, 0.1),
            (1000, 128, 512, 0.05),
            (300, 256, 2048, 0.2),
        ],
    ),
    "masked": (
        masked_coders,
        "{} signals of {}, {} atoms, sparsity or penalty {}, {:.0%} missing",
        [
            (2048, 64, 256, 5, 0.3),
            (512, 256, 1024, 10, 0.1),
            (1000, 128, 384, 10, 0.7),
            (2048, 64, 256, 0.15, 0.3),
            (512, 256, 1024, 0.1, 0.1),
            (1000, 128, 384, 0.1, 0.7),
        ],
    ),
    "online": (
        online_learners,
        "{} samples, {} atoms, batches of {}, {} steps",
        [
            (256, 512, 256, 40),
            (64, 128, 256, 100),
            (256, 1024, 512, 16),
            (1024, 128, 64, 60),
            (128, 256, 64, 100),
            (173, 300, 512, 30),
        ],
    ),
    "pursuit": (
        pursuers,
        "{} pieces of {}, about {} atoms, {} steps",
        [
            (3400, 241, 14638, 10),
            (3400, 241, 1800, 10),
            (8192, 64, 4000, 20),
            (200, 512, 30000, 5),
            (500, 128, 1000, 10),
            (1000, 256, 8000, 30),
        ],
    ),
    "cbwrlsu": (
        rls_learners,
        "{} signals of {}, {} atoms",
        [
            (90, 4097, 6000),
            (90, 4097, 1000),
            (90, 1024, 2000),
            (100, 173, 512),
            (200, 256, 1024),
            (200, 512, 600),
        ],
    ),
}


def random_shapes(work: str, seed: int) -> list[tuple[Any, ...]]:
    """Twelve shapes whose sizes are log-uniform, so that small jobs count as much as large ones."""
    rng = np.random.default_rng([seed, list(WORKS).index(work)])

    def draw(least: float, most: float) -> float:
        return float(np.exp(rng.uniform(np.log(least), np.log(most))))

    def shape() -> tuple[Any, ...]:
        samples = round(draw(48, 768))
        if work == "online":
            return samples, round(draw(96, 768)), round(draw(32, 512)), 25
        setting = round(draw(4, 32)) if work == "omp" else round(draw(0.05, 0.25), 2)
        return round(draw(128, 4096)), samples, round(draw(128, 2048)), setting

    return [shape() for _ in range(12)]


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    time.sleep(_SETTLE)
    began = time.perf_counter()
    result = jax.block_until_ready(run())
    return time.perf_counter() - began, result


class Timing(NamedTuple):
    """Ours against one peer, in seconds. `excess` is our objective over the peer's, less 1."""

    ours: float
    compiling: float
    peer: str
    theirs: float
    excess: float

    def cells(self) -> str:
        return (
            f"{self.ours:.4f} | {self.compiling:.1f} | {self.peer} | {self.theirs:.4f}"
            f" | {self.theirs / self.ours:.2f} | {100 * self.excess:+.2f}%"
        )


def race(contenders: list[Contender], repeats: int) -> Iterator[Timing]:
    """Time the first contender against each of the others."""
    jax.clear_caches()
    firsts, results = zip(*(timed(contender.run) for contender in contenders), strict=True)
    times = [[first] if at and first > _SLOW else [] for at, first in enumerate(firsts)]
    again = [at for at, seconds in enumerate(times) if not seconds]
    for at in again * repeats:
        times[at].append(timed(contenders[at].run)[0])
    ours, *peers = (statistics.median(seconds) for seconds in times)
    own, *others = (c.objective(result) for c, result in zip(contenders, results, strict=True))
    for contender, seconds, objective in zip(contenders[1:], peers, others, strict=True):
        yield Timing(ours, max(firsts[0] - ours, 0), contender.name, seconds, own / objective - 1)


def summary(work: str, outcomes: list[Timing]) -> str:
    """The speed-up over the first peer, on the shapes where its answer is right."""
    right = [one for one in outcomes if work != "lasso" or one.excess > -_WRONG]
    if not right:
        return f"{work}: the peer was right on no shape"
    ratios = [one.theirs / one.ours for one in right]
    return (
        f"{work}: {statistics.geometric_mean(ratios):.2f} times {right[0].peer} as the geometric"
        f" mean of {len(right)} shapes, {min(ratios):.2f} at worst; compiling takes at most"
        f" {max(one.compiling for one in outcomes):.1f} s"
    )


def blas_kernels() -> str:
    """SPAMS bundles an old OpenBLAS, which falls back to slow kernels on a newer CPU."""
    with contextlib.suppress(ImportError):
        import spams  # noqa: F401
    pools = [pool for pool in threadpool_info() if pool["internal_api"] == "openblas"]
    return ", ".join(sorted({f"OpenBLAS {p['version']} {p['architecture']}" for p in pools}))


def main(_: list[str]) -> None:
    logging.set_verbosity(logging.WARNING)
    segments = read_segments(_DATA.value)
    print(f"Data: {_DATA.value}. JAX {jax.__version__} on {jax.default_backend()}.")
    print(f"The peers' kernels: {blas_kernels()}.\n")
    print("| Work | Shape | Ours, s | Compile, s | Peer | Peer, s | Speed-up | Our objective |")
    print("| --- " * 8 + "|")
    summaries: list[str] = []
    for work in _WORK.value:
        make, wording, shapes = WORKS[work]
        if _RANDOM.value is not None:
            if work not in ("omp", "lasso", "online"):
                continue
            shapes = random_shapes(work, _RANDOM.value)
        chosen = [shapes[int(at)] for at in _SHAPES.value] if _SHAPES.value else shapes
        # In a process's first second, the system may keep both of a peer's threads on one core.
        peer, began = make(segments, *chosen[0])[1], time.perf_counter()
        while not summaries and time.perf_counter() - began < 2:
            peer.run()
        firsts = []
        for shape in chosen:
            outcomes = list(race(make(segments, *shape), _REPEATS.value))
            firsts.append(outcomes[0])
            for outcome in outcomes:
                print(f"| {work} | {wording.format(*shape)} | {outcome.cells()} |", flush=True)
        summaries.append(summary(work, firsts))
    print("", *summaries, sep="\n")


if __name__ == "__main__":
    flags.register_validator(_WORK, lambda work: set(work) <= set(WORKS), f"from {list(WORKS)}")
    app.run(main)
