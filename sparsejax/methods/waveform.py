"""What the methods whose atoms are waveforms share: DLWH, SRC and CBWRLSU.

They treat every channel as a signal of its own, with its window's label, and average the class
residuals over a window's channels.
"""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from sparsejax.dictionaries.learn import shuffled
from sparsejax.dictionaries.learner import unit
from sparsejax.errors import InputError, check_count
from sparsejax.methods.base import Atoms, Explanation, Method, Parameters, Scored
from sparsejax.methods.training import Layout
from sparsejax.runtime.chunks import map_chunks


class WaveformMethod(Method):
    """A method that learns a `dictionary`, with `labels` for its atoms, and scores by residuals."""

    length: int | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if self.length is not None:
            check_count("length", self.length, least=2)

    def clean(self, signals: Array, rate: float) -> Array:
        """Preprocess whole signals, before they are cut to `length` and normalised.

        Args:
            signals: `[signals, channels, samples]`.
            rate: Samples per second.

        Returns:
            Signals of the same shape.
        """
        return signals

    @abc.abstractmethod
    def approximate(
        self, parameters: Parameters, signals: Float[Array, "rows samples"], layout: Layout
    ) -> tuple[Float[Array, "rows classes samples"], Int[Array, " rows"]]:
        """Code signals, and reconstruct each from one class's atoms at a time.

        Args:
            parameters: What `learn` returned.
            signals: `[rows, samples]`: single channels, centred and of unit length.
            layout: The sizes of the training set.

        Returns:
            The reconstructions `[rows, classes, samples]`, and each row's `Status`.
        """

    def features(self, signals: Array, rate: float) -> Float[Array, "signals channels length"]:
        if self.length is not None and self.length > signals.shape[-1]:
            raise InputError(
                f"{self.name} has length={self.length}, but the signals have only"
                f" {signals.shape[-1]} samples: lower the length"
            )
        # Subtracting a sample first makes a flat signal exactly zero.
        cut = self.clean(signals - signals[..., :1], rate)[..., : self.length]
        return unit(cut - cut.mean(axis=-1, keepdims=True))

    def score(self, parameters: Parameters, features: Array, layout: Layout) -> Scored:
        return self.score_and_reconstruct(parameters, features, layout, 0)[0]

    def score_and_reconstruct(
        self, parameters: Parameters, features: Array, layout: Layout, row: Array | int
    ) -> tuple[Scored, Explanation | None]:
        def explain(signals: Array) -> tuple[Array, Array, Array]:
            parts, status = self.approximate(parameters, signals, layout)
            return parts, jnp.linalg.norm(signals[:, None] - parts, axis=-1), status

        flat = map_chunks(explain, lax.collapse(features, 0, 2), 512)
        parts, norms, status = (x.reshape(*features.shape[:2], *x.shape[1:]) for x in flat)
        scored = -norms.mean(axis=1), status.max(axis=1)
        if not len(features):
            return scored, None
        return scored, Explanation(features[row, 0], parts[row, 0], norms[row, 0])

    def waveforms(self, parameters: Parameters, layout: Layout) -> Atoms:
        dictionary, labels = (np.asarray(parameters[name]) for name in ("dictionary", "labels"))
        present = dictionary.any(axis=1)
        return Atoms(*jax.device_put((dictionary[present], labels[present])))

    def reconstruct(self, parameters: Parameters, features: Array, layout: Layout) -> Explanation:
        signal = features[0, :1]
        approximate = jax.jit(type(self).approximate, static_argnums=3)
        parts = approximate(self, parameters, signal, layout)[0][0]
        return Explanation(signal[0], parts, jnp.linalg.norm(signal - parts, axis=-1))


def draw_members(
    key: PRNGKeyArray,
    features: Float[Array, "rows channels samples"],
    members: Bool[Array, " rows"],
    count: int,
) -> Float[Array, "count samples"]:
    """Up to `count` channels of the member rows, in random order, then zero rows."""
    signals = features.reshape(-1, features.shape[-1])
    wanted = jnp.repeat(members, features.shape[1]) & signals.any(axis=1)
    order = shuffled(key, wanted)[:count]
    return jnp.where(wanted[order][:, None], signals[order], 0)
