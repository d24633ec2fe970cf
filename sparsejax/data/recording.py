"""A continuous recording, read by slice."""

import collections
import dataclasses
import datetime
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from sparsejax.data import limits
from sparsejax.data.arrays import check_samples, is_frame, is_turned, unmasked
from sparsejax.data.channels.electrodes import Electrodes
from sparsejax.data.channels.montage import Montage, Terms
from sparsejax.data.channels.resampling import resample_slice
from sparsejax.data.channels.selection import Channels, Selection, choose, usable
from sparsejax.data.events import Event, as_events, find_seizures, find_verdicts, unexplained_marks
from sparsejax.data.notes import Severity, announce, count, routine, severity, some
from sparsejax.data.sources import ArraySource, Signal, Source, Stretch
from sparsejax.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """A continuous recording: channels at one rate, in microvolts, with their annotations.

    Make one with `read_recording` or `from_array`. It holds no file open, and reads its samples
    by slice. Times are seconds from the first sample, and pauses count.

    Attributes:
        name: The file's name without its suffix, or the name given to `from_array`.
        events: Every annotation, as `(onset, duration, text)` in seconds from the first sample.
        annotated: Whether anything says where its seizures are, or that it has none.
        subject: The person, where the path or the header names one.
        start: The time of the first sample by the clock where it was recorded, or None.
        path: The file, or None for samples in memory.
        simulated: Whether it comes from the simulator.
        doubt: A warning that it may have seizures beyond `seizures`, with the cause and the option
            that would settle it, or None. With a doubt, no part of it is used as background.

    Example:
        >>> recording = Recording.from_array(np.zeros((2, 640)), 64, ["C3", "C4"], [(2, 5)])
        >>> recording.seizures
        (Event(onset=2.0, duration=5.0, text='seizure'),)
        >>> recording.select("C3-C4").read(start=1, stop=3).shape
        (1, 128)
    """

    _source: Source
    _selection: Selection
    name: str
    events: tuple[Event, ...] = ()
    annotated: bool = False
    subject: str | None = None
    start: datetime.datetime | None = None
    path: Path | None = None
    simulated: bool = False
    _notes: tuple[str, ...] = ()
    doubt: str | None = None

    @classmethod
    def from_array(
        cls,
        signals: Any,
        rate: float,
        channels: Sequence[str] | None = None,
        events: Iterable[tuple] | None = None,
        *,
        name: str = "array",
        subject: str | None = None,
        intracranial: bool | None = None,
    ) -> Self:
        """Wrap samples that are in memory.

        Args:
            signals: Microvolts of shape `[channels, samples]`, or a data frame with a column for
                each channel. An array of `[samples, channels]` is transposed, with a warning.
            rate: Samples per second.
            channels: The name of each channel. By default they are numbered from 1.
            events: Tuples of `(onset, duration, text)` in seconds. `(onset, duration)` is a
                seizure, and an empty list says that there is none. By default it is unannotated.
            name: What messages and reports call the recording.
            subject: The person, by which training keeps recordings together.
            intracranial: True if the electrodes are intracranial. By default it is inferred from
                the names of the channels.

        Returns:
            A recording of all the channels, as float32.

        Raises:
            InputError: If a sample is not finite, or the names do not fit the shape.
        """
        notes: list[str] = []
        if channels is None and is_frame(signals) and len(signals) > len(signals.columns):
            columns = list(signals.columns)
            eeg = [columns[n] for n in Electrodes(list(map(str, columns))).eeg()] or columns
            if others := [column for column in columns if column not in eeg]:
                notes.append(routine(f"left out as not EEG: {some(others, 8)}"))
            signals, channels = signals[eeg], list(map(str, eeg))
        array, rate = np.atleast_2d(unmasked(signals)), limits.check_rate(rate)
        if array.ndim == 2 and is_turned(array.shape, None if channels is None else len(channels)):
            notes.append(f"the array of shape {array.shape} was taken as [samples, channels]")
            array = array.T
        labels = [str(n + 1) for n in range(len(array))] if channels is None else list(channels)
        if array.ndim > 2 or len(labels) != len(array):
            raise InputError(
                f"{name}: has shape {array.shape} and {len(labels)} channel names:"
                " give [channels, samples]"
            )
        limits.check_channels(name, len(array))
        array = check_samples(array, name, ("channel", "sample"))
        announce(f"{name}: {note}" for note in notes)
        stored = [Signal(label, rate, (-math.inf, math.inf)) for label in labels]
        source = ArraySource(array, stored, [Stretch(0.0, array.shape[1] / rate, 0.0)])
        selection = choose(stored, range(len(stored)), None, "error", name, intracranial)
        marks, annotated = as_events(events or ()), events is not None
        doubt = next(iter(unexplained_marks(marks, source.stretches[0].duration)), None)
        annotated &= not doubt or bool(find_seizures(marks)[0])
        return cls(
            source, selection, name, marks, annotated, subject, _notes=tuple(notes), doubt=doubt
        )

    def __repr__(self) -> str:
        sizes = f"{count(len(self.channels), 'channel')}, {self.rate:g} Hz, {self.duration:g} s"
        return f"Recording({self.name!r}, {sizes}, {count(len(self.seizures), 'seizure')})"

    @property
    def channels(self) -> tuple[str, ...]:
        """The name of each row that `read` returns."""
        return self._selection.names

    @property
    def available(self) -> tuple[str, ...]:
        """The label of every stored signal, chosen or not."""
        return tuple(signal.label for signal in self._source.signals)

    @property
    def bad(self) -> tuple[str, ...]:
        """The labels of the signals that are marked as bad, which are read only by name."""
        return tuple(signal.label for signal in self._source.signals if signal.bad)

    @property
    def intracranial(self) -> bool:
        """Whether the electrodes are intracranial, as the user, the metadata or the labels say."""
        return self._selection.electrodes.intracranial

    @functools.cached_property
    def montage(self) -> Montage:
        """How to make other channels from the rows that `read` returns."""
        return Montage(self.channels, self._selection.electrodes)

    @property
    def rate(self) -> float:
        """Samples per second."""
        return self._selection.rate

    @property
    def samples(self) -> int:
        """The length of a whole `read`, gaps included."""
        return self._spans[-1][1]

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the end, gaps included."""
        return self.stretches[-1][1]

    @property
    def stretches(self) -> tuple[tuple[float, float], ...]:
        """The start and stop of each unbroken part, in seconds."""
        return tuple((part.onset, part.onset + part.duration) for part in self._source.stretches)

    @property
    def gaps(self) -> tuple[tuple[float, float], ...]:
        """The start and stop of each pause, in seconds."""
        return tuple((a[1], b[0]) for a, b in itertools.pairwise(self.stretches))

    @functools.cached_property
    def seizures(self) -> tuple[Event, ...]:
        """The events that are seizures: sorted, merged where they overlap, and cut to fit."""
        return find_seizures(self.events, self.duration)[0]

    @functools.cached_property
    def rejected(self) -> tuple[Event, ...]:
        """The false alarms that a reviewer rejected, which are background to learn from."""
        return find_verdicts(self.events, self.seizures, self.duration)[0]

    @functools.cached_property
    def uncertain(self) -> tuple[Event, ...]:
        """The stretches that a review left unsure or unreviewed: neither seizure nor background."""
        return find_verdicts(self.events, self.seizures, self.duration)[1]

    @property
    def ranges(self) -> Float[np.ndarray, "channels 2"]:
        """The least and greatest value that each channel can hold."""
        stored = np.array([signal.limits or (0, 0) for signal in self._source.signals], float)
        ends = ([sign * stored[i, ::sign] for i, sign in terms] for terms in self._selection.terms)
        return np.array([np.sum(parts, axis=0) for parts in ends])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, converted or guessed at."""
        on_events = find_seizures(self.events, self.duration)[1]
        return tuple(dict.fromkeys((*self._notes, *self._selection.notes, *on_events)))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of `notes` that may change a result, such as an EEG channel that was left out."""
        return tuple(note for note in self.notes if severity(note) is Severity.WARNING)

    def select(
        self, channels: Channels, *, rate: float | None = None, missing: str = "error"
    ) -> Self:
        """Choose other channels of the same file, among all that it stores.

        Args:
            channels: Names in any spelling, or positions in `available`. A pair such as `F7-T7` is
                derived if it is not stored. None chooses all EEG channels, and `bipolar` as much of
                the longitudinal montage as can be made, or the neighbours on each shaft.
            rate: Resample to this many hertz. By default a rate that was chosen earlier stays.
            missing: `error`, the default, or `skip` to leave out the channels that cannot be made.

        Returns:
            A recording of those channels, with the same events.

        Raises:
            InputError: If a channel cannot be made, or the channels differ in rate and none is
                given.
        """
        if rate is None and any(self._source.signals[i].rate != self.rate for i in self._indices):
            rate = self.rate
        where = self.path or self.name
        selection = choose(self._source.signals, channels, rate, missing, where, self.intracranial)
        return dataclasses.replace(self, _selection=selection)

    def resample(self, rate: float) -> Self:
        """Change the rate, with the anti-aliasing filter of `sparsejax.data.resample`.

        Args:
            rate: The new samples per second.

        Returns:
            A recording of the same channels, which are resampled as they are read.
        """
        new = self.select(self._indices, rate=rate)._selection
        # The channels' own notes stay, and those that depend on the rate are made anew.
        stale = self.select(self._indices, rate=self.rate)._selection.notes
        kept = [note for note in self._selection.notes if note not in stale]
        notes = tuple(dict.fromkeys([*kept, *new.notes]))
        selection = self._selection._replace(rate=new.rate, notes=notes)
        return dataclasses.replace(self, _selection=selection)

    def read(
        self, start: float = 0.0, stop: float | None = None
    ) -> Float[np.ndarray, "channels samples"]:
        """Read a slice of all the chosen channels. Adjacent slices join to exactly the whole.

        Args:
            start: Seconds from the first sample.
            stop: Seconds from the first sample. By default, or if it is later, the end.

        Returns:
            Microvolts as float32, of shape `[channels, samples]`. Pauses read as NaN.

        Raises:
            InputError: If `start` lies outside the recording, or the slice would not fit in memory.
        """
        if not 0 <= start <= self.duration or not (stop is None or stop >= start):
            raise InputError(
                f"{self.name}: cannot read from {start} to {stop} s:"
                f" choose a span within 0 to {self.duration:g} s"
            )
        last = self.samples if stop is None or stop >= self.duration else round(stop * self.rate)
        return self.read_samples(min(round(start * self.rate), last), last)

    def read_samples(self, first: int, last: int) -> Float[np.ndarray, "channels samples"]:
        """Read a slice by sample number, as `read` does by seconds.

        Args:
            first: The first sample, counted from 0.
            last: The sample after the last one. The slice stops at the recording's end.

        Returns:
            Microvolts as float32, of shape `[channels, samples]`. Pauses read as NaN.
        """
        if not 0 <= first <= last:
            raise InputError(f"{self.name}: cannot read samples {first} to {last}: count from 0")
        first, last = min(first, self.samples), min(last, self.samples)
        size = 4 * len(self.channels) * (last - first)
        limits.check_array(f"{self.name}: this read", size, "read it in slices")
        pieces = [
            (max(first, begin), min(last, end), begin, stretch)
            for (begin, end), stretch in zip(self._spans, self._source.stretches, strict=True)
            if max(first, begin) < min(last, end)
        ]
        if len(pieces) == 1 and pieces[0][:2] == (first, last):
            return self._read_stretch(pieces[0][3], first - pieces[0][2], last - pieces[0][2])
        samples = np.full((len(self.channels), last - first), np.nan, np.float32)
        for begin, end, zero, stretch in pieces:
            piece = self._read_stretch(stretch, begin - zero, end - zero)
            samples[:, begin - first : end - first] = piece
        return samples

    @functools.cached_property
    def _spans(self) -> list[tuple[int, int]]:
        parts, rate = self._source.stretches, self.rate
        return [
            (at := round(part.onset * rate), at + round(part.duration * rate)) for part in parts
        ]

    @functools.cached_property
    def _indices(self) -> list[int]:
        return list(dict.fromkeys(index for terms in self._selection.terms for index, _ in terms))

    def _read_stretch(self, stretch: Stretch, first: int, last: int) -> np.ndarray:
        by_rate = collections.defaultdict(list)
        for index in self._indices:
            by_rate[self._source.signals[index].rate].append(index)
        rows: dict[int, np.ndarray] = {}
        for rate, indices in by_rate.items():
            read = functools.partial(self._read_stored, indices, round(stretch.stored * rate))
            block = resample_slice(
                read, round(stretch.duration * rate), rate, self.rate, first, last
            )
            if self._selection.terms == tuple(((index, 1),) for index in indices):
                return block
            rows |= dict(zip(indices, block, strict=True))
        samples = np.zeros((len(self.channels), last - first), np.float32)
        for channel, terms in zip(samples, self._selection.terms, strict=True):
            for index, sign in terms:
                (np.add if sign > 0 else np.subtract)(channel, rows[index], channel)
        return samples

    def _read_stored(self, indices: list[int], zero: int, first: int, last: int) -> np.ndarray:
        return self._source.read(indices, zero + first, zero + last)


def common_channels(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """Find the channels that every recording stores or can derive.

    Args:
        recordings: The recordings, whose chosen channels are the candidates.

    Returns:
        The names in one spelling each, to give to `Recording.select`. A channel that is marked bad
        in any recording is not among them.
    """
    layouts = {(tuple(r._source.signals), r.channels, r.intracranial): r for r in recordings}
    montages = [usable(r._source.signals, r._selection.electrodes) for r in layouts.values()]
    # Two spellings of a contact, such as LA1 and LA01, are made in the same way everywhere.
    made: dict[tuple[Terms | None, ...], str] = {}
    for key in dict.fromkeys(key for each in layouts.values() for key in each.montage.keys):
        made.setdefault(tuple(montage.find(key) for montage in montages), key)
    return tuple(key for ways, key in made.items() if all(ways))
