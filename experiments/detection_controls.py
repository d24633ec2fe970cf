"""Recordings rearranged to take away a shortcut that a detector might have learned."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sparsejax.data import Recording
from sparsejax.detection.pipeline.montage import any_channels

_LONG_SECONDS = 300
_MOST_SECONDS = 600


def seizure_first(recordings: Sequence[Recording]) -> Iterator[Recording]:
    """What came before the first seizure moves to the end, so position says nothing."""
    for each in recordings:
        if each.seizures and each.duration < 10 * _MOST_SECONDS:
            shift = round(each.seizures[0].onset * each.rate)
            events = [(s.onset - each.seizures[0].onset, s.duration) for s in each.seizures]
            yield _like(each, np.roll(each.read(), -shift, axis=1), events)


def spliced(recordings: Sequence[Recording]) -> Iterator[Recording]:
    """Two seizure-free runs of one person are joined, so a splice comes without a seizure."""
    for one, other in itertools.pairwise(each for each in recordings if not each.seizures):
        if (one.channels, one.rate) == (other.channels, other.rate):
            parts = [each.read(0, _MOST_SECONDS) for each in (one, other)]
            yield _like(one, np.concatenate(parts, axis=1), [])


def one_channel(recordings: Sequence[Recording]) -> Iterator[Recording]:
    """One pair, drawn at random, so that their number says nothing. It may miss a focal seizure."""
    for each in recordings:
        if len(names := list(any_channels(each.montage, each.channels))) > 1:
            random = np.random.default_rng(list(each.name.encode()))
            yield each.select([names[random.integers(len(names))]])


def long_seizure(recordings: Sequence[Recording]) -> Iterator[Recording]:
    """Only recordings with a seizure that outlasts the baseline's memory."""
    return (r for r in recordings if any(s.duration > _LONG_SECONDS for s in r.seizures))


CONTROLS: dict[str, Callable[[Sequence[Recording]], Iterator[Recording]]] = {
    "Seizure first": seizure_first,
    "Two runs spliced": spliced,
    "One channel": one_channel,
    "Seizures over 5 min": long_seizure,
}
"""Each takes the recordings of one person."""


def _like(model: Recording, signals: np.ndarray, events: list[tuple]) -> Recording:
    made = Recording.from_array(signals, model.rate, model.channels, events, name=model.name)
    return dataclasses.replace(made, subject=model.subject)
