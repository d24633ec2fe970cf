"""Detection with one subject, or one recording, left out at a time, beside two baselines.

python -m experiments.detection_benchmark --data=chbmit

Every method gets the windows, smoothing and choice of threshold that `sparsejax train` gives by
default. With a recording left out, it learns only from the same subject's other recordings.
"""

import collections
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from absl import flags
from jaxtyping import PRNGKeyArray
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

from experiments.recordings import run_script, simulated_patients
from experiments.study import Table, report_trouble
from sparsejax.data import Dataset, Recording
from sparsejax.detection import EventScores, defaults, score_events
from sparsejax.detection.calibration import Fit, calibrate, plan_folds
from sparsejax.detection.corpus import (
    MIXED,
    SEIZURE,
    Labelled,
    draw_examples,
    label_recordings,
    open_recordings,
    shared_channels,
)
from sparsejax.detection.events import merge_events, smooth, smoothing_width
from sparsejax.detection.scanning import Classifier, scan
from sparsejax.detection.thresholds import choose
from sparsejax.detection.training import subset_fitter
from sparsejax.detection.windows import Windowing
from sparsejax.errors import InputError, InputWarning, check_choice
from sparsejax.methods.spectral_src import SpectralSRC

UNITS = ("subject", "recording")
HEADER = ("Window AUC", "Found", "Overlapped", "False alarms", "Background flagged", "Latency")
_HOP = defaults.WINDOW / 2
_WIDTH = smoothing_width(defaults.SMOOTHING, _HOP)


class Tested(NamedTuple):
    """A left-out recording: the windows that count for the AUC, and how its events scored."""

    subject: str
    labels: np.ndarray
    scores: np.ndarray
    events: EventScores
    overlapped: int


def spectral_src(key: PRNGKeyArray, data: Dataset) -> Fit:
    # Padded so far that single subjects, whatever their size, share a compilation.
    fit = subset_fitter(SpectralSRC(), key, data, fewest=512)
    return lambda mask: fit(mask).scores_and_status


