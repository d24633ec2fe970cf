"""The one interface behind which every method is fitted, scored and explained."""

import abc
import dataclasses
import functools
import warnings
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

import sparsejax.data
from sparsejax.coding import Status, Tally, tally, warn_of_trouble
from sparsejax.coding.inputs import real_array
from sparsejax.data.dataset import Dataset
from sparsejax.data.formats import is_held
from sparsejax.data.formats.mne_objects import is_epochs
from sparsejax.errors import InputError, InputWarning
from sparsejax.methods.training import Layout, Training, number_subclasses
from sparsejax.runtime.sharding import by_signal
from sparsejax.runtime.strategy import for_this_machine

Parameters = dict[str, Array]
"""All that a method has learned. The keys are part of the saved-model format."""

Scored = tuple[Float[Array, "signals classes"], Int[Array, " signals"]]
"""Scores, highest for the likeliest class, and each signal's worst `Status`."""


class Atoms(NamedTuple):
    """A method's atoms as waveforms, with the class of each."""

    waveforms: Float[Array, "atoms samples"]
    labels: Int[Array, " atoms"]


class Explanation(NamedTuple):
    """A signal as the method saw it, each class's reconstruction, and the norm that each leaves."""

    signal: Float[Array, " samples"]
    reconstructions: Float[Array, "classes samples"]
    residuals: Float[Array, " classes"]


