"""Run a solver over any number of signals, under any of JAX's transformations.

A batch is cut into blocks that are large enough for an efficient matrix product, and small enough
to bound the memory. Outside a transformation, blocks are padded to a few sizes, so that batches
share compiled programs, and a CPU's cores share the blocks.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from sparsejax.runtime.chunks import aligned, count_rows, map_chunks, map_padded, padded_size  # noqa: F401
from sparsejax.runtime.dense import Dense
from sparsejax.runtime.form import Form
from sparsejax.runtime.loops import match_varying_axes
from sparsejax.runtime.products import round_up
from sparsejax.runtime.sharding import by_signal
from sparsejax.runtime.stages import per_member
from sparsejax.runtime.strategy import by_platform, form_for, is_traced, runs_eagerly_on_cpu
from sparsejax.runtime.threads import cores

_WORTH_A_THREAD = 5 * 10**7
"""With fewer multiplications than this for each, handing work over takes longer than doing it."""


class BlockPlan(NamedTuple):
    """How a solver will go about a batch.

    Attributes:
        form: The form that it will use.
        block: The most signals to solve in one call.
        work: About how many multiplications a signal takes in the loop; 0 where XLA's own threads
            should have the cores.
        form_gram: Whether to compute the Gram matrix first.
    """

    form: Form
    block: int
    work: int
    form_gram: bool = False

    @property
    def route(self) -> Form:
        return self.form


Plan = BlockPlan


class Solver(Protocol):
    """A solver's static choices, which must be hashable.

    Its arrays are either `shared` by all signals, or `rows` with one row for each signal. It must
    accept rows of zeros, which pad a block.
    """

    def plan(self, form: Form, shared: Any, signals: int, /) -> BlockPlan:
        """Decide from shapes alone."""

    def prepare(self, plan: BlockPlan, shared: Any, /) -> Any:
        """The work that all blocks share."""

    def solve(self, prepared: Any, rows: Any, /) -> Any:
        """Solve a block. Every leaf of the result has one row for each signal."""


def block_size(form: Form, vectors: int, scratch: int) -> int:
    """How many signals make a block, from the numbers in each one's vectors and in its scratch."""
    if form.vmapped:
        # A step holds about eight copies of the vectors and two of the scratch, in 256 or 512 MB.
        return min(max((2**26 if form.cpu else 2**27) // (8 * vectors + 2 * scratch), 1), 4096)
    # A block's vectors fit in 2 MB of cache.
    return min(max(2**19 // vectors, 128), 2048)


def solve_batch(solver: Solver, shared: PyTree, rows: PyTree) -> Any:
    """Run `solver` over all rows. On a CPU, an eager call has read them all when it returns."""
    total = count_rows(rows)
    if total == 0:
        one = jax.tree.map(lambda leaf: jnp.zeros((1, *leaf.shape[1:]), leaf.dtype), rows)
        shapes = jax.eval_shape(lambda: _solve_blocks(solver, form_for("cpu"), shared, one))
        return jax.tree.map(lambda part: jnp.zeros((0, *part.shape[1:]), part.dtype), shapes)
    if runs_eagerly_on_cpu(shared, rows):
        return _solve_from_host(solver, shared, rows)
    if is_traced((shared, rows, jnp.zeros(()))) or padded_size(total) == total:
        return _solve_anywhere(solver, shared, rows)
    results = _solve_anywhere(solver, shared, _resize_rows(rows, padded_size(total)))
    return _resize_rows(results, total)


@functools.partial(jax.jit, static_argnums=1)
def _resize_rows(rows: PyTree, count: int) -> PyTree:
    def resize(leaf: Array) -> Array:
        edges = [(0, count - len(leaf), 0)] + [(0, 0, 0)] * (leaf.ndim - 1)
        return lax.pad(leaf, np.zeros((), leaf.dtype), edges)

    return jax.tree.map(resize, rows)


def _solve_blocks(solver: Solver, form: Form, shared: PyTree, rows: PyTree) -> Any:
    plan = solver.plan(form, shared, count_rows(rows))
    block = per_member(plan.block, form.members) if isinstance(form, Dense) else plan.block
    return map_chunks(functools.partial(solver.solve, solver.prepare(plan, shared)), rows, block)


@functools.partial(jax.jit, static_argnums=0)
def _solve_anywhere(solver: Solver, shared: PyTree, rows: PyTree) -> Any:
    """The program for whichever platform it is lowered for."""
    return _mapped_solver(solver, ())(*match_varying_axes((shared, rows)))


class _Mapping(NamedTuple):
    """An enclosing `vmap`: its size, and for each leaf of `[shared, rows]` whether it is mapped."""

    size: int
    mapped: Any


def _mapped_solver(solver: Solver, mappings: tuple[_Mapping, ...]) -> Callable[[Any, Any], Any]:
    """`_solve_blocks` inside these `vmap`s, innermost first, with the rule for one more."""

    def solve_with(form: Form, shared: PyTree, rows: PyTree) -> Any:
        if isinstance(form, Dense):
            form = dataclasses.replace(form, members=math.prod(size for size, _ in mappings))
        function: Callable[..., Any] = functools.partial(_solve_blocks, solver, form)
        for mapping in mappings:
            function = functools.partial(_map_members, form, function, mapping)
        return function(shared, rows)

    @jax.custom_batching.custom_vmap
    def solve(shared: PyTree, rows: PyTree) -> Any:
        return by_platform(lambda form: solve_with(form, shared, rows))

    @solve.def_vmap
    def solve_mapped(size: int, mapped: list[Any], shared: PyTree, rows: PyTree) -> tuple[Any, Any]:
        if mappings or any(jax.tree.leaves(mapped[0])):
            results = _mapped_solver(solver, (*mappings, _Mapping(size, mapped)))(shared, rows)
        else:
            # Over one dictionary, the members' signals make one larger batch.
            rows = jax.tree.map(
                lambda x, on: x if on else lax.broadcast(x, [size]), rows, mapped[1]
            )
            results = by_signal(solve, shared, rows, 2)
        return results, jax.tree.map(lambda _: True, results)

    return solve


def _map_members(form: Form, function: Callable[..., Any], mapping: _Mapping, *inputs: Any) -> Any:
    leaves, structure = jax.tree.flatten(inputs)
    flags = jax.tree.leaves(mapping.mapped)

    def member(own: list[Any]) -> Any:
        parts = [leaf if part is None else part for leaf, part in zip(leaves, own, strict=True)]
        return function(*structure.unflatten(parts))

    return form.map(member, [x if on else None for x, on in zip(leaves, flags, strict=True)])


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Given:
    """Stands for the leaf of `shared` with this number."""

    number: int


@functools.partial(jax.jit, static_argnums=(0, 1))
def _prepare(solver: Solver, plan: BlockPlan, shared: PyTree) -> Any:
    """Arrays that pass through come back as `_Given`, which spares them a copy."""
    numbers = {id(leaf): _Given(number) for number, leaf in enumerate(jax.tree.leaves(shared))}
    return jax.tree.map(lambda leaf: numbers.get(id(leaf), leaf), solver.prepare(plan, shared))


def _solve_block(solver: Solver, prepared: PyTree, rows: PyTree) -> Any:
    return solver.solve(prepared, rows)


_solve_whole = jax.jit(_solve_blocks, static_argnums=(0, 1))
_solve_on_all_cores = jax.jit(_solve_block, static_argnums=0)
_solve_on_one_core = jax.jit(
    _solve_block,
    static_argnums=0,
    compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"},
)


def _solve_from_host(solver: Solver, shared: PyTree, rows: PyTree) -> Any:
    """An eager call on a CPU. NumPy rows are not copied until their block is solved."""
    arrays = [leaf for leaf in jax.tree.leaves((rows, shared)) if isinstance(leaf, jax.Array)]
    device = next((leaf.sharding for leaf in arrays if leaf.committed), None)
    if device is not None:
        shared = jax.device_put(shared, device)
    form, total = form_for("cpu"), count_rows(rows)
    plan = solver.plan(form, shared, padded_size(total))
    threads = max(min(cores(), padded_size(total) * plan.work // _WORTH_A_THREAD, total), 1)
    block = 1 << (plan.block.bit_length() - 1)
    size = min(padded_size(-(-total // round_up(-(-total // block), threads))), block)
    solve: Callable[[Any], Any]
    if size >= total and threads == 1:
        solve = functools.partial(_solve_whole, solver, form, shared)
    else:
        given = jax.tree.leaves(shared)
        prepared = jax.tree.map(
            lambda leaf: given[leaf.number] if isinstance(leaf, _Given) else leaf,
            _prepare(solver, plan._replace(block=0, work=0), shared),
            is_leaf=lambda leaf: isinstance(leaf, _Given),
        )
        program = _solve_on_one_core if threads > 1 else _solve_on_all_cores
        solve = functools.partial(program, solver, prepared)
    results = map_padded(solve, jax.tree.map(np.asarray, rows), size, threads)
    return jax.device_put(results, device, may_alias=True)
