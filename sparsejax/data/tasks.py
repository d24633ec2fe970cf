"""Choosing and merging classes by a name such as `AB-CD-E`."""

import dataclasses
import re

import numpy as np

from sparsejax.data.dataset import Dataset
from sparsejax.data.notes import some
from sparsejax.errors import InputError

SETS = "ABCDE"
FILE_LETTERS = "ZONFS"
"""The letter that starts the file names of each Bonn set."""


def select_task(data: Dataset, task: str | None) -> Dataset:
    """Keep and merge the classes that a task names.

    Args:
        data: The data set.
        task: The classes in order, the seizure class last. `-` separates classes and `+` merges
            them, as in `healthy+interictal-ictal`. Bonn sets need no `+`, as in `AB-CD-E`. `all`
            keeps every class. So does None, except for the Bonn sets, where it means `A-E`.

    Returns:
        A data set of those classes. Each merged class keeps its parts as `subclasses`.

    Raises:
        InputError: If the task names an unknown class, one class twice, or fewer than two.
    """
    names = data.class_names
    lettered = set(names) <= set(SETS)
    if task is None and lettered and {"A", "E"} <= set(names):
        task = "A-E"
    if task is None or task.strip().casefold() == "all":
        return data
    classes = _parse(task, names, lettered)
    members = [index for parts in classes for index in parts]
    if len(classes) < 2:
        raise InputError(f"task {task!r} has one class: separate at least two with '-'")
    if repeated := [names[index] for index in set(members) if members.count(index) > 1]:
        raise InputError(f"task {task!r} names {some(repeated)} twice: use each class once")
    relabel = np.full(len(names), -1, np.int32)
    for label, parts in enumerate(classes):
        relabel[parts] = label
    kept = data.take(relabel[data.labels] >= 0)
    joint = "" if lettered else "+"
    return dataclasses.replace(
        kept,
        labels=relabel[kept.labels],
        class_names=tuple(joint.join(names[index] for index in parts) for parts in classes),
    )


def _parse(task: str, names: tuple[str, ...], lettered: bool) -> list[list[int]]:
    spellings = {name.casefold(): index for index, name in enumerate(names)}
    if lettered:
        spellings |= {FILE_LETTERS[SETS.index(n)].lower(): index for index, n in enumerate(names)}
    # A class's own name may hold a hyphen, so whole names are matched, the longest first.
    known = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    token = re.compile(rf"\s*({known})\s*(?:([-–+])(?=.)|{'' if lettered else '$'})")
    text, position = task.strip().casefold(), 0
    classes: list[list[int]] = [[]]
    while position < len(text) or not classes[-1]:
        if not (match := token.match(text, position)):
            example = "-".join(names[:1] + names[-1:])
            raise InputError(
                f"task {task!r} does not fit the classes found ({some(names, 12)}):"
                f" write it like {example}, the seizure class last"
            )
        classes[-1].append(spellings[match[1]])
        if match[2] in ("-", "–"):
            classes.append([])
        position = match.end()
    return classes
