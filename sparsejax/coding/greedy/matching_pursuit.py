"""Matching pursuit."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from sparsejax.coding.code import Code, as_code
from sparsejax.coding.gram import GramOperator, plan_blocks
from sparsejax.coding.greedy.gram_cache import GramCache
from sparsejax.coding.inputs import prepare
from sparsejax.coding.problem import SharedInputs, SignalInputs, Solution
from sparsejax.coding.status import Status
from sparsejax.errors import check_count
from sparsejax.runtime.batching import solve_batch
from sparsejax.runtime.blocks import BlockPlan
from sparsejax.runtime.dense import DenseOnCpu
from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import at, put
from sparsejax.runtime.loops import fori_loop, match_varying_axes, while_loop
from sparsejax.runtime.strategy import is_traced

# These choose the quickest way on a CPU. They come from timings of Gabor dictionaries on two cores.
_MANY = 128
"""So many signals make a matrix product efficient, and repay a cache of Gram rows."""

_CHUNK, _CACHED_BLOCK, _CACHE_FLOATS = 512, 8192, 2**26
"""The signals that fetch Gram rows together, those that share a cache, and its largest size."""

_READ, _READ_CACHED, _FRESH_PAGE = 20, 100, 230
"""What one entry of a Gram row costs beyond its products, counted in multiplications."""

_FEW_ATOMS = 1500
"""A Gram matrix of no more atoms fits in memory that the allocator already holds."""


def matching_pursuit(dictionary: ArrayLike, signals: ArrayLike, steps: int) -> Code:
    """Code each signal greedily, taking one atom's projection from the residual at every step.

    Each step takes the atom with the largest normalised correlation (Mallat and Zhang, 1993), and
    slot k holds the k-th choice. An atom may be chosen again. A signal stops early once its
    residual is zero or orthogonal to every atom. The values are differentiable.

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., samples]`.
        steps: The number of steps, and so of slots in a code.

    Returns:
        The codes, with the signals' batch axes and a `Status` for each.

    Raises:
        InputError: If a shape or `steps` is wrong, or the codes would not fit in memory.

    Example:
        >>> import numpy as np
        >>> matching_pursuit(np.eye(3), np.array([1.0, -3.0, 2.0]), steps=2).indices
        Array([1, 2], dtype=int32)
    """
    check_count("steps", steps)
    atoms, batch = prepare(dictionary, signals)
    batch.check_room("steps", steps)
    found = batch.solve(_PursuitSolver(int(steps)), SharedInputs(atoms))
    return as_code(found, len(atoms))


class _Partial(NamedTuple):
    """A code whose first `used` slots are filled."""

    indices: Array
    values: Array
    used: Array


@dataclasses.dataclass(frozen=True)
class _PursuitSolver:
    """Matching pursuit's `Solver`."""

    steps: int

    def __call__(self, shared: SharedInputs, rows: SignalInputs) -> Solution:
        if not is_traced((shared, rows)):
            return solve_batch(self, shared, rows.signals)
        found = solve_batch(self, *lax.stop_gradient((shared, rows.signals)))
        inputs = match_varying_axes((shared.dictionary, rows.signals))
        return found._replace(values=_attach(*inputs, found.indices, found.values))

    def prepare(self, plan: BlockPlan, shared: SharedInputs) -> GramOperator:
        return GramOperator.build(plan, shared)

    def plan(self, form: Form, shared: SharedInputs, signals: int) -> BlockPlan:
        assert shared.dictionary is not None
        usual = plan_blocks(form, shared, signals, self.steps, 0)
        if not form.cpu or signals < _MANY:
            return usual
        (count, samples), reads = shared.dictionary.shape, signals * (self.steps - 1)
        # With a cache of its rows, the whole Gram matrix pays only if most of it will be read.
        large = count > max(signals, _FEW_ATOMS)
        if large and reads * (samples - _READ_CACHED) >= count * _READ_CACHED:
            return BlockPlan(form, _CACHED_BLOCK, 0)
        forming = count * (samples + _FRESH_PAGE)
        if usual.form_gram and (count <= _FEW_ATOMS or forming < reads * (samples - _READ)):
            return usual
        # One product for each step, in blocks whose correlations stay in a core's cache.
        together = DenseOnCpu()
        if signals < 2 * _MANY:
            return BlockPlan(together, signals, 0)
        return BlockPlan(together, _MANY, self.steps * count * samples)

    def solve(self, gram: GramOperator, signals: Array) -> Solution:
        if gram.matrix is None and not gram.form.vmapped and len(signals) >= _MANY:
            return self.solve_cached(gram, signals)
        first = signals if gram.matrix is None else gram.correlate_block(signals)
        return gram.form.each_signal(self.pursue, gram, (signals, first))

    def pursue(self, gram: GramOperator, row: tuple[Array, Array], scratch: None) -> Any:
        """One signal's code. With a Gram matrix it updates correlations, or else the residual."""
        form, (signal, first) = gram.form, row
        table = gram.dictionary if gram.matrix is None else gram.matrix
        assert table is not None
        norm = gram.norm_of(signal)

        def going(carry: tuple[Array, _Partial, Array]) -> Array:
            return carry[2] & (carry[1].used < self.steps)

        def advance(carry: tuple[Array, _Partial, Array]) -> tuple[Array, _Partial, Array]:
            left, (indices, values, slot), _ = carry
            atom, value = _choose(gram, gram.correlate(left) if gram.matrix is None else left, norm)
            code = _Partial(form.put(indices, slot, atom), form.put(values, slot, value), slot + 1)
            return left - value * form.at(table, atom), code, value != 0

        empty = jnp.zeros(self.steps, norm.dtype)
        start = first, _Partial(empty.astype(jnp.int32), empty, jnp.int32(0)), jnp.isfinite(norm)
        code = form.iterate(going, advance, start, self.steps, stride=_stride(self.steps))[1]
        return Solution(code.indices, code.values, _status(norm)), scratch

    def solve_cached(self, gram: GramOperator, signals: Array) -> Any:
        """On a CPU, a chunk of signals at a time, all sharing the Gram rows that any has needed."""
        chunks = -(-len(signals) // _CHUNK)
        size = -(-len(signals) // chunks)
        rows = jnp.pad(signals, ((0, chunks * size - len(signals)), (0, 0)))
        norms = jnp.linalg.norm(rows, axis=1) + 0 * gram.lengths.sum()

        def go_on(shared: tuple[GramOperator, GramCache], lefts: Array, row: Any) -> Any:
            """Take one signal as far as the cached rows allow."""
            (gram, cache), (number, norm, code) = shared, row

            def place_of(code: _Partial) -> Array:
                return at(cache.places, at(code.indices, code.used - 1))

            def able(carry: tuple[Array, _Partial]) -> Array:
                code = carry[1]
                return (code.used == 0) | ((code.used < self.steps) & (place_of(code) >= 0))

            def advance(carry: tuple[Array, _Partial]) -> tuple[Array, _Partial]:
                left, code = carry
                left -= at(code.values, code.used - 1) * at(cache.rows, place_of(code))
                atom, value = _choose(gram, left, norm)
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
                lefts, code = gram.form.scan(go_on, (gram, cache), lefts, each)
                latest = code.indices[each[0], code.used - 1]
                return cache.fetch(gram, latest, code.used < self.steps), lefts, code

            values = jnp.zeros((size, self.steps), signals.dtype)
            empty = _Partial(values.astype(jnp.int32), values, jnp.zeros(size, jnp.int32))
            first = cache, gram.correlate_block(chunk[0]), empty
            cache, _, code = while_loop(lambda now: now[2].used.min() < self.steps, go_round, first)
            return cache, code[:2]

        room = min(len(signals) * self.steps // 8 + size, _CACHE_FLOATS // len(gram.lengths))
        cache = match_varying_axes(GramCache.empty(gram, max(room, size)), signals)
        blocks = rows.reshape(chunks, size, -1), norms.reshape(chunks, size)
        code = (lax.collapse(slots, 0, 2) for slots in lax.scan(pursue_chunk, cache, blocks)[1])
        return Solution(*(column[: len(signals)] for column in (*code, _status(norms))))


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


def _choose(gram: GramOperator, correlations: Array, norm: Array) -> tuple[Array, Array]:
    """The best atom and its coefficient; both 0 once only noise is left."""
    scales = gram.inverse_lengths
    atom, score = gram.form.peak(correlations, scales)
    useful = score > 4 * jnp.finfo(norm.dtype).eps * norm
    value = gram.form.at(correlations, atom) * gram.form.at(scales, atom) ** 2
    return jnp.where(useful, atom, 0), jnp.where(useful, value, 0)


def _stride(steps: int) -> int:
    """Pursuits seldom end early, so up to 16 steps go to each test, in equal shares."""
    return -(-steps // -(-steps // 16))


def _status(norm: Array) -> Array:
    return jnp.where(jnp.isfinite(norm), jnp.int32(Status.OK), int(Status.NOT_FINITE))
