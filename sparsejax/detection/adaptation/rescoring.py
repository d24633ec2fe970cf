"""How a patient's atoms change the general detector's scores."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from sparsejax.data.channels import channel_key
from sparsejax.data.notes import some
from sparsejax.detection.adaptation.atoms import Kind
from sparsejax.detection.adaptation.coding import Coder
from sparsejax.detection.adaptation.patient import Patient
from sparsejax.detection.adaptation.profiles import patient_vectors
from sparsejax.detection.pipeline.stream import WindowScores
from sparsejax.detection.scorers import BaselineScorer

# These constants were set by looking at spliced CHB-MIT seizures, at waking EEG of healthy people
# and at simulated artefacts. docs/adapting.md has the rule that they belong to.
LEAST_THRESHOLD = 0.58
"""What the seizure atoms' share, plus `_GENERAL_WEIGHT` times the general score, must exceed."""

_GENERAL_WEIGHT = 0.1
# Turns a share into a score, so that plain background scores about -1 in both parts.
_SLOPE = 2.0
# How much more resemblance it takes for two windows, or a single one, to raise an alarm.
_TWO_WINDOWS, _ONE_WINDOW = 0.02, 0.18
# Once a patient's seizures are known, the general score alone must exceed this to raise an alarm.
# Rhythmic EEG after a seizure mostly stays below it, and three quarters of the seizures pass it.
_CLEAR_SCORE = 0.75
# A window goes from untouched to silenced as the rejected atoms' share of its code, and the share
# of it that they reconstruct, both rise through these ranges.
_REJECTED_SHARE, _EXPLAINED = (0.5, 0.8), (0.6, 0.85)
_LEAST_CHANNELS = 0.75
_CHUNK = 2048


class Rescored(NamedTuple):
    """The windows of an adapted detector.

    Attributes:
        scores: The higher of the general and the patient's score.
        evidence: What `Patient.threshold` applies to. NaN where no seizure atoms had a say.
        silenced: 1 for a clear repeat of a rejected event, and otherwise mostly 0.
    """

    scores: Float[np.ndarray, " windows"]
    evidence: Float[np.ndarray, " windows"]
    silenced: Float[np.ndarray, " windows"]
    statuses: Int[np.ndarray, " windows"]


def brief_evidence(
    evidence: Float[np.ndarray, " windows"], previous: float = np.nan
) -> Float[np.ndarray, " windows"]:
    """What the running median of three windows is taken of, to find brief seizures.

    Each window is also carried into the next at a greater margin, so that a very clear one passes
    the median alone. `previous` is the evidence of the window before these.
    """
    carried = np.append(np.float32(previous), evidence)[:-1] - _ONE_WINDOW
    return np.maximum(evidence - _TWO_WINDOWS, np.nan_to_num(carried, nan=-np.inf))


def find_channels(wanted: Sequence[str], channels: Sequence[str]) -> list[int]:
    """The position in `channels` of each wanted one, in any spelling, or -1 if it is missing."""
    positions = {channel_key(name): row for row, name in enumerate(channels)}
    return [positions.get(channel_key(name), -1) for name in wanted]


def is_covered(present: np.ndarray) -> np.ndarray:
    """Whether enough of the patient's channels, along the last axis, are there to use the atoms."""
    return present.mean(axis=-1) >= _LEAST_CHANNELS


