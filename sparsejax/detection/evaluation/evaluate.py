"""`evaluate_detectors`: cross-validating detectors by events on continuous recordings."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxtyping import PRNGKeyArray

from sparsejax.data.notes import announce, merge_notes, some
from sparsejax.detection import defaults
from sparsejax.detection.evaluation.contenders import Fitter, resolve
from sparsejax.detection.evaluation.result import ALL, Evaluation
from sparsejax.detection.evaluation.runs import DetectorRun, Run, TableRun, collecting_warnings
from sparsejax.detection.evaluation.scoring import RecordResult, pooled
from sparsejax.detection.evaluation.splits import (
    Data,
    Protocol,
    Records,
    name_subjects,
    open_records,
    plan_folds,
)
from sparsejax.detection.evaluation.szcore import describe_uncertain
from sparsejax.detection.pipeline.features import keeping_features
from sparsejax.detection.pipeline.workers import progress_bar
from sparsejax.errors import InputError, check_number

# With this much of the background flagged, most seizures are hit by chance within SzCORE's 90 s.
_MOSTLY_FLAGGED = 0.2


def evaluate_detectors(
    recordings: Data,
    contenders: Any = "builtin",
    *,
    key: PRNGKeyArray,
    split: str = "subject",
    earlier: bool = False,
    first: int | None = None,
    folds: int = defaults.FOLDS,
    false_alarms: float = defaults.FALSE_ALARMS,
    training: Mapping[str, Any] | None = None,
    train_only: Data = (),
    test_only: Data = (),
    progress: bool = False,
    **reading: Any,
) -> Evaluation:
    """Cross-validate seizure detectors on continuous recordings, and score them by events.

    Every contender is tested on the same recordings, by the SzCORE rules. One that is trained
    chooses its threshold within each fold's training data, as `train_detector` does.

    Args:
        recordings: Annotated recordings, files, folders or MNE `Raw` objects, or a dictionary of
            such by the name of their data set. Each folder is a data set of its own.
        contenders: A list of contenders, or a dictionary of them by name. Each is a `Contender`,
            anything that may be its `base`, or a text such as `dlwh`, `builtin`, `model.npz`,
            `adapted:builtin` or `general:spectral_src`. By default `builtin`.
        key: A JAX random key. Every fold trains and adapts with this same key.
        split: What is left out. `subject`, the default, tests on new patients. `record` learns
            from each patient's other recordings. `source` leaves out each data set with seizures.
        earlier: With the record split, learn only from earlier recordings. By default False.
        first: With the record split, learn once, from the recordings up to each patient's first
            so many seizures, and test on all later ones. By default None.
        folds: The number of groups in which subjects are left out of general training, by
            default 5. The record split has a fold for each recording with a seizure.
        false_alarms: The false alarms per day that training aims at, and at which the curves are
            compared. By default 12.
        training: Further arguments of `train_detector`, such as `{"examples": 512}`.
        train_only: More recordings for general training, which are never tested. A subject of the
            same name as a tested one is left out with them.
        test_only: More recordings to test on, which nothing is trained on. With the record split,
            each patient's last detector runs on all of them. They are reported apart.
        progress: Whether to show a progress bar on standard error. By default False.
        **reading: How to read the files, such as `annotations=` or `channels=`. See
            `sparsejax.data.ReadOptions`.

    Returns:
        An `Evaluation`, with figures, curves, paired tests and a row for each seizure.

    Raises:
        InputError: If a contender is unknown or does not suit the split, the data allow no fold,
            or no contender gives any result.

    Example:
        >>> import jax
        >>> import sparsejax as sj
        >>> days = [sj.data.simulate_recording(200, [(120, 40)], rate=128, seed=n) for n in (0, 1)]
        >>> result = sj.evaluate_detectors(
        ...     days, ["builtin", "adapted"], key=jax.random.key(0), split="record", earlier=True
        ... )
        >>> result.figures("adapted").found
        1
    """
    protocol, entries = Protocol(split, folds, earlier, first), resolve(contenders)
    check_number("false_alarms", false_alarms)
    if split != "record" and (adapting := [n for n, each in entries.items() if each.adapts]):
        raise InputError(f"{adapting[0]} learns from the tested patient: set split to record")
    with collecting_warnings() as doubts:
        records, extra, unseen = _open(recordings, train_only, test_only, protocol, reading)
        plan = plan_folds(records, protocol, extra, unseen)
    announce(doubts)
    aim = {} if "sensitivity" in (training or {}) else {"false_alarms": false_alarms}
    fit = Fitter(key, aim | dict(training or {}))
    runs: list[Run] = [
        TableRun(name, each.base, (*records, *unseen))
        if isinstance(each.base, Path)
        else DetectorRun(name, each, fit)
        for name, each in entries.items()
    ]
    results = []
    # Fold by fold, so that the contenders share each recording's features while they are kept.
    with progress_bar(len(plan) * len(runs), "evaluating", progress) as bar, keeping_features():
        bar.unit = "test"
        for fold, run in itertools.product(plan, runs):
            results += run.test(fold)
            bar.update()
    if all(result.record in run.failed for run in runs for result in results):
        raise InputError(f"{runs[0].name}: {runs[0].failures[0][1]}")
    later = [warning for run in runs for warning in run.warnings()]
    later += _caveats(results, runs, unseen)
    announce(later)
    return Evaluation(
        contenders=tuple(run.facts(protocol) for run in runs),
        results=tuple(results),
        protocol=str(protocol),
        folds={fold.name: tuple(r.recording.name for r in fold.test) for fold in plan},
        aim=float(false_alarms),
        test_only=tuple(dict.fromkeys(record.source for record in unseen)),
        warnings=(*doubts, *later),
        notes=tuple(f"{run.name}: {note}" for run in runs for note in merge_notes(run.notes)),
    )


def _caveats(results: list[RecordResult], runs: Sequence[Run], unseen: Records) -> Iterator[str]:
    """What the figures leave out, or would hide."""
    for run in runs:
        total = pooled([r for r in results if r.contender == run.name and r.record not in unseen])
        if run is runs[0] and (uncertain := describe_uncertain(total)):
            yield uncertain
        if total.background_flagged > _MOSTLY_FLAGGED:
            yield (
                f"{run.name} flags {total.background_flagged:.0%} of the background, so its hits"
                " and its count of false alarms mean little: see its curve"
            )


def _open(
    recordings: Data, train_only: Data, test_only: Data, protocol: Protocol, reading: dict[str, Any]
) -> tuple[Records, Records, Records]:
    """The records of all three kinds. A list of annotations is for the main recordings alone."""
    others = {name: value for name, value in reading.items() if name != "annotations"}
    records, extra = open_records(recordings, **reading), open_records(train_only, **others)
    if not records:
        raise InputError("no recordings were given: name a folder")
    taken = {ALL, *(record.source for record in records)}
    unseen = tuple(
        dataclasses.replace(r, source=f"{r.source} (test only)") if r.source in taken else r
        for r in open_records(test_only, **others)
    )
    records = tuple(
        dataclasses.replace(r, source=f"{ALL}/") if r.source == ALL else r for r in records
    )
    tested = [record.recording for record in (*records, *unseen)]
    announce(merge_notes((each.name, note) for each in tested for note in each.notes))
    if bare := [each.name for each in tested if not each.annotated]:
        announce([f"taken as seizure-free, having no annotations: {some(bare, 3)}"])
    named = name_subjects((*records, *unseen), protocol)
    return named[: len(records)], extra, named[len(records) :]
