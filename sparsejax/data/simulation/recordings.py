"""Simulated scalp recordings of any length, made block by block as they are read."""

import datetime
import functools
import math
import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from sparsejax.data import limits
from sparsejax.data.channels import REFERENTIAL, Montage
from sparsejax.data.channels.selection import choose
from sparsejax.data.events import Event, as_events
from sparsejax.data.recording import Recording
from sparsejax.data.simulation import neural_mass
from sparsejax.data.sources import Signal, Stretch
from sparsejax.errors import InputError, check_count, check_number

_BLOCK_SECONDS = 30
_LIMIT = 3276.7
_RHYTHMS, _FOCI = 4, 2
# Where the 10-20 electrodes lie on a head of radius 1, from left to right and back to front.
_ROWS = ("O1 O2", "P7 P3 Pz P4 P8", "T7 C3 Cz C4 T8", "F7 F3 Fz F4 F8", "Fp1 Fp2")
_PLACES = {
    name: (x, y)
    for row, y, reach in zip(_ROWS, np.linspace(-1, 1, 5), (0.3, 0.8, 1, 0.8, 0.3), strict=True)
    for name, x in zip(row.split(), np.linspace(-reach, reach, len(row.split())), strict=True)
}


def simulate_recording(
    seconds: float = 120,
    seizures: Iterable[tuple[float, float]] = (),
    *,
    channels: Sequence[str] = REFERENTIAL,
    rate: float = 256,
    seed: int = 0,
    subject: int = 0,
) -> Recording:
    """A simulated scalp recording: alpha rhythm, blinks and a 1/f background, with focal seizures.

    A seizure is a train of spikes from the neural mass of Jansen and Rit (1995), which swells and
    then slows. Samples are made as they are read, so a day takes no more memory than a minute.

    Args:
        seconds: The recording's length, 120 by default.
        seizures: The onset and duration of each, in seconds.
        channels: Electrodes, or pairs of them such as `Fp1-F7`. By default the 19 of the 10-20
            system.
        rate: Samples per second, 256 by default.
        seed: Chooses the noise.
        subject: Chooses the person: the focus, the rhythms and the amplitudes.

    Returns:
        An annotated recording in microvolts, marked as `simulated`.

    Raises:
        InputError: If a seizure does not fit, or the rate lies outside 32 to 32,768 Hz.

    Example:
        >>> simulate_recording(60, [(20, 15)], channels=["F7-T7"])
        Recording('simulated-0-0', 1 channel, 256 Hz, 60 s, 1 seizure)
    """
    check_number("seconds", seconds, positive=True)
    check_count("seed", seed, 0)
    check_count("subject", subject, 0)
    limits.check_channels("the simulation", len(channels))
    rate, events = limits.check_rate(rate), as_events(seizures)
    if not 32 <= rate <= limits.MADE_RATE:
        raise InputError(
            f"rate must be at least 32 Hz and at most {limits.MADE_RATE:,} to simulate EEG,"
            f" not {rate:,.10g}"
        )
    # A block is held about ten times over while it is made.
    size = 40 * _BLOCK_SECONDS * rate * len(channels)
    limits.check_array("the simulation", size, "lower the rate or the channels")
    for event in events:
        if not 0 <= event.onset < event.end <= seconds:
            raise InputError(
                f"a seizure of {event.duration:g} s at {event.onset:g} s does not fit in"
                f" {seconds:g} s: give each as (onset, duration)"
            )
    source = _Head(channels, round(seconds * rate) / rate, rate, events, seed, subject)
    name = f"simulated-{subject}-{seed}"
    return Recording(
        source,
        choose(source.signals, range(len(channels)), None, "error", name),
        name,
        events,
        annotated=True,
        subject=f"simulated-{subject}",
        start=datetime.datetime(2000, 1, 1),
        simulated=True,
    )


