"""The driver: trials times folds, dealt over the local devices in rounds."""

import collections
import dataclasses
import os
import time
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from threadpoolctl import threadpool_limits

from sparsejax.coding import Status
from sparsejax.evaluation import jobs
from sparsejax.evaluation.folds import Partition, Plan
from sparsejax.evaluation.programs import Program, program_for
from sparsejax.evaluation.progress import Progress
from sparsejax.features.noise import add_noise
from sparsejax.methods.base import Explanation, Method, Model

COMPILERS = 4
"""The most programs that compile at once; each takes some hundreds of megabytes."""


class Noise(NamedTuple):
    """White noise added to every signal, for training and testing alike."""

    snr_db: float
    seed: int


class Trial(NamedTuple):
    """A method to fit and test on each partition of a plan, keeping the first `models` fits."""

    method: Method
    plan: Plan
    noise: Noise | None = None
    models: int = 0

    @property
    def feature_key(self) -> Hashable:
        """Equal for trials that can share their features."""
        return jax.tree.structure(self.method), id(self.plan.data), self.noise

    @property
    def program_key(self) -> Hashable:
        """Equal for trials that can share a compiled program, and so a round."""
        return jax.tree.structure(self.method), self.plan.layout, self.plan.sizes


class Example(NamedTuple):
    """How a fit reconstructed the signal at `row` of the data, which it had not seen."""

    row: int
    explanation: Explanation


@dataclasses.dataclass
class Outcome:
    """What a trial gave: the test rows' scores for each partition, and what it took."""

    scores: list[np.ndarray] = dataclasses.field(default_factory=list)
    fit_tally: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(len(Status), int))
    test_tally: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(len(Status), int))
    seconds: float = 0.0
    compile_seconds: float = 0.0
    models: list[Model] = dataclasses.field(default_factory=list)
    example: Example | None = None


class Batch(NamedTuple):
    """The trials, by index, that share one program for their folds."""

    members: list[int]
    describe: dict[int, Program]
    fit: Program


Round = list[tuple[int, Partition]]
"""What the devices run at once: partitions, each with the index of its trial."""


def prepare(trials: Sequence[Trial], devices: Sequence[Any] | None = None) -> list[Batch]:
    """Compile all that the trials need, so that a bad setting fails before anything runs.

    Programs compile side by side, but never beside a running fold, whose time would then be wrong.
    """
    devices = jax.local_devices() if devices is None else devices
    alike = collections.defaultdict(list)
    for index, trial in enumerate(trials):
        alike[trial.program_key].append(index)
    batches, compiling = [], {}
    with ThreadPoolExecutor(min(os.cpu_count() or 1, COMPILERS)) as pool:

        def start(function: Any, job: PyTree, count: int) -> Program:
            program = program_for(function, job, devices[:count])
            if program not in compiling:
                compiling[program] = pool.submit(program.compile)
            return program

        for members in alike.values():
            describe = {}
            for index in members:
                method, plan, *_ = trials[index]
                chunks = jobs.feature_jobs(method, plan, plan.data.signals)
                describe[index] = start(jobs.describe, chunks[0], len(chunks))
            blank = _zeros(jax.eval_shape(jobs.describe, chunks[0]), len(plan.data))
            example = jobs.fold_job(method, plan, plan.partitions[0], blank)
            count = sum(len(trials[index].plan.partitions) for index in members)
            batches.append(Batch(members, describe, start(jobs.fit_and_test, example, count)))
        for future in compiling.values():
            future.result()
    return batches


def run_trials(
    trials: Sequence[Trial], devices: Sequence[Any] | None, progress: Progress
) -> Iterator[tuple[int, Outcome]]:
    """Yield each trial's index and outcome as soon as its last fold is done.

    A trial's `seconds` are its share of each round, plus the whole time of its features even if
    other trials share them: about what it would take alone.
    """
    progress.doing("compiling")
    batches = prepare(trials, devices)
    # With a fold on every core, LAPACK's own threads would only spin against each other.
    with threadpool_limits(1 if any(batch.fit.width > 1 for batch in batches) else None, "blas"):
        yield from _run_batches(trials, batches, progress)


def _run_batches(
    trials: Sequence[Trial], batches: list[Batch], progress: Progress
) -> Iterator[tuple[int, Outcome]]:
    store = _FeatureStore(trials)
    for batch in batches:
        outcomes = {index: Outcome() for index in batch.members}
        outcomes[batch.members[0]].compile_seconds = batch.fit.bill()
        for taken, output, seconds in _rounds(trials, batch, store, progress):
            progress.advance(len(taken))
            for slot, (index, part) in enumerate(taken):
                trial, outcome = trials[index], outcomes[index]
                _record(outcome, trial, output, slot, part)
                outcome.seconds += seconds / len(taken)
                if len(outcome.scores) == len(trial.plan.partitions):
                    outcome.seconds += store.release(trial)
                    outcome.compile_seconds += batch.describe[index].bill()
                    yield index, outcomes.pop(index)
            del output


