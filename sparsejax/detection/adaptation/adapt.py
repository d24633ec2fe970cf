"""`adapt_detector`: teaching a detector one patient's seizures and false alarms."""

import collections
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from sparsejax.data.notes import announce, count, merge_notes, some
from sparsejax.data.recording import Recording
from sparsejax.detection.adaptation.atoms import Kind, PatientAtoms
from sparsejax.detection.adaptation.lesson import Lesson, lesson_digest
from sparsejax.detection.adaptation.patient import Patient
from sparsejax.detection.adaptation.profiles import PROFILE_SIZE
from sparsejax.detection.adaptation.rescoring import LEAST_THRESHOLD
from sparsejax.detection.consecutive import group_consecutive
from sparsejax.detection.detector import Detector
from sparsejax.detection.offline import check_detector
from sparsejax.detection.pipeline.named_baseline import BaselineSource, as_span
from sparsejax.detection.training.corpus import Source, fingerprint, open_recordings
from sparsejax.errors import InputError, check_number

# A cap, so that noisy background cannot switch the patient's atoms off. Clear seizures pass it.
_MOST_THRESHOLD = 0.75
# So many alarms beyond the aim are put down to chance, or a few minutes would decide the threshold.
_SPARE_ALARMS = 2


def adapt_detector(
    detector: Detector,
    recordings: Source | Iterable[Source],
    *,
    key: PRNGKeyArray,
    false_alarms: float = 6.0,
    baseline: BaselineSource | None = None,
    progress: bool = False,
    **reading: Any,
) -> Detector:
    """Teach a detector one patient's marked seizures, rejected events, or both.

    The marked windows and some of the background become atoms that keep the channels apart. Each
    new window gets a sparse code over them, which raises its score if it resembles the patient's
    seizures, and lowers it if it repeats a rejected event. The general classifier stays as it is.
    Adapting the result again adds to what it knows, and does not need the earlier recordings.

    Args:
        detector: A detector that compares windows with a baseline, such as
            `load_model("builtin")`, or one that has been adapted before.
        recordings: The patient's recordings, files, folders or MNE `Raw` objects. Accepted rows of
            a review table are seizures, and rejected rows are false alarms. Unsure and unreviewed
            stretches are not learned from. All other time is background.
        key: A JAX random key, which draws the background windows.
        false_alarms: The false alarms per day that the patient's atoms may raise on this
            background before their threshold is made stricter. By default 6.
        baseline: A seizure-free recording to compare every window with, for clips that hold little
            but a seizure. By default None: each window is compared with the five minutes before it.
        progress: Whether to show a progress bar on standard error. By default False.
        **reading: How to read the files, such as `annotations=` or `channels=`. See
            `sparsejax.data.ReadOptions`.

    Returns:
        A new `Detector`, whose field `patient` holds what was learned. Use it with `detect`, live
        through `init` and `update`, and with `save`.

    Raises:
        InputError: If the detector is absolute, or the recordings hold nothing new to learn from.

    Example:
        >>> import jax
        >>> import sparsejax as sj
        >>> today = sj.data.simulate_recording(200, [(120, 40)], rate=128)
        >>> adapted = sj.adapt_detector(sj.load_model("builtin"), today, key=jax.random.key(0))
        >>> adapted.patient.seizures, len(adapted.patient.channels)
        (1, 18)
    """
    check_adaptable(detector)
    check_number("false_alarms", false_alarms)
    opened = _new_lessons(open_recordings(recordings, **reading), detector.patient)
    general, patient = dataclasses.replace(detector, patient=None), detector.patient
    random = np.random.default_rng(int(jax.random.bits(key)))
    taught: list[Recording] = []
    failures, peaks, warnings = [], [], []
    for group in _in_order(group_consecutive(opened), background_first=baseline is not None):
        try:
            span = None if baseline is None else as_span(baseline, group[0])
            lesson = Lesson(general, group, span, progress)
            learned = lesson.teach(patient or _new_patient(lesson, detector.threshold), random)
        except InputError as error:
            failures.append(str(error))
            continue
        patient, taught = learned.patient, taught + group
        peaks += learned.peaks
        warnings += learned.warnings
    if patient is None or not taught or (patient.atoms.kinds == Kind.BACKGROUND).all():
        raise InputError(
            failures[0]
            if failures
            else "nothing to learn from: no marked event holds 2 s of usable EEG: check the times"
            " with `sparsejax info`"
        )
    announce([*_doubts(taught), *warnings, *(f"left out: {failure}" for failure in failures)])
    before = detector.patient.hours if detector.patient else 0.0
    return dataclasses.replace(
        detector,
        patient=_with_threshold(patient, peaks, patient.hours - before, false_alarms),
        fingerprints=tuple(sorted({*detector.fingerprints, *map(fingerprint, taught)})),
    )


