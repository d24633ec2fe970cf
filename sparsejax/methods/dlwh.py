"""Dictionary learning with homotopy (Peng et al., 2019)."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from sparsejax.classifiers.residuals import class_reconstructions
from sparsejax.coding import Tally
from sparsejax.dictionaries import (
    KSVD,
    MOD,
    RLS,
    CorrelatedRLS,
    Learner,
    Online,
    draw_atoms,
    draw_batches,
    run_learner,
)
from sparsejax.dictionaries.span import within_span
from sparsejax.errors import check_choice, check_count, check_number
from sparsejax.features import bandpass
from sparsejax.methods.base import Parameters
from sparsejax.methods.src import BAND, PENG
from sparsejax.methods.training import Layout, Training
from sparsejax.methods.waveform import WaveformMethod, draw_members
from sparsejax.runtime.strategy import map_independent

_GREEDY = {"ksvd": KSVD, "mod": MOD, "rls": RLS, "correlated_rls": CorrelatedRLS}


class DLWH(WaveformMethod):
    """Learn one dictionary per class online, and code a signal over all of them together.

    This is dictionary learning with homotopy, by Peng et al. (2019). The class whose atoms leave
    the least residual wins (equations 17 to 21).

    Attributes:
        penalty: Weight of the lasso's L1 term, in learning and in scoring; by default 0.05. Signals
            are scaled to unit length.
        atoms: Atoms for each class. By default two thirds of the smallest class, and at most 128:
            with an atom for every signal there is nothing to learn.
        steps: Updates of each dictionary; by default 100.
        batch_size: Signals per update; by default 8.
        learner: `online`, the default, is the paper's. `ksvd`, `mod`, `rls` and `correlated_rls`
            put another learner, and OMP, in the same classifier.
        sparsity: Atoms in an OMP code, for those other learners; by default 10.
        length: Use only so many samples from the start of each signal; by default all.
    """

    name: ClassVar[str] = "dlwh"
    summary: ClassVar[str] = (
        "Learns atoms for each class online, and picks the class of least residual."
    )
    citation: ClassVar[str] = PENG

    penalty: float = 0.05
    atoms: int | None = eqx.field(default=None, static=True)
    steps: int = eqx.field(default=100, static=True)
    batch_size: int = eqx.field(default=8, static=True)
    learner: str = eqx.field(default="online", static=True)
    sparsity: int = eqx.field(default=10, static=True)

    def __check_init__(self) -> None:
        check_number("penalty", self.penalty)
        check_choice("learner", self.learner, ["online", *_GREEDY])
        for name in ("steps", "batch_size", "sparsity", *(() if self.atoms is None else ["atoms"])):
            check_count(name, getattr(self, name))

    def clean(self, signals: Array, rate: float) -> Array:
        return bandpass(signals, rate, *BAND)

    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        layout, learner = training.layout, self._learner()
        atoms = self._atoms(layout)
        count = min(max(layout.class_sizes) * layout.channels, atoms + self.steps * self.batch_size)

        def learn_class(label: Array) -> tuple[Array, Tally]:
            keys = jax.random.split(jax.random.fold_in(key, label), 3)
            members = training.mask & (training.labels == label)
            signals = draw_members(keys[0], training.features, members, count)
            batches = draw_batches(keys[1], signals.any(axis=1), self.batch_size, self.steps)
            signals, restore = within_span(signals)
            first = learner.init(draw_atoms(keys[2], signals, atoms))
            state, progress = run_learner(learner, first, signals, batches)
            return restore(state.dictionary), progress.tally.sum(axis=0)

        dictionaries, counts = map_independent(learn_class, jnp.arange(layout.classes))
        labels = jnp.repeat(jnp.arange(layout.classes), atoms)
        dictionary = lax.collapse(dictionaries, 0, 2)
        return {"dictionary": dictionary, "labels": labels}, counts.sum(axis=0)

    def approximate(
        self, parameters: Parameters, signals: Array, layout: Layout
    ) -> tuple[Array, Array]:
        dictionary, labels = parameters["dictionary"], parameters["labels"]
        code = self._learner().code(dictionary, signals)
        return class_reconstructions(code, dictionary, labels, layout.classes), code.status

    def padded(self, layout: Layout, wider: Layout) -> Self:
        return dataclasses.replace(self, atoms=self._atoms(layout))

    def _atoms(self, layout: Layout) -> int:
        return self.atoms or min(max(2 * min(layout.class_sizes) * layout.channels // 3, 1), 128)

    def _learner(self) -> Learner[Any]:
        if self.learner == "online":
            # Its few signals come round again and again, so old codes of them are worth little.
            return Online(self.penalty, forgetting=8.0)
        return _GREEDY[self.learner](sparsity=self.sparsity)
