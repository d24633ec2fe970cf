"""What an annotation file says of one recording, before its times are placed in it."""

import dataclasses
import datetime
from typing import NamedTuple, Self

from sparsejax.data.annotations.times import Moment
from sparsejax.data.events import Annotations

Time = float | Moment
"""Seconds from the first sample, or a time that may need the recording's start."""


class Mark(NamedTuple):
    """One entry, with an `end` or else a `duration`.

    Attributes:
        text: Says whether it is a seizure, as `is_seizure` reads it.
        reason: Why it is or is not one, if that takes more than its text.
    """

    line: int
    start: Time
    end: Time | None
    text: str
    reason: str = ""
    duration: float = 0.0


class SpareColumn(NamedTuple):
    """An unused column of a table: its heading, its cells, and whether it precedes the times."""

    title: str
    cells: list[str]
    leads: bool


@dataclasses.dataclass
class Listing:
    """One file's entries for one recording. Without any, it says that there is no seizure.

    Attributes:
        where: The file.
        duration: The recording's seconds, if the file states them.
        start: When the file says that the recording starts, in seconds after midnight.
        other_name: What the recording may be called, if there is none of the name given.
        published: Whether it is a corpus's own file, which no user should have to edit.
        is_review: Whether the review page saved it, so that `duration` and `made_at` are exact.
        made_at: The start of the recording that was reviewed, which tells it from a namesake.
        keys: The heading and cell of each column by which a table names the recording.
        names_file: Whether the last of `keys` is a file's name, rather than a patient's.
        spare_columns: The unused columns of its table, which may name recordings.
        certifies: Whether having no seizure here means that the recording has none.
        saved_by_mne: Whether its dates are on MNE's clock, which for some formats is UTC.
        may_time_sessions: Whether its rows could be patients' sessions rather than their seizures.
        covers: The seconds that its rows label, if they must match the recording's length.
        faults: Errors in entries that the user must correct, each with its place and cause.
        doubts: Warnings that the recording may have seizures beyond these.
    """

    where: object
    marks: list[Mark] = dataclasses.field(default_factory=list)
    duration: float | None = None
    start: float | None = None
    other_name: str | None = None
    published: bool = False
    is_review: bool = False
    made_at: datetime.datetime | None = None
    keys: tuple[tuple[str, str], ...] = ()
    names_file: bool = True
    spare_columns: list[SpareColumn] = dataclasses.field(default_factory=list)
    certifies: bool = True
    saved_by_mne: bool = False
    may_time_sessions: bool = False
    covers: float | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    faults: list[str] = dataclasses.field(default_factory=list)
    doubts: list[str] = dataclasses.field(default_factory=list)

    @classmethod
    def of(cls, where: object, annotations: Annotations) -> Self:
        """Events that are already in seconds, numbered as if each had a line."""
        marks = [
            Mark(number, event.onset, None, event.text, duration=event.duration)
            for number, event in enumerate(annotations.events, 1)
        ]
        return cls(where, marks, annotations.duration, notes=list(annotations.notes))

    def at(self, line: int) -> str:
        """The file and the line, as a message starts with them."""
        return f"{self.where}, line {line}"


Listings = dict[str, Listing]
"""A file's listings by the recording's name, or under "" if it names none."""
