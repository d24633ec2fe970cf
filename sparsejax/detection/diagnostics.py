"""The notes and warnings of a `Detection`. Each message states its own severity."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Int

from sparsejax.data.channels import Montage
from sparsejax.data.notes import Severity, count, routine, severity, some
from sparsejax.detection.pipeline.preprocess import Fault, count_faults
from sparsejax.detection.pipeline.windows import Adapter
from sparsejax.detection.result import Detection
from sparsejax.detection.training.corpus import fingerprint

# A seizure of ordinary length fills too much of a shorter recording to leave it a baseline.
_SECONDS_FOR_BASELINE = 90
_FAULT_WORDS = {Fault.SATURATED: "saturated", Fault.FLAT: "flat", Fault.GAP: "not finite"}


def with_messages(detection: Detection, messages: Iterable[str]) -> Detection:
    """The detection with these messages as its `notes`, of which the warnings come last."""
    notes = sorted(messages, key=lambda text: severity(text) is Severity.WARNING)
    warnings = tuple(text for text in notes if severity(text) is Severity.WARNING)
    return dataclasses.replace(detection, notes=tuple(notes), warnings=warnings)


def baseline_warnings(detection: Detection, named: bool) -> Iterator[str]:
    """Warn of a baseline that is too short, and of channels that were mostly artefact."""
    seconds = sum(stop - start for start, stop in detection.recording.stretches)
    if not named and seconds < _SECONDS_FOR_BASELINE:
        yield (
            f"{seconds:g} s is short to be its own baseline, and a seizure that fills it is missed:"
            " name a baseline"
        )
    if detection.set_aside is not None and (scored := ~np.isnan(detection.scores)).any():
        mostly = (detection.set_aside[scored] > 0).mean(axis=0) > 0.5
        if len(names := np.array(detection.channels)[mostly]):
            yield f"set aside as artefact for most of the time: {some(names)}"


def fault_warnings(adapter: Adapter, faults: Int[np.ndarray, "windows sources"]) -> Iterator[str]:
    """Say in how many windows each stored signal had each `Fault`, and what was done about it."""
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


def coverage_messages(detection: Detection, whole: Int[np.ndarray, " whole"]) -> Iterator[str]:
    """Say what was left unscored. `whole` numbers the windows that touch no gap."""
    if paused := len(detection.scores) - len(whole):
        yield routine(f"not scored, as the recording pauses there: {count(paused, 'window')}")
    if unscored := int(np.isnan(detection.scores[whole]).sum()):
        yield f"not scored, for want of any good channel: {count(unscored, 'window')}"
    if np.isnan(detection.smoothed).all():
        yield f"too short for an event, which takes {detection.detector.width // 2 + 1} windows"


def training_warnings(detection: Detection) -> Iterator[str]:
    """Warn of a recording that is unlike the training data, or was part of it."""
    recording, detector = detection.recording, detection.detector
    if recording.intracranial and not Montage(detector.channels).electrodes.intracranial:
        yield "is intracranial, but the detector learned from the scalp: train your own"
    if detector.fingerprints and fingerprint(recording) in detector.fingerprints:
        yield "was in the detector's training data, so this is no test of the detector"
