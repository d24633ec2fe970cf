"""What a file or folder holds, as plain values."""

import collections
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsejax.data import limits
from sparsejax.data.annotations import read_annotations
from sparsejax.data.catalog import Catalog, RecordingFile, survey
from sparsejax.data.channels.selection import NothingToRead
from sparsejax.data.corpora.segmented import read_segments
from sparsejax.data.dataset import Dataset
from sparsejax.data.events import REJECTED, UNREVIEWED, UNSURE, Annotations, Event, find_seizures
from sparsejax.data.formats import is_held
from sparsejax.data.in_memory import held_file
from sparsejax.data.loading import locate
from sparsejax.data.marks import Role, as_written, meaning_of, named_role
from sparsejax.data.notes import merge_notes, some
from sparsejax.data.options import ReadOptions, given
from sparsejax.data.pairing import pair_marks
from sparsejax.data.segments import UNSTATED
from sparsejax.data.vocabulary import NO_SEIZURE, SEIZURE, is_seizure
from sparsejax.errors import InputError

FORMAT = 1


def describe(
    source: str | os.PathLike[str] | Any,
    *,
    rate: float | None = None,
    annotations: str | os.PathLike[str] | None = None,
    intracranial: bool | None = None,
    events: bool = False,
    **reading: Any,
) -> dict[str, Any]:
    """Say what a file or folder holds, as `sparsejax info --json` does.

    Of recordings, only headers and annotations are read. A recording that cannot be read becomes
    a warning, unless no other can be read either. So does a faulty annotation.

    Args:
        source: A path, `simulated`, `bonn`, or an object that `read_recording` takes.
        rate: Samples per second, for files that state none.
        events: Whether to list each recording's events, with the reason for reading each as it is.
        annotations: A file of seizure times, to use in place of the files near the recordings.
        intracranial: True if the electrodes are intracranial. By default it is inferred from the
            metadata and the channel labels.
        **reading: How to read the files, such as `seizure_start=`. See `ReadOptions`.

    Returns:
        Plain values that can be saved as JSON, among them `recordings`, `channels`, `seconds`,
        `seizures`, `warnings`, and for recordings `marks` and `files`.

    Raises:
        InputError: If nothing at `source` can be read.

    Example:
        >>> describe("simulated")["recordings"]
        500
    """
    reading |= given(annotations=annotations, intracranial=intracranial)
    options = ReadOptions(**reading)
    name, paths = locate(source)
    if is_held(source):
        file = held_file(source, rate, options)
        return _of_recordings(
            file.name, Catalog(type(source).__name__, [file], [], []), events, options
        )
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
        return _of_segments(*read_segments(paths[0], name, stated, options=options))
    layout = ", ".join(dict.fromkeys(catalog.layout for catalog in catalogs))
    files = [file for catalog in catalogs for file in catalog.files]
    absent = [file for catalog in catalogs for file in catalog.absent]
    notes = [note for catalog in catalogs for note in (*catalog.faults, *catalog.notes)]
    return _of_recordings(name, Catalog(layout, files, absent, notes), events, options)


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


def _of_recordings(
    name: str, catalog: Catalog, events: bool, options: ReadOptions
) -> dict[str, Any]:
    rows = [_of_file(file) for file in catalog.files]
    rows += [_row(file, "absent", file.annotations) for file in catalog.absent]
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
    listed = [event for row in rows for event in (row["events"] if events else row.pop("events"))]
    others = collections.Counter(e["text"] for e in listed if not is_seizure(e["text"]))
    marks = _distinct_marks(listed)
    notes += _unused_names(marks, options)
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
        "marks": marks,
        "warnings": notes,
        "files": rows,
    }


def _of_file(file: RecordingFile) -> dict[str, Any]:
    try:
        recording = file.open(quiet=True)
    except NothingToRead as error:
        found = file.annotations or (
            read_annotations(file.path, **vars(file._options)) if file.path.exists() else None
        )
        return _row(file, "no EEG", found) | {"problem": str(error)}
    except (InputError, OSError) as error:
        return _row(file, "unreadable", file.annotations) | {"problem": str(error)}
    return _row(file, "read", Annotations(recording.events, recording.duration)) | {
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


def _row(file: RecordingFile, state: str, found: Annotations | None) -> dict[str, Any]:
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
        "warnings": list(dict.fromkeys([*filter(None, [file.doubt]), *notes, *amiss])),
        "events": _explained(file, events, seizures, duration),
    }


def _explained(
    file: RecordingFile, events: Sequence[Event], seizures: Sequence[Event], duration: float | None
) -> list[dict[str, Any]]:
    origins = {origin.event: origin for origin in (file._placed.origins if file._placed else ())}
    unexplained, rows = set(pair_marks(sorted(events), duration).unexplained), []
    for event in events:
        role, reason, *_ = meaning_of(event.text)
        _, place, reason = origins.get(event, (event, "inside the recording", reason))
        within = role is not Role.OTHER and any(
            s.onset <= event.end and event.onset <= s.end + 1e-6 for s in seizures
        )
        if event.text in (REJECTED, UNSURE, UNREVIEWED):
            read_as = event.text
        elif event in unexplained:
            read_as = "unexplained"
        elif within:
            whole = event.duration > 1 and is_seizure(event.text)
            read_as = "in a seizure" if role is Role.UNCLEAR else SEIZURE if whole else role.value
        else:
            read_as = NO_SEIZURE
        if is_seizure(event.text) and not within:
            reason += ", but it " + (
                "lies outside the recording" if event.duration else "has no span"
            )
        counted = read_as.startswith(SEIZURE)
        rows.append(
            event._asdict()
            | {"seizure": counted, "read_as": read_as, "reason": reason, "from": place}
        )
    return rows


def _distinct_marks(events: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each text as it was written, with its count, once for each way in which it was read."""
    counts = collections.Counter((as_written(e["text"]), e["read_as"]) for e in events)
    order = sorted(counts, key=lambda x: (x[1] != "unexplained", x[1] == NO_SEIZURE, -counts[x], x))
    return [{"text": text, "count": counts[text, way], "read_as": way} for text, way in order]


def _unused_names(marks: Sequence[dict[str, Any]], options: ReadOptions) -> list[str]:
    """Warnings on the names of marks that match none, and so are probably mistyped."""
    return [
        f"--{field}={name} matches no mark: copy it from the list of marks"
        for field in ("seizure_start", "seizure_end")
        for name in getattr(options, field)
        for alone in [ReadOptions(seizure_start=[name])]
        if not any(named_role(mark["text"], alone) for mark in marks)
    ]
