"""Learning from one recording: its marked events, and the background that would raise alarms."""

import dataclasses
import hashlib
from collections.abc import Iterable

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
    find_channels,
    is_covered,
    with_profiles,
)
from sparsejax.detection.detector import Detector
from sparsejax.detection.evaluation.szcore import SECONDS_AFTER, SECONDS_BEFORE
from sparsejax.detection.pipeline.events import merge_events, smooth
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
# Half of the left-out spliced seizures reach this, and hardly any of their background.
_LIKE_A_SEIZURE = 0.9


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
    """One recording as the general detector sees it."""

    def __init__(
        self,
        general: Detector,
        recording: Recording,
        baseline: BaselineSource | None,
        progress: bool,
    ) -> None:
        windows = Windows(recording, general.windowing)
        scorer = general.scorer(windows.adapter, baseline)
        assert isinstance(scorer, BaselineScorer)
        with progress_bar(len(windows.whole), recording.name, progress) as bar:
            scored, _ = with_profiles(scorer).score(windows, windows.whole, progress=bar.update)
        self.general, self.recording, self.named_baseline = general, recording, baseline is not None
        self.onsets, self.channels = windows.onsets, windows.adapter.channels
        self.scores, self.profiles = scored.scores, scored.profiles

    @property
    def good_channels(self) -> tuple[str, ...]:
        """The channels that were judged in most of the windows that had any."""
        judged = np.isfinite(self.profiles[..., 0]).sum(axis=0)
        return tuple(
            n for n, own in zip(self.channels, judged, strict=True) if own > judged.max() / 2
        )

    def teach(self, patient: Patient, random: np.random.Generator) -> Learned:
        """Add the marked windows and a sample of the background, then the hardest background."""
        recording, rescorer = self.recording, Rescorer.for_montage(patient, self.channels)
        if not rescorer.knows_montage:
            missing = [n for n, row in zip(patient.channels, rescorer.rows, strict=True) if row < 0]
            raise InputError(
                f"{recording.name}: lacks the patient's channels {some(missing)}: adapt the general"
                " detector separately for this montage"
            )
        judged = np.isfinite(self.profiles[..., 0])[:, rescorer.rows]
        usable = is_covered(judged & np.greater_equal(rescorer.rows, 0))
        marks = (*recording.seizures, *recording.rejected, *recording.uncertain)
        background = usable & ~self._touching(marks)
        anchored = self.named_baseline and patient.atoms.has(Kind.BACKGROUND)
        if background.sum() < _FEWEST_BACKGROUND and not anchored:
            raise InputError(
                f"{recording.name}: has almost no usable background to compare its events with:"
                " use a longer piece, or add a seizure-free recording and name it as the baseline"
            )
        seizures = [self._inside(event, usable) for event in recording.seizures]
        free = usable & ~self._touching((*recording.seizures, *recording.uncertain))
        rejected = [self._inside(event, free) for event in recording.rejected]
        # What the general detector flags may be a seizure that nobody marked, so it must wait.
        calm = background & ~(smooth(self.scores, self.general.width) > self.general.threshold)
        pool = np.flatnonzero(calm if calm.any() else background)
        drawn = random.choice(pool, min(len(pool), _DRAWN), replace=False)

        atoms = self._without_old_verdicts(patient)
        atoms = update(atoms, self._atoms(patient, atoms, drawn, Kind.BACKGROUND))
        for kind, rows in ((Kind.SEIZURE, seizures), (Kind.REJECTED, rejected)):
            atoms = update(atoms, self._atoms(patient, atoms, np.hstack([drawn[:0], *rows]), kind))
        patient = dataclasses.replace(
            patient,
            atoms=atoms,
            seizures=patient.seizures + sum(len(rows) > 0 for rows in seizures),
            rejected=patient.rejected + sum(len(rows) > 0 for rows in rejected),
            hours=patient.hours + float(background.sum()) * self.general.hop / 3600,
            lessons=(*patient.lessons, lesson_digest(recording)),
        )
        learned = Learned(patient, [], [])
        pairs = zip((*recording.seizures, *recording.rejected), seizures + rejected, strict=True)
        if lost := [f"{event.onset:g} s" for event, rows in pairs if not len(rows)]:
            learned.warnings.append(
                f"not learned, being too brief or without usable EEG: the marks at {some(lost)}"
            )
        if atoms.has(Kind.SEIZURE):
            self._learn_hardest(learned, background, drawn)
        return learned

    def _learn_hardest(self, learned: Learned, background: np.ndarray, drawn: np.ndarray) -> None:
        """Go through the background by the hour, and learn the windows most like a seizure.

        An hour is scored before it is learned from, so its peaks show what a new hour would do.
        """
        general, suspects = self.general, []
        near = self._touching(self.recording.seizures, SECONDS_BEFORE, SECONDS_AFTER)
        size = round(_PIECE_SECONDS / general.hop)
        for piece in np.split(np.arange(len(background)), range(size, len(background), size)):
            patient = learned.patient
            profiles = np.where(background[piece, None, None], self.profiles[piece], np.nan)
            rescore = Rescorer.for_montage(patient, self.channels)
            _, _, evidence, silenced, _ = rescore(self.scores[piece], profiles)
            smoothed = smooth(evidence, general.width)
            alarms = merge_events(
                self.onsets[piece], smoothed, general.window, patient.threshold, 0
            )
            alike = [Event(a.onset, a.duration, "") for a in alarms if a.score > _LIKE_A_SEIZURE]
            suspects += [event for event in alike if not near[self._touching([event])].any()]
            trusted = background[piece] & ~self._touching(alike)[piece]
            counted = np.where(trusted & ~near[piece], smoothed, np.nan)
            blocks = np.arange(0, len(piece), max(round(ALARM_SECONDS / general.hop), 1))
            learned.peaks += [p for p in np.fmax.reduceat(counted, blocks) if not np.isnan(p)]
            # A rejected artefact that was also learned as background would split its own code.
            candidates = np.flatnonzero(trusted & (silenced == 0) & ~np.isin(piece, drawn))
            hardest = piece[candidates[np.argsort(-evidence[candidates])[:_HARDEST]]]
            new = self._atoms(patient, patient.atoms, hardest, Kind.BACKGROUND)
            learned.patient = dataclasses.replace(patient, atoms=update(patient.atoms, new))
        if suspects:
            learned.warnings.append(
                f"{count(len(suspects), 'unmarked event')} just like the marked seizures, at"
                f" {some(f'{event.onset:g} s' for event in suspects)}: not learned as background;"
                " mark each as a seizure or reject it"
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

    def _without_old_verdicts(self, patient: Patient) -> PatientAtoms:
        """If this recording was learned before, drop the marked atoms that are its own windows."""
        atoms = patient.atoms
        if fingerprint(self.recording) not in patient.fingerprints:
            return atoms
        again = self._atoms(patient, atoms, np.arange(len(self.onsets)), Kind.BACKGROUND)
        # Two different windows are hundreds apart.
        same = squared_distances(atoms.rows, again.rows).min(axis=1) < 1
        return atoms.take(~same | (atoms.kinds == Kind.BACKGROUND))

    def _touching(
        self, events: Iterable[Event], before: float = 0.0, after: float = 0.0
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
