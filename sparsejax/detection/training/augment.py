"""Simulated artefacts, normal rhythms and discharges, to add to real background in training.

Annotated recordings seldom hold all that is loud and yet no seizure. A function of `times` gives
one window's waveform, at any size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Wave = Float[np.ndarray, " samples"]
Window = Float[np.ndarray, "channels samples"]
Random = np.random.Generator


def _between(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _unit(wave: Wave) -> Wave:
    return (wave - wave.mean()) / max(wave.std(), 1e-12)


def _noise(random: Random, times: Wave, gain: Callable[[np.ndarray], np.ndarray]) -> Wave:
    """Gaussian noise whose amplitude at each frequency is `gain`."""
    hertz = np.fft.rfftfreq(4 * len(times), times[1])
    spectrum = gain(hertz) * (random.normal(size=len(hertz)) + 1j * random.normal(size=len(hertz)))
    return _unit(np.fft.irfft(spectrum)[: len(times)])


def _band(random: Random, times: Wave, centre: float, width: float) -> Wave:
    return _noise(random, times, lambda hertz: 1 / (1 + ((hertz - centre) / width) ** 2))


def _slope(random: Random, times: Wave, knee: float, power: float) -> Wave:
    return _noise(random, times, lambda f: f / (f + 0.3) / (1 + (f / knee) ** 2) ** (power / 2))


def _swell(random: Random, times: Wave, depth: float) -> Wave:
    return np.exp(random.uniform(0, depth) * _slope(random, times, 0.7, 3))


def _since(random: Random, times: Wave, rate: float, jitter: float) -> Float[np.ndarray, "n t"]:
    """The time since each of a train of moments."""
    steps = np.exp(jitter * random.normal(size=int(rate * times[-1] * 2) + 4)) / rate
    return times[None] - (np.cumsum(steps) - steps[0] * random.uniform(1, 2))[:, None]


def _phase(random: Random, times: Wave, pace: float, unsteadiness: float) -> Wave:
    wander = unsteadiness * (_slope(random, times, 1, 2) + random.normal(0, 0.5) * times)
    return 2 * np.pi * (np.cumsum(pace * (1 + wander)) * times[1] + random.uniform())


def pops(random: Random, times: Wave) -> Wave:
    """Steps that decay, as when an electrode's contact jumps."""
    since = _since(random, times, _between(random, 0.4, 3), random.uniform(0, 0.8))
    sizes = random.normal(random.choice([0, 3]), 1, len(since))
    return sizes @ ((since > 0) * np.exp(-np.abs(since) / _between(random, 0.03, 0.8)))


def sway(random: Random, times: Wave) -> Wave:
    """Slow swings of a cable, the head, the eyes or sweat."""
    return _band(random, times, _between(random, 0.2, 1.5), _between(random, 0.02, 0.4))


def loose(random: Random, times: Wave) -> Wave:
    """The irregular noise of a poor contact or of movement."""
    noise = _slope(random, times, _between(random, 0.3, 2), random.uniform(0.5, 2))
    return noise * _swell(random, times, 1)


def muscle(random: Random, times: Wave) -> Wave:
    """The low end of a muscle's spectrum."""
    knee, power = random.uniform(10, 30), random.uniform(0, 2)
    noise = _noise(random, times, lambda f: (f / (f + knee)) ** power / (1 + (f / 28) ** 24))
    return noise * _swell(random, times, 0.7)


def chewing(random: Random, times: Wave) -> Wave:
    """Bursts of muscle at the pace of the jaw, on its slow wave."""
    since = _since(random, times, random.uniform(0.8, 2.2), 0.1)
    bursts = np.exp(-((since / random.uniform(0.06, 0.18)) ** 2)).sum(axis=0)
    return _unit(bursts * muscle(random, times)) + _between(random, 0.1, 3) * _unit(bursts)


def blinks(random: Random, times: Wave) -> Wave:
    since = _since(random, times, _between(random, 0.5, 2.5), random.uniform(0.1, 0.5))
    bumps = np.exp(-((since / random.uniform(0.07, 0.18)) ** 2))
    return random.uniform(0.5, 1, len(since)) @ bumps


def alpha(random: Random, times: Wave) -> Wave:
    """The rhythm that comes when the eyes close."""
    return _band(random, times, random.uniform(7.5, 12.5), _between(random, 0.05, 0.9))


def sleep(random: Random, times: Wave) -> Wave:
    """Slow waves, and at times a spindle."""
    slow = _slope(random, times, random.uniform(0.8, 2), random.uniform(1.5, 3))
    waxing = np.exp(-(((times - random.uniform(0, times[-1])) / random.uniform(0.3, 0.8)) ** 2))
    spindle = waxing * np.sin(2 * np.pi * random.uniform(11, 15) * times)
    return slow + max(random.uniform(-1, 1.5), 0) * spindle


