"""How a solver says, per signal, whether its code can be trusted."""

import enum
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from sparsejax.errors import SolverWarning


class Status(enum.IntEnum):
    """One signal's outcome. A larger value is worse, so `max` combines outcomes."""

    OK = 0
    INFEASIBLE = 1
    INACCURATE = 2
    STEP_LIMIT = 3
    CAPACITY_LIMIT = 4
    NOT_FINITE = 5

    @property
    def message(self) -> str:
        """What happened and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "solved",
    Status.INFEASIBLE: "stayed above max_error, which no code reaches; raise max_error",
    Status.INACCURATE: "missed the solver's tolerance; raise the penalty, or use float64",
    Status.STEP_LIMIT: "stopped at the step limit; raise max_steps or the penalty",
    Status.CAPACITY_LIMIT: "needed more atoms than allowed; raise the capacity or the penalty",
    Status.NOT_FINITE: "met NaN or infinity; check the signals, the dictionary and the settings",
}

Tally = Int[Array, " statuses"]
"""How many codes ended with each `Status`. Tallies add."""


@jax.jit
def tally(status: Int[Array, "..."], mask: Bool[Array, "..."] | None = None) -> Tally:
    """Count each status, leaving out padding where `mask` is false."""
    counted = status if mask is None else jnp.where(mask, status, -1)
    kinds = np.arange(len(Status), dtype=counted.dtype).reshape(-1, *[1] * counted.ndim)
    return jnp.sum(counted[None] == kinds, axis=tuple(range(1, kinds.ndim)), dtype=jnp.int32)


def describe_trouble(counts: ArrayLike) -> list[str]:
    """One line for each kind of failure in a tally; none when all went well."""
    known = np.asarray(counts)
    return [
        f"{known[status]} of {known.sum()} codes {status.message}"
        for status in Status
        if status != Status.OK and known[status]
    ]


def warn_of_trouble(counts: Tally, doing: str) -> None:
    """Warn of the failures in a tally. Under a transformation the caller must read it instead."""
    if not isinstance(counts, jax.core.Tracer):
        for line in describe_trouble(counts):
            warnings.warn(f"{doing}: {line}", SolverWarning, stacklevel=3)
