"""`score` beside the szcore-evaluation package, on folders with fractional times."""

import json

import numpy as np
import pytest

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.detection import Counts

HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"
METRICS = {"sensitivity": "sensitivity", "precision": "precision", "f1": "f1"}
METRICS |= {"false_alarms_per_day": "fpRate"}
# What szcore-evaluation 0.0.7, which needs Python 3.12, gives for `write_folders(root, 0)`.
THEIRS = {
    "event": [0.412037037, 0.216666667, 0.244810745, 87.1578947],
    "sample": [0.176433314, 0.0541439714, 0.0685072348, 8010.94737],
}


def write_folders(root, seed):
    """Events that overlap, last under a second or over five minutes, or are missing."""
    random = np.random.RandomState(seed)  # Its stream is frozen.
    for subject, run, side in np.ndindex(4, 3, 2):
        seconds = 1800.37 + 100.31 * run
        onsets = np.sort(random.uniform(0, 1400, random.randint(6) * (subject > 0 or side)))
        rows = [(onset, np.exp(random.uniform(-1, 6)), "sz") for onset in onsets]
        name = f"sub-0{subject}/ses-01/eeg/sub-0{subject}_ses-01_task-a_run-0{run}_events.tsv"
        if (subject, run, side) != (2, 1, 1):
            (path := root / ("ref", "hyp")[side] / name).parent.mkdir(parents=True, exist_ok=True)
            lines = (
                f"{onset:.2f}\t{span:.2f}\t{kind}\tn/a\tn/a\tn/a\t{seconds:.2f}\n"
                for onset, span, kind in rows or [(0, seconds, "bckg")]
            )
            path.write_text(HEADER + "".join(lines))


def ours(root, capsys):
    assert execute(["score", f"--reference={root}/ref", f"--hypothesis={root}/hyp", "--json"]) == 0
    scores = json.loads(capsys.readouterr().out)
    return {kind: [scores[kind][name] for name in METRICS] for kind in ("event", "sample")}


def test_the_scores_are_those_that_the_evaluator_gave(tmp_path, capsys):
    write_folders(tmp_path, 0)
    assert ours(tmp_path, capsys) == {kind: pytest.approx(row) for kind, row in THEIRS.items()}


@pytest.mark.parametrize("seed", range(5))
def test_the_scores_are_the_evaluators(tmp_path, capsys, seed):
    evaluate = pytest.importorskip("szcore_evaluation.evaluate").evaluate_dataset
    write_folders(tmp_path, seed)
    theirs = evaluate(tmp_path / "ref", tmp_path / "hyp", tmp_path / "scores.json")
    for kind, row in ours(tmp_path, capsys).items():
        assert row == pytest.approx([theirs[f"{kind}_results"][name] for name in METRICS.values()])


def test_unsure_stretches_are_neither_seizure_nor_background():
    marks = [(100, 40), (600, 30, "rejected"), (1000, 50, "unsure"), (2000, 50, "unreviewed")]
    scores = sj.score_events(marks, [(110, 20), (600, 30), (990, 30)], 3700)
    assert scores.event == Counts(reference=1, hits=1, false_alarms=1, seconds=3600)
    assert scores.sample == Counts(reference=40, hits=20, false_alarms=30, seconds=3600)
    assert (scores.uncertain_seconds, scores.uncertain_events) == (100, 1)


def test_a_review_table_is_the_reference_and_never_a_detection(tmp_path):
    rows = [(100, "accepted"), (600, "rejected"), (1000, "unsure")]
    lines = [f"night.edf,{onset},30,{verdict},3630,1" for onset, verdict in rows]
    header = "recording,onset,duration,verdict,recording_duration,review_format"
    (tmp_path / "review.csv").write_text("\n".join([header, *lines]))
    for prefix, onsets in (("old_", [3000]), ("", [2000]), ("new_", [100, 600, 1000])):
        events = "".join(f"{onset}\t30\tsz\n" for onset in onsets)
        (tmp_path / f"{prefix}night_events.tsv").write_text(f"onset\tduration\teventType\n{events}")
    with pytest.warns(sj.InputWarning, match="neither"):
        (scores,) = sj.detection.score_files(tmp_path / "review.csv", tmp_path).values()
    assert scores.event == Counts(reference=1, hits=1, false_alarms=1, seconds=3600)
