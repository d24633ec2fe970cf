"""What a file or folder holds, as plain values."""

import collections
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsejax.data import limits
from sparsejax.data.annotations import read_annotations
from sparsejax.data.catalog import Catalog, RecordingFile, held_file, survey
from sparsejax.data.channels.selection import NothingToRead
from sparsejax.data.corpora.segmented import read_segments
from sparsejax.data.dataset import Dataset
from sparsejax.data.events import Annotations, Event, find_seizures
from sparsejax.data.formats import is_held
from sparsejax.data.loading import locate
from sparsejax.data.notes import merge_notes, some
from sparsejax.data.options import ReadOptions
from sparsejax.data.segments import UNSTATED
from sparsejax.data.vocabulary import is_seizure, judge
from sparsejax.errors import InputError

FORMAT = 1


def describe(
    source: str | os.PathLike[str] | Any,
    *,
    rate: float | None = None,
    events: bool = False,
    **reading: Any,
) -> dict[str, Any]:
    """What `sparsejax info --json` prints. Of recordings, only headers and annotations are read.

    A recording that cannot be read becomes a warning, unless no other can be read either. So
    does a faulty annotation.

    Args:
        source: A path, or an object that `read_recording` takes.
        events: List each recording's events, with the reason that each is a seizure or not.
    """
    name, paths = locate(source)
    if is_held(source):
        file = held_file(source, rate, ReadOptions(**reading))
        return _of_recordings(file.name, Catalog(type(source).__name__, [file], [], []), events)
    if not paths and name != "simulated":
        raise InputError(f"cannot describe {name}: give a path, an MNE object or a data frame")
    if not paths:
        from sparsejax.data.simulation.segments import simulate

        return _of_segments("simulated", simulate("all"))
    catalogs = [survey(path, strict=False, **reading) for path in paths]
    if len(paths) == 1 and not catalogs[0].files and not catalogs[0].absent:
        if catalogs[0].faults:
            raise InputError(catalogs[0].faults[0])
        stated = UNSTATED if rate is None else limits.check_rate(rate)
        return _of_segments(*read_segments(paths[0], name, stated))
    layout = ", ".join(dict.fromkeys(catalog.layout for catalog in catalogs))
    files = [file for catalog in catalogs for file in catalog.files]
    absent = [file for catalog in catalogs for file in catalog.absent]
    notes = [note for catalog in catalogs for note in (*catalog.faults, *catalog.notes)]
    return _of_recordings(name, Catalog(layout, files, absent, notes), events)


def _of_segments(layout: str, data: Dataset) -> dict[str, Any]:
    sizes = dict(zip(data.class_names, np.bincount(data.labels).tolist(), strict=True))
    bonn = set(sizes) <= set("ABCDE") and layout != "class folders"
    seizures = sum(n for name, n in sizes.items() if is_seizure(name) or (bonn and name == "E"))
    known = data.rate != UNSTATED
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


def _of_recordings(name: str, catalog: Catalog, events: bool) -> dict[str, Any]:
    rows = [_of_file(file, events) for file in catalog.files]
    rows += [_row(file, "absent", file.annotations, events) for file in catalog.absent]
    states = collections.Counter(row["state"] for row in rows)
    if states["unreadable"] == len(rows):
        raise InputError(rows[0]["problem"])
    notes = [*catalog.notes, *(row["problem"] for row in rows if "problem" in row)]
    notes += merge_notes(
        (row["name"], note) for row in rows for note in row["warnings"] if note not in catalog.notes
    )
    unsure = [row["name"] for row in rows if row["doubt"]]
    read = [row for row in rows if row["state"] == "read"]
    if bare := [row["name"] for row in read if not (row["annotated"] or row["doubt"])]:
        notes.append(f"no seizure annotations were found for {some(bare, 3)}")
    if unsure:
        notes.append(
            f"not all seizures are known, so no background is taken, for {some(unsure, 3)}"
        )
    keys = [dict.fromkeys(row.pop("keys")) for row in read]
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
        "intracranial": sum(row["intracranial"] for row in read),
        "rates": sorted({row["rate"] for row in rows if "rate" in row}),
        "seconds": sum(row["seconds"] or 0 for row in rows),
        "classes": ["background", "seizure"] if seizures else ["background"],
        "seizures": len(seizures),
        "seizure_seconds": round(sum(seizures), 6),
        "other_events": dict(others.most_common()),
        "warnings": notes,
        "files": rows,
    }


def _of_file(file: RecordingFile, events: bool) -> dict[str, Any]:
    try:
        recording = file.open(quiet=True)
    except NothingToRead as error:
        found = file.annotations or (read_annotations(file.path) if file.path.exists() else None)
        return _row(file, "no EEG", found, events) | {"problem": str(error)}
    except (InputError, OSError) as error:
        return _row(file, "unreadable", file.annotations, events) | {"problem": str(error)}
    return _row(file, "read", Annotations(recording.events, recording.duration), events) | {
        "subject": recording.subject,
        "annotated": recording.annotated,
        "doubt": recording.doubt,
        "simulated": recording.simulated,
        "channels": list(recording.channels),
        "keys": recording.montage.keys,
        "bad": list(recording.bad),
        "intracranial": recording.intracranial,
        "rate": recording.rate,
        "start": recording.start and recording.start.isoformat(),
        "gaps": [list(gap) for gap in recording.gaps],
        "warnings": list(recording.notes),
    }


def _row(
    file: RecordingFile, state: str, found: Annotations | None, listed: bool
) -> dict[str, Any]:
    events, duration, notes = found or Annotations(())
    seizures, amiss = find_seizures(events, duration)
    return {
        "name": file.path.name,
        "path": str(file.path),
        "state": state,
        "subject": file.subject,
        "annotated": found is not None,
        "doubt": file.doubt,
        "seconds": duration,
        "seizures": [[seizure.onset, seizure.duration] for seizure in seizures],
        "others": [event.text for event in events if not is_seizure(event.text)],
        "warnings": [*filter(None, [file.doubt]), *notes, *amiss],
    } | ({"events": _explained(file, events, seizures)} if listed else {})


def _explained(
    file: RecordingFile, events: Sequence[Event], seizures: Sequence[Event]
) -> list[dict[str, Any]]:
    origins = {origin.event: origin for origin in (file._placed.origins if file._placed else ())}
    rows = []
    for event in events:
        named, reason = judge(event.text)
        _, place, reason = origins.get(event, (event, "inside the recording", reason))
        counted = named and any(
            s.onset <= event.end and event.onset <= s.end + 1e-6 for s in seizures
        )
        if named and not counted:
            reason += ", but it " + (
                "lies outside the recording" if event.duration else "has no span"
            )
        rows.append(event._asdict() | {"seizure": counted, "reason": reason, "from": place})
    return rows
