"""Run a solver over any number of signals, on any platform and under any JAX transformation."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from sparsejax.runtime.blocks import Solver, solve_blocks
from sparsejax.runtime.chunks import count_rows, padded_size, private_copy
from sparsejax.runtime.dense import Dense
from sparsejax.runtime.eager import solve_eagerly
from sparsejax.runtime.form import Form
from sparsejax.runtime.loops import match_varying_axes
from sparsejax.runtime.sharding import by_signal
from sparsejax.runtime.strategy import (
    by_platform,
    form_for,
    runs_eagerly_on_cpu,
    under_transformation,
)


def solve_batch(solver: Solver, shared: PyTree, rows: PyTree) -> Any:
    """Run `solver` over all rows. On a CPU, an eager call has read them all when it returns."""
    total = count_rows(rows)
    if total == 0:
        one = jax.tree.map(lambda leaf: jnp.zeros((1, *leaf.shape[1:]), leaf.dtype), rows)
        shapes = jax.eval_shape(lambda: solve_blocks(solver, form_for("cpu"), shared, one))
        return jax.tree.map(lambda part: jnp.zeros((0, *part.shape[1:]), part.dtype), shapes)
    if runs_eagerly_on_cpu(shared, rows):
        return solve_eagerly(solver, shared, rows)
    rows = jax.tree.map(private_copy, rows)
    # An accelerator compiles slowly, so its eager calls share a few sizes too.
    if under_transformation(shared, rows) or padded_size(total) == total:
        return _solve_anywhere(solver, shared, rows)
    results = _solve_anywhere(solver, shared, _resize_rows(rows, padded_size(total)))
    return _resize_rows(results, total)


@functools.partial(jax.jit, static_argnums=1)
def _resize_rows(rows: PyTree, count: int) -> PyTree:
    def resize(leaf: Array) -> Array:
        edges = [(0, count - len(leaf), 0)] + [(0, 0, 0)] * (leaf.ndim - 1)
        return lax.pad(leaf, np.zeros((), leaf.dtype), edges)

    return jax.tree.map(resize, rows)


@functools.partial(jax.jit, static_argnums=0)
def _solve_anywhere(solver: Solver, shared: PyTree, rows: PyTree) -> Any:
    """The program for whichever platform it is lowered for."""
    return _mapped_solver(solver, ())(*match_varying_axes((shared, rows)))


class _Mapping(NamedTuple):
    """An enclosing `vmap`: its size, and for each leaf of `[shared, rows]` whether it is mapped."""

    size: int
    mapped: Any


def _mapped_solver(solver: Solver, mappings: tuple[_Mapping, ...]) -> Callable[[Any, Any], Any]:
    """`solve_blocks` inside these `vmap`s, innermost first, with the rule for one more."""

    def solve_with(form: Form, shared: PyTree, rows: PyTree) -> Any:
        if isinstance(form, Dense):
            form = dataclasses.replace(form, members=math.prod(size for size, _ in mappings))
        function: Callable[..., Any] = functools.partial(solve_blocks, solver, form)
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
        return function(*jax.tree.unflatten(structure, parts))

    return form.map(member, [x if on else None for x, on in zip(leaves, flags, strict=True)])
