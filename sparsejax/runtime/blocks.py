"""Cut a batch into blocks: large enough for an efficient matrix product, and bounded in memory."""

import functools
from typing import Any, NamedTuple, Protocol

from jaxtyping import PyTree

from sparsejax.runtime.chunks import count_rows, map_chunks
from sparsejax.runtime.dense import Dense
from sparsejax.runtime.form import Form
from sparsejax.runtime.stages import per_member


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


class Solver(Protocol):
    """A solver's static choices, which must be hashable.

    Its arrays are either `shared` by all signals, or `rows` with one row for each signal. It must
    accept rows of zeros, which pad a block.
    """

    def __hash__(self) -> int: ...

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


def solve_blocks(solver: Solver, form: Form, shared: PyTree, rows: PyTree) -> Any:
    """Solve the blocks in turn, in one program."""
    plan = solver.plan(form, shared, count_rows(rows))
    block = per_member(plan.block, form.members) if isinstance(form, Dense) else plan.block
    return map_chunks(functools.partial(solver.solve, solver.prepare(plan, shared)), rows, block)
