"""Solve a batch on a CPU outside every transformation, where Python can direct the work.

XLA runs a kernel on one core, and the programs of one thread in turn, so threads share the blocks.
Blocks are padded to a few sizes, so that a new batch size seldom costs a compilation. A small job
takes less time than the Python around it, so the decisions are made once for each shape.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from sparsejax.runtime.blocks import BlockPlan, Solver
from sparsejax.runtime.chunks import map_padded, padded_size
from sparsejax.runtime.form import Form
from sparsejax.runtime.kernel import ONE_CORE, WIDE_VECTORS
from sparsejax.runtime.looped import Looped
from sparsejax.runtime.products import round_up
from sparsejax.runtime.strategy import form_for
from sparsejax.runtime.threads import cores, launch_side_by_side

WORTH_A_THREAD = 25 * 10**6
"""With fewer multiplications than this for each, handing work over takes longer than doing it."""

_WORTH_STAGES = 32
"""Fewer signals take less time than the Python around them, so a second stage would not show."""


class _Schedule(NamedTuple):
    """How batches of one shape are run.

    Attributes:
        plan: The solver's plan, without the fields that would make its programs differ by size.
        size: The rows in each block, padding included.
        threads: How many threads share the blocks.
        tailored: Whether this batch size has programs of its own, and so needs no padding.
    """

    plan: BlockPlan
    size: int
    threads: int
    tailored: bool


def tuned_form(form: Form, signals: int) -> Form:
    """The form for a program that is compiled once and then serves many calls."""
    return Looped(staged=True) if isinstance(form, Looped) and signals >= _WORTH_STAGES else form


@functools.lru_cache(256)
def _first_size(solver: Solver, shapes: Any) -> dict[str, int]:
    """Where the first batch size for a solver and a dictionary's shape is remembered."""
    return {}


@functools.lru_cache(1024)
def _schedule(solver: Solver, form: Form, shapes: Any, total: int, cores: int) -> _Schedule:
    structure, leaves = shapes
    shared = structure.unflatten([jax.ShapeDtypeStruct(*leaf) for leaf in leaves])
    plan = solver.plan(tuned_form(form, padded_size(total)), shared, padded_size(total))
    threads = max(min(cores, padded_size(total) * plan.work // WORTH_A_THREAD, total), 1)
    block = 1 << (plan.block.bit_length() - 1)
    size = -(-total // round_up(-(-total // block), threads))
    # Most programs use one batch size, so the first is not padded. Up to 32 rows, where the size
    # chooses the kind of matrix product, that would make the rounding depend on earlier calls.
    tailored = size > 32 and _first_size(solver, shapes).setdefault("rows", total) == total
    size = size if tailored else min(padded_size(size), block)
    return _Schedule(plan._replace(block=0, work=0), size, threads, tailored)


def solve_eagerly(solver: Solver, shared: PyTree, rows: PyTree) -> Any:
    """`solve_batch` for plain arrays on a CPU. NumPy rows are copied only a block at a time."""
    (leaves, structure), own = jax.tree.flatten(shared), jax.tree.leaves(rows)
    arrays = [leaf for leaf in own + leaves if not isinstance(leaf, np.ndarray | np.generic)]
    device = next((leaf.sharding for leaf in arrays if leaf.committed), None)
    shapes, total = (structure, tuple((x.shape, x.dtype) for x in leaves)), len(own[0])
    plan, size, threads, tailored = _schedule(solver, form_for("cpu"), shapes, total, cores())
    if size == total and threads == 1:
        return _finished(_solve_whole(solver, plan, shared, rows))
    if device is not None:
        shared = jax.device_put(shared, device)
    if size > total:
        solve = functools.partial(_solve_whole, solver, plan, shared)
    else:
        program = _solve_on_one_core if threads > 1 else _solve_on_all_cores
        solve = functools.partial(program, solver, _prepared(solver, plan, shared))
    rows = jax.tree.map(np.asarray, rows)
    if not (tailored and total <= size * threads):
        return jax.device_put(map_padded(solve, rows, size, threads), device, may_alias=True)

    # One block for each thread needs no Python between the programs. The last overlaps.
    def launch(first: int) -> Any:
        return solve(jax.tree.map(lambda leaf: leaf[first : first + size], rows))

    firsts = [min(first, total - size) for first in range(0, total, size)]
    return _finished(_join(total, launch_side_by_side(launch, firsts)))


def _finished(results: PyTree) -> PyTree:
    """Wait for a program, after which the caller may refill the NumPy rows that it read."""
    jax.tree.leaves(results)[0].block_until_ready()
    return results


@functools.partial(jax.jit, static_argnums=0)
def _join(total: int, blocks: list[PyTree]) -> PyTree:
    def join(*parts: Array) -> Array:
        overlap = len(parts) * len(parts[0]) - total
        return jnp.concatenate([*parts[:-1], parts[-1][overlap:]])

    return jax.tree.map(join, *blocks)


@functools.partial(jax.jit, static_argnums=(0, 1), compiler_options=WIDE_VECTORS)
def _solve_whole(solver: Solver, plan: BlockPlan, shared: PyTree, rows: PyTree) -> Any:
    return solver.solve(solver.prepare(plan, shared), rows)


def _solve_block(solver: Solver, prepared: PyTree, rows: PyTree) -> Any:
    return solver.solve(prepared, rows)


_solve_on_all_cores = jax.jit(_solve_block, static_argnums=0, compiler_options=WIDE_VECTORS)
_solve_on_one_core = jax.jit(_solve_block, static_argnums=0, compiler_options=ONE_CORE)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Given:
    """Stands for the leaf of `shared` with this number."""

    number: int


def _prepared(solver: Solver, plan: BlockPlan, shared: PyTree) -> Any:
    given = jax.tree.leaves(shared)
    return jax.tree.map(
        lambda leaf: given[leaf.number] if isinstance(leaf, _Given) else leaf,
        _prepare(solver, plan, shared),
        is_leaf=lambda leaf: isinstance(leaf, _Given),
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
def _prepare(solver: Solver, plan: BlockPlan, shared: PyTree) -> Any:
    """Arrays that pass through come back as `_Given`, which spares them a copy."""
    numbers = {id(leaf): _Given(number) for number, leaf in enumerate(jax.tree.leaves(shared))}
    return jax.tree.map(lambda leaf: numbers.get(id(leaf), leaf), solver.prepare(plan, shared))
