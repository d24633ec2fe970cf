"""The operations that the solvers are written against.

An algorithm is written once, for one signal, and takes a `Form`. `Looped` runs it on one signal
after another in a CPU kernel. `Dense` runs it on all signals together under `vmap`, as GPUs and
TPUs need. The form decides the speed, and the results only to rounding.

A code is held in *slots*: `indices[k]` is the atom in slot k. Many operations take `used`, the
number of leading slots that may hold an atom. Values and weights must be 0 in the slots after
those, so that a form is free to skip them or not.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from sparsejax.runtime.loops import Carry

Result = TypeVar("Result")


class ActiveSetSolver(Protocol):
    """One signal's solver, whose state has a square `factor` over its slots, and `used`."""

    def start(self, shared: Any, row: Any, factor: Array) -> Any:
        """The empty code, with as many slots as the zero matrix `factor` has rows."""

    def advance(self, shared: Any, row: Any, state: Any) -> Any:
        """Run until the code is finished or its slots are full. A finished code stays as it is."""

    def needs_slots(self, state: Any) -> Array:
        """Whether `advance` would go on if the state had more slots."""

    def finish(self, shared: Any, row: Any, state: Any) -> Any:
        """The result, whose shapes do not depend on the number of slots."""


def at_least(array: Array, floor: ArrayLike) -> Array:
    """`jnp.maximum` in one instruction, since it need not pass on a NaN."""
    return jnp.where(array > floor, array, floor)


def select(wanted: Array, new: Result, old: Result) -> Result:
    """`jnp.where` on every leaf."""
    return jax.tree.map(functools.partial(jnp.where, wanted), new, old)


