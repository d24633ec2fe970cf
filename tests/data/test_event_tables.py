"""Columns, logs, flags, shared lists and workbooks, and the options that settle them."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

import sparsejax as sj
from sparsejax.data import find_recordings, limits
from tests.data.builders import column, digital, put, put_edf, spans

ONE, TWO = [(20, 35)], [(20, 35), (60, 70)]
FLAGS = [int(20 <= second < 35) for second in range(100)]


def put_book(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    path.parent.mkdir(parents=True, exist_ok=True)
    book.save(path)
    return path


def beside(folder, content, name="a.csv", **options):
    put_edf(folder / "a.edf", 100, rate=2, time="10.00.00")
    if isinstance(content, list):
        put_book(folder / "a.xlsx", Sheet1=content)
    else:
        put(folder / name, content)
    return sj.read_recording(folder / "a.edf", **options)


def day(seconds):
    return (36_000 + seconds) / 86_400


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("start,end,start,end\n20,35,60,70", TWO),
        ("start1,start2,end1,end2\n20,60,35,70", TWO),
        ("Seizure 1 onset,Seizure 1 duration,Seizure 2 onset,Seizure 2 duration\n20,15,60,10", TWO),
        ("start,end,start 2,end 2\n20,35,,\n60,70,n/a,n/a", TWO),
        ("EEG onset,Clinical onset,End\n25,20,35", ONE),
        ("EEG onset,EEG end,clinical onset,clinical end\n20,30,25,35", ONE),
        ("start_sample,end_sample,start_time,end_time\n40,70,20,35", ONE),
        ("start,end,start (clock),end (clock)\n20,35,10:00:20,10:00:35", ONE),
        ("Recording start,Recording end,start,end,onset zone\n0,100,20,35,left", ONE),
        ("Start date,Start time,End time\n2020-01-02,10:00:20,10:00:35", ONE),
        ("start (h),end (h)\n0.01,0.02", [(36, 72)]),
        ("start,end,state\n20,35,asleep", ONE),
        ("Time,Duration,Comment\n10:00:05,9,video on\n10:00:20,15,seizure", ONE),
        ("Time,Duration,Comment\n10:00:05,9,video on", []),
        ("Patient,start,end\nAnn Lee,20,35", ONE),
        (f"start,end\n{day(20)},{day(35)}", ONE),
        (f"start;end\n{43832 + day(20)};{43832 + day(35)}".replace(".", ","), ONE),
        ("time,note\n20,Seizure onset\n26,nurse in\n35,Seizure end", ONE),
        ("start,end,label\n20,,seizure onset\n35,,seizure end", ONE),
        ("start,end,seizure\n" + column(f"{n},{n + 1},{x}" for n, x in enumerate(FLAGS)), ONE),
        ("start,end\n0.5,2.25", [(0.5, 2.25)]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_tables_that_are_read(tmp_path, text, right):
    recording = beside(tmp_path, text)
    assert (spans(recording), recording.doubt) == (right, None)


@pytest.mark.parametrize(
    "text",
    [
        "second,label\n" + column(f"{n},{x}" for n, x in enumerate(FLAGS)),
        "second\tseizure\n" + column(f"{n}\t{x}" for n, x in enumerate(FLAGS, 1)),
        "time state\n" + column(f"{n} {['bckg', 'sz'][FLAGS[n]]}" for n in range(0, 100, 5)),
        column(FLAGS),
        "ictal\n" + column(map(bool, FLAGS)),
        "10:00:05 eyes closed\n10:00:20 Seizure onset left\n10:00:35 Seizure end\n",
        "d1 10:00:20 Seizure onset\nd1 10:00:35 Seizure end\n",
        "Time\tTitle\nd3 10:00:20\tSeizure onset\nd3 10:00:35\tSeizure end\n",
    ],
    ids=range(8),
)
def test_text_with_one_time_or_one_flag_to_a_row(tmp_path, text):
    recording = beside(tmp_path, text, "a.txt")
    assert (spans(recording), recording.doubt) == (ONE, None)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t1,t2\n20,35", {"start_column": "t1", "end_column": "t2"}),
        ("7,20,15,3", {"start_column": 2, "duration_column": 3, "label_column": "none"}),
        ("EEG start,EEG end,sz start,sz end\n0,100,20,35", {"start_column": "sz start"}),
        ("start,end,spread start,spread end\n20,35,60,70", {"start_column": "start"}),
        ("start,end,s2,e2\n20,35,60,70", {"start_column": "start"}),
        (
            "second,label\n" + column(f"{n},{2 * x}" for n, x in enumerate(FLAGS)),
            {"seizure_start": 2},
        ),
        (
            "time,C3,C4,label\n" + column(f"{n},5,7,{x}" for n, x in enumerate(FLAGS)),
            {"label_column": 4},
        ),
        ("start,end,type\n20,35,B\n60,70,C", {"seizure_start": "b"}),
        ("start,end,type\n20,35,2\n60,70,3", {"seizure_start": "2"}),
        ("start,end,type,final\n20,35,B,1\n60,70,C,0", {"label_column": "final"}),
        ("start (samples),end (samples)\n40,70", {"time_unit": "1/2"}),
        ("start,end\n20000,35000", {"time_unit": "ms"}),
        (f"start,duration\n{day(20)},15", {"time_unit": "days"}),
        (
            "epoch,seizure\n" + column(f"{n},{x}" for n, x in enumerate(FLAGS[::5])),
            {"time_unit": 5},
        ),
        (column(FLAGS[::5]), {"time_unit": 5}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_doubt_names_the_option_that_settles_it(tmp_path, text, options):
    doubt = beside(tmp_path, text).doubt
    assert f"--{next(iter(options))}" in doubt or "--seizure_start" in doubt
    settled = beside(tmp_path, text, **options)
    assert (spans(settled), settled.doubt) == (ONE, None)


def test_a_fraction_of_a_day_among_rows_in_seconds(tmp_path):
    text = f"start,end\n{day(20)},{day(35)}\n60,70"
    assert "line 2, column 1: 0.41689" in beside(tmp_path, text).doubt


def test_a_log_of_any_name_serves_the_only_recording(tmp_path):
    assert spans(beside(tmp_path, "time,note\n20,sz onset\n35,sz end", "notes.csv")) == ONE


def test_two_spellings_of_one_file(tmp_path):
    assert spans(beside(tmp_path, "file,start,end\na,20,35\nA.edf,60,70", "all.csv")) == TWO


def test_bad_options_are_explained(tmp_path):
    assert "no column 'Begin': choose from 'start'" in (
        beside(tmp_path, "start,end\n1,9", start_column="Begin").doubt
    )
    with pytest.raises(sj.InputError, match="unknown time_unit 'weeks'"):
        beside(tmp_path, "", time_unit="weeks")


@pytest.mark.parametrize(
    ("name", "content", "doubted"),
    [
        ("a.json", '{"events": [{"start": 20, "end": 35}]}', True),
        ("a-nsrr.xml", "<Event><Name>Seizure</Name><Start>20</Start></Event>", True),
        ("a_notes.txt", "The patient had a tonic-clonic fit at 10:00.", True),
        ("labels_a.npy", b"\x93NUMPY\1\0\0\0", True),
        ("a.dat", "20 35\n", True),
        ("a_reader2.csv", "start,end\n20,35", True),
        ("a.json", '{"SamplingFrequency": 2, "start_time": "10:00"}', False),
        ("a.txt", "Routine EEG of 20 minutes.\nNo seizures were seen.", False),
        ("a_learned.csv", "onset,atom\n20,1", False),
        ("a.mp4", b"\0\0\0 ftyp", False),
        ("ab.json", '{"seizure": 20}', False),
    ],
)
def test_an_unread_file_of_the_recordings_name(tmp_path, name, content, doubted):
    recording = beside(tmp_path, content, name)
    assert bool(recording.doubt) == doubted and not recording.annotated
    assert not beside(tmp_path, content, name, skip_files=f"*{name[-5:]}").doubt


def test_the_output_of_detect_is_neither_a_doubt_nor_taken_on_trust(tmp_path):
    for name in ("a_scores.csv", "a_run.json", "a_events.tsv", "old_a_events.tsv"):
        recording = beside(tmp_path, "onset\tduration\teventType\n20\t15\tsz", name)
    assert not recording.doubt and not recording.seizures
    with pytest.warns(sj.InputWarning, match="detections without verdicts"):
        find_recordings(tmp_path, annotations=tmp_path / "a_events.tsv")


def shared(folder, names, text, **options):
    """Each recording's seizures under one list, or None for a doubt, alone and in the folder."""
    for name in names:
        put_edf(folder / "eeg" / f"{name}.edf", 100, rate=2)
    table = put(folder / "times.csv", text)
    found = find_recordings(folder / "eeg", annotations=table, strict=False, **options)
    alone = [sj.read_recording(file.path, annotations=table, **options) for file in found]
    results = [
        [None if x.doubt else spans(x) for x in each] for each in ([f.open() for f in found], alone)
    ]
    assert results[0] == results[1]
    return results[0]


