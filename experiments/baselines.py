"""The SVM and the neural network that Sheykhivand et al. 2020 compare with, in their Table 6."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from sparsejax.classifiers import TunedSVM, tune_svm
from sparsejax.coding import Tally, tally
from sparsejax.methods.base import Method, Parameters, Scored
from sparsejax.methods.training import Layout, Training


def time_features(signals: Float[Array, "... samples"]) -> Float[Array, "... 8"]:
    """Minimum, maximum, skewness, crest factor, variance, RMS, mean and kurtosis."""
    mean, variance = signals.mean(axis=-1), signals.var(axis=-1)
    standard = (signals - mean[..., None]) / jnp.sqrt(variance)[..., None]
    skewness, kurtosis = (jnp.mean(standard**power, axis=-1) for power in (3, 4))
    rms = jnp.sqrt(jnp.mean(signals**2, axis=-1))
    crest = jnp.abs(signals).max(axis=-1) / rms
    low, high = signals.min(axis=-1), signals.max(axis=-1)
    return jnp.stack([low, high, skewness, crest, variance, rms, mean, kurtosis], axis=-1)


class Baseline(Method):
    """A classifier of `raw` samples or of `time_features`, standardised on the training fold."""

    raw: bool = eqx.field(static=True)

    @abc.abstractmethod
    def train(self, key: PRNGKeyArray, points: Array, rows: Training) -> tuple[Parameters, Tally]:
        """Learn from standardised points."""

    @abc.abstractmethod
    def decide(self, parameters: Parameters, points: Array, classes: int) -> Array:
        """Score standardised points."""

    def features(self, signals: Float[Array, "signals channels samples"], rate: float) -> Array:
        return (signals if self.raw else time_features(signals)).reshape(len(signals), -1)

    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        points, real = training.features, training.mask[:, None]
        mean = points.mean(axis=0, where=real, keepdims=True)
        spread = points.std(axis=0, where=real, keepdims=True)
        parameters, counts = self.train(key, jnp.where(real, (points - mean) / spread, 0), training)
        return parameters | {"mean": mean, "spread": spread}, counts

    def score(self, parameters: Parameters, features: Array, layout: Layout) -> Scored:
        points = (features - parameters["mean"]) / parameters["spread"]
        return self.decide(parameters, points, layout.classes), jnp.zeros(len(points), jnp.int32)


class SVM(Baseline):
    """A Gaussian-kernel SVM, with its grid search inside the training fold."""

    name: ClassVar[str] = "svm"

    def train(self, key: PRNGKeyArray, points: Array, rows: Training) -> tuple[Parameters, Tally]:
        svm = tune_svm(
            points,
            rows.labels,
            rows.layout.classes,
            mask=rows.mask,
            groups=rows.groups,
            widths=(4, 1, 1 / 4, 1 / 16),
        )
        return svm._asdict(), tally(svm.status)

    def decide(self, parameters: Parameters, points: Array, classes: int) -> Array:
        return TunedSVM(*(parameters[name] for name in TunedSVM._fields)).margins(points, classes)


class Network(Baseline):
    """One hidden layer, trained on the cross-entropy by full-batch Adam with weight decay."""

    name: ClassVar[str] = "network"

    hidden: int = eqx.field(static=True, default=64)
    steps: int = eqx.field(static=True, default=100)

    def train(self, key: PRNGKeyArray, points: Array, rows: Training) -> tuple[Parameters, Tally]:
        weights, shape = eqx.partition(
            self._network(key, points, rows.layout.classes), eqx.is_array
        )
        # Adam moves every weight by about the same amount, so wider inputs need smaller steps.
        optimiser = optax.adamw(0.1 / points.shape[1] ** 0.5)

        def loss(weights: eqx.nn.MLP) -> Array:
            logits = jax.vmap(eqx.combine(weights, shape))(points)
            losses = optax.softmax_cross_entropy_with_integer_labels(logits, rows.labels)
            return losses.mean(where=rows.mask)

        def step(_: int, state: tuple) -> tuple:
            updates, memory = optimiser.update(jax.grad(loss)(state[0]), state[1], state[0])
            return eqx.apply_updates(state[0], updates), memory

        weights, _ = jax.lax.fori_loop(0, self.steps, step, (weights, optimiser.init(weights)))
        parameters = {str(index): leaf for index, leaf in enumerate(jax.tree.leaves(weights))}
        return parameters, tally(jnp.zeros(0, jnp.int32))

    def decide(self, parameters: Parameters, points: Array, classes: int) -> Array:
        blank, shape = eqx.partition(
            self._network(jax.random.key(0), points, classes), eqx.is_array
        )
        leaves, tree = jax.tree.flatten(blank)
        weights = jax.tree.unflatten(tree, [parameters[str(at)] for at in range(len(leaves))])
        return jax.vmap(eqx.combine(weights, shape))(points)

    def _network(self, key: PRNGKeyArray, points: Array, classes: int) -> eqx.nn.MLP:
        return eqx.nn.MLP(points.shape[1], classes, self.hidden, depth=1, key=key)
