"""MNE's `Raw` and `Epochs`. MNE works in volts, and is never imported here."""

import datetime
import itertools
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparsejax.data import limits
from sparsejax.data.events import Event
from sparsejax.data.formats.mne_quirks import (
    block_ends,
    quietly,
    samples_in_a_frame,
    units_of,
    wall_clock,
)
from sparsejax.data.notes import count, one_line, printable, routine
from sparsejax.data.sources import (
    ArraySource,
    Opened,
    Signal,
    Stretch,
    microvolts_per,
    person_code,
)
from sparsejax.errors import InputError

_BLOCK_SAMPLES = 1 << 20
_VOLTS = 107  # FIFF_UNIT_V
_KINDS = {"eeg": "eeg"} | dict.fromkeys(("seeg", "ecog", "dbs"), "intracranial")
# These formats hold voltages and no types. MNE guesses, and takes Nihon Kohden's CZ for misc.
_UNTYPED = {"RawNihon", "RawBrainVision", "RawPersyst", "RawEDF", "RawBDF", "RawEEGLAB"}
_UNTYPED |= {"RawGDF", "RawCNT", "RawNicolet"}
_JOINS = ("EDGE boundary", "boundary", "New Segment/")


def is_raw(thing: object) -> bool:
    return "mne" in sys.modules and isinstance(thing, sys.modules["mne"].io.BaseRaw)


def is_epochs(thing: object) -> bool:
    return "mne" in sys.modules and isinstance(thing, sys.modules["mne"].BaseEpochs)


def name_of(thing: Any) -> str:
    """The stem of the file that an object was read from, or else what it is."""
    file = next(iter(thing.filenames), None) if is_raw(thing) else thing.filename
    return (
        Path(str(file).removesuffix(".gz")).stem if file else "raw" if is_raw(thing) else "epochs"
    )


