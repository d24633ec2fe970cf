"""A trial is one method on the folds of one data set: what the driver runs, and what it returns."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np

from sparsejax.coding import Status
from sparsejax.evaluation.folds import FoldPlan
from sparsejax.methods.base import Explanation, Method
from sparsejax.methods.calls import call_features
from sparsejax.methods.importing import is_ours
from sparsejax.methods.training import Layout, round_size

# Test rows are cheap and their number varies most, so they are rounded up more coarsely.
_TEST_ROWS_STEP = 32


class Noise(NamedTuple):
    """White noise added to every signal, for training and testing alike."""

    snr_db: float
    seed: int


class Padded(NamedTuple):
    """The method as it is traced, and the numbers of rows to which every partition is padded."""

    method: Method
    layout: Layout
    train: int
    test: int


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A method to fit and test on each partition of a plan, keeping the first `models` fits."""

    method: Method
    plan: FoldPlan
    noise: Noise | None = None
    models: int = 0

    @functools.cached_property
    def padded(self) -> Padded:
        """Sizes are rounded up where the method allows, so that similar plans share a program.

        They depend on this plan alone, so a result is the same whatever is run beside it.
        """
        layout, (train, test) = self.plan.layout, self.plan.sizes
        wider = layout.rounded()
        method = self.method.padded(layout, wider)
        if method is None:
            return Padded(self.method, layout, train, test)
        return Padded(method, wider, round_size(train), round_size(test, _TEST_ROWS_STEP))

    @functools.cached_property
    def feature_key(self) -> Hashable:
        """Equal only for trials whose features are the same."""
        leaves, structure = jax.tree.flatten(self.method)
        # Our own methods compute features from static settings alone, and a test checks that.
        read = () if is_ours(type(self.method)) else settings_read(self.method, self.plan.layout)
        values = tuple((np.shape(leaves[i]), np.asarray(leaves[i]).tobytes()) for i in read)
        return structure, values, self.plan.data, self.noise

    @property
    def program_key(self) -> Hashable:
        """Equal for trials that can share a compiled program, and so a round."""
        return *_signature(self.padded.method), *self.padded[1:]


class Example(NamedTuple):
    """How a fit reconstructed the signal at `row` of the data, which it had not seen."""

    row: int
    explanation: Explanation


@dataclasses.dataclass
class TrialOutput:
    """The test rows' scores for each partition of a trial, with its statuses, times and fits."""

    scores: list[np.ndarray] = dataclasses.field(default_factory=list)
    fit_tally: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(len(Status), int))
    test_tally: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(len(Status), int))
    seconds: float = 0.0
    compile_seconds: float = 0.0
    models: list[Any] = dataclasses.field(default_factory=list)
    example: Example | None = None


def settings_read(method: Method, layout: Layout) -> tuple[int, ...]:
    """The traced settings that `method.features` uses, as indices among the method's leaves."""
    return _settings_read(*_signature(method), layout.channels, layout.samples, layout.rate)


def _signature(method: Method) -> tuple[Any, tuple[tuple[int, ...], ...]]:
    """The class and static settings of a method, and the shapes of its traced settings."""
    leaves, structure = jax.tree.flatten(method)
    return structure, tuple(map(np.shape, leaves))


@functools.lru_cache(maxsize=256)
def _settings_read(
    structure: Any, shapes: tuple[tuple[int, ...], ...], channels: int, samples: int, rate: float
) -> tuple[int, ...]:
    """Trace `features`, and see which inputs any operation takes."""

    def features(leaves: list[jax.Array], signals: jax.Array) -> Any:
        return call_features(jax.tree.unflatten(structure, leaves), signals, rate)

    if not shapes:
        return ()
    *leaves, signals = (
        jax.ShapeDtypeStruct(shape, np.float32) for shape in (*shapes, (2, channels, samples))
    )
    jaxpr = jax.make_jaxpr(features)(leaves, signals).jaxpr
    used = {id(v) for v in (*jaxpr.outvars, *(v for eqn in jaxpr.eqns for v in eqn.invars))}
    return tuple(index for index in range(len(shapes)) if id(jaxpr.invars[index]) in used)
