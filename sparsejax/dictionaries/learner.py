"""What every dictionary learner shares: the interface, and the revival of dead atoms."""

import abc
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from sparsejax.coding import Code, Status, Tally, tally
from sparsejax.coding.inputs import prepare, real_array
from sparsejax.errors import InputError
from sparsejax.runtime.looped import at, fori_loop, normalised, peak, put
from sparsejax.runtime.sharding import gathered, sharded_like
from sparsejax.runtime.strategy import Route, for_this_machine, routed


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
        rows = real_array("signals", signals, state.dictionary.dtype)
        prepare(state.dictionary, rows)
        if rows.ndim != 2:
            rows = gathered(jnp.reshape)(rows, (-1, rows.shape[-1]))
        if mask is not None and np.size(mask) != len(rows):
            raise InputError(
                f"mask has {np.size(mask)} entries for {len(rows)} signals: give one each"
            )
        rows, usable, broken = _screen(rows, np.ones(len(rows), bool) if mask is None else mask)
        with for_this_machine(self, state, rows):
            moved, progress = self.adapt(state, rows, usable)
        if not isinstance(broken, np.ndarray) or broken.any():
            progress = progress._replace(tally=progress.tally + broken)
        return sharded_like(moved, state), progress

    @abc.abstractmethod
    def adapt(
        self, state: State, signals: Float[Array, "batch samples"], mask: Bool[Array, " batch"]
    ) -> tuple[State, Progress]:
        """`update`, for finite signals that are zero wherever `mask` is false."""

    @abc.abstractmethod
    def code(self, dictionary: ArrayLike, signals: ArrayLike) -> Code:
        """Code signals with the solver and settings that the learner trains for."""


def _screen(signals: Any, mask: Any) -> tuple[Any, Any, Any]:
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


@routed
def revive(
    route: Route,
    dictionary: Float[Array, "atoms samples"],
    dead: Bool[Array, " atoms"],
    signals: Float[Array, "batch samples"],
    errors: Float[Array, " batch"],
) -> tuple[Array, Bool[Array, " atoms"]]:
    """Replace dead atoms by the worst-coded signals, one each, and say which were replaced."""
    if route.vmapped:
        turn = jnp.cumsum(dead) - 1
        donors = jnp.argsort(-errors)[jnp.clip(turn, 0, len(signals) - 1)]
        replaced = dead & (turn < len(signals)) & (errors[donors] > 0)
        return jnp.where(replaced[:, None], unit(signals)[donors], dictionary), replaced

    def consider(signals: Array, carry: Any, row: tuple[Array, Array]) -> tuple[Any, Array]:
        def replace(_: Array, carry: Any) -> Any:
            (dictionary, errors), atom = carry[0], row[0]
            donor, error = peak(errors)
            new = jnp.where(error > 0, normalised(at(signals, donor)), at(dictionary, atom))
            return (put(dictionary, atom, new), put(errors, donor, error * 0)), error > 0

        return fori_loop(row[1], replace, (carry, jnp.zeros_like(row[1])))

    atoms = np.arange(len(dead), dtype=np.int32), dead
    (dictionary, _), replaced = route.scan(consider, signals, (dictionary, errors), atoms)
    return dictionary, replaced