def _rounds(
    trials: Sequence[Trial], batch: Batch, store: "_FeatureStore", progress: Progress
) -> Iterator[tuple[Round, PyTree, float]]:
    """Yield each finished round with its output and seconds.

    The next round is queued first, so that devices do not wait while the host gathers and writes.
    """
    queue = [(i, part) for i in batch.members for part in trials[i].plan.partitions]
    running: collections.deque[tuple[Round, PyTree]] = collections.deque()
    clock = 0.0

    def finish(keep: int) -> Iterator[tuple[Round, PyTree, float]]:
        nonlocal clock
        while len(running) > keep:
            jax.block_until_ready(running[0][1])
            start, clock = clock, time.perf_counter()
            yield *running.popleft(), clock - start

    progress.doing(trials[batch.members[0]].method.name)
    for first in range(0, len(queue), batch.fit.width):
        taken = queue[first : first + batch.fit.width]
        if not all(store.holds(trials[i]) for i, _ in taken):
            # Features are timed by themselves, so nothing may run beside them.
            yield from finish(keep=0)
        features = [store.get(trials[i], batch.describe[i]) for i, _ in taken]
        if not running:
            clock = time.perf_counter()
        folds = [
            jobs.fold_job(trials[i].method, trials[i].plan, part, own)
            for (i, part), own in zip(taken, features, strict=True)
        ]
        running.append((taken, batch.fit.run(folds)))
        yield from finish(keep=1)
    yield from finish(keep=0)


def _zeros(shapes: PyTree, rows: int) -> PyTree:
    return jax.tree.map(lambda x: np.zeros((rows, *x.shape[1:]), x.dtype), shapes)


def _record(outcome: Outcome, trial: Trial, output: PyTree, slot: int, part: Partition) -> None:
    def own(leaf: jax.Array) -> np.ndarray:
        return np.array(np.asarray(leaf)[slot])

    (scores, status), counts = jax.tree.map(own, output[:2])
    rows = len(part.test)
    outcome.scores.append(scores[:rows])
    outcome.fit_tally += counts
    outcome.test_tally += np.bincount(status[:rows], minlength=len(Status))
    if len(outcome.models) < trial.models:
        parameters, explanation = jax.tree.map(own, output[2:])
        if not outcome.models and explanation is not None:
            row = part.test[jobs.example_of(trial.plan, part)]
            outcome.example = Example(int(row), explanation)
        layout, names = trial.plan.layout, trial.plan.data.class_names
        outcome.models.append(
            Model(trial.method, jax.device_put(parameters), jax.device_put(counts), layout, names)
        )


class _FeatureStore:
    """Features on the host, each kept only until the last trial that needs it is done."""

    def __init__(self, trials: Sequence[Trial]) -> None:
        self._users = collections.Counter(trial.feature_key for trial in trials)
        self._held: dict[Hashable, tuple[PyTree, float]] = {}

    def holds(self, trial: Trial) -> bool:
        return trial.feature_key in self._held

    def get(self, trial: Trial, program: Program) -> PyTree:
        if not self.holds(trial):
            chunks = jobs.feature_jobs(trial.method, trial.plan, _signals(trial))
            start = time.perf_counter()
            rounds = [
                jax.device_get(program.run(chunks[first : first + program.width]))
                for first in range(0, len(chunks), program.width)
            ]

            def join(*parts: np.ndarray) -> np.ndarray:
                whole = np.concatenate([chunk for part in parts for chunk in part])
                return whole[: len(trial.plan.data)]

            features = jax.tree.map(join, *rounds)
            self._held[trial.feature_key] = features, time.perf_counter() - start
        return self._held[trial.feature_key][0]

    def release(self, trial: Trial) -> float:
        """Note that a trial is done, and return the seconds that its features took."""
        key = trial.feature_key
        self._users[key] -= 1
        return (self._held[key] if self._users[key] else self._held.pop(key))[1]


def _signals(trial: Trial) -> np.ndarray:
    signals = trial.plan.data.signals
    if trial.noise is None:
        return signals
    key = jax.random.key(trial.noise.seed % 2**31)
    return np.asarray(add_noise(key, jnp.asarray(signals), trial.noise.snr_db), signals.dtype)
