"""Derivatives of codes, by implicit differentiation on the support.

The support is constant near almost every input, and on it the values solve a linear system:
`correlations(residual) - ridge * values = penalty * signs`. Differentiating that system avoids
differentiating the solver's loop, and works in forward and reverse mode, to any order.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from sparsejax.coding.code import Code
from sparsejax.coding.problem import SharedInputs, SignalInputs, Solution
from sparsejax.errors import InputError
from sparsejax.runtime.batching import solve_batch
from sparsejax.runtime.blocks import Solver
from sparsejax.runtime.loops import match_varying_axes
from sparsejax.runtime.products import matmul
from sparsejax.runtime.strategy import is_traced


class _Inputs(NamedTuple):
    """All that a code depends on."""

    shared: SharedInputs
    own: SignalInputs


@dataclasses.dataclass(frozen=True)
class Differentiable:
    """The lasso's or OMP's solver, with the derivatives of its optimality conditions."""

    solver: Solver

    def __call__(self, shared: SharedInputs, rows: SignalInputs) -> Solution:
        inputs = _Inputs(shared, rows)
        if not is_traced(inputs):
            return solve_batch(self.solver, shared, rows)
        found = solve_batch(self.solver, *lax.stop_gradient(inputs))
        level = jnp.zeros_like(found.values[:, 0]) if found.penalty is None else found.penalty
        values, level = _attach(match_varying_axes(inputs), found.indices, found.values, level)
        return found._replace(values=values, penalty=level)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def solve_without_derivatives(refusal: str, solver: Solver, shared: Any, rows: Any) -> Any:
    """`solve_batch`, which answers a request for derivatives with an error that says `refusal`."""
    return solve_batch(solver, shared, rows)


@solve_without_derivatives.defjvp
def _refuse(refusal: str, *_: Any) -> Any:
    raise InputError(refusal)


def no_derivatives(name: str) -> str:
    """The usual refusal."""
    return f"{name} has no derivatives: pass its arguments through jax.lax.stop_gradient"


@jax.custom_jvp
def _attach(problem: _Inputs, indices: Array, values: Array, level: Array) -> tuple[Array, Array]:
    """The values and the penalty of a solution, as functions of its problem."""
    return values, level


@_attach.defjvp
def _attach_jvp(primals: tuple[_Inputs, Array, Array, Array], tangents: Any) -> tuple[Any, Any]:
    # JAX 0.7 passes NumPy arrays on as they are, and a tracer cannot index those.
    problem, indices, change = jax.tree.map(jnp.asarray, primals[0]), primals[1], tangents[0]
    values, level = solved = _attach(*primals)
    dictionary, active = problem.shared.dictionary, values != 0

    def signs_of(p: _Inputs) -> Array:
        if p.own.weights is not None:
            return jnp.sign(values) * jnp.take_along_axis(p.own.weights, indices, axis=1)
        return jnp.sign(values) * (1 if p.shared.weights is None else p.shared.weights[indices])

    signs = signs_of(problem)
    gram = problem.shared.gram if dictionary is None else None
    atoms = len(problem.own.signals.T if dictionary is None else dictionary)
    dense = Code(indices, values, indices[:, 0], atoms).dense()

    def residual(p: _Inputs) -> Array:
        # A signal that is not finite has an empty code, and must not spoil the others' gradient.
        signals = jnp.where(jnp.isfinite(p.own.signals), p.own.signals, 0)
        rows = p.shared.gram if p.shared.dictionary is None else p.shared.dictionary
        assert rows is not None
        left = signals - matmul(dense, rows)
        return left if p.own.mask is None else jnp.where(p.own.mask, left, 0)

    def imbalance(p: _Inputs) -> Array:
        correlations = (
            residual(p)
            if p.shared.dictionary is None
            else matmul(residual(p), p.shared.dictionary.T)
        )
        correlations = jnp.take_along_axis(correlations, indices, axis=1) - level[
            :, None
        ] * signs_of(p)
        return jnp.where(
            active,
            correlations if p.shared.ridge is None else correlations - p.shared.ridge * values,
            0,
        )

    def with_each_system(apply: Callable[[Array, Array], Array], vectors: Array) -> Array:
        @jax.checkpoint
        def one(row: tuple[Array, Array, Array, Array | None]) -> Array:
            support, used, vector, mask = row
            if gram is not None:
                system = gram[support[:, None], support[None]]
            else:
                assert dictionary is not None
                chosen = dictionary[support]
                system = matmul(
                    chosen if mask is None else jnp.where(mask[None], chosen, 0), chosen.T
                )
            eye = jnp.eye(len(support), dtype=system.dtype)
            if problem.shared.ridge is not None:
                system = system + problem.shared.ridge * eye
            return apply(jnp.where(used[:, None] & used[None], system, eye), vector)

        # One at a time: batched LAPACK calls on several CPU devices can deadlock JAX 0.10.
        return lax.map(one, (indices, active, vectors, problem.own.mask))

    def solve_on_support(right: Array) -> Array:
        # JAX 0.7 cannot transpose a loop inside a custom derivative; symmetry spares it the need.
        return lax.custom_linear_solve(
            functools.partial(with_each_system, matmul),
            right,
            lambda _, vectors: with_each_system(jnp.linalg.solve, vectors),
            symmetric=True,
        )

    moved = solve_on_support(jax.jvp(imbalance, (problem,), (change,))[1])
    lifted = jnp.zeros_like(level)
    if problem.own.penalty is not None:
        slope = solve_on_support(signs)
        lifted = jnp.asarray(change.own.penalty)
        if problem.own.max_error is not None and change.own.max_error is not None:
            # Where the error bound binds, the penalty moves so as to keep the error on it.
            error = jax.jvp(lambda p: jnp.sum(residual(p) ** 2, axis=1) / 2, (problem,), (change,))
            room = (
                problem.own.max_error * change.own.max_error
                - error[1]
                + level * (signs * moved).sum(1)
            )
            binds = (level > problem.own.penalty) & active.any(axis=1)
            lifted = jnp.where(
                binds, room / jnp.where(binds, level * (signs * slope).sum(1), 1), lifted
            )
        moved = moved - lifted[:, None] * slope
    return solved, (moved, lifted)
