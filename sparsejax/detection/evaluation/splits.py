"""Which recordings a detector learns from, and which it is tested on, in each fold."""

import collections
import dataclasses
import functools
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sparsejax.data.catalog import RecordingFile, find_recordings
from sparsejax.data.entries import natural_order
from sparsejax.data.formats import is_held
from sparsejax.data.notes import announce, count, some
from sparsejax.data.recording import Recording
from sparsejax.detection.training.corpus import Source, fingerprint, open_recordings
from sparsejax.errors import InputError, check_choice, check_count

SPLITS = ("subject", "record", "source")
Data = Source | Iterable[Source] | Mapping[str, Source | Iterable[Source]]


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """A recording with its place in the data.

    Attributes:
        source: The data set that it came from: a folder's name, or a key that the user gave.
        subject: The person. Data sets that use the same name are taken to mean the same person.
        case: The unit of the patient-specific protocols. CHB-MIT gives one person two cases.
    """

    recording: Recording
    source: str
    subject: str
    case: str

    @functools.cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.recording)


Records = tuple[Record, ...]


class Fold(NamedTuple):
    """One turn of a cross-validation.

    Attributes:
        test: The records to detect in.
        general: The records of other people, to train a general detector on.
        own: With the record split, the tested patient's records that may be learned from.
        other_patient: The `own` records of a different person, for the wrong-patient control.
    """

    name: str
    test: Records
    general: Records
    own: Records | None = None
    other_patient: Records = ()


@dataclasses.dataclass(frozen=True)
class Protocol:
    """The arguments of `evaluate_detectors` that decide the folds."""

    split: str = "subject"
    folds: int = 5
    earlier: bool = False
    first: int | None = None

    def __post_init__(self) -> None:
        check_choice("split", self.split, SPLITS)
        check_count("folds", self.folds, least=2)
        if self.first is not None:
            check_count("first", self.first)
        if (self.earlier or self.first) and self.split != "record":
            raise InputError(
                "earlier and first choose among a patient's records: set split to record"
            )
        if self.earlier and self.first:
            raise InputError("first already learns only from earlier records: leave out earlier")

    def __str__(self) -> str:
        if self.split == "subject":
            return f"New patients: subjects are left out in up to {self.folds} groups"
        if self.split == "source":
            return "New sites: each data set with seizures is left out whole"
        if self.first:
            known = "seizure is" if self.first == 1 else f"{self.first} seizures are"
            return f"Patient-specific: each patient's first {known} known, and later records tested"
        if self.earlier:
            return "Patient-specific: each record is tested after learning only from earlier ones"
        return "Patient-specific: each record is left out in turn, and later ones are learned from"


def open_records(data: Data, **reading: Any) -> Records:
    """Open the recordings, and name the source, subject and case of each."""
    named: dict[str, list[Any]] = collections.defaultdict(list)
    if isinstance(data, Mapping):
        named.update({str(name): _listed(sources) for name, sources in data.items()})
    else:
        for source in _listed(data):
            named[_source_name(source, named)].append(source)
    records = []
    for name, sources in named.items():
        files = [s for s in sources if isinstance(s, Recording | RecordingFile)]
        others = [s for s in sources if not isinstance(s, Recording | RecordingFile)]
        files += find_recordings(others, **reading)
        cases: dict[Any, str | None] = {
            f.path: f.case for f in files if isinstance(f, RecordingFile)
        }
        for recording in open_recordings(files, **reading):
            subject = recording.subject or ""
            records.append(Record(recording, name, subject, cases.get(recording.path) or subject))
    return tuple(records)


def name_subjects(records: Records, protocol: Protocol) -> Records:
    """Give a subject to each record that names none, and say what was assumed."""
    if not (bare := [record.recording.name for record in records if not record.subject]):
        return records
    together = protocol.split == "record"
    assumed = "one patient's" if together else "a different person's each, which may flatter"
    announce([f"no subject is named for {some(bare, 3)}: they are taken as {assumed}"])
    names = (
        r.source if together else f"{r.recording.name} ({n + 1})" for n, r in enumerate(records)
    )
    return tuple(
        record if record.subject else dataclasses.replace(record, subject=name, case=name)
        for record, name in zip(records, names, strict=True)
    )


