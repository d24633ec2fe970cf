"""Running one contender through the folds, and keeping what must be said about it."""

import abc
import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparsejax.data.entries import existing
from sparsejax.data.notes import count, merge_notes, some
from sparsejax.data.recording import Recording
from sparsejax.data.vocabulary import is_seizure
from sparsejax.detection.consecutive import group_consecutive
from sparsejax.detection.detector import Detector
from sparsejax.detection.evaluation.contenders import Contender, Fitter
from sparsejax.detection.evaluation.files import (
    find_hypotheses,
    length_mismatch,
    pair_files,
    read_confidences,
)
from sparsejax.detection.evaluation.proposals import ListedEvents, Proposals, ScoredWindows
from sparsejax.detection.evaluation.rows import ContenderFacts
from sparsejax.detection.evaluation.scoring import RecordResult
from sparsejax.detection.evaluation.splits import Fold, Protocol, Record, Records
from sparsejax.detection.offline import detect_consecutive
from sparsejax.detection.result import Detection
from sparsejax.errors import InputError, InputWarning


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Collect the text of each `InputWarning` in place of showing it. Other warnings pass."""
    texts: list[str] = []
    with warnings.catch_warnings(action="always", category=InputWarning):
        show = warnings.showwarning

        def collect(message: Warning | str, category: type[Warning], *rest: Any) -> None:
            if issubclass(category, InputWarning):
                texts.append(str(message))
            else:
                show(message, category, *rest)

        warnings.showwarning = collect  # type: ignore[assignment]
        yield texts


class Run(abc.ABC):
    """One contender's way through the folds.

    Attributes:
        failed: The records that gave no result, and so count as having no detections.
        failures: The name of a fold or recording, with the reason, for each failure.
        notes: The same for each warning from training or detecting.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.failed: set[Record] = set()
        self.failures: list[tuple[str, str]] = []
        self.notes: list[tuple[str, str]] = []

    @abc.abstractmethod
    def propose(self, fold: Fold) -> dict[Record, Proposals]:
        """The proposals in those of the fold's test records that give any result."""

    @abc.abstractmethod
    def facts(self, protocol: Protocol) -> ContenderFacts:
        """What is known of the contender once all folds are done."""

    def test(self, fold: Fold) -> list[RecordResult]:
        with collecting_warnings() as texts:
            proposed = self.propose(fold)
        self.notes += [(fold.name, text) for text in dict.fromkeys(texts)]
        self.failed |= set(fold.test) - set(proposed)
        return [RecordResult(self.name, r, proposed.get(r, ListedEvents())) for r in fold.test]

    def warnings(self) -> Iterator[str]:
        if self.failed:
            yield (
                f"{self.name}: no result for {count(len(self.failed), 'recording')}, whose seizures"
                " count as missed, and whose hours as free of false alarms:"
                f" {some(merge_notes(self.failures), 2)}"
            )


