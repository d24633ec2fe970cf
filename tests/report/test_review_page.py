"""The review page, driven in Chromium, on simulated EEG."""

import dataclasses
import datetime
import shutil
from pathlib import Path

import edfio
import numpy as np
import pytest
from scipy import signal

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.report import detection_page
from tests.detection.recordings import ELECTRODES, RATE, builtin, changed
from tests.report.reviewer import Reviewer

SEIZURES = [(120, 40), (420, 30), (720, 30)]
MISSED = (900, 8)
NAME = "=<img src=x onerror=alert(1)> é,'a"
DETECT = ["detect", "--data=eeg", "--model=builtin"]


def write_edf(path, rows, labels, minute=0, events=()):
    signals = [
        edfio.EdfSignal(row.astype(float), RATE, label=label, physical_dimension="uV")
        for row, label in zip(rows, labels, strict=True)
    ]
    marks = [edfio.EdfAnnotation(*event, "seizure") for event in events]
    day = edfio.Recording(startdate=datetime.date(2020, 3, 4))
    Path(path).parent.mkdir(exist_ok=True)
    start = datetime.time(23, 55 + minute)
    edfio.Edf(signals, recording=day, starttime=start, annotations=marks).write(path)


@pytest.fixture(scope="module", autouse=True)
def without_the_static_pages():
    """Their plots take most of the time, and have tests of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(detection_page, "write_detection_page", lambda _, path, __: path.touch())
        yield


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Three seizures, and an annotation of a fourth that is not there, under hum and an offset."""
    folder = tmp_path_factory.mktemp("night")
    made = sj.data.simulate_recording(1000, SEIZURES, channels=ELECTRODES, rate=RATE, subject=1)
    times = np.arange(made.samples) / RATE
    rows = made.read() + np.arange(6)[:, None] * (200 + 5 * np.sin(2 * np.pi * 50 * times))
    ecg = 900 * np.sin(np.pi * 1.1 * times) ** 80
    write_edf(folder / f"eeg/{NAME}.edf", [*rows, ecg], [*ELECTRODES, "ECG"], events=[MISSED])
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert execute(DETECT) == 0
    return folder