class RawSource:
    """A `Source` that reads from a `Raw`, which need not be loaded."""

    def __init__(self, raw: Any, where: object, gaps: Sequence[Event]) -> None:
        self.raw, self.where = raw, where
        self.signals, gains = [], []
        for signal, (unit, gain) in zip(_signals(raw, where), units_of(raw), strict=True):
            self.signals.append(signal._replace(unit=unit) if signal.unit == "uV" else signal)
            gains.append(gain if signal.unit == "uV" else 1.0)
        self._gains = np.array(gains)[:, None]
        self._state = self._look()
        rate, length = raw.info["sfreq"], int(raw.n_times)
        limits.check_span(where, length / rate)
        # MNE reads a pause as zeros, so what follows is stored at its true time.
        edges = [0, *(round(t * rate) for gap in gaps for t in (gap.onset, gap.end)), length]
        self.stretches = [
            Stretch(first / rate, (last - first) / rate, first / rate)
            for first, last in zip(edges[::2], edges[1::2], strict=True)
            if first < last
        ]
        if not self.stretches:
            raise InputError(f"{where}: holds no samples: copy it again")
        self._cuts, self._frame = block_ends(raw), samples_in_a_frame(raw)

    def read(self, indices: Sequence[int], first: int, last: int) -> np.ndarray:
        if self._look() != self._state:
            raise InputError(f"{self.where}: the Raw has changed since it was given: give it again")
        gains = self._gains[list(indices)]
        samples = np.empty((len(indices), last - first), np.float32)
        steps = range(first, last, max(_BLOCK_SAMPLES // len(self.signals), 1))
        edges = sorted({*steps, *(cut for cut in self._cuts if first < cut < last), last})
        # A signal can be asked for twice, which MNE refuses.
        picks, rows = np.unique(indices, return_inverse=True)
        for begin, end in itertools.pairwise(edges):
            try:
                early = begin % self._frame
                with quietly(self.raw):
                    block = self.raw.get_data(picks, begin - early, end, verbose="error")[:, early:]
            except Exception as error:  # Each of MNE's readers fails in its own way.
                raise InputError(
                    f"{self.where}, at {begin / self.signals[0].rate:g} s: the samples cannot be"
                    f" read ({one_line(error)}): copy the recording's files again"
                ) from None
            np.multiply(block[rows], gains, samples[:, begin - first : end - first])
        return samples

    def _look(self) -> tuple[object, ...]:
        return tuple(self.raw.ch_names), self.raw.first_samp, self.raw.n_times


def open_raw(raw: Any, where: object) -> Opened:
    """A `Raw`, with times counted from its first sample."""
    marks, sample, zero = raw.annotations, 1 / raw.info["sfreq"], float(raw.first_time)
    # BrainVision and EEGLAB give a mere mark the length of one sample.
    events = sorted(
        Event(round(onset - zero, 6), span if span > 1.01 * sample else 0.0, str(text))
        for onset, span, text in zip(
            marks.onset.tolist(), marks.duration.tolist(), marks.description, strict=True
        )
    )
    gaps = [event for event in events if event.text == "BAD_ACQ_SKIP" and event.duration]
    notes = [f"has {count(len(gaps), 'gap')}, read as NaN"] if gaps else []
    if joins := [event for event in events if event.text in _JOINS and event.onset > 0]:
        notes.append(
            f"was paused or cut {count(len(joins), 'time')}, first at {joins[0].onset:g} s: times"
            " count the stored samples, not the clock"
        )
    first = datetime.timedelta(seconds=zero)
    start, stamp = wall_clock(raw), raw.info["meas_date"]
    if stamp and not start:
        notes.append(
            routine("its start is stored in UTC with no time zone, so times of day are not known")
        )
    source = RawSource(raw, where, gaps)
    starts = {
        "start": start and start + first,
        "mne_start": stamp and stamp.replace(tzinfo=None) + first,
    }
    return Opened(source, tuple(events), notes=tuple(notes), subject=subject_of(raw), **starts)


def read_epochs(epochs: Any, where: object) -> tuple[np.ndarray, list[Signal], list[str]]:
    """`[epochs, channels, samples]` in microvolts, the channels, and each epoch's event name."""
    signals = _signals(epochs, where)
    size = 12 * len(epochs.events) * len(signals) * len(epochs.times)
    limits.check_array(str(where), size, "pick fewer epochs or channels")
    volts = epochs.get_data(np.arange(len(signals)), verbose="error")
    if not len(volts):
        raise InputError(f"{where}: every epoch was dropped: see its drop_log")
    gains = np.array([[[1e6 if signal.unit == "uV" else 1.0] for signal in signals]])
    names = {code: printable(name) for name, code in epochs.event_id.items()}
    labels = [names.get(code, str(code)) for code in epochs.events[:, 2].tolist()]
    return np.multiply(volts, gains, np.empty(volts.shape, np.float32)), signals, labels


def open_epochs(epochs: Any, where: object) -> Opened:
    """`Epochs` end to end, each with an event that bears its name."""
    samples, signals, labels = read_epochs(epochs, where)
    seconds = samples.shape[-1] / signals[0].rate
    events = []
    for label, run in itertools.groupby(range(len(labels)), labels.__getitem__):
        numbers = list(run)
        events.append(Event(numbers[0] * seconds, len(numbers) * seconds, label))
    source = ArraySource(np.hstack(list(samples)), signals, [Stretch(0, len(labels) * seconds, 0)])
    note = f"its {count(len(labels), 'epoch')} were laid end to end, so times are not the clock's"
    return Opened(source, tuple(events), notes=(note,), subject=subject_of(epochs))


def _signals(thing: Any, where: object) -> list[Signal]:
    info, untyped = thing.info, type(thing).__name__ in _UNTYPED
    limits.check_channels(where, info["nchan"])
    if not 0 < info["sfreq"] <= limits.RATE:
        raise InputError(f"{where}: states a rate of {info['sfreq']:g} Hz: correct its header")
    signals, written = [], getattr(thing, "_orig_units", None) or {}
    for channel, mne_type in zip(info["chs"], thing.get_channel_types(), strict=True):
        name, kind = channel["ch_name"], _KINDS.get(mne_type, "other")
        volts = channel["unit"] == _VOLTS and mne_type != "stim"
        if untyped and mne_type == "eeg":
            kind = ""
        elif mne_type in ("misc", "bio") and _guessed(thing, name, written):
            kind, volts = "", True
        unit, bad = "uV" if volts else mne_type, name in info["bads"]
        signals.append(Signal(name, float(info["sfreq"]), (-math.inf, math.inf), unit, kind, bad))
    return signals


def _guessed(thing: Any, name: str, written: dict[str, str]) -> bool:
    """Whether a channel that MNE does not call EEG is a voltage that it knows nothing about."""
    reader = type(thing).__name__
    if reader == "RawBrainVision":
        return microvolts_per(written.get(name, "")) is not None
    return reader == "RawNihon"


def subject_of(thing: Any) -> str | None:
    """The person's code in an object's `info`."""
    return person_code(str((thing.info["subject_info"] or {}).get("his_id") or ""))