def boosting(key: PRNGKeyArray, data: Dataset) -> Fit:
    """scikit-learn's gradient-boosted trees, on the features of `spectral_src`."""

    def describe(signals: jax.Array | np.ndarray) -> np.ndarray:
        padded = np.pad(signals, ((0, -len(signals) % 128), (0, 0), (0, 0)))
        parts = (_profile(part, data.rate)[0] for part in np.split(padded, len(padded) // 128))
        return np.vstack([np.hstack(list(part.values())) for part in parts])[: len(signals)]

    features = describe(data.signals)

    def fit(mask: np.ndarray) -> Classifier:
        trees = HistGradientBoostingClassifier(max_bins=64, random_state=0)
        trees.fit(features[mask], data.labels[mask])
        return lambda signals: _as_scored(trees.decision_function(describe(signals)))

    return fit


def line_length(key: PRNGKeyArray, data: Dataset) -> Fit:
    """The mean step between samples, over all channels. Only its threshold is learned."""
    return lambda mask: lambda signals: _as_scored(np.abs(np.diff(signals)).mean(axis=(1, 2)))


METHODS = {method.__name__: method for method in (spectral_src, boosting, line_length)}
_profile = jax.jit(lambda signals, rate: SpectralSRC().features(signals, rate), static_argnums=1)


def _as_scored(seizure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.stack([np.zeros_like(seizure), seizure], axis=1), np.zeros(len(seizure), int)


def splits(
    corpus: Sequence[Labelled], unit: str
) -> Iterator[tuple[list[Labelled], list[Labelled]]]:
    """The training and test recordings of each turn that has a seizure to learn from."""
    for subject in dict.fromkeys(part.subject for part in corpus):
        own = [part for part in corpus if part.subject == subject]
        if unit == "subject":
            yield [part for part in corpus if part.subject != subject], own
        elif sum(SEIZURE in part.labels for part in own) > 1:
            yield from (([other for other in own if other is not part], [part]) for part in own)


def leave_out(
    recordings: Sequence[Recording],
    unit: str,
    methods: Sequence[str],
    key: PRNGKeyArray,
    hours: float = defaults.HOURS,
    margin: float = 0.0,
) -> dict[str, list[Tested]]:
    """Test each method on every recording, with a fit and a threshold that have not seen it."""
    windowing = Windowing(shared_channels(recordings), defaults.RATE, defaults.WINDOW, _HOP)
    turns = list(splits(label_recordings(recordings, windowing), unit))
    if not turns or not turns[0][0]:
        raise InputError(f"no {unit} can be left out: add {unit}s with seizures")
    draw, key = jax.random.split(key)
    tested: dict[str, list[Tested]] = collections.defaultdict(list)
    for number, (train, test) in enumerate(turns, 1):
        print(f"{unit} {number} of {len(turns)}", file=sys.stderr)
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                drawn = draw_examples(train, defaults.EXAMPLES, draw)
                folds = plan_folds(train, drawn, defaults.FOLDS)
        except InputError as error:
            print(f"warning: {test[0].recording.name} is not tested: {error}", file=sys.stderr)
            continue
        for name in methods:
            fit = METHODS[name](key, drawn.data)
            point = choose(calibrate(train, folds, fit, _WIDTH, hours), defaults.FALSE_ALARMS, None)
            classifier = fit(np.ones(len(drawn.data), bool))
            tested[name] += [_test(classifier, point.threshold, part, margin) for part in test]
    return tested


def _test(classifier: Classifier, threshold: float, part: Labelled, margin: float) -> Tested:
    found, seizures = scan(classifier, part, part.whole), part.recording.seizures
    report_trouble(part.recording.name, found.statuses)
    smoothed = smooth(found.scores, _WIDTH)
    events = merge_events(part.onsets, smoothed, defaults.WINDOW, threshold, defaults.MERGE_GAP)
    counted = (part.labels != MIXED) & ~np.isnan(found.scores)
    for seizure in seizures if margin else ():
        counted &= ~part.touching(seizure.onset - margin, seizure.onset + margin)
    inside = [part.touching(s.onset, s.end) & (part.labels == SEIZURE) for s in seizures]
    return Tested(
        part.subject,
        part.labels[counted],
        found.scores[counted],
        score_events(seizures, events, part.recording.duration),
        sum(bool((smoothed[windows] > threshold).any()) for windows in inside),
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
    event, sample = total.event, total.sample
    return [
        "n/a" if math.isnan(auc) else f"{auc:.3f}",
        f"{event.hits} of {event.reference}",
        str(sum(each.overlapped for each in tested)),
        f"{event.false_alarms} in {event.seconds / 3600:.2f} h",
        f"{sample.false_alarms / max(sample.seconds - sample.reference, 1):.1%}",
        "n/a" if math.isnan(total.latency) else f"{total.latency:.0f} s",
    ]


def tables(unit: str, tested: dict[str, list[Tested]]) -> list[Table]:
    """Each method over all subjects, then subject by subject."""
    overall = [[name, *summarise(own)] for name, own in tested.items()]
    each = [
        [subject, name, *summarise([one for one in own if one.subject == subject])]
        for name, own in tested.items()
        for subject in dict.fromkeys(one.subject for one in own)
    ]
    return [
        Table(f"One {unit} left out", ["Method", *HEADER], overall),
        Table("The same by subject", ["Subject", "Method", *HEADER], each),
    ]


def main() -> None:
    values = flags.FLAGS
    if values.quick == bool(values.data):
        raise InputError("give either --data (folders of annotated recordings) or --quick")
    for name in values.methods:
        check_choice("method", name, METHODS)
    for unit in values.left_out:
        check_choice("unit to leave out", unit, UNITS)
    recordings = simulated_patients(2, 2) if values.quick else open_recordings(values.data)
    print(f"Data: {', '.join(values.data or ['simulated'])}, seed {values.seed}.")
    key = jax.random.key(values.seed)
    for unit in values.left_out:
        tested = leave_out(recordings, unit, values.methods, key, values.hours, values.margin)
        print("", *tables(unit, tested), sep="\n\n", flush=True)


if __name__ == "__main__":
    flags.DEFINE_list(
        "data", [], "Folders of recordings; those without annotations are background."
    )
    flags.DEFINE_bool("quick", False, "Run on a few short simulated recordings.")
    flags.DEFINE_list("left_out", list(UNITS), "What to leave out in turn.")
    flags.DEFINE_list("methods", list(METHODS), "The methods to test.")
    flags.DEFINE_float("hours", defaults.HOURS, "The most background for each threshold.", 0.1)
    flags.DEFINE_float("margin", 0.0, "The AUC omits windows so near an onset, in seconds.", 0)
    flags.DEFINE_integer("seed", 0, "Decides the training windows.", 0)
    run_script(main)