@pytest.mark.parametrize(
    ("names", "header", "first", "second"),
    [
        (["P01", "P02"], "Patient", "P01", "P02"),
        (["P01", "P02"], "IEEGname", "p01", "p02"),
        (["P01", "P02"], "EEG file", "P01.edf", "P02.EDF"),
        (["ann", "bo"], "Whose", "Ann", "Bo"),
        (["P01_night", "P02_night"], "Code", "P1", "P2"),
        (["P01/night", "P02/night"], "Subject ID", "P01", "P02"),
        (["P01/night", "P02/night"], "Patient,File", "P01,night", "P02,night"),
        (["P01/night", "P02/night"], "file", "P01/night.edf", "P02/night.edf"),
        (["P01/eeg/x", "P02/eeg/x"], "file", "D:/P01/eeg/x.edf", "D:/P02/eeg/x.edf"),
        (["sub-01_run-1_eeg", "sub-01_run-2_eeg"], "Subject,Run", "1,1", ",2"),
    ],
)
def test_one_list_gives_each_recording_its_own(tmp_path, names, header, first, second):
    text = f"{header},start,end\n{first},20,35\n{second},60,70\n"
    assert shared(tmp_path, names, text) == [ONE, TWO[1:]]


@pytest.mark.parametrize(
    ("names", "text"),
    [
        (["night"], "Patient,start,end\nP01,20,35\nP02,60,70"),
        (["night"], "Tag,start,end\nR17,20,35\nR18,60,70"),
        (["night"], "Paciente,start,end\nJuan,20,35\nMaria,60,70"),
        (["night"], "Hospital no,start,end\n1234,20,35\n5678,60,70"),
        (["P01_a", "P01_b"], "Patient,start,end\nP01,20,35\nP02,60,70"),
        (["P01/a/x", "P01/b/y"], "Patient,start,end\nP01,20,35"),
        (["P01", "P02"], "Patient,start,end\nP01,0,100\nP02,0,99"),
        (["P01"], "Patient,start,end\nP02,20,35"),
        (["P01/night"], "Patient,file,start,end\nP02,night,20,35"),
    ],
)
def test_a_list_that_does_not_say_whose_rows_they_are(tmp_path, names, text):
    assert shared(tmp_path, names, text) == [None] * len(names)


