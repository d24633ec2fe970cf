"""What a saved model or detector is, as facts and in words."""

import json
import os
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsejax.data.notes import printable, some

if TYPE_CHECKING:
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
    """The facts of a model file or of `builtin`, as plain values that JSON can hold."""
    import numpy as np

    from sparsejax.detection.detector import Detector
    from sparsejax.methods.storage import load_model, open_model

    model = load_model(path)
    with open_model(path) as file:
        header = json.loads(np.load(file)["header"].tobytes())
    facts = {
        "format": 1,
        "source": os.fspath(path),
        "kind": header["kind"],
        "model_format": header["format"],
        "written_by": header.get("written_by"),
        "method": model.method.name,
        "settings": header["settings"],
        "classes": list(model.class_names),
        "rate": model.layout.rate,
        "samples": model.layout.samples,
        "channel_count": model.layout.channels,
    }
    return facts | (detector_facts(model) if isinstance(model, Detector) else {})


def detector_facts(detector: "Detector") -> dict[str, Any]:
    """A detector's settings, and what was measured at its threshold or the nearest one below."""
    from sparsejax.detection.training.thresholds import upper_bound

    names = ("window", "hop", "smoothing", "merge_gap", "threshold", "trained_on", "left_out")
    points, hours = detector.trade_off, detector.background_hours
    point = next((p for p in points if p.threshold <= detector.threshold), None)
    return {name: getattr(detector, name) for name in (*names, "absolute", "any_montage")} | {
        "channels": list(detector.channels),
        "background_hours": hours or None,
        "sensitivity": point.sensitivity if point else None,
        "false_alarms": point.false_alarms if point else None,
        "false_alarms_bound": upper_bound(point.false_alarms, hours) if point and hours else None,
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
    if facts["sensitivity"] is not None:
        hours, bound = facts["background_hours"], facts["false_alarms_bound"]
        basis = (
            f"in {hours:.2f} h of background (95% upper bound: {bound:.1f})"
            if hours
            else "in an amount of background that was not recorded"
        )
        lines.append(
            f"With {facts['left_out']} left out: {facts['sensitivity']:.0%} of seizures found, and"
            f" {facts['false_alarms']:.1f} false alarms a day {basis}"
        )
    return lines
