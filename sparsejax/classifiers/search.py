"""A Gaussian-kernel SVM whose settings are chosen by cross-validation within its training rows."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from sparsejax.classifiers.svm import fit_masked_svm, fit_svm, svm_margins
from sparsejax.features.kernels import gaussian_kernel
from sparsejax.runtime.strategy import map_independent

# Ranking the candidates needs far less accuracy than the final machine.
_SEARCH_TOLERANCE = 0.1


class TunedSVM(NamedTuple):
    """Machines on the leading features, with the settings that won.

    Attributes:
        points: The training rows, less `centre`, with zeros for the features that are not used.
        centre: `[features]`: the mean of the training rows.
        used: `[features]`: true for the features that are used.
        width: The kernel is `exp(-|a - b|² / width)`.
        cost: The SVM's C.
        weights: `[pairs, rows]`: each machine's signed Lagrange multipliers, as in `Machines`.
        biases: `[pairs]`: each machine's intercept.
        status: `[pairs]`: each machine's `Status`.
    """

    points: Float[Array, "rows features"]
    centre: Float[Array, " features"]
    used: Bool[Array, " features"]
    width: Float[Array, ""]
    cost: Float[Array, ""]
    weights: Float[Array, "pairs rows"]
    biases: Float[Array, " pairs"]
    status: Int[Array, " pairs"]

    def margins(
        self, points: Float[Array, "points features"], classes: int
    ) -> Float[Array, "points classes"]:
        """Each class's decision value against its strongest rival.

        Args:
            points: `[points, features]`.
            classes: The number of classes.

        Returns:
            `[points, classes]`, highest for the predicted class.
        """
        centred = jnp.where(self.used[None], points - self.centre[None], 0)
        kernel = gaussian_kernel(centred, self.points, self.width)
        return svm_margins(kernel, self.weights, self.biases, classes)


def tune_svm(
    points: Float[Array, "rows features"],
    labels: Int[Array, " rows"],
    classes: int,
    *,
    mask: Bool[Array, " rows"] | None = None,
    groups: Int[Array, " rows"] | None = None,
    sizes: Sequence[int] | None = None,
    widths: Sequence[float] = (4.0, 1.0),
    costs: Sequence[float] = (2.0, 16.0, 128.0),
    folds: int = 3,
    max_steps: int = 100_000,
) -> TunedSVM:
    """Search a grid by cross-validation, then fit the best candidate on all rows.

    A held-out row costs 0 if its own class's margin is above ½, 1 if it is below -½, and in
    proportion between. Unlike a count of errors, this still ranks candidates on an easy task.

    Args:
        points: `[rows, features]`, with the most useful features first.
        labels: `[rows]`: each row's class, from 0.
        classes: The number of classes.
        mask: `[rows]`: rows where it is false are left out. By default all are used.
        groups: `[rows]`: rows with the same number are held out together. By default each row is
            its own group.
        sizes: Numbers of leading features to try; by default only all of them.
        widths: Kernel widths to try, as multiples of the mean squared distance between rows; by
            default 4 and 1.
        costs: Values of the SVM's C to try; by default 2, 16 and 128.
        folds: Folds of the cross-validation; by default 3.
        max_steps: The most steps for a machine; by default 100,000.

    Returns:
        The machines of the best candidate, with its settings.
    """
    rows, features = points.shape
    mask = jnp.ones(rows, bool) if mask is None else mask
    groups = jnp.arange(rows) if groups is None else groups
    centre = jnp.mean(points, axis=0, where=mask[:, None])
    points = jnp.where(mask[:, None], points - centre[None], 0)
    spreads = 2 * jnp.mean(points**2, axis=0, where=mask[:, None])
    held_out = inner_folds(labels, groups, mask, classes, folds)[None] == jnp.arange(folds)[:, None]
    kernels = jnp.asarray(list(itertools.product(sizes or [features], widths)), points.dtype)
    cost_grid = jnp.asarray(costs, points.dtype)

    def leading_features(size_and_width: Array) -> tuple[Array, Array, Array]:
        """Which features a kernel uses, the points in them, and the kernel's own width."""
        used = jnp.arange(features) < size_and_width[0]
        width = size_and_width[1] * jnp.sum(spreads, where=used)
        return used, jnp.where(used[None], points, 0), jnp.where(width > 0, width, 1)

    def losses_by_cost(size_and_width: Array) -> Float[Array, " costs"]:
        _, leading, width = leading_features(size_and_width)
        kernel = gaussian_kernel(leading, leading, width)

        def validate(cost: Array, out: Array) -> Array:
            kept = mask & ~out
            machines = fit_masked_svm(
                kernel, labels, classes, cost, kept, _SEARCH_TOLERANCE, max_steps
            )
            margins = svm_margins(kernel, machines.weights, machines.biases, classes)
            counted = (mask & out)[:, None] & (labels[:, None] == jnp.arange(classes)[None])
            return jnp.sum(jnp.clip(0.5 - margins, 0, 1), where=counted)

        pairs = jnp.repeat(cost_grid, folds), jnp.tile(held_out, (len(costs), 1))
        return jax.vmap(validate)(*pairs).reshape(len(costs), folds).sum(axis=1)

    best_kernel, best_cost = jnp.divmod(
        map_independent(losses_by_cost, kernels).argmin(), len(costs)
    )
    (used, leading, width), cost = leading_features(kernels[best_kernel]), cost_grid[best_cost]
    kernel = gaussian_kernel(leading, leading, width)
    machines = fit_svm(kernel, labels, classes, cost, mask=mask, max_steps=max_steps)
    return TunedSVM(leading, centre, used, width, cost, *machines)


def inner_folds(
    labels: Int[Array, " rows"],
    groups: Int[Array, " rows"],
    mask: Bool[Array, " rows"],
    classes: int,
    folds: int,
) -> Int[Array, " rows"]:
    """Deal whole groups into folds, class by class.

    If that would leave a class wholly inside one fold, single rows are dealt instead.
    """
    rows = jnp.arange(len(labels))
    order = jnp.where(mask, labels, classes) * len(rows) + rows

    def deal(leaders: Array) -> Array:
        ahead = (leaders == rows)[None] & (order[None] < order[leaders][:, None])
        return ahead.sum(axis=1) % folds

    by_group = deal(jnp.argmax((groups[:, None] == groups[None]) & mask[None], axis=1))
    cells = (
        jnp.where(mask, labels * folds + by_group, -1)[:, None] == jnp.arange(classes * folds)[None]
    )
    present = cells.any(axis=0).reshape(classes, folds)
    return jnp.where((present.sum(axis=1) == 1).any(), deal(rows), by_group)
