"""The files that gather all the recordings in an output folder: two pages and a table."""

import csv
import functools
import json
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sparsejax.errors import InputError
from sparsejax.report import review_page
from sparsejax.report.clock import Clock, elapsed
from sparsejax.report.detection_edits import Replacement, Writer
from sparsejax.report.detection_records import FORMAT, Record, read_records
from sparsejax.report.review_traces import finished_traces, remove_traces
from sparsejax.report.tables import write_csv

PAGE, TABLE = "index.html", "all_detections.csv"

_RECORD = ".index.json"
_COLUMNS = ["recording", "onset", "duration", "score", "channels", "clock"]
_HEADERS = (",".join(_COLUMNS), "onset,duration,score", "onset,duration,artefact,channels")
_FOOTER = "Research software, not a medical device."


class IndexedEvent(NamedTuple):
    """An event with its `number` in its recording, and its time of day if that is known."""

    record: Record
    number: int
    onset: float
    duration: float
    score: float
    channels: Sequence[str]
    clock: str | None


def write_index(out: Path, failures: Sequence[str] = ()) -> dict[str, Path]:
    """Bring the folder's own files up to date with the results in it.

    Args:
        failures: A line on each file of this run that could not be searched.

    Returns:
        The path of each file that was written, by its usual name.
    """
    # Listed before the records are read, so that another run's newest EEG is not taken for stale.
    stored = finished_traces(out / review_page.TRACES)
    records = [record for record in read_records(out) if _has_events_table(out, record)]
    failures = [
        *failures,
        *(f"{r.name} is too short to score" for r in records if r.events is None),
    ]
    scored = [record for record in records if record.events is not None]
    # The folder may be handed on, and must not hold the EEG of results that were deleted.
    wanted = {record.review["traces"] for record in scored if record.review}
    for folder in stored:
        if folder.name not in wanted:
            remove_traces(folder)
    names, recorded = (TABLE, PAGE, review_page.PAGE), _recorded_digests(out)
    replacement = Replacement(out, names, recorded, looks_unedited)
    writers: dict[str, Writer] = {}
    if reviewed := [_for_review(record, records) for record in scored if record.review]:
        write = review_page.write_review_page
        writers[review_page.PAGE] = functools.partial(write, reviewed, failures, out)
    if len(scored) + len(failures) > 1:
        events = _strongest_first(scored)
        writers[TABLE] = functools.partial(_write_table, events)
        if reviewed:
            facts = {"records": scored, "events": events, "failures": failures}
            facts |= {"table": replacement.target(TABLE).name}
            facts |= {"review": replacement.target(review_page.PAGE).name}
            writers[PAGE] = functools.partial(_write_page, facts)
    if not (writers or any((out / name).exists() for name in (*names, _RECORD))):
        return {}
    paths = replacement.write(
        writers, out / _RECORD, lambda digests: json.dumps({"format": FORMAT, "files": digests})
    )
    return dict(zip(writers, paths, strict=True))


def check_not_anothers(out: Path, page: bool) -> None:
    """Refuse a folder where another program's file has the name of the index."""
    for path in [out / TABLE, *[out / PAGE] * page]:
        if path.exists() and path.name not in _recorded_digests(out):
            text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
            if not (_FOOTER in text or text.lstrip('\ufeff"').startswith(_COLUMNS[0])):
                raise InputError(f"{path} is not an index of detections: choose another --out")


def looks_unedited(path: Path) -> bool:
    """Whether a page, CSV table or EDF file shows no sign that anyone but sparsejax wrote it."""
    if path.suffix == ".edf":
        return True
    text = path.read_text(encoding="utf-8", errors="replace")
    if path.suffix == ".html":
        return _FOOTER in text
    try:
        header, *rows = csv.reader(text.splitlines() or [""])
    except csv.Error:
        return False
    return ",".join(header) in _HEADERS and all(len(row) == len(header) for row in rows)


def _recorded_digests(out: Path) -> dict[str, str]:
    try:
        files = json.loads((out / _RECORD).read_text(encoding="utf-8"))["files"]
        return {Path(name).name: digest for name, digest in files.items()}
    except (OSError, ValueError, TypeError, LookupError, AttributeError):
        return {}


def _has_events_table(out: Path, record: Record) -> bool:
    """Deleting a recording's table of events takes it out of the folder's pages."""
    folder = (out / record.name).parent
    return any((folder / name).exists() for name in record.files if name.endswith(".tsv"))


def _for_review(record: Record, records: Sequence[Record]) -> dict[str, Any]:
    file = PurePosixPath(record.identity.file)
    # In BIDS, files of one name may all lie in folders called `eeg`.
    if sum(other.identity.file == record.identity.file for other in records) > 1:
        file = max(
            file, PurePosixPath(record.name).with_name(file.name), key=lambda p: len(p.parts)
        )
    return {
        "id": f"{record.identity.content}/{record.name}",
        "name": record.name,
        "file": str(file),
        **{
            field: getattr(record, field)
            for field in ("start", "duration", "simulated", "warnings")
        },
        **dict(zip(("date", "midnight"), record.clock, strict=True)),
        **(record.review or {}),
    }


def _strongest_first(records: Sequence[Record]) -> list[IndexedEvent]:
    events = [
        IndexedEvent(
            record, number, **event, clock=None if offset is None else clock(event["onset"])
        )
        for record in records
        for offset in [record.clock[1]]
        for clock in [Clock(None, offset)]
        for number, event in enumerate(record.events or (), 1)
    ]
    return sorted(events, key=lambda event: -event.score)


def _write_table(events: Sequence[IndexedEvent], path: Path) -> None:
    rows = [
        (
            e.record.name,
            *(round(e.onset, 2), round(e.duration, 2), round(e.score, 3)),
            ",".join(e.channels),
            e.clock,
        )
        for e in events
    ]
    write_csv(path, _COLUMNS, rows)


def _write_page(facts: dict[str, Any], path: Path) -> None:
    from sparsejax.report.page import write_page

    def link(record: Record) -> str | None:
        return record.page and str(PurePosixPath(record.name).with_name(record.page))

    write_page(path, "detection_index.html", elapsed=elapsed, page_of=link, **facts)
