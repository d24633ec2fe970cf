"""What the convolutional solvers share: how a batch is planned, and its correlations."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from sparsejax.coding.convolutional.atoms import Atoms, correlate, overlaps
from sparsejax.coding.convolutional.dense_table import DenseTableOps
from sparsejax.coding.convolutional.looped_table import LoopedTableOps
from sparsejax.coding.convolutional.table import Grid, Score, TableOps
from sparsejax.runtime.blocks import BlockPlan
from sparsejax.runtime.form import Form

STEPS_PER_WAIT = 16
"""Steps that an accelerator takes between tests of whether all signals are done.

A convolutional code takes from tens to thousands of steps, so the few too many cost little.
"""

_CPU_BLOCK, _DEVICE_BLOCK = 2**20, 2**25
"""Table entries in a block of signals: 4 MB for a CPU's cache, and 128 MB for an accelerator."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PreparedAtoms:
    """What the signals of a batch share: the atoms, their `overlaps` as rows, and their norms."""

    atoms: Atoms
    band: Float[Array, "atoms stretch"]
    norms: Float[Array, " atoms"]
    form: Form = dataclasses.field(metadata={"static": True})

    def correlate(self, joined: Array) -> tuple[Array, Bool[Array, " signals"]]:
        """The entries of each signal's table, and whether its problem is finite."""
        signals = joined.reshape(len(joined), self.atoms.shape[1], -1)
        finite = jnp.isfinite(joined).all(axis=1) & jnp.isfinite(self.norms).all()
        return correlate(self.atoms, signals).reshape(len(joined), -1), finite


@dataclasses.dataclass(frozen=True)
class ConvolutionalSolver:
    """A `Solver` whose shared array is the atoms."""

    grid: Grid

    def plan(self, form: Form, atoms: Atoms, signals: int) -> BlockPlan:
        grid = self.grid
        entries = grid.atoms * (grid.samples + 2 * grid.length) + atoms.shape[1] * grid.samples
        block = (_DEVICE_BLOCK if form.vmapped else _CPU_BLOCK) // entries
        return BlockPlan(form, min(max(block, 1), 2048), 6 * entries * grid.length)

    def prepare(self, plan: BlockPlan, atoms: Atoms) -> PreparedAtoms:
        # Otherwise XLA would fold a constant dictionary's products, slowly, while compiling.
        atoms = lax.optimization_barrier(atoms)
        norms = jnp.sqrt(jnp.sum(atoms**2, axis=(1, 2)))
        atoms = self.scaled(atoms, norms)
        return PreparedAtoms(atoms, overlaps(atoms).reshape(len(atoms), -1), norms, plan.form)

    def scaled(self, atoms: Atoms, norms: Array) -> Atoms:
        """The atoms at the scale that the solver works in."""
        return atoms

    def table_ops(self, form: Form, score: Score) -> TableOps:
        """The operations on tables that suit a form."""
        return (DenseTableOps if form.vmapped else LoopedTableOps)(self.grid, score)
