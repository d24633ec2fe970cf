"""A Gaussian-kernel SVM whose settings are chosen by cross-validation within its training rows."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from sparsejax.classifiers.svm import Machines, fit_masked_svm, svm_margins
from sparsejax.features.kernels import gaussian_kernel

# Ranking the candidates needs far less accuracy than the final machine.
_SEARCH_TOLERANCE = 0.1


class TunedSVM(NamedTuple):
    """Machines on the leading features, with the settings that won.

    Attributes:
        points: The training rows, less `centre`, with zeros for the features that are not used.
        used: Which features are used.
        width: The kernel is exp(-|a - b|² / width).
        weights, biases, status: As in `Machines`.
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
        """Each class's decision value against its strongest rival."""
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
        mask: Rows where it is false are left out.
        groups: Rows with one number are held out together.
        sizes: How many leading features to use; by default all.
        widths: Kernel widths, as multiples of the mean squared distance between rows.
        costs: Values of the SVM's C.
    """
    rows, features = points.shape
    mask = jnp.ones(rows, bool) if mask is None else mask
    groups = jnp.arange(rows) if groups is None else groups
    centre = jnp.mean(points, axis=0, where=mask[:, None])
    points = jnp.where(mask[:, None], points - centre[None], 0)
    spreads = 2 * jnp.mean(points**2, axis=0, where=mask[:, None])
    held_out = inner_folds(labels, groups, mask, classes, folds)[None] == jnp.arange(folds)[:, None]
    grid = np.array(list(itertools.product(sizes or [features], widths, costs)))
    candidates = jnp.asarray(grid, points.dtype)

    def attempt(index: Array, state: tuple[Array, TunedSVM]) -> tuple[Array, TunedSVM]:
        # The last round refits the winner with nothing held out, so the solver compiles once.
        losses, final = state[0], index == len(grid)
        size, width, cost = candidates[jnp.where(final, jnp.argmin(losses), index)]
        used = jnp.arange(features) < size
        leading = jnp.where(used[None], points, 0)
        width *= jnp.sum(spreads, where=used)
        width = jnp.where(width > 0, width, 1)
        kernel = gaussian_kernel(leading, leading, width)
        tolerance = jnp.where(final, 1e-3, _SEARCH_TOLERANCE)

        def validate(out: Array) -> tuple[Array, Machines]:
            kept = mask & (final | ~out)
            machines = fit_masked_svm(kernel, labels, classes, cost, kept, tolerance, max_steps)
            margins = svm_margins(kernel, machines.weights, machines.biases, classes)
            counted = (mask & out)[:, None] & (labels[:, None] == jnp.arange(classes)[None])
            return jnp.sum(jnp.clip(0.5 - margins, 0, 1), where=counted), machines

        loss, machines = jax.vmap(validate)(held_out)
        svm = TunedSVM(leading, centre, used, width, cost, *(part[0] for part in machines))
        return losses.at[index].set(loss.sum(), mode="drop"), svm

    pairs, zero = classes * (classes - 1) // 2, functools.partial(jnp.zeros, dtype=points.dtype)
    machines = Machines(zero((pairs, rows)), zero(pairs), jnp.zeros(pairs, jnp.int32))
    blank = TunedSVM(points, centre, jnp.zeros(features, bool), zero(()), zero(()), *machines)
    return jax.lax.fori_loop(0, len(grid) + 1, attempt, (zero(len(grid)), blank))[1]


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
    present = jnp.zeros((classes, folds), bool).at[labels, by_group].max(mask)
    return jnp.where((present.sum(axis=1) == 1).any(), deal(rows), by_group)
