"""Does rejecting a recurring artefact on one day remove its alarms on the next? Simulated EEG.

python -m experiments.review_loop

A script stands in for the reviewer: it rejects the first day's alarms that overlap no seizure, and
either accepts the others or leaves them unreviewed. A "day" is shortened to 50 minutes.
"""

import dataclasses
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from absl import flags

import sparsejax as sj
from experiments.recordings import run_script
from sparsejax.data import REFERENTIAL, Event
from sparsejax.detection import Seizure

RATE = 128
SLOT_SECONDS = 200


class Rhythm(NamedTuple):
    """A rhythmic artefact: its rate in Hz, its harmonics' sizes, and its µV at each electrode."""

    hertz: float
    harmonics: tuple[float, ...]
    microvolts: dict[str, float]


ARTEFACTS = {
    "patting": Rhythm(2.6, (1, 0.6, 0.3), {"O1": 130, "O2": 100, "P3": 60, "Pz": 50}),
    "brushing teeth": Rhythm(4.5, (1, 0.3), {"F8": 120, "T8": 90, "Fp2": 60, "F7": 50}),
    "tremor": Rhythm(6.0, (1, 0.15), {"P7": 110, "O1": 70, "T7": 45}),
}


class Day(NamedTuple):
    recording: sj.Recording
    seizures: Sequence[Event]
    artefacts: Sequence[Event]


class Tally(NamedTuple):
    """The alarms on the artefact, and the seizures that were found."""

    alarms: int
    found: int


def simulate_day(subject: int, day: int, rhythm: Rhythm, slots: int = 15) -> Day:
    """Every fifth slot has a seizure. The others have the artefact, which varies a little."""
    random = np.random.default_rng([subject, day])
    spans = [
        Event(SLOT_SECONDS * slot + 120.0, float(random.integers(20, 45)), "")
        for slot in range(slots)
    ]
    seizures = spans[2::5]
    artefacts = [span for span in spans if span not in seizures]
    marks = [span[:2] for span in seizures]
    samples = sj.data.simulate_recording(
        slots * SLOT_SECONDS, marks, rate=RATE, subject=subject, seed=day
    ).read()
    for span in artefacts:
        times = np.arange(round(span.duration * RATE)) / RATE
        hertz = rhythm.hertz * random.uniform(0.85, 1.15) * (1 + 0.04 * np.sin(0.7 * times))
        phase = 2 * np.pi * np.cumsum(hertz) / RATE
        wave = sum(size * np.sin(n * phase) for n, size in enumerate(rhythm.harmonics, 1))
        wave *= random.uniform(0.7, 1.4) * np.clip(np.minimum(times, span.duration - times), 0, 1)
        first = round(span.onset * RATE)
        for electrode, microvolts in rhythm.microvolts.items():
            row = samples[REFERENTIAL.index(electrode)]
            row[first : first + len(wave)] += microvolts * random.uniform(0.8, 1.2) * wave
    recording = sj.Recording.from_array(samples, RATE, REFERENTIAL, name=f"day{day}")
    return Day(recording, seizures, artefacts)


def overlaps(one: Event | Seizure, others: Sequence[Event | Seizure]) -> bool:
    return any(other.onset < one.end and one.onset < other.end for other in others)


def tally(detector: sj.Detector, day: Day) -> Tally:
    events = sj.detect(detector, day.recording, quiet=True).events
    alarms = sum(overlaps(event, day.artefacts) for event in events)
    return Tally(alarms, sum(overlaps(seizure, events) for seizure in day.seizures))


def review_and_adapt(detector: sj.Detector, day: Day, on_seizures: str) -> sj.Detector | None:
    """Learn from a table of verdicts on the day's events; None if there is nothing to reject."""
    events = sj.detect(detector, day.recording, quiet=True).events
    verdicts = [on_seizures if overlaps(e, day.seizures) else "rejected" for e in events]
    if "rejected" not in verdicts:
        return None
    rows = [f"{e.onset},{e.duration},{v}" for e, v in zip(events, verdicts, strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        (table := Path(folder, "review.csv")).write_text(
            "\n".join(["onset,duration,verdict", *rows])
        )
        marks = sj.data.read_annotations(table).events
    reviewed = dataclasses.replace(day.recording, events=marks, annotated=True)
    return sj.adapt_detector(detector, [reviewed], key=jax.random.key(0))


def main() -> None:
    builtin, reviews = sj.load_model("builtin"), ("unreviewed", "accepted")
    print("Simulated patients. On the second day: alarms on the artefact; seizures found.\n")
    print(
        "| Artefact | Built-in | Rejections only | Seizures accepted too |\n" + "| --- " * 4 + "|"
    )
    for name, rhythm in ARTEFACTS.items():
        totals, seizures = np.zeros((3, 2), int), 0
        for subject in range(flags.FLAGS.patients):
            first, second = (simulate_day(subject, day, rhythm) for day in (1, 2))
            adapted = [review_and_adapt(builtin, first, review) or builtin for review in reviews]
            totals += [tally(detector, second) for detector in (builtin, *adapted)]
            seizures += len(second.seizures)
        cells = " | ".join(f"{alarms}; {found} of {seizures}" for alarms, found in totals)
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    flags.DEFINE_integer("patients", 3, "The simulated patients with each artefact.", 1)
    run_script(main)
