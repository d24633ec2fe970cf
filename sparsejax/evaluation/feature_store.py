"""Features on the host, computed once for all the trials that share them."""

import collections
import time
from collections.abc import Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from sparsejax.evaluation import jobs
from sparsejax.evaluation.programs import Program
from sparsejax.evaluation.trials import Trial
from sparsejax.features.noise import add_noise


class FeatureStore:
    """Each set of features is kept while a trial needs it, and the last until another is computed.

    So a worker that gets a sweep's cells one by one does not compute the same features for each.
    """

    def __init__(self) -> None:
        self._users: collections.Counter[Hashable] = collections.Counter()
        self._held: dict[Hashable, tuple[PyTree, float]] = {}

    def expect(self, trials: Sequence[Trial]) -> None:
        """Count the trials that will need each set."""
        self._users = collections.Counter(trial.feature_key for trial in trials)

    def holds(self, trial: Trial) -> bool:
        return trial.feature_key in self._held

    def get(self, trial: Trial, program: Program) -> PyTree:
        """A trial's features, computed by `program` unless they are held."""
        if not self.holds(trial):
            self._held = {key: held for key, held in self._held.items() if self._users[key]}
            chunks = jobs.feature_jobs(trial.method, trial.plan, noisy_signals(trial))
            start = time.perf_counter()
            rounds = [
                jax.tree.map(program.rows, program.run(chunks[first : first + program.width]))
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
        self._users[trial.feature_key] -= 1
        return self._held[trial.feature_key][1]


def noisy_signals(trial: Trial) -> np.ndarray:
    """All of a trial's signals, with its noise added if it has any."""
    signals = trial.plan.data.signals
    if trial.noise is None:
        return signals
    key = jax.random.key(trial.noise.seed % 2**31)
    return np.asarray(add_noise(key, jnp.asarray(signals), trial.noise.snr_db), signals.dtype)
