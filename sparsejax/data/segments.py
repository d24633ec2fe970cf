"""Stacking segments, and cutting them into windows."""

import collections
import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from sparsejax.data.dataset import Dataset
from sparsejax.data.entries import Entry
from sparsejax.data.formats.segment import Segment
from sparsejax.data.notes import count, merge_notes, some
from sparsejax.errors import InputError

BONN_RATE = 173.61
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
