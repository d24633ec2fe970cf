import csv
import json
import os
import tempfile
from pathlib import Path

import jax
import pytest

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.data import load
from sparsejax.report import write_comparison
from tests.evaluation import own_method
from tests.evaluation.toys import Centroid, registered, toy_data, write_toy_folder

FILES = {"results.json", "predictions.csv", "report.html", "summary.csv", "summary.tex"}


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
    assert all("--data=bonn" in text for text in (texts[0], *texts[2:4]))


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


def test_a_result_runs_again_from_its_record_and_says_what_differs(compare, tmp_path, capsys):
    def again(*flags):
        capsys.readouterr()
        with registered():
            assert execute(["compare", f"--config={record}", *flags]) == 0
        return capsys.readouterr().out

    assert compare("--seed=7", "--set=jitter=0.3", "--per_class=15", "--shuffle_labels") == 0
    record = tmp_path / "out" / "results.json"
    before = record.read_text()
    printed = again()
    assert "as recorded" in printed
    assert "1 of 1 results have the recorded confusion matrix and AUC" in printed
    assert record.read_text() == before
    first, second = (tmp_path / folder / "predictions.csv" for folder in ("out", "out/rerun"))
    assert first.read_text() == second.read_text()

    old = json.loads(before)
    record.write_text(json.dumps(old | {"versions": old["versions"] | {"jax": "0.4.0"}}))
    printed = again("--per_class=14")
    assert "the data of task calm-fit differs: signals 30 then, 28 now" in printed
    assert "jax was 0.4.0, and is" in printed
    assert "0 of 1 results" in printed


def test_results_written_from_python_run_again_too(tmp_path, capsys):
    methods = [own_method.Net(tilt=0.1), own_method.Net(tilt=0.2), "sklearn.svm:SVC"]
    data = load("simulated", "D-E")
    write_comparison(
        sj.compare(methods, data, key=jax.random.key(3), folds=2, split="grouped"), tmp_path
    )
    assert execute(["compare", f"--config={tmp_path}"]) == 0
    assert "3 of 3 results have the recorded" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[methods.src]", "goes to `sparsejax sweep --config`"),
        ('{"format": 1}', "is not a results.json"),
        ('{"format": 1, "best": []}', "holds a sweep"),
        ('{"format": 2}', "upgrade sparsejax"),
    ],
)
def test_another_file_is_not_taken_for_a_record(compare, tmp_path, capsys, content, message):
    (tmp_path / "other").write_text(content)
    assert compare(f"--config={tmp_path / 'other'}") == 2
    assert message in capsys.readouterr().err


def test_users_text_stays_text_in_the_summaries(tmp_path):
    data = toy_data(classes=("=cmd|x", r"50%_a&b\input{x}"), source="[a]--b$")
    write_comparison(
        sj.compare(Centroid(), data, key=jax.random.key(0), folds=5, split="random"), tmp_path
    )
    with (tmp_path / "summary.csv").open() as file:
        (line,) = csv.DictReader(file)
    assert line["task"] == f"'{data.task}"
    assert float(line["accuracy_low"]) < float(line["accuracy"]) < float(line["accuracy_high"])
    latex = (tmp_path / "summary.tex").read_text()
    assert r"=cmd\textbar{}x-50\%\_a\&b\textbackslash{}input\{x\} & random & centroid" in latex
    assert rf"& {100 * float(line['accuracy']):.1f}\% &" in latex
    assert r"Data: {[}a{]}-{}-b\$." in latex
