"""Pairing files of detections with their reference annotations, and scoring them."""

import collections
import contextlib
import dataclasses
import itertools
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sparsejax.data.annotations import (
    TABLE_SUFFIXES,
    base_name,
    is_listing,
    read_annotations,
    read_listing,
    review,
)
from sparsejax.data.catalog import RecordingFile, survey
from sparsejax.data.entries import existing, first_bytes, natural_order, walk
from sparsejax.data.events import Annotations
from sparsejax.data.formats import is_recording
from sparsejax.data.notes import announce, count, merge_notes, some
from sparsejax.data.text import Sheet, decode_lines, heading
from sparsejax.data.vocabulary import subject_in
from sparsejax.detection.evaluation.szcore import EventScores, score_events, sum_by_subject
from sparsejax.errors import InputError

_NO_SUBJECT = "(no subject)"
# Tools round a recording's length to whole seconds or records, so lengths may differ this much.
_SLACK_SECONDS = 2.0
_BESIDE_EVENTS = ("_artefacts.csv", "all_detections.csv")
_COPY = re.compile(r"(new|old)\d*_(.+)")


def score_files(
    reference: str | os.PathLike[str],
    hypothesis: str | os.PathLike[str],
    duration: float | None = None,
    **reading: Any,
) -> dict[str, EventScores]:
    """Score files of detections against annotations, and add the scores up by subject.

    Within folders, files are paired by the recording's name. As in SzCORE, a reference recording
    that a folder of detections lacks counts as having none.

    Args:
        reference: A file or folder of recordings or annotations, in any layout. In a review table,
            accepted rows are seizures, rejected ones are background, and the rest is left out.
        hypothesis: The folder or `events.tsv` that `sparsejax detect` wrote, or another tool's.
        duration: Each recording's length in seconds, for when no file states it. By default None.
        **reading: How to read the reference, such as `annotations=` or `seizure_start=`. See
            `sparsejax.data.ReadOptions`.

    Returns:
        The `EventScores` of each subject, by name.

    Raises:
        InputError: If no file can be paired, a name is ambiguous, or a length is unknown.
    """
    truth, guess = existing(reference), existing(hypothesis)
    references, hypotheses = _references(truth, reading), find_hypotheses(guess)
    if (
        (truth.is_file() or is_recording(truth))
        and guess.is_file()
        and len(references) == len(hypotheses) == 1
    ):
        paired = {references[0].path: hypotheses[0]}
    else:
        paired = pair_files([file.path for file in references], hypotheses)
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
    notes: list[tuple[str, str]] = []
    references = [_with_inner_marks(file, notes) for file in references]
    doubts = [f"{file.name}: {file.doubt}" for file in references if file.doubt]
    if len(doubts) == len(references):
        raise InputError(doubts[0])
    announce(f"not scored: {doubt}" for doubt in doubts)
    references = [file for file in references if not file.doubt]
    scores = [
        (file.subject or _NO_SUBJECT, _score(file, paired.get(file.path), duration, notes))
        for file in references
    ]
    announce(merge_notes(notes))
    return sum_by_subject(scores)


def find_hypotheses(root: Path) -> list[RecordingFile]:
    """The tables of detections at or under `root`, as `detect` last wrote them."""
    if root.is_file() or is_recording(root):
        return _listings([root])
    tables = [table for table in _tables(root) if not _is_saved_review(table)]
    # A rerun that may not replace NAME writes new_NAME beside it, or moves it to old_NAME.
    current = {table: table for table in tables}
    for table in sorted(tables, key=natural_order):
        if (copy := _COPY.fullmatch(table.name)) and table.with_name(copy[2]) in current:
            del current[table]
            if copy[1] == "new":
                current[table.with_name(copy[2])] = table
    return [
        _all_rows(dataclasses.replace(file, path=name) if file.path == table else file, table)
        for name, table in current.items()
        for file in _listings([table])
    ]


def _is_saved_review(table: Path) -> bool:
    return review.is_own(table, decode_lines(first_bytes(table, 4096), table))


