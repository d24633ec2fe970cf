"""The flags that `train` and `detect` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.errors import InputError

if TYPE_CHECKING:
    from sparsejax.data import Recording, RecordingFile


def define_shared_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_multi_string(
        "data", "simulated", "Recordings or folders, between commas, or simulated", **own
    )
    flags.DEFINE_boolean(
        "intracranial", None, "Whether the electrodes are; by default the labels decide.", **own
    )
    flags.DEFINE_float(
        "false_alarms",
        None,
        "Choose the threshold by the false alarms per day on the data left out of training."
        " Training aims at 12 by default.",
        **own,
    )
    flags.DEFINE_float(
        "sensitivity",
        None,
        "Choose it instead by the least share of the left-out seizures to find, such as 0.9.",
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
    return find_recordings(paths, intracranial=values.intracranial, **options)


def split_paths(texts: list[str]) -> list[str]:
    """A comma parts two paths, unless it is in the name of one that exists."""
    return [part for text in texts for part in ([text] if Path(text).exists() else text.split(","))]
