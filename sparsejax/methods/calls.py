"""Calling a method's three functions under `jit`, with a clear error for a wrong result.

The checks look only at shapes, so they run while tracing and cost a fit nothing.
"""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from sparsejax.coding import Status, Tally
from sparsejax.errors import InputError
from sparsejax.methods.parameters import unwrap_constants, wrap_constants
from sparsejax.methods.training import Layout, Training

if TYPE_CHECKING:
    from sparsejax.methods.base import Explanation, Method, Scored


def call_features(method: "Method", signals: Array, rate: float) -> PyTree[Array]:
    """`method.features`, which must give one row for each signal."""
    with _hinting_at_static_settings(method):
        features = method.features(signals, rate)
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(features)]
    if not shapes or any(shape[:1] != (len(signals),) for shape in shapes):
        raise InputError(
            f"{method.name}.features must return arrays with one row for each of the"
            f" {len(signals)} signals, but their shapes are {shapes}"
        )
    return features


def call_learn(method: "Method", key: PRNGKeyArray, training: Training) -> tuple[PyTree, Tally]:
    """`method.learn`, with parameters that `jit` can return, and a tally in place of None."""
    with _hinting_at_static_settings(method):
        learned = method.learn(key, training)
    if not _is_pair(learned, (len(Status),)):
        raise InputError(
            f"{method.name}.learn must return (parameters, tally): write `return parameters, None`"
            " if it runs no solver"
        )
    parameters, counts = learned
    if counts is None:
        counts = jnp.zeros(len(Status), jnp.int32)
    return wrap_constants(parameters), counts


def call_score(method: "Method", parameters: PyTree, features: PyTree, layout: Layout) -> "Scored":
    """`method.score` with parameters from `call_learn`, and with statuses in place of None."""
    with _hinting_at_static_settings(method):
        scored = method.score(unwrap_constants(parameters), features, layout)
    return _checked_scores(method, scored, features, layout)


def call_score_and_reconstruct(
    method: "Method", parameters: PyTree, features: PyTree, layout: Layout, row: Array
) -> tuple["Scored", "Explanation | None"]:
    """`method.score_and_reconstruct`, as `call_score` is to `method.score`."""
    with _hinting_at_static_settings(method):
        scored, explanation = method.score_and_reconstruct(
            unwrap_constants(parameters), features, layout, row
        )
    return _checked_scores(method, scored, features, layout), explanation


def _checked_scores(method: "Method", scored: Any, features: PyTree, layout: Layout) -> "Scored":
    rows = len(jax.tree.leaves(features)[0])
    if not _is_pair(scored, (rows,)):
        raise InputError(
            f"{method.name}.score must return (scores, status): write `return scores, None` if it"
            " runs no solver"
        )
    scores, status = scored
    if np.shape(scores) != (rows, layout.classes):
        raise InputError(
            f"{method.name}.score must give a score for each signal and class, of shape"
            f" {(rows, layout.classes)}, not {np.shape(scores)}"
        )
    return scores, jnp.zeros(rows, jnp.int32) if status is None else status


def _is_pair(result: Any, shape: tuple[int, ...]) -> bool:
    """Whether `result` is two things, of which the second is None or an array of `shape`."""
    if not isinstance(result, tuple | list) or len(result) != 2:
        return False
    return result[1] is None or getattr(result[1], "shape", None) == shape


@contextlib.contextmanager
def _hinting_at_static_settings(method: "Method") -> Iterator[None]:
    """JAX's error for a traced shape or branch does not say which setting to make static."""
    try:
        yield
    except (TypeError, ValueError, IndexError) as error:
        paths = [path for path, _ in jax.tree_util.tree_leaves_with_path(method)]
        if paths and "trace" in str(error).lower():
            names = ", ".join(dict.fromkeys(str(path[0]).lstrip(".") for path in paths))
            error.add_note(
                f"These settings of {method.name} are traced, as floats: {names}. Declare one that"
                " decides a shape, a count or a branch with eqx.field(static=True, default=...)."
            )
        raise
