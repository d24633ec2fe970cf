"""Spoil real recordings as a clinic does, and count a detector's events in them.

python -m experiments.spoiled_recordings --data=FOLDER

FOLDER holds waking-background and siena-excerpts. The calibration signal, noise and steps are
simulated. See docs/builtin-detector.md.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from absl import flags

import sparsejax as sj
from experiments.recordings import run_script
from experiments.study import Table
from sparsejax.errors import InputError

_FEW_CHANNELS = ("C3", "C4", "O1", "O2")


def spoil(recording: sj.Recording, step: float) -> Iterator[tuple[str, float, sj.Recording]]:
    """Each fault's name, the seconds that it adds at the start, and the recording with it."""
    eeg, rate = recording.read(), recording.rate
    times, later = np.arange(round(60 * rate)) / rate, np.arange(eeg.shape[1]) >= step * rate
    noise = np.random.default_rng(0).normal(size=(len(eeg), len(times)))
    square = np.where(times % 2 < 1, 50, -50)
    hum = np.outer(np.linspace(50, 500, len(eeg)), np.sin(2 * np.pi * 50 * times))
    for name, lead, parts in (
        ("None", 0, [eeg]),
        ("A minute of calibration first", 60, [square + noise / 2, eeg]),
        ("A minute of mains hum first", 60, [hum + 2 * noise, eeg]),
        ("A minute of amplifier noise last", 0, [eeg, noise]),
        ("The gain doubles", 0, [eeg * np.where(later, 2, 1)]),
        ("The gain falls to a quarter", 0, [eeg * np.where(later, 0.25, 1)]),
    ):
        yield name, lead, sj.Recording.from_array(np.hstack(parts), rate, recording.channels)
    if not recording.seizures:
        few = recording.select(_FEW_CHANNELS).read() - recording.select(["Pz"]).read() * ~later
        name = "The reference of four unpaired channels changes"
        yield name, 0, sj.Recording.from_array(few, rate, _FEW_CHANNELS)


def people(folder: Path) -> Iterator[sj.Recording]:
    """Each person's first run, and then the same backwards, so that nothing else changes."""
    files = sj.data.find_recordings(folder)
    for _, (file, *_) in itertools.groupby(files, lambda file: file.subject):
        run = sj.data.as_recording(file)
        both = np.hstack([run.read(), run.read()[:, ::-1]])
        yield sj.Recording.from_array(both, run.rate, run.channels)


def main() -> None:
    if not flags.FLAGS.data:
        raise InputError("give --data, a folder that holds waking-background and siena-excerpts")
    root, detector = Path(flags.FLAGS.data), sj.load_model(flags.FLAGS.model)
    alarms: dict[str, list[bool]] = {}
    hits: dict[str, list[bool]] = {}
    for recording in people(root / "waking-background"):
        for name, _, spoiled in spoil(recording, step=recording.duration / 2):
            alarms.setdefault(name, []).append(
                bool(sj.detect(detector, spoiled, quiet=True).events)
            )
    for file in sj.data.find_recordings(root / "siena-excerpts"):
        recording = sj.data.as_recording(file)
        (seizure,) = recording.seizures
        for name, lead, spoiled in spoil(recording, step=seizure.onset / 2):
            events = sj.detect(detector, spoiled, quiet=True).events
            found = any(
                e.onset < seizure.end + lead and e.end > seizure.onset + lead for e in events
            )
            hits.setdefault(name, []).append(found)
    rows = [
        [
            name,
            *(f"{sum(c[name])} of {len(c[name])}" if name in c else "n/a" for c in (alarms, hits)),
        ]
        for name in alarms
    ]
    header = ["Simulated fault", "Healthy recordings with an event", "Siena's seizures found"]
    print(Table("Spoiled recordings", header, rows))


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "The folder that holds the two sets.")
    flags.DEFINE_string("model", "builtin", "The detector to run.")
    run_script(main)
