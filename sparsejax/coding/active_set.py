"""The *factor*: a square root `M` of the active atoms' inverse Gram matrix, `inverse = M.T @ M`.

Row and column k belong to slot k, and are zero while it is free. An entering or a leaving atom
changes `M` by rank one, and its rounding error grows only with the root of the condition number.
Unlike a Cholesky factor it needs no triangular solve, which no device vectorises.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from sparsejax.runtime.form import Form, at_least

Factor = Float[Array, "slots slots"]
Slots = Float[Array, " slots"]


class Projection(NamedTuple):
    """A vector's projection on the span of the active atoms.

    Attributes:
        coordinates: In an orthonormal basis of the span: `M @ overlaps`.
        weights: As a mix of the atoms: `inverse @ overlaps`.
    """

    coordinates: Slots
    weights: Slots


class Split(NamedTuple):
    """An atom's squared norm, split into its parts inside and outside the active atoms' span.

    Attributes:
        inside: The part inside.
        outside: The part outside. It is at least the rounding error, which keeps `M` finite.
        dependent: Whether it is no more than that, so that the atom lies in the span.
    """

    inside: Float[Array, ""]
    outside: Float[Array, ""]
    dependent: Bool[Array, ""]


def rounding_error(norm: Array, code_squares: Array) -> Array:
    """The error to expect in a unit atom's correlation with a residual.

    Args:
        norm: The signal's norm.
        code_squares: The sum of the squares of the code's values, each times its atom's length.
    """
    return jnp.finfo(norm.dtype).eps * jnp.sqrt(norm**2 + code_squares)


def project(form: Form, factor: Factor, overlaps: Slots, used: Array) -> Projection:
    """Project a vector, given its inner products with the active atoms: the normal equations."""
    return Projection(*form.normal_products(factor, overlaps, used))


def split(form: Form, projection: Projection, length: Array, lengths: Slots) -> Split:
    """Split an atom of this `length` by its projection on active atoms of these `lengths`."""
    inside, spread = form.reduce_all(
        [projection.coordinates**2, (projection.weights * lengths) ** 2]
    )
    limits = jnp.finfo(inside.dtype)
    floor = 4 * limits.eps * (length**2 + spread) + limits.tiny
    return Split(inside, at_least(length**2 - inside, floor), length**2 - inside <= floor)


def orthogonal_part(form: Form, projection: Projection, slot: Array, scale: Array) -> Slots:
    """`scale` times the part of a new atom outside the span, as a mix of it and the active atoms.

    At unit length, that is the factor's row for the new atom's slot.
    """
    return form.put(-scale * projection.weights, slot, scale)


def remove_atom(form: Form, factor: Factor, unit: Projection, slot: Array, used: Array) -> Factor:
    """Reflect a slot's column onto its own row (Householder), which the caller must then clear.

    Args:
        unit: The projection whose overlaps are 1 at the slot and 0 elsewhere.
        used: 0 to change nothing.
    """
    square, own = form.at(unit.weights, slot), form.at(unit.coordinates, slot)
    shift = jnp.where(own < 0, -1, 1) * jnp.sqrt(jnp.abs(square))
    scale = jnp.where(used > 0, 1 / at_least(square + shift * own, jnp.finfo(own.dtype).tiny), 0)
    reflected = scale * (unit.weights + shift * form.at(factor, slot))
    return form.subtract_outer(factor, unit.coordinates, reflected, slot, used)
