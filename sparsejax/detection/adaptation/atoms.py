"""A patient's dictionary: labelled atoms, and the online update that takes in new windows."""

import enum
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int


class Kind(enum.IntEnum):
    """What the windows behind an atom were marked as."""

    BACKGROUND = 0
    SEIZURE = 1
    REJECTED = 2


CAPACITY = {Kind.BACKGROUND: 256, Kind.SEIZURE: 160, Kind.REJECTED: 96}
"""The most atoms of each kind. At the default hop, 160 hold five minutes of seizure unmerged."""

SLOTS = sum(CAPACITY.values())


class PatientAtoms(NamedTuple):
    """Each atom is the mean of `counts` windows of one `Kind`."""

    vectors: Float[np.ndarray, "atoms channels profile"]
    kinds: Int[np.ndarray, " atoms"]
    counts: Float[np.ndarray, " atoms"]

    @classmethod
    def of_windows(cls, vectors: np.ndarray, kind: Kind) -> Self:
        size = len(vectors)
        return cls(vectors, np.full(size, kind, np.int32), np.ones(size, np.float32))

    @property
    def rows(self) -> Float[np.ndarray, "atoms size"]:
        return self.vectors.reshape(len(self.vectors), np.prod(self.vectors.shape[1:]))

    def take(self, chosen: np.ndarray) -> "PatientAtoms":
        return PatientAtoms(*(array[chosen] for array in self))

    def has(self, kind: Kind) -> bool:
        return bool((self.kinds == kind).any())


def concatenate(parts: list[PatientAtoms]) -> PatientAtoms:
    return PatientAtoms(*map(np.concatenate, zip(*parts, strict=True)))


def update(atoms: PatientAtoms, new: PatientAtoms) -> PatientAtoms:
    """Add windows as atoms, and merge the most alike of any kind that is then over its capacity.

    Only the atoms and their counts are needed, and not the windows that they came from.
    """
    for first in range(0, len(new.kinds), SLOTS):
        joined = concatenate([atoms, new.take(np.arange(len(new.kinds))[first : first + SLOTS])])
        atoms = concatenate([_merge(joined.take(joined.kinds == k), CAPACITY[k]) for k in Kind])
    return atoms


def squared_distances(rows: np.ndarray, others: np.ndarray) -> Float[np.ndarray, "rows others"]:
    lengths = np.square(rows).sum(axis=1)[:, None] + np.square(others).sum(axis=1)
    return np.maximum(lengths - 2 * rows @ others.T, 0)


def _merge(atoms: PatientAtoms, most: int) -> PatientAtoms:
    """Cluster by Ward's method, and replace each cluster by the mean of its windows.

    The clustering ignores the counts, so a rare pattern keeps its atom beside a common one.
    """
    if len(atoms.kinds) <= most:
        return atoms
    from scipy.cluster.hierarchy import cut_tree, ward

    rows = atoms.rows.astype(np.float64)
    distances = np.sqrt(squared_distances(rows, rows))[np.triu_indices(len(rows), 1)]
    clusters = cut_tree(ward(distances), most)[:, 0]
    weights = (clusters == np.arange(most)[:, None]) * atoms.counts
    counts = weights.sum(axis=1)
    means = np.tensordot(weights / counts[:, None], atoms.vectors, axes=1)
    return PatientAtoms(means, atoms.kinds[:most], counts)
