"""Detection with subjects, recordings or whole sources left out, beside two other classifiers.

python -m experiments.detection_benchmark --data=chbmit

Every classifier gets the baseline, artefact rules, examples, smoothing and choice of threshold that
`sparsejax train` gives. With a recording left out, it learns only from that subject's others.
"""

import collections
import math
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from absl import flags
from jaxtyping import PRNGKeyArray
from sklearn.base import RegressorMixin, clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.metrics import roc_auc_score

from experiments.detection_controls import CONTROLS
from experiments.recordings import run_script, simulated_patients
from experiments.study import Table, report_trouble
from sparsejax.coding import Status
from sparsejax.data import Recording
from sparsejax.detection import EventScores, defaults, score_events
from sparsejax.detection.pipeline.classifier import Classifier, make_classifier
from sparsejax.detection.pipeline.contrast import GROUPS
from sparsejax.detection.pipeline.events import merge_events, smooth, smoothing_width
from sparsejax.detection.pipeline.features import describe_windows
from sparsejax.detection.pipeline.stream import Judge, Judged
from sparsejax.detection.pipeline.windows import Windowing
from sparsejax.detection.training.corpus import MIXED, SEIZURE, Labelled, open_recordings
from sparsejax.detection.training.examples import Examples
from sparsejax.detection.training.fit import Mask, measure, prepare, subset_learner
from sparsejax.detection.training.thresholds import choose, even_trade_off
from sparsejax.detection.training.validation import Plan
from sparsejax.errors import InputError, InputWarning, check_choice
from sparsejax.methods.spectral_src import SpectralSRC

UNITS = ("subject", "recording", "source")
HEADER = ("Overlapped", "Seizure time flagged", "False alarms", "A day", "Background flagged")
HEADER += ("Window AUC", "Latency")  # type: ignore[assignment]
_WINDOWING = Windowing((), defaults.RATE, defaults.WINDOW, defaults.WINDOW / 2)
_WIDTH = smoothing_width(defaults.SMOOTHING, _WINDOWING.hop)

Fit = Callable[[Mask], Classifier]


class Recipe(NamedTuple):
    """Settings of `train_detector`."""

    method: SpectralSRC = SpectralSRC()
    examples: int = defaults.EXAMPLES
    false_alarms: float = defaults.FALSE_ALARMS
    hours: float = defaults.HOURS


class Case(NamedTuple):
    """A recording, its set, and its subject within that set."""

    source: str
    subject: tuple[str, str]
    part: Labelled


class Tested(NamedTuple):
    """A left-out recording: the windows that count for the AUC, and how its events scored."""

    subject: tuple[str, str]
    labels: np.ndarray
    scores: np.ndarray
    events: EventScores
    seizures: int
    overlapped: int


def spectral_src(method: SpectralSRC, examples: Examples) -> Fit:
    learner = subset_learner(method, examples)
    return lambda mask: make_classifier(method, learner(mask))


def boosting(method: SpectralSRC, examples: Examples) -> Fit:
    """scikit-learn's gradient-boosted trees, on the vectors and with the loss of `spectral_src`."""
    trees = HistGradientBoostingRegressor(max_bins=64, early_stopping=False, random_state=0)
    return _regression(trees, examples, slice(None))


def line_length(method: SpectralSRC, examples: Examples) -> Fit:
    """The growth of the mean step between samples. A straight line puts it on the others' scale."""
    column = sum(size for size, _ in list(GROUPS.values())[: list(GROUPS).index("steps change")])
    return _regression(LinearRegression(), examples, slice(column, column + 1))


METHODS = {method.__name__: method for method in (spectral_src, boosting, line_length)}