def test_the_user_says_which_column_names_the_recording(tmp_path):
    text = "Patient,Tape,start,end\nP01,7,20,35\nP02,8,60,70"
    assert shared(tmp_path / "x", ["7", "8"], text, recording_column="Tape") == [ONE, TWO[1:]]
    assert shared(tmp_path / "z", ["eeg07", "eeg08"], text, recording_column=2) == [ONE, TWO[1:]]
    assert shared(tmp_path / "y", ["night"], text, recording_column="none") == [TWO]


@pytest.mark.parametrize(
    "times",
    [
        (20, 35.0),
        (datetime.time(10, 0, 20), datetime.time(10, 0, 35)),
        (datetime.timedelta(seconds=20), datetime.timedelta(seconds=35)),
        (datetime.datetime(2020, 1, 2, 10, 0, 20), datetime.datetime(2020, 1, 2, 10, 0, 35)),
        (day(20), day(35)),
        ("10:00:20", "10:00:35"),
    ],
    ids=range(6),
)
def test_excels_own_times(tmp_path, times):
    rows = [
        ["Ward 3, spring"],
        [],
        [None, "Start", "End", "Comment"],
        [None, *times, 'a "big"\none'],
    ]
    recording = beside(tmp_path, rows)
    assert (spans(recording), recording.doubt) == (ONE, None)


