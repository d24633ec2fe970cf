"""The one interface behind which every method is fitted, scored and explained."""

import abc
import dataclasses
import functools
import numbers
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
from sparsejax.methods.calls import call_features, call_learn, call_score
from sparsejax.methods.importing import is_ours
from sparsejax.methods.parameters import unwrap_constants
from sparsejax.methods.training import Layout, Training, number_subclasses
from sparsejax.runtime.sharding import by_signal
from sparsejax.runtime.strategy import for_this_machine

Parameters = dict[str, Array]
"""All that a built-in method has learned. The keys are part of the saved-model format."""

Scored = tuple[Float[Array, "signals classes"], Int[Array, " signals"]]
"""Scores, highest for the likeliest class, and each signal's worst `Status`."""


class Atoms(NamedTuple):
    """A method's atoms as waveforms, with the class of each.

    Attributes:
        waveforms: `[atoms, samples]`, at the rate of the training data.
        labels: `[atoms]`, each atom's index into the class names.
    """

    waveforms: Float[Array, "atoms samples"]
    labels: Int[Array, " atoms"]


class Explanation(NamedTuple):
    """How the atoms of each class reconstruct one signal.

    Attributes:
        signal: `[samples]`, the signal after the method's filtering and scaling.
        reconstructions: `[classes, samples]`, the part of the signal that each class explains.
        residuals: `[classes]`, the norm of what each reconstruction leaves.
    """

    signal: Float[Array, " samples"]
    reconstructions: Float[Array, "classes samples"]
    residuals: Float[Array, " classes"]


