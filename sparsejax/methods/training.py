"""A training set in the fixed shapes that compile once for every fold."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Int, PyTree

from sparsejax.data.dataset import Dataset


@dataclasses.dataclass(frozen=True)
class Layout:
    """The sizes of a training set, which are static and so may decide shapes.

    Attributes:
        rate: Samples per second.
        channels: Channels in a signal; 1 for signals without a channel axis.
        samples: Samples in a signal.
        class_sizes: For each class, the most signals that a training fold holds, or more
            for a method that agrees to be `padded`.
        subclass_sizes: The same for each subclass.
        subclass_labels: The class that each subclass belongs to.
    """

    rate: float
    channels: int
    samples: int
    class_sizes: tuple[int, ...]
    subclass_sizes: tuple[int, ...]
    subclass_labels: tuple[int, ...]

    @property
    def classes(self) -> int:
        """The number of classes."""
        return len(self.class_sizes)

    @classmethod
    def of(cls, data: Dataset, folds: Sequence[np.ndarray] | None = None) -> Self:
        """Measure a data set, or the training folds of one.

        Args:
            data: The labelled signals.
            folds: The training rows of each fold, as index arrays. By default all rows form one.

        Returns:
            The smallest layout that holds every fold.
        """
        folds = [np.arange(len(data))] if folds is None else folds
        subclasses = number_subclasses(data)
        first = np.unique(subclasses, return_index=True)[1]

        def largest(numbers: np.ndarray, kinds: int) -> tuple[int, ...]:
            counts = [np.bincount(numbers[rows], minlength=kinds) for rows in folds]
            return tuple(np.max(counts, axis=0).tolist())

        return cls(
            rate=float(data.rate),
            channels=data.signals.shape[1] if data.signals.ndim == 3 else 1,
            samples=data.signals.shape[-1],
            class_sizes=largest(data.labels, len(data.class_names)),
            subclass_sizes=largest(subclasses, len(first)),
            subclass_labels=tuple(data.labels[first].tolist()),
        )

    def rounded(self) -> Self:
        """Round the sizes up, so that similar training sets share a compiled program.

        Returns:
            A layout whose class and subclass sizes are larger by up to 8, or by up to a seventh.
        """
        return dataclasses.replace(
            self,
            class_sizes=tuple(map(round_size, self.class_sizes)),
            subclass_sizes=tuple(map(round_size, self.subclass_sizes)),
        )


def round_size(size: int, step: int = 8) -> int:
    """A multiple of `step` above `size`, and for large sizes up to a seventh above it."""
    # Balanced folds often have a round size, and unbalanced ones a few rows more. This margin
    # rounds both up to the same size.
    size += 1 + size // 64
    step = max(step, 1 << max(size.bit_length() - 4, 0))
    return -(-size // step) * step


def number_subclasses(data: Dataset) -> Int[np.ndarray, " signals"]:
    """Number the subclasses from 0, in class order, so that each lies within one class."""
    pairs = np.stack([data.labels, data.subclasses], axis=1)
    return np.unique(pairs, axis=0, return_inverse=True)[1].reshape(-1).astype(np.int32)


class Training(eqx.Module):
    """What `Method.learn` sees. Rows where `mask` is false are padding and must change nothing.

    Attributes:
        features: What the method's own `features` returned, one row for each signal.
        labels: `[rows]`, each row's class, from 0.
        subclasses: `[rows]`, each row's index into `layout.subclass_sizes`. A subclass is a part
            of a merged class, such as Bonn set A within class AB.
        groups: `[rows]`. Related rows share a number, and belong on the same side if the method
            holds some out to choose a setting.
        mask: `[rows]`, true for a real row and false for padding, which repeats a real row.
        layout: The static sizes, such as `layout.classes`.
    """

    features: PyTree[Array]
    labels: Int[Array, " rows"]
    subclasses: Int[Array, " rows"]
    groups: Int[Array, " rows"]
    mask: Bool[Array, " rows"]
    layout: Layout = eqx.field(static=True)
