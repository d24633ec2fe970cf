"""Online dictionary learning."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from sparsejax.coding import Code, lasso
from sparsejax.coding.kernels import matmul, round_up
from sparsejax.dictionaries.learner import Learner, Progress, progress_of, revive, unit
from sparsejax.errors import check_number

_BLOCK = 32


class OnlineState(NamedTuple):
    """The dictionary, the running sums of `x.T @ x` (A) and `x.T @ y` (B), and the batches seen."""

    dictionary: Float[Array, "atoms samples"]
    code_products: Float[Array, "atoms atoms"]
    signal_products: Float[Array, "atoms samples"]
    steps: Int[Array, ""]


class Online(Learner[OnlineState]):
    """Minimise the mean lasso objective, by the method of Mairal, Bach, Ponce and Sapiro (2010).

    Each batch is coded by the homotopy and added to the statistics A and B. One sweep of block
    coordinate descent then updates the atoms in order (equations 17 to 19 of Peng et al., 2019).

    Attributes:
        penalty: The lasso's.
        forgetting: Before batch t, the statistics shrink by `(1 - 1 / t) ** forgetting`, because
            early codes came from a worse dictionary. 0 keeps everything.
        capacity: The lasso's.
    """

    penalty: float = 0.1
    forgetting: float = 8.0
    capacity: int | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        check_number("penalty", self.penalty)
        check_number("forgetting", self.forgetting)

    def init(self, dictionary: ArrayLike) -> OnlineState:
        atoms = unit(dictionary)
        products = jnp.zeros((len(atoms), len(atoms)), atoms.dtype)
        return OnlineState(atoms, products, jnp.zeros_like(atoms), jnp.int32(0))

    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        return lasso(dictionary, signals, self.penalty, capacity=self.capacity)

    def adapt(
        self, state: OnlineState, signals: Array, mask: Array
    ) -> tuple[OnlineState, Progress]:
        return _absorb(self, state, signals, mask, self.code(state.dictionary, signals))


@jax.jit
def _absorb(
    learner: Online, state: OnlineState, signals: Array, mask: Array, code: Code
) -> tuple[OnlineState, Progress]:
    codes = code.dense()
    errors = jnp.sum((signals - matmul(codes, state.dictionary)) ** 2, axis=1)
    costs = errors / 2 + learner.penalty * jnp.abs(code.values).sum(axis=1)
    steps = state.steps + mask.any()
    kept = jnp.where(mask.any(), (1 - 1 / steps.astype(codes.dtype)) ** learner.forgetting, 1)
    a = kept * state.code_products + matmul(codes.T, codes)
    b = kept * state.signal_products + matmul(codes.T, signals)
    use = jnp.diagonal(a)
    dead = use <= 1e-6 * use.mean()
    dictionary = _sweep(state.dictionary, a, b, ~dead & mask.any())
    dictionary, replaced = revive(dictionary, dead, signals, errors)
    a = jnp.where(replaced[:, None] | replaced[None], 0, a)
    b = jnp.where(replaced[:, None], 0, b)
    return OnlineState(dictionary, a, b, steps), progress_of(costs, code.status, mask)


def _sweep(dictionary: Array, a: Array, b: Array, live: Array) -> Array:
    """Update each live atom in turn. Blocks turn most of the work into matrix products."""
    atoms = len(dictionary)
    more = (0, round_up(atoms, _BLOCK) - atoms)
    dictionary, b = (jnp.pad(rows, (more, (0, 0))) for rows in (dictionary, b))
    a, live = jnp.pad(a, more), jnp.pad(live, more)

    def update_block(block: Array, dictionary: Array) -> Array:
        first = block * _BLOCK
        old, rows, targets, alive = (
            lax.dynamic_slice_in_dim(x, first, _BLOCK) for x in (dictionary, a, b, live)
        )
        within = lax.dynamic_slice_in_dim(rows, first, _BLOCK, axis=1)
        pulls = targets - matmul(rows, dictionary)

        def update_atom(j: Array, changes: Array) -> Array:
            moved = old[j] + (pulls[j] - matmul(within[j], changes)) / within[j, j]
            return changes.at[j].set(jnp.where(alive[j], unit(moved) - old[j], 0))

        changes = lax.fori_loop(0, _BLOCK, update_atom, jnp.zeros_like(old))
        return lax.dynamic_update_slice_in_dim(dictionary, old + changes, first, 0)

    return lax.fori_loop(0, len(dictionary) // _BLOCK, update_block, dictionary)[:atoms]
