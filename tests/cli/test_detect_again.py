"""`detect` into a folder that has results already: nothing is lost, and nothing is left stale."""

import csv
import os
import shutil
from pathlib import Path

import pytest

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.data import write_recording
from sparsejax.report import detection_page
from tests.detection.recordings import builtin, changed, unseen

OUT = Path("out")


@pytest.fixture(autouse=True)
def eeg(tmp_path, monkeypatch):
    """A recording with a seizure and one without. The pages' plots are left out, to save time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(detection_page, "write_detection_page", lambda _, path, __: path.touch())
    write_recording("eeg/a.edf", changed(unseen().read(0, 180)))
    write_recording("eeg/b.edf", changed(unseen().read(0, 100)))


def detect(*flags, data="eeg"):
    return execute(["detect", "--model=builtin", f"--data={data}", *flags])


def contents():
    return {path: path.read_bytes() for path in OUT.rglob("*") if path.is_file()}


def has_seizure(name):
    return "\tsz\t" in (OUT / name).read_text()


def indexed():
    with (OUT / "all_detections.csv").open() as table:
        return [row["recording"] for row in csv.DictReader(table)]


def test_a_rerun_of_one_file_updates_the_folder_and_leaves_nothing_stale():
    assert detect("--edf") == 0
    assert indexed() == ["a"] and len(list((OUT / "review").iterdir())) == 2
    assert detect("--nopage", "--threshold=50", data="eeg/a.edf") == 0
    own = {path.name for path in OUT.glob("a_*")}
    assert own == {"a_events.tsv", "a_scores.csv", "a_artefacts.csv", "a_run.json"}
    assert indexed() == [] and len(list((OUT / "review").iterdir())) == 1
    assert "a_report.html" not in (OUT / "index.html").read_text()
    assert detect("--nopage") == 0
    assert not [*OUT.glob("*.html"), *OUT.glob("review")]


def test_deleted_results_leave_the_pages_and_take_their_eeg_along():
    assert detect() == 0
    for path in OUT.glob("a_*"):
        path.unlink()
    assert detect("--resume", data="eeg/b.edf") == 0
    assert len(list((OUT / "review").iterdir())) == 1
    assert "a.edf" not in (OUT / "review.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["a_events.tsv", "all_detections.csv", "review.html"])
def test_an_edited_file_stays_and_its_successor_gets_another_name(name, capsys):
    assert detect() == 0
    edited = (OUT / name).read_bytes().replace(b"1", b"2", 1) + b" "
    (OUT / name).write_bytes(edited)
    for _ in range(2):
        assert detect("--threshold=50") == 0
        assert f"{name} was edited, and is kept" in capsys.readouterr().err
    assert (OUT / name).read_bytes() == edited
    assert [path.name for path in OUT.glob("new*")] == [f"new_{name}"]

    (OUT / f"new_{name}").write_text("edited too")
    assert detect("--nopage") == 0
    assert (OUT / name).read_bytes() == edited
    assert (OUT / f"new_{name}").read_text() == "edited too"
    (OUT / name).unlink()
    assert detect() == 0
    assert (OUT / name).exists() and not list(OUT.glob("new2*"))


def test_neither_a_successor_nor_a_kept_file_passes_for_annotations():
    assert detect("--nopage", "--out=eeg") == 0
    for name in ("all_detections.csv", "a_events.tsv"):
        Path("eeg", name).write_text(Path("eeg", name).read_text() + "\n")
    Path("eeg/b_run.json").unlink()
    assert detect("--nopage", "--out=eeg") == 0
    assert Path("eeg/new_all_detections.csv").exists() and Path("eeg/old_b_events.tsv").exists()
    assert [(x.annotations, x.doubt) for x in sj.data.find_recordings("eeg")] == [(None, None)] * 2


def test_results_without_a_record_are_kept(capsys):
    """As an earlier version left them, with verdicts typed into one table."""
    assert detect("--nopage") == 0
    for record in (*OUT.glob("*_run.json"), OUT / ".index.json"):
        record.unlink()
    table = OUT / "all_detections.csv"
    table.write_text(table.read_text().replace("\n", ",my verdict\n"))
    before = contents()
    assert detect("--nopage", "--threshold=50") == 0
    assert set(before.values()) <= set(contents().values())
    assert has_seizure("old_a_events.tsv") and not has_seizure("a_events.tsv")
    assert table.read_bytes() == before[table]


def test_namesakes_from_separate_runs_keep_their_own_results(capsys):
    for folder, name in (("first", "a"), ("second", "b")):
        Path(folder).mkdir()
        shutil.copy(f"eeg/{name}.edf", f"{folder}/night.edf")
    for data in ("first", "second", "second", "first,second"):
        assert detect("--nopage", data=data) == 0
    assert capsys.readouterr().err.count("another recording called night") == 1
    Path("first").rename("moved")
    assert detect("--nopage", data="moved") == 0
    tables = sorted(path.relative_to(OUT).as_posix() for path in OUT.rglob("*.tsv"))
    assert tables == ["night_events.tsv", "second/night_events.tsv"]
    assert list(map(has_seizure, tables)) == [True, False]

    # A device may write each night to the same path, and an anonymiser give them the same start.
    shutil.copy("eeg/b.edf", "moved/night.edf")
    assert detect("--nopage", data="moved") == 0
    assert has_seizure("old_night_events.tsv") and not has_seizure("night_events.tsv")


def test_two_arrays_do_not_share_a_name():
    found = [sj.detect(builtin(), changed(unseen().read(0, n)), quiet=True) for n in (180, 100)]
    first = sj.report.write_detection(found[0], OUT, page=False)
    with pytest.warns(sj.InputWarning, match="called array-2"):
        second = sj.report.write_detection(found[1], OUT, page=False)
    assert not set(first) & set(second)
    assert sj.report.write_detection(found[1], OUT, page=False) == second


def test_resume_skips_only_what_is_current(capsys):
    def redone(*flags):
        capsys.readouterr()
        assert detect("--resume", *flags) == 0
        lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("[")]
        return "".join(line.split()[1][0] for line in lines if "skipped" not in line)

    assert redone() == "ab"
    before = contents()
    assert redone() == redone("--chunk=50") == ""
    assert contents() == before
    (OUT / "b_scores.csv").unlink()
    assert redone() == "b"
    os.utime("eeg/a.edf", (0, 0))
    assert redone() == "a"
    Path("eeg/b.csv").write_text("start,end\n20,30\n")
    assert redone() == "b"
    shutil.rmtree(OUT / "review")
    assert redone() == "ab"
    (OUT / "a_run.json").write_text("{")
    assert redone() == "a"
    flags = []
    for flag in ("--nopage", "--threshold=0.9", "--baseline=0-60", "--edf"):
        flags.append(flag)
        assert redone(*flags) == "ab", flag
    assert redone(*flags) == ""


def test_the_one_named_table_is_not_replaced_once_it_is_edited(capsys):
    assert detect("--events=a.tsv", data="eeg/a.edf") == 0
    table = Path("a.tsv").read_text()
    Path("a.tsv").write_text(shortened := table.splitlines(keepends=True)[0])
    for _ in range(2):
        assert detect("--events=a.tsv", data="eeg/a.edf") == 0
    assert [path.read_text() for path in Path().glob("old*")] == [shortened]
    edited = Path("a.tsv").read_text().replace("\tsz\t", "\tunsure\t")
    Path("a.tsv").write_text(edited)
    assert detect("--events=a.tsv", data="eeg/a.edf") == 2
    assert "was edited" in capsys.readouterr().err and Path("a.tsv").read_text() == edited
