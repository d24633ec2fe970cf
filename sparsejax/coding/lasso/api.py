"""The lasso and its relatives, solved exactly by the LARS/homotopy method."""

import numbers

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from sparsejax.coding.code import Code, as_code
from sparsejax.coding.gradients import Differentiable
from sparsejax.coding.inputs import check_fits, not_negative, prepare, prepare_gram, real_array
from sparsejax.coding.lasso.solver import LassoSolver
from sparsejax.coding.lasso.state import Options
from sparsejax.coding.problem import SharedInputs
from sparsejax.errors import InputError, check_count, check_number

_MOST_STEPS = 2**31 - 1
"""Steps are counted in 32 bits. A larger `max_steps` means no limit."""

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

    Args:
        dictionary: `D`, of shape `[atoms, samples]`. Atoms may have any length.
        signals: `[..., samples]`.
        penalty: The weight of the L1 term; one number, or one per signal. Give this, `max_error`
            or both.
        max_error: Minimise `|x|_1` subject to `|y - x @ D| <= max_error` instead; one number, or
            one per signal. With a penalty too, the path stops at whichever it reaches first.
        ridge: The weight of the elastic net's quadratic term. The default is 0.
        positive: Allow no negative coefficient. The default is False.
        gram: `dictionary @ dictionary.T`, if it is already known.
        capacity: The most atoms in a code, and so its number of slots. The default holds every
            solution. It is samples + 4, or all atoms if they are fewer or there is a ridge.
        max_steps: The most knots to follow. The default is 200 + 20 * capacity.
        weights: `[atoms]`, or `[..., atoms]` for each signal's own. They multiply the penalty, atom
            by atom, so an atom with weight 0 has none. The default is 1 for all.
        mask: `[samples]` or `[..., samples]`: True where a sample is present. Others are ignored,
            and may be NaN. By default all are present.

    Returns:
        The codes, with the signals' batch axes and a `Status` for each.

    Raises:
        InputError: If a shape or a setting is wrong, or the work would not fit in memory. A hard
            or non-finite signal raises nothing, and is marked by its status.

    Example:
        >>> import numpy as np
        >>> lasso(np.eye(3), np.ones(3), penalty=0.1).dense()
        Array([0.9, 0.9, 0.9], dtype=float32)
    """
    atoms, batch = prepare(dictionary, signals)
    atoms, batch, mask = batch.masked(atoms, mask, gram)
    common, own = batch.weights(weights, len(atoms))
    weight = _ridge(ridge, atoms)
    if penalty is None and max_error is None:
        raise InputError("lasso needs a penalty, a max_error or both")
    if max_error is not None and weight is not None:
        raise InputError("max_error cannot be combined with ridge: give a penalty instead")
    options = make_options(atoms, weight, positive, capacity, max_steps)
    batch.check_room("capacity", options.capacity)
    found = batch.solve(
        Differentiable(LassoSolver(options, masked=mask is not None)),
        SharedInputs(atoms, prepare_gram(gram, atoms), weight, common),
        penalty=batch.per_signal("penalty", 0.0 if penalty is None else penalty),
        max_error=None if max_error is None else batch.per_signal("max_error", max_error),
        mask=mask,
        weights=own,
    )
    return as_code(found, len(atoms))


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

    Minimises `0.5 * x @ gram @ x - x @ correlations + penalty * |x|_1 + 0.5 * ridge * |x|^2`, and
    checks each code as `lasso` does.

    Args:
        gram: `[atoms, atoms]`, symmetric and positive semidefinite.
        correlations: `[..., atoms]`, each signal's inner products with the atoms.
        penalty: The weight of the L1 term; one number, or one per signal.
        ridge: The weight of the elastic net's quadratic term. The default is 0.
        positive: Allow no negative coefficient. The default is False.
        capacity: The most atoms in a code, and so its number of slots. The default is all atoms.
        max_steps: The most knots to follow. The default is 200 + 20 * capacity.
        weights: `[atoms]`, or `[..., atoms]` for each signal's own. They multiply the penalty, atom
            by atom. The default is 1 for all.

    Returns:
        The codes, with the batch axes of `correlations` and a `Status` for each.

    Raises:
        InputError: If a shape or a setting is wrong, or the work would not fit in memory.
    """
    matrix, batch = prepare(gram, correlations)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"gram must be square, [atoms, atoms], not {matrix.shape}")
    weight = _ridge(ridge, matrix)
    options = make_options(matrix, weight, positive, capacity, max_steps)
    batch.check_room("capacity", options.capacity)
    common, own = batch.weights(weights, len(matrix))
    found = batch.solve(
        Differentiable(LassoSolver(options)),
        SharedInputs(None, matrix, weight, common),
        penalty=batch.per_signal("penalty", penalty),
        weights=own,
    )
    return as_code(found, len(matrix))


def make_options(
    dictionary: Array,
    ridge: Array | None,
    positive: bool,
    capacity: int | None,
    max_steps: int | None,
) -> Options:
    """Check the limits, and fill in those that hold every solution over this dictionary."""
    atoms, samples = dictionary.shape
    if capacity is None:
        capacity = atoms if ridge is not None else samples + _SPARE_SLOTS
    check_count("capacity", capacity)
    capacity = min(int(capacity), atoms)
    check_fits("capacity", 2 * capacity**2 * dictionary.dtype.itemsize)
    max_steps = 200 + 20 * capacity if max_steps is None else max_steps
    check_count("max_steps", max_steps)
    return Options(bool(positive), capacity, min(int(max_steps), _MOST_STEPS))


def _ridge(ridge: ArrayLike, atoms: Array) -> Array | None:
    check_number("ridge", ridge)
    if isinstance(ridge, numbers.Real) and ridge == 0:
        return None
    if jnp.ndim(ridge) != 0:
        raise InputError(f"ridge must be one number, not an array of shape {jnp.shape(ridge)}")
    return not_negative("ridge", real_array("ridge", ridge, atoms.dtype))
