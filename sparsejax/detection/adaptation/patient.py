"""What an adapted detector knows of its patient, and how that is stored."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np

from sparsejax.data.notes import count
from sparsejax.detection.adaptation.atoms import CAPACITY, Kind, PatientAtoms
from sparsejax.detection.adaptation.profiles import PROFILE_SIZE

_PREFIX = "patient."


class Patient(eqx.Module):
    """What `adapt_detector` has taught a detector. It is the detector's field `patient`.

    Attributes:
        atoms: The patient's dictionary: `vectors` of shape `[atoms, channels, 24]`, the `kinds` of
            the atoms (0 background, 1 seizure, 2 rejected), and the `counts` of their windows.
        channels: The channels that the atoms describe.
        threshold: How much a window must resemble the patient's seizures to raise an alarm.
        anchor: The score that this resemblance is given: the detector's threshold when adapted.
        seizures: How many marked seizures have been learned. Those of a recording that is learned
            again with other marks count again.
        rejected: The same for rejected events.
        hours: How much of the patient's background has been searched for false alarms.
        lessons: For each recording that was learned from, a digest of its samples and its marks.
    """

    atoms: PatientAtoms
    channels: tuple[str, ...] = eqx.field(static=True)
    threshold: float = eqx.field(static=True)
    anchor: float = eqx.field(static=True)
    seizures: int = eqx.field(static=True, default=0)
    rejected: int = eqx.field(static=True, default=0)
    hours: float = eqx.field(static=True, default=0.0)
    lessons: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def fingerprints(self) -> frozenset[str]:
        """The digests of the recordings that were learned from, without their marks."""
        return frozenset(lesson.partition(":")[0] for lesson in self.lessons)

    def __str__(self) -> str:
        return (
            f"{count(self.seizures, 'seizure')}, {count(self.rejected, 'rejected event')} and"
            f" {self.hours:.2f} h of background, in {count(len(self.fingerprints), 'recording')}"
        )


def pack_patient(patient: Patient) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The entries of a detector file's header, and its arrays, that hold a patient."""
    names = [field.name for field in dataclasses.fields(patient) if field.name != "atoms"]
    arrays = {_PREFIX + name: np.asarray(a) for name, a in patient.atoms._asdict().items()}
    return {name: getattr(patient, name) for name in names}, arrays


def unpack_patient(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Patient:
    """The inverse of `pack_patient`. Damage raises `KeyError` or `ValueError`."""
    atoms = PatientAtoms(*(np.array(arrays[_PREFIX + name]) for name in PatientAtoms._fields))
    patient, size = Patient(atoms, **header), len(atoms.kinds)
    shapes = [(size, len(patient.channels), PROFILE_SIZE), (size,), (size,)]
    sizes = np.bincount(atoms.kinds, minlength=len(Kind))
    numbers = (*atoms, patient.threshold, patient.anchor, patient.hours)
    if not (
        [array.shape for array in atoms] == shapes
        and all(np.isfinite(array).all() for array in numbers)
        and (atoms.counts > 0).all()
        and len(sizes) == len(Kind)
        and 0 < sizes[Kind.BACKGROUND] < size
        and all(sizes[kind] <= most for kind, most in CAPACITY.items())
    ):
        raise ValueError("the patient's atoms do not fit together")
    return patient
