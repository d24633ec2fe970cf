"""The first stage: cutting any recording into the windows of one detector."""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from sparsejax.data.channels import Montage
from sparsejax.data.limits import check_rate
from sparsejax.data.notes import some
from sparsejax.data.recording import Recording
from sparsejax.detection.pipeline.montage import any_channels, named_channels
from sparsejax.detection.pipeline.workers import batch_sizes, in_threads
from sparsejax.errors import InputError, check_number

MARGIN = 8
"""Samples, at the model's rate, that the anti-aliasing filter uses up at each end of a window."""

# A spectrum needs this many samples.
_FEWEST_SAMPLES = 16
# Entries of the resampling matrix, which then takes 128 MB.
_LARGEST_RESAMPLER = 2**25


class TooShort(InputError):
    """A sound recording that holds no whole window."""


@dataclasses.dataclass(frozen=True)
class Windowing:
    """The channels and rate that a model sees, and its window and hop in seconds.

    With no `channels`, it sees whatever each recording has.
    """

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
        """The length of a window once it is preprocessed."""
        return round(self.window * self.rate) - 2 * MARGIN


class Adapter:
    """Matches the channels and rate of a signal to a `Windowing`, and cuts its windows.

    Window `n` starts `n * hop` seconds after the first sample.

    Attributes:
        channels: The names of the channels that are made.
        sources: The rows of the signal that the channels are made from.
        mixing: Each channel as a sum of `sources`, gain included; zero if it cannot be made.
        batch: Windows preprocessed together. It is fixed, so that one compilation serves.
        notes: Warnings of missing channels or too low a rate.
    """

    def __init__(
        self,
        windowing: Windowing,
        labels: Sequence[str],
        rate: float,
        gain: float = 1.0,
        montage: Montage | None = None,
    ) -> None:
        check_number("gain", gain, positive=True)
        self.windowing, self.labels, self.rate = windowing, tuple(labels), check_rate(rate)
        wanted, montage = windowing.channels, montage or Montage(labels)
        terms = named_channels(montage, wanted) if wanted else any_channels(montage, labels)
        self.channels, self.gain = tuple(terms), gain
        if not terms:
            raise InputError("no channel is named: give at least one")
        self.sources = sorted({row for parts in terms.values() for row, _ in parts})
        if not self.sources:
            raise InputError(
                f"none of the detector's channels ({some(terms)}) can be made from {some(labels)}:"
                " train a detector on this montage, or use the built-in one"
            )
        if 2 * self.rate < windowing.rate:
            raise InputError(
                f"{self.rate:g} Hz is too slow for a detector that works at {windowing.rate:g} Hz:"
                " train one at this rate"
            )
        self.mixing = np.zeros((len(terms), len(self.sources)), np.float32)
        for weights, name in zip(self.mixing, terms, strict=True):
            for row, sign in terms[name]:
                weights[self.sources.index(row)] += sign * gain
        self.length = round(windowing.window * self.rate)
        if self.length * windowing.samples > _LARGEST_RESAMPLER:
            raise InputError(
                f"a window of {windowing.window:g} s is too long to resample from {self.rate:g} to"
                f" {windowing.rate:g} Hz: train with a shorter window or a lower rate"
            )
        room = batch_sizes().samples // (len(self.sources) * self.length)
        self.batch = min(max(room, 1), batch_sizes().windows)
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

    def _describe(self, sizes: dict[str, int]) -> tuple[str, ...]:
        notes, wanted = [], self.windowing
        if missing := [name for name, size in sizes.items() if size == 0]:
            notes.append(
                f"missing {len(missing)} of the detector's {len(sizes)} channels ({some(missing)}):"
                " a seizure confined to those is not seen"
            )
        if self.rate < wanted.rate:
            notes.append(
                f"recorded at {self.rate:g} Hz, below the detector's {wanted.rate:g} Hz: the top of"
                " its band is empty, so the threshold may not hold"
            )
        return tuple(notes)

    def unknown_in_baseline(self, rows: Sequence[int]) -> list[str]:
        """Warn of these channels, which a named baseline lacks, unless they are missing here."""
        names = [self.channels[row] for row in rows if self.mixing[row].any()]
        return [f"not judged, being absent or flat in the baseline: {some(names)}"] * bool(names)

    @property
    def summary(self) -> str:
        """The ordinary part of the adaptation, which needs no warning."""
        sizes = collections.Counter(np.minimum((self.mixing != 0).sum(axis=1), 2).tolist())
        kinds = {1: "matched by name", 2: "derived from others", 0: "missing"}
        channels = ", ".join(f"{sizes[size]} {kind}" for size, kind in kinds.items() if sizes[size])
        resampled = f"; resampled from {self.rate:g} to {self.windowing.rate:g} Hz"
        return f"channels: {channels}" + resampled * (self.rate != self.windowing.rate)


class Windows:
    """A recording's windows, read by number.

    Attributes:
        total: How many windows span the recording, gaps included.
        whole: The numbers of those that touch no gap.
    """

    def __init__(self, recording: Recording, windowing: Windowing, gain: float = 1.0) -> None:
        try:
            self.adapter = Adapter(
                windowing, recording.channels, recording.rate, gain, recording.montage
            )
        except InputError as error:
            raise InputError(f"{recording.path or recording.name}: {error}") from None
        self.recording = recording
        self.total = self.adapter.count(recording.samples)
        starts = self.adapter.starts(np.arange(self.total))
        begins, ends = np.rint(np.array(recording.stretches).T * recording.rate)
        within = starts + self.adapter.length <= ends[np.searchsorted(begins, starts, "right") - 1]
        self.whole = np.flatnonzero(within)
        if not len(self.whole):
            raise TooShort(
                f"{recording.path or recording.name}: holds no unbroken {windowing.window:g} s, the"
                " length of one window: use a longer recording"
            )
        self._needed = recording.select([recording.channels[row] for row in self.adapter.sources])

    @property
    def onsets(self) -> Float[np.ndarray, " total"]:
        return np.arange(self.total) * float(self.adapter.windowing.hop)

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

    def map(
        self, function: Callable[[np.ndarray], Any], numbers: np.ndarray, chunk: float = math.inf
    ) -> Iterator[tuple[Int[np.ndarray, " batch"], Any]]:
        """Like `batches`, with `function` applied to each batch of windows on several threads."""
        return in_threads(lambda pair: (pair[0], function(pair[1])), self.batches(numbers, chunk))
