import csv
import json
import os
import tempfile
from pathlib import Path

import pytest

from sparsejax.cli.main import execute
from sparsejax.data import load
from tests.evaluation.toys import registered, write_toy_folder

FILES = {"results.json", "predictions.csv", "report.html"}


@pytest.fixture
def compare(tmp_path):
    data = write_toy_folder(tmp_path / "eeg")

    def run(*flags):
        usual = ["--methods=centroid", "--split=random", "--folds=5", f"--out={tmp_path / 'out'}"]
        with registered():
            return execute(["compare", *data, *usual, *flags])

    return run


def test_the_table_and_files_agree(compare, tmp_path, capsys):
    flags = ["--methods=centroid,memoriser", "--task=calm-fit,fit-calm", "--set=centroid.length=9"]
    assert compare(*flags, "--seed=7") == 0
    printed = capsys.readouterr()
    assert {path.name for path in (tmp_path / "out").iterdir()} == FILES
    record = json.loads((tmp_path / "out" / "results.json").read_text())
    assert (record["format"], record["seed"], len(record["devices"])) == (1, 7, 4)
    assert record["data"][0]["digest"] == load(tmp_path / "eeg", "calm-fit", rate=10).digest()
    assert record["rows"][0]["settings"] == {"tilt": 0, "jitter": 0, "length": 9}
    with (tmp_path / "out" / "predictions.csv").open() as file:
        lines = list(csv.DictReader(file))
    assert len(record["rows"]) == 4
    for row in record["rows"]:
        own = [
            line for line in lines if (line["method"], line["task"]) == (row["method"], row["task"])
        ]
        assert len(own) == 46
        assert sum(line["label"] == line["predicted"] for line in own) / 46 == row["accuracy"]
        assert all(
            line["predicted"] == max(row["classes"], key=lambda name: float(line[f"score_{name}"]))
            for line in own
        )
        assert f"{row['accuracy']:.1%}" in printed.out
        assert row["seconds"] > 0
    assert "note: centroid: uses 9 samples" in printed.out
    assert "[20/20 fits]" in printed.err


def test_shuffled_labels_and_solver_trouble_reach_every_output(compare, tmp_path, capsys):
    assert compare("--shuffle_labels", "--set=jitter=6") == 0
    printed = capsys.readouterr()
    texts = {name: (tmp_path / "out" / name).read_text() for name in FILES}
    assert all("shuffled labels" in text for text in (printed.out, *texts.values()))
    for text in (printed.err, texts["results.json"], texts["report.html"]):
        assert "184 of 184 codes stopped at the step limit" in text


def test_reading_flags_reach_the_loader(compare, tmp_path):
    assert compare("--per_class=10", "--window=0.6", "--set=length=6") == 0
    (data,) = json.loads((tmp_path / "out" / "results.json").read_text())["data"]
    assert (data["classes"], data["samples"]) == ({"calm": 10, "fit": 10}, 6)


def test_simulated_data_says_so_everywhere(tmp_path, capsys):
    with registered():
        assert execute(["compare", "--methods=centroid", "--folds=2", f"--out={tmp_path}"]) == 0
    texts = [capsys.readouterr().out, *((tmp_path / name).read_text() for name in sorted(FILES))]
    assert all("simulated" in text for text in texts)
    assert all("--data=bonn" in text for text in (texts[0], *texts[2:]))


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--data=nowhere", "nowhere"),
        ("--methods=lasso", "unknown method 'lasso'"),
        ("--methods=", "nothing to compare"),
        ("--folds=47", "47 folds are more than the 46 signals"),
        ("--split=subject", "does not name its subjects"),
        ("--task=calm-storm", "calm-storm"),
        ("--set=length=13", "length 13"),
        ("--rate=1e7", "rate must be"),
        ("--set=tilt=true", "must be a number"),
        ("--out=", "has no name"),
        ("--seed=-1", "seed"),
        (f"--out={__file__}/out", "is a file"),
    ],
)
def test_a_mistake_gets_one_line_and_no_output(compare, tmp_path, capsys, flag, message):
    assert compare(flag) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("content", ["1\n2\n", "1\nword\n" + "3\n" * 10, "1\nnan\n" + "3\n" * 10])
def test_a_bad_file_is_named_in_one_line(compare, tmp_path, capsys, content):
    (tmp_path / "eeg" / "calm" / "04.txt").write_text(content)
    assert compare() == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "04.txt" in line


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_full_disk_is_named_and_earlier_results_survive(compare, tmp_path, monkeypatch, capsys):
    def full_disk(path, text, **options):
        if path.suffix == ".html":
            raise OSError(28, "No space left on device")
        path.write_bytes(text.encode())

    assert compare() == 0
    before = contents(tmp_path / "out")
    monkeypatch.setattr(Path, "write_text", full_disk)
    assert compare("--seed=1") == 1
    assert f"{tmp_path / 'out' / 'report.html'}: No space" in capsys.readouterr().err
    assert contents(tmp_path / "out") == before


def test_a_locked_file_changes_nothing_and_loses_nothing(compare, tmp_path, monkeypatch, capsys):
    def replace_unless_locked(source, target, replace=os.replace):
        if Path(target).name == "predictions.csv":
            raise PermissionError(13, "Access is denied", str(source))
        replace(source, target)

    assert compare() == 0
    before = contents(tmp_path / "out")
    monkeypatch.setattr(os, "replace", replace_unless_locked)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert compare("--seed=1") == 1
    line = capsys.readouterr().err.splitlines()[-1]
    assert "predictions.csv: cannot be replaced: close it" in line
    assert contents(tmp_path / "out") == before
    rescued = contents(Path(line.partition("files are in ")[2]))
    assert set(rescued) == FILES
    assert json.loads(rescued["results.json"])["seed"] == 1


def test_the_main_job_on_bonn(real_eeg, tmp_path):
    flags = [f"--data={real_eeg / 'bonn'}", "--task=A-E", "--methods=src", f"--out={tmp_path}"]
    assert execute(["compare", *flags]) == 0
    rows = json.loads((tmp_path / "results.json").read_text())["rows"]
    assert [row["split"] for row in rows] == ["random", "grouped"]
    assert rows[0]["accuracy"] >= 0.95
    assert rows[0]["warnings"] == []
