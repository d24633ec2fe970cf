"""Learning from one recording: its marked events, and the background that would raise alarms."""

import bisect
import dataclasses
import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from sparsejax.data.events import Event
from sparsejax.data.notes import count, some
from sparsejax.data.recording import Recording
from sparsejax.detection.adaptation.atoms import (
    Kind,
    PatientAtoms,
    squared_distances,
    update,
)
from sparsejax.detection.adaptation.patient import Patient
from sparsejax.detection.adaptation.profiles import patient_vectors
from sparsejax.detection.adaptation.rescoring import (
    Rescorer,
    brief_evidence,
    find_channels,
    is_covered,
    with_profiles,
)
from sparsejax.detection.consecutive import JoinedRecording
from sparsejax.detection.detector import Detector
from sparsejax.detection.evaluation.szcore import SECONDS_AFTER, SECONDS_BEFORE
from sparsejax.detection.pipeline.events import BRIEF_WIDTH, Seizure, merge_events, smooth
from sparsejax.detection.pipeline.named_baseline import BaselineSource
from sparsejax.detection.pipeline.windows import Windows
from sparsejax.detection.pipeline.workers import progress_bar
from sparsejax.detection.scorers import BaselineScorer
from sparsejax.detection.training.corpus import fingerprint
from sparsejax.detection.training.thresholds import ALARM_SECONDS
from sparsejax.errors import InputError

# As in training, an event must cover three quarters of a window. A briefer event gives its best
# window, if it covers half of that.
_COVERED, _LEAST_COVERED = 0.75, 0.5
# With fewer background windows, the quieter part of a seizure becomes its own baseline.
_FEWEST_BACKGROUND = 8
# Background windows to learn: drawn at random from a recording, and the hardest of each hour.
_DRAWN, _HARDEST, _PIECE_SECONDS = 128, 64, 3600.0
# Evidence that clear spliced seizures reach, and hardly any of their background.
_LIKE_A_SEIZURE = 0.85
# A seizure often starts so long before the general detector's alarm, or goes on after it.
_DOUBTED_SECONDS = 20.0


def lesson_digest(recording: Recording) -> str:
    """The recording's fingerprint, and after a colon a digest of its marks."""
    kinds = (recording.seizures, recording.rejected, recording.uncertain)
    marks = [[(round(e.onset, 2), round(e.end, 2)) for e in events] for events in kinds]
    digest = hashlib.blake2b(repr(marks).encode(), digest_size=4).hexdigest()
    return f"{fingerprint(recording)}:{digest}"


@dataclasses.dataclass
class Learned:
    """The patient after one recording, with what the threshold and the user need to know of it.

    `peaks` holds the highest evidence in each 90 s of background, before that was learned from.
    """

    patient: Patient
    peaks: list[float]
    warnings: list[str]


