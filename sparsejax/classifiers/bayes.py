"""The Bayes rule with one Gaussian per class and equal priors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Bool, Float, Int


class Gaussians(NamedTuple):
    """Each class's mean, and the lower triangular matrix that whitens its deviations."""

    means: Float[Array, "classes features"]
    whiteners: Float[Array, "classes features features"]

    def log_likelihoods(self, points: Float[Array, "... features"]) -> Float[Array, "... classes"]:
        """The log density of each point under each class. The largest is the Bayes decision."""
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
        mask: Rows where it is false are left out.
        diagonal: Treat the features as independent (naive Bayes).
        ridge: This share of each feature's variance over all classes is added to its variance in
            every class, so that a constant feature or a small class still has a density.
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
        factor = jnp.linalg.cholesky((covariance * identity if diagonal else covariance) + floor)
        return Gaussians(mean, solve_triangular(factor, identity, lower=True))

    # Batched LAPACK calls on several CPU devices can deadlock JAX 0.10's thread pool.
    return jax.lax.map(gaussian, jnp.arange(classes))
