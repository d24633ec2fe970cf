"""`load`: any source of labelled signals as a `Dataset`."""

import os
from typing import Any

from sparsejax.data.arrays import from_arrays
from sparsejax.data.dataset import Dataset
from sparsejax.data.download import download_bonn
from sparsejax.data.entries import existing, unzipped, walk
from sparsejax.data.notes import announce
from sparsejax.data.segments import cut_dataset, find_bonn, read_bonn, read_class_folders
from sparsejax.data.tasks import select_task


def load(
    source: Any = "simulated",
    task: str | None = None,
    *,
    rate: float | None = None,
    channels: Any = None,
    window: float | None = None,
    labels: Any = None,
    groups: Any = None,
    subjects: Any = None,
) -> Dataset:
    """Labelled signals from the simulator, the Bonn sets, a folder or arrays."""
    if not isinstance(source, str | os.PathLike):
        if isinstance(source, tuple) and labels is None:
            source, labels = source
        data = from_arrays(
            source, labels, rate=rate, groups=groups, subjects=subjects, channels=channels
        )
    elif source == "simulated":
        from sparsejax.data.simulator import simulate

        data, task = simulate(task), "all"
    else:
        path = download_bonn() if source == "bonn" else existing(source)
        with unzipped(walk(path)) as entries:
            if sets := find_bonn(entries):
                data = read_bonn(sets, entries, os.fspath(source))
            else:
                data, window = read_class_folders(entries, os.fspath(source), rate, window), None
    data = select_task(data, task)
    data = data if window is None else cut_dataset(data, window)
    announce(data.notes)
    return data