def plan_folds(
    records: Records, protocol: Protocol, train_only: Records = (), test_only: Records = ()
) -> list[Fold]:
    """The folds of a protocol. No fold's `general` records are of a person whom it tests."""

    def without(test: Iterable[Record]) -> Records:
        people = {record.subject for record in test}
        return tuple(r for r in (*records, *train_only) if r.subject not in people)

    if protocol.split == "source":
        if not (sources := dict.fromkeys(r.source for r in records if r.recording.seizures)):
            raise InputError("no data set has a seizure: check with `sparsejax info`")
        tests = {name: tuple(r for r in records if r.source == name) for name in sources}
        return [
            Fold(n, (*test, *test_only), without(test + test_only)) for n, test in tests.items()
        ]
    if protocol.split == "subject":
        groups = _deal(records + test_only, protocol.folds)
        return [Fold(f"group {n}", test, without(test)) for n, test in enumerate(groups, 1)]

    groups = _deal(records, protocol.folds)
    general = {r.subject: others for g in groups for others in [without(g + test_only)] for r in g}
    patients: dict[tuple[str, str], list[Record]] = collections.defaultdict(list)
    for record in records:
        patients[record.source, record.case].append(record)
    folds, skipped = [], []
    for (source, case), own in patients.items():
        turns = list(_patient_turns(_in_time_order(own), protocol))
        skipped += [case] * (not turns)
        for number, (train, test) in enumerate(turns, 1):
            name, extra = (
                f"{source}, {case}, fold {number}",
                test_only if number == len(turns) else (),
            )
            folds.append(Fold(name, (*test, *extra), general[own[0].subject], tuple(train)))
    if not folds:
        needed = f"more records after {count(protocol.first or 0, 'seizure')}"
        raise InputError(
            f"no patient has {needed if protocol.first else 'two records with seizures'}: add"
            " recordings, check their subjects with `sparsejax info`, or split by subject"
        )
    if skipped:
        announce([f"not tested, having too few records with seizures: {some(skipped)}"])
    return [fold._replace(other_patient=_next_patient(folds, n)) for n, fold in enumerate(folds)]


def _patient_turns(
    records: list[Record], protocol: Protocol
) -> Iterator[tuple[list[Record], list[Record]]]:
    """The training and test records of each of one patient's folds."""
    ictal = [n for n, record in enumerate(records) if record.recording.seizures]
    if protocol.first:
        totals = itertools.accumulate(len(record.recording.seizures) for record in records)
        known = next((n + 1 for n, total in enumerate(totals) if total >= protocol.first), None)
        if known is not None and records[known:]:
            yield records[:known], records[known:]
    elif protocol.earlier:
        # The detector is renewed after each record with a seizure.
        for start, stop in itertools.pairwise(sorted({*(n + 1 for n in ictal), len(records)})):
            yield records[:start], records[start:stop]
    elif len(ictal) > 1:
        # Each seizure-free record is left out with the nearest one that has a seizure.
        nearest = [min(ictal, key=lambda at: abs(at - n)) for n in range(len(records))]
        for left_out in ictal:
            test = [record for record, at in zip(records, nearest, strict=True) if at == left_out]
            yield [record for record in records if record not in test], test


def _in_time_order(records: Sequence[Record]) -> list[Record]:
    """By the headers if each has a different start and a true date, and otherwise by name."""
    starts = {record.recording.start for record in records}
    # Anonymisers write the first of January, and may keep the time of day.
    dated = all(start and (start.month, start.day) != (1, 1) for start in starts)
    if dated and len(starts) == len(records):
        return sorted(records, key=lambda record: str(record.recording.start))
    if any(record.recording.path is None for record in records):
        return list(records)
    return sorted(records, key=lambda record: natural_order(record.recording.path))


def _deal(records: Records, groups: int) -> list[Records]:
    """Deal the subjects into groups, those with seizures first so that they are spread evenly."""
    ictal_first = sorted(records, key=lambda record: not record.recording.seizures)
    subjects = list(dict.fromkeys(record.subject for record in ictal_first))
    hands = [set(subjects[n::groups]) for n in range(min(groups, len(subjects)))]
    return [tuple(record for record in records if record.subject in hand) for hand in hands]


def _next_patient(folds: Sequence[Fold], number: int) -> Records:
    subject = folds[number].test[0].subject
    later = (*folds[number:], *folds[:number])
    return next((fold.own or () for fold in later if fold.test[0].subject != subject), ())


def _listed(sources: Any) -> list[Any]:
    single = isinstance(sources, Recording | RecordingFile | str | os.PathLike) or is_held(sources)
    return [sources] if single else list(sources)


def _source_name(source: object, taken: Mapping[str, object]) -> str:
    """A folder's name, or its whole path if another has that name. Single files go together."""
    if not isinstance(source, str | os.PathLike) or not Path(source).expanduser().is_dir():
        return "recordings"
    name = Path(source).resolve().name
    return os.fspath(source) if name in taken else name
