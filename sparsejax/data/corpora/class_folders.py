"""One folder of segments per class."""

import re
from collections.abc import Sequence

import numpy as np

from sparsejax.data import limits
from sparsejax.data.arrays import from_arrays
from sparsejax.data.channels.selection import Channels
from sparsejax.data.dataset import Dataset
from sparsejax.data.entries import Entry
from sparsejax.data.formats import SEGMENT_FORMATS, read_segment
from sparsejax.data.formats.segment import NoNumbers, Segment
from sparsejax.data.groups import correlation_groups
from sparsejax.data.notes import some
from sparsejax.data.segments import (
    at_one_rate,
    cut,
    is_note,
    leftover,
    notes_on,
    only_eeg,
    stack,
    without_slow_sensors,
)
from sparsejax.data.vocabulary import subject_in
from sparsejax.errors import InputError


def read_class_folders(
    entries: Sequence[Entry],
    source: str,
    rate: float | None,
    window: float | None = None,
    channels: Channels = None,
) -> Dataset:
    """One class per folder. With `window`, segments of any length are cut to that many seconds."""
    segments, strays = {}, []
    files = [entry for entry in entries if entry.suffix in SEGMENT_FORMATS]
    depth = _class_depth([entry for entry in files if not is_note(entry)])
    size = 0
    for entry in files:
        if len(entry.name.parts) <= depth + 1 or is_note(entry):
            strays.append(entry)
            continue
        try:
            segments[entry] = only_eeg(read_segment(entry), channels)
        except NoNumbers:
            # Text under a name like its neighbours' is a damaged segment, not a note.
            if sum(_pattern(other) == _pattern(entry) for other in files) > 2:
                raise
            strays.append(entry)
            continue
        size += segments[entry].samples.nbytes
        limits.check_size(source, size, limits.ARRAY_BYTES, "load fewer files")
    if not segments:
        raise InputError(
            f"{source}: its files have no classes: put them in one folder per class,"
            " or name the one table to read"
        )
    segments, rate = at_one_rate(without_slow_sensors(_in_one_channel_order(segments)), rate)
    notes = notes_on(segments, [entry.name for entry in strays])
    owners, groups = list(segments), None
    names = [str(entry.name) for entry in owners]
    if window is None or rate is None:
        signals = stack(segments) if rate else np.zeros((len(segments), 2))
    else:
        cuts = {entry: cut(part.samples, rate, window, entry) for entry, part in segments.items()}
        owners = [entry for entry, pieces in cuts.items() for _ in pieces]
        shortest = min(part.samples.shape[1] for part in segments.values())
        linked = correlation_groups(np.stack([p.samples[:, :shortest] for p in segments.values()]))
        groups = np.repeat(linked, [len(pieces) for pieces in cuts.values()])
        names = [f"{e.name}#{n + 1}" for e, pieces in cuts.items() for n in range(len(pieces))]
        signals = np.concatenate(list(cuts.values()))
        notes += leftover(sum(part.samples.size for part in segments.values()) - signals.size)
        signals = signals[:, 0] if signals.shape[1] == 1 else signals
    people = [subject_in(entry.name.parts[depth + 1 :]) for entry in owners]
    return from_arrays(
        signals,
        [entry.name.parts[depth] for entry in owners],
        rate=rate,
        groups=None if all(people) else groups,
        subjects=people if all(people) else None,
        names=names,
        channels=next(iter(segments.values())).channels,
        source=source,
        notes=notes,
    )


def _pattern(entry: Entry) -> tuple[object, str]:
    return entry.name.parent, re.sub(r"\d+", "0", entry.name.name.casefold())


def _class_depth(files: Sequence[Entry]) -> int:
    """How many folders lie above the classes: wrappers, and a division into train and test."""
    depth = 0
    while True:
        deeper = [entry.name.parts for entry in files if len(entry.name.parts) > depth + 1]
        names = {parts[depth].casefold() for parts in deeper}
        wrapper = len(names) == 1 or names <= {"train", "test", "val", "validation", "dev", "eval"}
        if not wrapper or not any(len(parts) > depth + 2 for parts in deeper):
            return depth
        depth += 1


def _in_one_channel_order(segments: dict[Entry, Segment]) -> dict[Entry, Segment]:
    first, model = max(segments.items(), key=lambda item: bool(item[1].channels))
    wanted = [name.casefold() for name in model.channels]
    ordered = {}
    for entry, segment in segments.items():
        names = [name.casefold() for name in segment.channels] or wanted
        if len(segment.samples) != len(model.samples) or sorted(names) != sorted(wanted):
            own, other = (some(s.channels, 30) or len(s.samples) for s in (segment, model))
            raise InputError(f"{entry}: its channels ({own}) differ from {first}'s ({other})")
        order = slice(None) if names == wanted else [names.index(name) for name in wanted]
        ordered[entry] = segment._replace(samples=segment.samples[order], channels=model.channels)
    return ordered
