import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sparsejax.cli.main import execute
from tests.evaluation.toys import registered, write_toy_folder

GRID = """
splits = "random"
folds = 3
[methods.centroid]
jitter = [0.0, 0.3, 0.6, 1.0, 2.0]
"""
PROCESS = [sys.executable, "-m", "tests.cli.sweep_process"]


@pytest.fixture
def command(tmp_path):
    """The arguments of a sweep into a named folder."""
    (tmp_path / "grid.toml").write_text(GRID)
    flags = [f"--config={tmp_path / 'grid.toml'}", *write_toy_folder(tmp_path / "eeg")]
    with registered():
        yield lambda out: ["sweep", *flags, f"--out={tmp_path / out}"]


def spawn(arguments, **variables):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"} | variables
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    root = Path(__file__).parents[2]
    return subprocess.run(
        arguments, env=environment, cwd=root, capture_output=True, text=True, timeout=300
    )


def predictions(folder):
    return (folder / "predictions.csv").read_text()


def test_a_rerun_after_a_kill_does_only_the_missing_cells(command, tmp_path, capsys):
    killed = spawn([*PROCESS, *command("killed")], KILL_AT="3")
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed/cells/centroid-*")}
    assert len(kept) == 2
    assert execute(command("killed")) == 0
    printed = capsys.readouterr()
    assert "5 cells, of which 2 were done before" in printed.out
    assert "[9/9 fits]" in printed.err
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert execute(command("whole")) == 0
    assert predictions(tmp_path / "killed") == predictions(tmp_path / "whole")


def test_a_dry_run_lists_cells_and_memory_and_writes_nothing(command, tmp_path, capsys):
    assert execute([*command("out"), "--dry_run"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("to run   centroid jitter=") == 5
    assert "15 fits; programs to compile: 1" in printed
    assert "per device" in printed
    assert not (tmp_path / "out").exists()


def test_the_outputs_hold_failed_best_and_nested_rows(command, tmp_path, capsys):
    (tmp_path / "grid.toml").write_text("snr_db = [inf, -5]" + GRID.replace("0.3, 0.6, 1.0", "-1"))
    assert execute([*command("out"), "--nested"]) == 1
    (failed,) = (line for line in capsys.readouterr().out.splitlines() if "failed:" in line)
    assert failed.startswith("failed: centroid jitter=-1, calm-fit, random, seed 0 (and 1 more): j")
    with (tmp_path / "out" / "results.csv").open() as file:
        lines = list(csv.DictReader(file))
    kinds = [line["kind"] for line in lines]
    assert (kinds.count("cell"), kinds.count("nested"), kinds.count("failed")) == (4, 2, 2)
    assert [
        (line["jitter"], line["snr_db"]) for line in lines if line["best_optimistic"] == "True"
    ] == [("0.0", ""), ("0.0", "-5.0")]
    record = json.loads((tmp_path / "out" / "results.json").read_text())
    assert [row["accuracy"] for row in record["rows"]] == [float(x["accuracy"]) for x in lines[:4]]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "(optimistic)" in page
    assert "jitter must be" in page
    assert page.count("<img") == 2
    with (tmp_path / "out" / "summary.csv").open() as file:
        best = [(x["jitter"], x["optimistic"], float(x["accuracy"])) for x in csv.DictReader(file)]
    assert best == [("0.0", "True", one["accuracy"]) for one in record["best"]]
    latex = (tmp_path / "out" / "summary.tex").read_text()
    assert rf"-5 dB & jitter=0.0 & {100 * best[1][2]:.1f}\%{{*}} &" in latex
    assert "Optimistic" in latex
    again = [*command("out"), f"--config={tmp_path / 'out' / 'results.json'}"]
    assert execute(again) == 1
    assert "of which 8 were done before" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--config="], "needs --config"),
        (["--config=absent.toml"], "absent.toml"),
        (["--processes=2"], "need all of --coordinator"),
        (["--coordinator=127.0.0.1", "--processes=2", "--process_id=0"], "host:port"),
        (["--coordinator=127.0.0.1:8476", "--processes=2", "--process_id=2"], "from 0 to 1"),
        (["--scheduler=tcp://127.0.0.1:8786", "--process_id=0"], "not both"),
        (["--scheduler="], "is empty"),
        (["--dashboard=127.0.0.1:8787"], "--coordinator starts"),
        (["--wait=0"], "wait must be"),
    ],
)
def test_a_mistake_gets_one_line(command, capsys, monkeypatch, flags, message):
    monkeypatch.delattr("sparsejax.cli.sweep._cluster")
    monkeypatch.delattr("sparsejax.cli.sweep._meet")
    assert execute([*command("out"), *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
