"""Matching pursuit."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from sparsejax.coding.code import Code
from sparsejax.coding.gram import Atoms, Geometry, OverAtoms
from sparsejax.coding.greedy.gram_cache import GramCache
from sparsejax.coding.inputs import prepare
from sparsejax.coding.status import Status
from sparsejax.errors import check_count
from sparsejax.runtime.batching import Plan, solve_batch
from sparsejax.runtime.looped import at, fori_loop, match_varying_axes, put, while_loop
from sparsejax.runtime.strategy import Route, each_signal, is_traced, kernel_scan

_MANY = 128
_CHUNK = 512
_CACHED_BLOCK = 8192
_CACHE_FLOATS = 2**26

# What one entry of a Gram row costs beyond its products, counted in multiplications.
_READ, _READ_CACHED, _FRESH_PAGE = 20, 100, 230
_FEW_ATOMS = 1500
"""A Gram matrix of no more atoms fits in memory that the allocator already holds."""


def matching_pursuit(dictionary: ArrayLike, signals: ArrayLike, steps: int) -> Code:
    """Code each signal greedily, taking one atom's projection from the residual at every step.

    Each step takes the atom with the largest normalised correlation (Mallat and Zhang, 1993), and
    slot k holds the k-th choice. An atom may be chosen again. A signal stops early once its
    residual is zero or orthogonal to every atom. The values are differentiable.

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
    indices, values, status = batch.map(_Pursuit(int(steps)), Atoms(atoms), None)
    return Code(indices, values, status, len(atoms))


class _Partial(NamedTuple):
    indices: Array
    values: Array
    used: Array