class Method(eqx.Module):
    """A classifier of EEG signals before fitting: its settings, and three pure JAX functions.

    To write your own, subclass it and define `features`, `learn` and `score`. Its fields are its
    settings. Declare one that decides a shape or a branch with `eqx.field(static=True)`. The
    others are traced as floats, so that a sweep over them compiles once.

    Attributes:
        name: Its name in tables and files. By default the name of the class.
        summary: One line that describes it in reports.
        citation: The paper that it comes from, if any.
        revision: Raise it when the same settings give other results, so that sweeps fit again.
            A change to the source of your own method is noticed without it.
        added_settings: The settings that were added after results had been stored, and whose
            defaults keep the earlier behaviour. Stored models and sweep cells stay valid.

    Example:
        >>> import sparsejax as sj
        >>> class Loudness(sj.Method):
        ...     def features(self, signals, rate):
        ...         return jnp.log(signals.std(axis=(1, 2)))
        ...
        ...     def learn(self, key, training):
        ...         return {"middle": training.features.mean(where=training.mask)}, None
        ...
        ...     def score(self, parameters, features, layout):
        ...         excess = features - parameters["middle"]
        ...         return jnp.stack([-excess, excess], axis=1), None
        >>> data = sj.simulate("A-E", per_set=4, samples=64)
        >>> Loudness().fit(jax.random.key(0), data).scores(data.signals).shape
        (8, 2)
    """

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    citation: ClassVar[str] = ""
    revision: ClassVar[int] = 1
    added_settings: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        named: Any = next((base for base in cls.__mro__ if "name" in vars(base)), None)
        chosen = named is not None and named.name != named.__name__
        # A user's variant of one of our methods must not be reported under our method's name.
        if not chosen or (is_ours(named) and not is_ours(cls)):
            cls.name = cls.__name__

    def __check_init__(self) -> None:
        for path, leaf in jax.tree_util.tree_leaves_with_path(self):
            if not (isinstance(leaf, numbers.Number) or hasattr(leaf, "dtype")):
                raise InputError(
                    f"{str(path[0]).lstrip('.')} must be a number, not {leaf!r}: a setting of any"
                    " other kind is declared with eqx.field(static=True, default=...)"
                )

    @abc.abstractmethod
    def features(
        self, signals: Float[Array, "signals channels samples"], rate: float
    ) -> PyTree[Array]:
        """Compute each signal's features from that signal and the settings alone.

        Nothing may be learned here, since all folds share the result.

        Args:
            signals: `[signals, channels, samples]`, in microvolts.
            rate: Samples per second.

        Returns:
            An array, or any pytree of arrays, with one row for each signal.
        """

    @abc.abstractmethod
    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[PyTree, Tally | None]:
        """Learn from one training fold.

        Args:
            key: The source of all randomness in the fit.
            training: The features and labels. Rows where `training.mask` is false are padding.

        Returns:
            The parameters, as any pytree such as a dict of arrays or an equinox module; and the
            `tally` of the solvers' statuses, or None if no solver was run.
        """

    @abc.abstractmethod
    def score(
        self, parameters: PyTree, features: PyTree[Array], layout: Layout
    ) -> tuple[Float[Array, "signals classes"], Int[Array, " signals"] | None]:
        """Score each row of `features`, independently of the other rows.

        Args:
            parameters: What `learn` returned.
            features: What `features` returned for some signals.
            layout: The sizes of the training set, such as `layout.classes`.

        Returns:
            Scores `[signals, classes]`, highest for the likeliest class; and each signal's solver
            `Status`, or None if no solver was run.
        """

    def padded(self, layout: Layout, wider: Layout) -> Self | None:
        """Allow the class sizes to be rounded up, so that similar folds share a compiled program.

        Args:
            layout: The true sizes.
            wider: The same, rounded up.

        Returns:
            A method that gives under `wider` the results that this one gives under `layout`,
            which is usually `self`. The default, None, keeps the exact sizes.
        """
        return None

    def remarks(self, layout: Layout) -> tuple[str, ...]:
        """Say what a reader of the results should know, such as sizes below the paper's.

        Args:
            layout: The sizes of the training set.

        Returns:
            Phrases that the report prints after the method's name. By default none.
        """
        return ()

    def waveforms(self, parameters: PyTree, layout: Layout) -> Atoms | None:
        """Give the learned atoms as waveforms, for the report's pictures.

        Args:
            parameters: What `learn` returned.
            layout: The sizes of the training set.

        Returns:
            The atoms. The default, None, means that they are not waveforms.
        """
        return None

    def reconstruct(
        self, parameters: PyTree, features: PyTree[Array], layout: Layout
    ) -> Explanation | None:
        """Reconstruct one signal from each class's atoms. This runs under `jit`.

        Args:
            parameters: What `learn` returned.
            features: What `features` returned. Only the first row is used.
            layout: The sizes of the training set.

        Returns:
            The reconstructions. The default, None, means that the method makes none.
        """
        return None

    def score_and_reconstruct(
        self, parameters: PyTree, features: PyTree[Array], layout: Layout, row: Array | int
    ) -> tuple[Any, Explanation | None]:
        """Score all rows and reconstruct one. Override it to compile a shared solver only once.

        Args:
            parameters: What `learn` returned.
            features: What `features` returned for some signals.
            layout: The sizes of the training set.
            row: The index of the signal to reconstruct.

        Returns:
            What `score` returns, and what `reconstruct` returns.
        """
        one = jax.tree.map(lambda feature: feature[row][None], features)
        return self.score(parameters, features, layout), self.reconstruct(parameters, one, layout)

    def settings(self) -> dict[str, Any]:
        """List the method's settings.

        Returns:
            Every setting by name, with scalar arrays as Python numbers.
        """
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {k: v.item() if getattr(v, "shape", None) == () else v for k, v in values.items()}

    def with_settings(self, **settings: Any) -> Self:
        """Copy the method, with some settings replaced.

        Args:
            **settings: The new values, by name.

        Returns:
            The copy.
        """
        return dataclasses.replace(self, **settings)

    def fit(self, key: PRNGKeyArray, data: Dataset) -> "Model":
        """Learn from all of `data`, with a `SolverWarning` if any sparse code failed.

        Args:
            key: A JAX key, the source of all randomness in the fit.
            data: The labelled signals, as a `Dataset`, `mne.Epochs` or a data frame.

        Returns:
            The fitted model.

        Raises:
            InputError: If a class has no signals, or the signals do not suit the settings.
        """
        if is_held(data):
            data = sparsejax.data.load(data)
        layout = Layout.of(data)
        for name, size in zip(data.class_names, layout.class_sizes, strict=True):
            if size == 0:
                raise InputError(f"class {name!r} has no signals: every class needs at least one")
        signals = jnp.asarray(data.signals).reshape(-1, layout.channels, layout.samples)
        columns = (data.labels, number_subclasses(data), data.groups)
        labels, subclasses, groups = (np.asarray(column, np.int32) for column in columns)
        with for_this_machine(self, key, signals):
            parameters, counts = _fit(self, key, signals, labels, subclasses, groups, layout)
        warn_of_trouble(counts, f"fitting {self.name}")
        return Model(self, parameters, counts, layout, data.class_names)


