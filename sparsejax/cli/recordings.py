"""The flags that `train` and `detect` share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from sparsejax.errors import InputError

if TYPE_CHECKING:
    from sparsejax.data import Recording, RecordingFile


def define_shared_flags(values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": values}
    flags.DEFINE_multi_string(
        "data", "simulated", "EDF or BDF files or folders, between commas, or simulated", **own
    )
    flags.DEFINE_float(
        "false_alarms",
        None,
        "Choose the threshold by the most false alarms per day on the data left out of training."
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
    texts: list[str], simulated_subjects: range, find: "Callable[[list[str]], list[RecordingFile]]"
) -> "list[RecordingFile] | list[Recording]":
    """The recordings that --data names."""
    from sparsejax.data import simulate_recording

    if texts == ["simulated"]:
        print("These recordings are simulated: name real ones with --data=FOLDER.")
        seizures = [(100, 40), (400, 60)]
        return [simulate_recording(600, seizures, subject=n, seed=n) for n in simulated_subjects]
    paths = [
        part for text in texts for part in ([text] if Path(text).exists() else text.split(","))
    ]
    if not all(paths):
        raise InputError("--data has an empty entry: name files or folders, between commas")
    if paths == ["bonn"] and not Path("bonn").exists():
        raise InputError("Bonn has cut segments, not recordings: use it with `sparsejax compare`")
    return find(paths)
