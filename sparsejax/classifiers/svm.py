"""The soft-margin support vector machine on a kernel matrix, one class against one."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding.status import Status
from sparsejax.runtime.looped import at, at_least, near_peak, peak, put, total, while_loop
from sparsejax.runtime.strategy import Route, routed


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

    earlier, later = (labels[None] == side[:, None] for side in _pairs(classes).T)
    signs = jnp.where(mask[None], later.astype(kernel.dtype) - earlier.astype(kernel.dtype), 0)
    limits = (jnp.asarray(limit, kernel.dtype) for limit in (cost, tolerance))
    return _solve_all(kernel, signs, *limits, jnp.asarray(max_steps))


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


@routed
def _solve_all(route: Route, kernel: Array, signs: Array, *limits: Array) -> Machines:
    shared = kernel, jnp.diag(kernel), *limits
    return route.scan(lambda own, _, row: (None, _solve(row, *own)), shared, None, signs)[1]


def _solve(
    signs: Array, kernel: Array, diagonal: Array, cost: Array, tolerance: Array, max_steps: Array
) -> Machines:
    """One machine. A row whose sign is 0 is boxed in at a weight of 0, so it never moves."""
    lower, upper = jnp.minimum(signs * cost, 0), jnp.maximum(signs * cost, 0)

    def extremes(state: _State) -> tuple[Array, Array, Array, Array]:
        """The errors of the rows whose weight can rise, of those that can fall, and their ends."""
        rising = jnp.where(state.weights < upper, state.errors, -jnp.inf)
        falling = jnp.where(state.weights > lower, state.errors, jnp.inf)
        starts = [np.array(end, signs.dtype) for end in (-np.inf, np.inf)]
        top, bottom = lax.reduce(
            [rising, falling], starts, lambda x, y: [lax.max(x[0], y[0]), lax.min(x[1], y[1])], [0]
        )
        return rising, falling, top, bottom

    def step(state: _State) -> _State:
        rising, falling, top, bottom = extremes(state)
        i = near_peak((rising == top).astype(signs.dtype))[0]
        slopes = at_least(top - falling, 0)
        curvatures = at_least(at(diagonal, i) + diagonal - 2 * at(kernel, i), 1e-12)
        j = peak(slopes**2 / curvatures)[0]
        room = jnp.minimum(at(upper - state.weights, i), at(state.weights - lower, j))
        move = jnp.minimum(at(slopes, j) / at(curvatures, j), room)
        weights = state.weights
        for row, change in ((i, move), (j, -move)):
            moved = jnp.clip(at(weights, row) + change, at(lower, row), at(upper, row))
            weights = put(weights, row, moved)
        errors = state.errors - move * (at(kernel, i) - at(kernel, j))
        return _State(weights, errors, jnp.maximum(top - bottom, 0), state.steps + 1)

    start = _State(jnp.zeros_like(signs), signs, jnp.full((), jnp.inf, signs.dtype), jnp.int32(0))
    state = while_loop(lambda now: (now.gap > tolerance) & (now.steps < max_steps), step, start)
    # The bias lies between these two. With one class absent, only one of them is finite.
    top, bottom = extremes(state)[2:]
    ends = [jnp.where(jnp.isfinite(x), x, y) for x, y in ((top, bottom), (bottom, top))]
    bias = jnp.where(jnp.isfinite(ends[0]), (ends[0] + ends[1]) / 2, 0)
    status = jnp.where(state.gap > tolerance, int(Status.STEP_LIMIT), int(Status.OK))
    status = jnp.where(jnp.isfinite(total(state.errors)), status, int(Status.NOT_FINITE))
    return Machines(state.weights, bias, status.astype(jnp.int32))
