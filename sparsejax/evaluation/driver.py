"""The driver: fit and test every fold of every trial, on the local devices, in rounds.

Trials that differ only in continuous settings share a compiled program, so one round may hold the
folds of many of them.
"""

import collections
import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree
from threadpoolctl import threadpool_limits

from sparsejax.coding import Status
from sparsejax.evaluation import executable_cache, jobs
from sparsejax.evaluation.feature_store import FeatureStore
from sparsejax.evaluation.folds import Partition
from sparsejax.evaluation.programs import Program, widest_program, within_memory
from sparsejax.evaluation.progress import Progress
from sparsejax.evaluation.trials import Example, Trial, TrialOutput
from sparsejax.memory import check_memory
from sparsejax.methods.base import Model
from sparsejax.runtime.threads import cores, inherit_settings

COMPILERS = 4
"""The most programs that compile at once; each takes some hundreds of megabytes."""


class TrialGroup(NamedTuple):
    """Trials that share one program for their folds.

    Attributes:
        members: The indices of the trials.
        describe: For each index, the program that computes that trial's features.
        fit: The program that fits and tests a fold.
    """

    members: list[int]
    describe: dict[int, Program]
    fit: Program


Round = list[tuple[int, Partition]]
"""What the devices run at once: partitions, each with the index of its trial."""


def prepare(trials: Sequence[Trial], devices: Sequence[Any] | None = None) -> list[TrialGroup]:
    """Compile all that the trials need, so that a bad setting fails before anything runs.

    Programs compile side by side, but never beside a running fold, whose time would then be wrong.
    """
    devices = jax.local_devices() if devices is None else devices
    sharing = collections.defaultdict(list)
    for index, trial in enumerate(trials):
        sharing[trial.program_key].append(index)
    groups, compiling = [], {}
    job_counts: dict[Program, int] = {}
    with (
        executable_cache.disable_jax_cache_writes(),
        ThreadPoolExecutor(min(cores(), COMPILERS)) as pool,
    ):

        def start(function: Any, job: PyTree, count: int) -> Program:
            program = widest_program(function, job, devices, count)
            job_counts[program] = max(count, job_counts.get(program, 0))
            if program not in compiling:
                compiling[program] = pool.submit(inherit_settings(program.compile))
            return program

        try:
            for members in sharing.values():
                describe = {}
                for index in members:
                    trial = trials[index]
                    chunks = jobs.feature_jobs(trial.method, trial.plan, trial.plan.data.signals)
                    describe[index] = start(jobs.describe, chunks[0], len(chunks))
                    what = f"holding the features of {trial.method.name}"
                    size = feature_bytes(trial, describe[index])
                    check_memory(what, size, "use smaller settings or fewer signals")
                blank = _zeros(describe[index].output, len(trial.plan.data))
                example = jobs.fold_job(trial, trial.plan.partitions[0], blank)
                count = sum(len(trials[index].plan.partitions) for index in members)
                fit = start(jobs.fit_and_test, example, count)
                groups.append(TrialGroup(members, describe, fit))
            for future in compiling.values():
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)
        return [_narrowed(group, trials[group.members[0]], job_counts) for group in groups]


def _narrowed(group: TrialGroup, trial: Trial, job_counts: dict[Program, int]) -> TrialGroup:
    """The group with programs that fit in memory."""
    name = trial.method.name
    narrow = {
        program: within_memory(program, job_counts[program], f"describing signals for {name}")
        for program in set(group.describe.values())
    }
    describe = {index: narrow[program] for index, program in group.describe.items()}
    fit = within_memory(group.fit, job_counts[group.fit], f"a fit of {name}")
    return TrialGroup(group.members, describe, fit)


def feature_bytes(trial: Trial, describe: Program) -> int:
    """The size of all of a trial's features."""
    shapes = jax.tree.leaves(describe.output)
    return len(trial.plan.data) * sum(math.prod(x.shape[1:]) * x.dtype.itemsize for x in shapes)


def run_trials(
    trials: Sequence[Trial],
    devices: Sequence[Any] | None,
    progress: Progress,
    store: FeatureStore | None = None,
) -> Iterator[tuple[int, TrialOutput]]:
    """Yield each trial's index and outcome as soon as its last fold is done.

    A trial's `seconds` are its share of each round, plus the whole time of its features even if
    other trials share them: about what it would take alone.
    """
    progress.doing("compiling")
    groups = prepare(trials, devices)
    # With a fold on every core, LAPACK's own threads would only spin against each other.
    with threadpool_limits(1 if any(group.fit.width > 1 for group in groups) else None, "blas"):
        yield from _run_groups(trials, groups, progress, store or FeatureStore())


def _run_groups(
    trials: Sequence[Trial], groups: list[TrialGroup], progress: Progress, store: FeatureStore
) -> Iterator[tuple[int, TrialOutput]]:
    store.expect(trials)
    for group in groups:
        outcomes = {index: TrialOutput() for index in group.members}
        outcomes[group.members[0]].compile_seconds = group.fit.take_compile_seconds()
        for taken, output, seconds in _rounds(trials, group, store, progress):
            progress.advance(len(taken))
            for slot, (index, part) in enumerate(taken):
                trial, outcome = trials[index], outcomes[index]
                _record(outcome, trial, group.fit, output, slot, part)
                outcome.seconds += seconds / len(taken)
                if len(outcome.scores) == len(trial.plan.partitions):
                    outcome.seconds += store.release(trial)
                    outcome.compile_seconds += group.describe[index].take_compile_seconds()
                    yield index, outcomes.pop(index)
            del output


def _rounds(
    trials: Sequence[Trial], group: TrialGroup, store: FeatureStore, progress: Progress
) -> Iterator[tuple[Round, PyTree, float]]:
    """Yield each finished round with its output and seconds.

    The next round is queued first, so that devices do not wait while the host gathers and writes.
    """
    queue = [(i, part) for i in group.members for part in trials[i].plan.partitions]
    running: collections.deque[tuple[Round, PyTree]] = collections.deque()
    clock = 0.0

    def finish(keep: int) -> Iterator[tuple[Round, PyTree, float]]:
        nonlocal clock
        while len(running) > keep:
            jax.block_until_ready(running[0][1])
            start, clock = clock, time.perf_counter()
            yield *running.popleft(), clock - start

    progress.doing(trials[group.members[0]].method.name)
    for first in range(0, len(queue), group.fit.width):
        taken = queue[first : first + group.fit.width]
        if not all(store.holds(trials[i]) for i, _ in taken):
            # Features are timed by themselves, so nothing may run beside them.
            yield from finish(keep=0)
        features = [store.get(trials[i], group.describe[i]) for i, _ in taken]
        if not running:
            clock = time.perf_counter()
        folds = [
            jobs.fold_job(trials[i], part, own)
            for (i, part), own in zip(taken, features, strict=True)
        ]
        running.append((taken, group.fit.run(folds)))
        yield from finish(keep=1)
    yield from finish(keep=0)


def _zeros(shapes: PyTree, rows: int) -> PyTree:
    return jax.tree.map(lambda x: np.zeros((rows, *x.shape[1:]), x.dtype), shapes)


def _record(
    outcome: TrialOutput, trial: Trial, program: Program, output: PyTree, slot: int, part: Partition
) -> None:
    def own(leaf: jax.Array) -> np.ndarray:
        return np.array(program.rows(leaf)[slot])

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
        layout, names = trial.padded.layout, trial.plan.data.class_names
        outcome.models.append(
            Model(trial.method, jax.device_put(parameters), jax.device_put(counts), layout, names)
        )
