"""Peng et al. 2019 on CHB-MIT: DLWH beside SRC for each case, by segment length (Tables 4 to 7).

python -m experiments.peng2019_chbmit --data=chbmit

The paper names neither its channel nor its segments. We take one channel, and spread 100 segments
evenly over a case's seizures and 100 over the rest. Where there is little time they overlap.
"""

import collections
import csv
import itertools
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from absl import flags

from experiments.peng2019 import LENGTHS, METHODS
from experiments.recordings import run_script, simulated_patients
from experiments.study import Run, Table, beside, outcome_of, report_trouble
from sparsejax.cli.devices import use_every_core
from sparsejax.data import Dataset, Recording, find_recordings
from sparsejax.detection.training.corpus import CLASS_NAMES
from sparsejax.errors import InputError
from sparsejax.evaluation.driver import Trial
from sparsejax.evaluation.folds import plan_folds

FIGURES = {"accuracy": 4, "specificity": 5, "sensitivity": 6, "auc": 7}
RATE = 256.0

Runs = dict[tuple[str, str], Run]
"""By case and column, such as `chb01` and `dlwh_173`."""


def published() -> dict[tuple[str, str], dict[str, str]]:
    """The paper's figures in per cent as printed, misprints included, by case and figure."""
    with Path(__file__).with_suffix(".csv").open() as file:
        return {(row["case"], row["figure"]): row for row in csv.DictReader(file)}


def open_cases(folder: str, channel: str) -> dict[str, list[Recording]]:
    """One channel of each recording. As in the paper, chb21 is a case apart from chb01."""
    cases = collections.defaultdict(list)
    for file in find_recordings(folder):
        try:
            cases[file.case or file.name].append(file.open([channel], rate=RATE, quiet=True))
        except InputError as error:
            print(f"warning: left out {error}", file=sys.stderr)
    return cases


def cut_segments(recordings: Sequence[Recording], length: int, count: int) -> Dataset | None:
    """`count` segments of each class, each wholly within it; None if a class has no room."""
    spans: tuple[list, list] = ([], [])
    for number, recording in enumerate(recordings):
        edges = [0.0, *(t for s in recording.seizures for t in (s.onset, s.end)), np.inf]
        for start, stop in recording.stretches:
            for place, (begin, end) in enumerate(itertools.pairwise(edges)):
                first, last = np.array([max(begin, start), min(end, stop)]) * recording.rate
                if (room := int(last) - int(np.ceil(first)) - length + 1) > 0:
                    spans[place % 2].append((number, int(np.ceil(first)), room))
    picks = []
    for label, own in enumerate(spans):
        ends = np.cumsum([0, *(room for _, _, room in own)])
        if ends[-1] < count:
            return None
        for position in (2 * np.arange(count) + 1) * ends[-1] // (2 * count):
            span = np.searchsorted(ends, position, side="right") - 1
            picks.append((own[span][0], int(own[span][1] + position - ends[span]), label))
    groups, _, labels = np.array(picks, np.int32).T
    signals = np.concatenate([recordings[n].read_samples(at, at + length) for n, at, _ in picks])
    names = tuple(f"{recordings[number].name}@{first}" for number, first, _ in picks)
    return Dataset(signals, labels, recordings[0].rate, CLASS_NAMES, groups, None, labels, names)


def run_cases(
    cases: Mapping[str, Sequence[Recording]],
    lengths: Sequence[int],
    count: int = 100,
    folds: int = 10,
    seed: int = 0,
) -> Runs:
    """Cross-validate both methods on each case, under the paper's random split."""
    runs = {}
    for length, case in itertools.product(lengths, cases):
        if (data := cut_segments(cases[case], length, count)) is None:
            continue
        plan = plan_folds(data, seed, folds, "random")
        labels = data.labels[np.concatenate([part.test for part in plan.partitions])]
        for kind in METHODS:
            outcome = outcome_of(Trial(kind(), plan))
            report_trouble(f"{kind.name} on {case}", outcome.fit_tally + outcome.test_tally)
            scores = np.concatenate(outcome.scores)
            runs[case, f"{kind.name}_{length}"] = Run(labels, scores, outcome.seconds)
    if not runs:
        raise InputError("no case has room for seizure segments: check with `sparsejax info`")
    return runs


def table(runs: Runs, figure: str) -> Table:
    """A row for each case, and the mean of those shown, ours and the paper's alike."""
    cases, columns = (list(dict.fromkeys(keys)) for keys in zip(*runs, strict=True))
    paper = published()

    def cell(chosen: Sequence[str], column: str) -> str:
        done = [case for case in chosen if (case, column) in runs]
        if not done:
            return "n/a"
        theirs = [paper.get((case, figure), {}).get(column) for case in done]
        mean = round(np.array(theirs, float).mean(), 1) if all(theirs) else None
        return beside(float(np.mean([runs[case, column].figure(figure) for case in done])), mean)

    groups = {case: [case] for case in cases} | {"Mean": cases}
    rows = [[name, *(cell(group, column) for column in columns)] for name, group in groups.items()]
    header = ["Case", *(column.upper().replace("_", " ") for column in columns)]
    return Table(f"By segment length, {figure} in % (Table {FIGURES[figure]})", header, rows)


def quick_runs(seed: int = 0) -> Runs:
    """One simulated case at one length."""
    recordings = [each.select(each.channels[:1]) for each in simulated_patients(1, 2)]
    return run_cases({"simulated": recordings}, LENGTHS[:1], 10, 2, seed)


def main() -> None:
    values = flags.FLAGS
    if values.quick == bool(values.data):
        raise InputError("give either --data (a folder of CHB-MIT cases) or --quick")
    if not all(length.isdigit() for length in values.lengths):
        raise InputError("--lengths takes numbers of samples, such as 173,4096")
    use_every_core()
    print(f"Data: {values.data or 'simulated'}, seed {values.seed}. In brackets: published.")
    if values.quick:
        runs = quick_runs(values.seed)
    else:
        cases = open_cases(values.data, values.channel)
        runs = run_cases(cases, list(map(int, values.lengths)), seed=values.seed)
    print("", *(table(runs, figure) for figure in FIGURES), sep="\n\n")


if __name__ == "__main__":
    flags.DEFINE_string("data", None, "A folder of CHB-MIT cases.")
    flags.DEFINE_bool("quick", False, "Run one simulated case at one length.")
    flags.DEFINE_string("channel", "C3-P3", "The channel that segments come from.")
    flags.DEFINE_list("lengths", list(map(str, LENGTHS)), "Samples in a segment, at 256 Hz.")
    flags.DEFINE_integer("seed", 0, "Decides the folds and the fits.", 0)
    run_script(main)
