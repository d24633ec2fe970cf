"""Detection with subjects, recordings or whole sources left out, beside two other classifiers.

python -m experiments.detection_benchmark --data=chbmit

The folds and the scoring are those of `sparsejax evaluate`. This adds two classifiers that get our
baseline, artefact rules, examples and choice of threshold; rearranged recordings as controls; and
the AUC of single windows. With a recording left out, a detector learns only from that subject.
"""

import collections
import dataclasses
import functools
import math
import os
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from absl import flags
from jaxtyping import PRNGKeyArray
from sklearn.metrics import roc_auc_score

import sparsejax as sj
from experiments.detection_controls import CONTROLS
from experiments.detection_peers import PEERS, PeerTrainer
from experiments.recordings import run_script, simulated_patients
from experiments.study import Table
from sparsejax.data import Recording
from sparsejax.detection import Contender, Detector, EventScores, defaults
from sparsejax.detection.evaluation.contenders import Fitter
from sparsejax.detection.evaluation.proposals import ScoredWindows
from sparsejax.detection.evaluation.runs import DetectorRun
from sparsejax.detection.evaluation.scoring import RecordResult
from sparsejax.detection.evaluation.splits import (
    Fold,
    Protocol,
    Records,
    name_subjects,
    open_records,
    plan_folds,
)
from sparsejax.detection.training.corpus import open_recordings
from sparsejax.errors import InputError, check_choice
from sparsejax.methods.spectral_src import SpectralSRC

UNITS = {"subject": "subject", "recording": "record", "source": "source"}
"""Each unit of --left_out, and the split of `evaluate` that it stands for."""

METHODS = ("spectral_src", *PEERS)
HEADER = (
    *("Overlapped", "Seizure time flagged", "False alarms", "A day", "Background flagged"),
    *("Window AUC", "Latency"),
)


class Recipe(NamedTuple):
    """Arguments of `train_detector`; `more` holds any others, by name."""

    method: SpectralSRC = SpectralSRC()
    examples: int = defaults.EXAMPLES
    false_alarms: float = defaults.FALSE_ALARMS
    hours: float = defaults.HOURS
    more: Mapping[str, Any] = {}

    @property
    def settings(self) -> dict[str, Any]:
        named = ("examples", "false_alarms", "hours")
        return {name: getattr(self, name) for name in named} | dict(self.more)


class Tested(NamedTuple):
    """A left-out recording: the windows that count for the AUC, and how its events scored."""

    subject: str
    labels: np.ndarray
    scores: np.ndarray
    events: EventScores
    seizures: int
    overlapped: int


def open_sets(folders: Sequence[str | os.PathLike[str]]) -> dict[str, list[Recording]]:
    return {Path(folder).name: open_recordings(folder) for folder in folders}


class Study:
    """Sets of recordings, of which those in `test_only` are never trained on."""

    def __init__(
        self,
        sets: Mapping[str, Sequence[Recording]],
        recipe: Recipe,
        test_only: Collection[str],
        key: PRNGKeyArray,
        margin: float = 0.0,
    ) -> None:
        self.records = open_records(sets)
        self.recipe, self.test_only, self.key, self.margin = recipe, test_only, key, margin

    def folds(self, unit: str, turns: int | None = None) -> list[Fold]:
        """The folds of `evaluate`. Subjects are left out singly, or in so many `turns`."""
        protocol = Protocol(UNITS[unit], turns or max(len(self.records), 2))
        records = name_subjects(self.records, protocol)
        main = tuple(r for r in records if r.source not in self.test_only)
        unseen = tuple(r for r in records if r.source in self.test_only and unit == "subject")
        return plan_folds(main, protocol, test_only=unseen)

    def test(self, fold: Fold, methods: Sequence[str]) -> Iterator[tuple[Detector, RecordResult]]:
        """Train each method on one fold, and give its result in each of the fold's test records."""
        trainers: list[PeerTrainer] = []

        def train(name: str, recordings: list[Recording], key: PRNGKeyArray) -> Detector:
            if not trainers:
                settings = self.recipe.settings
                ours = sj.train_detector(recordings, self.recipe.method, key=key, **settings)
                trainers.append(PeerTrainer(ours, recordings, key, settings))
            return trainers[0](name) if name in PEERS else trainers[0].ours

        for name in methods:
            contender = Contender(functools.partial(train, name))
            run = DetectorRun(name, contender, Fitter(self.key, {}))
            results = run.test(fold)
            for warning in run.warnings():
                print(f"warning: {warning}", file=sys.stderr)
            if run.detector is not None:
                yield from ((run.detector, r) for r in results if r.record not in run.failed)

    def tables(
        self, unit: str, methods: Sequence[str], turns: int | None = None, controls: bool = False
    ) -> list[Table]:
        """The results by set or control and by method, and the range of each one's thresholds."""
        tested, thresholds = collections.defaultdict(list), collections.defaultdict(list)
        for number, fold in enumerate(folds := self.folds(unit, turns), 1):
            print(f"turn {number} of {len(folds)}", file=sys.stderr)
            test = fold.test + (self._controls(fold.test) if controls else ())
            for detector, result in self.test(fold._replace(test=test), methods):
                tested[result.record.source, result.contender].append(keep(result, self.margin))
                thresholds[result.contender].append(detector.threshold)
        if not tested:
            raise InputError(f"no {unit} can be left out: add {unit}s with seizures")
        order = [*dict.fromkeys(record.source for record in self.records), *CONTROLS]
        keys = sorted(tested, key=lambda key: order.index(key[0]))
        rows = [[*key, *summarise(tested[key])] for key in keys]
        spans = [[name, f"{min(own):.2f} to {max(own):.2f}"] for name, own in thresholds.items()]
        return [
            Table(f"Each {unit} left out", ["Data", "Method", *HEADER], rows),
            Table("The thresholds of the turns", ["Method", "Threshold"], spans),
        ]

    def _controls(self, records: Records) -> Records:
        people = collections.defaultdict(list)
        for record in (record for record in records if record.source not in self.test_only):
            people[record.source, record.subject].append(record)
        return tuple(
            dataclasses.replace(own[0], recording=made, source=name)
            for own in people.values()
            for name, control in CONTROLS.items()
            for made in control([record.recording for record in own])
        )


