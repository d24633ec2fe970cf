"""Tiny methods and data, whose right answers are easy to work out in NumPy."""

from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from sparsejax.coding import Status, tally
from sparsejax.data.dataset import Dataset
from sparsejax.errors import InputError, check_number
from sparsejax.methods.base import Atoms, Explanation, Method
from sparsejax.methods.registry import METHODS
from sparsejax.methods.waveform import WaveformMethod

TOYS = {"centroid": f"{__name__}:Centroid", "memoriser": f"{__name__}:Memoriser"}


def toy_data(signals=46, classes=("A", "E"), seed=0, gap=0.5, **changes):
    """Noisy copies of one waveform per class, in groups of two and subjects of eight."""
    random = np.random.default_rng(seed)
    groups = np.arange(signals) // 2
    labels = groups % len(classes)
    values = gap * random.normal(size=(len(classes), 12))[labels] + random.normal(
        size=(signals, 12)
    )
    fields = {
        "signals": values.astype(np.float32),
        "labels": labels,
        "rate": 10.0,
        "class_names": tuple(classes),
        "groups": groups,
        "subjects": tuple(f"s{row // 8}" for row in range(signals)),
        "subclasses": labels,
        "names": tuple(f"signal {row}" for row in range(signals)),
        "source": "toy",
    }
    return Dataset(**fields | changes)


class Centroid(Method):
    """Nearest class mean. `tilt` favours the last class, and `jitter` makes the key matter."""

    name = "centroid"
    tilt: float = 0.0
    jitter: float = 0.0
    length: int = eqx.field(static=True, default=12)

    def __check_init__(self):
        check_number("jitter", self.jitter)

    def features(self, signals, rate):
        if self.length > signals.shape[-1]:
            raise InputError(f"length {self.length} is more than the signals hold: shorten it")
        return {"wave": signals.mean(axis=1)[:, : self.length]}

    def learn(self, key, training):
        members = jax.nn.one_hot(training.labels, training.layout.classes) * training.mask[:, None]
        means = members.T @ training.features["wave"] / members.sum(axis=0)[:, None]
        means += self.jitter * jax.random.normal(key, means.shape)
        status = jnp.where(self.jitter > 5, Status.STEP_LIMIT, Status.OK)
        return {"means": means}, tally(jnp.full(len(members), status), training.mask)

    def score(self, parameters, features, layout):
        gaps = features["wave"][:, None] - parameters["means"][None]
        scores = (-jnp.sum(gaps**2, axis=-1)).at[:, -1].add(self.tilt)
        return scores, jnp.zeros(len(scores), jnp.int32)

    def remarks(self, layout):
        return (f"uses {self.length} samples",)

    def waveforms(self, parameters, layout):
        return Atoms(parameters["means"], jnp.arange(layout.classes))

    def reconstruct(self, parameters, features, layout):
        signal, means = features["wave"][0], parameters["means"]
        return Explanation(signal, means, jnp.linalg.norm(means - signal[None], axis=1))


class Memoriser(Method):
    """Nearest neighbour over every row that it is given, padding included, to expose any leak."""

    name = "memoriser"

    def features(self, signals, rate):
        return signals[:, 0]

    def learn(self, key, training):
        seen = {"rows": training.features, "labels": training.labels, "mask": training.mask}
        return seen, tally(jnp.zeros(0, jnp.int32))

    def score(self, parameters, features, layout):
        distances = jnp.sum((features[:, None] - parameters["rows"][None]) ** 2, axis=-1)
        nearest = parameters["labels"][distances.argmin(axis=1)]
        return jax.nn.one_hot(nearest, layout.classes), jnp.zeros(len(features), jnp.int32)


class Projector(WaveformMethod):
    """Each class has one atom, the sum of its signals."""

    name = "projector"

    def learn(self, key, training):
        members = jax.nn.one_hot(training.labels, training.layout.classes) * training.mask[:, None]
        return {"dictionary": members.T @ training.features[:, 0] / 10}, tally(training.labels * 0)

    def approximate(self, parameters, signals, layout):
        atoms = parameters["dictionary"]
        return (signals @ atoms.T)[..., None] * atoms[None], jnp.zeros(len(signals), jnp.int32)


def write_toy_folder(folder, classes=("calm", "fit")):
    """`toy_data` as one folder of text files for each class; returns the flags that read it."""
    data = toy_data(classes=classes, gap=1.0)
    for row, (signal, label) in enumerate(zip(data.signals, data.labels, strict=True)):
        (folder / classes[label]).mkdir(parents=True, exist_ok=True)
        np.savetxt(folder / classes[label] / f"{row:02}.txt", signal)
    return [f"--data={folder}", "--rate=10"]


def registered():
    """A context in which the toys are known by name."""
    return mock.patch.dict(METHODS, TOYS)
