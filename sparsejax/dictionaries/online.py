"""Online dictionary learning."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding import Code, lasso
from sparsejax.coding.inputs import check_fits
from sparsejax.dictionaries.learner import Learner, Progress, first_atoms, progress_of, revive
from sparsejax.errors import check_number
from sparsejax.runtime.form import Form
from sparsejax.runtime.indexing import at, part, put, resize
from sparsejax.runtime.looped import GROUP
from sparsejax.runtime.loops import fori_loop
from sparsejax.runtime.products import matmul, round_up
from sparsejax.runtime.sharding import gathered
from sparsejax.runtime.strategy import with_form


class OnlineState(NamedTuple):
    """The state of `Online`, which is its whole checkpoint.

    Attributes:
        dictionary: `[atoms, samples]`, of unit length.
        code_products: A, `[atoms, atoms]`: the running sum of `x.T @ x` over the codes x.
        signal_products: B, `[atoms, samples]`: the running sum of `x.T @ y` with their signals y.
        steps: The number of batches so far.
    """

    dictionary: Float[Array, "atoms samples"]
    code_products: Float[Array, "atoms atoms"]
    signal_products: Float[Array, "atoms samples"]
    steps: Int[Array, ""]


class Online(Learner[OnlineState]):
    """Minimise the mean lasso objective, by the method of Mairal, Bach, Ponce and Sapiro (2010).

    Each batch is coded by the homotopy and added to the statistics A and B. One sweep of block
    coordinate descent then updates the atoms in order (equations 17 to 19 of Peng et al., 2019).

    Attributes:
        penalty: The weight of the L1 term. The default, 0.1, suits signals of unit length.
        forgetting: Before batch t, the statistics shrink by `(1 - 1 / t) ** forgetting`, because
            early codes came from a worse dictionary. 0 keeps everything. Above about 4, small
            batches leave too few signals in memory for each atom, which then fits their noise.
            The default is 2.
        capacity: The most atoms in a code. The default, None, holds every solution.
    """

    penalty: float = 0.1
    forgetting: float = 2.0
    capacity: int | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        check_number("penalty", self.penalty)
        check_number("forgetting", self.forgetting)

    def init(self, dictionary: ArrayLike) -> OnlineState:
        atoms = first_atoms(dictionary)
        check_fits("atoms", 4 * len(atoms) ** 2 * atoms.dtype.itemsize)
        return OnlineState(atoms, *_no_statistics(atoms))

    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        return lasso(dictionary, signals, self.penalty, capacity=self.capacity)

    def adapt(
        self, state: OnlineState, signals: Array, mask: Array
    ) -> tuple[OnlineState, Progress]:
        return _absorb(self, state, signals, mask, self.code(state.dictionary, signals))


@jax.jit
def _no_statistics(atoms: Array) -> tuple[Array, Array, Array]:
    return jnp.zeros((len(atoms), len(atoms)), atoms.dtype), jnp.zeros_like(atoms), jnp.int32(0)


@gathered
@jax.jit
def _absorb(
    learner: Online, state: OnlineState, signals: Array, mask: Array, code: Code
) -> tuple[OnlineState, Progress]:
    """Add a coded batch to the statistics, and update the atoms."""
    steps = state.steps + mask.any().astype(jnp.int32)
    shrink = (1 - 1 / jnp.maximum(steps, 1).astype(signals.dtype)) ** learner.forgetting
    kept = jnp.where(mask.any(), shrink, 1)
    a, b, errors, sizes = _add(
        kept * state.code_products, kept * state.signal_products, state.dictionary, signals, code
    )
    # An atom is dead if the codes give it a millionth of the mean atom's energy.
    use = jnp.diagonal(a)
    dead = use <= 1e-6 * use.mean()
    dictionary = _sweep(state.dictionary, a, b, ~dead & mask.any())
    dictionary, replaced = revive(dictionary, dead, signals, errors)
    a = jnp.where(replaced[:, None] | replaced[None], 0, a)
    b = jnp.where(replaced[:, None], 0, b)
    costs = errors / 2 + learner.penalty * sizes
    return OnlineState(dictionary, a, b, steps), progress_of(costs, code.status, mask)


@with_form
def _add(
    form: Form, a: Array, b: Array, dictionary: Array, signals: Array, code: Code
) -> tuple[Array, Array, Array, Array]:
    """A and B with a batch added, and each code's squared error and L1 norm."""

    def describe(dictionary: Array, row: list[Array], scratch: None) -> Any:
        signal, indices, values = row
        used = form.slots_in_use(values)
        dense = form.spread(jnp.zeros_like(values, shape=len(dictionary)), indices, values, used)
        residual = form.subtract_mix(signal, dictionary, indices, values, used)
        return (dense, form.total(residual**2), form.total(jnp.abs(values))), scratch

    slots = [resize(x, round_up(x.shape[1], GROUP)) for x in (code.indices, code.values)]
    dense, errors, sizes = form.each_signal(describe, dictionary, [signals, *slots])
    a, b = (form.add_code_products(x, slots[0], slots[1], y) for x, y in ((a, dense), (b, signals)))
    return a, b, errors, sizes


@with_form
def _sweep(form: Form, dictionary: Array, a: Array, b: Array, live: Array) -> Array:
    """Update each live atom in turn. Blocks turn most of the work into matrix products."""
    # Timed on a CPU: larger blocks make better products, but longer loops within a block.
    atoms = len(dictionary)
    size = min(64 if atoms > 256 else 32, round_up(atoms, GROUP))
    more = (0, round_up(atoms, size) - atoms)
    dictionary, b = (jnp.pad(rows, (more, (0, 0))) for rows in (dictionary, b))
    a, live, slots = jnp.pad(a, more), jnp.pad(live, more), np.arange(size, dtype=np.int32)

    def update_atom(_: None, changes: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
        slot, old, descent, within, alive = row
        # The earlier atoms of this block have moved since `descent` was computed.
        descent = form.subtract_mix(descent, changes, None, within, slot)
        moved = form.normalised(old + descent / jnp.where(alive, at(within, slot), 1))
        return put(changes, slot, jnp.where(alive, moved - old, 0)), None

    def update_block(block: Array, dictionary: Array) -> Array:
        old, rows, targets, alive = (
            lax.dynamic_slice_in_dim(x, block * size, size) for x in (dictionary, a, b, live)
        )
        within = part(a, (size, size), block, block)
        each = slots, old, targets - matmul(rows, dictionary), within, alive
        changes = form.scan(update_atom, None, jnp.zeros_like(old), each)[0]
        return lax.dynamic_update_slice_in_dim(dictionary, old + changes, block * size, 0)

    return fori_loop(len(dictionary) // size, update_block, dictionary)[:atoms]
