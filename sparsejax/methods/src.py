"""Sparse-representation classification, the baseline of Peng et al. (2019)."""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from sparsejax.classifiers.residuals import class_reconstructions
from sparsejax.coding import Status, Tally, lasso
from sparsejax.errors import check_count, check_number
from sparsejax.features import bandpass
from sparsejax.methods.base import Parameters
from sparsejax.methods.training import Layout, Training
from sparsejax.methods.waveform import WaveformMethod, draw_members

BAND = (0.1, 49.0)
"""The pass band of Peng et al., in Hz."""

PENG = (
    "Peng et al. (2019). A novel automatic classification detection for epileptic seizure based on"
    " dictionary learning and sparse representation. Neurocomputing."
)


class SRC(WaveformMethod):
    """The training signals are the atoms, and the class that leaves the least residual wins.

    This is sparse-representation classification, the baseline of Peng et al. (2019). A signal gets
    the code of least L1 norm that reconstructs it to within `max_error` (equations 6 to 8).

    Attributes:
        max_error: The residual's norm at which coding stops, as a fraction of the signal's norm; by
            default 0.05. With 0 the code is the lasso's solution at `penalty`, as in DLWH.
        penalty: The weight of the L1 term at which the homotopy stops if it has not reached
            `max_error`, as happens when a few atoms cannot span a long signal; by default 0.01.
        atoms: The most signals kept per class, drawn at random; by default 512.
        length: Use only so many samples from the start of each signal; by default all.
    """

    name: ClassVar[str] = "src"
    summary: ClassVar[str] = (
        "Codes a signal over the training signals, and picks the class of least residual."
    )
    citation: ClassVar[str] = PENG

    max_error: float = 0.05
    penalty: float = 0.01
    atoms: int = eqx.field(default=512, static=True)

    def __check_init__(self) -> None:
        check_number("max_error", self.max_error)
        check_number("penalty", self.penalty)
        check_count("atoms", self.atoms)

    def clean(self, signals: Array, rate: float) -> Array:
        return bandpass(signals, rate, *BAND)

    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        layout = training.layout
        sizes = [min(size * layout.channels, self.atoms) for size in layout.class_sizes]

        def draw(label: Array) -> Array:
            members = training.mask & (training.labels == label)
            return draw_members(key, training.features, members, max(sizes))

        drawn = jax.vmap(draw)(jnp.arange(layout.classes))
        dictionary = jnp.concatenate([drawn[label, :size] for label, size in enumerate(sizes)])
        labels = jnp.concatenate([jnp.full(size, label) for label, size in enumerate(sizes)])
        return {"dictionary": dictionary, "labels": labels}, jnp.zeros(len(Status), jnp.int32)

    def approximate(
        self, parameters: Parameters, signals: Array, layout: Layout
    ) -> tuple[Array, Array]:
        dictionary, labels = parameters["dictionary"], parameters["labels"]
        code = lasso(dictionary, signals, self.penalty, max_error=self.max_error)
        return class_reconstructions(code, dictionary, labels, layout.classes), code.status

    def padded(self, layout: Layout, wider: Layout) -> Self:
        return self

    def remarks(self, layout: Layout) -> tuple[str, ...]:
        if max(layout.class_sizes) * layout.channels <= self.atoms:
            return ()
        return (f"keeps at most {self.atoms} training signals a class; the paper keeps all",)
