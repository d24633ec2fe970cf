"""What a saved model or detector is, as facts and in words."""

import json
import os
import types
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsejax.data.notes import printable, some

if TYPE_CHECKING:
    from sparsejax.archive import Archive
    from sparsejax.detection.detector import Detector


def is_model(path: str | os.PathLike[str]) -> bool:
    """Whether `path` names the built-in detector or a saved model, without loading JAX."""
    if os.fspath(path) == "builtin" and not Path(path).exists():
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return {"header.npy", "tally.npy"} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def describe_model(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Describe a saved model or detector, as `sparsejax info` does.

    Args:
        path: The file, or the word `builtin` for the detector that comes with sparsejax.

    Returns:
        Plain values that JSON can hold: the method, its settings, the classes and the shape of the
        signals. A detector adds its windows, threshold, training data and measured rates.

    Raises:
        InputError: If the file is missing, damaged or from a later version.
    """
    from sparsejax.archive import read_archive
    from sparsejax.detection.storage import detector_fields, model_path, read_model, stored_patient
    from sparsejax.methods.registry import METHODS

    def facts(archive: "Archive") -> dict[str, Any]:
        header, layout = archive.header, archive.header["layout"]
        found = {
            "format": 1,
            "source": os.fspath(path),
            "kind": archive.kind,
            "model_format": archive.format,
            "written_by": header.get("written_by"),
            "method": header["method"],
            "settings": header["settings"],
            "classes": header["class_names"],
            "rate": layout["rate"],
            "samples": layout["samples"],
            "channel_count": layout["channels"],
        }
        if archive.kind == "detector":
            fields = detector_fields(archive) | {"patient": stored_patient(archive)}
            found |= detector_facts(types.SimpleNamespace(**fields))
        return json.loads(json.dumps(found))

    found = read_archive(model_path(path), {"model": facts, "detector": facts})
    # The header is enough, so a user's own method needs no class. The others are checked whole.
    if found["method"] in METHODS:
        read_model(path)
    return found


def detector_facts(detector: "Detector | types.SimpleNamespace") -> dict[str, Any]:
    """A detector's settings, and what was measured at its threshold or the nearest one below."""
    from sparsejax.detection.training.thresholds import OperatingPoint, upper_bound

    names = ("window", "hop", "smoothing", "merge_gap", "threshold", "trained_on", "left_out")
    points, hours = [OperatingPoint(*row) for row in detector.trade_off], detector.background_hours
    point = next((p for p in points if p.threshold <= detector.threshold), None)
    return {name: getattr(detector, name) for name in (*names, "absolute", "any_montage")} | {
        "channels": list(detector.channels),
        "background_hours": hours or None,
        "sensitivity": point.sensitivity if point else None,
        "false_alarms": point.false_alarms if point else None,
        "false_alarms_bound": upper_bound(point.false_alarms, hours) if point and hours else None,
        "subjects": list(detector.subjects),
        "adapted_on": detector.patient and str(detector.patient),
        "patient_channels": detector.patient and list(detector.patient.channels),
        "trade_off": [point._asdict() for point in points],
    }


def model_as_text(facts: dict[str, Any]) -> str:
    """What `describe_model` found, for a terminal."""
    settings = ", ".join(f"{name}={value}" for name, value in facts["settings"].items())
    lines = [
        f"{facts['source']}: a {facts['kind']} in format {facts['model_format']},"
        f" written by {facts['written_by']}",
        f"Method: {facts['method']} ({settings})",
    ]
    if facts["kind"] == "detector":
        lines += [f"Trained on: {facts['trained_on']}", *detector_lines(facts, facts["rate"])]
    else:
        shape = f"{facts['channel_count']} × {facts['samples']}"
        lines.append(f"Classes: {some(facts['classes'], 20)}")
        lines.append(f"Signals: {shape} (channels × samples), at {facts['rate']:g} Hz")
    return "\n".join(map(printable, lines))


def detector_lines(facts: dict[str, Any], rate: float) -> list[str]:
    """`detector_facts` in words."""
    way = "by itself, in microvolts" if facts["absolute"] else "against each channel's baseline"
    channels = "any montage" if facts["any_montage"] else ", ".join(facts["channels"])
    lines = [
        f"Channels, at {rate:g} Hz: {channels}",
        f"Windows: {facts['window']:g} s every {facts['hop']:g} s, judged {way}",
        f"Events: a median of {facts['smoothing']:g} s above the threshold of"
        f" {facts['threshold']:.3g}, joined across {facts['merge_gap']:g} s",
    ]
    if facts["adapted_on"]:
        lines.append(
            f"Adapted to a patient on {facts['adapted_on']}, in the channels"
            f" {', '.join(facts['patient_channels'])}"
        )
    if facts["sensitivity"] is not None:
        hours, bound = facts["background_hours"], facts["false_alarms_bound"]
        basis = (
            f"in {hours:.2f} h of background (95% upper bound: {bound:.1f})"
            if hours
            else "in an amount of background that was not recorded"
        )
        lines.append(
            f"{'Before adapting, with' if facts['adapted_on'] else 'With'} {facts['left_out']} left"
            f" out: {facts['sensitivity']:.0%} of seizures found, and"
            f" {facts['false_alarms']:.1f} false alarms a day {basis}"
        )
    return lines
