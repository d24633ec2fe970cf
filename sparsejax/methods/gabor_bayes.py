"""Matching pursuit over Gabor atoms, with a Gaussian Bayes classifier (Wang and Guo 2011)."""

from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from sparsejax.classifiers.bayes import Gaussians, fit_gaussians
from sparsejax.coding import Status, Tally, tally
from sparsejax.dictionaries import gabor_dictionary
from sparsejax.errors import check_choice, check_count, check_number
from sparsejax.features.gabor import cut_pieces, gabor_parameters
from sparsejax.methods.base import Method, Parameters, Scored
from sparsejax.methods.training import Layout, Training

# A coefficient this far below a piece's first is rounding error, and its logarithm unbounded.
_FLOOR = 1e-6

Features = dict[str, Array]


class GaborBayes(Method):
    """One Gaussian per class over the parameters of each piece's best Gabor atoms.

    Wang and Guo (2011), "Epileptic electroencephalogram signal classification based on sparse
    representation". Every channel is cut into pieces. A signal's score for a class is the mean
    log-likelihood of its pieces, less the mean over classes. Flat pieces are left out.

    Attributes:
        length: The samples in a piece, by default 241. A shorter signal is one piece.
        atoms: The dictionary is the dyadic grid nearest to this size, the paper's N. The default is
            14638. A continuous pursuit does not use it.
        steps: The steps of matching pursuit, the paper's M, by default 3. Each gives five features.
        coefficient: Whether a coefficient's feature is its `"log"` magnitude, as by default, or its
            `"magnitude"`.
        covariance: `"full"`, as by default, or `"diagonal"` for naive Bayes.
        ridge: The share of each feature's overall variance that is added within each class. The
            default is 0.001.
        pursuit: `"grid"` for the paper's dictionary, as by default, or `"continuous"` for the atoms
            of `gabor_pursuit`, which are refined off any grid.
    """

    name: ClassVar[str] = "gabor_bayes"
    summary: ClassVar[str] = (
        "Describes short pieces by their best Gabor atoms, for a Gaussian Bayes rule."
    )
    citation: ClassVar[str] = (
        "Wang and Guo (2011). Epileptic electroencephalogram signal classification based on "
        "sparse representation."
    )
    added_settings: ClassVar[tuple[str, ...]] = ("pursuit",)

    length: int = eqx.field(static=True, default=241)
    atoms: int = eqx.field(static=True, default=14638)
    steps: int = eqx.field(static=True, default=3)
    coefficient: str = eqx.field(static=True, default="log")
    covariance: str = eqx.field(static=True, default="full")
    ridge: float = 1e-3
    pursuit: str = eqx.field(static=True, default="grid")

    def __check_init__(self) -> None:
        check_count("length", self.length, 2)
        check_count("atoms", self.atoms)
        check_count("steps", self.steps)
        check_choice("coefficient", self.coefficient, ("log", "magnitude"))
        check_choice("covariance", self.covariance, ("full", "diagonal"))
        check_number("ridge", self.ridge, positive=True)
        check_choice("pursuit", self.pursuit, ("grid", "continuous"))

    def features(self, signals: Float[Array, "signals channels samples"], rate: float) -> Features:
        # `points` is [signals, pieces, 5 * steps], and `live` marks the pieces that are not flat.
        pieces = cut_pieces(signals, self.length)
        pieces = pieces.reshape(len(signals), pieces.shape[1] * pieces.shape[2], pieces.shape[3])
        # Taking out the first sample before the mean leaves a flat piece exactly zero.
        pieces -= pieces[..., :1]
        pieces -= pieces.mean(axis=-1, keepdims=True)
        on_grid = self.pursuit == "grid"
        dictionary = gabor_dictionary(pieces.shape[-1], self.atoms) if on_grid else None
        points, status = gabor_parameters(dictionary, pieces, self.steps)
        first = points[:, :, :1, 0]
        if self.coefficient == "log":
            floor = jnp.where(first > 0, _FLOOR * first, 1)
            points = points.at[..., 0].set(jnp.log(jnp.maximum(points[..., 0], floor)))
        return {
            "points": points.reshape(*status.shape, 5 * self.steps),
            "live": first[..., 0] > 0,
            "status": status.max(axis=1),
        }

    def learn(self, key: PRNGKeyArray, training: Training) -> tuple[Parameters, Tally]:
        points, live = training.features["points"], training.features["live"]
        gaussians = fit_gaussians(
            points.reshape(-1, points.shape[-1]),
            jnp.repeat(training.labels, points.shape[1]),
            training.layout.classes,
            mask=(live & training.mask[:, None]).ravel(),
            diagonal=self.covariance == "diagonal",
            ridge=self.ridge,
        )
        return gaussians._asdict(), tally(training.features["status"], training.mask)

    def score(self, parameters: Parameters, features: Features, layout: Layout) -> Scored:
        likelihoods = Gaussians(**parameters).log_likelihoods(features["points"])
        live = features["live"][..., None]
        scores = jnp.sum(likelihoods, axis=1, where=live) / jnp.maximum(live.sum(axis=1), 1)
        finite = jnp.isfinite(scores).all(axis=1)
        status = jnp.where(finite, features["status"], int(Status.NOT_FINITE))
        return scores - scores.mean(axis=1, keepdims=True), status

    def padded(self, layout: Layout, wider: Layout) -> Self:
        return self

    def remarks(self, layout: Layout) -> tuple[str, ...]:
        if self.pursuit == "continuous":
            return (f"continuous atoms and M = {self.steps}; the paper has a grid and M = 1",)
        size = len(gabor_dictionary(min(self.length, layout.samples), self.atoms).atoms)
        return (f"{size} Gabor atoms and M = {self.steps}; the paper has 14638 and M = 1",)
