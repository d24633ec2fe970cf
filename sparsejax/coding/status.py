"""How a solver says, per signal, whether its code can be trusted."""

import enum
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from sparsejax.errors import SolverWarning


class Status(enum.IntEnum):
    """One signal's outcome. A larger value is worse, so `max` combines outcomes.

    Attributes:
        OK: The code is solved.
        INFEASIBLE: No code comes within `max_error`, and this one is the nearest.
        INACCURATE: Rounding kept the code from meeting the solver's tolerance.
        STEP_LIMIT: The solver stopped at `max_steps`.
        CAPACITY_LIMIT: The code needs more atoms than `capacity` or `sparsity` allows.
        NOT_FINITE: The input held NaN or infinity, and the code is empty.
    """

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
    """Count how many codes ended with each `Status`.

    Args:
        status: The statuses, of any shape, such as `Code.status`.
        mask: Of the same shape: False for padding, which is left out. By default all count.

    Returns:
        `[6]`, indexed by `Status`. The tallies of several batches can be added.
    """
    counted = status if mask is None else jnp.where(mask, status, -1)
    kinds = np.arange(len(Status), dtype=counted.dtype).reshape(-1, *[1] * counted.ndim)
    return jnp.sum(counted[None] == kinds, axis=tuple(range(1, kinds.ndim)), dtype=jnp.int32)


def describe_trouble(counts: ArrayLike) -> list[str]:
    """Put the failures in a tally into words.

    Args:
        counts: A result of `tally`.

    Returns:
        One line for each kind of failure, with a remedy; no line if every code is `OK`.
    """
    known = np.asarray(counts)
    return [
        f"{known[status]} of {known.sum()} codes {status.message}"
        for status in Status
        if status != Status.OK and known[status]
    ]


def warn_of_trouble(counts: Tally, doing: str) -> None:
    """Issue a `SolverWarning` for each kind of failure in a tally.

    Under `jit` or another transformation this does nothing, and the caller must read the tally.

    Args:
        counts: A result of `tally`.
        doing: What the codes were for, such as "learning a dictionary". It begins the message.
    """
    if not isinstance(counts, jax.core.Tracer):
        for line in describe_trouble(counts):
            warnings.warn(f"{doing}: {line}", SolverWarning, stacklevel=3)
