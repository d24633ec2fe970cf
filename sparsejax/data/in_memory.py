"""Recordings that are already in memory or open, read under the same options as files are."""

import dataclasses
from pathlib import Path
from typing import Any

from sparsejax.data.annotations.matching import Matcher
from sparsejax.data.annotations.placing import Extent, place
from sparsejax.data.channels.selection import choose
from sparsejax.data.corpora import corpus_of
from sparsejax.data.entries import existing
from sparsejax.data.events import unexplained_marks, with_names
from sparsejax.data.formats import open_held
from sparsejax.data.options import ReadOptions
from sparsejax.data.recording import Recording
from sparsejax.data.recording_file import RecordingFile
from sparsejax.data.sources import Opened
from sparsejax.errors import InputError


def held_file(thing: Any, rate: float | None, options: ReadOptions) -> RecordingFile:
    """Another library's object, as if it were a file that had been found."""
    name, opened = open_held(thing, rate)
    return as_file(Path(name), opened, options)


def as_file(path: Path, opened: Opened, options: ReadOptions) -> RecordingFile:
    """An opened source under the name `path`, with the annotations that the options name."""
    name, placed = path.name, None
    if (annotations := options.annotations) is not None:
        matcher = Matcher([path], options)
        matcher.use(existing(annotations), [path])
        if not (listings := matcher.found.get(path)):
            raise InputError(
                f"{annotations}: lists no recording called {name!r}: remove its names, or give"
                " recording_column='none'"
            )
        placed = place(listings, lambda: Extent.of(opened))
        if placed.faults:
            raise InputError(placed.faults[0])
    file = path.with_name(f"{name}.edf")
    return RecordingFile._of(
        path, corpus_of(file).case(Path("/", file), file), placed, options, opened
    )


def with_options(recording: Recording, options: ReadOptions) -> Recording:
    """An opened recording under further options."""
    if options.intracranial not in (None, recording.intracranial) or options.channels is not None:
        channels = recording.channels if options.channels is None else options.channels
        said = recording.intracranial if options.intracranial is None else options.intracranial
        where, signals = recording.path or recording.name, recording._source.signals
        selection = choose(signals, channels, recording.rate, "skip", where, said)
        recording = dataclasses.replace(recording, _selection=selection)
    events = with_names(recording.events, options)
    if options.annotations is None and events == recording.events:
        return recording
    opened = Opened(recording._source, recording.events, recording.start)
    file = as_file(recording.path or Path(recording.name), opened, options)
    marked = file.open(recording._indices, rate=recording.rate, quiet=True)
    # What the marks left open has been weighed anew, but a faulty file is still faulty.
    settled = options.annotations or recording.doubt in unexplained_marks(
        recording.events, recording.duration
    )
    doubt = marked.doubt or (None if settled else recording.doubt)
    annotated = marked.annotated or (recording.annotated and not doubt)
    notes = (*(x for x in recording._notes if x != recording.doubt or doubt), *marked._notes)
    return dataclasses.replace(
        recording, events=marked.events, annotated=annotated, doubt=doubt, _notes=notes
    )
