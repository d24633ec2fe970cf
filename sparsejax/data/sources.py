"""What a `Recording` reads from: a file, an array or the simulator."""

import dataclasses
import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from sparsejax.data.events import Event

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}


def microvolts_per(unit: str) -> float | None:
    """The size of a unit of voltage; None for any other unit."""
    # The micro sign arrives in many encodings, and is the only prefix outside ASCII.
    plain = re.sub(r"([^ -~]|\?)+", "u", unit).casefold()
    match = re.fullmatch(r"(\w*?) ?(v|volts?)", plain)
    return _PREFIXES.get(match[1]) if match else None


class Signal(NamedTuple):
    """One stored signal.

    Attributes:
        limits: The least and greatest value that can be stored; None if there is no scale.
        unit: `uV` for any voltage, since those are converted.
        kind: `eeg`, `intracranial` or `other`, where the file or its metadata states a type.
        bad: Whether someone has marked it as bad.
    """

    label: str
    rate: float
    limits: tuple[float, float] | None
    unit: str = "uV"
    kind: str = ""
    bad: bool = False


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


@dataclasses.dataclass(frozen=True, eq=False)
class DescribedSource:
    """Another source, under what a file beside it says of its signals."""

    inner: Source
    signals: Sequence[Signal]
    gains: Float[np.ndarray, " signals"]

    @property
    def stretches(self) -> Sequence[Stretch]:
        return self.inner.stretches

    def read(self, indices: Sequence[int], first: int, last: int) -> np.ndarray:
        samples = self.inner.read(indices, first, last)
        samples *= self.gains[list(indices), None]
        return samples


class Opened(NamedTuple):
    """What the reader of any format returns.

    Attributes:
        events: The annotations inside the file.
        subject: The person's code, where the header has one.
        intracranial: Whether the electrodes are intracranial, where metadata says.
        clock: The start in seconds after midnight, for a file that has a time and no date.
        mne_start: The start as MNE gives it, from which its saved annotations count.
    """

    source: Source
    events: tuple[Event, ...] = ()
    start: datetime.datetime | None = None
    notes: tuple[str, ...] = ()
    subject: str | None = None
    simulated: bool = False
    intracranial: bool | None = None
    clock: float | None = None
    mne_start: datetime.datetime | None = None

    @property
    def duration(self) -> float | None:
        """Seconds to the last sample; None for a file of annotations alone."""
        last = self.source.stretches[-1]
        return last.onset + last.duration if self.source.signals else None


def person_code(code: str) -> str | None:
    """A header's code for the person, unless it is the X or 0 that anonymisers give everybody."""
    return code if re.search(r"\d", code) and code.strip("0") else None
