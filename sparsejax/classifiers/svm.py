"""The soft-margin support vector machine on a kernel matrix, one class against one."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding.status import Status


class Machines(NamedTuple):
    """One machine for each pair of classes, in the order (0, 1), (0, 2), ..., (1, 2), ...

    Attributes:
        weights: Each training row's signed Lagrange multiplier, positive for the later class.
        biases: Each machine's intercept.
        status: `Status.OK`, or `Status.STEP_LIMIT` for a machine that had not converged.
    """

    weights: Float[Array, "pairs rows"]
    biases: Float[Array, " pairs"]
    status: Int[Array, " pairs"]


def fit_svm(
    kernel: Float[Array, "rows rows"],
    labels: Int[Array, " rows"],
    classes: int,
    cost: Float[ArrayLike, ""],
    *,
    mask: Bool[Array, " rows"] | None = None,
    tolerance: float = 1e-3,
    max_steps: int = 100_000,
) -> Machines:
    """Minimise ½|w|² + cost · Σ max(0, 1 - y(w·φ(x) + b)) for each pair of classes.

    The solver is sequential minimal optimisation with second-order selection of the two rows.
    It stops when the optimality conditions hold to `tolerance`, in units of the margin. Rows where
    `mask` is false are left out.
    """
    mask = jnp.ones(len(kernel), bool) if mask is None else mask
    kernel = jnp.where(mask[:, None] & mask[None], kernel, 0)
    return fit_masked_svm(kernel, labels, classes, cost, mask, tolerance, max_steps)


def fit_masked_svm(
    kernel: Float[Array, "rows rows"],
    labels: Int[Array, " rows"],
    classes: int,
    cost: Float[ArrayLike, ""],
    mask: Bool[Array, " rows"],
    tolerance: Float[ArrayLike, ""],
    max_steps: int,
) -> Machines:
    """`fit_svm` for a kernel that is finite everywhere, so that many masks can share one copy."""

    def machine(pair: Array) -> Machines:
        signs = (labels == pair[1]).astype(kernel.dtype) - (labels == pair[0]).astype(kernel.dtype)
        return _solve(kernel, jnp.where(mask, signs, 0), cost, tolerance, max_steps)

    return jax.lax.map(machine, _pairs(classes))


def svm_margins(
    kernel: Float[Array, "points rows"],
    weights: Float[Array, "pairs rows"],
    biases: Float[Array, " pairs"],
    classes: int,
) -> Float[Array, "points classes"]:
    """Each class's decision value against its strongest rival.

    It is positive only for a class that wins all its duels. That class also wins the usual vote,
    but margins have no ties and can rank points for an ROC curve.
    """
    decisions = jnp.matmul(kernel, weights.T, precision="highest") + biases[None]
    earlier, later = _pairs(classes).T
    duels = jnp.full((len(kernel), classes, classes), jnp.inf, decisions.dtype)
    return duels.at[:, later, earlier].set(decisions).at[:, earlier, later].set(-decisions).min(2)


def _pairs(classes: int) -> np.ndarray:
    return np.array(list(itertools.combinations(range(classes), 2)), np.int32)


class _State(NamedTuple):
    weights: Array
    errors: Array  # y - K·weights, the gradient of the dual objective
    gap: Array
    steps: Array


def _solve(
    kernel: Array, signs: Array, cost: ArrayLike, tolerance: ArrayLike, max_steps: int
) -> Machines:
    """One machine. A row whose sign is 0 is boxed in at a weight of 0, so it never moves."""
    bound = signs * jnp.asarray(cost, kernel.dtype)
    lower, upper = jnp.minimum(bound, 0), jnp.maximum(bound, 0)
    diagonal, rows = jnp.diag(kernel), jnp.arange(len(kernel))

    def extremes(state: _State) -> tuple[Array, Array]:
        """The errors of the rows whose weight can rise, and of those whose weight can fall."""
        return (
            jnp.where(state.weights < upper, state.errors, -jnp.inf),
            jnp.where(state.weights > lower, state.errors, jnp.inf),
        )

    def step(state: _State) -> _State:
        rising, falling = extremes(state)
        i = jnp.argmax(rising)
        slopes = jnp.maximum(rising[i] - falling, 0)
        curvatures = jnp.maximum(diagonal[i] + diagonal - 2 * kernel[i], 1e-12)
        j = jnp.argmax(slopes**2 / curvatures)
        room = jnp.minimum(upper[i] - state.weights[i], state.weights[j] - lower[j])
        move = jnp.minimum(slopes[j] / curvatures[j], room)
        weights = state.weights + jnp.where(rows == i, move, 0) - jnp.where(rows == j, move, 0)
        errors = state.errors - move * (kernel[i] - kernel[j])
        return _State(jnp.clip(weights, lower, upper), errors, slopes.max(), state.steps + 1)

    start = _State(jnp.zeros_like(signs), signs, jnp.full((), jnp.inf, signs.dtype), jnp.int32(0))
    state = jax.lax.while_loop(lambda s: (s.gap > tolerance) & (s.steps < max_steps), step, start)
    rising, falling = extremes(state)
    # The bias lies between these two. With one class absent, only one of them is finite.
    ends = jnp.stack([rising.max(), falling.min()])
    bias = jnp.nan_to_num(jnp.mean(ends, where=jnp.isfinite(ends)))
    status = jnp.where(state.gap > tolerance, int(Status.STEP_LIMIT), int(Status.OK))
    status = jnp.where(jnp.isfinite(state.errors).all(), status, int(Status.NOT_FINITE))
    return Machines(state.weights, bias, status.astype(jnp.int32))
