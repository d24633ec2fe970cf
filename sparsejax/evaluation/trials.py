"""What the driver is asked to run, and what it gives back."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import NamedTuple

import jax
import numpy as np

from sparsejax.coding import Status
from sparsejax.evaluation.folds import Plan
from sparsejax.methods.base import Explanation, Method, Model
from sparsejax.methods.training import Layout, round_size


class Noise(NamedTuple):
    """White noise added to every signal, for training and testing alike."""

    snr_db: float
    seed: int


class Frame(NamedTuple):
    """The method as it is traced, and the sizes to which every partition is padded."""

    method: Method
    layout: Layout
    train: int
    test: int


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A method to fit and test on each partition of a plan, keeping the first `models` fits."""

    method: Method
    plan: Plan
    noise: Noise | None = None
    models: int = 0

    @functools.cached_property
    def frame(self) -> Frame:
        """Sizes are rounded up where the method allows, so that similar plans share a program.

        They depend on this plan alone, so a result is the same whatever is run beside it.
        """
        layout, (train, test) = self.plan.layout, self.plan.sizes
        wider = layout.rounded()
        method = self.method.padded(layout, wider)
        if method is None:
            return Frame(self.method, layout, train, test)
        return Frame(method, wider, round_size(train), round_size(test, step=32))

    @property
    def feature_key(self) -> Hashable:
        """Equal for trials that can share their features."""
        return jax.tree.structure(self.method), self.plan.data, self.noise

    @property
    def program_key(self) -> Hashable:
        """Equal for trials that can share a compiled program, and so a round."""
        return jax.tree.structure(self.frame.method), *self.frame[1:]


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
