"""What every dictionary learner shares: the interface, and the revival of dead atoms."""

import abc
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from sparsejax.coding import Code, Status, Tally, tally
from sparsejax.coding.inputs import prepare, real_array
from sparsejax.errors import InputError
from sparsejax.runtime.indexing import take
from sparsejax.runtime.sharding import gathered, sharded_like
from sparsejax.runtime.strategy import for_this_machine


class HasDictionary(Protocol):
    @property
    def dictionary(self) -> Float[Array, "atoms samples"]: ...


State = TypeVar("State", bound=HasDictionary)


class Progress(NamedTuple):
    """How a batch was coded before the learner adapted to it.

    Attributes:
        objective: The mean over the signals of half the squared error, plus any penalty term.
        tally: How many codes ended with each `Status`.
    """

    objective: Float[Array, ""]
    tally: Tally


class Learner(eqx.Module, Generic[State]):
    """The base of the dictionary learners: frozen settings with `init` and `update`, as in optax.

    The state holds only arrays, has a `dictionary` of unit atoms, and is the whole checkpoint.
    """

    @abc.abstractmethod
    def init(self, dictionary: ArrayLike) -> State:
        """Start learning.

        Args:
            dictionary: The starting atoms, `[atoms, samples]`. They are scaled to unit length.

        Returns:
            The state before any update.

        Raises:
            InputError: If the dictionary is empty or not a matrix of real numbers.
        """

    def update(
        self, state: State, signals: ArrayLike, mask: ArrayLike | None = None
    ) -> tuple[State, Progress]:
        """Code a batch of signals, and adapt the dictionary to it.

        Args:
            state: What `init` or the last `update` returned.
            signals: `[..., samples]`. Those that are not finite are ignored, and counted in the
                tally.
            mask: One flag for each signal; those where it is false are ignored. By default all
                are used.

        Returns:
            The next state, and how well the batch was coded before the update.

        Raises:
            InputError: If the signals or the mask do not match in shape.
        """
        rows = real_array("signals", signals, state.dictionary.dtype)
        prepare(state.dictionary, rows)
        if rows.ndim != 2:
            rows = gathered(jnp.reshape)(rows, (-1, rows.shape[-1]))
        if mask is not None and np.size(mask) != len(rows):
            raise InputError(
                f"mask has {np.size(mask)} entries for {len(rows)} signals: give one each"
            )
        rows, usable, broken = _zero_unusable(
            rows, np.ones(len(rows), bool) if mask is None else mask
        )
        with for_this_machine(self, state, rows):
            moved, progress = self.adapt(state, rows, usable)
        if not isinstance(broken, np.ndarray) or broken.any():
            progress = progress._replace(tally=progress.tally + broken)
        return sharded_like(moved, state), progress

    @abc.abstractmethod
    def adapt(
        self, state: State, signals: Float[Array, "batch samples"], mask: Bool[Array, " batch"]
    ) -> tuple[State, Progress]:
        """The step that a subclass defines. `update` checks and cleans its input, then calls this.

        Args:
            state: The state so far.
            signals: `[batch, samples]`, all finite, and zero wherever `mask` is false.
            mask: `[batch]`: which signals count.

        Returns:
            The next state, and how well the batch was coded before the update.
        """

    @abc.abstractmethod
    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        """Code signals with the solver and settings that the learner trains for.

        Args:
            dictionary: `[atoms, samples]`.
            signals: `[..., samples]`.

        Returns:
            The signals' codes.
        """


def _zero_unusable(signals: Any, mask: Any) -> tuple[Any, Any, Any]:
    """Zero the rows to leave out. NumPy rows stay on the host, for a solver's threads."""
    on_host = not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves((signals, mask)))
    library: Any = np if on_host else jnp
    finite = library.isfinite(signals).all(axis=1)
    wanted = library.asarray(mask, bool).reshape(-1)
    usable, kinds = wanted & finite, np.arange(len(Status)) == Status.NOT_FINITE
    broken = kinds.astype(np.int32) * (wanted & ~finite).sum(dtype=np.int32)
    return library.where(usable[:, None], signals, 0), usable, broken


def first_atoms(dictionary: ArrayLike) -> Array:
    """Starting atoms at unit length, in a type that the solvers work in."""
    return _unit(prepare(dictionary, np.zeros(np.shape(dictionary)[-1:], np.float32))[0])


def unit(rows: ArrayLike) -> Array:
    """Rows scaled to unit length. Zero rows stay zero."""
    rows = jnp.asarray(rows)
    squares = jnp.sum(jnp.square(rows * 1.0), axis=-1, keepdims=True)
    return rows / jnp.sqrt(jnp.where(squares > 0, squares, 1))


_unit = jax.jit(unit)


def progress_of(costs: Float[Array, " batch"], status: Array, mask: Array) -> Progress:
    """Sum up a batch from each signal's objective and status."""
    return Progress(jnp.sum(costs * mask) / jnp.maximum(mask.sum(), 1), tally(status, mask))


def revive(
    dictionary: Float[Array, "atoms samples"],
    dead: Bool[Array, " atoms"],
    signals: Float[Array, "batch samples"],
    errors: Float[Array, " batch"],
) -> tuple[Array, Bool[Array, " atoms"]]:
    """Replace dead atoms by the worst-coded signals, one each, and say which were replaced."""
    worst, rows = lax.top_k(errors, min(len(dictionary), len(signals)))
    rank = jnp.cumsum(dead) - 1
    replaced = dead & (rank < jnp.sum(worst > 0))
    donors = take(unit(take(signals, rows)), jnp.clip(rank, 0, len(rows) - 1))
    return jnp.where(replaced[:, None], donors, dictionary), replaced
