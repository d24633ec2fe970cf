"""One Gabor atom: its samples, and its best phase and values in closed form.

An atom of any phase is a mix of a cosine and a sine under one Gaussian envelope. So the best phase
is the projection onto the plane of those two.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

HALF_WIDTH = 1.5
"""An atom lies inside a span if its centre is this many scales from both ends. Its envelope is
then below 0.1% of its peak."""

REACH = 2.25
"""An atom is computed to this many scales from its centre, where its envelope is 1e-7."""

ROW = 32
"""Samples are computed in rows of this many."""

# Near frequencies 0 and pi the plane collapses to a line. A direction with less than this share of
# the envelope's energy is damped, since float32 could not normalise it to four digits.
_DEGENERATE = 1e-3


class Limits(NamedTuple):
    """The atoms that a pursuit may choose, in samples and radians per sample."""

    samples: int
    min_scale: float
    max_scale: float
    min_frequency: float
    max_frequency: float
    cross_edges: bool


class Atom(NamedTuple):
    """An atom without its phase, in samples and radians per sample."""

    position: Float[Array, ""]
    scale: Float[Array, ""]
    frequency: Float[Array, ""]


def quadrature_pair(
    atom: Atom, first: Int[Array, ""], length: int, samples: int
) -> tuple[Float[Array, "2 length"], Float[Array, " length"]]:
    """The atom's cosine and sine from sample `first` on, and the time from its centre in scales.

    Both are zero beyond the signal's `samples`. `length` is a multiple of `ROW`.
    """
    dtype = atom.position.dtype
    # Subtracting whole samples first keeps the fraction exact far into a long signal.
    whole = jnp.floor(atom.position)
    rows = first + ROW * jnp.arange(length // ROW, dtype=jnp.int32)[:, None]
    columns = jnp.arange(ROW, dtype=jnp.int32)[None]
    coarse = (rows - whole.astype(jnp.int32)).astype(dtype)
    fine = columns.astype(dtype) - (atom.position - whole)
    # A CPU computes sines one at a time, so the angle-sum formulas make most of them.
    cos_a, sin_a = jnp.cos(atom.frequency * coarse), jnp.sin(atom.frequency * coarse)
    cos_b, sin_b = jnp.cos(atom.frequency * fine), jnp.sin(atom.frequency * fine)
    time = (coarse + fine) / atom.scale
    inside = (jnp.abs(time) < REACH) & (rows + columns < samples)
    envelope = jnp.where(inside, jnp.exp(-jnp.pi * time**2), 0)
    waves = envelope * (cos_a * cos_b - sin_a * sin_b), envelope * (sin_a * cos_b + cos_a * sin_b)
    return jnp.stack(waves).reshape(2, length), time.reshape(length)


def orthonormaliser(cos_cos: Any, sin_sin: Any, cos_sin: Any, xp: ModuleType = jnp) -> Any:
    """`p, q, r` such that `p * cos` and `q * cos + r * sin` are orthonormal, by Gram-Schmidt."""
    floor = _DEGENERATE * (cos_cos + sin_sin)
    cos_cos = xp.maximum(cos_cos, floor)
    slope = cos_sin / cos_cos
    r = 1 / xp.sqrt(xp.maximum(sin_sin - slope * cos_sin, floor))
    return 1 / xp.sqrt(cos_cos), -slope * r, r


def captured_energy(x: Array, y: Array, same_phase: bool) -> Array:
    """The energy that the best phase captures, from each channel's coordinates in the plane.

    Channels are the first axis. With one phase for all, it is the larger eigenvalue of their 2 x 2
    scatter matrix. With one phase each, it is the trace.
    """
    products = (x * x, y * y, x * y) if same_phase else (x * x, y * y)
    # A CPU sums several operands in one pass six times as fast as it sums them one by one.
    zeros = (np.zeros((), x.dtype),) * len(products)
    xx, yy, *xy = lax.reduce(products, zeros, lambda a, b: tuple(map(lax.add, a, b)), (0,))
    if not same_phase:
        return xx + yy
    return (xx + yy) / 2 + jnp.sqrt((xx - yy) ** 2 / 4 + xy[0] ** 2)


def best_mix(
    products: Float[Array, "channels 2"], gram: Float[Array, "2 2"], same_phase: bool
) -> tuple[Float[Array, "channels 2"], Float[Array, ""]]:
    """Each channel's least-squares weights of the cosine and the sine, and the energy captured."""
    p, q, r = orthonormaliser(gram[0, 0], gram[1, 1], gram[0, 1])
    x, y = p * products[:, 0], q * products[:, 0] + r * products[:, 1]
    if same_phase:
        angle = jnp.arctan2(2 * jnp.sum(x * y), jnp.sum(x * x - y * y)) / 2
        along = x * jnp.cos(angle) + y * jnp.sin(angle)
        x, y = along * jnp.cos(angle), along * jnp.sin(angle)
    return jnp.stack([p * x + q * y, r * y], axis=1), jnp.sum(x**2 + y**2)


def phase_of(mix: Float[Array, "channels 2"], same_phase: bool) -> Float[Array, " channels"]:
    """The phases in [0, pi) of these mixes. A negative value supplies the other half."""
    phase = jnp.arctan2(-mix[:, 1], mix[:, 0])
    phase = jnp.where(phase < 0, phase + jnp.pi, phase)
    phase = jnp.where(phase < jnp.pi, phase, 0)
    if not same_phase:
        return phase
    # The channels agree but for rounding, and for those that are flat.
    sizes = jnp.sum(mix**2, axis=1)
    return jnp.full_like(phase, jnp.where(sizes == sizes.max(), phase, 0).max())


def unit_mix(phase: Float[Array, " channels"], gram: Array) -> Float[Array, "channels 2"]:
    """The weights of the cosine and the sine that give the unit atom of each phase."""
    cos, sin = jnp.cos(phase), -jnp.sin(phase)
    square = cos**2 * gram[0, 0] + 2 * cos * sin * gram[0, 1] + sin**2 * gram[1, 1]
    norm = jnp.sqrt(jnp.where(square > 0, square, jnp.inf))
    return jnp.stack([cos / norm, sin / norm], axis=1)
