"""A square root `M` of the inverse Gram matrix of the active atoms: `inverse = M.T @ M`.

Row and column k belong to slot k, and are zero while it is free. An entering or a leaving atom
changes `M` by rank one, and its rounding error grows only with the root of the condition number.
Work goes tile by tile over the slots in use, so a large capacity costs nothing until it is needed.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from sparsejax.runtime.looped import (
    GROUP,
    at,
    at_least,
    fori_loop,
    groups,
    part,
    put,
    put_part,
    reduce_all,
)
from sparsejax.runtime.products import matmul, round_up
from sparsejax.runtime.strategy import Route

Factor = Float[Array, "slots slots"]
Slots = Float[Array, " slots"]

_PANEL = 32
"""Columns in a tile. The compiler vectorises no shorter loop."""


class Projection(NamedTuple):
    """A vector's projection on the span of the active atoms, from its overlaps with them.

    Attributes:
        coordinates: In an orthonormal basis of the span: `M @ overlaps`.
        weights: As a mix of the atoms: `inverse @ overlaps`.
    """

    coordinates: Slots
    weights: Slots


def slots_for(atoms: int) -> int:
    """How many slots hold so many atoms in whole tiles, and in two at least, to be vectorised."""
    return max(round_up(atoms, _PANEL), 2 * _PANEL)


def project(factor: Factor, overlaps: Slots, used: Array, route: Route) -> Projection:
    """Solve the active atoms' normal equations."""
    height, panels = _PANEL if route.vmapped else GROUP, groups(used, _PANEL)

    def add_dense_band(band: Array, found: Projection) -> Projection:
        rows = part(factor, (height, len(factor)), band, np.int32(0))
        coordinates = matmul(rows, overlaps)
        weights = found.weights + matmul(coordinates, rows)
        return Projection(put_part(found.coordinates, coordinates, band), weights)

    def add_band(band: Array, found: Projection) -> Projection:
        def rows(panel: Array) -> list[Array]:
            return list(part(factor, (height, _PANEL), band, panel))

        def gather(panel: Array, sums: list[Array]) -> list[Array]:
            piece = part(overlaps, (_PANEL,), panel)
            return list(map(lax.add, sums, reduce_all([row * piece for row in rows(panel)])))

        def spread(panel: Array, weights: Slots) -> Slots:
            terms = map(lax.mul, sums, rows(panel))
            return put_part(weights, sum(terms, part(weights, (_PANEL,), panel)), panel)

        sums = fori_loop(panels, gather, [jnp.zeros_like(overlaps, shape=())] * height)
        coordinates = put_part(found.coordinates, jnp.stack(sums), band)
        return Projection(coordinates, fori_loop(panels, spread, found.weights))

    nothing = Projection(*[jnp.zeros_like(overlaps)] * 2)
    bands = groups(route.most(used), height)
    return fori_loop(bands, add_dense_band if route.vmapped else add_band, nothing)


def distance(projection: Projection, length: Array, lengths: Slots) -> tuple[Array, ...]:
    """The squares of an atom's parts inside and outside the span, and whether it is dependent.

    A dependent atom is treated as if it stood just clear of the span, which keeps `M` finite.
    """
    square, spread = reduce_all([projection.coordinates**2, (projection.weights * lengths) ** 2])
    limits = jnp.finfo(square.dtype)
    floor = 4 * limits.eps * (length**2 + spread) + limits.tiny
    return square, at_least(length**2 - square, floor), length**2 - square <= floor


def new_row(projection: Projection, slot: Array, scale: Array) -> Slots:
    """The mix of atoms that is the part of a new one outside the span. At unit length, its row."""
    return put(-scale * projection.weights, slot, scale)


def release(factor: Factor, unit: Projection, slot: Array, used: Array, route: Route) -> Factor:
    """Reflect a slot's column onto its own row, which the caller must then clear.

    Args:
        unit: The `project`ion of the vector that is 1 at the slot.
        used: 0 to change nothing.
    """
    height, width = (_PANEL, len(factor)) if route.vmapped else (1, _PANEL)
    square, own = at(unit.weights, slot), at(unit.coordinates, slot)
    shift = jnp.where(own < 0, -1, 1) * jnp.sqrt(jnp.abs(square))
    scale = jnp.where(used > 0, 1 / at_least(square + shift * own, jnp.finfo(own.dtype).tiny), 0)
    column = jnp.where(used > 0, slot, -1)

    def reflect_panel(panel: Array, factor: Factor) -> Factor:
        old = part(factor, (1, width), slot, panel)[0]
        mixed = scale * (part(unit.weights, (width,), panel) + shift * old)
        kept = (panel * width + lax.iota(slot.dtype, width) != column).astype(mixed.dtype)

        def reflect(band: Array, factor: Factor) -> Factor:
            change = part(unit.coordinates, (height,), band)[:, None] * mixed[None]
            tile = (part(factor, (height, width), band, panel) - change) * kept[None]
            return put_part(factor, tile, band, panel)

        return fori_loop(groups(route.most(used), height), reflect, factor)

    return fori_loop(1 if route.vmapped else groups(used, _PANEL), reflect_panel, factor)


def clear(factor: Factor, used: Array, route: Route) -> Factor:
    """The factor of no atoms."""

    def clear_row(slot: Array, factor: Factor) -> Factor:
        return put(factor, slot, jnp.where(slot < used, 0, at(factor, slot)))

    return fori_loop(route.most(used), clear_row, factor)
