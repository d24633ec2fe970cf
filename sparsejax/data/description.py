"""What a file or folder holds, as plain values and as text."""

import collections
import os
from typing import Any

import numpy as np

from sparsejax.data import limits
from sparsejax.data.annotations import read_annotations
from sparsejax.data.catalog import Catalog, RecordingFile, survey
from sparsejax.data.channels.names import channel_key
from sparsejax.data.channels.selection import NothingToRead
from sparsejax.data.corpora.segmented import read_segments
from sparsejax.data.dataset import Dataset
from sparsejax.data.events import Annotations, find_seizures
from sparsejax.data.loading import locate
from sparsejax.data.notes import count, merge_notes, printable, some
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError

FORMAT = 1
# Stands in for a rate that nobody has stated, so that the rest can still be described.
_UNSTATED = limits.RATE


def describe(
    source: str | os.PathLike[str],
    *,
    rate: float | None = None,
    annotations: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """What `sparsejax info --json` prints. Of recordings, only headers and annotations are read.

    A recording that cannot be read becomes a warning, unless no other can be read either.
    """
    name, paths = locate(source)
    if not paths:
        from sparsejax.data.simulation.segments import simulate

        return _of_segments("simulated", simulate("all"))
    catalogs = [survey(path, annotations) for path in paths]
    if len(paths) == 1 and not catalogs[0].files and not catalogs[0].absent:
        stated = _UNSTATED if rate is None else limits.check_rate(rate)
        return _of_segments(*read_segments(paths[0], name, stated))
    layout = ", ".join(dict.fromkeys(catalog.layout for catalog in catalogs))
    files = [file for catalog in catalogs for file in catalog.files]
    absent = [file for catalog in catalogs for file in catalog.absent]
    notes = [note for catalog in catalogs for note in catalog.notes]
    return _of_recordings(name, Catalog(layout, files, absent, notes))


def _of_segments(layout: str, data: Dataset) -> dict[str, Any]:
    sizes = dict(zip(data.class_names, np.bincount(data.labels).tolist(), strict=True))
    bonn = set(sizes) <= set("ABCDE") and layout != "class folders"
    seizures = sum(n for name, n in sizes.items() if is_seizure(name) or (bonn and name == "E"))
    known = data.rate != _UNSTATED
    seconds = data.signals.shape[-1] / data.rate
    notes = [*data.notes, *([] if known else ["no sampling rate is stated: give it with --rate"])]
    if data.simulated:
        notes.append("these signals are simulated: for real EEG, use --data=bonn")
    return {
        "format": FORMAT,
        "source": data.source,
        "layout": layout,
        "simulated": data.simulated,
        "recordings": len(data),
        "samples": data.signals.shape[-1],
        "groups": len(np.unique(data.groups)),
        "subjects": sorted(set(data.subjects or ())),
        "channels": dict.fromkeys(data.channels, len(data)),
        "rates": [data.rate] if known else [],
        "seconds": len(data) * seconds if known else None,
        "classes": sizes,
        "seizures": seizures,
        "seizure_seconds": seizures * seconds if known else None,
        "warnings": notes,
    }


def _of_recordings(name: str, catalog: Catalog) -> dict[str, Any]:
    rows = [_of_file(file) for file in catalog.files]
    rows += [_row(file, "absent", file.annotations) for file in catalog.absent]
    states = collections.Counter(row["state"] for row in rows)
    if states["unreadable"] == len(rows):
        raise InputError(rows[0]["problem"])
    notes = [*catalog.notes, *(row["problem"] for row in rows if "problem" in row)]
    notes += merge_notes((row["name"], note) for row in rows for note in row["warnings"])
    if bare := [row["name"] for row in rows if row["state"] == "read" and not row["annotated"]]:
        notes.append(f"no seizure annotations were found for {some(bare, 3)}")
    keys = (dict.fromkeys(map(channel_key, row.get("channels", ()))) for row in rows)
    seizures = [duration for row in rows for _, duration in row["seizures"]]
    others = collections.Counter(text for row in rows for text in row.pop("others"))
    return {
        "format": FORMAT,
        "source": name,
        "layout": catalog.layout,
        "simulated": any(row.get("simulated") for row in rows),
        "recordings": len(rows),
        "absent": states["absent"],
        "unreadable": states["unreadable"],
        "without_eeg": states["no EEG"],
        "subjects": sorted({row["subject"] for row in rows if row["subject"]}),
        "channels": dict(collections.Counter(key for each in keys for key in each)),
        "rates": sorted({row["rate"] for row in rows if "rate" in row}),
        "seconds": sum(row["seconds"] or 0 for row in rows),
        "classes": ["background", "seizure"] if seizures else ["background"],
        "seizures": len(seizures),
        "seizure_seconds": round(sum(seizures), 6),
        "other_events": dict(others.most_common()),
        "warnings": notes,
        "files": rows,
    }


def _of_file(file: RecordingFile) -> dict[str, Any]:
    try:
        recording = file.open(quiet=True)
    except NothingToRead as error:
        found = file.annotations or read_annotations(file.path)
        return _row(file, "no EEG", found) | {"problem": str(error)}
    except (InputError, OSError) as error:
        return _row(file, "unreadable", file.annotations) | {"problem": str(error)}
    return _row(file, "read", Annotations(recording.events, recording.duration)) | {
        "subject": recording.subject,
        "annotated": recording.annotated,
        "simulated": recording.simulated,
        "channels": list(recording.channels),
        "rate": recording.rate,
        "start": recording.start and recording.start.isoformat(),
        "gaps": [list(gap) for gap in recording.gaps],
        "warnings": list(recording.notes),
    }


def _row(file: RecordingFile, state: str, found: Annotations | None) -> dict[str, Any]:
    events, duration, notes = found or Annotations(())
    seizures, amiss = find_seizures(events, duration)
    return {
        "name": file.path.name,
        "path": str(file.path),
        "state": state,
        "subject": file.subject,
        "annotated": found is not None,
        "seconds": duration,
        "seizures": [[seizure.onset, seizure.duration] for seizure in seizures],
        "others": [event.text for event in events if not is_seizure(event.text)],
        "warnings": [*notes, *amiss],
    }


def as_text(facts: dict[str, Any]) -> str:
    """The result of `describe`, for a terminal."""
    total, segments = facts["recordings"], "samples" in facts
    lines = {"source": facts["source"], "layout": facts["layout"]}
    if segments:
        sizes = f"{total:,} of {facts['samples']:,} samples"
        lines["segments"] = f"{sizes}, in {count(facts['groups'], 'group')}"
        lines["classes"] = some((f"{name} ({n:,})" for name, n in facts["classes"].items()), 20)
    else:
        unread = {"absent": "absent", "unreadable": "unreadable", "without_eeg": "without EEG"}
        states = [f"{facts[state]:,} {text}" for state, text in unread.items() if facts[state]]
        lines["recordings"] = f"{total:,}" + (f" ({', '.join(states)})" if states else "")
        lines["layout"] += ", simulated" if facts["simulated"] else ""
        lines["classes"] = ", ".join(facts["classes"])
        total -= sum(facts[state] for state in unread)
    if facts["subjects"]:
        lines["subjects"] = f"{len(facts['subjects'])}: {some(facts['subjects'], 8)}"
    if channels := facts["channels"]:
        names = (name + ("" if n == total else f" (in {n})") for name, n in channels.items())
        lines["channels"] = f"{len(channels)}: {some(names, 40)}"
    if facts["rates"]:
        lines["rates"] = ", ".join(f"{rate:g} Hz" for rate in facts["rates"])
    if facts["seconds"]:
        each = [row["seconds"] for row in facts.get("files", ()) if row["seconds"]]
        lines["duration"] = _span(facts["seconds"])
        if len(each) > 1:
            shortest, longest = _span(min(each)), _span(max(each))
            lines["duration"] += (
                f" ({shortest}{'' if shortest == longest else ' to ' + longest} each)"
            )
        if 0 < len(each) < facts["recordings"]:
            lines["duration"] += (
                f", not counting {facts['recordings'] - len(each)} of unknown length"
            )
    lines["seizures"] = (
        count(facts["seizures"], "segment") if segments else f"{facts['seizures']:,}"
    )
    if facts["seizure_seconds"]:
        lines["seizures"] += f", {round(facts['seizure_seconds'], 2):,.10g} s in all"
    if others := facts.get("other_events"):
        lines["other events"] = some(f"{text!r} ({n:,})" for text, n in others.items())
    rows = [f"{name:<14}{text}" for name, text in lines.items()]
    return "\n".join(map(printable, rows + [f"warning: {note}" for note in facts["warnings"]]))


def _span(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.4g} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
