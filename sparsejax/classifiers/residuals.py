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
    """Each class's part of the reconstruction, where `labels` gives the class of each atom."""
    dense = code.dense()[..., None, :]
    own = jnp.arange(classes)[:, None] == labels[None]
    return matmul(
        jnp.where(jnp.broadcast_to(own, (*dense.shape[:-2], *own.shape)), dense, 0), dictionary
    )


def class_residuals(
    signals: Float[Array, "*batch samples"],
    code: Code,
    dictionary: Float[Array, "atoms samples"],
    labels: Int[Array, " atoms"],
    classes: int,
) -> Float[Array, "*batch classes"]:
    """The norm of what each class's part of the code leaves; least for the likeliest class."""
    parts = class_reconstructions(code, dictionary, labels, classes)
    return jnp.linalg.norm(signals[..., None, :] - parts, axis=-1)
