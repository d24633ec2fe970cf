"""Matching pursuit."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from sparsejax.coding.batching import chunk_size, compiled, map_chunks, solve_batch
from sparsejax.coding.code import Code
from sparsejax.coding.geometry import Geometry, gram_pays
from sparsejax.coding.gram_cache import GramCache
from sparsejax.coding.inputs import prepare
from sparsejax.coding.kernels import best_of, dot, pick, take
from sparsejax.coding.status import Status
from sparsejax.errors import check_count

_CHUNK = 512
_CACHED_BLOCK = 8192
_CACHE_FLOATS = 2**26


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
    block = min(max(chunk_size(len(geometry.lengths), 2**19), 256), 2048)
    # Reading a cached row costs about as much as computing it from atoms of 100 samples.
    cached = (
        geometry.gram is None
        and jax.default_backend() == "cpu"
        and steps > 3
        and atoms.shape[1] > 100
        and len(batch.rows) >= _CHUNK
    )
    # XLA spreads operations this large over the cores itself, and so they share one cache.
    block, threads = (_CACHED_BLOCK, 1) if cached else (block, None)
    solved = solve_batch(_solve_block, geometry, batch.rows, (int(steps), cached), block, threads)
    return batch.code(solved, len(atoms))


@compiled("static")
def _solve_block(geometry: Geometry, signals: Array, static: tuple[int, bool]) -> tuple[Array, ...]:
    steps, cached = static
    size = jnp.sqrt(dot(signals, signals))
    sound = jnp.isfinite(size) & jnp.isfinite(geometry.lengths).all()
    noise = 4 * jnp.finfo(size.dtype).eps * size
    if cached:
        indices, values = _pursue_cached(geometry, signals, noise, steps)
    elif geometry.gram is None:
        indices, values = _pursue(geometry, signals, noise, steps)
    else:
        indices, values = map_chunks(
            lambda chunk: _pursue(geometry, chunk[0], chunk[1], steps),
            (geometry.correlate(signals), noise),
            chunk_size(8 * len(geometry.lengths)),
        )
    status = jnp.where(sound, jnp.int32(Status.OK), jnp.int32(Status.NOT_FINITE))
    return jnp.where(sound[:, None], indices, 0), jnp.where(sound[:, None], values, 0), status


def _choose(geometry: Geometry, correlations: Array, noise: Array) -> tuple[Array, Array]:
    """Each signal's best atom and its coefficient; both 0 once only noise is left."""
    scales = geometry.inverse_lengths
    atom, score = best_of(jnp.abs(correlations) * scales[None])
    value = pick(correlations, atom) * take(scales, atom) ** 2
    return jnp.where(score > noise, atom, 0), jnp.where(score > noise, value, 0)


def _pursue(geometry: Geometry, start: Array, noise: Array, steps: int) -> tuple[Array, Array]:
    """From the correlations if there is a Gram matrix, or else from the signals."""
    table = geometry.dictionary if geometry.gram is None else geometry.gram
    assert table is not None

    def advance(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        correlations = geometry.correlate(left) if geometry.gram is None else left
        atom, value = _choose(geometry, correlations, noise)
        return left - value[:, None] * take(table, atom), (atom, value)

    indices, values = lax.scan(advance, start, length=steps)[1]
    return indices.T, values.T


def _pursue_cached(
    geometry: Geometry, signals: Array, noise: Array, steps: int
) -> tuple[Array, Array]:
    """A chunk at a time, all sharing the Gram rows that any has needed."""
    chunks = -(-len(signals) // _CHUNK)
    size = -(-len(signals) // chunks)

    def cut(rows: Array) -> Array:
        more = [(0, chunks * size - len(rows))] + [(0, 0)] * (rows.ndim - 1)
        return jnp.pad(rows, more).reshape(chunks, size, *rows.shape[1:])

    def pursue_chunk(cache: GramCache, chunk: tuple[Array, Array]) -> tuple[GramCache, Any]:
        def advance(carry: tuple[GramCache, Array, Array, Array], _: None) -> tuple[Any, Any]:
            cache, left, atom, value = carry
            cache = cache.fetch(geometry, atom)
            left = left - value[:, None] * cache.read(atom)
            return (cache, left, *_choose(geometry, left, chunk[1])), (atom, value)

        correlations = geometry.correlate(chunk[0])
        first = (cache, correlations, *_choose(geometry, correlations, chunk[1]))
        (cache, _, *last), code = lax.scan(advance, first, length=steps - 1)
        return cache, [jnp.column_stack([x.T, end]) for x, end in zip(code, last, strict=True)]

    room = max(min(len(signals) + 2 * size, _CACHE_FLOATS // len(geometry.lengths)), size)
    code = lax.scan(pursue_chunk, GramCache.empty(geometry, room), (cut(signals), cut(noise)))[1]
    indices, values = (x.reshape(-1, steps)[: len(signals)] for x in code)
    return indices, values