class Lesson:
    """Consecutive recordings as the general detector sees them, and their marks, on one clock."""

    def __init__(
        self,
        general: Detector,
        recordings: Sequence[Recording],
        baseline: BaselineSource | None,
        progress: bool,
    ) -> None:
        joined: Any = JoinedRecording.of(recordings)
        windows = Windows(joined, general.windowing)
        scorer = general.scorer(windows.adapter, baseline)
        assert isinstance(scorer, BaselineScorer)
        with progress_bar(len(windows.whole), joined.name, progress) as bar:
            scored, _ = with_profiles(scorer).score(windows, windows.whole, progress=bar.update)
        self.general, self.recordings, self.offsets = general, recordings, joined.offsets
        self.name, self.named_baseline = joined.name, baseline is not None
        self.onsets, self.channels = windows.onsets, windows.adapter.channels
        self.scores, self.profiles = scored.scores, scored.profiles
        self.seizures, self.rejected, self.uncertain = (
            [
                event._replace(onset=event.onset + offset)
                for offset, recording in zip(self.offsets, recordings, strict=True)
                for event in getattr(recording, kind)
            ]
            for kind in ("seizures", "rejected", "uncertain")
        )

    @property
    def good_channels(self) -> tuple[str, ...]:
        """The channels that were judged in most of the windows that had any."""
        judged = np.isfinite(self.profiles[..., 0]).sum(axis=0)
        return tuple(
            n for n, own in zip(self.channels, judged, strict=True) if own > judged.max() / 2
        )

    def teach(self, patient: Patient, random: np.random.Generator) -> Learned:
        """Add the marked windows and a sample of the background, then the hardest background."""
        usable = self._usable(patient)
        background = usable & ~self._touching([*self.seizures, *self.rejected, *self.uncertain])
        clip = self.named_baseline and patient.atoms.has(Kind.BACKGROUND)
        if background.sum() < _FEWEST_BACKGROUND and not clip:
            raise InputError(
                f"{self.name}: has almost no reviewed background to compare its events with: use a"
                " longer piece, or add a seizure-free recording and name it as the baseline too"
            )
        seizures = [self._inside(event, usable) for event in self.seizures]
        usable &= ~self._touching([*self.seizures, *self.uncertain])
        rejected = [self._inside(event, usable) for event in self.rejected]
        # What the general detector flags may be a seizure that nobody marked, so it must wait.
        general = self.general
        smoothed = smooth(self.scores, general.width)
        alarms = merge_events(self.onsets, smoothed, general.window, general.threshold, 0)
        calm = background & ~self._touching(alarms, _DOUBTED_SECONDS, _DOUBTED_SECONDS)
        pool = np.flatnonzero(calm if calm.sum() >= _FEWEST_BACKGROUND else background)
        drawn = random.choice(pool, min(len(pool), _DRAWN), replace=False)

        again = not patient.fingerprints.isdisjoint(map(fingerprint, self.recordings))
        atoms = self._without_old_verdicts(patient, background) if again else patient.atoms
        atoms = update(atoms, self._atoms(patient, atoms, drawn, Kind.BACKGROUND))
        for kind, rows in ((Kind.SEIZURE, seizures), (Kind.REJECTED, rejected)):
            atoms = update(atoms, self._atoms(patient, atoms, np.hstack([drawn[:0], *rows]), kind))
        patient = dataclasses.replace(
            patient,
            atoms=atoms,
            seizures=patient.seizures + sum(len(rows) > 0 for rows in seizures),
            rejected=patient.rejected + sum(len(rows) > 0 for rows in rejected),
            hours=patient.hours + (0 if again else float(background.sum()) * general.hop / 3600),
            lessons=(*patient.lessons, *map(lesson_digest, self.recordings)),
        )
        learned = Learned(patient, [], [])
        pairs = zip(self.seizures + self.rejected, seizures + rejected, strict=True)
        if lost := [event for event, rows in pairs if not len(rows)]:
            learned.warnings.append(
                f"not learned, being too brief or without usable EEG: {self._places(lost)}"
            )
        if atoms.has(Kind.SEIZURE):
            self._learn_hardest(learned, background, drawn)
        return learned

    def _learn_hardest(self, learned: Learned, background: np.ndarray, drawn: np.ndarray) -> None:
        """Go through the background by the hour, and learn the windows most like a seizure.

        An hour is scored before it is learned from, so its peaks show what a new hour would do.
        """
        general, suspects = self.general, []
        near = self._touching(self.seizures, SECONDS_BEFORE, SECONDS_AFTER)
        size = round(_PIECE_SECONDS / general.hop)
        for piece in np.split(np.arange(len(background)), range(size, len(background), size)):
            patient = learned.patient
            profiles = np.where(background[piece, None, None], self.profiles[piece], np.nan)
            rescore = Rescorer.for_montage(patient, self.channels)
            _, evidence, silenced, _ = rescore(self.scores[piece], profiles)
            smoothed = smooth(evidence, general.width)
            alarms = merge_events(
                self.onsets[piece], smoothed, general.window, patient.threshold, 0
            )
            alike = [alarm for alarm in alarms if alarm.score > _LIKE_A_SEIZURE]
            suspects += [event for event in alike if not near[self._touching([event])].any()]
            trusted = background[piece] & ~self._touching(alike)[piece]
            highest = np.fmax(smoothed, smooth(brief_evidence(evidence), BRIEF_WIDTH))
            counted = np.where(trusted & ~near[piece], highest, np.nan)
            blocks = np.arange(0, len(piece), max(round(ALARM_SECONDS / general.hop), 1))
            learned.peaks += [p for p in np.fmax.reduceat(counted, blocks) if not np.isnan(p)]
            # A rejected artefact that was also learned as background would split its own code.
            candidates = np.flatnonzero(trusted & (silenced == 0) & ~np.isin(piece, drawn))
            hardest = piece[candidates[np.argsort(-evidence[candidates])[:_HARDEST]]]
            new = self._atoms(patient, patient.atoms, hardest, Kind.BACKGROUND)
            learned.patient = dataclasses.replace(patient, atoms=update(patient.atoms, new))
        if suspects:
            learned.warnings.append(
                f"{count(len(suspects), 'unmarked event')} just like the marked seizures, and so"
                f" not learned as background ({self._places(suspects)}): mark or reject each"
            )

    def _usable(self, patient: Patient) -> Bool[np.ndarray, " windows"]:
        """The windows in which enough of the patient's channels were judged."""
        rows = np.array(find_channels(patient.channels, self.channels))
        if not is_covered(rows >= 0):
            missing = some(np.array(patient.channels)[rows < 0])
            raise InputError(
                f"{self.name}: lacks the patient's channels {missing}: adapt the general detector"
                " separately for this montage"
            )
        return is_covered(np.isfinite(self.profiles[..., 0])[:, rows] & (rows >= 0))

    def _places(self, events: Iterable[Event | Seizure]) -> str:
        """Each event's recording and its onset there, for a message."""
        parts = ((e, max(bisect.bisect(self.offsets, e.onset) - 1, 0)) for e in events)
        return some(
            f"{self.recordings[n].name} at {e.onset - self.offsets[n]:g} s" for e, n in parts
        )

    def _atoms(
        self, patient: Patient, known: PatientAtoms, rows: Int[np.ndarray, " chosen"], kind: Kind
    ) -> PatientAtoms:
        """These windows as atoms. A channel that was not judged gets its mean in the background."""
        vectors = self._vectors(patient, rows)
        pool = known.vectors[known.kinds == Kind.BACKGROUND]
        rest = np.ma.masked_invalid(pool if len(pool) else vectors).mean(axis=0).filled(0)
        filled = np.where(np.isnan(vectors), rest, vectors).astype(np.float32)
        return PatientAtoms.of_windows(filled, kind)

    def _vectors(self, patient: Patient, rows: np.ndarray) -> Float[np.ndarray, "chosen c p"]:
        return patient_vectors(self.profiles[rows], find_channels(patient.channels, self.channels))

    def _without_old_verdicts(self, patient: Patient, background: np.ndarray) -> PatientAtoms:
        """Drop the atoms that are windows of this EEG, except those that are still background."""
        atoms = patient.atoms
        again = self._atoms(patient, atoms, np.arange(len(self.onsets)), Kind.BACKGROUND)
        distances = squared_distances(atoms.rows, again.rows)
        # Two different windows are tens or hundreds apart.
        same = distances.min(axis=1) < 1
        unchanged = (atoms.kinds == Kind.BACKGROUND) & background[distances.argmin(axis=1)]
        return atoms.take(~same | unchanged)

    def _touching(
        self, events: Iterable[Event | Seizure], before: float = 0.0, after: float = 0.0
    ) -> Bool[np.ndarray, " windows"]:
        mask, ends = np.zeros(len(self.onsets), bool), self.onsets + self.general.window
        for event in events:
            mask |= (self.onsets < event.end + after) & (ends > event.onset - before)
        return mask

    def _inside(self, event: Event, usable: np.ndarray) -> Int[np.ndarray, " rows"]:
        window = self.general.window
        seconds = np.minimum(self.onsets + window, event.end) - np.maximum(self.onsets, event.onset)
        covered = np.where(usable, seconds / window, 0)
        return np.flatnonzero(covered >= np.clip(covered.max(), _LEAST_COVERED, _COVERED))
