"""Matching pursuit."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from sparsejax.coding.batching import Plan, solve_batch
from sparsejax.coding.code import Code
from sparsejax.coding.geometry import Atoms, Geometry, OverAtoms
from sparsejax.coding.inputs import prepare
from sparsejax.coding.loops import at, loop, peak, put
from sparsejax.coding.routes import Route, each_signal
from sparsejax.coding.status import Status
from sparsejax.errors import check_count


def matching_pursuit(dictionary: ArrayLike, signals: ArrayLike, steps: int) -> Code:
    """Code each signal greedily, taking one atom's projection from the residual at every step.

    Each step takes the atom with the largest normalised correlation (Mallat and Zhang, 1993), and
    slot k holds the k-th choice. An atom may be chosen again. A signal stops early once its
    residual is zero or orthogonal to every atom.

    >>> import numpy as np
    >>> matching_pursuit(np.eye(3), np.array([1.0, -3.0, 2.0]), steps=2).indices
    Array([1, 2], dtype=int32)

    Args:
        dictionary: `[atoms, samples]`. Atoms may have any length.
        signals: `[..., samples]`.
        steps: The number of slots in a code.
    """
    check_count("steps", steps)
    atoms, batch = prepare(dictionary, signals)
    indices, values, status = batch.map(_Pursuit(int(steps)), Atoms(atoms), None)
    return Code(indices, values, status, len(atoms))


@dataclasses.dataclass(frozen=True)
class _Pursuit(OverAtoms):
    steps: int

    def __call__(self, atoms: Atoms, rows: tuple[Array, None]) -> Any:
        return solve_batch(self, atoms, rows[0])

    def plan(self, route: Route, atoms: Atoms, signals: int) -> Plan:
        return atoms.plan(route, signals, self.steps, 0)

    def solve(self, geometry: Geometry, signals: Array) -> Any:
        first = signals if geometry.gram is None else geometry.correlate_block(signals)
        return each_signal(self.pursue, geometry.route, geometry, (signals, first), None)

    def pursue(self, geometry: Geometry, row: tuple[Array, Array], scratch: None) -> Any:
        """From the correlations if there is a Gram matrix, or else from the signal."""
        table = geometry.dictionary if geometry.gram is None else geometry.gram
        assert table is not None
        size, scales = geometry.size_of(row[0]), geometry.inverse_lengths

        def advance(slot: Array, carry: Any) -> Any:
            left, indices, values = carry
            correlations = geometry.correlate(left) if geometry.gram is None else left
            atom, score = peak(jnp.abs(correlations) * scales)
            useful = score > 4 * jnp.finfo(size.dtype).eps * size
            value = jnp.where(useful, at(correlations, atom) * at(scales, atom) ** 2, 0)
            return (
                left - value * at(table, atom),
                put(indices, slot, jnp.where(useful, atom, 0)),
                put(values, slot, value),
            )

        empty = jnp.zeros(self.steps, size.dtype)
        _, indices, values = loop(self.steps, advance, (row[1], empty.astype(jnp.int32), empty))
        status = jnp.where(jnp.isfinite(size), jnp.int32(Status.OK), int(Status.NOT_FINITE))
        return (indices, values, status), scratch