def keep(result: RecordResult, margin: float = 0.0) -> Tested:
    """What the tables need of a result, without its recording, which a control holds in memory.

    The AUC counts windows that are three quarters seizure or wholly background, and more than
    `margin` seconds from an onset.
    """
    windows, rows = result.proposals, result.seizures
    assert isinstance(windows, ScoredWindows)
    starts, ends = windows.onsets, windows.onsets + windows.window
    covered, counted = np.zeros(len(starts)), ~np.isnan(windows.scores)
    for row in rows:
        covered += (np.minimum(ends, row.onset + row.duration) - starts.clip(row.onset)).clip(0)
        counted &= (margin == 0) | (starts >= row.onset + margin) | (ends <= row.onset - margin)
    labels = covered >= 0.75 * windows.window
    counted &= labels | (covered == 0)
    found = (len(rows), sum(row.overlapped for row in rows))
    return Tested(
        result.record.subject, labels[counted], windows.scores[counted], result.scores, *found
    )


def mean_auc(tested: Sequence[Tested]) -> float:
    """The AUC of each subject's windows, averaged over the subjects who have both classes."""
    aucs = []
    for subject in dict.fromkeys(each.subject for each in tested):
        own = [(each.labels, each.scores) for each in tested if each.subject == subject]
        labels, scores = map(np.concatenate, zip(*own, strict=True))
        if len(np.unique(labels)) == 2:
            aucs.append(roc_auc_score(labels, scores))
    return float(np.mean(aucs)) if aucs else math.nan


def summarise(tested: Sequence[Tested]) -> list[str]:
    """The cells under `HEADER`. All but the AUC pool the recordings."""
    total, auc = sum((each.events for each in tested), EventScores()), mean_auc(tested)
    event, sample, seizures = total.event, total.sample, sum(each.seizures for each in tested)
    return [
        f"{sum(each.overlapped for each in tested)} of {seizures}" if seizures else "n/a",
        f"{sample.sensitivity:.0%}" if seizures else "n/a",
        f"{event.false_alarms} in {event.seconds / 3600:.2f} h",
        f"{event.false_alarms_per_day:.1f}",
        f"{total.background_flagged:.1%}",
        "n/a" if math.isnan(auc) else f"{auc:.3f}",
        "n/a" if math.isnan(total.latency) else f"{total.latency:.0f} s",
    ]


def main() -> None:
    values = flags.FLAGS
    if values.quick == bool(values.data):
        raise InputError("give either --data (folders of annotated recordings) or --quick")
    for name in values.methods:
        check_choice("method", name, METHODS)
    for unit in values.left_out:
        check_choice("unit to leave out", unit, UNITS)
    sets = {"simulated": simulated_patients(2, 2)} if values.quick else open_sets(values.data)
    print(f"Data: {', '.join(sets)}, seed {values.seed}.")
    unseen = open_sets(values.test_only)
    recipe, key = Recipe(hours=values.hours), jax.random.key(values.seed)
    study = Study(sets | unseen, recipe, unseen, key, values.margin)
    for unit in values.left_out:
        tables = study.tables(unit, values.methods, values.turns, values.controls)
        print("", *tables, sep="\n\n", flush=True)


if __name__ == "__main__":
    flags.DEFINE_list(
        "data", [], "Folders of recordings; those without annotations are background."
    )
    flags.DEFINE_list("test_only", [], "Further folders, which are never trained on.")
    flags.DEFINE_bool("quick", False, "Run on a few short simulated recordings.")
    flags.DEFINE_list("left_out", list(UNITS)[:2], f"What to leave out: {', '.join(UNITS)}.")
    flags.DEFINE_integer("turns", None, "Leave subjects out in so many groups, not singly.", 2)
    flags.DEFINE_bool("controls", False, "Also test on rearranged recordings.")
    flags.DEFINE_list("methods", list(METHODS), "The methods to test.")
    flags.DEFINE_float("hours", defaults.HOURS, "The most background for each threshold.", 0.1)
    flags.DEFINE_float("margin", 0.0, "The AUC omits windows so near an onset, in seconds.", 0)
    flags.DEFINE_integer("seed", 0, "Decides the training windows.", 0)
    run_script(main)