def _all_rows(file: RecordingFile, table: Path) -> RecordingFile:
    """Count the rows that a person has since rejected or doubted too, as they were detections."""
    marks = file.annotations
    if marks is None or not (doubted := (*marks.rejected, *marks.uncertain)):
        return file
    announce([f"{table.name}: has verdicts, but every row is scored as a detection"])
    events = (*marks.seizures, *(event._replace(text="seizure") for event in doubted))
    return dataclasses.replace(file, annotations=Annotations(events, marks.duration))


def read_confidences(file: RecordingFile) -> dict[float, float]:
    """The number in a SzCORE table's column `confidence`, by onset, for the rows that have one."""
    if file.path.suffix.lower() not in (".tsv", ".csv") or not file.path.is_file():
        return {}
    header, *rows = Sheet.read(file.path)
    named = [dict(zip(map(heading, header.cells), row.cells, strict=False)) for row in rows]
    confidences = {}
    for cells in named:
        with contextlib.suppress(KeyError, ValueError):
            if math.isfinite(confidence := float(cells["confidence"])):
                confidences[float(cells["onset"])] = confidence
    return confidences


def length_mismatch(stated: float | None, duration: float) -> str:
    """A warning if a table of detections states another length than its recording has."""
    if not stated or abs(stated - duration) <= _SLACK_SECONDS:
        return ""
    spans = f"{stated:g} s, but the reference {duration:g} s"
    return f"the detections cover {spans}: is it the same recording?"


def _references(root: Path, reading: dict[str, Any]) -> list[RecordingFile]:
    if is_recording(root) and read_annotations(root).duration is not None:
        return survey(root, **reading).files
    if is_recording(root) or root.is_file():
        return _listings([root], **reading)
    catalog = survey(root, **reading)
    files = [*catalog.files, *(file for file in catalog.absent if file.annotations)]
    return files or _listings(_tables(root), **reading)


def _tables(root: Path) -> list[Path]:
    tables = (entry.path for entry in walk(root) if entry.suffix in TABLE_SUFFIXES)
    return [t for t in tables if not t.name.endswith(_BESIDE_EVENTS) and is_listing(t)]


def _listings(tables: Iterable[Path], **reading: Any) -> list[RecordingFile]:
    """The lists of events in these files, each as the recording that it speaks of."""
    return [
        RecordingFile(table.parent / name if name else table, subject, annotations)
        for table in tables
        for name, annotations in read_listing(table, **reading).items()
        for subject in [subject_in([name, table.name, table.absolute().parent.name])]
    ]


def pair_files(
    references: Iterable[Path], hypotheses: Iterable[RecordingFile]
) -> dict[Path, RecordingFile]:
    """Each reference's detections, found by its name and, among namesakes, by its folders."""
    by_name = collections.defaultdict(list)
    for path in references:
        by_name[base_name(path.name)].append(path)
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


def _with_inner_marks(file: RecordingFile, notes: list[tuple[str, str]]) -> RecordingFile:
    """Add the length and marks inside a recording, unless a table states its length."""
    beside = file.annotations or Annotations(())
    if not (is_recording(file.path) and file.path.exists()) or beside.duration is not None:
        return file
    try:
        opened = file.open(quiet=True)
        events, duration, doubt = opened.events, opened.duration, opened.doubt
    except InputError:
        # A file of annotations alone, or without EEG, can still be the reference.
        inside = read_annotations(file.path)
        events, duration = tuple({*inside.events, *beside.events}), inside.duration  # type: ignore[assignment]
        doubt = file.doubt
    if file.annotations is None and not events:
        notes.append((file.name, "taken as seizure-free, having no annotations"))
    marks = Annotations(events, duration, beside.notes)
    return dataclasses.replace(file, annotations=marks, doubt=doubt)


def _score(
    truth: RecordingFile,
    found: RecordingFile | None,
    fallback: float | None,
    notes: list[tuple[str, str]],
) -> EventScores:
    marked, guessed = ((file and file.annotations) or Annotations(()) for file in (truth, found))
    duration = marked.duration or guessed.duration or fallback
    if duration is None:
        raise InputError(f"{truth.path}: no file says how long the recording is: give --duration")
    if mismatch := length_mismatch(guessed.duration, duration):
        notes.append((truth.name, mismatch))
    notes += [(truth.name, note) for note in (*marked.notes, *guessed.notes)]
    return score_events(marked.events, guessed.events, duration)
