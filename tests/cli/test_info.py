import json
import subprocess
import sys
from pathlib import Path

from sparsejax.cli.main import execute
from tests.data.builders import column, digital, put, put_edf


def info(capsys, *flags):
    assert execute(["info", *flags]) == 0
    return capsys.readouterr().out


def test_recordings_with_a_bad_file_and_a_stray_event(tmp_path, capsys):
    put_edf(tmp_path / "a.edf", count=-1)
    put(tmp_path / "a.csv", "start,end\n10,22.5\n90,95\n")
    put(tmp_path / "b.edf", "oops")
    facts = json.loads(info(capsys, f"--data={tmp_path}", "--json"))
    assert (facts["recordings"], facts["seizures"], facts["seizure_seconds"]) == (2, 1, 12.5)
    assert [file["state"] for file in facts["files"]] == ["read", "unreadable"]
    text = info(capsys, f"--data={tmp_path}")
    for part in (
        "EDF files",
        "Fp1-F7",
        "32 Hz",
        "40 s",
        "b.edf: has 4 bytes",
        "90 to 95 s lies out",
    ):
        assert part in text
    assert execute(["info", f"--data={tmp_path / 'b.edf'}"]) == 2


def test_class_folders_are_described_even_without_a_rate(tmp_path, capsys):
    for name, row in zip(("rest/1", "rest/2", "seizure/1"), digital(3, 50), strict=True):
        put(tmp_path / f"{name}.txt", column(row))
    text = info(capsys, f"--data={tmp_path}")
    assert "rest (2), seizure (1)" in text and "--rate" in text
    assert json.loads(info(capsys, f"--data={tmp_path}", "--rate=10", "--json"))["seconds"] == 15


def test_describing_a_file_loads_no_heavy_library(tmp_path):
    put_edf(tmp_path / "a.edf")
    code = (
        "import sys, sparsejax.data as data; data.load, data.write_recording;"
        "data.describe(sys.argv[1]);"
        "print({'jax', 'pyedflib', 'edfio', 'matplotlib', 'pooch', 'mne'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True) == "set()\n"


def test_a_saved_model_is_described(capsys):
    model = Path(__file__).parents[1] / "fixtures" / "format1" / "src.npz"
    assert "Method: src" in info(capsys, f"--data={model}")
    assert json.loads(info(capsys, "--data=builtin", "--json"))["kind"] == "detector"
