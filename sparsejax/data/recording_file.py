"""A recording that was found, and how it is opened with what the files beside it say."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations.placing import Origin, Placed
from sparsejax.data.channels.selection import Channels, choose
from sparsejax.data.corpora import corpus_of
from sparsejax.data.events import Annotations, Event, find_seizures
from sparsejax.data.formats import open_file
from sparsejax.data.notes import announce
from sparsejax.data.options import ReadOptions
from sparsejax.data.recording import Recording
from sparsejax.data.sources import Opened
from sparsejax.data.vocabulary import is_seizure


@dataclasses.dataclass(frozen=True)
class RecordingFile:
    """A recording that was found but not yet opened.

    Attributes:
        case: The subject as the path names it; CHB-MIT gives one person two cases.
        annotations: What the files beside it say; None if none speaks of it.
        doubt: Why those files may not give all its seizures, such as a faulty entry.
        intracranial: What the user said of its electrodes, if anything.
    """

    path: Path
    case: str | None = None
    annotations: Annotations | None = None
    doubt: str | None = None
    intracranial: bool | None = None
    _placed: Placed | None = dataclasses.field(default=None, repr=False, compare=False)
    _held: Opened | None = dataclasses.field(default=None, repr=False, compare=False)
    _options: ReadOptions = dataclasses.field(default=ReadOptions(), repr=False, compare=False)

    @classmethod
    def _of(
        cls,
        path: Path,
        case: str | None,
        placed: Placed | None,
        options: ReadOptions,
        held: Opened | None = None,
    ) -> "RecordingFile":
        doubt = next(iter((*placed.faults, *placed.doubts)), None) if placed else None
        # No events at all would say that the recording has no seizure.
        known = placed.annotations if placed and (placed.annotations.events or not doubt) else None
        return cls(path, case, known, doubt, options.intracranial, placed, held, options)

    @property
    def name(self) -> str:
        return self.path.name if self._held else Path(self.path.name.removesuffix(".gz")).stem

    @property
    def subject(self) -> str | None:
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
        """The recording, with arguments as for `read_recording`."""
        opened = self._held or corpus_of(self.path).describe(self.path, open_file(self.path))
        beside, placed = (
            self.annotations or Annotations(()),
            self._placed or Placed(Annotations(())),
        )
        intracranial = opened.intracranial if self.intracranial is None else self.intracranial
        if channels is None and self._options.channels is not None:
            channels, missing = self._options.channels, "skip"
        selection = choose(opened.source.signals, channels, rate, missing, self.path, intracranial)
        events = tuple(sorted({*opened.events, *beside.events}))
        seizures = find_seizures(events, opened.duration)[0]
        strays = _strays(placed.origins, opened.duration or 0)
        doubt = self.doubt
        # A list that is understood outranks a stray mark inside the recording.
        claimed = [
            e for e in (events if self.events is None else self.events) if is_seizure(e.text)
        ]
        if claimed and not seizures and not doubt:
            doubt = next(iter(strays), None) or (
                f"{claimed[0].text!r} at {claimed[0].onset:g} s gives no span within the recording:"
                " add the seizure's start and end"
            )
        certified = self.annotations is not None or any(e.text == "bckg" for e in opened.events)
        notes = (*placed.faults, *placed.doubts, *opened.notes, *beside.notes, *strays)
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


def _strays(origins: Sequence[Origin], duration: float) -> list[str]:
    return [
        f"{origin.place}: the seizure does not fit in the recording: check its times"
        for origin in origins
        if is_seizure(origin.event.text)
        and (origin.event.onset < -1 or origin.event.end > duration + 1)
    ]
