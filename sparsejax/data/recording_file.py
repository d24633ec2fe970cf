"""A recording that was found, and how it is opened with what the files beside it say."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

from sparsejax.data.annotations.placing import Origin, Placed
from sparsejax.data.channels.selection import Channels, choose
from sparsejax.data.corpora import corpus_of
from sparsejax.data.events import (
    Annotations,
    Event,
    find_seizures,
    speaks_of_seizures,
    unexplained_marks,
    with_names,
)
from sparsejax.data.formats import open_file
from sparsejax.data.notes import announce
from sparsejax.data.options import ReadOptions, option
from sparsejax.data.recording import Recording
from sparsejax.data.sources import Opened
from sparsejax.data.vocabulary import is_seizure

_CHECK_TIMES = f"check its times, or say what they count with {option('time_unit')}"
_OUTSIDE = "{!r} at {:g} s gives no seizure within the recording: " + _CHECK_TIMES
_NAMED_ICTAL = (
    "its name says that it holds a seizure, but no mark does: name the marks with"
    f" {option('seizure_start')} and --seizure_end, or give --not_seizure=*"
)


@dataclasses.dataclass(frozen=True)
class RecordingFile:
    """A recording that `find_recordings` has found, but that is not yet opened.

    Attributes:
        path: The file, or for a recording of several files its header.
        case: The subject as the path names it. CHB-MIT gives one person two cases.
        annotations: What the files beside it say, or None if none speaks of it.
        doubt: A warning that those files may not give all its seizures, with the cause, or None.
            `open` also weighs the marks inside the recording.
        intracranial: True or False if the user has said whether its electrodes are intracranial.
    """

    path: Path
    case: str | None = None
    annotations: Annotations | None = None
    doubt: str | None = None
    intracranial: bool | None = None
    _placed: Placed | None = dataclasses.field(default=None, repr=False, compare=False)
    _held: Opened | None = dataclasses.field(default=None, repr=False, compare=False)
    _options: ReadOptions = dataclasses.field(default=ReadOptions(), repr=False, compare=False)
    _notes: tuple[str, ...] = dataclasses.field(default=(), repr=False, compare=False)

    @classmethod
    def _of(
        cls,
        path: Path,
        case: str | None,
        placed: Placed | None,
        options: ReadOptions,
        held: Opened | None = None,
    ) -> "RecordingFile":
        doubt = (
            next(iter((*placed.faults, *placed.doubts, *placed.unexplained)), None)
            if placed
            else None
        )
        # No events at all would say that the recording has no seizure.
        known = placed.annotations if placed and (placed.annotations.events or not doubt) else None
        return cls(path, case, known, doubt, options.intracranial, placed, held, options)

    @property
    def name(self) -> str:
        """The file's name without its suffix."""
        return self.path.name if self._held else Path(self.path.name.removesuffix(".gz")).stem

    @property
    def subject(self) -> str | None:
        """The person, where the path names one. Two cases of one person give the same name."""
        return self.case and corpus_of(self.path).same_person.get(self.case, self.case)

    @property
    def events(self) -> tuple[Event, ...] | None:
        """The events from the files beside it. `open` adds those inside it."""
        return None if self.annotations is None else self.annotations.events

    def open(
        self,
        channels: Channels = None,
        *,
        rate: float | None = None,
        missing: str = "error",
        quiet: bool = False,
    ) -> Recording:
        """Open the recording, and join the annotations inside it with those beside it.

        Args:
            channels: As for `Recording.select`. By default those given to `find_recordings`, or
                else the EEG channels.
            rate: Resample to this many hertz. By default the stored rate.
            missing: `error`, the default, or `skip` to leave out the channels that cannot be made.
            quiet: Whether to keep the notes without raising each as an `InputWarning`.

        Returns:
            The recording, whose samples are read by slice.

        Raises:
            InputError: If the file cannot be read, has no EEG, or lacks a channel.
        """
        opened = self._held or corpus_of(self.path).describe(self.path, open_file(self.path))
        beside, placed = (
            self.annotations or Annotations(()),
            self._placed or Placed(Annotations(())),
        )
        intracranial = opened.intracranial if self.intracranial is None else self.intracranial
        if channels is None and self._options.channels is not None:
            channels, missing = self._options.channels, "skip"
        selection = choose(opened.source.signals, channels, rate, missing, self.path, intracranial)
        inside = with_names(opened.events, self._options)
        events = tuple(sorted({*inside, *beside.events}))
        seizures = find_seizures(events, opened.duration)[0]
        strays = _strays(placed.origins, opened.duration or 0)
        certified = self.annotations is not None and placed.certifies
        certified |= any(event.text == "bckg" for event in inside)
        doubt = next(self._doubts(events, opened.duration, bool(seizures), certified), None)
        notes = (
            *placed.faults,
            *placed.doubts,
            *filter(None, [doubt]),
            *opened.notes,
            *beside.notes,
            *self._notes,
            *strays,
        )
        recording = Recording(
            opened.source,
            selection,
            self.name,
            events,
            annotated=bool(seizures) or (certified and not doubt),
            subject=self.subject or opened.subject,
            start=opened.start,
            path=None if self._held else self.path,
            simulated=opened.simulated,
            _notes=tuple(dict.fromkeys(notes)),
            doubt=doubt,
        )
        if not quiet:
            announce(f"{self.path.name}: {note}" for note in recording.notes)
        return recording

    def _doubts(
        self, events: Sequence[Event], duration: float | None, has_seizures: bool, certified: bool
    ) -> Iterator[str]:
        """Why the recording may have seizures that `events` do not give, the gravest first."""
        placed, beside = self._placed or Placed(Annotations(())), self.events or ()
        if self.doubt and self.doubt not in placed.unexplained:
            yield self.doubt
        # A list of seizures outranks a stray mark inside the recording. A list of trials does not.
        listed = self.annotations is not None and placed.certifies
        listed &= not beside or any(speaks_of_seizures(event.text) for event in beside)
        if placed.unexplained or not listed:
            yield from unexplained_marks(events, duration)
        if has_seizures:
            return
        yield from _strays(placed.origins, duration or 0)
        claimed = (event for event in (beside if listed else events) if is_seizure(event.text))
        yield from (_OUTSIDE.format(event.text, event.onset) for event in claimed)
        settled = listed or any(speaks_of_seizures(event.text) for event in events)
        if (
            certified
            and is_seizure(self.name)
            and not (settled or "*" in self._options.not_seizure)
        ):
            yield _NAMED_ICTAL


def _strays(origins: Sequence[Origin], duration: float) -> list[str]:
    return [
        f"{origin.place}: the seizure does not fit in the recording: {_CHECK_TIMES}"
        for origin in origins
        if is_seizure(origin.event.text)
        and (origin.event.onset < -1 or origin.event.end > duration + 1)
    ]