def test_the_sheets_of_a_workbook(tmp_path):
    for name in ("P01", "P02"):
        put_edf(tmp_path / f"{name}.edf", 100, rate=2)
    header = ["start", "end"]
    put_book(tmp_path / "all.xlsx", Read_me=[["Hello"]], P01=[header, *ONE], P02=[header, *TWO])
    assert [spans(file.open()) for file in find_recordings(tmp_path)] == [ONE, TWO]
    book = put_book(tmp_path / "x" / "b.xlsx", Ann=[header, *ONE], Bo=[header, *TWO])
    assert "--sheet" in sj.read_recording(tmp_path / "P01.edf", annotations=book).doubt
    assert spans(sj.read_recording(tmp_path / "P01.edf", annotations=book, sheet="bo")) == TWO


@pytest.mark.parametrize("cell", ["#REF!", "=10+10"])
def test_a_cell_without_a_value_is_not_empty(tmp_path, cell):
    recording = beside(tmp_path, [["file", "start", "end"], ["a.edf", cell, cell]])
    assert "line 2, column 2" in recording.doubt


def test_the_limits_cover_workbooks_unpacked(tmp_path, monkeypatch):
    path = put_book(tmp_path / "b.xlsx", S=[["start", "end"], [1, 9]])
    book = openpyxl.load_workbook(path)
    book["S"]["XFD1048576"] = 1
    book.save(far := tmp_path / "far.xlsx")
    with pytest.raises(sj.InputError, match="spans 17,179,869,184 cells"):
        sj.data.read_annotations(far)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(1 << 21))
    monkeypatch.setattr(limits, "TEXT_BYTES", 1 << 20)
    with pytest.raises(sj.InputError, match="unpacked"):
        sj.data.read_annotations(path)


def test_the_limits_cover_repeated_cells(tmp_path):
    cell = '<table:table-cell table:number-columns-repeated="90" office:value="1"/>'
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr(
            "content.xml", f'<table:table-row table:number-rows-repeated="1000000">{cell}'
        )
    with pytest.raises(sj.InputError, match="spans 90,000,000 cells"):
        sj.data.read_annotations(tmp_path / "a.ods")


def test_segments_in_workbooks(tmp_path):
    rows = digital(6, 40) / 8
    table = [
        [*(f"x{n}" for n in range(40)), "label"],
        *([*row, n % 2] for n, row in enumerate(rows)),
    ]
    data = sj.load(put_book(tmp_path / "table.xlsx", S=table), rate=10)
    np.testing.assert_array_equal(data.signals, rows)
    for n, row in enumerate(rows):
        put_book(tmp_path / "study" / "ab"[n // 3] / f"{n}.xlsx", S=[[x] for x in row])
    np.testing.assert_array_equal(sj.load(tmp_path / "study", rate=10).signals, rows)
