"""The notes and warnings of a `Detection`. Each message states its own severity."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sparsejax.data.channels import Montage
from sparsejax.data.notes import Severity, count, routine, severity, some
from sparsejax.data.recording import Recording
from sparsejax.detection.pipeline.artefacts import ArtefactKind
from sparsejax.detection.pipeline.classifier import solver_warnings
from sparsejax.detection.pipeline.preprocess import Fault, count_faults
from sparsejax.detection.pipeline.stream import WindowScores
from sparsejax.detection.pipeline.windows import Adapter
from sparsejax.detection.result import Detection
from sparsejax.detection.training.corpus import fingerprint
from sparsejax.errors import InputError

# A seizure of ordinary length fills too much of a shorter recording to leave it a baseline.
_SECONDS_FOR_BASELINE = 90
_FAULT_WORDS = {Fault.SATURATED: "saturated", Fault.FLAT: "flat", Fault.GAP: "not finite"}
_NOT_EEG_WORDS = {
    ArtefactKind.CALIBRATION: "a calibration signal",
    ArtefactKind.NOISE: "only amplifier noise, as if unplugged,",
    ArtefactKind.MAINS: "only mains hum",
    ArtefactKind.OFF: "no signal, as if switched off,",
}


class Run(NamedTuple):
    """What the messages need besides a recording's `Detection`.

    Attributes:
        whole: Whether each window touches no gap.
        together: The recordings that were judged as one, this one included.
        shared: Messages that hold for all of them.
    """

    adapter: Adapter
    scored: WindowScores
    faults: Int[np.ndarray, "windows sources"]
    whole: Bool[np.ndarray, " windows"]
    together: Sequence[Recording]
    shared: Sequence[str]


def with_messages(detection: Detection, run: Run) -> Detection:
    """The detection with its `notes`, of which the `warnings` come last, and its `unjudged`."""
    judged = (np.isfinite(run.scored.growth) | (run.scored.weights > 0)).any(axis=0)
    never = [name for name, ever in zip(detection.channels, judged, strict=True) if not ever]
    unused = _unused_channels(detection.recording, run.adapter)
    messages = [*detection.recording.notes, *run.shared]
    if unused:
        messages.append(routine(f"not judged, as the detector does not use them: {some(unused)}"))
    if never and judged.any() and detection.baseline:
        total = count(len(judged), "channel")
        messages.append(f"{len(never)} of {total} could never be judged: {some(never, 18)}")
    messages += _fault_warnings(run.adapter, run.faults[run.whole])
    messages += _artefact_messages(detection, run.scored)
    messages += solver_warnings(run.scored.tally)
    messages += _coverage_messages(detection, run)
    messages += _training_warnings(detection)
    notes = sorted(messages, key=lambda text: severity(text) is Severity.WARNING)
    warnings = tuple(text for text in notes if severity(text) is Severity.WARNING)
    return dataclasses.replace(
        detection, notes=tuple(notes), warnings=warnings, unjudged=(*never, *unused)
    )


def check_scored(recording: Recording, scored: WindowScores) -> None:
    """Refuse a recording in which nothing was scored, unless its signal was recognised."""
    recognised = (scored.artefacts > 0) & (scored.artefacts != ArtefactKind.OFF)
    if np.isnan(scored.scores).all() and not recognised.any():
        raise InputError(
            f"{recording.path or recording.name}: every channel is flat or saturated, so nothing"
            " was scored: check that it holds EEG, and that its units are right"
        )


def short_warnings(recording: Recording) -> Iterator[str]:
    """Warn of a recording that is too short to be its own baseline."""
    if (seconds := sum(b - a for a, b in recording.stretches)) < _SECONDS_FOR_BASELINE:
        yield (
            f"{seconds:g} s is short to be its own baseline, and a seizure that fills it is missed:"
            " name a baseline"
        )


def _unused_channels(recording: Recording, adapter: Adapter) -> list[str]:
    """The recording's channels that nothing is made from, except copies and reversed pairs."""
    electrodes = [frozenset(key.split("-")) for key in recording.montage.keys]
    used = {electrodes[row] for row in adapter.sources}
    return [n for n, own in zip(recording.channels, electrodes, strict=True) if own not in used]


def _fault_warnings(adapter: Adapter, faults: Int[np.ndarray, "windows sources"]) -> Iterator[str]:
    counts = count_faults(faults)
    for fault, word in _FAULT_WORDS.items():
        hit = [row for row in np.argsort(-counts[:, fault], kind="stable") if counts[row, fault]]
        each = (f"{adapter.labels[adapter.sources[row]]} in {counts[row, fault]}" for row in hit)
        but = ", unless most were saturated" if fault == Fault.SATURATED else ""
        if hit:
            yield (
                f"{word}: {some(each)} of {len(faults)} windows; there, only the good channels"
                f" were judged{but}"
            )


def _artefact_messages(detection: Detection, scored: WindowScores) -> Iterator[str]:
    for kind, words in _NOT_EEG_WORDS.items():
        if marks := [mark for mark in detection.artefacts if mark.kind == kind.name.lower()]:
            names = dict.fromkeys(name for mark in marks for name in mark.channels)
            where = "all channels" if len(names) == len(detection.channels) else some(names)
            times = some((f"{m.onset:g} to {m.onset + m.duration:g} s" for m in marks), 3)
            yield f"{words} in {where}, from {times}: not judged, and kept out of the baseline"
    if steps := [f"{mark.onset:g} s" for mark in detection.artefacts if mark.kind == "step"]:
        yield (
            f"a lasting step in gain or reference at {some(steps)}: the EEG after it is judged"
            " against its own baseline"
        )
    if len(kinds := scored.artefacts[~np.isnan(scored.scores)]):
        mostly = ((kinds > 0) & (kinds <= ArtefactKind.LOOSE)).mean(axis=0) > 0.5
        if len(spoiled := np.array(detection.channels)[mostly]):
            yield f"set aside as artefact for most of the time: {some(spoiled)}"


def _coverage_messages(detection: Detection, run: Run) -> Iterator[str]:
    if others := [each.name for each in run.together if each is not detection.recording]:
        yield routine(
            f"judged as one recording with {some(others, 2)}, as the files follow each other"
        )
    if paused := int((~run.whole).sum()):
        yield routine(f"not scored, as the recording pauses there: {count(paused, 'window')}")
    if unscored := int(np.isnan(detection.scores[run.whole]).sum()):
        yield f"not scored, as no channel held usable EEG: {count(unscored, 'window')}"
    if np.isnan(detection.scores).all():
        yield "holds no usable EEG, so it was not searched for seizures"
    elif np.isnan(detection.smoothed).all():
        needed = detection.detector.width // 2 + 1
        yield f"too short for an event, which takes {needed} scored windows"


def _training_warnings(detection: Detection) -> Iterator[str]:
    recording, detector = detection.recording, detection.detector
    if recording.intracranial and not Montage(detector.channels).electrodes.intracranial:
        yield "is intracranial, but the detector learned from the scalp: train your own"
    if detector.fingerprints and fingerprint(recording) in detector.fingerprints:
        yield "was in the detector's training data, so this is no test of the detector"
