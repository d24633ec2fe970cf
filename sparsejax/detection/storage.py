"""How a `Detector` is packed into an archive and unpacked again. See docs/formats.md."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from sparsejax.archive import Archive, read_archive
from sparsejax.detection.adaptation.patient import Patient, pack_patient, unpack_patient
from sparsejax.detection.detector import Detector
from sparsejax.methods.base import Model
from sparsejax.methods.storage import (
    MethodClass,
    check_scoring,
    method_class,
    model_fields,
    pack_model,
    unpack_model,
)

FORMAT = 3
"""The newest format of a detector."""

BUILTIN = "builtin"

_FORMAT_1 = (
    *("channels", "window", "hop", "smoothing", "merge_gap", "threshold", "trade_off"),
    *("amplitude", "trained_on", "left_out"),
)
_ADDED_IN_2 = {"absolute": True, "any_montage": False, "background_hours": 0.0, "fingerprints": ()}
"""Each field that format 2 added, with the value that format 1 implies."""


def pack_detector(detector: Detector) -> Archive:
    """The contents of a detector's file, in the oldest format that holds it."""
    fields = {name: getattr(detector, name) for name in _FORMAT_1}
    added = {name: getattr(detector, name) for name in _ADDED_IN_2}
    needed = 1 if added == _ADDED_IN_2 else 2
    if detector.subjects:
        added, needed = added | {"subjects": detector.subjects}, 3
    archive = pack_model(detector, "detector", fields | added if needed > 1 else fields)
    if detector.patient is not None:
        facts, arrays = pack_patient(detector.patient)
        header, needed = archive.header | {"patient": facts}, 3
        archive = dataclasses.replace(archive, header=header, arrays=archive.arrays | arrays)
    return dataclasses.replace(archive, format=max(archive.format, needed))


def unpack_detector(archive: Archive, method: MethodClass = None) -> Detector:
    """The detector that `pack_detector` packed, in this or an earlier release."""
    archive.check_format(FORMAT)
    fields = model_fields(archive, method) | detector_fields(archive)
    detector = Detector(**fields, patient=stored_patient(archive))
    # A detector with a baseline has checked its own arrays, which is quicker than tracing.
    if detector.absolute:
        check_scoring(detector)
    return detector


def detector_fields(archive: Archive) -> dict[str, Any]:
    """The fields that `Detector` adds to `Model`, with those that an older format implies."""
    return _ADDED_IN_2 | {"subjects": ()} | archive.header["detector"]


def stored_patient(archive: Archive) -> Patient | None:
    """What an adapted detector's file holds of its patient."""
    facts = archive.header.get("patient")
    return None if facts is None else unpack_patient(facts, archive.arrays)


def model_path(path: str | os.PathLike[str]) -> str | os.PathLike[str]:
    """`path` itself, or the packaged detector if it is the word `builtin` and names no file."""
    if os.fspath(path) == BUILTIN and not Path(path).is_file():
        return Path(__file__).with_name("builtin.npz")
    return path


def read_model(path: str | os.PathLike[str], method: MethodClass = None) -> Model:
    """Read a detector or a plain model, or the built-in detector for the name `builtin`."""
    method = method_class(method)
    unpackers = {
        "model": lambda archive: unpack_model(archive, method),
        "detector": lambda archive: unpack_detector(archive, method),
    }
    return read_archive(model_path(path), unpackers)
