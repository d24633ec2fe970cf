"""The data sets of a run that covers several tasks."""

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from sparsejax.data import load, select_task
from sparsejax.data.dataset import Dataset
from sparsejax.data.formats import is_held
from sparsejax.errors import InputError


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


def as_dataset(data: object) -> Dataset:
    """A data set as it is, or loaded from MNE's objects or a data frame."""
    if is_held(data):
        return load(data)
    if not isinstance(data, Dataset):
        raise InputError(f"data must be a Dataset, not {type(data).__name__}: see sparsejax.load")
    return data


def as_datasets(data: object) -> list[Dataset]:
    """One data set for each task, from one or several."""
    if isinstance(data, Iterable) and not is_held(data):
        return [as_dataset(one) for one in data]
    return [as_dataset(data)]


def as_chance_control(data: Dataset, seed: int) -> Dataset:
    """The data under shuffled labels, named so that no output can pass for a real result."""
    note = "The labels are shuffled, so a method without leaks is at chance."
    return dataclasses.replace(
        data.shuffle_labels(seed),
        source=f"{data.source} with shuffled labels",
        notes=(*data.notes, note),
    )
