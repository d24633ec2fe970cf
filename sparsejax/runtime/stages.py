"""Solve a batch under `vmap` at a cost that follows the codes' lengths, although shapes are static.

A lasso code has room for hundreds of atoms and typically uses twenty, and a step costs the square
of the room. So every signal starts with a few slots. Those that fill them are packed together and
go on from where they stood, with more slots, in a second stage, and so on.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from sparsejax.runtime.form import ActiveSetSolver, Form
from sparsejax.runtime.indexing import take
from sparsejax.runtime.loops import fori_loop, match_varying_axes
from sparsejax.runtime.products import round_up

FIRST_SLOTS = 32
"""Slots in the first stage: a GPU's warp, and enough for most codes of EEG."""

_GROWTH = 4
"""Each stage has up to about so many times the slots of the last. Each is a loop to compile."""

_SMALL_FACTORS = 2**17
"""A pass over factors with so few entries in all takes a GPU no longer than launching it."""

SMALL_FACTORS_ON_TPU = 2**23
"""A TPU passes over so many in about 40 microseconds, and takes 10 s or more to compile a stage."""

_CHUNK_FACTORS = 2**24
"""The most entries in the factors of one chunk of a later stage: 64 MB, before XLA's copies."""

_FREE_MEMBERS = 4
"""So many problems under `vmap` fit in an accelerator's memory with chunks of the full size."""


def per_member(rows: int, members: int) -> int:
    """How many of a chunk's rows each of several problems under `vmap` may keep."""
    return max(rows * _FREE_MEMBERS // max(members, _FREE_MEMBERS), 1)


def stage_slots(signals: int, capacity: int) -> list[int]:
    """The slots in each stage, which grow geometrically up to `capacity`."""
    if 2 * capacity <= 3 * FIRST_SLOTS or signals * capacity**2 <= _SMALL_FACTORS:
        return [capacity]
    ratio = capacity / FIRST_SLOTS
    later = max(round(math.log(ratio, _GROWTH)), 1)
    widths = [round_up(int(FIRST_SLOTS * ratio ** (k / later)), FIRST_SLOTS) for k in range(later)]
    return [*widths, capacity]


def solve_in_stages(
    form: Form,
    solver: ActiveSetSolver,
    shared: PyTree,
    rows: PyTree,
    slots: list[int],
    dtype: Any,
    members: int,
) -> Any:
    """`Form.each_code` for signals that advance together, in stages of so many `slots`."""

    def run_stages(widths: list[int], rows: PyTree, states: PyTree) -> Any:
        def run(row: PyTree, earlier: PyTree) -> tuple[Any, Any]:
            state = solver.start(shared, row, jnp.zeros((widths[0], widths[0]), dtype))
            if earlier is not None:
                state = jax.tree.map(_widen, earlier, state)
            state = solver.advance(shared, row, state)
            return state, solver.finish(shared, row, state)

        states, results = jax.vmap(run)(rows, states)
        if len(widths) == 1:
            return results
        waiting = jax.vmap(solver.needs_slots)(states)
        chunks = -(-len(waiting) // per_member(_CHUNK_FACTORS // widths[1] ** 2, members))
        if chunks == 1:
            return lax.cond(
                form.most(waiting.any()),
                lambda: match_varying_axes(run_stages(widths[1:], rows, states), waiting),
                lambda: match_varying_axes(results, waiting),
            )
        size, queue = -(-len(waiting) // chunks), jnp.cumsum(waiting, dtype=np.int32)

        def run_chunk(chunk: Array, results: PyTree) -> PyTree:
            # Both ways are gathers of whole rows, which need neither a sort nor a scatter.
            place = queue - 1 - chunk * size
            chosen = (place[None, :-1] < lax.iota(np.int32, size)[:, None]).sum(1, dtype=np.int32)
            packed = jax.tree.map(lambda leaf: take(leaf, chosen), (rows, states))
            solved = waiting & (place >= 0) & (place < size)

            def merge(new: Array, old: Array) -> Array:
                return jax.vmap(jnp.where)(solved, take(new, jnp.clip(place, 0, size - 1)), old)

            return jax.tree.map(merge, run_stages(widths[1:], *packed), results)

        return fori_loop(form.most(-(-queue[-1] // size)), run_chunk, results)

    return run_stages(slots, rows, None)


def _widen(narrow: Array, blank: Array) -> Array:
    """One array of a state, with its new slots as they are in an empty code."""
    if narrow.shape == blank.shape:
        return narrow
    edges = [(0, wide - size) for size, wide in zip(narrow.shape, blank.shape, strict=True)]
    return jnp.where(jnp.pad(jnp.ones(narrow.shape, bool), edges), jnp.pad(narrow, edges), blank)