def _regression(regressor: RegressorMixin, examples: Examples, columns: slice) -> Fit:
    def fit(mask: Mask) -> Classifier:
        targets = 2.0 * examples.origins.labels[mask] - 1
        fitted = clone(regressor).fit(examples.vectors[mask][:, columns], targets)
        return lambda vectors: (fitted.predict(vectors[:, columns]), np.zeros(len(vectors), int))

    return fit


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
        parts = ((name, Labelled(each, _WINDOWING)) for name, own in sets.items() for each in own)
        self.cases = [Case(name, (name, part.subject), part) for name, part in parts]
        self.recipe, self.test_only, self.key, self.margin = recipe, test_only, key, margin

    def splits(
        self, unit: str, turns: int | None = None
    ) -> Iterator[tuple[list[Case], list[Case]]]:
        """The training and test recordings of each turn. Subjects are dealt into `turns`."""
        subjects = list(dict.fromkeys(case.subject for case in self.cases))
        usable = [case for case in self.cases if case.source not in self.test_only]
        if unit == "subject":
            for first in range(step := min(turns or len(subjects), len(subjects))):
                out = subjects[first::step]
                test = [case for case in self.cases if case.subject in out]
                yield [case for case in usable if case.subject not in out], test
        elif unit == "source":
            for name in dict.fromkeys(c.source for c in self.cases if c.part.recording.seizures):
                test = [case for case in self.cases if case.source == name]
                yield [case for case in usable if case.source != name], test
        for subject in subjects if unit == "recording" else ():
            own = [case for case in usable if case.subject == subject]
            if sum(SEIZURE in case.part.labels for case in own) > 1:
                yield from (([other for other in own if other is not c], [c]) for c in own)

    def train(
        self, cases: Sequence[Case], methods: Sequence[str]
    ) -> dict[str, tuple[Judge, float]]:
        """Each method's judge and threshold, as `train_detector` would make them."""
        recipe, corpus, trained = self.recipe, [case.part for case in cases], {}
        plan = Plan(recipe.examples, defaults.FOLDS, recipe.hours, _WINDOWING.hop, _WIDTH)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            passages, examples, folds = prepare(corpus, self.key, plan, recipe.method.high)
        for name in methods:
            fit = METHODS[name](recipe.method, examples)
            peaks = measure(corpus, passages, folds, fit, plan)
            point = choose(even_trade_off(*peaks), recipe.false_alarms, None, peaks.seconds / 3600)
            everything = np.ones(len(examples.vectors), bool)
            trained[name] = Judge(fit(everything), plan.hop, recipe.method.high), point.threshold
        return trained

    def test(self, trained: Mapping[str, tuple[Judge, float]], case: Case) -> dict[str, Tested]:
        batches = describe_windows(case.part, case.part.whole, self.recipe.method.high)
        described = [found for found, _ in batches]
        return {
            name: self._score(judge.whole(described), threshold, case)
            for name, (judge, threshold) in trained.items()
        }

    def _score(self, judged: Judged, threshold: float, case: Case) -> Tested:
        _, subject, part = case
        report_trouble(part.recording.name, np.bincount(judged.statuses, minlength=len(Status)))
        scores, seizures = np.full(part.total, np.nan, np.float32), part.recording.seizures
        scores[part.whole] = judged.scores
        rule = (defaults.WINDOW, threshold, defaults.MERGE_GAP)
        events = merge_events(part.onsets, smooth(scores, _WIDTH), *rule)
        counted = (part.labels != MIXED) & ~np.isnan(scores)
        for seizure in seizures if self.margin else ():
            counted &= ~part.touching(seizure.onset - self.margin, seizure.onset + self.margin)
        hit = [
            any(e.onset < s.end and e.onset + e.duration > s.onset for e in events)
            for s in seizures
        ]
        scored = score_events(seizures, events, part.recording.duration)
        return Tested(subject, part.labels[counted], scores[counted], scored, len(hit), sum(hit))

    def leave_out(
        self, unit: str, methods: Sequence[str], turns: int | None = None, controls: bool = False
    ) -> tuple[dict[tuple[str, str], list[Tested]], dict[str, list[float]]]:
        """Results by set (or control) and method, and each method's threshold in each turn."""
        splits = list(self.splits(unit, turns))
        if not splits or not splits[0][0]:
            raise InputError(f"no {unit} can be left out: add {unit}s with seizures")
        tested, thresholds = collections.defaultdict(list), collections.defaultdict(list)
        for number, (train, test) in enumerate(splits, 1):
            print(f"turn {number} of {len(splits)}", file=sys.stderr)
            try:
                trained = self.train(train, methods)
            except InputError as error:
                print(f"warning: {test[0].part.recording.name}: no test: {error}", file=sys.stderr)
                continue
            cases = [*test, *(self._controls(test) if controls else ())]
            for name, (_, threshold) in trained.items():
                thresholds[name].append(threshold)
            for case in cases:
                for name, result in self.test(trained, case).items():
                    tested[case.source, name].append(result)
        return tested, thresholds

    def tables(
        self, unit: str, methods: Sequence[str], turns: int | None = None, controls: bool = False
    ) -> list[Table]:
        tested, thresholds = self.leave_out(unit, methods, turns, controls)
        order = [*dict.fromkeys(case.source for case in self.cases), *CONTROLS]
        keys = sorted(tested, key=lambda key: order.index(key[0]))
        rows = [[*key, *summarise(tested[key])] for key in keys]
        spans = [[name, f"{min(own):.2f} to {max(own):.2f}"] for name, own in thresholds.items()]
        return [
            Table(f"Each {unit} left out", ["Data", "Method", *HEADER], rows),
            Table("The thresholds of the turns", ["Method", "Threshold"], spans),
        ]

    def _controls(self, cases: Sequence[Case]) -> Iterator[Case]:
        for subject in dict.fromkeys(c.subject for c in cases if c.source not in self.test_only):
            own = [case.part.recording for case in cases if case.subject == subject]
            for name, control in CONTROLS.items():
                yield from (Case(name, subject, Labelled(r, _WINDOWING)) for r in control(own))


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
        f"{sample.false_alarms / max(sample.seconds - sample.reference, 1):.1%}",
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
    flags.DEFINE_list("left_out", list(UNITS[:2]), f"What to leave out: {', '.join(UNITS)}.")
    flags.DEFINE_integer("turns", None, "Leave subjects out in so many groups, not singly.", 2)
    flags.DEFINE_bool("controls", False, "Also test on rearranged recordings.")
    flags.DEFINE_list("methods", list(METHODS), "The methods to test.")
    flags.DEFINE_float("hours", defaults.HOURS, "The most background for each threshold.", 0.1)
    flags.DEFINE_float("margin", 0.0, "The AUC omits windows so near an onset, in seconds.", 0)
    flags.DEFINE_integer("seed", 0, "Decides the training windows.", 0)
    run_script(main)
