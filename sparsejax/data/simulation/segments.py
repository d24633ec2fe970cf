"""Five simulated sets in the image of Bonn's, for trying the library with no download."""

import dataclasses
from typing import NamedTuple

import numpy as np

from sparsejax.data import limits
from sparsejax.data.arrays import from_arrays
from sparsejax.data.dataset import Dataset
from sparsejax.data.simulation import neural_mass
from sparsejax.data.simulation.neural_mass import RATE
from sparsejax.data.tasks import select_task
from sparsejax.errors import check_count

_SETTLING = 256


class _State(NamedTuple):
    """The ranges from which each recording of a set draws its own values."""

    drive: tuple[float, float]
    speed: tuple[float, float]
    rhythm: tuple[float, float]  # A column's weight against a background of unit variance, per mV.
    slope: tuple[float, float]
    microvolts: tuple[float, float]


# The ranges overlap on purpose, so that no set is told from its neighbours without error.
_STATES = {
    "A": _State((190, 300), (0.85, 1.1), (0.15, 0.7), (1.1, 1.9), (22, 55)),  # Eyes open.
    "B": _State((190, 300), (0.85, 1.1), (0.5, 1.6), (1.1, 1.9), (25, 55)),  # Eyes closed.
    "C": _State((78, 92), (0.9, 1.5), (0.15, 0.5), (1.8, 2.8), (28, 70)),  # Rare spikes.
    "D": _State((86, 99), (0.9, 1.5), (0.2, 0.7), (1.8, 2.8), (28, 80)),  # Frequent spikes.
    "E": _State((105, 165), (0.9, 1.8), (0.25, 1.2), (1.4, 2.6), (30, 120)),  # Seizure.
}


def simulate(
    task: str | None = "A-E", *, per_set: int = 100, samples: int = 4097, seed: int = 0
) -> Dataset:
    """Simulated single-channel EEG at 173.61 Hz, in five sets named like Bonn's.

    Each signal is a neural mass (Jansen and Rit, 1995) over a 1/f background. A and B have a weak
    and a strong alpha rhythm, C and D rare and frequent spikes, and E trains of spikes. As in Bonn,
    up to five signals are channels of one recording: they share a source, and a group. Three
    recordings make a subject. A result on these says nothing about real EEG.

    Args:
        task: The sets to keep, such as `AB-CD-E`, or `all`. It does not change their signals.
        per_set: Signals in each set, 100 by default.
        samples: Samples in each signal, by default Bonn's 4097.
        seed: Chooses the signals.

    Returns:
        A data set in microvolts, of shape `[signals, samples]`, marked as `simulated`.
    """
    check_count("per_set", per_set)
    check_count("samples", samples, 2)
    check_count("seed", seed, 0)
    limits.check_array("the simulation", 200 * per_set * samples, "ask for less")
    # The task is resolved on stand-ins, so that only the sets which it uses are simulated.
    sets = from_arrays(np.zeros((5, 2)), list(_STATES), rate=RATE, groups=range(5))
    chosen = select_task(sets, task)
    parts = [_simulate_set(index, per_set, samples, seed) for index in chosen.subclasses]
    recordings = np.concatenate([recording for _, recording in parts])
    rows = chosen.take(np.repeat(np.arange(len(chosen)), per_set))
    letters = [sets.class_names[index] for index in rows.subclasses]
    return dataclasses.replace(
        rows,
        signals=np.concatenate([signals for signals, _ in parts]),
        groups=(rows.subclasses * per_set + recordings).astype(np.int32),
        subjects=tuple(f"simulated-{recording // 3 + 1}" for recording in recordings),
        names=tuple(f"simulated-{x}{row % per_set + 1:03}" for row, x in enumerate(letters)),
        source="simulated",
        simulated=True,
    )


def _simulate_set(index: int, size: int, samples: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The signals of one set, and the recording that each is a channel of."""
    random = np.random.default_rng([seed, index])
    most = min(5, 1 + size // 10)
    channels = np.minimum(random.geometric(0.55, size), most)
    recording = np.repeat(np.arange(size), channels)[:size]
    drive, speed, rhythm, slope, microvolts = (
        np.exp(random.uniform(np.log(low), np.log(high), (size, 1)))[recording].astype(np.float32)
        for low, high in list(_STATES.values())[index]
    )
    shape = (size, _SETTLING + samples)
    pulses = drive * (1 + 0.05 * neural_mass.drift(random, shape, RATE))
    pulses += 35 * random.standard_normal(shape, np.float32)
    tempo = speed * (1 + 0.06 * neural_mass.drift(random, shape, RATE))
    potential = neural_mass.columns(pulses, tempo, RATE, epileptic=index >= 2)
    potential = neural_mass.shaped(potential, RATE, 0, 40)
    waxing = np.exp(0.3 * neural_mass.drift(random, shape, RATE))
    background = neural_mass.coloured_noise(random, shape, RATE, slope, 40)
    sources = (rhythm * waxing * potential + background)[:, _SETTLING:]

    # Each further channel of a recording mixes the first one's source with its own.
    first = np.searchsorted(recording, recording)
    share = np.where(first == np.arange(size), 0, random.uniform(0.6, 0.95, size))[:, None]
    mixed = share * sources[first] + np.sqrt(1 - share**2) * sources
    gain = microvolts * random.lognormal(0, 0.15, (size, 1)) * random.choice([-1, 1], (size, 1))
    signals = gain * mixed + random.normal(0, 1.5, mixed.shape) + random.normal(0, 15, (size, 1))
    return signals.astype(np.float32), recording
