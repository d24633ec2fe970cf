"""Pairing files of detections with their reference annotations, and scoring them."""

import collections
import itertools
import os
from pathlib import Path

from sparsejax.data.annotations import (
    TABLE_SUFFIXES,
    base_name,
    is_listing,
    read_annotations,
    read_listing,
)
from sparsejax.data.catalog import RecordingFile, survey
from sparsejax.data.entries import existing, walk
from sparsejax.data.events import Annotations
from sparsejax.data.formats import is_recording
from sparsejax.data.notes import announce, count, merge_notes, some
from sparsejax.data.vocabulary import subject_in
from sparsejax.detection.evaluation.szcore import EventScores, score_events, sum_by_subject
from sparsejax.errors import InputError

_NO_SUBJECT = "(no subject)"
_SLACK_SECONDS = 2.0
_BESIDE_EVENTS = ("_artefacts.csv", "all_detections.csv")


def score_files(
    reference: str | os.PathLike[str],
    hypothesis: str | os.PathLike[str],
    duration: float | None = None,
) -> dict[str, EventScores]:
    """Score detections against annotations, and add the scores up by subject.

    Each path is a file or a folder. Within folders, files are paired by the recording's name. As
    in SzCORE, a reference recording that a folder of detections lacks counts as having none.

    Args:
        reference: Recordings or annotation files, in any layout.
        hypothesis: What `sparsejax detect` wrote, or other lists of events.
        duration: Each recording's seconds, for when no file states them.
    """
    truth, guess = existing(reference), existing(hypothesis)
    references, hypotheses = _references(truth), _listings(guess)
    if (
        (truth.is_file() or is_recording(truth))
        and guess.is_file()
        and len(references) == len(hypotheses) == 1
    ):
        paired = {references[0].path: hypotheses[0]}
    else:
        paired = _pair(references, hypotheses)
    if not paired:
        names = [some((f.name for f in side), 2) or "nothing" for side in (hypotheses, references)]
        raise InputError(
            f"no detections in {guess} ({names[0]}) match a recording in {truth} ({names[1]}):"
            " name each NAME_events.tsv after its recording"
        )
    if guess.is_file():
        references = [file for file in references if file.path in paired]
    elif lacking := [file.name for file in references if file.path not in paired]:
        announce([f"no detections for {count(len(lacking), 'recording')} ({some(lacking, 3)}):"
                  " their seizures count as missed"])  # fmt: skip
    doubts = [f"{file.name}: {file.doubt}" for file in references if file.doubt]
    if len(doubts) == len(references):
        raise InputError(doubts[0])
    announce(f"not scored: {doubt}" for doubt in doubts)
    references = [file for file in references if not file.doubt]
    notes: list[tuple[str, str]] = []
    scores = [
        (file.subject or _NO_SUBJECT, _score(file, paired.get(file.path), duration, notes))
        for file in references
    ]
    announce(merge_notes(notes))
    return sum_by_subject(scores)


def _references(root: Path) -> list[RecordingFile]:
    if is_recording(root):
        if read_annotations(root).duration is None:
            return _listings(root)
        return survey(root).files
    if root.is_file():
        return _listings(root)
    catalog = survey(root)
    return [*catalog.files, *(f for f in catalog.absent if f.annotations)] or _listings(root)


def _listings(root: Path) -> list[RecordingFile]:
    """The lists of events at or under `root`, each as the recording that it speaks of."""
    if is_recording(root):
        return [RecordingFile(root, subject_in([root.name]), read_annotations(root))]
    tables = [entry.path for entry in walk(root) if entry.suffix in TABLE_SUFFIXES]
    tables = [table for table in tables if not table.name.endswith(_BESIDE_EVENTS)]
    return [
        RecordingFile(table.parent / name if name else table, subject, annotations)
        for table in ([root] if root.is_file() else filter(is_listing, tables))
        for name, annotations in read_listing(table).items()
        for subject in [subject_in([name, table.name, table.absolute().parent.name])]
    ]


def _pair(
    references: list[RecordingFile], hypotheses: list[RecordingFile]
) -> dict[Path, RecordingFile]:
    by_name = collections.defaultdict(list)
    for file in references:
        by_name[base_name(file.path.name)].append(file.path)
    paired: dict[Path, RecordingFile] = {}
    strays = []
    for found in hypotheses:
        namesakes = by_name[base_name(found.path.name)]
        depths = [_shared_folders(found.path, path) for path in namesakes]
        best = [path for path, depth in zip(namesakes, depths, strict=True) if depth == max(depths)]
        if not best:
            strays.append(found.path.name)
        elif len(best) > 1 or best[0] in paired:
            raise InputError(
                f"{found.path}: several files share this recording's name: put the detections in"
                " folders named like those of the reference"
            )
        else:
            paired[best[0]] = found
    if strays and paired:
        announce([f"not scored, having no reference: {some(strays, 3)}"])
    return paired


def _shared_folders(one: Path, other: Path) -> int:
    """How many of the innermost folders have the same names."""
    pairs = zip(*(path.absolute().parent.parts[::-1] for path in (one, other)), strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _score(
    truth: RecordingFile,
    found: RecordingFile | None,
    fallback: float | None,
    notes: list[tuple[str, str]],
) -> EventScores:
    marked, guessed = ((file and file.annotations) or Annotations(()) for file in (truth, found))
    # A table that states the duration, as SzCORE's do, is the whole reference.
    if is_recording(truth.path) and truth.path.exists() and marked.duration is None:
        inside = read_annotations(truth.path)
        events = tuple({*inside.events, *marked.events})
        marked = Annotations(events, inside.duration, marked.notes)
        if truth.annotations is None and not inside.events:
            notes.append((truth.name, "taken as seizure-free, having no annotations"))
    duration = marked.duration or guessed.duration or fallback
    if duration is None:
        raise InputError(f"{truth.path}: no file says how long the recording is: give --duration")
    if guessed.duration and abs(guessed.duration - duration) > _SLACK_SECONDS:
        spans = f"{guessed.duration:g} s, but the reference {duration:g} s"
        notes.append((truth.name, f"the detections cover {spans}: is it the same recording?"))
    notes += [(truth.name, note) for note in (*marked.notes, *guessed.notes)]
    return score_events(marked.events, guessed.events, duration)
