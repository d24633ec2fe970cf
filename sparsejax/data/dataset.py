"""Labelled signals of one length and rate: what every method is fitted on."""

import dataclasses
import hashlib
from typing import Self

import numpy as np
from jaxtyping import Float, Int


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """Labelled signals, in microvolts.

    Attributes:
        signals: float32, `[signals, samples]` or `[signals, channels, samples]`.
        labels: Each signal's index into `class_names`.
        rate: Samples per second.
        class_names: The seizure class comes last.
        groups: Signals with one number are related, and stay in one fold of a `grouped` split.
        subjects: Each signal's person, or None where the source does not say.
        subclasses: Each signal's part of a merged class, such as set A within class AB.
        names: Where each signal came from, for `predictions.csv`.
        channels: The names along the channel axis; empty without one.
        source: A short name for the data, shown with every result.
        simulated: Whether the signals come from the simulator.
        notes: What the loader left out, converted or guessed at.
    """

    signals: Float[np.ndarray, "signals *channels samples"]
    labels: Int[np.ndarray, " signals"]
    rate: float
    class_names: tuple[str, ...]
    groups: Int[np.ndarray, " signals"]
    subjects: tuple[str, ...] | None
    subclasses: Int[np.ndarray, " signals"]
    names: tuple[str, ...]
    channels: tuple[str, ...] = ()
    source: str = "arrays"
    simulated: bool = False
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def task(self) -> str:
        """The classes as one name, such as `AB-CD-E`."""
        return "-".join(self.class_names)

    def digest(self) -> str:
        """A SHA-256 of everything that can change a result."""
        facts = (self.signals.shape, float(self.rate), self.class_names, self.subjects)
        digest = hashlib.sha256(repr(facts).encode())
        digest.update(np.ascontiguousarray(self.signals, "<f4").data)
        for numbers in (self.labels, self.groups, self.subclasses):
            digest.update(np.ascontiguousarray(numbers, "<i8").data)
        return digest.hexdigest()

    def take(self, rows: np.ndarray) -> Self:
        """The signals picked by an index array or a mask."""
        picked = np.arange(len(self))[rows]
        return dataclasses.replace(
            self,
            signals=self.signals[picked],
            labels=self.labels[picked],
            groups=self.groups[picked],
            subjects=self.subjects and tuple(self.subjects[row] for row in picked),
            subclasses=self.subclasses[picked],
            names=tuple(self.names[row] for row in picked),
        )

    def shuffle_labels(self, seed: int) -> Self:
        """The same signals under permuted labels, on which a method free of leaks is at chance."""
        order = np.random.default_rng(seed).permutation(len(self))
        return dataclasses.replace(
            self, labels=self.labels[order], subclasses=self.subclasses[order]
        )
