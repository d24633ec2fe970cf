"""Annotated recordings as labelled windows."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sparsejax.data import limits
from sparsejax.data.channels import Montage
from sparsejax.data.channels.selection import Channels, NothingToRead, is_montage
from sparsejax.data.dataset import Dataset
from sparsejax.data.notes import count, merge_notes, some
from sparsejax.data.recording import Recording, common_channels
from sparsejax.data.recording_file import RecordingFile
from sparsejax.errors import InputError

WINDOW = 4.0
PER_CLASS = 1000
CLASSES = ("background", "seizure")


def open_all(
    files: Sequence[RecordingFile], channels: Channels, rate: float | None, notes: list[str]
) -> list[Recording]:
    """Open `files`, passing over those that hold no EEG."""
    recordings = []
    for file in files:
        try:
            wanted = None if is_montage(channels) else channels
            recordings.append(file.open(wanted, rate=rate, quiet=True))
        except NothingToRead as error:
            if len(files) == 1:
                raise
            notes.append(f"passed over {str(error).rpartition(': ')[0]}")
    return recordings


def to_windows(
    recordings: Sequence[Recording],
    source: str,
    *,
    channels: Channels = None,
    rate: float | None = None,
    window: float | None = None,
    per_class: int | None = None,
    notes: Sequence[str] = (),
) -> Dataset:
    """Windows that lie wholly inside or outside seizures and do not overlap.

    Each window's group is its recording. A class with over `per_class` windows is thinned evenly.
    """
    window, per_class = window or WINDOW, per_class or PER_CLASS
    doubts = [f"{r.name} gives no background: {r.doubt}" for r in recordings if r.doubt]
    if not any(recording.seizures for recording in recordings):
        why = [*doubts, *(f"{r.name}: {note}" for r in recordings for note in r.warnings)]
        found = f" ({[*why, *notes][0]})" if why or notes else ""
        remedy = (
            "beside NAME.edf, put NAME.csv with the columns start and end in seconds, or name the"
            " marks that `sparsejax info` lists with --seizure_start and --seizure_end"
        )
        if not any(recording.path for recording in recordings):
            remedy = "add events that say `seizure`, or name a table of times with annotations="
        raise InputError(f"{source}: no seizure is annotated{found}: {remedy}")
    notes = [*notes, *doubts]
    recordings = _alike(recordings, channels, rate, source, notes)
    rate, names = recordings[0].rate, recordings[0].channels
    if (length := round(window * rate)) < 2:
        raise InputError(f"a window of {window:g} s is too short at {rate:g} Hz: lengthen it")

    # One row for each unbroken run of one class: its recording, class, first sample and windows.
    runs = np.array(
        [
            (number, label, first, (last - first) // length)
            for number, recording in enumerate(recordings)
            for label, first, last in _runs(recording)
            if label or not recording.doubt
        ]
    )
    picks = []
    for label, name in enumerate(CLASSES):
        own = runs[runs[:, 1] == label]
        ends = np.cumsum([0, *own[:, 3]])
        if (total := int(ends[-1])) == 0:
            cause = f"no {name} lasts {window:g} s: choose a shorter --window"
            raise InputError(f"{source}: {doubts[0] if doubts and not label else cause}")
        if total > per_class:
            notes.append(f"kept {per_class:,} of {total:,} {name} windows, evenly spaced")
        kept = np.arange(min(total, per_class)) * total // min(total, per_class)
        run = np.searchsorted(ends, kept, side="right") - 1
        firsts = own[run, 2] + (kept - ends[run]) * length
        picks += [
            (n, at, label) for n, at in zip(own[run, 0].tolist(), firsts.tolist(), strict=True)
        ]
    picks.sort()
    stored = sum(stop - start for r in recordings if not r.doubt for start, stop in r.stretches)
    stored -= sum(part.duration for r in recordings if not r.doubt for part in r.uncertain)
    stored += sum(seizure.duration for r in recordings if r.doubt for seizure in r.seizures)
    if (spare := stored - runs[:, 3].sum() * length / rate) > len(runs) / rate:
        short = int(np.sum((runs[:, 1] == 1) & (runs[:, 3] == 0)))
        among = f", {count(short, 'whole seizure')} among them" if short else ""
        notes.append(
            f"left out {spare:,.1f} s that fill no {window:g} s window of one class{among}"
        )

    size = 4 * len(picks) * len(names) * length
    limits.check_array(f"{source}, in windows,", size, "choose fewer --channels")
    signals = np.empty((len(picks), len(names), length), np.float32)
    for signal, (number, first, _) in zip(signals, picks, strict=True):
        signal[:] = recordings[number].read_samples(first, first + length)
    if not (finite := np.isfinite(signals).all(axis=(1, 2))).all():
        notes.append(f"left out {count(int(np.sum(~finite)), 'window')} with missing samples")
        signals, picks = signals[finite], [picks[n] for n in np.flatnonzero(finite)]
        if len({label for _, _, label in picks}) < 2:
            raise InputError(
                f"{source}: every window of a class has NaN in it: choose other --channels"
            )
    groups, _, labels = np.array(picks).T
    subjects = [recordings[number].subject or "" for number in groups]
    return Dataset(
        signals=signals if len(names) > 1 else signals[:, 0],
        labels=labels.astype(np.int32),
        rate=rate,
        class_names=CLASSES,
        groups=groups.astype(np.int32),
        subjects=tuple(subjects) if all(subjects) else None,
        subclasses=labels.astype(np.int32),
        names=tuple(f"{recordings[n].name}@{round(first / rate, 3)}" for n, first, _ in picks),
        channels=names if len(names) > 1 else (),
        source=source,
        simulated=any(recording.simulated for recording in recordings),
        notes=tuple(notes),
    )


def _alike(
    recordings: Sequence[Recording],
    channels: Channels,
    rate: float | None,
    source: str,
    notes: list[str],
) -> list[Recording]:
    """The recordings with the same channels, in the same order, at the same rate."""
    if is_montage(channels):
        recordings = [recording.select(channels) for recording in recordings]
        channels = None
    before = [(recording.name, note) for recording in recordings for note in recording.notes]
    if channels is None:
        channels = common_channels(recordings)
        if not channels:
            raise InputError(
                f"{source}: no channel is in every recording: see them with `sparsejax info`,"
                " and load fewer recordings"
            )
        every = dict.fromkeys(key for each in recordings for key in common_channels([each]))
        kept = Montage(channels)
        if dropped := [
            key for key in every if key not in channels and len(kept.find(key) or ()) != 1
        ]:
            notes.append(f"left out channels that some recordings lack: {some(dropped, 8)}")
    rate = rate or min(recording.rate for recording in recordings)
    alike = [recording.select(channels, rate=rate) for recording in recordings]
    after = [(recording.name, note) for recording in alike for note in recording.notes]
    notes += merge_notes(dict.fromkeys([*before, *after]))
    if bare := [
        recording.name for recording in alike if not (recording.annotated or recording.doubt)
    ]:
        notes.append(f"taken as free of seizures, having no annotations: {some(bare)}")
    return alike


def _runs(recording: Recording) -> Iterator[tuple[int, int, int]]:
    """The class, first sample and end of each run, less any sample that a boundary cuts."""
    # What a review left uncertain is neither class.
    marked = sorted([*recording.seizures, *recording.uncertain])
    edges = [0.0, *(t for event in marked for t in (event.onset, event.end)), recording.duration]
    for start, stop in recording.stretches:
        begin = round(start * recording.rate)
        end = begin + round((stop - start) * recording.rate)
        for number in range(len(edges) - 1):
            first = max(begin, math.ceil(edges[number] * recording.rate - 1e-6))
            last = min(end, math.floor(edges[number + 1] * recording.rate + 1e-6))
            if first < last and not (number % 2 and marked[number // 2] in recording.uncertain):
                yield number % 2, first, last
