"""The page and the table that gather the events of several recordings."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

from sparsejax.detection import Detection, Seizure
from sparsejax.errors import InputError
from sparsejax.report.clock import Clock, elapsed
from sparsejax.report.tables import write_csv

PAGE, TABLE = "index.html", "all_detections.csv"
_COLUMNS = ["recording", "onset", "duration", "score", "channels", "clock"]
_MARK = "An index of detections, which sparsejax may replace"


class Entry(NamedTuple):
    """As much of one recording's outcome as the index needs."""

    name: str
    failure: str | None = None
    page: str | None = None
    recorded: float = 0.0
    clock: Clock = Clock(None, None)
    events: tuple[tuple[Seizure, tuple[str, ...]], ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, detection: Detection, page: bool) -> Self:
        return cls(
            name,
            page=f"{name}_report.html" if page else None,
            recorded=sum(stop - start for start, stop in detection.recording.stretches),
            clock=Clock.of(detection.recording),
            events=tuple((event, detection.drivers(event)) for event in detection.events),
            warnings=detection.warnings,
        )


def index_files(out: str | os.PathLike[str], page: bool) -> list[Path]:
    """Where the index goes. Another program's file of the same name is never replaced."""
    paths = [Path(out, TABLE), *[Path(out, PAGE)] * page]
    for path in paths:
        if path.exists() and not _is_ours(path):
            raise InputError(f"{path} is not an index of detections: choose another --out")
    return paths


def write_index_table(entries: Sequence[Entry], path: Path) -> None:
    rows = [
        (
            *(entry.name, round(event.onset, 2), round(event.duration, 2), round(event.score, 3)),
            ",".join(channels),
            None if entry.clock.offset is None else entry.clock(event.onset),
        )
        for entry, _, event, channels in _ranked(entries)
    ]
    write_csv(path, _COLUMNS, rows)


def write_index_page(entries: Sequence[Entry], path: Path) -> None:
    from sparsejax.report.page import write_page

    facts = {"entries": entries, "events": _ranked(entries), "table": TABLE, "mark": _MARK}
    write_page(path, "detection_index.html", elapsed=elapsed, **facts)


def drop_index(out: str | os.PathLike[str]) -> None:
    """Remove an earlier run's index, which new results in its folder would contradict."""
    for path in (Path(out, TABLE), Path(out, PAGE)):
        if _is_ours(path):
            path.unlink()


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        start = file.read(1 << 14)
    return _MARK in start or start.startswith(",".join(_COLUMNS))


def _ranked(entries: Sequence[Entry]) -> list[tuple[Entry, int, Seizure, tuple[str, ...]]]:
    """All events, the strongest first, each with its number in its own recording."""
    events = [(entry, n, *pair) for entry in entries for n, pair in enumerate(entry.events, 1)]
    return sorted(events, key=lambda row: -row[2].score)
