"""Cutting any recording into the windows of one detector."""

import collections
import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float, Int

from sparsejax.data.channels import Montage
from sparsejax.data.limits import check_rate
from sparsejax.data.notes import some
from sparsejax.data.recording import Recording
from sparsejax.detection.conditioning import MARGIN, Conditioned, Fault, condition, resampler
from sparsejax.errors import InputError, check_number

_BATCH_WINDOWS = 128
_BATCH_SAMPLES = 2**23
_FEWEST_SAMPLES = 16
_LARGEST_RESAMPLER = 2**25


@dataclasses.dataclass(frozen=True)
class Windowing:
    """The channels and rate that a model sees, and its window and hop in seconds."""

    channels: tuple[str, ...]
    rate: float
    window: float
    hop: float

    def __post_init__(self) -> None:
        check_rate(self.rate)
        check_number("window", self.window, positive=True)
        check_number("hop", self.hop, positive=True)
        if self.samples < _FEWEST_SAMPLES:
            least = (_FEWEST_SAMPLES + 2 * MARGIN) / self.rate
            raise InputError(f"a window of {self.window:g} s is too short: use {least:g} s or more")
        if not 1 / self.rate <= self.hop <= self.window:
            raise InputError(
                f"a hop of {self.hop:g} s must lie between one sample and the window's"
                f" {self.window:g} s: change hop"
            )

    @property
    def samples(self) -> int:
        """The length of a window once it is conditioned."""
        return round(self.window * self.rate) - 2 * MARGIN


class Adapter:
    """Makes a `Windowing`'s windows from signals that have other channels or another rate.

    Window `n` starts `n * hop` seconds after the first sample.

    Attributes:
        sources: The rows of the signals that are needed.
        batch: Windows conditioned together. It is fixed, so that one compilation serves.
        notes: How the signals are adapted.
    """

    def __init__(
        self, windowing: Windowing, labels: Sequence[str], rate: float, gain: float = 1.0
    ) -> None:
        check_number("gain", gain, positive=True)
        self.windowing, self.labels, self.rate = windowing, tuple(labels), check_rate(rate)
        montage = Montage(labels)
        terms = {name: montage.find(name) or () for name in windowing.channels}
        self.sources = sorted({row for parts in terms.values() for row, _ in parts})
        if not self.sources:
            raise InputError(
                f"none of the detector's channels ({some(terms)}) can be made from {some(labels)}:"
                " train a detector on this montage"
            )
        if 2 * self.rate < windowing.rate:
            raise InputError(
                f"{self.rate:g} Hz is too slow for a detector that works at {windowing.rate:g} Hz:"
                " train one at this rate"
            )
        self._mixing = np.zeros((len(windowing.channels), len(self.sources)), np.float32)
        for weights, name in zip(self._mixing, windowing.channels, strict=True):
            for row, sign in terms[name]:
                weights[self.sources.index(row)] += sign * gain
        self.length = round(windowing.window * self.rate)
        if self.length * windowing.samples > _LARGEST_RESAMPLER:
            raise InputError(
                f"a window of {windowing.window:g} s is too long to resample from {self.rate:g} to"
                f" {windowing.rate:g} Hz: train with a shorter window or a lower rate"
            )
        room = _BATCH_SAMPLES // (len(self.sources) * self.length)
        self.batch = min(max(room, 1), _BATCH_WINDOWS)
        self.notes = self._describe({name: len(parts) for name, parts in terms.items()})

    def starts(self, numbers: Int[np.ndarray, "..."] | int) -> Int[np.ndarray, "..."]:
        """The first sample of each window."""
        return np.rint(np.multiply(numbers, self.windowing.hop * self.rate)).astype(np.int64)

    def count(self, samples: int) -> int:
        """How many whole windows so many samples hold."""
        guess = max(math.floor((samples - self.length) / (self.windowing.hop * self.rate)), 0)
        return guess + int((self.starts(guess + np.arange(3)) + self.length <= samples).sum())

    def cut(
        self, samples: Float[np.ndarray, "sources samples"], starts: Int[np.ndarray, " windows"]
    ) -> Float[np.ndarray, "windows sources length"]:
        every = np.lib.stride_tricks.sliding_window_view(samples, self.length, axis=1)
        return every.swapaxes(0, 1)[starts]

    def condition(self, windows: Float[np.ndarray, "windows sources length"]) -> Conditioned:
        """Condition up to `batch` windows. The result is padded to `batch` with unusable ones."""
        if len(windows) < self.batch:
            windows = np.pad(windows, ((0, self.batch - len(windows)), (0, 0), (0, 0)))
        matrix = resampler(self.length, self.rate, self.windowing.samples, self.windowing.rate)
        return condition(windows, self._mixing, matrix)

    def describe_faults(self, counts: Int[np.ndarray, "sources faults"]) -> list[str]:
        """Word how often each source had each `Fault`, and what was done about it."""
        words = {Fault.SATURATED: "saturated", Fault.FLAT: "flat", Fault.GAP: "not finite"}
        notes = []
        for fault, word in words.items():
            hit = [
                row for row in np.argsort(-counts[:, fault], kind="stable") if counts[row, fault]
            ]
            each = (f"{self.labels[self.sources[row]]} in {counts[row, fault]}" for row in hit)
            but = ", unless most were saturated" if fault == Fault.SATURATED else ""
            if hit:
                notes.append(
                    f"{word}: {some(each)} of {counts[0].sum()} windows; there, good channels"
                    f" stood in for the affected ones{but}"
                )
        return notes

    def _describe(self, sizes: dict[str, int]) -> tuple[str, ...]:
        notes, wanted = [], self.windowing
        if missing := [name for name, size in sizes.items() if size == 0]:
            notes.append(
                f"missing {len(missing)} of the detector's {len(sizes)} channels ({some(missing)}):"
                " the others stood in, and a seizure confined to the missing ones is not seen"
            )
        if self.rate < wanted.rate:
            notes.append(
                f"recorded at {self.rate:g} Hz, below the detector's {wanted.rate:g} Hz: the top of"
                " its band is empty, so the threshold may not hold"
            )
        return tuple(notes)

    @property
    def summary(self) -> str:
        """The ordinary part of the adaptation, which needs no warning."""
        sizes = collections.Counter(np.minimum((self._mixing != 0).sum(axis=1), 2).tolist())
        kinds = {1: "matched by name", 2: "derived from others", 0: "missing"}
        channels = ", ".join(f"{sizes[size]} {kind}" for size, kind in kinds.items() if sizes[size])
        return f"channels: {channels}; resampled from {self.rate:g} to {self.windowing.rate:g} Hz"


