"""Simulated recordings for the tests of detection, and the detector that was stored from them."""

import functools
from pathlib import Path

import sparsejax as sj
from sparsejax.data import Recording, simulate_recording

STORED = Path(__file__).parents[1] / "fixtures" / "format1"
STORED_2 = STORED.with_name("format2")
STORED_3 = STORED.with_name("format3")
ELECTRODES = ("F7", "T7", "P7", "F8", "T8", "P8")
RATE = 128
ONSET, DURATION = 120, 40


@functools.cache
def patient(subject, seed=0, seconds=300):
    return simulate_recording(
        seconds, [(ONSET, DURATION)], channels=ELECTRODES, rate=RATE, subject=subject, seed=seed
    )


@functools.cache
def stored_detector():
    return sj.load_model(STORED / "detector.npz")


@functools.cache
def builtin():
    return sj.load_model("builtin")


def unseen():
    """A recording that the stored detector was not trained on."""
    return patient(1, seed=7)


def changed(signals, rate=RATE, channels=ELECTRODES, **options):
    return Recording.from_array(signals, rate, channels, **options)