class DetectorRun(Run):
    """A contender that is, or makes, a `Detector`. `detector` is that of the latest fold."""

    def __init__(self, name: str, contender: Contender, fit: Fitter) -> None:
        super().__init__(name)
        self.contender, self.fit = contender, fit
        self._absolute: set[bool] = set()
        self._seen: set[Record] = set()
        self._seen_subjects: set[str] = set()
        self._traceable = True
        self.detector: Detector | None = None
        self._proposed: dict[Record, Proposals] = {}

    def propose(self, fold: Fold) -> dict[Record, Proposals]:
        try:
            detector = self.fit(self.contender, fold)
        except InputError as error:
            self.failures.append((fold.name, str(error)))
            return {}
        self._look_for_leaks(detector, fold)
        # Test-only records come again in each patient's fold, often with the same detector.
        known = self._proposed if self.detector is detector else {}
        self.detector, self._proposed = detector, known
        for source in dict.fromkeys(record.source for record in fold.test):
            records = {r.recording: r for r in fold.test if r.source == source and r not in known}
            for group in group_consecutive(records):
                for found in self._detect(detector, group):
                    self.notes += [(found.recording.name, warning) for warning in found.warnings]
                    known[records[found.recording]] = ScoredWindows.of(found)
        return known

    def _detect(self, detector: Detector, group: list[Recording]) -> list[Detection]:
        try:
            return detect_consecutive(detector, group, quiet=True)
        except InputError as error:
            if len(group) > 1:
                return [found for each in group for found in self._detect(detector, [each])]
            self.failures.append((group[0].name, str(error)))
            return []

    def facts(self, protocol: Protocol) -> ContenderFacts:
        base, role = self.contender.base, self.contender.role
        if isinstance(base, Detector):
            learned = base.trained_on.partition(", from ")[0]
        elif protocol.split == "record" and role is None:
            learned = "the tested patient's training records"
        else:
            learned = "other data sets" if protocol.split == "source" else "other subjects"
        if self.contender.adapts:
            whom = (
                "the tested patient" if role == "adapted" else "a different patient, as a control"
            )
            learned += f"; then adapted to {whom}"
        anonymous = isinstance(base, Detector) and not base.subjects
        return ContenderFacts(
            name=self.name,
            learned_from=learned,
            baseline_and_artefact_rules=(
                True not in self._absolute if len(self._absolute) == 1 else None
            ),
            seen_recordings=len(self._seen) if self._seen or self._traceable else None,
            seen_subjects=None if anonymous else tuple(sorted(self._seen_subjects)),
            failed_recordings=len(self.failed),
        )

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        if self._seen:
            names = sorted(record.recording.name for record in self._seen)
            yield (
                f"{self.name} was trained on the test data, so its figures are no test:"
                f" {count(len(names), 'recording')} ({some(names, 3)})"
            )
        elif self._seen_subjects:
            yield (
                f"{self.name} was trained on subjects with the names of tested ones"
                f" ({some(sorted(self._seen_subjects), 3)}): if they are the same people, it was"
                " trained on the test data, and its figures flatter it"
            )

    def _look_for_leaks(self, detector: Detector, fold: Fold) -> None:
        self._absolute.add(detector.absolute)
        self._traceable &= bool(detector.fingerprints)
        self._seen |= {r for r in fold.test if r.fingerprint in detector.fingerprints}
        if fold.own is None or self.contender.role or detector is self.contender.base:
            self._seen_subjects |= {r.subject for r in fold.test} & {*detector.subjects}


class TableRun(Run):
    """A folder of another tool's SzCORE tables. As in SzCORE, a missing table has no detections."""

    def __init__(self, name: str, folder: Path, records: Records) -> None:
        super().__init__(name)
        paths = {record: record.recording.path or Path(record.recording.name) for record in records}
        with collecting_warnings() as texts:
            tables = pair_files(paths.values(), find_hypotheses(existing(folder)))
        if not tables:
            raise InputError(
                f"no table in {folder} matches a recording: name each NAME_events.tsv after its"
                " recording"
            )
        self.notes += [(folder.name, text) for text in texts]
        self._tables = {record: tables[path] for record, path in paths.items() if path in tables}

    def propose(self, fold: Fold) -> dict[Record, Proposals]:
        proposed: dict[Record, Proposals] = {}
        for record in fold.test:
            if (table := self._tables.get(record)) is None or table.annotations is None:
                self.failures.append((record.recording.name, "there is no table"))
                continue
            marks, sure = table.annotations, read_confidences(table)
            # Rows are kept apart where they can be, as each has a confidence of its own.
            events = [
                e for e in marks.events if e.onset in sure and e.duration and is_seizure(e.text)
            ]
            events += [e for e in marks.seizures if e.onset not in sure]
            proposed[record] = ListedEvents(
                tuple((event.onset, event.duration) for event in events),
                tuple(sure.get(event.onset, math.inf) for event in events),
            )
            if mismatch := length_mismatch(marks.duration, record.recording.duration):
                self.notes.append((record.recording.name, mismatch))
        return proposed

    def facts(self, protocol: Protocol) -> ContenderFacts:
        return ContenderFacts(
            self.name, "unknown: another tool", None, None, None, len(self.failed)
        )