def quiet_amplitude(signals: Float[np.ndarray, "windows channels samples"]) -> float:
    """The lower quartile over windows of the median channel's RMS, which seizures hardly move."""
    sizes = np.median(np.sqrt(np.mean(np.square(signals), axis=-1)), axis=-1)
    return float(np.quantile(sizes, 0.25)) if len(sizes) else math.nan


class Windows:
    """A recording's windows, read by number.

    Attributes:
        total: How many windows span the recording, gaps included.
        whole: The numbers of those that touch no gap.
    """

    def __init__(self, recording: Recording, windowing: Windowing, gain: float = 1.0) -> None:
        try:
            self.adapter = Adapter(windowing, recording.channels, recording.rate, gain)
        except InputError as error:
            raise InputError(f"{recording.path or recording.name}: {error}") from None
        self.recording = recording
        self.total = self.adapter.count(recording.samples)
        starts = self.adapter.starts(np.arange(self.total))
        begins, ends = np.rint(np.array(recording.stretches).T * recording.rate)
        within = starts + self.adapter.length <= ends[np.searchsorted(begins, starts, "right") - 1]
        self.whole = np.flatnonzero(within)
        if not len(self.whole):
            raise InputError(
                f"{recording.path or recording.name}: holds no unbroken {windowing.window:g} s, the"
                " length of one window: use a longer recording"
            )
        self._needed = recording.select([recording.channels[row] for row in self.adapter.sources])

    @property
    def onsets(self) -> Float[np.ndarray, " total"]:
        return np.arange(self.total) * float(self.adapter.windowing.hop)

    def amplitude(self) -> float:
        """The `quiet_amplitude` of one batch of windows spread over the recording."""
        places = np.unique(np.linspace(0, len(self.whole) - 1, self.adapter.batch).astype(int))
        ((_, windows),) = self.batches(self.whole[places])
        signals, usable, _ = map(np.asarray, self.adapter.condition(windows))
        return quiet_amplitude(signals[usable])

    def batches(
        self, numbers: Int[np.ndarray, " windows"], chunk: float = math.inf
    ) -> Iterator[tuple[Int[np.ndarray, " batch"], Float[np.ndarray, "batch sources length"]]]:
        """The numbered windows as recorded, reading about `chunk` seconds or less at a time."""
        adapter = self.adapter
        for first in range(0, len(numbers), adapter.batch):
            batch = numbers[first : first + adapter.batch]
            starts = adapter.starts(batch)
            apart = np.diff(starts) > adapter.length
            apart |= np.diff(starts // (chunk * adapter.rate)) > 0
            parts = [
                adapter.cut(
                    self._needed.read_samples(run[0], run[-1] + adapter.length), run - run[0]
                )
                for run in np.split(starts, np.flatnonzero(apart) + 1)
            ]
            yield batch, parts[0] if len(parts) == 1 else np.concatenate(parts)
