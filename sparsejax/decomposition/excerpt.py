"""The part of a recording that is to be decomposed, and the slices in which it is read."""

import dataclasses
import itertools
import math
import numbers
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float
from tqdm import tqdm

from sparsejax.data import Recording, as_recording
from sparsejax.data.formats.mne_objects import is_epochs
from sparsejax.errors import InputError, InputWarning


class Slice(NamedTuple):
    """Sample numbers: `first:last` is read, and the slice answers for `core_first:core_last`."""

    first: int
    last: int
    core_first: int
    core_last: int


@dataclasses.dataclass(frozen=True)
class Excerpt:
    """The samples `first:last` of a recording.

    Attributes:
        epoch: The samples in an epoch, if the recording is MNE's epochs laid end to end.
    """

    recording: Recording
    first: int
    last: int
    epoch: float | None = None

    @classmethod
    def open(
        cls, source: Any, start: float = 0.0, stop: float | None = None, **reading: Any
    ) -> Self:
        """From `start` to `stop` seconds of whatever `as_recording` takes."""
        if isinstance(source, np.ndarray | list | tuple) or hasattr(source, "devices"):
            raise InputError("an array has no rate: pass Recording.from_array(signals, rate)")
        recording = as_recording(source, **reading)
        for line in recording.warnings:
            if not isinstance(source, Recording) or line not in source.warnings:
                warnings.warn(f"{recording.name}: {line}", InputWarning, stacklevel=3)
        epoch = len(source.times) if is_epochs(source) else None
        return cls(recording, 0, recording.samples, epoch).between(start, stop)

    def between(self, start: float | None, stop: float | None) -> Self:
        """The part from `start` to `stop` seconds of the recording, or to this excerpt's end."""
        rate = self.recording.rate
        low, high = self.first / rate, self.last / rate
        start, stop = low if start is None else start, high if stop is None else stop
        if all(isinstance(x, numbers.Real) and not math.isnan(x) for x in (start, stop)):
            first, last = (round(min(max(x, -1), high) * rate) for x in (start, stop))
            if self.first <= first < last:
                return dataclasses.replace(self, first=first, last=last)
        raise InputError(
            f"{self.recording.name}: there is nothing from {start} to {stop} s: choose a start"
            f" and a later stop within {low:g} to {high:g} s"
        )

    def at_rate(self, rate: float) -> Self:
        if math.isclose(rate, self.recording.rate):
            return self
        ratio, recording = rate / self.recording.rate, self.recording.resample(rate)
        last = min(round(self.last * ratio), recording.samples)
        epoch = self.epoch and self.epoch * ratio
        return type(self)(recording, round(self.first * ratio), last, epoch)

    def spans(self, least: int) -> list[tuple[int, int]]:
        """The first and last sample of each unbroken part that has at least `least` samples."""
        rate = self.recording.rate
        parts = [(round(a * rate), round(b * rate)) for a, b in self.recording.stretches]
        if self.epoch:
            edges = self.epoch * np.arange(math.ceil(self.last / self.epoch) + 1)
            parts = list(itertools.pairwise(edges.round().astype(int).tolist()))
        parts = [(max(a, self.first), min(b, self.last)) for a, b in parts]
        if spans := [(a, b) for a, b in parts if b - a >= least]:
            return spans
        raise InputError(
            f"{self.recording.name}: no unbroken part from {self.first / rate:g} to"
            f" {self.last / rate:g} s has {least} samples: choose more, or shorter atoms"
        )

    def slices(self, core: int, margin: int, least: int) -> list[Slice]:
        """Cores of at most `core` samples that tile each unbroken part, with margins around them.

        The slices of one part are equally long, so that a solver compiles once for them.
        """
        found = []
        for first, last in self.spans(least):
            count = 1 if last - first <= core + 2 * margin else -(-(last - first) // core)
            edges = np.linspace(first, last, count + 1).round().astype(int).tolist()
            length = min(-(-(last - first) // count) + 2 * margin, last - first)
            for begin, end in itertools.pairwise(edges):
                start = min(max(begin - margin, first), last - length)
                found.append(Slice(start, start + length, begin, end))
        return found

    def sample(self, length: int, least: int, most_values: int) -> Float[np.ndarray, "n c length"]:
        """Pieces of up to `length` samples that cover the excerpt, or are spread evenly over it."""
        spans = self.spans(least)
        # Half of the samples lie in parts of at least this length.
        sizes = np.sort([last - first for first, last in spans])
        length = min(length, int(sizes[np.searchsorted(sizes.cumsum(), sizes.sum() / 2)]))
        starts = np.concatenate(
            [
                np.linspace(first, last - length, -(-(last - first) // length)).astype(int)
                for first, last in spans
                if last - first >= length
            ]
        )
        count = min(len(starts), max(most_values // (length * len(self.recording.channels)), 1))
        starts = starts[np.linspace(0, len(starts) - 1, count).astype(int)].tolist()
        return np.stack([self.recording.read_samples(at, at + length) for at in starts])


def with_progress(slices: Sequence[Slice], shown: bool) -> Iterator[Slice]:
    """The slices, with a bar on a terminal or in a notebook, and at most ten lines in a log."""
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    bar = tqdm(slices, "decomposing", unit="slice", leave=False, disable=not (shown and live))
    for done, piece in enumerate(bar, 1):
        yield piece
        if shown and not live and 10 * done // len(slices) > 10 * (done - 1) // len(slices):
            print(f"[{done}/{len(slices)} slices] decomposed", file=sys.stderr, flush=True)


def check_range(name: str, bounds: Any) -> tuple[float, float]:
    """A pair `(low, high)`, in which None means no limit."""
    try:
        low, high = bounds
        low, high = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
        if low <= high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a pair (low, high), such as (11, 15), not {bounds!r}")
