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
from sparsejax.coding.inputs import check_fits
from sparsejax.dictionaries.learner import Learner, Progress, first_atoms, progress_of, revive, unit
from sparsejax.dictionaries.rows import rows_where
from sparsejax.errors import check_count
from sparsejax.runtime.factorisations import solve_positive_definite
from sparsejax.runtime.form import Form
from sparsejax.runtime.loops import fori_loop
from sparsejax.runtime.products import matmul
from sparsejax.runtime.sharding import gathered
from sparsejax.runtime.strategy import with_form


class BatchState(NamedTuple):
    """The state of `KSVD` and `MOD`.

    Attributes:
        dictionary: `[atoms, samples]`, of unit length.
    """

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
        return _refit_to_batch(
            self, state.dictionary, signals, mask, self.code(state.dictionary, signals)
        )

    @abc.abstractmethod
    def refit(self, dictionary: Array, codes: Array, residuals: Array) -> Array:
        """Fit the dictionary to a batch whose codes are known.

        Args:
            dictionary: `[atoms, samples]`.
            codes: `[signals, atoms]`, dense.
            residuals: `[signals, samples]`: the signals less their reconstructions.

        Returns:
            The next dictionary, with atoms of unit length.
        """


@gathered
@jax.jit
def _refit_to_batch(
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

    Each atom in turn, with its coefficients, becomes the best rank-one fit to the residuals that
    the signals which use it would have without it. Give it large batches, ideally all the signals.

    Attributes:
        sparsity: Atoms in an OMP code; by default 10.
        iterations: Power iterations for the rank-one fit, starting from the old atom; by default 3.
    """

    iterations: int = eqx.field(default=3, static=True)

    def __check_init__(self) -> None:
        check_count("iterations", self.iterations)

    def refit(self, dictionary: Array, codes: Array, residuals: Array) -> Array:
        return with_form(self._sweep)(dictionary, codes.T, residuals)

    def _sweep(self, form: Form, dictionary: Array, columns: Array, residuals: Array) -> Array:
        def refit_atom(_: None, residuals: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            users = rows_where(form, row[1] != 0)
            old_atom, old_weights = row[0], users.pick(row[1])

            # The matrix to fit is the users' residuals with the old atom put back.
            def power_step(_: Array, fit: tuple[Array, Array]) -> tuple[Array, Array]:
                weights = form.normalised(fit[1])
                atom = users.mix(weights, residuals) + form.total(weights * old_weights) * old_atom
                atom = form.normalised(atom)
                return atom, users.dots(residuals, atom) + form.total(old_atom * atom) * old_weights

            def swap_atom(residual: Array, old_weight: Array, weight: Array) -> Array:
                return residual + old_weight * old_atom - weight * atom

            atom, weights = fori_loop(self.iterations, power_step, (old_atom, old_weights))
            residuals = users.change(swap_atom, residuals, old_weights, weights)
            return residuals, jnp.where(form.total(atom**2) > 0, atom, old_atom)

        return form.scan(refit_atom, None, residuals, (dictionary, columns))[1]


class MOD(_BatchLearner):
    """The method of optimal directions (Engan, Aase and Husøy, 1999).

    The dictionary becomes the least-squares fit to OMP codes. Give it large batches, ideally all
    the signals.

    Attributes:
        sparsity: Atoms in an OMP code; by default 10.
    """

    def refit(self, dictionary: Array, codes: Array, residuals: Array) -> Array:
        check_fits("atoms", 2 * len(dictionary) ** 2 * dictionary.dtype.itemsize)
        products = matmul(codes.T, codes)
        use = jnp.diagonal(products)
        # Solving for the change, slightly damped, leaves alone what the codes do not determine.
        damping = jnp.where(use > 0, 100 * jnp.finfo(use.dtype).eps * use, 1)
        change = solve_positive_definite(products + jnp.diag(damping), matmul(codes.T, residuals))
        return unit(dictionary + change)
