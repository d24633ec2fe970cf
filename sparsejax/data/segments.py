"""Stacking segments, and cutting them into windows."""

import collections
import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from sparsejax.data import limits
from sparsejax.data.channels.montage import Montage
from sparsejax.data.channels.resampling import resample
from sparsejax.data.channels.selection import Channels
from sparsejax.data.dataset import Dataset
from sparsejax.data.entries import Entry
from sparsejax.data.formats.columns import eeg_columns, is_held_still
from sparsejax.data.formats.segment import Segment
from sparsejax.data.notes import count, merge_notes, some
from sparsejax.errors import InputError

BONN_RATE = 173.61
UNSTATED = limits.RATE
"""Stands in for a rate that nobody has stated, so that the rest can still be described."""

_NOTE = re.compile(r"(read_?me|licen[cs]e|notes?|changes|citation|sha\d+sums|md5sums)\b", re.I)


def is_note(entry: Entry) -> bool:
    """Whether a file's name marks it as prose, whatever numbers it holds."""
    return bool(_NOTE.match(entry.name.name))


def cut(samples: np.ndarray, rate: float, window: float, where: object) -> np.ndarray:
    """Consecutive pieces of `window` seconds, along a new first axis."""
    length = round(window * rate)
    if not 2 <= length <= samples.shape[-1]:
        raise InputError(
            f"{where}: a window of {window:g} s has {count(length, 'sample')}, and the segment"
            f" {samples.shape[-1]}: choose one that fits"
        )
    pieces = samples.shape[-1] // length
    split = samples[..., : pieces * length].reshape(*samples.shape[:-1], pieces, length)
    return np.moveaxis(split, -2, 0)


def cut_dataset(data: Dataset, window: float) -> Dataset:
    """Each signal in pieces of `window` seconds, which stay in its group."""
    pieces = cut(data.signals, data.rate, window, data.source).swapaxes(0, 1)
    each = pieces.shape[1]
    columns = dataclasses.replace(data, signals=data.signals[..., :0])
    return dataclasses.replace(
        columns.take(np.repeat(np.arange(len(data)), each)),
        signals=pieces.reshape(-1, *pieces.shape[2:]),
        names=tuple(f"{name}#{number + 1}" for name in data.names for number in range(each)),
        notes=(*data.notes, *leftover(data.signals.size - pieces.size)),
    )


def leftover(samples: int) -> list[str]:
    return [f"left out {count(samples, 'sample')} after the last whole windows"] if samples else []


def stack(segments: dict[Entry, Segment], expected: int | None = None) -> np.ndarray:
    shapes = collections.Counter(segment.samples.shape for segment in segments.values())
    usual = max(shapes, key=lambda shape: (shape[1] == expected, shapes[shape], shape))
    for entry, segment in segments.items():
        if segment.samples.shape != usual:
            channels, samples = segment.samples.shape
            size = count(samples, "sample") + (f" in {channels} columns" if channels > 1 else "")
            remedy = "replace or remove it" + ("" if expected else ", or cut all with --window")
            raise InputError(f"{entry}: has {size}, but the others have {usual[1]:,}: {remedy}")
    signals = np.stack([segment.samples for segment in segments.values()])
    return signals[:, 0] if usual[0] == 1 else signals


def notes_on(segments: dict[Entry, Segment], strays: Sequence[object]) -> list[str]:
    notes = merge_notes((str(e.name), note) for e, part in segments.items() for note in part.notes)
    return notes + ([f"passed over, as not segments: {some(strays)}"] if strays else [])


def only_eeg(segment: Segment, asked: Channels = None) -> Segment:
    """Leave out the named columns that are not EEG, unless the user has `asked` for them."""
    names = asked.split(",") if isinstance(asked, str) else () if asked is None else asked
    if not segment.channels or not all(isinstance(name, str) for name in names):
        return segment
    montage = Montage(segment.channels)
    used = {index for name in names for index, _ in montage.find(str(name)) or ()}
    return _keep(segment, sorted(used.union(eeg_columns(segment.channels))), "not EEG")


def without_slow_sensors(segments: dict[Entry, Segment]) -> dict[Entry, Segment]:
    """In a device's export without a header, motion and markers show by mostly standing still."""
    if not all(part.clocked and not part.channels for part in segments.values()):
        return segments
    still = np.all([list(map(is_held_still, part.samples)) for part in segments.values()], axis=0)
    kept = np.flatnonzero(~still).tolist() or list(range(len(still)))
    return {entry: _keep(part, kept, "too still for EEG") for entry, part in segments.items()}


def at_one_rate(
    segments: dict[Entry, Segment], given: float | None
) -> tuple[dict[Entry, Segment], float | None]:
    """The segments at the lowest rate that they state. Unless all state one, `given` is taken."""
    stated = [part.rate for part in segments.values() if part.rate]
    rate = min(stated) if len(stated) == len(segments) else given
    alike = dict(segments)
    for entry, part in segments.items():
        if not (rate and part.rate) or rate == UNSTATED or abs(part.rate / rate - 1) <= 1e-4:
            continue
        if len(stated) == len(segments):
            samples = resample(part.samples, part.rate, rate)
            note = f"resampled from {part.rate:g} to {rate:g} Hz"
        else:
            samples = part.samples
            note = f"states {part.rate:g} Hz, but is taken at {rate:g} Hz like the others"
        alike[entry] = part._replace(samples=samples, notes=(*part.notes, note))
    return alike, rate


def _keep(segment: Segment, rows: list[int], reason: str) -> Segment:
    names = segment.channels or [f"signal {n + 1}" for n in range(len(segment.samples))]
    if not (others := [name or "''" for n, name in enumerate(names) if n not in rows]):
        return segment
    return segment._replace(
        samples=segment.samples[rows],
        channels=segment.channels and tuple(names[row] for row in rows),
        notes=(*segment.notes, f"left out as {reason}: {some(others, 8)}"),
    )
