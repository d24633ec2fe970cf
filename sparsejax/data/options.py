"""The options by which a user settles what cannot be told from the files."""

import dataclasses
import os
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from sparsejax.errors import InputError, check_choice

SECONDS_IN = {"seconds": 1.0, "ms": 1e-3, "us": 1e-6, "minutes": 60.0, "hours": 3600.0}
"""The length of each unit that a plain number in a table may count."""

_TIME_UNITS = (*SECONDS_IN, "days", "clock", "elapsed")
_LISTS = (
    *("seizure_start", "seizure_end", "not_seizure", "skip_files"),
    *("recording_column", "start_column", "end_column", "duration_column"),
)


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """How to read recordings and their annotations, where the files leave it open.

    Every function that takes a path takes these fields as keyword arguments, and every command
    takes them as flags of the same names. Several names are given as a list, or as one string
    with commas between them. Marks and files are matched whole and in any letter case, and `*`
    stands for any text. A column is named by its heading, or by its position counted from 1.

    Attributes:
        annotations: A file of seizure times, to use in place of the files near the recordings.
        channels: The channels to read: names in any spelling, positions, or `bipolar`. By default
            all EEG channels.
        intracranial: True if the electrodes are intracranial. By default it is inferred from the
            metadata and the channel labels.
        seizure_start: Marks that start a seizure. One that has a duration is a whole seizure.
        seizure_end: Marks that end a seizure. A mark named as both start and end alternates.
        not_seizure: Marks that are no seizure, whatever they say. A lone `*` covers every mark
            that neither says `seizure` nor is named as a start or an end.
        recording_column: The columns of a table that say which recording a row is about, or
            `none` if all rows are about the same one.
        start_column: The column of start times, or several for several seizures in a row.
        end_column: The column of end times, or one for each start column.
        duration_column: The column of durations, or one for each start column.
        label_column: The column that says what a row is, or `none` if every row is a seizure.
        time_unit: What a table's times count: `seconds`, `ms`, `us`, `minutes`, `hours`, `days`
            (Excel's fractions of a day), or a number of seconds such as `30` or `1/256`. For
            times like `0:49:56`, `clock` means the time of day and `elapsed` the time since the
            first sample. By default the heading decides, and else numbers are seconds.
        sheet: The one sheet of a workbook to read. By default all sheets are read.
        skip_files: Names of files near the recordings that hold no seizure times, such as `*.pdf`.

    Raises:
        InputError: If a value is not of the kind described.

    Example:
        >>> ReadOptions(seizure_start="onset, EEG onset*").seizure_start
        ('onset', 'EEG onset*')
    """

    annotations: str | os.PathLike[str] | None = None
    channels: Sequence[str | int] | str | None = None
    intracranial: bool | None = None
    seizure_start: Sequence[str] = ()
    seizure_end: Sequence[str] = ()
    not_seizure: Sequence[str] = ()
    recording_column: Sequence[str] = ()
    start_column: Sequence[str] = ()
    end_column: Sequence[str] = ()
    duration_column: Sequence[str] = ()
    label_column: str | None = None
    time_unit: str | float | None = None
    sheet: str | None = None
    skip_files: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in _LISTS:
            object.__setattr__(self, name, _as_names(name, getattr(self, name)))
        for name in ("label_column", "sheet"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(value))
        if not isinstance(self.annotations, str | os.PathLike | None):
            raise InputError(f"annotations must be the path of one file, not {self.annotations!r}")
        check_choice("value of intracranial", self.intracranial, (True, False, None))
        object.__setattr__(self, "time_unit", _as_time_unit(self.time_unit))


READ_OPTIONS = tuple(field.name for field in dataclasses.fields(ReadOptions))
"""The names of the options, as keywords and as flags."""


def given(**options: object) -> dict[str, Any]:
    """The keyword arguments that are not None."""
    return {name: value for name, value in options.items() if value is not None}


def option(name: str) -> str:
    """An option as a message names it, for users of both the commands and Python."""
    return f"--{name} ({name}=)"


def matches(text: str, patterns: Iterable[str]) -> bool:
    """Whether `text` is one of `patterns`, in any letter case. A `*` stands for any text."""
    plain = " ".join(text.casefold().split())
    pieces = (" ".join(pattern.casefold().split()).split("*") for pattern in patterns)
    return any(re.fullmatch(".*".join(map(re.escape, each)), plain) for each in pieces)


def _as_names(name: str, value: object) -> tuple[str, ...]:
    items = value.split(",") if isinstance(value, str) else () if value is None else value
    items = list(items) if isinstance(items, Iterable) else [items]
    if not all(isinstance(item, str | int) for item in items):
        raise InputError(f"{name} must be a name or a list of names, not {value!r}")
    return tuple(text for item in items if (text := str(item).strip()))


def _as_time_unit(value: object) -> str | float | None:
    if value is None:
        return None
    if (text := str(value).strip().casefold()) in _TIME_UNITS:
        return text
    try:
        if (seconds := float(Fraction(text))) > 0:
            return seconds
    except (ValueError, ZeroDivisionError, OverflowError):
        pass
    raise InputError(
        f"unknown time_unit {value!r}: choose from {', '.join(_TIME_UNITS)}, or give a number of"
        " seconds such as 1/256"
    )


DEFAULTS = ReadOptions()