@dataclasses.dataclass(frozen=True)
class _Pursuit(OverAtoms):
    steps: int

    def __call__(self, atoms: Atoms, rows: tuple[Array, None]) -> Any:
        if not is_traced((atoms, rows)):
            return solve_batch(self, atoms, rows[0])
        indices, values, status = solve_batch(self, *lax.stop_gradient((atoms, rows[0])))
        return (
            indices,
            _attach(*match_varying_axes((atoms.dictionary, rows[0])), indices, values),
            status,
        )

    def plan(self, route: Route, atoms: Atoms, signals: int) -> Plan:
        assert atoms.dictionary is not None
        usual = atoms.plan(route, signals, self.steps, 0)
        if not route.cpu or signals < _MANY:
            return usual
        (count, samples), reads = atoms.dictionary.shape, signals * (self.steps - 1)
        # With a cache of its rows, the whole Gram matrix pays only if most of it will be read.
        large = count > max(signals, _FEW_ATOMS)
        if large and reads * (samples - _READ_CACHED) >= count * _READ_CACHED:
            return Plan(route, _CACHED_BLOCK, 0)
        forming = count * (samples + _FRESH_PAGE)
        if usual.form_gram and (count <= _FEW_ATOMS or forming < reads * (samples - _READ)):
            return usual
        # One product for each step, in blocks whose correlations stay in a core's cache.
        together = route._replace(vmapped=True)
        if signals < 2 * _MANY:
            return Plan(together, signals, 0)
        return Plan(together, _MANY, self.steps * count * samples)

    def solve(self, geometry: Geometry, signals: Array) -> Any:
        route = geometry.route
        if geometry.gram is None and not route.vmapped and len(signals) >= _MANY:
            return self.solve_cached(geometry, signals)
        first = signals if geometry.gram is None else geometry.correlate_block(signals)
        return each_signal(self.pursue, route, geometry, (signals, first), None)

    def pursue(self, geometry: Geometry, row: tuple[Array, Array], scratch: None) -> Any:
        """From the correlations if there is a Gram matrix, or else from the signal."""
        table = geometry.dictionary if geometry.gram is None else geometry.gram
        assert table is not None
        size = geometry.size_of(row[0])

        def advance(slot: Array, carry: Any) -> Any:
            left, indices, values = carry
            correlations = geometry.correlate(left) if geometry.gram is None else left
            atom, value = _choose(geometry, correlations, size)
            return (
                left - value * at(table, atom),
                put(indices, slot, atom),
                put(values, slot, value),
            )

        empty = jnp.zeros(self.steps, size.dtype)
        _, indices, values = fori_loop(
            self.steps, advance, (row[1], empty.astype(jnp.int32), empty)
        )
        return (indices, values, _status(size)), scratch

    def solve_cached(self, geometry: Geometry, signals: Array) -> Any:
        """A chunk at a time, all sharing the Gram rows that any has needed."""
        chunks = -(-len(signals) // _CHUNK)
        size = -(-len(signals) // chunks)
        rows = jnp.pad(signals, ((0, chunks * size - len(signals)), (0, 0)))
        sizes = jnp.linalg.norm(rows, axis=1) + 0 * geometry.lengths.sum()

        def go_on(shared: tuple[Geometry, GramCache], lefts: Array, row: Any) -> Any:
            """Take one signal as far as the cached rows allow."""
            (geometry, cache), (number, size, code) = shared, row

            def place_of(code: _Partial) -> Array:
                return at(cache.places, at(code.indices, code.used - 1))

            def able(carry: tuple[Array, _Partial]) -> Array:
                code = carry[1]
                return (code.used == 0) | ((code.used < self.steps) & (place_of(code) >= 0))

            def advance(carry: tuple[Array, _Partial]) -> tuple[Array, _Partial]:
                left, code = carry
                left -= at(code.values, code.used - 1) * at(cache.rows, place_of(code))
                atom, value = _choose(geometry, left, size)
                slot = code.used
                return left, _Partial(
                    put(code.indices, slot, atom), put(code.values, slot, value), slot + 1
                )

            def visit(_: Array, carry: tuple[Array, _Partial]) -> tuple[Array, _Partial]:
                left, code = while_loop(able, advance, (at(carry[0], number), carry[1]))
                return put(carry[0], number, left), code

            return fori_loop(code.used < self.steps, visit, (lefts, code))

        def pursue_chunk(cache: GramCache, chunk: tuple[Array, Array]) -> tuple[GramCache, Any]:
            def go_round(carry: tuple[GramCache, Array, _Partial]) -> Any:
                cache, lefts, code = carry
                each = np.arange(size, dtype=np.int32), chunk[1], code
                lefts, code = kernel_scan(go_on, (geometry, cache), lefts, each)
                latest = code.indices[each[0], code.used - 1]
                return cache.fetch(geometry, latest, code.used < self.steps), lefts, code

            values = jnp.zeros((size, self.steps), signals.dtype)
            empty = _Partial(values.astype(jnp.int32), values, jnp.zeros(size, jnp.int32))
            first = cache, geometry.correlate_block(chunk[0]), empty
            cache, _, code = while_loop(lambda now: now[2].used.min() < self.steps, go_round, first)
            return cache, code[:2]

        room = min(len(signals) * self.steps // 8 + size, _CACHE_FLOATS // len(geometry.lengths))
        cache = match_varying_axes(GramCache.empty(geometry, max(room, size)), signals)
        blocks = rows.reshape(chunks, size, -1), sizes.reshape(chunks, size)
        code = (lax.collapse(slots, 0, 2) for slots in lax.scan(pursue_chunk, cache, blocks)[1])
        return tuple(column[: len(signals)] for column in (*code, _status(sizes)))


@jax.custom_jvp
def _attach(dictionary: Any, signals: Array, indices: Array, values: Array) -> Array:
    """The values as functions of the input. The choices are constant near almost every one."""
    return values


@_attach.defjvp
def _attach_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    indices, values = primals[2], _attach(*primals)

    def replay(dictionary: Array, signals: Array) -> Array:
        def take_part(left: Array, choice: tuple[Array, Array]) -> tuple[Array, Array]:
            atoms, used = dictionary[choice[0]], choice[1]
            squares = jnp.where(used, jnp.sum(atoms**2, axis=1), 1)
            value = jnp.where(used, jnp.sum(left * atoms, axis=1) / squares, 0)
            return left - value[:, None] * atoms, value

        finite = jnp.where(jnp.isfinite(signals), signals, 0)
        return lax.scan(take_part, finite, (indices.T, values.T != 0))[1].T

    return values, jax.jvp(replay, primals[:2], tangents[:2])[1]


def _choose(geometry: Geometry, correlations: Array, size: Array) -> tuple[Array, Array]:
    """The best atom and its coefficient; both 0 once only noise is left."""
    scales = geometry.inverse_lengths
    atom, score = geometry.route.peak(correlations, scales)
    useful = score > 4 * jnp.finfo(size.dtype).eps * size
    value = at(correlations, atom) * at(scales, atom) ** 2
    return jnp.where(useful, atom, 0), jnp.where(useful, value, 0)


def _status(size: Array) -> Array:
    return jnp.where(jnp.isfinite(size), jnp.int32(Status.OK), int(Status.NOT_FINITE))
