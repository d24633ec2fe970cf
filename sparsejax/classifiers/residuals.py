"""Classification by which class's atoms reconstruct a signal best (Wright et al., 2009)."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sparsejax.coding import Code
from sparsejax.runtime.products import matmul


def class_reconstructions(
    code: Code,
    dictionary: Float[Array, "atoms samples"],
    labels: Int[Array, " atoms"],
    classes: int,
) -> Float[Array, "*batch classes samples"]:
    """Reconstruct each signal from the coefficients of one class's atoms at a time.

    Args:
        code: The codes of a batch of signals over `dictionary`.
        dictionary: `[atoms, samples]`.
        labels: `[atoms]`: each atom's class, from 0.
        classes: The number of classes.

    Returns:
        `[..., classes, samples]`. The parts add up to the whole reconstruction.
    """
    dense = code.dense()[..., None, :]
    own = jnp.arange(classes)[:, None] == labels[None]
    parts = jnp.where(jnp.broadcast_to(own, (*dense.shape[:-2], *own.shape)), dense, 0)
    return matmul(parts, dictionary)


def class_residuals(
    signals: Float[Array, "*batch samples"],
    code: Code,
    dictionary: Float[Array, "atoms samples"],
    labels: Int[Array, " atoms"],
    classes: int,
) -> Float[Array, "*batch classes"]:
    """The norm of the residual when only one class's coefficients reconstruct a signal.

    Args:
        signals: `[..., samples]`.
        code: Their codes over `dictionary`.
        dictionary: `[atoms, samples]`.
        labels: `[atoms]`: each atom's class, from 0.
        classes: The number of classes.

    Returns:
        `[..., classes]`, in the signals' unit, and least for the likeliest class.
    """
    parts = class_reconstructions(code, dictionary, labels, classes)
    return jnp.linalg.norm(signals[..., None, :] - parts, axis=-1)
