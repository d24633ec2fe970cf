"""`load`: any source of labelled signals as a `Dataset`."""

import dataclasses
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparsejax.data import limits
from sparsejax.data.arrays import from_arrays, is_frame
from sparsejax.data.catalog import as_recording, refind, survey
from sparsejax.data.channels.resampling import resample
from sparsejax.data.channels.selection import Channels, choose
from sparsejax.data.corpora.bonn import BONN_CITATION, download_bonn
from sparsejax.data.corpora.held import as_epochs, from_epochs, from_frame, holds_segments
from sparsejax.data.corpora.segmented import read_segments
from sparsejax.data.dataset import Dataset
from sparsejax.data.entries import existing
from sparsejax.data.formats import is_held
from sparsejax.data.formats.mne_objects import is_epochs
from sparsejax.data.in_memory import held_file
from sparsejax.data.notes import announce, some
from sparsejax.data.options import ReadOptions, given
from sparsejax.data.recording import Recording
from sparsejax.data.recording_file import RecordingFile
from sparsejax.data.segments import cut_dataset
from sparsejax.data.sources import Signal
from sparsejax.data.tasks import select_task
from sparsejax.data.windows import open_all, to_windows
from sparsejax.errors import InputError, check_count, check_number


def load(
    source: Any = "simulated",
    task: str | None = None,
    *,
    rate: float | None = None,
    channels: Channels = None,
    window: float | None = None,
    per_class: int | None = None,
    annotations: str | os.PathLike[str] | None = None,
    labels: Any = None,
    groups: Any = None,
    subjects: Any = None,
    intracranial: bool | None = None,
    **reading: Any,
) -> Dataset:
    """Load labelled signals of one length and rate, from any layout that is recognised.

    Annotated recordings are cut into background and seizure windows. Whatever is left out,
    converted or guessed at goes into `Dataset.notes`, and is raised as an `InputWarning`.

    Args:
        source: `simulated`; `bonn`, which is downloaded once; a path to Bonn sets, class folders,
            a table or recordings; a list of folders of recordings, or of `Recording`s; an array
            `[signals, samples]` or `[signals, channels, samples]`; a pair `(signals, labels)`;
            a mapping from class names to arrays; MNE's `Raw` or `Epochs`, or a list of either; or a
            data frame, with a segment in each row or a column for each channel.
        task: The classes to keep, with seizures last, such as `AB-CD-E`, `rest+sleep-ictal` or
            `all`. By default `A-E` for the Bonn sets, and else every class.
        rate: Samples per second. Data that states another rate is resampled.
        channels: The channels to keep, or `bipolar` for neighbouring pairs. By default the
            EEG channels that every recording has. For arrays, the names of their channels.
        window: Seconds in each window: 4 for recordings, and whole segments otherwise.
        per_class: The most signals to keep of each class, evenly spaced: 1000 for recordings.
        labels: For arrays, each signal's class.
        groups: For arrays, a value that related signals share.
        subjects: For arrays, each signal's person.
        annotations: A file of seizure times, to use in place of the files near the recordings.
        intracranial: True if the electrodes are intracranial. By default it is inferred from the
            metadata and the channel labels.
        **reading: Further options on how to read the files, such as `start_column=` or
            `seizure_start=`. See `sparsejax.data.ReadOptions`.

    Returns:
        The signals in microvolts, with their classes and the groups of related signals.

    Raises:
        InputError: If the source cannot be read, states no rate, or has fewer than two classes.

    Example:
        >>> load("simulated", task="AB-E").class_names
        ('AB', 'E')
    """
    reading |= given(annotations=annotations, intracranial=intracranial)
    options = ReadOptions(**reading)
    rate = None if rate is None else limits.check_rate(rate)
    if window is not None:
        check_number("window", window, positive=True)
    if per_class is not None:
        check_count("per_class", per_class)
    columns = {"labels": labels, "groups": groups, "subjects": subjects}
    if isinstance(source, Mapping) and source and all(map(is_epochs, source.values())):
        source, columns["labels"] = list(source.values()), source.keys()
    elif isinstance(source, tuple) and list(map(is_epochs, source)) == [True, False]:
        source, columns["labels"] = source
    name, paths = locate(source)
    items = source if isinstance(source, list | tuple) else [source]
    epochs = as_epochs(paths or items)
    notes: list[str] = []
    layout, recordings = "array", []
    if not epochs:
        # With labels, data frames are arrays like any other.
        held = [x for x in items if _is_recording(x) and (labels is None or not is_frame(x))]
        held = held if len(held) == len(items) else []
        recordings = _open(held, paths, channels, rate, reading, notes)

    if recordings:
        sizes: dict[str, Any] = {"rate": rate, "window": window, "per_class": per_class}
        data = to_windows(recordings, name, channels=channels, notes=notes, **sizes)
        layout, channels, window = "recordings", None, None
    elif epochs:
        data, channels = from_epochs(epochs, name, channels, intracranial, **columns), None
    elif holds_segments(source) and labels is None:
        layout, data = "table", from_frame(source, rate, options)
    elif paths:
        layout, data = read_segments(paths[0], name, rate, window, channels, options, **columns)
        window = None if layout == "class folders" else window
    elif isinstance(source, Dataset):
        layout, data = "dataset", source
    elif name == "simulated":
        from sparsejax.data.simulation.segments import simulate

        layout, data, task = "simulated", simulate(task), "all"
    else:
        if isinstance(source, tuple) and len(source) == 2 and labels is None:
            source, columns["labels"] = source
        names = channels.split(",") if isinstance(channels, str) else channels or ()
        data = from_arrays(source, rate=rate, channels=list(map(str, names)), **columns)
        channels = None
    if layout != "array" and (stray := [k for k, value in columns.items() if value is not None]):
        raise InputError(f"{name}: {some(stray)} can be given for arrays only: leave that out")
    if annotations is not None and (not recordings or any(isinstance(x, Recording) for x in items)):
        raise InputError(
            f"{name}: annotations can be given for unopened recordings only: leave that out"
        )
    if len(data.class_names) < 2:
        found = "one segment" if len(data) == 1 else f"only the class {data.class_names[0]!r}"
        raise InputError(
            f"{name}: holds {found}: give at least two classes, as a folder each or as a table with"
            " a labelled segment in each row"
        )
    data = select_task(data, task)
    if channels is not None:
        data = _with_channels(data, channels, intracranial)
    data = _adapt(data, rate, window, per_class)
    announce(data.notes)
    return data


