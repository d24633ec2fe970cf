"""The soft-margin support vector machine on a kernel matrix, one class against one."""

import functools
import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding.status import Status
from sparsejax.runtime.form import Form, at_least
from sparsejax.runtime.strategy import with_form

_STEPS_PER_WAIT = 16
"""Steps between an accelerator's tests for convergence, of the hundreds that a machine takes."""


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
    """Minimise `½|w|² + cost · Σ max(0, 1 - y(w·φ(x) + b))` for each pair of classes.

    The solver is sequential minimal optimisation with second-order selection of the two rows.

    Args:
        kernel: `[rows, rows]`: the kernel between each pair of training rows.
        labels: `[rows]`: each row's class, from 0.
        classes: The number of classes.
        cost: The SVM's C, the weight of the hinge loss.
        mask: `[rows]`: rows where it is false are left out. By default all are used.
        tolerance: Stop when the optimality conditions hold to this, in units of the margin; by
            default 0.001.
        max_steps: The most steps for a machine; by default 100,000.

    Returns:
        One machine for each pair of classes, for `svm_margins`.

    Example:
        >>> points, labels = jnp.array([[0.0], [1.0], [3.0], [4.0]]), jnp.array([0, 0, 1, 1])
        >>> machines = fit_svm(points @ points.T, labels, classes=2, cost=10.0)
        >>> svm_margins(points @ points.T, machines.weights, machines.biases, 2).argmax(1).tolist()
        [0, 0, 1, 1]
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
    cost, tolerance = (jnp.asarray(setting, kernel.dtype) for setting in (cost, tolerance))
    problem = _Problem(kernel, jnp.diag(kernel), cost, tolerance, jnp.asarray(max_steps))
    return _solve_all(problem, signs)


def svm_margins(
    kernel: Float[Array, "points rows"],
    weights: Float[Array, "pairs rows"],
    biases: Float[Array, " pairs"],
    classes: int,
) -> Float[Array, "points classes"]:
    """Each class's decision value against its strongest rival.

    It is positive only for a class that beats every other. That class also wins the usual
    one-against-one vote, but margins have no ties and can rank points for an ROC curve.

    Args:
        kernel: `[points, rows]`: the kernel between each point and each training row.
        weights: `[pairs, rows]`, from `Machines`.
        biases: `[pairs]`, from `Machines`.
        classes: The number of classes.

    Returns:
        `[points, classes]`, highest for the predicted class.
    """
    decisions = jnp.matmul(kernel, weights.T, precision="highest") + biases[None]
    earlier, later = _pairs(classes).T
    own = np.arange(classes)[None, :, None]
    for_later, for_earlier = decisions[:, None], -decisions[:, None]
    against = jnp.where(own == earlier, for_earlier, jnp.inf)
    return jnp.where(own == later, for_later, against).min(axis=2)


def _pairs(classes: int) -> np.ndarray:
    return np.array(list(itertools.combinations(range(classes), 2)), np.int32)


class _Problem(NamedTuple):
    """What the machines of one fit share."""

    kernel: Array
    diagonal: Array
    cost: Array
    tolerance: Array
    max_steps: Array


class _State(NamedTuple):
    weights: Array
    errors: Array  # y - K·weights, the gradient of the dual objective
    gap: Array
    steps: Array


@with_form
def _solve_all(form: Form, problem: _Problem, signs: Array) -> Machines:
    return form.each_signal(functools.partial(_solve, form), problem, signs)


def _solve(form: Form, problem: _Problem, signs: Array, scratch: None) -> tuple[Machines, None]:
    """One machine. A row whose sign is 0 is boxed in at a weight of 0, so it never moves."""
    (kernel, diagonal, cost, tolerance, max_steps), at = problem, form.at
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

    def going(state: _State) -> Array:
        return (state.gap > tolerance) & (state.steps < max_steps)

    def step(state: _State) -> _State:
        rising, falling, top, bottom = extremes(state)
        i = form.near_peak((rising == top).astype(signs.dtype))[0]
        slopes = at_least(top - falling, 0)
        curvatures = at_least(at(diagonal, i) + diagonal - 2 * at(kernel, i), 1e-12)
        j = form.peak(slopes**2 / curvatures)[0]
        room = jnp.minimum(at(upper - state.weights, i), at(state.weights - lower, j))
        move = jnp.where(going(state), jnp.minimum(at(slopes, j) / at(curvatures, j), room), 0)
        weights = state.weights
        for row, change in ((i, move), (j, -move)):
            moved = jnp.clip(at(weights, row) + change, at(lower, row), at(upper, row))
            weights = form.put(weights, row, moved)
        errors = state.errors - move * (at(kernel, i) - at(kernel, j))
        gap = jnp.where(going(state), jnp.maximum(top - bottom, 0), state.gap)
        return _State(weights, errors, gap, state.steps + 1)

    start = _State(jnp.zeros_like(signs), signs, jnp.full((), jnp.inf, signs.dtype), jnp.int32(0))
    state = form.iterate(going, step, start, stride=_STEPS_PER_WAIT)
    # The bias lies between these two. With one class absent, only one of them is finite.
    top, bottom = extremes(state)[2:]
    ends = [jnp.where(jnp.isfinite(x), x, y) for x, y in ((top, bottom), (bottom, top))]
    bias = jnp.where(jnp.isfinite(ends[0]), (ends[0] + ends[1]) / 2, 0)
    status = jnp.where(state.gap > tolerance, int(Status.STEP_LIMIT), int(Status.OK))
    status = jnp.where(jnp.isfinite(form.total(state.errors)), status, int(Status.NOT_FINITE))
    return Machines(state.weights, bias, status.astype(jnp.int32)), scratch