@dataclasses.dataclass(frozen=True)
class Form(abc.ABC):
    """How one signal's operations are carried out.

    Attributes:
        cpu: Whether to plan for a CPU's caches, and not for an accelerator's memory.
        vmapped: Whether the signals advance together. Only plans and block sizes ask this.
    """

    cpu: ClassVar[bool]
    vmapped: ClassVar[bool]

    # Reading and writing.

    @abc.abstractmethod
    def at(self, array: Array, index: Array) -> Array:
        """`array[index]` for one index that is in range."""

    @abc.abstractmethod
    def put(self, array: Array, index: Array, value: Array) -> Array:
        """`array.at[index].set(value)` for one index that is in range.

        A loop's extra steps, which only `Dense` takes, may write past the end to no effect.
        """

    @abc.abstractmethod
    def pick(self, table: Array, indices: Array, used: Array, *row: Array) -> Array:
        """`table[*row, indices]` in the first `used` slots, and 0 or that in the rest."""

    @abc.abstractmethod
    def spread(self, start: Array, indices: Array, values: Array, used: Array) -> Array:
        """`start.at[indices].add(values)`."""

    def depend_on(self, value: Array, result: Array) -> Array:
        """`value`, ordered after the scalar `result` where that saves a copy of an array."""
        return value

    # Reductions.

    @abc.abstractmethod
    def reduce_all(
        self, sums: Sequence[Array] = (), maxima: Sequence[Array] = ()
    ) -> tuple[Array, ...]:
        """In one pass over vectors of one length: some sums, then some maxima, at least 0."""

    def total(self, vector: Array) -> Array:
        """`vector.sum()`."""
        return self.reduce_all([vector])[0]

    def largest(self, vector: Array) -> Array:
        """`vector.max()`, and at least 0."""
        return self.reduce_all(maxima=[vector])[0]

    def slots_in_use(self, values: Array) -> Array:
        """The `used` of a finished code: one more than its last slot that is not 0."""
        return self.largest(jnp.where(values != 0, 1 + lax.iota(jnp.int32, len(values)), 0))

    def normalised(self, vector: Array) -> Array:
        """The vector at unit length, or zero if it is zero."""
        square = self.total(vector**2)
        return vector * lax.rsqrt(jnp.where(square > 0, square, 1))

    @abc.abstractmethod
    def peak(self, scores: Array, scales: Array | None = None) -> tuple[Array, Array]:
        """The first index at which `abs(scores) * scales` is largest, and that value."""

    def near_peak(self, scores: Array) -> tuple[Array, Array]:
        """The `peak` of the positive scores, or another index if it ties but for the last bits."""
        return self.peak(at_least(scores, 0))

    @abc.abstractmethod
    def column(self, table: Array, index: Array, scale: Array) -> tuple[Array, Array]:
        """`scale * table[:, index]`, and its sum of squares."""

    @abc.abstractmethod
    def column_squares(self, table: Array) -> Array:
        """The sum of squares down each column."""

    # Products.

    @abc.abstractmethod
    def subtract_mix(
        self, start: Array, table: Array, indices: Array | None, weights: Array, used: Array
    ) -> Array:
        """`start - weights @ table[indices]`, or with the whole table if there are no indices."""

    @abc.abstractmethod
    def dots(
        self, table: Array, vector: Array, indices: Array | None = None, used: Array | None = None
    ) -> Array:
        """`table @ vector`, or `table[indices] @ vector` in at least the first `used` slots."""

    @abc.abstractmethod
    def normal_products(self, matrix: Array, vector: Array, used: Array) -> tuple[Array, Array]:
        """`matrix @ vector` and `matrix.T @ matrix @ vector`, for a matrix over the slots."""

    @abc.abstractmethod
    def subtract_outer(
        self, matrix: Array, left: Array, right: Array, column: Array, used: Array
    ) -> Array:
        """`matrix - outer(left, right)` with one `column` set to 0. No change if `used` is 0."""

    @abc.abstractmethod
    def add_code_products(self, table: Array, indices: Array, values: Array, rows: Array) -> Array:
        """`table + codes.T @ rows`, for a whole batch of codes and a row for each."""

    @abc.abstractmethod
    def clear(self, matrix: Array, used: Array) -> Array:
        """A matrix over the slots, set to 0."""

    # Control flow. A GPU stops for the host at every test that depends on the data: a *wait*.

    @abc.abstractmethod
    def most(self, count: Array) -> Array:
        """The largest count, or any flag, among all that advance together, through every `vmap`."""

    @abc.abstractmethod
    def iterate(
        self,
        going: Callable[[Carry], Array],
        step: Callable[[Carry], Carry],
        state: Carry,
        limit: int | None = None,
        stride: int = 4,
    ) -> Carry:
        """`while going(state): state = step(state)`. The step must leave a finished state alone.

        Args:
            limit: The most steps that any state needs, if that is known.
            stride: How many steps an accelerator takes for each wait.
        """

    @abc.abstractmethod
    def repeat(
        self, count: Array, limit: int, body: Callable[[Array, Carry], Carry], state: Carry
    ) -> Carry:
        """`fori_loop` without a wait. Turns from `count` up to `limit` must change nothing."""

    @abc.abstractmethod
    def when(self, wanted: Array, change: Callable[[Carry], Carry], state: Carry) -> Carry:
        """`change(state) if wanted else state`, without a wait."""

    @abc.abstractmethod
    def rarely(self, wanted: Array, change: Callable[[Carry], Carry], state: Carry) -> Carry:
        """`when`, for a costly change that is worth a wait to skip."""

    @abc.abstractmethod
    def either(
        self, wanted: Array, rare: Callable[[], Result], usual: Callable[[], Result]
    ) -> Result:
        """`rare() if wanted else usual()`, without a wait."""

    @abc.abstractmethod
    def shortcut(
        self, allowed: Array, quick: Callable[[], Result], general: Callable[[], Result]
    ) -> Result:
        """`general()`, or `quick()` if that is allowed and branching costs nothing."""

    # Running a batch.

    @abc.abstractmethod
    def map(self, function: Callable[[Any], Any], rows: PyTree) -> Any:
        """Stack `function(row)` for independent rows, in turn or side by side."""

    @abc.abstractmethod
    def scan(
        self, body: Callable[[Any, Carry, Any], Any], shared: PyTree, start: Carry, rows: PyTree
    ) -> tuple[Carry, Any]:
        """`lax.scan` of `body(shared, carry, row)`, which keeps to the rules of `kernel_scan`."""

    @abc.abstractmethod
    def each_signal(
        self,
        solve: Callable[[Any, Any, Any], tuple[Any, Any]],
        shared: PyTree,
        rows: PyTree,
        scratch: PyTree = None,
    ) -> Any:
        """Stack the results of `solve(shared, row, scratch)`, which also returns the scratch.

        It must be as it was given, so that signals that are solved in turn can share it.
        """

    @abc.abstractmethod
    def slots_for(self, capacity: int) -> int:
        """How many slots a state needs for a code of `capacity` atoms."""

    @abc.abstractmethod
    def capacity_of(self, slots: int) -> int:
        """How many atoms a state with so many slots can hold."""

    @abc.abstractmethod
    def each_code(
        self, solver: ActiveSetSolver, shared: PyTree, rows: PyTree, capacity: int, dtype: Any
    ) -> Any:
        """Stack the solver's results, at a cost set by the codes' lengths and not by `capacity`."""