def locate(source: Any) -> tuple[str, list[Path]]:
    """A short name for `source`, and the paths that it stands for."""
    if isinstance(source, str) and source == "simulated":
        return source, []
    if isinstance(source, str) and source == "bonn":
        folder = download_bonn()
        print(BONN_CITATION, file=sys.stderr)
        return source, [folder]
    if isinstance(source, str) and "," in source and not Path(source).expanduser().exists():
        parts = source.split(",")
        source = parts if Path(parts[0]).expanduser().exists() else source
    items = source if isinstance(source, list | tuple) else [source]
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return ",".join(map(os.fspath, items)), [existing(item) for item in items]
    recorded = [_is_recording(item) and not is_frame(item) for item in items]
    if any(recorded) and not all(map(_is_recording, items)):
        raise InputError(
            "the list mixes recordings with other things: open each with read_recording"
        )
    if any(map(is_epochs, items)) or is_frame(source):
        return "data frame" if is_frame(source) else "epochs", []
    return "recordings" if any(recorded) else "arrays", []


def _is_recording(item: object) -> bool:
    held = is_held(item) and not holds_segments(item)
    return held or isinstance(item, Recording | RecordingFile)


def _open(
    items: list[Any],
    paths: list[Path],
    channels: Channels,
    rate: float | None,
    reading: dict[str, Any],
    notes: list[str],
) -> list[Recording]:
    """The recordings that `items` are, or that `paths` hold."""
    recordings = []
    for item in items:
        if isinstance(item, Recording):
            recordings.append(as_recording(item, **reading))
        else:
            file = (
                held_file(item, rate, ReadOptions(**reading))
                if is_held(item)
                else refind(item, **reading)
            )
            recordings += open_all([file], channels, rate, notes)
    for path in paths:
        catalog = survey(path, **reading)
        if catalog.absent or len(paths) > 1:
            catalog.require_files(path)
        notes += catalog.notes
        opened = {recording.path.resolve() for recording in recordings if recording.path}
        fresh = [file for file in catalog.files if file.path.resolve() not in opened]
        recordings += open_all(fresh, channels, rate, notes)
    return recordings


def _adapt(
    data: Dataset, rate: float | None, window: float | None, per_class: int | None
) -> Dataset:
    # Bonn's rate is often typed as 173.6, which asks for no resampling.
    if rate is not None and abs(rate / data.rate - 1) > 1e-4:
        note = f"resampled from {data.rate:g} to {rate:g} Hz"
        signals = resample(data.signals, data.rate, rate)
        data = dataclasses.replace(data, signals=signals, rate=rate, notes=(*data.notes, note))
    if window is not None:
        data = cut_dataset(data, window)
    if per_class is not None and np.bincount(data.labels).max() > per_class:
        classes = [np.flatnonzero(data.labels == label) for label in range(len(data.class_names))]
        kept = [rows[np.unique(np.arange(per_class) * len(rows) // per_class)] for rows in classes]
        note = f"kept at most {per_class:,} signals of each class, evenly spaced"
        data = data.take(np.sort(np.concatenate(kept)))
        data = dataclasses.replace(data, notes=(*data.notes, note))
    return data


def _with_channels(
    data: Dataset, channels: Sequence[str | int] | str, intracranial: bool | None
) -> Dataset:
    if not data.channels:
        raise InputError(f"{data.source}: has a single channel: leave out --channels")
    stored = [Signal(name, data.rate, (-np.inf, np.inf)) for name in data.channels]
    names, terms, _, notes, _ = choose(stored, channels, None, "error", data.source, intracranial)
    rows = [np.sum([sign * data.signals[:, i] for i, sign in each], axis=0) for each in terms]
    return dataclasses.replace(
        data,
        signals=np.stack(rows, axis=1) if len(rows) > 1 else rows[0],
        channels=names if len(rows) > 1 else (),
        notes=(*data.notes, *notes),
    )
