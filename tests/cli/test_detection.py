"""train, detect and score, on EDF files of simulated EEG."""

import csv
import json
import shutil

import numpy as np
import pyedflib
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import SampleScoring

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.data import write_recording
from tests.detection.recordings import STORED, changed, patient, stored_detector, unseen

MODEL = f"--model={STORED / 'detector.npz'}"


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t" if path.suffix == ".tsv" else ","))


@pytest.fixture
def eeg(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_recording("eeg/sub-01_eeg.edf", unseen())
    write_recording("eeg/sub-02_eeg.edf", changed(unseen().read(0, 100), events=[]))
    return tmp_path / "eeg"


def test_train_detect_and_score(eeg, capsys):
    for subject in range(3):
        write_recording(f"site{subject % 2}/p{subject}.edf", patient(subject))
    flags = ["--data=site0,site1", "--set=atoms=32", "--examples=64", "--sensitivity=1"]
    assert execute(["train", *flags]) == 0
    assert "With subjects left out" in capsys.readouterr().out
    assert execute(["detect", "--data=eeg", "--nopage"]) == 0
    capsys.readouterr()
    assert execute(["score", "--reference=eeg", "--hypothesis=out", "--json"]) == 0
    scores = json.loads(capsys.readouterr().out)
    assert (scores["event"]["sensitivity"], scores["event"]["false_alarms_per_day"]) == (1, 0)
    (row,) = rows(eeg.parent / "out" / "sub-01_events.tsv")
    span = (float(row["onset"]), float(row["onset"]) + float(row["duration"]))
    theirs = SampleScoring(Annotation([(120, 160)], 1, 300), Annotation([span], 1, 300))
    assert scores["pooled"]["sample"]["f1"] == pytest.approx(theirs.f1)
    assert scores["latency"] == span[0] - 120


def test_the_files_say_what_the_library_found(eeg):
    assert execute(["detect", MODEL, "--data=eeg", "--edf"]) == 0
    out, found = eeg.parent / "out", sj.detect(stored_detector(), eeg / "sub-01_eeg.edf")
    ((onset, duration, _),) = found.events
    assert (out / "sub-01_events.tsv").read_text().splitlines() == [
        "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration",
        f"{onset:.2f}\t{duration:.2f}\tsz\tn/a\tn/a\t2000-01-01 00:00:00\t300.00",
    ]
    (quiet,) = rows(out / "sub-02_events.tsv")
    assert (quiet["eventType"], quiet["duration"]) == ("bckg", "100.00")
    scores = rows(out / "sub-01_scores.csv")
    assert list(scores[0]) == ["onset", "duration", "score"]
    np.testing.assert_allclose([float(row["score"]) for row in scores], found.scores, atol=1e-5)
    with pyedflib.EdfReader(str(out / "sub-01_detections.edf")) as reader:
        assert [list(column) for column in reader.readAnnotations()[:2]] == [[onset], [duration]]
    assert (out / "sub-01_report.html").read_text().count("<img") == 2


def test_a_files_name_stays_text_in_its_page(eeg):
    (eeg / "sub-02_eeg.edf").rename(eeg / "<b>$x$&.edf")
    assert execute(["detect", MODEL, f"--data={eeg / '<b>$x$&.edf'}"]) == 0
    page = (eeg.parent / "out" / "<b>$x$&_report.html").read_text()
    assert "&lt;b&gt;$x$&amp;" in page
    assert "<b>" not in page


def test_one_bad_file_does_not_lose_the_others(eeg, capsys):
    (eeg / "a.edf").write_bytes(b"not a recording")
    assert execute(["detect", MODEL, "--data=eeg", "--nopage"]) == 1
    printed = capsys.readouterr()
    assert "a.edf" in printed.err
    assert "2 recordings in out; 1 failed" in printed.out


def test_damaged_annotations_do_not_stop_detection(eeg, capsys):
    (eeg / "sub-01_events.tsv").write_text("onset\tduration\teventType\nsoon\tlong\tsz\n")
    assert execute(["detect", MODEL, "--data=eeg", "--nopage"]) == 0
    assert "sub-01_events.tsv" in capsys.readouterr().err
    assert rows(eeg.parent / "out" / "sub-01_events.tsv")[0]["eventType"] == "sz"


def test_namesakes_keep_their_own_results_and_references(eeg, capsys):
    for folder, name in (("monday", "sub-01"), ("tuesday", "sub-02")):
        (eeg / folder).mkdir()
        shutil.move(eeg / f"{name}_eeg.edf", eeg / folder / "night.edf")
    assert execute(["detect", MODEL, "--data=eeg", "--nopage"]) == 0
    assert execute(["score", "--reference=eeg", "--hypothesis=out"]) == 0
    assert "Seizures found: 1 of 1. False alarms: 0" in capsys.readouterr().out


def test_reference_annotations_are_never_replaced(eeg):
    truth = "onset\tduration\teventType\n120\t40\tsz\n"
    (eeg / "sub-01_events.tsv").write_text(truth)
    assert execute(["detect", MODEL, "--data=eeg", "--out=eeg", "--nopage"]) == 1
    assert (eeg / "sub-01_events.tsv").read_text() == truth


def test_a_recording_without_detections_counts_as_missed(eeg, capsys):
    assert execute(["detect", MODEL, "--data=eeg/sub-02_eeg.edf", "--nopage"]) == 0
    assert execute(["score", "--reference=eeg", "--hypothesis=out"]) == 0
    printed = capsys.readouterr()
    assert "Seizures found: 0 of 1" in printed.out
    assert "count as missed" in printed.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["detect", "--data=eeg"], "no such model file"),
        (["detect", MODEL, "--data=eeg", "--gain=loud"], "gain"),
        (["detect", MODEL, "--data=eeg", "--threshold=0", "--sensitivity=1"], "only one"),
        (["detect", MODEL, "--data=nowhere"], "nowhere"),
        (["train", "--data=eeg/sub-02_eeg.edf"], "no annotated seizure"),
        (["train", "--data=eeg", "--out=eeg/sub-01_eeg.edf"], "no model file"),
        (["train", "--data=eeg", "--method=magic"], "spectral_src"),
        (["score", "--reference=eeg"], "--hypothesis"),
    ],
)
def test_a_mistake_gets_one_line(eeg, arguments, said, capsys):
    assert execute(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line
