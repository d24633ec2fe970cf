"""The Bayes rule with one Gaussian per class and equal priors."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.runtime.factorisations import cholesky_and_inverse
from sparsejax.runtime.strategy import map_independent


class Gaussians(NamedTuple):
    """One Gaussian for each class.

    Attributes:
        means: `[classes, features]`.
        whiteners: `[classes, features, features]`: the inverse of the lower Cholesky factor of each
            class's covariance.
    """

    means: Float[Array, "classes features"]
    whiteners: Float[Array, "classes features features"]

    def log_likelihoods(self, points: Float[Array, "... features"]) -> Float[Array, "... classes"]:
        """The log density of each point under each class. The largest is the Bayes decision.

        Args:
            points: `[..., features]`.

        Returns:
            `[..., classes]`, in nats.
        """
        classes, features = self.means.shape
        deviations = points.reshape(-1, 1, features) - self.means[None]
        white = jnp.einsum("cij,ncj->nci", self.whiteners, deviations, precision="highest")
        constant = jnp.log(jnp.diagonal(self.whiteners, axis1=1, axis2=2) / jnp.sqrt(2 * jnp.pi))
        densities = jnp.sum(constant[None] - white**2 / 2, axis=-1)
        return densities.reshape(*points.shape[:-1], classes)


def fit_gaussians(
    points: Float[Array, "rows features"],
    labels: Int[Array, " rows"],
    classes: int,
    *,
    mask: Bool[Array, " rows"] | None = None,
    diagonal: bool = False,
    ridge: Float[ArrayLike, ""] = 1e-3,
) -> Gaussians:
    """The maximum-likelihood Gaussian of each class.

    Args:
        points: `[rows, features]`.
        labels: `[rows]`: each row's class, from 0.
        classes: The number of classes.
        mask: `[rows]`: rows where it is false are left out. By default all are used.
        diagonal: If true, treat the features as independent (naive Bayes). False by default.
        ridge: This share of each feature's variance over all classes is added to its variance in
            every class, so that a constant feature or a small class still has a density. By default
            0.001.

    Returns:
        The Gaussians, whose `log_likelihoods` classify new points.
    """
    mask = jnp.ones(len(points), bool) if mask is None else mask
    points = jnp.where(mask[:, None], points, 0)

    def moments(members: Array) -> tuple[Array, Array]:
        size = jnp.maximum(members.sum(), 1).astype(points.dtype)
        mean = jnp.sum(points, axis=0, where=members[:, None]) / size
        deviations = jnp.where(members[:, None], points - mean[None], 0)
        return mean, jnp.matmul(deviations.T, deviations, precision="highest") / size

    centre, total = moments(mask)
    # Below this a feature's spread is rounding error, which must not decide between classes.
    noise = jnp.finfo(points.dtype).eps * centre**2
    variances = jnp.maximum(jnp.diag(total), noise)
    floor = jnp.diag(ridge * jnp.where(variances > 0, variances, 1))
    identity = jnp.eye(points.shape[1], dtype=points.dtype)

    def gaussian(label: Array) -> Gaussians:
        mean, covariance = moments(mask & (labels == label))
        covariance = covariance * identity if diagonal else covariance
        return Gaussians(mean, cholesky_and_inverse(covariance + floor)[1])

    return map_independent(gaussian, jnp.arange(classes))
