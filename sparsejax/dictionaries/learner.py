"""What every dictionary learner shares: the interface, and the revival of dead atoms."""

import abc
from typing import Generic, NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from sparsejax.coding import Code, Status, Tally, tally
from sparsejax.coding.inputs import prepare


class HasDictionary(Protocol):
    @property
    def dictionary(self) -> Float[Array, "atoms samples"]: ...


State = TypeVar("State", bound=HasDictionary)


class Progress(NamedTuple):
    """How a batch was coded before the learner adapted to it.

    Attributes:
        objective: The mean of half the squared error, plus any penalty.
    """

    objective: Float[Array, ""]
    tally: Tally


class Learner(eqx.Module, Generic[State]):
    """A frozen configuration with an `init`/`update` pair.

    The state holds only arrays, has a `dictionary` of unit atoms, and is the whole checkpoint.
    """

    @abc.abstractmethod
    def init(self, dictionary: ArrayLike) -> State:
        """The state that starts from these atoms, scaled to unit length."""

    def update(
        self, state: State, signals: ArrayLike, mask: ArrayLike | None = None
    ) -> tuple[State, Progress]:
        """Adapt to a batch `[signals, samples]`.

        Rows where `mask` is false are ignored. So are rows that are not finite, which the tally
        counts.
        """
        rows = prepare(state.dictionary, signals)[1].signals
        rows = rows.reshape(-1, rows.shape[-1])
        wanted = jnp.ones(len(rows), bool) if mask is None else jnp.asarray(mask, bool)
        rows, usable, broken = _screen(rows, wanted)
        state, progress = self.adapt(state, rows.astype(state.dictionary.dtype), usable)
        return state, progress._replace(tally=progress.tally + broken)

    @abc.abstractmethod
    def adapt(
        self, state: State, signals: Float[Array, "batch samples"], mask: Bool[Array, " batch"]
    ) -> tuple[State, Progress]:
        """`update`, for finite signals that are zero wherever `mask` is false."""

    @abc.abstractmethod
    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        """Code signals with the solver and settings that the learner trains for."""


@jax.jit
def _screen(signals: Array, wanted: Array) -> tuple[Array, Array, Tally]:
    finite = jnp.isfinite(signals).all(axis=1)
    usable = wanted & finite
    broken = tally(jnp.full(len(signals), int(Status.NOT_FINITE)), wanted & ~finite)
    return jnp.where(usable[:, None], signals, 0), usable, broken


def unit(rows: ArrayLike) -> Array:
    """Rows scaled to unit length. Zero rows stay zero."""
    rows = jnp.asarray(rows)
    squares = jnp.sum(jnp.square(rows * 1.0), axis=-1, keepdims=True)
    return rows / jnp.sqrt(jnp.where(squares > 0, squares, 1))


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
    turn = jnp.cumsum(dead) - 1
    donors = jnp.argsort(-errors)[jnp.clip(turn, 0, len(signals) - 1)]
    replaced = dead & (turn < len(signals)) & (errors[donors] > 0)
    return jnp.where(replaced[:, None], unit(signals)[donors], dictionary), replaced
