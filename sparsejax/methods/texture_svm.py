"""Block textures of time-frequency images, KECA and an SVM (Li et al. 2019)."""

from collections.abc import Callable
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from sparsejax.classifiers.search import TunedSVM, tune_svm
from sparsejax.coding.status import Status, Tally, tally
from sparsejax.errors import InputError, check_choice, check_count, check_number
from sparsejax.features.filters import lowpass
from sparsejax.features.kernels import entropy_components, gaussian_kernel, mean_squared_distance
from sparsejax.features.ranking import kruskal_wallis
from sparsejax.features.texture import RHYTHM_EDGES, TextureGrid
from sparsejax.methods.base import Method, Parameters, Scored
from sparsejax.methods.training import Layout, Training
from sparsejax.runtime.chunks import map_chunks
from sparsejax.runtime.form import Form
from sparsejax.runtime.strategy import by_platform

# A quantile, since with the very highest peak one artefact would turn every other image black.
_WHITE_QUANTILE = 0.9

_PIXELS = 2**25
"""How many samples of frames an accelerator transforms at once."""

Features = dict[str, Array]


class TextureSVM(Method):
    """Local binary patterns of a signal's amplitude and phase images, classified by an SVM.

    Li, Sun, Chen, Jiang and Zhang, IEEE Access, doi:10.1109/ACCESS.2019.2960848. The images' grey
    scale, the components, their ranking and number, and the SVM's settings all come from the
    training fold. Channels are pooled by averaging their histograms.

    Attributes:
        window: Samples in a frame of the short-time spectrum; by default 1024. At most half the
            signal is used.
        hop: Samples between frames; by default 32. It shrinks with the window.
        blocks: Stretches of time that each rhythm band is cut into (the paper's k); by default 2.
        images: `both` (the default), `amplitude` or `phase`.
        selection: `both`, the default, ranks the components of kernel entropy component analysis
            (KECA) by the Kruskal-Wallis test. `keca` keeps their order of entropy, and `ranking`
            ranks the histogram bins themselves.
        components: The most features that reach the SVM (the paper's n); by default 50.
        width: KECA's kernel width, as a multiple of the mean squared distance between signals; by
            default 1.
        max_signals: The most training signals used, since KECA's cost is cubic in their number; by
            default 1000.
        max_steps: The most steps of the SVM's solver; by default 100,000.
    """

    name: ClassVar[str] = "texture_svm"
    summary: ClassVar[str] = (
        "Classifies the texture of a signal's time-frequency images with an SVM."
    )
    citation: ClassVar[str] = (
        "Li et al. (2019). Classification epileptic seizures in EEG using time-frequency image "
        "and block texture features. IEEE Access, doi:10.1109/ACCESS.2019.2960848."
    )

    window: int = eqx.field(static=True, default=1024)
    hop: int = eqx.field(static=True, default=32)
    blocks: int = eqx.field(static=True, default=2)
    images: str = eqx.field(static=True, default="both")
    selection: str = eqx.field(static=True, default="both")
    components: int = eqx.field(static=True, default=50)
    width: float = 1.0
    max_signals: int = eqx.field(static=True, default=1000)
    max_steps: int = eqx.field(static=True, default=100_000)

    def __check_init__(self) -> None:
        check_count("window", self.window, 4)
        for name in ("hop", "blocks", "components", "max_signals", "max_steps"):
            check_count(name, getattr(self, name))
        check_choice("images", self.images, ("both", "amplitude", "phase"))
        check_choice("selection", self.selection, ("both", "keca", "ranking"))
        check_number("width", self.width, positive=True)

    def features(self, signals: Float[Array, "signals channels samples"], rate: float) -> Features:
        """The phase texture, and what the amplitude texture needs once its scale is learned.

        Args:
            signals: `[signals, channels, samples]`.
            rate: Samples per second.

        Returns:
            The filtered `signals`, each one's `peaks` of amplitude, and its `phase` histograms.

        Raises:
            InputError: If the signals have fewer than 8 samples.
        """
        grid = self._grid(signals.shape[-1], rate)
        signals = lowpass(signals - signals[..., :1], rate, RHYTHM_EDGES[-1])
        signals -= signals.mean(axis=-1, keepdims=True)

        def describe(signal: Array) -> Features:
            spectrum = grid.spectrum(signal)
            phase = jnp.zeros(0) if self.images == "amplitude" else grid.phase_texture(spectrum)
            return {"peaks": jnp.abs(spectrum).max(), "phase": phase}

        return {"signals": signals, **_channel_means(describe, signals, grid)}

    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        rows, mask = _thin(training, self._quotas(training.layout))
        features = jax.tree.map(lambda column: column[rows], training.features)
        labels, classes = training.labels[rows], training.layout.classes
        peaks = jnp.where(mask & (features["peaks"] > 0), features["peaks"], jnp.nan)
        white = jnp.nan_to_num(jnp.nanquantile(peaks, _WHITE_QUANTILE), nan=1.0)
        textures = self._textures(features, white, training.layout)
        centre = jnp.mean(textures, axis=0, where=mask[:, None])
        points = jnp.where(mask[:, None], textures - centre[None], 0)
        parameters = {"white": white, "centre": centre}

        if self.selection != "ranking":
            width = self.width * mean_squared_distance(points, mask)
            kernel = gaussian_kernel(points, points, width)
            projection = entropy_components(kernel, self.components, mask).projection
            parameters |= {"textures": points, "width": width, "projection": projection}
            points = jnp.matmul(kernel, projection, precision="highest")
        order = jnp.arange(points.shape[1])
        if self.selection != "keca":
            order = jnp.argsort(-kruskal_wallis(points, labels, classes, mask))[: self.components]

        svm = tune_svm(
            points[:, order],
            labels,
            classes,
            mask=mask,
            groups=training.groups[rows],
            sizes=sorted({max(len(order) * fifths // 5, 1) for fifths in (1, 2, 3, 5)}),
            max_steps=self.max_steps,
        )
        parameters |= {"order": order} | {f"svm_{k}": v for k, v in svm._asdict().items()}
        return parameters, tally(svm.status)

    def score(self, parameters: Parameters, features: Features, layout: Layout) -> Scored:
        svm = TunedSVM(*(parameters[f"svm_{name}"] for name in TunedSVM._fields))
        margins = svm.margins(self.embed(parameters, features, layout), layout.classes)
        finite = jnp.isfinite(features["peaks"]) & jnp.isfinite(margins).all(axis=1)
        return margins, jnp.where(finite, int(Status.OK), int(Status.NOT_FINITE))

    def embed(
        self, parameters: Parameters, features: Features, layout: Layout
    ) -> Float[Array, "signals components"]:
        """The ranked components that the SVM chooses from, for use with another classifier.

        Args:
            parameters: What `learn` returned.
            features: What `features` returned for some signals.
            layout: The sizes of the training set.

        Returns:
            `[signals, components]`, the best-ranked first.
        """
        points = self._textures(features, parameters["white"], layout) - parameters["centre"][None]
        if self.selection != "ranking":
            kernel = gaussian_kernel(points, parameters["textures"], parameters["width"])
            points = jnp.matmul(kernel, parameters["projection"], precision="highest")
        return points[:, parameters["order"]]

    def padded(self, layout: Layout, wider: Layout) -> Self | None:
        # Outside these bounds the sizes decide which signals, or how many components, are kept.
        fits = self.components <= sum(layout.class_sizes)
        return self if fits and sum(wider.class_sizes) <= self.max_signals else None

    def remarks(self, layout: Layout) -> tuple[str, ...]:
        remarks = []
        window, used = self._grid(layout.samples, layout.rate).window, sum(self._quotas(layout))
        if window < self.window:
            remarks.append(f"frames of {window} samples, not {self.window}, to fit the signals")
        if used < sum(layout.class_sizes):
            remarks.append(f"trained on at most {used} signals; raise max_signals to use more")
        return tuple(remarks)

    def _grid(self, samples: int, rate: float) -> TextureGrid:
        return TextureGrid.fitting(samples, rate, self.window, self.hop, self.blocks)

    def _textures(self, features: Features, white: Array, layout: Layout) -> Array:
        if self.images == "phase":
            return features["phase"]
        grid = self._grid(layout.samples, layout.rate)
        amplitude = _channel_means(
            lambda signal: grid.amplitude_texture(grid.spectrum(signal), white),
            features["signals"],
            grid,
        )
        return jnp.concatenate([amplitude, features["phase"]], axis=1)

    def _quotas(self, layout: Layout) -> list[int]:
        """Signals to keep of each class: the largest classes give way first."""
        if self.max_signals < layout.classes:
            raise InputError(f"max_signals must be at least {layout.classes}, one for each class")
        caps = np.arange(1, self.max_signals + 1)
        quotas = np.minimum(caps[:, None], layout.class_sizes)
        return quotas[quotas.sum(axis=1) <= self.max_signals][-1].tolist()


def _channel_means(
    describe: Callable[[Array], PyTree[Array]], signals: Array, grid: TextureGrid
) -> PyTree[Array]:
    """Describe each channel, and average.

    A CPU takes one at a time, so that its images stay in cache, and an accelerator many.
    """
    channels = signals.reshape(-1, signals.shape[-1])
    pixels = signals.shape[-1] * grid.window // grid.hop

    def on(form: Form) -> PyTree[Array]:
        if form.cpu:
            return jax.lax.map(describe, channels)
        return map_chunks(jax.vmap(describe), channels, max(_PIXELS // pixels, 1))

    described = by_platform(on)
    return jax.tree.map(
        lambda rows: rows.reshape(*signals.shape[:2], *rows.shape[1:]).mean(axis=1), described
    )


def _thin(
    training: Training, quotas: list[int]
) -> tuple[Int[Array, " kept"], Bool[Array, " kept"]]:
    """Up to its quota of each class's rows, evenly spread, and which of those rows are real."""
    labels = np.repeat(np.arange(len(quotas), dtype=np.int32), quotas)
    slots = np.concatenate([np.arange(quota, dtype=np.int32) for quota in quotas])
    keys = jnp.where(training.mask, training.labels, len(quotas))
    sizes = jnp.bincount(keys, length=len(quotas) + 1)[:-1]
    strides = jnp.maximum(sizes / np.maximum(quotas, 1), 1)
    places = (sizes.cumsum() - sizes)[labels] + (slots * strides[labels]).astype(jnp.int32)
    return jnp.argsort(keys, stable=True)[places], sizes[labels] > slots