class Model(eqx.Module):
    """A fitted method, as `Method.fit` and `load_model` return it. It is a pytree.

    It takes signals in microvolts, at the rate and length of its training data. Their shape is
    `[..., samples]` for a model of one channel, and otherwise `[..., channels, samples]`.

    Attributes:
        method: The method that was fitted, with its settings.
        parameters: What the method learned, by name. If they hold functions, as an equinox MLP
            does, they are wrapped to pass through `jit`, and `parameters.tree` is the original.
        tally: How many sparse codes ended with each `Status` during fitting.
        layout: The rate and shape of the training signals, and the size of each class.
        class_names: The classes, in the order of the scores.
    """

    method: Method
    parameters: Parameters
    tally: Tally
    layout: Layout = eqx.field(static=True)
    class_names: tuple[str, ...] = eqx.field(static=True)

    def scores_and_status(self, signals: ArrayLike) -> tuple[Array, Array]:
        """Score signals under `jit`, where solver failures cannot become warnings.

        Args:
            signals: `[..., samples]` or `[..., channels, samples]`.

        Returns:
            Scores `[..., classes]`, and each signal's worst solver `Status`, `[...]`.
        """
        rows, axes = self._checked(signals)
        with for_this_machine(self, rows):
            return by_signal(_score, self, rows, axes)

    def scores(self, signals: ArrayLike) -> Float[Array, "... classes"]:
        """Score signals, with a `SolverWarning` if any sparse code failed.

        Args:
            signals: `[..., samples]` or `[..., channels, samples]`.

        Returns:
            `[..., classes]`, highest for the likeliest class; NaN for a signal that is not finite.

        Raises:
            InputError: If the signals differ in shape from the training signals.
        """
        scores, status = self.scores_and_status(signals)
        warn_of_trouble(tally(status), f"scoring with {self.method.name}")
        return scores

    def predict(self, signals: ArrayLike) -> Int[Array, "..."]:
        """Give each signal the class with the highest score.

        Args:
            signals: `[..., samples]` or `[..., channels, samples]`.

        Returns:
            `[...]`, indices into `class_names`; -1 for a signal that is not finite.
        """
        scores = self.scores(signals)
        return jnp.where(jnp.isnan(scores).any(axis=-1), -1, jnp.argmax(scores, axis=-1))

    def atoms(self) -> Atoms | None:
        """Give the learned atoms as waveforms.

        Returns:
            The atoms with their classes, or None for a method whose atoms are not waveforms.
        """
        return self.method.waveforms(unwrap_constants(self.parameters), self.layout)

    def explain(self, signal: ArrayLike) -> Explanation | None:
        """Reconstruct one signal from each class's atoms.

        Args:
            signal: `[samples]` or `[channels, samples]`.

        Returns:
            The reconstructions and residuals, or None for a method that reconstructs nothing.
        """
        features = self.method.features(self._rows(signal)[0], self.layout.rate)
        return self.method.reconstruct(unwrap_constants(self.parameters), features, self.layout)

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


def parameter_shapes(method: Method, layout: Layout) -> PyTree:
    """The parameters that a fit gives, with a shape in place of each array. Nothing is computed."""
    rows = sum(layout.class_sizes)
    signals = jax.ShapeDtypeStruct((rows, layout.channels, layout.samples), jnp.result_type(float))
    columns = [jax.ShapeDtypeStruct((rows,), jnp.int32)] * 3
    fit = functools.partial(_fit, layout=layout)
    return jax.eval_shape(fit, method, jax.random.key(0), signals, *columns)[0]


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
    features = call_features(method, signals, layout.rate)
    return call_learn(method, key, Training(features, *columns, mask, layout))


@jax.jit
def _score(model: Model, signals: Array) -> Scored:
    signals = signals.reshape(len(signals), model.layout.channels, model.layout.samples)
    finite = jnp.isfinite(signals).all(axis=(1, 2))
    signals = jnp.where(finite[:, None, None], signals, 0)
    features = call_features(model.method, signals, model.layout.rate)
    scores, status = call_score(model.method, model.parameters, features, model.layout)
    return jnp.where(finite[:, None], scores, jnp.nan), jnp.where(
        finite, status, int(Status.NOT_FINITE)
    )