@pytest.fixture
def reviewer(browser, night, tmp_path, monkeypatch):
    shutil.copytree(night, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    reviewer = Reviewer(browser)
    reviewer.visit("out")
    yield reviewer
    reviewer.profile.close()
    assert reviewer.errors == []
    assert all(url.startswith(("file:", "blob:")) for url in reviewer.requests)


def recording(**options):
    return sj.read_recording(f"eeg/{NAME}.edf", quiet=True, **options)


def test_a_keyboard_review_is_saved_and_adapt_reads_it(reviewer, capsys):
    first, second, third = sj.detect(builtin(), recording(), quiet=True).events
    reviewer.press("ArrowLeft", "ArrowLeft", "ArrowLeft", "o")
    reviewer.comment('=SUM(A1), "false alarm"? <b>no</b>')
    reviewer.press("a", "r", "u")
    rows = reviewer.save("review.csv")
    assert [row["verdict"] for row in rows if row["source"] != "near miss"] == [
        *("accepted", "rejected", "unsure", "unreviewed")
    ]
    assert rows[0]["comment"] == '\'=SUM(A1), "false alarm"? <b>no</b>'
    assert (rows[-1]["source"], rows[-1]["clock"]) == ("annotated", "00:10:00")
    assert reviewer.page.locator("img").count() == 0
    assert reviewer.page.locator("#recording option").get_attribute("title") == NAME

    read = sj.data.read_annotations("review.csv")
    assert [(e.onset, e.end) for e in read.seizures] == [(first.onset - 3, first.end)]
    assert [event[:2] for event in read.rejected] == [second[:2]]
    assert {third[:2], MISSED} <= {event[:2] for event in read.uncertain}
    assert recording(annotations="review.csv").rejected == read.rejected
    capsys.readouterr()
    assert execute(["adapt", "--data=eeg", "--annotations=review.csv", "--out=patient.npz"]) == 0
    said = "".join(capsys.readouterr())
    assert "1 accepted, 1 rejected" in said and "neither seizure nor background" in said
    adapted = sj.detect(sj.load_model("patient.npz"), recording(), quiet=True)
    assert any(event.onset < first.end and first.onset < event.end for event in adapted.events)


def test_verdicts_outlive_a_reload_and_a_rerun_and_leaving_warns_until_saved(reviewer):
    reviewer.comment("left arm")
    reviewer.press("a", "r")
    given = reviewer.verdicts()
    assert given[:3] == ["accepted", "rejected", "unreviewed"]
    reviewer.page.reload()
    reviewer.wait()
    assert (reviewer.verdicts(), reviewer.dialogs) == (given, ["beforeunload"])
    saved = reviewer.save("out/review.csv")
    table = Path("out/review.csv").read_bytes()

    assert execute(DETECT) == 0
    reviewer.visit("out")
    assert (reviewer.save("again.csv"), reviewer.dialogs) == (saved, ["beforeunload"])
    # At this threshold nothing is detected, and the rows that had verdicts are not proposed again.
    assert execute([*DETECT, "--threshold=50"]) == 0
    reviewer.visit("out")
    kept = ("onset", "duration", "verdict", "comment")
    judged = [
        [[row[name] for name in kept] for row in rows if row["verdict"] != "unreviewed"]
        for rows in (saved, reviewer.save("again.csv"))
    ]
    assert judged[0] == judged[1] and len(judged[0]) == 2
    assert Path("out/review.csv").read_bytes() == table

    assert execute(DETECT) == 0
    reviewer.page.evaluate("localStorage.clear()")
    reviewer.visit("out")
    assert reviewer.verdicts() == given, "another browser gets them from the table in the folder"


@pytest.mark.parametrize(
    ("montage", "high", "low", "notch"),
    [("Bipolar", 0.5, 30, 50), ("Average", 0.1, 15, 60), ("As recorded", 5, 0, 0)],
)
def test_filtered_traces_match_scipy(reviewer, montage, high, low, notch):
    reviewer.choose({"montage": montage, "high-pass": high, "low-pass": low, "notch": notch})
    reviewer.press("ArrowDown", "Shift+ArrowLeft", "PageUp")
    start, traces = reviewer.traces()
    samples = dict(zip(ELECTRODES, recording().read().astype(float), strict=True))
    mean = np.mean(list(samples.values()), axis=0) * (montage == "Average")
    sections = [signal.butter(2, high, "highpass", fs=RATE, output="sos")]
    sections += [signal.butter(2, low, fs=RATE, output="sos")] if low else []
    sections += [signal.tf2sos(*signal.iirnotch(notch, 15, fs=RATE))] if notch else []
    assert np.ptp(traces.pop("ECG")) > 100
    assert len(traces) >= 4
    for label, drawn in traces.items():
        electrode, _, other = label.partition("-")
        stored = samples[electrode] - samples.get(other, mean)
        right = signal.sosfiltfilt(np.vstack(sections), stored)[round(start * RATE) :][: len(drawn)]
        assert len(drawn) == 10 * RATE + 1 and np.ptp(right) > 20
        # Each of the two electrodes is rounded to a step of 0.5 µV.
        np.testing.assert_allclose(drawn, right, atol=0.5)


@pytest.mark.slow
def test_every_row_has_a_minute_of_eeg_on_each_side(reviewer):
    reviewer.choose({"montage": "As recorded", "high-pass": 0, "low-pass": 0, "seconds": 60})
    reviewer.press("ArrowDown")
    stored = recording().read()[0]
    onset, duration = reviewer.page.evaluate("[view.row.onset, view.row.duration]")
    for time in (onset - 60, onset + duration):
        reviewer.page.evaluate("time => scrollPage(time)", time)
        reviewer.wait()
        start, traces = reviewer.traces()
        assert start == time
        right = stored[round(time * RATE) :][: 60 * RATE]
        np.testing.assert_allclose(traces["F7"][:-1], right, atol=0.251)


@pytest.mark.slow
def test_times_are_dragged_and_typed_a_seizure_is_added_and_all_is_undone(reviewer):
    before = reviewer.save("before.csv")
    onset, end = reviewer.page.evaluate("[view.row.onset, rowEnd(view.row)]")
    for key, edge, shift in (("Home", onset, -3), ("End", end, 2)):
        reviewer.press(key)
        reviewer.point_at(edge)
        reviewer.page.mouse.down()
        reviewer.point_at(edge + shift)
        reviewer.page.mouse.up()
    reviewer.press("PageDown", "PageDown")
    reviewer.point_at(end + 18)
    reviewer.press("n")
    reviewer.point_at(end + 23)
    reviewer.press("e", "n")
    for field, time in (("#onset", "00:00:30"), ("#end", "00:00:42.5"), ("#end", "12:00:00")):
        reviewer.page.fill(field, time)
        reviewer.press("Enter")
    assert "is no time in this recording" in reviewer.page.text_content("#message")
    rows = [row for row in reviewer.save("after.csv") if row not in before]
    spans = [(float(row["onset"]), float(row["onset"]) + float(row["duration"])) for row in rows]
    right = [(onset - 3, end + 2), (end + 18, end + 23), (330, 342.5)]
    np.testing.assert_allclose(spans, right, atol=0.03)
    assert [row["verdict"] for row in rows] == ["unreviewed", "accepted", "accepted"]

    reviewer.press(*"z" * 7)
    assert reviewer.save("undone.csv") == before
    reviewer.open_table("after.csv")
    assert reviewer.save("reopened.csv") == reviewer.save("after.csv") != before


@pytest.mark.slow
def test_a_table_opens_again_even_from_a_spreadsheet_and_a_faulty_one_changes_nothing(reviewer):
    reviewer.comment("-> café; ok")
    reviewer.press("a", "r", "u")
    saved = reviewer.save("review.csv")
    text = Path("review.csv").read_text(encoding="utf-8-sig")
    reviewer.page.evaluate("localStorage.clear()")
    reviewer.visit("out")
    for fault, said in (
        (text.replace(",1\n", ",2\n"), "review format 2"),
        (text.replace("unsure", "dunno"), "the verdict “dunno”"),
        ("start,end\n1,2\n", "no column"),
    ):
        Path("faulty.csv").write_text(fault, encoding="utf-8")
        assert said in reviewer.open_table("faulty.csv")
        assert set(reviewer.verdicts()) == {"unreviewed"}

    import pandas as pd

    table = pd.read_csv("review.csv")
    table.to_csv("excel.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    assert "with 3 verdicts" in reviewer.open_table("excel.csv")
    assert reviewer.save("again.csv") == saved

    # The verdicts on another night are neither applied to this one nor dropped.
    Path("other.csv").write_text(text.replace("2020-03-04", "2020-03-05"), encoding="utf-8")
    assert "with 0 verdicts" in reviewer.open_table("other.csv")
    assert len(reviewer.save("both.csv")) == 2 * len(saved)


@pytest.mark.slow
def test_two_tabs_lose_none_of_each_others_verdicts(reviewer):
    first = reviewer.page
    reviewer.page = reviewer.new_tab()
    reviewer.visit("out")
    reviewer.press("a")
    reviewer.page = first
    first.wait_for_selector(".row.accepted")
    reviewer.press("ArrowDown", "r")
    assert reviewer.verdicts()[:2] == ["accepted", "rejected"]


@pytest.mark.slow
def test_a_held_key_judges_one_row(reviewer):
    for _ in range(3):
        reviewer.page.keyboard.down("a")
    assert reviewer.verdicts().count("accepted") == 1


@pytest.mark.slow
def test_without_its_folder_the_page_says_so_and_still_lists_the_rows(reviewer):
    shutil.rmtree("out/review")
    reviewer.visit("out")
    assert "Keep the folder" in reviewer.page.get_attribute("#traces", "aria-label")
    assert len(reviewer.verdicts()) >= 4


@pytest.mark.slow
def test_gaps_stay_empty_and_warnings_and_labels_stay_text(reviewer):
    samples = recording().read(0, 300)
    found = sj.detect(builtin(), changed(samples), quiet=True)
    labels = ["</script><b>", *ELECTRODES[1:]]
    gapped = changed(samples * 1e-6, channels=labels)
    gapped._source.samples[:, 122 * RATE : 123 * RATE] = np.nan
    shown = dataclasses.replace(found, recording=gapped, warnings=("<i>flat</i>: T7",))
    sj.report.write_detection(shown, "gapped")
    reviewer.visit("gapped")
    reviewer.choose({"montage": "As recorded"})
    start, traces = reviewer.traces()
    lost = start + np.flatnonzero(np.isnan(traces["</script><b>"])) / RATE
    assert (lost[0], len(lost)) == (122, RATE)
    assert 1e-6 < np.nanstd(traces["T7"]) < 1e-3, "volts are not rounded away"
    assert reviewer.page.text_content("#warning-summary") == "Warning: <i>flat</i>: T7"


@pytest.mark.slow
def test_traces_run_on_into_the_file_before(reviewer):
    samples = recording().read(0, 240)
    for number, rows in enumerate(np.split(samples, 2, axis=1)):
        write_edf(f"parts/part{number}.edf", rows, ELECTRODES, minute=2 * number)
    assert execute(["detect", "--data=parts", "--model=builtin", "--out=joined"]) == 0
    reviewer.visit("joined")
    reviewer.choose({"recording": 1, "montage": "As recorded", "high-pass": 0, "low-pass": 0})
    reviewer.press("PageUp")
    start, traces = reviewer.traces()
    assert start < -5
    right = samples[0, round((120 + start) * RATE) :][: len(traces["F7"])]
    np.testing.assert_allclose(traces["F7"], right, atol=0.27)
