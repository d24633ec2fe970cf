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
        """Hash everything in the data set that can change a result.

        Returns:
            A SHA-256 digest in hexadecimal, by which sweeps know their stored cells.
        """
        facts = (self.signals.shape, float(self.rate), self.class_names, self.subjects)
        digest = hashlib.sha256(repr(facts).encode())
        digest.update(np.ascontiguousarray(self.signals, "<f4").data)
        for numbers in (self.labels, self.groups, self.subclasses):
            digest.update(np.ascontiguousarray(numbers, "<i8").data)
        return digest.hexdigest()

    def take(self, rows: np.ndarray) -> Self:
        """Pick some of the signals.

        Args:
            rows: An array of indices, or a mask of shape `[signals]`.

        Returns:
            A data set of those signals, with the same classes.
        """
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
        """Permute the labels, as a control on which a method without leaks is at chance.

        Args:
            seed: Chooses the permutation.

        Returns:
            A data set of the same signals and groups.
        """
        order = np.random.default_rng(seed).permutation(len(self))
        return dataclasses.replace(
            self, labels=self.labels[order], subclasses=self.subclasses[order]
        )
