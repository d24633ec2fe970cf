"""What a solver is given and what it returns. A field that does not apply is None."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float, Int


class SharedInputs(NamedTuple):
    """What all signals of a call have in common.

    Attributes:
        dictionary: The atoms. None for a problem that is given by inner products alone.
        gram: `dictionary @ dictionary.T`, if the caller gave it.
        ridge: The weight of the elastic net's quadratic term.
        weights: What the penalty is multiplied by for each atom.
    """

    dictionary: Float[Array, "atoms samples"] | None
    gram: Float[Array, "atoms atoms"] | None = None
    ridge: Float[Array, ""] | None = None
    weights: Float[Array, " atoms"] | None = None


class SignalInputs(NamedTuple):
    """What each signal has of its own: a row of every field. In a solver's loop, one such row.

    Attributes:
        signals: The samples or, with no dictionary, the correlations with the atoms.
        penalty: The weight of the L1 term, at which the lasso stops.
        max_error: The norm of the residual at which a solver stops.
        mask: True for the samples that count.
        weights: As in `SharedInputs`, where they differ between signals.
    """

    signals: Any
    penalty: Any = None
    max_error: Any = None
    mask: Any = None
    weights: Any = None


class Solution(NamedTuple):
    """The fields of a `Code`, and the penalty at which the lasso stopped."""

    indices: Int[Array, "*block slots"]
    values: Float[Array, "*block slots"]
    status: Int[Array, "*block"]
    penalty: Float[Array, "*block"] | None = None
