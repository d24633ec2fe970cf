"""Files of one person that follow each other, read as one recording."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from sparsejax.data.recording import Recording
from sparsejax.errors import InputError

# Headers give whole seconds, so a smaller gap or overlap is none.
_ROUNDING_SECONDS = 1.0
# The longest pause between two files. Amplifiers take some seconds to open the next file, and in
# CHB-MIT mostly under ten. Without a subject's name, a short pause is the only sign of one person.
_PAUSE_SECONDS, _PAUSE_SECONDS_UNNAMED = 60.0, 10.0
_SHORTEST_SECONDS = 10.0


def group_consecutive(recordings: Iterable[Recording]) -> list[list[Recording]]:
    """Group the recordings that follow each other, by their headers.

    Two do if they have the same subject, channels and sampling rate, and the second starts at most
    60 s after the first ends. Without a subject, they must share a folder and be at most 10 s
    apart, or 1 s on the first of January, which is what anonymised dates are set to. A recording
    without a start time, or shorter than 10 s, stays by itself.

    Args:
        recordings: Opened recordings in any order. No samples are read.

    Returns:
        Every recording once, in groups for `detect_consecutive`. Each group is in the order of
        time, and the groups are in the order in which their recordings were given.
    """
    place = {recording: number for number, recording in enumerate(recordings)}
    groups = [[each] for each in place if not each.start or each.duration < _SHORTEST_SECONDS]
    alone = {group[0] for group in groups}
    by_source: dict[Hashable, list[Recording]] = {}
    for each in (each for each in place if each not in alone):
        by_source.setdefault(_source(each), []).append(each)
    for alike in by_source.values():
        runs: list[list[Recording]] = []
        for each in sorted(alike, key=lambda each: each.start):  # type: ignore[arg-type,return-value]
            if run := next((run for run in reversed(runs) if _follows(run[-1], each)), None):
                run.append(each)
            else:
                runs.append([each])
        groups += runs
    return sorted(groups, key=lambda group: min(place[each] for each in group))


@dataclasses.dataclass(frozen=True)
class JoinedRecording:
    """Consecutive recordings on one time axis, with as much of `Recording` as `Windows` needs.

    `firsts` holds the number of each part's first sample. The name, channels and rate are the first
    part's.
    """

    parts: tuple[Recording, ...]
    firsts: tuple[int, ...]

    @classmethod
    def of(cls, parts: Sequence[Recording]) -> Self:
        firsts = [0]
        for one, other in itertools.pairwise(parts):
            if _source(one) != _source(other) or not _follows(one, other):
                raise InputError(
                    f"{other.name} does not follow {one.name} by their headers: pass one of the"
                    " groups that group_consecutive gives"
                )
            pause = _pause(one, other) * (_pause(one, other) > _ROUNDING_SECONDS)
            firsts.append(firsts[-1] + one.samples + round(pause * one.rate))
        return cls(tuple(parts), tuple(firsts))

    def __getattr__(self, name: str) -> Any:
        if name not in ("name", "path", "channels", "rate", "montage", "ranges", "intracranial"):
            raise AttributeError(name)
        return getattr(self.parts[0], name)

    @property
    def offsets(self) -> list[float]:
        """The second at which each part starts."""
        return [first / self.rate for first in self.firsts]

    @property
    def samples(self) -> int:
        return self.firsts[-1] + self.parts[-1].samples

    @property
    def duration(self) -> float:
        return self.offsets[-1] + self.parts[-1].duration

    @property
    def stretches(self) -> list[tuple[float, float]]:
        joined: list[tuple[float, float]] = []
        for offset, part in zip(self.offsets, self.parts, strict=True):
            for start, stop in part.stretches:
                seamless = joined and offset + start - joined[-1][1] < 1 / self.rate
                joined.append((joined.pop()[0] if seamless else offset + start, offset + stop))
        return joined

    def select(self, channels: Sequence[str]) -> Self:
        return dataclasses.replace(self, parts=tuple(part.select(channels) for part in self.parts))

    def read_samples(self, first: int, last: int) -> np.ndarray:
        if len(self.parts) == 1:
            return self.parts[0].read_samples(first, last)
        samples = np.full((len(self.channels), last - first), np.nan, np.float32)
        for at, part in zip(self.firsts, self.parts, strict=True):
            if at >= last or at + part.samples <= first:
                continue
            piece, begin = part.read_samples(max(first - at, 0), last - at), max(at - first, 0)
            samples[:, begin : begin + piece.shape[1]] = piece
        return samples


def _source(recording: Recording) -> Hashable:
    """What two files of one sitting have in common."""
    person = recording.subject or (recording.path and recording.path.absolute().parent)
    zone = recording.start and recording.start.tzinfo
    return person, recording.channels, recording.rate, recording.intracranial, zone is None


def _pause(one: Recording, other: Recording) -> float:
    if one.start is None or other.start is None:
        return np.inf
    return (other.start - one.start).total_seconds() - one.duration


def _follows(one: Recording, other: Recording) -> bool:
    anonymised = one.start is not None and (one.start.month, one.start.day) == (1, 1)
    unnamed = _ROUNDING_SECONDS if anonymised else _PAUSE_SECONDS_UNNAMED
    return -_ROUNDING_SECONDS <= _pause(one, other) <= (_PAUSE_SECONDS if one.subject else unnamed)
