"""Does task-driven learning help DLWH, and how do the other learners fare in its classifier?

python -m experiments.task_driven --data=bonn
"""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from experiments.study import Study, Table, beside, main
from sparsejax.classifiers.residuals import class_reconstructions
from sparsejax.coding import Code, Tally
from sparsejax.dictionaries import Progress, TaskDriven, TaskDrivenState, draw_batches
from sparsejax.methods.base import Parameters
from sparsejax.methods.dlwh import DLWH
from sparsejax.methods.training import Training

_SHARPNESS = 10.0
"""Turns the squared residuals of unit signals, which lie near [0, 1], into logits."""

_TASKS = ("A-E", "B-E", "C-E", "D-E")


class TunedDLWH(DLWH):
    """DLWH, then gradient steps on the cross-entropy of its own class residuals."""

    name: ClassVar[str] = "tuned_dlwh"

    learning_rate: float = 0.01
    tuning_steps: int = eqx.field(default=50, static=True)

    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        parameters, counts = super().learn(key, training)

        def loss(code: Code, atoms: Array, _: None, signals: Array, labels: Array) -> Array:
            classes = training.layout.classes
            parts = class_reconstructions(code, atoms, parameters["labels"], classes)
            logits = -_SHARPNESS * jnp.sum((signals[:, None] - parts) ** 2, axis=-1)
            return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()

        tuner = TaskDriven(loss, self.penalty, self.learning_rate)

        def tune(state: TaskDrivenState, rows: Array) -> tuple[TaskDrivenState, Progress]:
            return tuner.update(state, training.features[rows, 0], training.labels[rows])

        batches = draw_batches(key, training.mask, self.batch_size, self.tuning_steps)
        state, progress = lax.scan(tune, tuner.init(parameters["dictionary"]), batches)
        return parameters | {"dictionary": state.dictionary}, counts + progress.tally.sum(axis=0)


def accuracies(study: Study, title: str, methods: dict[str, DLWH]) -> Table:
    tasks = study.some(_TASKS)
    rows = [
        [name, *(beside(study.run(method, task).figure()) for task in tasks)]
        for name, method in methods.items()
    ]
    return Table(f"{title}: accuracy in %, random split", ["", *tasks], rows)


def tuning(study: Study) -> Table:
    """A learning rate of 0 is DLWH itself."""
    methods: dict[str, DLWH] = {
        f"length {length}, learning rate {rate}": TunedDLWH(length=length, learning_rate=rate)
        for length in study.some((173, 1024), 64)
        for rate in study.some((0.0, 0.01, 0.05), 0.01)
    }
    return accuracies(study, "Task-driven steps after DLWH", methods)


def learners(study: Study) -> Table:
    # K-SVD and MOD forget each batch, so they get few, large ones.
    whole = {"batch_size": 90, "steps": 10}
    settings = {"online": {}, "ksvd": whole, "mod": whole, "rls": {}}
    methods = {name: DLWH(learner=name, **settings[name]) for name in study.some(settings, "mod")}
    return accuracies(study, "Learners in DLWH's classifier, whole segments", methods)


TABLES = {"tuning": tuning, "learners": learners}

if __name__ == "__main__":
    main(TABLES)
