"""The data sets of a run that covers several tasks."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

from sparsejax.data import load, select_task
from sparsejax.data.dataset import Dataset

READING = ("rate", "channels", "window", "per_class", "annotations")
"""The arguments of `load` that commands and sweep configs pass on."""


def load_tasks(source: str, tasks: Sequence[str | None], **options: Any) -> list[Dataset]:
    """One data set for each distinct task, reading the source once.

    The loader's notes are not warned of here, since every report of the results carries them.
    """
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        if len(tasks) > 1:
            whole = load(source, "all", **options)
            loaded = [select_task(whole, task) for task in tasks]
        else:
            loaded = [load(source, tasks[0] if tasks else None, **options)]
    for warning in raised:
        if str(warning.message) not in loaded[0].notes:
            warnings.warn(warning.message, stacklevel=2)
    return list({data.task: data for data in loaded}.values())


def as_chance_control(data: Dataset, seed: int) -> Dataset:
    """The data under shuffled labels, named so that no output can pass for a real result."""
    note = "The labels are shuffled, so a method without leaks is at chance."
    return dataclasses.replace(
        data.shuffle_labels(seed),
        source=f"{data.source} with shuffled labels",
        notes=(*data.notes, note),
    )
