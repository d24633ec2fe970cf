"""Orthogonal matching pursuit."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from sparsejax.coding.batching import chunk_size, compiled, map_chunks, solve_batch
from sparsejax.coding.code import Code
from sparsejax.coding.factor import Factor, backward, forward, new_row
from sparsejax.coding.geometry import Geometry, gram_pays
from sparsejax.coding.homotopy import rounding
from sparsejax.coding.implicit import Problem, Solved, differentiable
from sparsejax.coding.inputs import prepare, prepare_gram
from sparsejax.coding.kernels import (
    SLOT_GROUP,
    add_few_rows,
    best_of,
    dot,
    einsum,
    pick,
    reduce_rows,
    round_up,
    take,
)
from sparsejax.coding.status import Status
from sparsejax.errors import InputError, check_count

_UNROLLED = (1, 3, 6, 9, 12, 16)


def omp(
    dictionary: ArrayLike,
    signals: ArrayLike,
    sparsity: int | None = None,
    *,
    max_error: ArrayLike | None = None,
    gram: ArrayLike | None = None,
) -> Code:
    """Code each signal greedily, refitting all chosen atoms by least squares at every step.

    Each step takes the atom with the largest normalised correlation with the residual (Pati,
    Rezaiifar and Krishnaprasad, 1993), and slot k holds the k-th choice. A signal stops early at a
    zero residual, or at an atom that depends on those already chosen. The values are
    differentiable in the dictionary and the signals.

    >>> import numpy as np
    >>> omp(np.eye(3), np.array([1.0, -3.0, 2.0]), sparsity=2).dense()
    Array([ 0., -3.,  2.], dtype=float32)

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., samples]`.
        sparsity: The most atoms in a code.
        max_error: Stop once the residual's norm is at most this; one number, or one per signal.
            The status says whether it was reached.
        gram: `dictionary @ dictionary.T`, if already known.
    """
    atoms, batch = prepare(dictionary, signals)
    if sparsity is None and max_error is None:
        raise InputError("omp needs a sparsity, a max_error or both")
    slots = min(atoms.shape) if sparsity is None else sparsity
    check_count("sparsity", slots)
    bound = None if max_error is None else batch.per_signal("max_error", max_error)
    problem = Problem(atoms, prepare_gram(gram, atoms), batch.rows, max_error=bound)
    solved = differentiable(functools.partial(_solve, sparsity=int(slots)), problem)
    return batch.code(solved, len(atoms))


class _State(NamedTuple):
    step: Int[Array, ""]
    indices: Int[Array, "chunk slots"]
    values: Float[Array, "chunk slots"]
    factor: Factor
    going: Bool[Array, " chunk"]


def _solve(problem: Problem, sparsity: int) -> Solved:
    dictionary = problem.dictionary
    assert dictionary is not None
    form_gram = gram_pays(dictionary, len(problem.signals) * (sparsity - 1))
    geometry = Geometry.of(dictionary, problem.gram, None, form_gram)
    rows = (problem.signals, problem.max_error)
    block = min(chunk_size(len(geometry.lengths), 2**19), 2048)
    return solve_batch(_solve_block, geometry, rows, (sparsity, min(dictionary.shape)), block)


@compiled("limits")
def _solve_block(
    geometry: Geometry, rows: tuple[Array, Array | None], limits: tuple[int, int]
) -> Solved:
    steps = min(limits)
    floats = steps**2 + 6 * len(geometry.lengths)
    chunk = chunk_size(floats) if geometry.gram is not None else len(rows[0])
    return map_chunks(
        lambda part: _solve_chunk(geometry, part, *limits),
        (*rows, geometry.correlate(rows[0])),
        chunk,
    )


def _solve_chunk(
    geometry: Geometry, chunk: tuple[Array, Array | None, Array], sparsity: int, rank: int
) -> Solved:
    signals, max_error, correlations = chunk
    steps = min(sparsity, rank)
    shape = (len(signals), round_up(steps, SLOT_GROUP))
    slots = lax.broadcasted_iota(jnp.int32, shape, 1)
    size = jnp.sqrt(dot(signals, signals))
    sound = jnp.isfinite(size) & jnp.isfinite(geometry.lengths).all()

    def too_far(indices: Array, values: Array) -> Array:
        assert max_error is not None
        residual = geometry.residual(signals, indices, values)
        noise = 4 * rounding(size, values, take(geometry.lengths, indices))
        return ~(jnp.sqrt(dot(residual, residual)) <= max_error + noise)

    def choose(state: _State) -> _State:
        atom, score = best_of(_scores(geometry, correlations, state, steps))
        here = slots == state.step
        indices = jnp.where(here, atom[:, None], state.indices)
        lengths = take(geometry.lengths, indices)
        overlaps = geometry.overlaps(state.indices, atom)
        coordinates = forward(state.factor, overlaps)
        row, dependent = new_row(coordinates, backward(state.factor, coordinates), here, lengths)
        explained, spread = reduce_rows(
            (lax.add, overlaps * state.values), (lax.add, (state.values * lengths) ** 2)
        )
        noise = 4 * jnp.finfo(size.dtype).eps * jnp.sqrt(size**2 + spread)
        going = state.going & ~dependent & (score > noise)
        row = jnp.where(going[:, None], row, 0)
        gain = jnp.where(going, (pick(correlations, atom) - explained) * row[:, state.step], 0)
        values = state.values + gain[:, None] * row
        if max_error is not None:
            going &= too_far(indices, values)
        factor = lax.dynamic_update_index_in_dim(state.factor, row, state.step, 1)
        return _State(state.step + 1, indices, values, factor, going)

    values = jnp.zeros(shape, signals.dtype)
    going = sound if max_error is None else sound & (size > max_error)
    factor = jnp.zeros((*shape, shape[1]), signals.dtype)
    state = lax.while_loop(
        lambda state: (state.step < steps) & state.going.any(),
        choose,
        _State(jnp.int32(0), jnp.zeros_like(slots), values, factor, going),
    )
    values = _polish(geometry, signals, state)
    status = jnp.full(len(signals), int(Status.OK), jnp.int32)
    if max_error is not None:
        limit = jnp.where(
            state.going & (steps < rank), int(Status.CAPACITY_LIMIT), int(Status.INFEASIBLE)
        )
        status = jnp.where(too_far(state.indices, values), limit, status)
    status = jnp.where(sound, status, int(Status.NOT_FINITE))
    more = ((0, 0), (0, sparsity - steps))
    indices = jnp.where(values == 0, 0, state.indices)
    return jnp.pad(indices[:, :steps], more), jnp.pad(values[:, :steps], more), status, size * 0


def _scores(geometry: Geometry, correlations: Array, state: _State, steps: int) -> Array:
    """The normalised correlations with the residual. Early steps take one pass over the atoms."""
    gram, scales = geometry.gram, geometry.inverse_lengths[None]

    def general() -> Array:
        return jnp.abs(geometry.deflate(correlations, state.indices, state.values)) * scales

    if gram is None:
        return general()

    def unrolled(count: int) -> Array:
        code = (state.indices[:, :count], -state.values[:, :count])
        return jnp.abs(add_few_rows(correlations, gram, *code)) * scales

    counts = sorted({min(count, steps - 1) for count in _UNROLLED})
    branches = [functools.partial(unrolled, count) for count in counts]
    beyond = [general] if steps - 1 > counts[-1] else []
    return lax.switch(jnp.sum(state.step > jnp.array(counts)), [*branches, *beyond])


def _polish(geometry: Geometry, signals: Array, state: _State) -> Array:
    """Refine against the true residual where the Gram matrix has cost the values their accuracy."""
    scaled = state.factor * take(geometry.lengths, state.indices)[:, None, :]
    coherent = jnp.max(jnp.abs(scaled), axis=(1, 2)) > 10

    def refine(_: Array, values: Array) -> Array:
        assert geometry.dictionary is not None
        residual = geometry.residual(signals, state.indices, values)
        pulls = einsum("bkd,bd->bk", take(geometry.dictionary, state.indices), residual)
        change = backward(state.factor, forward(state.factor, pulls))
        return jnp.where(coherent[:, None], values + change, values)

    return lax.fori_loop(0, jnp.where(coherent.any(), 2, 0), refine, state.values)
