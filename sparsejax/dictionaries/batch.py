"""K-SVD and MOD, which refit the dictionary to each batch and remember nothing else.

Give them large batches, ideally all the signals.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from sparsejax.coding import Code, omp
from sparsejax.dictionaries.learner import Learner, Progress, first_atoms, progress_of, revive, unit
from sparsejax.errors import check_count
from sparsejax.runtime.looped import fori_loop, normalised, total
from sparsejax.runtime.products import matmul
from sparsejax.runtime.rows import Rows
from sparsejax.runtime.sharding import gathered
from sparsejax.runtime.strategy import Route, routed


class BatchState(NamedTuple):
    """The dictionary alone."""

    dictionary: Float[Array, "atoms samples"]


class _BatchLearner(Learner[BatchState]):
    sparsity: int = eqx.field(default=10, static=True)

    def __check_init__(self) -> None:
        check_count("sparsity", self.sparsity)

    def init(self, dictionary: ArrayLike) -> BatchState:
        return BatchState(first_atoms(dictionary))

    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        return omp(dictionary, signals, self.sparsity)

    def adapt(self, state: BatchState, signals: Array, mask: Array) -> tuple[BatchState, Progress]:
        return _absorb(self, state.dictionary, signals, mask, self.code(state.dictionary, signals))

    @abc.abstractmethod
    def refit(self, dictionary: Array, codes: Array, residuals: Array) -> Array:
        """The next dictionary, from dense codes and what they leave."""


@gathered
@jax.jit
def _absorb(
    learner: _BatchLearner, dictionary: Array, signals: Array, mask: Array, code: Code
) -> tuple[BatchState, Progress]:
    codes = code.dense()
    residuals = signals - matmul(codes, dictionary)
    errors = jnp.sum(residuals**2, axis=1)
    refitted = learner.refit(dictionary, codes, residuals)
    revived, _ = revive(refitted, ~codes.any(axis=0), signals, errors)
    return BatchState(revived), progress_of(errors / 2, code.status, mask)


class KSVD(_BatchLearner):
    """K-SVD (Aharon, Elad and Bruckstein, 2006), with OMP codes of `sparsity` atoms.

    Each atom in turn, with its coefficients, becomes the best rank-one fit to what its signals
    leave without it.

    Attributes:
        iterations: Power iterations for that fit, starting from the old atom.
    """

    iterations: int = eqx.field(default=3, static=True)

    def __check_init__(self) -> None:
        check_count("iterations", self.iterations)

    def refit(self, dictionary: Array, codes: Array, residuals: Array) -> Array:
        return routed(self._sweep)(dictionary, codes.T, residuals)

    def _sweep(self, route: Route, dictionary: Array, columns: Array, residuals: Array) -> Array:
        def refit_atom(_: None, residuals: Array, old: tuple[Array, Array]) -> tuple[Array, Array]:
            users = Rows.where(route, old[1] != 0)
            first, shares = old[0], users.pick(old[1])

            # The matrix to fit is the users' residuals with the old atom put back.
            def iterate(_: Array, fit: tuple[Array, Array]) -> tuple[Array, Array]:
                weights = normalised(fit[1])
                atom = normalised(users.mix(weights, residuals) + total(weights * shares) * first)
                return atom, users.dots(residuals, atom) + total(first * atom) * shares

            atom, weights = fori_loop(self.iterations, iterate, (first, shares))
            residuals = users.change(
                lambda row, share, weight: row + share * first - weight * atom,
                *(residuals, shares, weights),
            )
            return residuals, jnp.where(total(atom**2) > 0, atom, first)

        return route.scan(refit_atom, None, residuals, (dictionary, columns))[1]


class MOD(_BatchLearner):
    """The method of optimal directions (Engan, Aase and Husøy, 1999).

    The dictionary becomes the least-squares fit to OMP codes of `sparsity` atoms.
    """

    def refit(self, dictionary: Array, codes: Array, residuals: Array) -> Array:
        products = matmul(codes.T, codes)
        use = jnp.diagonal(products)
        # Solving for the change, slightly damped, leaves alone what the codes do not determine.
        damping = jnp.where(use > 0, 100 * jnp.finfo(use.dtype).eps * use, 1)
        factor = jax.scipy.linalg.cho_factor(products + jnp.diag(damping))
        return unit(dictionary + jax.scipy.linalg.cho_solve(factor, matmul(codes.T, residuals)))
