"""What a `Recording` reads from: a file, an array or the simulator."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float


class Signal(NamedTuple):
    """One stored signal.

    Attributes:
        limits: The least and greatest value that can be stored; None if there is no scale.
        unit: `uV` for any voltage, since those are converted.
    """

    label: str
    rate: float
    limits: tuple[float, float] | None
    unit: str = "uV"


class Stretch(NamedTuple):
    """An unbroken part, in seconds: its true onset, its length, and where it starts as stored."""

    onset: float
    duration: float
    stored: float


class Source(Protocol):
    """Stored signals, which follow each other without the gaps between stretches."""

    @property
    def signals(self) -> Sequence[Signal]: ...

    @property
    def stretches(self) -> Sequence[Stretch]: ...

    def read(
        self, indices: Sequence[int], first: int, last: int
    ) -> Float[np.ndarray, "indices samples"]:
        """Stored samples `first:last` of signals that share a rate, as a new float32 array."""


@dataclasses.dataclass(frozen=True, eq=False)
class ArraySource:
    """Samples in memory."""

    samples: Float[np.ndarray, "signals samples"]
    signals: Sequence[Signal]
    stretches: Sequence[Stretch]

    def read(self, indices: Sequence[int], first: int, last: int) -> np.ndarray:
        return self.samples[list(indices), first:last]
