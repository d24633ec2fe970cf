"""The flags that say which recordings to read and how, which the commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.errors import InputError

if TYPE_CHECKING:
    from sparsejax.data import Recording, RecordingFile

_LIST_FLAGS = {
    "channels": "Channels to read, such as C3,C4 or bipolar. By default all EEG channels.",
    "seizure_start": "Marks that start a seizure, such as onset,EEG onset. * stands for any text.",
    "seizure_end": "Marks that end a seizure, such as offset.",
    "not_seizure": "Marks that are no seizure. A lone * covers all that do not say seizure.",
    "recording_column": "The table's column that names each row's recording, or none.",
    "start_column": "The table's column of start times, by its heading or its position from 1.",
    "end_column": "The table's column of end times.",
    "duration_column": "The table's column of durations.",
    "skip_files": "Files near the recordings that hold no seizure times, such as *.pdf.",
}
_TEXT_FLAGS = {
    "annotations": "A file of seizure times, to use in place of those near the recordings.",
    "label_column": "The table's column that says what a row is, or none if all are seizures.",
    "time_unit": "What the table's times count: seconds, ms, minutes, hours, days (Excel's"
    " fractions of a day), clock (time of day), elapsed, or a number of seconds such as 1/256.",
    "sheet": "The one sheet of an Excel workbook to read. By default all.",
}
_INTRACRANIAL = "Whether the electrodes are intracranial. By default inferred from the labels."


def define_reading_flags(values: flags.FlagValues) -> None:
    """Define a flag for each field of `ReadOptions`, unless the command has defined its own."""
    own: dict[str, Any] = {"flag_values": values, "module_name": "ways to read the files"}
    for define, helps in (
        (flags.DEFINE_string, _TEXT_FLAGS),
        (flags.DEFINE_list, _LIST_FLAGS),
        (flags.DEFINE_boolean, {"intracranial": _INTRACRANIAL}),
    ):
        for name in (name for name in helps if name not in values):
            define(name, None, helps[name], **own)


def reading_options(values: flags.FlagValues) -> dict[str, Any]:
    """The reading flags that the user gave, as keyword arguments."""
    names = [name for name in (*_TEXT_FLAGS, *_LIST_FLAGS, "intracranial") if name in values]
    return {name: values[name].value for name in names if values[name].value not in (None, [])}


def define_shared_flags(values: flags.FlagValues) -> None:
    """Define --data and the flags that choose a detector's threshold."""
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_multi_string(
        "data", "simulated", "Recordings or folders, separated by commas, or simulated", **own
    )
    flags.DEFINE_float(
        "false_alarms",
        None,
        "Choose the threshold that gives at most this many false alarms per day on the data that"
        " was left out of training. Training aims at 12 by default.",
        **own,
    )
    flags.DEFINE_float(
        "sensitivity",
        None,
        "Choose the threshold instead so that it finds at least this share of the seizures that"
        " were left out of training, such as 0.9.",
        **own,
    )


def find_data(
    values: flags.FlagValues, simulated_subjects: range, **options: Any
) -> "list[RecordingFile] | list[Recording]":
    """The recordings that --data names, found with `options`."""
    from sparsejax.data import find_recordings, simulate_recording

    if values.data == ["simulated"]:
        print("These recordings are simulated: name real ones with --data=FOLDER.")
        seizures = [(100, 40), (400, 60)]
        return [simulate_recording(600, seizures, subject=n, seed=n) for n in simulated_subjects]
    paths = split_paths(values.data)
    if not all(paths):
        raise InputError("--data has an empty entry: name files or folders, between commas")
    if paths == ["bonn"] and not Path("bonn").exists():
        raise InputError("Bonn has cut segments, not recordings: use it with `sparsejax compare`")
    return find_recordings(paths, **(reading_options(values) | options))


def split_paths(texts: list[str]) -> list[str]:
    """A comma parts two paths, unless it is in the name of one that exists."""
    return [part for text in texts for part in ([text] if Path(text).exists() else text.split(","))]