@dataclasses.dataclass(frozen=True)
class Rescorer:
    """Applies a patient's atoms to the windows of one montage, each window by itself."""

    patient: Patient
    rows: list[int]

    @classmethod
    def for_montage(cls, patient: Patient, channels: Sequence[str]) -> Self:
        return cls(patient, find_channels(patient.channels, channels))

    @property
    def knows_montage(self) -> bool:
        return bool(is_covered(np.greater_equal(self.rows, 0)))

    @property
    def warnings(self) -> list[str]:
        wanted = self.patient.channels
        missing = [name for name, row in zip(wanted, self.rows, strict=True) if row < 0]
        outcome = (
            "the patient's seizures may be missed if they show there"
            if self.knows_montage
            else "the general detector was used, without what it learned of the patient"
        )
        lacks = (
            f"lacks {len(missing)} of the {len(wanted)} channels that the detector was adapted on"
        )
        return [f"{lacks} ({some(missing)}): {outcome}"] if missing else []

    @functools.cached_property
    def _coder(self) -> Coder:
        return Coder(self.patient.atoms)

    def __call__(
        self,
        general: Float[np.ndarray, " windows"],
        profiles: Float[np.ndarray, "windows channels profile"],
    ) -> Rescored:
        """Combine the general detector's scores with what the patient's atoms say."""
        size = len(general)
        evidence = np.full(size, np.nan, np.float32)
        result = Rescored(general.copy(), evidence, np.zeros(size), np.zeros(size, np.int8))
        for first in range(0, len(general), _CHUNK):
            vectors = patient_vectors(profiles[first : first + _CHUNK], self.rows)
            covered = is_covered(np.isfinite(vectors[..., 0]))
            if len(rows := first + np.flatnonzero(covered)):
                part = self._combine(general[rows], vectors[covered])
                for array, values in zip(result, part, strict=True):
                    array[rows] = values
        return result

    def _combine(self, general: np.ndarray, vectors: np.ndarray) -> Rescored:
        patient, found = self.patient, self._coder(vectors)
        _, seizure, rejected = found.shares.T
        silenced = np.interp(rejected, _REJECTED_SHARE, (0, 1))
        silenced *= np.interp(found.explained, _EXPLAINED, (0, 1))
        general = general - silenced * np.maximum(general + 1, 0)
        if not patient.atoms.has(Kind.SEIZURE):
            return Rescored(general, np.full_like(general, np.nan), silenced, found.statuses)
        evidence = seizure + _GENERAL_WEIGHT * general
        discount = max(_CLEAR_SCORE - patient.anchor, 0)
        scores = np.maximum(self.as_score(evidence), general - discount)
        return Rescored(scores, evidence, silenced, found.statuses)

    def as_score(self, evidence: np.ndarray) -> np.ndarray:
        """Evidence on the general score's scale, so that one threshold serves for both."""
        return self.patient.anchor + _SLOPE * (evidence - self.patient.threshold)


@dataclasses.dataclass(frozen=True)
class PatientScorer(BaselineScorer):
    """A general scorer whose results pass through a `Rescorer`. Its baseline is not affected."""

    rescorer: Rescorer = dataclasses.field(kw_only=True)

    def start(self, channels: int) -> Any:
        """The general scorer's state, and the latest window's evidence."""
        return super().start(channels), np.nan

    def advance(self, state: Any, batch: Any) -> tuple[Any, WindowScores]:
        general, scored = super().advance(state[0], batch)
        latest, scored = self._rescore(scored, state[1])
        return (general, latest), scored

    def whole(self, batches: Iterable[Any]) -> WindowScores:
        return self._rescore(super().whole(batches), np.nan)[1]

    def _rescore(self, scored: WindowScores, previous: float) -> tuple[float, WindowScores]:
        found = self.rescorer(scored.scores, scored.profiles)
        return np.append(previous, found.evidence)[-1], scored._replace(
            scores=found.scores,
            brief=self.rescorer.as_score(brief_evidence(found.evidence, previous)),
            statuses=np.maximum(scored.statuses, found.statuses),
        )


def with_profiles(scorer: BaselineScorer) -> BaselineScorer:
    """The same scorer, made to fill `WindowScores.profiles`."""
    tracker = dataclasses.replace(scorer.tracker, keep_profiles=True)
    return dataclasses.replace(scorer, tracker=tracker)


def with_patient(
    scorer: BaselineScorer, patient: Patient | None, channels: Sequence[str]
) -> BaselineScorer:
    """The scorer with what is known of the patient, if anything is known for these channels."""
    if patient is None or not (rescorer := Rescorer.for_montage(patient, channels)).knows_montage:
        return scorer
    return PatientScorer(**vars(with_profiles(scorer)), rescorer=rescorer)


def montage_warnings(patient: Patient | None, channels: Sequence[str]) -> list[str]:
    """Say which of the patient's channels a recording lacks, and what follows from that."""
    return [] if patient is None else Rescorer.for_montage(patient, channels).warnings
