"""The lasso and its relatives, solved exactly by the LARS/homotopy method."""

import numbers

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from sparsejax.coding.code import Code
from sparsejax.coding.gradients import Differentiable
from sparsejax.coding.gram import Atoms, Own
from sparsejax.coding.inputs import prepare, prepare_gram, real_array
from sparsejax.coding.lasso.solver import Lars
from sparsejax.coding.lasso.step import Goal, Rules
from sparsejax.errors import InputError, check_count, check_number

_SPARE_SLOTS = 4
"""Beyond the rank, so that an atom can enter before the one that it displaces has left."""


def lasso(
    dictionary: ArrayLike,
    signals: ArrayLike,
    penalty: ArrayLike | None = None,
    *,
    max_error: ArrayLike | None = None,
    ridge: ArrayLike = 0.0,
    positive: bool = False,
    gram: ArrayLike | None = None,
    capacity: int | None = None,
    max_steps: int | None = None,
    weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
) -> Code:
    """Minimise `0.5 * |y - x @ D|^2 + penalty * |x|_1 + 0.5 * ridge * |x|^2` for each signal y.

    This is LARS with the lasso modification (Efron, Hastie, Johnstone and Tibshirani, 2004). Every
    code is checked: `Status.OK` means that the optimality conditions, computed afresh, hold to 1%
    of the penalty, or to rounding error when the penalty is 0. The values are differentiable in
    every array argument but `gram`, whose effect is counted through the dictionary.

    >>> import numpy as np
    >>> lasso(np.eye(3), np.ones(3), penalty=0.1).dense()
    Array([0.9, 0.9, 0.9], dtype=float32)

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., samples]`.
        penalty: One number, or one per signal.
        max_error: Minimise `|x|_1` subject to `|y - x @ D| <= max_error` instead. With a penalty
            too, the path stops at whichever it reaches first.
        ridge: The elastic net's weight.
        positive: Allow no negative coefficient.
        gram: `dictionary @ dictionary.T`, if already known.
        capacity: The most atoms in a code. The default holds every solution; a smaller one
            shrinks the result.
        max_steps: The most knots to follow. By default, ample for the capacity.
        weights: `[atoms]`, or `[..., atoms]` for each signal's own. They multiply the penalty, atom
            by atom, so an atom with weight 0 has none.
        mask: `[samples]` or `[..., samples]`: True where a sample is present. Others are ignored,
            and may be NaN.
    """
    atoms, batch = prepare(dictionary, signals)
    atoms, batch, mask = batch.masked(atoms, mask, gram)
    common, own = batch.weights(weights, len(atoms))
    weight = _ridge(ridge, atoms)
    if penalty is None and max_error is None:
        raise InputError("lasso needs a penalty, a max_error or both")
    if max_error is not None and weight is not None:
        raise InputError("max_error cannot be combined with ridge: give a penalty instead")
    goal = Goal(
        batch.per_signal("penalty", 0.0 if penalty is None else penalty),
        None if max_error is None else batch.per_signal("max_error", max_error),
    )
    rules = make_rules(atoms.shape, weight, positive, capacity, max_steps)
    solver = Differentiable(Lars(rules, masked=mask is not None))
    shared = Atoms(atoms, prepare_gram(gram, atoms), weight, common)
    indices, values, status, _ = batch.map(solver, shared, (goal, Own(mask, own)))
    return Code(indices, values, status, len(atoms))


def lasso_gram(
    gram: ArrayLike,
    correlations: ArrayLike,
    penalty: ArrayLike,
    *,
    ridge: ArrayLike = 0.0,
    positive: bool = False,
    capacity: int | None = None,
    max_steps: int | None = None,
    weights: ArrayLike | None = None,
) -> Code:
    """The lasso from inner products alone, as in a kernel's feature space.

    Minimises `0.5 * x @ gram @ x - x @ correlations + penalty * |x|_1 + 0.5 * ridge * |x|^2`. The
    other arguments are those of `lasso`.

    Args:
        gram: `[atoms, atoms]`, symmetric and positive semidefinite.
        correlations: `[..., atoms]`, each signal's inner products with the atoms.
    """
    matrix, batch = prepare(gram, correlations)
    prepare_gram(matrix, matrix)
    weight = _ridge(ridge, matrix)
    goal = Goal(batch.per_signal("penalty", penalty), None)
    solver = Differentiable(Lars(make_rules(matrix.shape, weight, positive, capacity, max_steps)))
    common, own = batch.weights(weights, len(matrix))
    shared = Atoms(None, matrix, weight, common)
    indices, values, status, _ = batch.map(solver, shared, (goal, Own(weights=own)))
    return Code(indices, values, status, len(matrix))


def make_rules(
    shape: tuple[int, ...],
    ridge: Array | None,
    positive: bool,
    capacity: int | None,
    max_steps: int | None,
) -> Rules:
    """Fill in the limits that hold every solution over a dictionary of this shape."""
    atoms, samples = shape
    if capacity is None:
        capacity = atoms if ridge is not None else samples + _SPARE_SLOTS
    check_count("capacity", capacity)
    capacity = min(int(capacity), atoms)
    max_steps = 200 + 20 * capacity if max_steps is None else max_steps
    check_count("max_steps", max_steps)
    return Rules(bool(positive), capacity, int(max_steps))


def _ridge(ridge: ArrayLike, atoms: Array) -> Array | None:
    check_number("ridge", ridge)
    if isinstance(ridge, numbers.Real) and ridge == 0:
        return None
    if jnp.ndim(ridge) != 0:
        raise InputError(f"ridge must be one number, not an array of shape {jnp.shape(ridge)}")
    return real_array("ridge", ridge, atoms.dtype)