def check_adaptable(model: object) -> Detector:
    """Require a detector that compares windows with a baseline."""
    if (detector := check_detector(model)).absolute:
        raise InputError(
            "an absolute detector cannot be adapted, as it has no baseline: adapt the built-in one,"
            " or train this method again with the patient's recordings"
        )
    return detector


def _is_marked(recording: Recording) -> bool:
    return bool(recording.seizures or recording.rejected)


def _new_lessons(recordings: Sequence[Recording], patient: Patient | None) -> list[Recording]:
    """The recordings that have not been learned with these same marks, if they teach anything."""
    digests = {lesson_digest(recording): recording for recording in recordings}
    learned = digests.keys() & (patient.lessons if patient else ())
    known = [digests.pop(digest).name for digest in learned]
    new = list(digests.values())
    if not new:
        raise InputError("nothing to learn from: these recordings and marks were learned before")
    # Once there are seizure atoms, background that someone has vouched for is worth learning too.
    vouched = patient is not None and any(r.annotated and not r.uncertain for r in new)
    if not vouched and not any(map(_is_marked, new)):
        waiting = sum(len(recording.uncertain) for recording in new)
        raise InputError(
            f"nothing to learn from: no seizure or rejected event is marked in"
            f" {count(len(new), 'new recording' if known else 'recording')}"
            + (" (unsure and unreviewed rows count as neither)" if waiting else "")
            + ": review the events of `sparsejax detect`, or check with `sparsejax info`"
        )
    if known:
        announce([f"learned before with the same marks, so left out: {some(sorted(known), 3)}"])
    return new


def _in_order(groups: list[list[Recording]], background_first: bool) -> list[list[Recording]]:
    """Marked recordings first, as background is searched for what resembles their seizures.

    The first recording decides the channels, so the commonest montage leads. With a named baseline
    the marked ones may be bare clips, so one recording of background goes before them.
    """
    marked = [group for group in groups if any(map(_is_marked, group))]
    others = [group for group in groups if group not in marked]
    montages = collections.Counter(group[0].channels for group in marked)
    marked.sort(key=lambda group: -montages[group[0].channels])
    return others[:background_first] + marked + others[background_first:]


def _new_patient(lesson: Lesson, anchor: float) -> Patient:
    channels = lesson.good_channels
    if not channels:
        raise InputError(f"{lesson.name}: holds no usable EEG: check its channels")
    nothing = np.zeros((0, len(channels), PROFILE_SIZE), np.float32)
    return Patient(
        PatientAtoms.of_windows(nothing, Kind.BACKGROUND), channels, LEAST_THRESHOLD, anchor
    )


def _with_threshold(patient: Patient, peaks: list[float], hours: float, aim: float) -> Patient:
    """Average the old threshold and the one that keeps the new background quiet, by their hours."""
    allowed = int(aim * hours / 24) + _SPARE_ALARMS
    needed = sorted(peaks, reverse=True)[allowed] if allowed < len(peaks) else LEAST_THRESHOLD
    change = np.clip(needed, LEAST_THRESHOLD, _MOST_THRESHOLD) - patient.threshold
    share = hours / patient.hours if hours else 0.0
    return dataclasses.replace(patient, threshold=float(patient.threshold + share * change))


def _doubts(recordings: Sequence[Recording]) -> Iterable[str]:
    yield from merge_notes((each.name, note) for each in recordings for note in each.notes)
    if bare := [r.name for r in recordings if not r.annotated and not _is_marked(r)]:
        yield f"taken as seizure-free, having no annotations: {some(bare, 3)}"
    if len(people := sorted({r.subject for r in recordings if r.subject})) > 1:
        yield (
            f"these recordings seem to be of {len(people)} people ({some(people, 3)}), but a"
            " detector is adapted to one: use `sparsejax train` for several"
        )
