"""train, detect and score, on EDF files of simulated EEG."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pyedflib
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import SampleScoring

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.data import write_recording
from tests.detection.recordings import STORED, builtin, changed, patient, stored_detector, unseen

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
    printed = capsys.readouterr().out
    assert "With subjects left out in turn, on 0.15 h of background" in printed
    assert "95% upper bound" in printed
    assert execute(["detect", "--data=eeg", "--nopage"]) == 0
    printed = capsys.readouterr()
    assert "Using model.npz" in printed.out
    assert "warning: model.npz in this folder is used in place of the built-in" in printed.err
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


def test_with_no_model_the_builtin_one_names_channels_and_ranks_events(eeg, capsys):
    quiet = unseen().read(0, 100)
    write_recording("eeg/sub-02_eeg.edf", changed(np.hstack([quiet, patient(2).read(120, 160)])))
    assert execute(["detect", "--data=eeg"]) == 0
    assert "Using the built-in detector" in capsys.readouterr().out
    out, found = eeg.parent / "out", sj.detect(builtin(), eeg / "sub-01_eeg.edf")
    (row,) = rows(out / "sub-01_events.tsv")
    assert row["channels"] == ",".join(found.event_channels[0])
    assert rows(out / "sub-02_events.tsv")[0]["dateTime"] == "n/a"
    first, second = rows(out / "all_detections.csv")
    assert float(first["score"]) > float(second["score"])
    links = re.findall(r'href="./(sub-0\d)_report.html#event-1"', (out / "index.html").read_text())
    assert links == [first["recording"], second["recording"]]
    page = (out / "sub-02_report.html").read_text()
    assert 'id="event-1"' in page
    assert "1985" not in re.sub('src="[^"]*"', "", page)


def test_someone_elses_index_is_kept(eeg, capsys):
    (eeg / "index.html").write_text("mine")
    assert execute(["detect", MODEL, "--data=eeg", "--out=eeg"]) == 2
    assert execute(["detect", MODEL, "--data=eeg", "--out=eeg", "--nopage"]) == 0
    assert (eeg / "index.html").read_text() == "mine"


def test_a_locked_file_is_named_and_nothing_is_half_written(eeg, capsys, monkeypatch):
    out, replace = eeg.parent / "out", Path.replace
    command = ["detect", MODEL, "--data=eeg/sub-01_eeg.edf", "--nopage"]
    assert execute(command) == 0
    before = {path: path.read_bytes() for path in out.iterdir()}

    def locked(draft, target):
        if target.name == "sub-01_scores.csv":
            raise PermissionError(13, "Access is denied", str(draft))
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", locked)
    assert execute([*command, "--threshold=9"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "sub-01_scores.csv: cannot be replaced" in line
    assert {path: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.parametrize("data", ["set", "set/sub-03", "set/sub-03/ses-1/eeg"])
def test_the_bids_layout_mirrors_the_reference(eeg, data, capsys):
    folder = Path("sub-03/ses-1/eeg")
    write_recording("set" / folder / "sub-03_run-0_eeg.edf", unseen())
    write_recording("set" / folder / "sub-03_run-1_eeg.edf", changed(unseen().read(0, 2)))
    assert execute(["detect", MODEL, f"--data={data}", "--layout=bids", "--nopage"]) == 0
    tables = [rows("out" / folder / f"sub-03_run-{run}_events.tsv") for run in range(2)]
    assert [row["eventType"] for (row,) in tables] == ["sz", "bckg"]
    assert execute(["score", "--reference=set", "--hypothesis=out"]) == 0
    assert "Seizures found: 1 of 1. False alarms: 0" in capsys.readouterr().out


def test_one_named_table_is_written_however_short_the_file(eeg, capsys):
    write_recording("short.edf", changed(unseen().read(0, 2)))
    assert execute(["detect", "--data=short.edf", "--events=answer/a.tsv"]) == 0
    assert "too short to score" in capsys.readouterr().err
    (row,) = rows(Path("answer/a.tsv"))
    assert (row["eventType"], row["duration"], row["recordingDuration"]) == ("bckg", "2.00", "2.00")
    assert execute(["detect", "--data=eeg/sub-01_eeg.edf", "--events=answer/a.tsv"]) == 0
    assert rows(Path("answer/a.tsv"))[0]["eventType"] == "sz"
    assert not Path("out").exists()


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
        (["detect", "--model=model.npz", "--data=eeg"], "no such model file"),
        (["detect", "--data=eeg", "--baseline=early"], "neither a file nor a stretch"),
        (["detect", MODEL, "--data=eeg", "--baseline=0-60"], "uses no baseline"),
        (["detect", "--data=eeg", "--events=a.tsv"], "one recording, not 2"),
        (["detect", "--data=eeg", "--events=a.tsv", "--edf"], "leave out --edf"),
        (["detect", "--data=eeg/sub-01_eeg.edf", "--events=eeg/sub-02_eeg.edf"], "another file"),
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