class _Head:
    """A `Source` whose blocks each have their own seed, and fade into the next over a second."""

    def __init__(
        self,
        channels: Sequence[str],
        seconds: float,
        rate: float,
        seizures: Sequence[Event],
        seed: int,
        subject: int,
    ) -> None:
        self.signals = [Signal(name, rate, (-_LIMIT, _LIMIT)) for name in channels]
        self.stretches = [Stretch(0.0, seconds, 0.0)]
        self.rate, self.seizures, self.seed = rate, seizures, [subject, seed]
        self.length, self.fade = round(_BLOCK_SECONDS * rate), round(rate)
        pairs = [key.split("-")[:2] for key in Montage(channels).keys]
        self.electrodes = sorted({name for pair in pairs for name in pair})
        self.montage = np.zeros((len(channels), len(self.electrodes)), np.float32)
        for row, pair in zip(self.montage, pairs, strict=True):
            row[[self.electrodes.index(name) for name in pair]] = (1, -1)[: len(pair)]

        person = np.random.default_rng([subject, 1])
        self.slope, self.alpha, self.tempo = person.uniform((1.4, 0.85, 1.2), (2.0, 1.1, 2.0))
        self.microvolts = person.uniform(14, 24)
        focus = person.choice([-1, 1]) * person.uniform(0.5, 0.9), person.uniform(-0.4, 0.5)
        rhythms = [(-0.4, -0.9), (0.4, -0.9), (-0.5, -0.3), (0.5, -0.3)]
        centres = np.array([*rhythms, focus, (focus[0] / 3, focus[1] + 0.3), (0, 1.3)])
        strengths = np.array([0.9, 0.9, 0.4, 0.4, 1.5, 0.7, 6.0]) * person.uniform(0.7, 1.3, 7)
        places = np.array([_place(name) for name in self.electrodes])
        distances = np.linalg.norm(places[:, None] - centres[None], axis=-1)
        self.spread = (strengths * np.exp(-((distances / 0.7) ** 2))).astype(np.float32)
        self._piece = functools.lru_cache(maxsize=3)(self._make_piece)

    def read(self, indices: Sequence[int], first: int, last: int) -> np.ndarray:
        samples = np.zeros((len(indices), last - first), np.float32)
        # Piece n runs from a fade before block n to that block's end.
        for number in range(first // self.length, (last - 1 + self.fade) // self.length + 1):
            zero = number * self.length - self.fade
            begin, end = max(first, zero), min(last, (number + 1) * self.length)
            piece = self._piece(number)[list(indices), begin - zero : end - zero]
            samples[:, begin - first : end - first] += piece
        return samples.clip(-_LIMIT, _LIMIT, out=samples)

    def _make_piece(self, number: int) -> np.ndarray:
        random, rate = np.random.default_rng([*self.seed, number]), self.rate
        # One more second at the start lets the columns settle.
        samples = self.length + 2 * self.fade
        times = (number * self.length - 2 * self.fade + np.arange(samples)) / rate
        swell, progress = np.zeros((2, samples))
        for seizure in self.seizures:
            inside = (times >= seizure.onset) & (times < seizure.end)
            elapsed = times[inside] - seizure.onset
            swell[inside] = np.minimum(0.4 + elapsed / 5, 1) * np.minimum(4 * elapsed, 1)
            progress[inside] = elapsed / seizure.duration
        shape, epileptic = (_RHYTHMS + _FOCI, samples), np.arange(_RHYTHMS + _FOCI) >= _RHYTHMS
        noise = 35 * math.sqrt(rate / neural_mass.RATE) * random.standard_normal(shape, np.float32)
        drive = np.where(epileptic, 170, 230)[:, None] + noise
        speed = np.where(epileptic[:, None], self.tempo * (1 - 0.4 * progress)[None], self.alpha)
        potential = neural_mass.shaped(
            neural_mass.columns(drive, speed, rate, epileptic), rate, 0, 40
        )
        potential *= np.exp(0.25 * neural_mass.drift(random, shape, rate))
        potential[epileptic] *= swell[None]
        moments = random.uniform(times[0], times[-1], (random.poisson(3), 1))
        blinks = np.exp(-np.minimum(((times[None] - moments) / 0.1) ** 2, 30)).sum(axis=0)
        sources = np.vstack([potential, blinks], dtype=np.float32)
        shape = (len(self.electrodes), samples)
        background = neural_mass.coloured_noise(random, shape, rate, self.slope, 60)
        # These products are too small for the threads of BLAS, which einsum does not start.
        scalp = np.einsum("es,st->et", self.spread, sources) + background
        piece = np.einsum("ce,et->ct", self.montage, scalp[:, self.fade :])
        # Sine and cosine keep the power of independent blocks constant.
        rising = np.sin(np.pi / 2 * (np.arange(self.fade) + 0.5) / self.fade)
        piece[:, : self.fade] *= rising
        piece[:, -self.fade :] *= rising[::-1]
        return np.float32(self.microvolts) * piece


def _place(electrode: str) -> tuple[float, float]:
    angle = zlib.crc32(electrode.encode())
    return _PLACES.get(electrode, (0.8 * math.cos(angle), 0.8 * math.sin(angle)))
