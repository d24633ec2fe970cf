"""Annotated recordings as labelled windows."""

import collections
import hashlib
import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from sparsejax.data.catalog import RecordingFile, as_recording, find_recordings
from sparsejax.data.events import Event
from sparsejax.data.formats import is_held
from sparsejax.data.notes import announce, count, merge_notes, some
from sparsejax.data.recording import Recording
from sparsejax.detection.pipeline.windows import Windowing, Windows
from sparsejax.errors import InputError

Source = Recording | RecordingFile | str | os.PathLike[str]
CLASS_NAMES = ("background", "seizure")
BACKGROUND, SEIZURE, MIXED = 0, 1, -1

# A window is a seizure if one covers this share of it.
_SEIZURE_SHARE = 0.75
# A channel is shared if this many recordings have it, beside the commonest channel.
_COMMON_SHARE = 0.9


class Labelled(Windows):
    """A recording's windows, with a label for each.

    Attributes:
        labels: `BACKGROUND`, `SEIZURE`, or `MIXED` for a window that is neither: one at a seizure's
            edge, in a gap, or in a stretch that a review left unsure or unreviewed.
        rejected: Whether the window is background that a review rejected as a false alarm.
    """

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
        self.labels[self.touching_any(recording.uncertain) & (self.labels == BACKGROUND)] = MIXED
        self.rejected = self.touching_any(recording.rejected) & (self.labels == BACKGROUND)

    def touching(self, start: float, stop: float) -> Bool[np.ndarray, " total"]:
        """Which windows overlap a span of seconds."""
        return (self.onsets < stop) & (self.onsets + self.adapter.windowing.window > start)

    def touching_any(
        self, events: Iterable[Event], before: float = 0.0, after: float = 0.0
    ) -> Bool[np.ndarray, " total"]:
        """Which windows overlap any of the events, each widened by so many seconds."""
        mask = np.zeros(self.total, bool)
        for event in events:
            mask |= self.touching(event.onset - before, event.end + after)
        return mask


def open_recordings(sources: Source | Iterable[Source], **reading: Any) -> list[Recording]:
    """The recordings that `sources` are or hold.

    One that is unreadable, or whose seizures are not all known, is left out with a warning.
    """
    single = isinstance(sources, Recording | RecordingFile | str | os.PathLike) or is_held(sources)
    given: list[Any] = [sources] if single else list(sources)  # type: ignore[arg-type]
    found = [source for source in given if isinstance(source, Recording | RecordingFile)]
    others = [source for source in given if not isinstance(source, Recording | RecordingFile)]
    found += find_recordings(others, **reading)
    recordings, failures = [], []
    for file in found:
        try:
            recording = as_recording(file, **reading)
            if recording.doubt:
                raise InputError(f"{recording.name}: {recording.doubt}")
            recordings.append(recording)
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
    layouts = collections.Counter((each.channels, each.intracranial) for each in recordings)
    kinds = {(each.channels, each.intracranial): each for each in recordings}
    montages = [(kinds[layout].montage, copies) for layout, copies in layouts.items()]
    pairs, stored = (
        {name: sum(copies for montage, copies in montages if montage.find(name)) for name in names}
        for names in (
            dict.fromkeys(name for montage, _ in montages for name in montage.bipolar),
            dict.fromkeys(name for montage, _ in montages for name in montage.keys),
        )
    )
    counts = pairs if 2 * max(pairs.values(), default=0) > len(recordings) else stored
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
    rejected = sum(len(part.recording.rejected) for part in corpus)
    uncertain = sum(event.duration for part in corpus for event in part.recording.uncertain)
    if rejected or uncertain:
        announce([
            f"{count(rejected, 'rejected event')} learned as background; {uncertain:,.0f} s that"
            " are unsure or unreviewed count as neither seizure nor background"
        ])  # fmt: skip
    return corpus


def share(sizes: Sequence[int], total: int) -> list[int]:
    """Split `total` as evenly as it goes among parts that can each take only their size."""
    quotas = [0] * len(sizes)
    for place, index in enumerate(np.argsort(sizes, kind="stable")):
        quotas[index] = min(sizes[index], total // (len(sizes) - place))
        total -= quotas[index]
    return quotas


def spread(choices: Sequence[np.ndarray], most: float) -> list[np.ndarray]:
    """Up to `most` of the choices in all, shared among the parts and evenly spaced within each."""
    quotas = share(list(map(len, choices)), math.ceil(most))
    return [
        own[((np.arange(quota) + 0.5) * len(own) / max(quota, 1)).astype(int)]
        for own, quota in zip(choices, quotas, strict=True)
    ]


def fingerprint(recording: Recording) -> str:
    """A digest of a few stretches, by which a recording is known again under any name or unit."""
    digest = hashlib.blake2b(str(recording.samples).encode(), digest_size=8)
    for first in np.arange(3) * recording.samples // 3:
        rises = np.diff(recording.read_samples(int(first), int(first) + 256)) > 0
        digest.update(b"".join(sorted(np.packbits(row).tobytes() for row in rises)))
    return digest.hexdigest()


def check_classes(labels: Int[np.ndarray, " signals"], corpus: Sequence[Labelled]) -> None:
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