class Method(eqx.Module):
    """A frozen configuration of a classifier, made of three pure functions.

    Settings that decide a shape or a branch are static fields. Continuous settings are leaves, so
    they are traced and a sweep over them compiles once.

    Attributes:
        summary: One line for reports.
        citation: The paper that it comes from, if any.
        revision: Raise it when the same settings give other results, so that sweeps fit again.
    """

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    citation: ClassVar[str] = ""
    revision: ClassVar[int] = 1

    @abc.abstractmethod
    def features(
        self, signals: Float[Array, "signals channels samples"], rate: float
    ) -> PyTree[Array]:
        """Describe each signal by itself, from static settings alone.

        Nothing is learned here, so folds and sweep cells share the result without a leak.
        """

    @abc.abstractmethod
    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        """Learn from one training fold."""

    @abc.abstractmethod
    def score(self, parameters: Parameters, features: PyTree[Array], layout: Layout) -> Scored:
        """Score each row of `features` by itself."""

    def padded(self, layout: Layout, wider: Layout) -> Self | None:
        """A method that gives under `wider` the results that this one gives under `layout`.

        Folds that differ a little in size then share one compiled program. None keeps exact sizes.
        """
        return None

    def remarks(self, layout: Layout) -> tuple[str, ...]:
        """What a reader of the results should know, such as sizes below the paper's."""
        return ()

    def waveforms(self, parameters: Parameters, layout: Layout) -> Atoms | None:
        """The learned atoms, for a method whose atoms are waveforms."""
        return None

    def reconstruct(
        self, parameters: Parameters, features: PyTree[Array], layout: Layout
    ) -> Explanation | None:
        """Explain the first row of `features`, for a method that reconstructs waveforms."""
        return None

    def score_and_reconstruct(
        self, parameters: Parameters, features: PyTree[Array], layout: Layout, row: Array | int
    ) -> tuple[Scored, Explanation | None]:
        """`score` all rows and `reconstruct` one. Override it to compile a shared solver once."""
        one = jax.tree.map(lambda feature: feature[row][None], features)
        return self.score(parameters, features, layout), self.reconstruct(parameters, one, layout)

    def settings(self) -> dict[str, Any]:
        """Every setting by name, as plain Python values."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {k: v.item() if hasattr(v, "item") else v for k, v in values.items()}

    def fit(self, key: PRNGKeyArray, data: Dataset) -> "Model":
        """Learn from all of `data`, with a `SolverWarning` if any code failed."""
        if is_held(data):
            data = sparsejax.data.load(data)
        layout = Layout.of(data)
        for name, size in zip(data.class_names, layout.class_sizes, strict=True):
            if size == 0:
                raise InputError(f"class {name!r} has no signals: every class needs at least one")
        signals = jnp.asarray(data.signals).reshape(-1, layout.channels, layout.samples)
        numbers = (data.labels, number_subclasses(data), data.groups)
        labels, subclasses, groups = (np.asarray(column, np.int32) for column in numbers)
        with for_this_machine(self, key, signals):
            parameters, counts = _fit(self, key, signals, labels, subclasses, groups, layout)
        warn_of_trouble(counts, f"fitting {self.name}")
        return Model(self, parameters, counts, layout, data.class_names)


class Model(eqx.Module):
    """A fitted method.

    Signals are `[..., samples]` for a model of one channel, else `[..., channels, samples]`.

    Attributes:
        tally: How many codes ended with each `Status` during fitting.
    """

    method: Method
    parameters: Parameters
    tally: Tally
    layout: Layout = eqx.field(static=True)
    class_names: tuple[str, ...] = eqx.field(static=True)

    def scores_and_status(self, signals: ArrayLike) -> tuple[Array, Array]:
        """Scores `[..., classes]` and statuses `[...]`, for use under `jit`, which cannot warn."""
        rows, axes = self._checked(signals)
        with for_this_machine(self, rows):
            return by_signal(_score, self, rows, axes)

    def scores(self, signals: ArrayLike) -> Float[Array, "... classes"]:
        """One score per class, highest for the likeliest; NaN for a signal that is not finite."""
        scores, status = self.scores_and_status(signals)
        warn_of_trouble(tally(status), f"scoring with {self.method.name}")
        return scores

    def predict(self, signals: ArrayLike) -> Int[Array, "..."]:
        """Each signal's index into `class_names`, or -1 for a signal that is not finite."""
        scores = self.scores(signals)
        return jnp.where(jnp.isnan(scores).any(axis=-1), -1, jnp.argmax(scores, axis=-1))

    def atoms(self) -> Atoms | None:
        """The learned waveforms, or None for a method without any."""
        return self.method.waveforms(self.parameters, self.layout)

    def explain(self, signal: ArrayLike) -> Explanation | None:
        """How each class reconstructs one signal, or None for a method that reconstructs none."""
        features = self.method.features(self._rows(signal)[0], self.layout.rate)
        return self.method.reconstruct(self.parameters, features, self.layout)

    def _rows(self, signals: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        """The signals as `[rows, channels, samples]`, and the shape of their batch."""
        array, axes = self._checked(signals)
        shape = (-1, self.layout.channels, self.layout.samples)
        return jnp.reshape(array, shape), array.shape[:axes]

    def _checked(self, signals: ArrayLike) -> tuple[Array, int]:
        """The signals, and how many of their axes are the batch."""
        if is_epochs(signals):
            # Not converted, since the model may have been fitted on an array in volts.
            warnings.warn(
                "Epochs are scored as they are, in volts, but `fit` and `load` turn them into"
                " microvolts: pass sj.load(epochs).signals, or epochs.get_data() if you mean volts",
                InputWarning,
                stacklevel=2,
            )
        array = real_array("signals", signals)
        full = (self.layout.channels, self.layout.samples)
        one = full if full[0] > 1 or (array.ndim > 2 and array.shape[-2] == 1) else full[1:]
        if array.shape[-len(one) :] != one:
            raise InputError(
                f"the model was fitted on signals of shape {one}, but these are {array.shape}:"
                " cut or resample them to match"
            )
        return array, array.ndim - len(one)


@functools.partial(jax.jit, static_argnames="layout")
def _fit(
    method: Method,
    key: PRNGKeyArray,
    signals: Array,
    labels: ArrayLike,
    subclasses: ArrayLike,
    groups: ArrayLike,
    layout: Layout,
) -> tuple[Parameters, Tally]:
    columns = (jnp.asarray(labels), jnp.asarray(subclasses), jnp.asarray(groups))
    mask = jnp.ones(len(signals), bool)
    return method.learn(
        key, Training(method.features(signals, layout.rate), *columns, mask, layout)
    )


@jax.jit
def _score(model: Model, signals: Array) -> Scored:
    signals = signals.reshape(len(signals), model.layout.channels, model.layout.samples)
    finite = jnp.isfinite(signals).all(axis=(1, 2))
    features = model.method.features(
        jnp.where(finite[:, None, None], signals, 0), model.layout.rate
    )
    scores, status = model.method.score(model.parameters, features, model.layout)
    return jnp.where(finite[:, None], scores, jnp.nan), jnp.where(
        finite, status, int(Status.NOT_FINITE)
    )
