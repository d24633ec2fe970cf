"""Task-driven dictionary learning: gradient descent through the lasso."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Float, PyTree

from sparsejax.coding import Code, lasso, tally
from sparsejax.coding.inputs import real_array
from sparsejax.dictionaries.learner import Progress, first_atoms, unit
from sparsejax.errors import check_number
from sparsejax.runtime.sharding import gathered, sharded_like

Loss = Callable[[Code, Array, Any, Array, Any], Float[Array, ""]]
"""`loss(code, dictionary, head, signals, targets)`: one number for a batch."""


class TaskDrivenState(NamedTuple):
    """The state of `TaskDriven`.

    Attributes:
        dictionary: `[atoms, samples]`, of unit length.
        head: The loss's own parameters, such as a classifier's weights.
        moments: Adam's running moments for both.
    """

    dictionary: Float[Array, "atoms samples"]
    head: PyTree
    moments: optax.OptState


class TaskDriven(eqx.Module):
    """Fit a dictionary to a supervised loss on its codes (Mairal, Bach and Ponce, 2012).

    Each update takes one Adam step on the atoms and the head, then returns atoms to unit length.
    Start from a dictionary learned without labels.

    Attributes:
        loss: `loss(code, dictionary, head, signals, targets)`, which gives one number for a batch.
        penalty: Weight of the lasso's L1 term; by default 0.1.
        learning_rate: About how far one step moves a unit atom; by default 0.01.
        head_learning_rate: Adam's learning rate for the head; by default 0.01.
    """

    loss: Loss = eqx.field(static=True)
    penalty: float = 0.1
    learning_rate: float = 0.01
    head_learning_rate: float = 0.01

    def __check_init__(self) -> None:
        for name in ("penalty", "learning_rate", "head_learning_rate"):
            check_number(name, getattr(self, name))

    def init(self, dictionary: ArrayLike, head: PyTree = None) -> TaskDrivenState:
        """Start learning.

        Args:
            dictionary: The starting atoms, `[atoms, samples]`. They are scaled to unit length.
            head: Any pytree of arrays that the loss uses and that is learned too; by default none.

        Returns:
            The state before any update.
        """
        atoms = first_atoms(dictionary)
        return TaskDrivenState(atoms, head, optax.scale_by_adam().init((atoms, head)))

    def update(
        self, state: TaskDrivenState, signals: Float[Array, "batch samples"], targets: PyTree
    ) -> tuple[TaskDrivenState, Progress]:
        """Take one Adam step on a batch. A batch whose gradient is not finite changes nothing.

        Args:
            state: What `init` or the last `update` returned.
            signals: `[batch, samples]`.
            targets: Passed on to the loss as they are.

        Returns:
            The next state, and the loss and the codes' statuses before the step.
        """
        moved, progress = self._step(state, real_array("signals", signals), targets)
        return sharded_like(moved, state), progress

    @gathered
    @jax.jit
    def _step(
        self, state: TaskDrivenState, signals: Array, targets: PyTree
    ) -> tuple[TaskDrivenState, Progress]:
        def measure(learned: tuple[Array, PyTree]) -> tuple[Array, Array]:
            atoms = unit(learned[0])
            code = lasso(atoms, signals, self.penalty)
            return self.loss(code, atoms, learned[1], signals, targets), code.status

        (loss, status), gradients = jax.value_and_grad(measure, has_aux=True)(state[:2])
        (atoms, head), moments = optax.scale_by_adam().update(gradients, state.moments)
        moved = TaskDrivenState(
            unit(state.dictionary - self.learning_rate * atoms / atoms.shape[1] ** 0.5),
            jax.tree.map(lambda old, way: old - self.head_learning_rate * way, state.head, head),
            moments,
        )
        finite = jnp.isfinite(sum(jnp.sum(leaf) for leaf in jax.tree.leaves(gradients)))
        state = jax.tree.map(lambda new, old: jnp.where(finite, new, old), moved, state)
        return state, Progress(loss, tally(status))
