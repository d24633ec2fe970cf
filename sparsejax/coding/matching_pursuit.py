"""Matching pursuit."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from sparsejax.coding.batching import chunk_size, map_chunks, solve_batch
from sparsejax.coding.code import Code
from sparsejax.coding.geometry import Geometry, gram_pays
from sparsejax.coding.inputs import prepare
from sparsejax.coding.kernels import best_of, dot, pick, take
from sparsejax.coding.status import Status
from sparsejax.errors import check_count


def matching_pursuit(dictionary: ArrayLike, signals: ArrayLike, steps: int) -> Code:
    """Code each signal greedily, taking one atom's projection from the residual at every step.

    Each step takes the atom with the largest normalised correlation (Mallat and Zhang, 1993), and
    slot k holds the k-th choice. An atom may be chosen again. A signal stops early once its
    residual is zero or orthogonal to every atom.

    >>> import numpy as np
    >>> matching_pursuit(np.eye(3), np.array([1.0, -3.0, 2.0]), steps=2).indices
    Array([1, 2], dtype=int32)

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., samples]`.
        steps: The number of slots in a code.
    """
    check_count("steps", steps)
    atoms, batch = prepare(dictionary, signals)
    geometry = Geometry.of(atoms, None, None, gram_pays(atoms, len(batch.rows) * (steps - 1)))
    block = min(max(chunk_size(len(geometry.lengths), 2**19), 128), 2048)
    return batch.code(
        *solve_batch(_solve_block, geometry, batch.rows, int(steps), block), len(atoms)
    )


@functools.partial(jax.jit, static_argnames="steps")
def _solve_block(geometry: Geometry, signals: Array, steps: int) -> tuple[Array, Array, Array]:
    size = jnp.sqrt(dot(signals, signals))
    sound = jnp.isfinite(size) & jnp.isfinite(geometry.lengths).all()
    noise = 4 * jnp.finfo(size.dtype).eps * size
    scales = geometry.inverse_lengths
    table = geometry.dictionary if geometry.gram is None else geometry.gram

    def pursue(chunk: tuple[Array, Array]) -> tuple[Array, Array]:
        def choose(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            correlations = geometry.correlate(left) if geometry.gram is None else left
            atom, score = best_of(jnp.abs(correlations) * scales[None])
            value = pick(correlations, atom) * take(scales, atom) ** 2
            atom, value = (jnp.where(score > chunk[1], x, 0) for x in (atom, value))
            return left - value[:, None] * take(table, atom), (atom, value)

        indices, values = lax.scan(choose, chunk[0], length=steps)[1]
        return indices.T, values.T

    if geometry.gram is None:
        indices, values = pursue((signals, noise))
    else:
        indices, values = map_chunks(
            pursue, (geometry.correlate(signals), noise), chunk_size(4 * len(scales))
        )
    status = jnp.where(sound, jnp.int32(Status.OK), jnp.int32(Status.NOT_FINITE))
    return jnp.where(sound[:, None], indices, 0), jnp.where(sound[:, None], values, 0), status
