"""Folders of segments: the Bonn sets, or one folder per class."""

import collections
import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from sparsejax.data import limits
from sparsejax.data.arrays import from_arrays
from sparsejax.data.dataset import Dataset
from sparsejax.data.entries import Entry
from sparsejax.data.groups import correlation_groups
from sparsejax.data.notes import count, merge_notes, some
from sparsejax.data.segment_files import SUFFIXES, NoNumbers, Segment, read_segment
from sparsejax.data.tasks import FILE_LETTERS, SETS
from sparsejax.data.vocabulary import subject_in
from sparsejax.errors import InputError

BONN_RATE = 173.61
BONN_SAMPLES = 4097
_BONN_FILE = re.compile(r"([ZONFS])\d{3}\.txt", re.IGNORECASE)
_BONN_FOLDER = re.compile(r"(?:set[ _-]*)?([A-EZONFS])(?:[ _(-]+[A-EZONFS]\)?)?", re.IGNORECASE)
_NOTE = re.compile(r"(read_?me|licen[cs]e|notes?|changes|citation|sha\d+sums|md5sums)\b", re.I)


def is_note(entry: Entry) -> bool:
    """Whether a file's name marks it as prose, whatever numbers it holds."""
    return bool(_NOTE.match(entry.name.name))


def bonn_set(letter: str) -> str:
    """The set, A to E, that either of its two letters names."""
    return SETS[(SETS + FILE_LETTERS).index(letter.upper()) % 5]


def find_bonn(entries: Sequence[Entry]) -> dict[Entry, str]:
    """The set of each Bonn segment among `entries`; empty if they are not laid out as Bonn."""
    named = {e: match[1] for e in entries if (match := _BONN_FILE.fullmatch(e.name.name))}
    folders = {
        entry: match[1]
        for entry in entries
        if entry.suffix in SUFFIXES and not is_note(entry)
        if (match := _BONN_FOLDER.fullmatch(entry.name.parent.name))
    }
    if named:
        # Files called S001.txt in folders called `healthy` and `ill` are somebody's own classes.
        others = {entry.name.parent for entry in named if entry not in folders}
        letters = {e: folders.get(e, letter) for e, letter in named.items()}
        return {} if len(others) > 1 else {e: bonn_set(letter) for e, letter in letters.items()}
    # Folders called A and B are not enough to assume Bonn's rate.
    for entry in folders:
        try:
            if read_segment(entry).samples.shape != (1, BONN_SAMPLES):
                break
        except NoNumbers:
            continue
        return {entry: bonn_set(letter) for entry, letter in folders.items()}
    return {}


def read_bonn(sets: dict[Entry, str], entries: Sequence[Entry], source: str) -> Dataset:
    """All the sets present, grouped by correlation over all of them."""
    found: dict[tuple[str, str], tuple[Entry, Segment]] = {}
    for entry, letter in sets.items():
        try:
            segment = read_segment(entry)
        except NoNumbers:
            if _BONN_FILE.fullmatch(entry.name.name):
                raise
            continue
        # An archive often lies beside the folder that was unpacked from it.
        twin, kept = found.setdefault((letter, entry.name.stem.upper()), (entry, segment))
        if not np.array_equal(kept.samples, segment.samples):
            raise InputError(f"{entry}: differs from {twin}: remove one of the two")
    keys = sorted(found)
    segments = dict(found[key] for key in keys)
    folders = {entry.name.parent for entry in sets}
    strays = [
        entry.name
        for entry in entries
        if entry not in sets and entry.suffix in SUFFIXES and entry.name.parent in folders
    ]
    return from_arrays(
        _stack(segments, BONN_SAMPLES),
        [letter for letter, _ in keys],
        rate=BONN_RATE,
        names=[stem for _, stem in keys],
        source=source,
        notes=_notes(segments, strays),
    )


def read_class_folders(
    entries: Sequence[Entry], source: str, rate: float | None, window: float | None = None
) -> Dataset:
    """One class per folder. With `window`, segments of any length are cut to that many seconds."""
    segments, strays = {}, []
    files = [entry for entry in entries if entry.suffix in SUFFIXES]
    depth = _class_depth([entry for entry in files if not is_note(entry)])
    size = 0
    for entry in files:
        if len(entry.name.parts) <= depth + 1 or is_note(entry):
            strays.append(entry)
            continue
        try:
            segments[entry] = read_segment(entry)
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
    segments = _in_one_channel_order(segments)
    notes = _notes(segments, [entry.name for entry in strays])
    owners, groups = list(segments), None
    names = [str(entry.name) for entry in owners]
    if window is None or rate is None:
        signals = _stack(segments) if rate else np.zeros((len(segments), 2))
    else:
        cuts = {entry: cut(part.samples, rate, window, entry) for entry, part in segments.items()}
        owners = [entry for entry, pieces in cuts.items() for _ in pieces]
        shortest = min(part.samples.shape[1] for part in segments.values())
        linked = correlation_groups(np.stack([p.samples[:, :shortest] for p in segments.values()]))
        groups = np.repeat(linked, [len(pieces) for pieces in cuts.values()])
        names = [f"{e.name}#{n + 1}" for e, pieces in cuts.items() for n in range(len(pieces))]
        signals = np.concatenate(list(cuts.values()))
        notes += _leftover(size // 4 - signals.size)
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
        notes=(*data.notes, *_leftover(data.signals.size - pieces.size)),
    )


def _leftover(samples: int) -> list[str]:
    return [f"left out {count(samples, 'sample')} after the last whole windows"] if samples else []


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
        ordered[entry] = Segment(segment.samples[order], model.channels, segment.notes)
    return ordered


def _stack(segments: dict[Entry, Segment], expected: int | None = None) -> np.ndarray:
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


def _notes(segments: dict[Entry, Segment], strays: Sequence[object]) -> list[str]:
    notes = merge_notes((str(e.name), note) for e, part in segments.items() for note in part.notes)
    return notes + ([f"passed over, as not segments: {some(strays)}"] if strays else [])
