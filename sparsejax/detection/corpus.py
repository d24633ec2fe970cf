"""Annotated recordings as labelled windows, and a balanced sample of them to learn from."""

import collections
import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int, PRNGKeyArray

from sparsejax.data.catalog import RecordingFile, find_recordings
from sparsejax.data.channels import BIPOLAR, Montage, channel_key
from sparsejax.data.dataset import Dataset
from sparsejax.data.notes import announce, count, merge_notes, some
from sparsejax.data.recording import Recording
from sparsejax.detection.conditioning import Fault
from sparsejax.detection.windows import Windowing, Windows
from sparsejax.errors import InputError

Source = Recording | RecordingFile | str | os.PathLike[str]
CLASS_NAMES = ("background", "seizure")
BACKGROUND, SEIZURE, MIXED = 0, 1, -1

_SEIZURE_SHARE = 0.75
_COMMON_SHARE = 0.9


class Labelled(Windows):
    """A recording's windows, each `BACKGROUND`, `SEIZURE`, or `MIXED` if at an edge or a gap."""

    def __init__(self, recording: Recording, windowing: Windowing) -> None:
        super().__init__(recording, windowing)
        self.subject = recording.subject or str(recording.path or id(recording))
        covered = np.zeros(self.total)
        for seizure in recording.seizures:
            ends = np.minimum(self.onsets + windowing.window, seizure.end)
            covered += np.maximum(ends - np.maximum(self.onsets, seizure.onset), 0)
        kinds = [covered == 0, covered >= _SEIZURE_SHARE * windowing.window]
        self.labels = np.full(self.total, MIXED, np.int8)
        self.labels[self.whole] = np.select(kinds, [BACKGROUND, SEIZURE], MIXED)[self.whole]

    def touching(self, start: float, stop: float) -> Bool[np.ndarray, " total"]:
        """Which windows overlap a span of seconds."""
        return (self.onsets < stop) & (self.onsets + self.adapter.windowing.window > start)


class Examples(NamedTuple):
    """Conditioned windows, whose `data.groups` index the recordings, and each one's number."""

    data: Dataset
    numbers: Int[np.ndarray, " signals"]


def open_recordings(sources: Source | Iterable[Source]) -> list[Recording]:
    """The recordings that `sources` are or hold. An unreadable file is left out with a warning."""
    single = isinstance(sources, Recording | RecordingFile | str | os.PathLike)
    given: list[Source] = [sources] if single else list(sources)  # type: ignore[list-item,arg-type]
    paths = [source for source in given if isinstance(source, str | os.PathLike)]
    recordings, failures = [source for source in given if isinstance(source, Recording)], []
    for file in [s for s in given if isinstance(s, RecordingFile)] + find_recordings(paths):
        try:
            recordings.append(file.open(quiet=True))
        except (InputError, OSError) as error:
            failures.append(str(error))
    if not recordings:
        raise InputError(failures[0] if failures else "no recordings were given: name a folder")
    announce(f"left out: {failure}" for failure in failures)
    return recordings


def shared_channels(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """The bipolar pairs that nearly all recordings can give; without any, their own channels.

    A pair does not depend on the reference. A channel that one site lacks is left out, since its
    absence would tell the model which site a window comes from.
    """
    layouts = collections.Counter(recording.channels for recording in recordings)
    montages = [(Montage(labels), copies) for labels, copies in layouts.items()]
    own = dict.fromkeys(channel_key(label) for labels in layouts for label in labels)
    pairs, stored = (
        {name: sum(copies for montage, copies in montages if montage.find(name)) for name in names}
        for names in (BIPOLAR, own)
    )
    counts = pairs if 2 * max(pairs.values()) > len(recordings) else stored
    return tuple(name for name, n in counts.items() if n >= _COMMON_SHARE * max(counts.values()))


def label_recordings(recordings: Sequence[Recording], windowing: Windowing) -> list[Labelled]:
    """Label each recording's windows, and warn of all that was assumed or left out."""
    corpus, failures = [], []
    for recording in recordings:
        try:
            corpus.append(Labelled(recording, windowing))
        except InputError as error:
            failures.append(str(error))
    if not corpus:
        raise InputError(failures[0])
    notes = [(r.recording.name, n) for r in corpus for n in (*r.recording.notes, *r.adapter.notes)]
    announce([*merge_notes(notes), *(f"left out: {failure}" for failure in failures)])
    if bare := [part.recording.name for part in corpus if not part.recording.annotated]:
        announce([f"taken as seizure-free, having no annotations: {some(bare, 3)}"])
    return corpus


def draw_examples(corpus: Sequence[Labelled], most: int, key: PRNGKeyArray) -> Examples:
    """Read up to `most` windows of each class, shared evenly among the recordings that have any.

    So seizures make up half of the examples however rare they are, and one long seizure cannot
    crowd out the others.
    """
    random = np.random.default_rng(int(jax.random.bits(key)))
    chosen: list[list[np.ndarray]] = [[] for _ in corpus]
    for label in (BACKGROUND, SEIZURE):
        pools = [np.flatnonzero(part.labels == label) for part in corpus]
        for picks, pool, quota in zip(
            chosen, pools, share(list(map(len, pools)), most), strict=True
        ):
            picks.append(random.choice(pool, quota, replace=False))
    signals, rows, faulty = [], [], []
    for index, (part, picks) in enumerate(zip(corpus, chosen, strict=True)):
        for numbers, windows in part.batches(np.sort(np.concatenate(picks))):
            conditioned, usable, faults = (
                np.asarray(array)[: len(numbers)] for array in part.adapter.condition(windows)
            )
            signals.append(conditioned[usable])
            rows += [(index, number, part.labels[number]) for number in numbers[usable]]
            faulty += [part.recording.name] * int((faults != Fault.NONE).any(axis=1).sum())
    if faulty:
        where = f"{count(len(faulty), 'training window')} of {some(dict.fromkeys(faulty), 3)}"
        announce([f"flat or saturated channels in {where}: good channels stood in, if any"])
    groups, numbers, labels = np.array(rows, int).reshape(-1, 3).T
    _check_classes(labels, corpus)
    windowing = corpus[0].adapter.windowing
    data = Dataset(
        np.concatenate(signals),
        labels,
        windowing.rate,
        CLASS_NAMES,
        groups,
        subjects=tuple(corpus[index].subject for index in groups),
        subclasses=labels,
        names=tuple(f"{corpus[i].recording.name} at {n * windowing.hop:g} s" for i, n, _ in rows),
        channels=windowing.channels,
        source="recordings",
        simulated=any(part.recording.simulated for part in corpus),
    )
    return Examples(data, numbers)


def share(sizes: Sequence[int], total: int) -> list[int]:
    """Split `total` as evenly as it goes among parts that can each take only their size."""
    quotas = [0] * len(sizes)
    for place, index in enumerate(np.argsort(sizes, kind="stable")):
        quotas[index] = min(sizes[index], total // (len(sizes) - place))
        total -= quotas[index]
    return quotas


def _check_classes(labels: Int[np.ndarray, " signals"], corpus: Sequence[Labelled]) -> None:
    if not (labels == SEIZURE).any():
        marked = any(part.recording.seizures for part in corpus)
        raise InputError(
            "no annotated seizure fills a window that has a good channel: check the recordings with"
            " `sparsejax info`, or shorten the window"
            if marked
            else "the recordings have no annotated seizure to learn from: add an events.tsv, a CSV"
            " of start and end times or EDF+ annotations, and check with `sparsejax info`"
        )
    if not (labels == BACKGROUND).any():
        raise InputError("the recordings hold no background to learn from: add seizure-free ones")