def discharge(random: Random, times: Wave) -> Wave:
    """A seizure's rhythm: a sharp wave, or a spike and a wave, that repeats and drifts in pace."""
    pace = _between(random, 2.2, 7)
    phase = _phase(random, times, pace, 0.04)
    sharpness = (1 / (2 * np.pi * pace * random.uniform(0.012, 0.04))) ** 2
    spike = np.exp(sharpness * (np.cos(phase) - 1))
    wave = np.cos(phase + random.uniform(1.5, 4.5))
    return (_unit(spike) + random.uniform(0, 2) * wave) * _swell(random, times, 0.25)


def fast_discharge(random: Random, times: Wave) -> Wave:
    """A train of spikes at the pace of alpha, but sharper and steadier."""
    phase = _phase(random, times, random.uniform(6.5, 13), 0.015)
    return _unit(np.exp(random.uniform(1.2, 4) * np.cos(phase))) * _swell(random, times, 0.25)


def faint_discharge(random: Random, times: Wave) -> Wave:
    """A slower discharge, blurred by irregular theta and at times by muscle."""
    blur = random.uniform(0, 1) * _band(random, times, random.uniform(3, 7), 2)
    tension = max(random.uniform(-1, 1), 0) * _unit(muscle(random, times))
    return _unit(discharge(random, times)) + blur + tension


class AddedWave(NamedTuple):
    """A waveform, and the range of its size as a multiple of the background's."""

    wave: Callable[[Random, Wave], Wave]
    least: float
    most: float

    def __call__(self, random: Random, window: Window, rate: float) -> Window:
        """`window` with the waveform added to some or all channels, each at its own size."""
        times = np.arange(window.shape[1]) / rate
        waves = np.array([_unit(self.wave(random, times)) for _ in range(min(len(window), 2))])
        reached = random.random(len(window)) < random.uniform(0.1, 1.5)
        reached[random.integers(len(window))] = True
        sizes = reached * random.uniform(0.5, 1, len(window)) * window.std(axis=1)
        sizes *= _between(random, self.least, self.most)
        return window + sizes[:, None] * waves[random.integers(len(waves), size=len(window))]


def louder(random: Random, window: Window, rate: float) -> Window:
    """The same EEG at a higher gain, as after a flat stretch or a change of amplifier."""
    return window * _between(random, 1.5, random.choice([6, 30]))


def louder_band(random: Random, window: Window, rate: float) -> Window:
    """The same EEG with more of its own alpha, or of its own slow waves."""
    hertz = np.fft.rfftfreq(window.shape[1], 1 / rate)
    if random.random() < 0.6:
        centre = random.uniform(8, 11)
        band = np.exp(-(((hertz - centre) / 2.5) ** 4))
        band += random.uniform(0, 0.4) * np.exp(-(((hertz - 2 * centre) / 6) ** 4))
    else:
        band = 1 / (1 + (hertz / random.uniform(1, 3)) ** 2)
    gains = 1 + band * _between(random, 1.5, 7)
    return np.fft.irfft(np.fft.rfft(window) * gains, window.shape[1])


HARMLESS = (
    *(
        AddedWave(pops, 2, 40),
        AddedWave(sway, 2, 40),
        AddedWave(loose, 2, 50),
        AddedWave(muscle, 0.7, 12),
    ),
    *(
        AddedWave(chewing, 1, 15),
        AddedWave(blinks, 1.5, 12),
        AddedWave(alpha, 0.8, 8),
        AddedWave(sleep, 1, 7),
    ),
    *(louder, louder_band, louder_band, AddedWave(alpha, 1.5, 8)),
)
ICTAL = (
    *(AddedWave(discharge, 1.5, 12), AddedWave(faint_discharge, 0.8, 3)) * 2,
    AddedWave(fast_discharge, 2, 12),
)


def disturb(random: Random, background: Window, rate: float) -> Window:
    """Background with something in it that is no seizure."""
    return HARMLESS[random.integers(len(HARMLESS))](random, background, rate)


def seize(random: Random, background: Window, rate: float) -> Window:
    """Background with a simulated discharge in it."""
    return ICTAL[random.integers(len(ICTAL))](random, background, rate)


def fade(random: Random, seizure: Window, background: Window) -> Window:
    """A real seizure that stands out less, as when it lies further from the electrodes."""
    size = _between(random, 1, 3) * background.std() / seizure.std()
    return background + min(size, 1) * seizure
