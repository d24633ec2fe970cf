"""Segments in another library's hands: MNE's `Epochs`, and data frames."""

import csv
import io
from collections.abc import KeysView, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparsejax.data.arrays import from_arrays, is_frame
from sparsejax.data.channels.montage import Montage
from sparsejax.data.channels.names import is_scalp
from sparsejax.data.channels.selection import Channels, choose
from sparsejax.data.corpora.table import read_table
from sparsejax.data.dataset import Dataset
from sparsejax.data.formats import frames, mne_files, mne_objects
from sparsejax.data.formats.columns import eeg_columns
from sparsejax.data.notes import some
from sparsejax.data.options import ReadOptions
from sparsejax.data.text import Sheet, heading
from sparsejax.errors import InputError

_PEOPLE = ("subject", "subjectid", "patient", "patientid", "participant", "participantid")


def as_epochs(items: Sequence[Any]) -> list[Any]:
    """`items` as `Epochs`, if each is that or a file of them; else nothing."""
    found = []
    for item in items:
        epochs = mne_files.epochs_in(item) if isinstance(item, Path) else item
        if not mne_objects.is_epochs(epochs):
            return []
        found.append(epochs)
    return found


def from_epochs(
    parts: Sequence[Any], source: str, channels: Channels, intracranial: bool | None, **columns: Any
) -> Dataset:
    """A class for each event name. Of several `Epochs`, each is a group.

    If the `labels` are a mapping's keys, each names the class of one of the `parts`.
    """
    classes = list(columns.pop("labels")) if isinstance(columns["labels"], KeysView) else []
    labels: list[Any] = []
    blocks, people, groups, notes = [], [], [], []
    layouts: list[tuple[tuple[str, ...], float, int]] = []
    for number, epochs in enumerate(parts):
        name = mne_objects.name_of(epochs)
        samples, signals, names = mne_objects.read_epochs(epochs, name)
        chosen = choose(signals, channels, None, "error", name, intracranial)
        rows = [sum(sign * samples[:, i] for i, sign in terms) for terms in chosen.terms]
        blocks.append(np.stack(rows, axis=1))
        layouts.append(
            (Montage(chosen.names, chosen.electrodes).keys, chosen.rate, samples.shape[-1])
        )
        labels += [classes[number]] * len(names) if classes else names
        people += _people(epochs)
        groups += [number] * len(names)
        notes += [*chosen.notes, *_overlap(epochs, blocks[-1])]
    if len({(rate, length) for _, rate, length in layouts}) > 1:
        raise InputError(f"{source}: the Epochs differ in rate or length: crop or resample them")
    every = dict.fromkeys(key for keys, _, _ in layouts for key in keys)
    shared = [key for key in every if all(key in keys for keys, _, _ in layouts)]
    if not shared:
        raise InputError(f"{source}: no channel is in all the Epochs: rename their channels")
    if len(shared) < len(every):
        notes.append(
            f"left out channels that some Epochs lack: {some(sorted({*every} - {*shared}))}"
        )
    pairs = zip(blocks, layouts, strict=True)
    stacked = np.concatenate([x[:, list(map(keys.index, shared))] for x, (keys, _, _) in pairs])
    own: dict[str, Any] = {"labels": labels, "subjects": people if all(people) else None}
    own |= {key: value for key, value in columns.items() if value is not None}
    if len(parts) > 1 and not classes and own["subjects"] is None:
        own.setdefault("groups", groups)
    return from_arrays(
        stacked if len(shared) > 1 else stacked[:, 0],
        rate=layouts[0][1],
        channels=shared,
        source=source,
        notes=list(dict.fromkeys(notes)),
        **own,
    )


def holds_segments(thing: Any) -> bool:
    """Whether `thing` is a data frame of segments, rather than of one recording."""
    if not is_frame(thing):
        return False
    names = list(map(str, thing.columns))
    # Samples called T1, T2, ... are not electrodes.
    electrodes = len({name[0] for name in names if is_scalp(name)}) > 1
    return {"epoch", "condition"} <= set(names) or not (electrodes or frames.has_times(thing))


def from_frame(frame: Any, rate: float | None, options: ReadOptions) -> Dataset:
    """A segment in each row, read as a CSV of it would be; or what `Epochs.to_data_frame` makes."""
    columns = frames.columns_of(frame)
    if {"epoch", "condition"} <= columns.keys():
        return _from_long_frame(frame, columns, rate)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    cells = [["" if x is None or x != x else x for x in each.tolist()] for each in columns.values()]
    writer.writerows(zip(*cells, strict=True))
    sheet = Sheet(text.getvalue().split("\n"), frames.NAME, ",")
    sheet.decimal_mark = "."
    return read_table(sheet, frames.NAME, rate, options)


def _from_long_frame(frame: Any, columns: dict[str, np.ndarray], rate: float | None) -> Dataset:
    _, firsts, sizes = np.unique(columns["epoch"], return_index=True, return_counts=True)
    if len(set(sizes)) != 1:
        raise InputError(f"{frames.NAME}: its epochs differ in length: cut them to one")
    rows = np.argsort(columns["epoch"], kind="stable").reshape(len(sizes), -1)
    first = frames.open_frame(frame[: int(sizes[0])], rate).source.signals
    stored = [signal.label for signal in first]
    names = [stored[index] for index in eeg_columns(stored)]
    signals = np.stack([columns[name][rows] for name in names], axis=1)
    return from_arrays(
        signals if len(names) > 1 else signals[:, 0],
        columns["condition"][firsts],
        rate=first[0].rate,
        channels=names,
        source=frames.NAME,
    )


def _people(epochs: Any) -> list[str | None]:
    table = epochs.metadata
    column = next((c for c in getattr(table, "columns", ()) if heading(str(c)) in _PEOPLE), None)
    if column is None:
        return [mne_objects.subject_of(epochs)] * len(epochs.events)
    return [None if value != value else str(value) for value in table[column].tolist()]


def _overlap(epochs: Any, samples: np.ndarray) -> list[str]:
    """Made-up events are a sample apart, so the samples themselves must show the overlap."""
    for number, shift in enumerate(np.diff(epochs.events[:, 0]).tolist()):
        if 0 < shift < samples.shape[-1] - 8:
            one, other = samples[number, 0, shift:], samples[number + 1, 0, :-shift]
            if np.ptp(one - other) < 1e-3 * np.ptp(one):
                return ["some epochs overlap, which leaks between folds: join them with groups="]
    return []
