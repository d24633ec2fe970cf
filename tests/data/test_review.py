"""Verdicts, saved by the review page or typed by hand, as they reach a recording."""

import datetime

import edfio
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.data.annotations.review import is_review_table

FORMAT_1 = (
    "recording,onset,duration,verdict,source,score,channels,clock,comment,recording_start,"
    "recording_duration,review_format"
)
START = "2020-03-04T22:00:00"


def write_edf(path, seconds=60, hour=22):
    path.parent.mkdir(parents=True, exist_ok=True)
    noise = np.random.default_rng(0).normal(0, 20, (2, seconds * 32))
    signals = [
        edfio.EdfSignal(row, 32, label=label, physical_dimension="uV")
        for row, label in zip(noise, ["C3", "C4"], strict=True)
    ]
    day = edfio.Recording(startdate=datetime.date(2020, 3, 4))
    edfio.Edf(signals, recording=day, starttime=datetime.time(hour)).write(path)
    return path


def saved(path, *rows, recording="in/a.edf", version=1, comment=""):
    lines = [
        f"{recording},{onset},{duration},{verdict},detected,3.1,,,{comment},{START},60.00,{version}"
        for onset, duration, verdict in rows
    ]
    path.write_text("\n".join([FORMAT_1, *lines]))
    return path


def classes(recording):
    """The onsets of the seizures, of the rejected stretches and of the uncertain ones."""
    kinds = (recording.seizures, recording.rejected, recording.uncertain)
    return tuple([event.onset for event in events] for events in kinds)


FOUR = [(5, 5, "accepted"), (20, 5, "rejected"), (30, 5, "unsure"), (40, 5, "unreviewed")]


@pytest.mark.parametrize("comment", ["", "false alarm", "seizure; surely; yes", "unsure", "a|b"])
def test_the_saved_table_gives_three_classes_whatever_its_comments_say(tmp_path, comment):
    path = write_edf(tmp_path / "in/a.edf")
    table = saved(tmp_path / "review.csv", *FOUR, comment=comment)
    recording = sj.read_recording(path, annotations=table, quiet=True)
    assert classes(recording) == ([5], [20], [30, 40]) == classes(sj.data.read_annotations(table))
    assert recording.annotated and not recording.doubt
    assert any("1 unsure and 1 unreviewed count as neither" in note for note in recording.notes)


def test_the_table_is_found_among_the_recordings_and_tells_namesakes_apart(tmp_path):
    write_edf(tmp_path / "in/a.edf"), write_edf(tmp_path / "other/a.edf")
    saved(tmp_path / "review.csv", *FOUR)
    found = [classes(file.open(quiet=True)) for file in sj.data.find_recordings(tmp_path)]
    assert found == [([5], [20], [30, 40]), ([], [], [])]


@pytest.mark.parametrize("other", [{"hour": 23}, {"seconds": 90}])
def test_the_review_of_a_namesake_is_refused(tmp_path, other):
    path = write_edf(tmp_path / "next/a.edf", **other)
    with pytest.raises(sj.InputError, match="another recording of this name"):
        sj.read_recording(path, annotations=saved(tmp_path / "review.csv", *FOUR))


def test_an_undated_review_warns_when_it_is_used_in_another_folder(tmp_path):
    table = saved(tmp_path / "review.csv", *FOUR)
    table.write_text(table.read_text().replace(START, ""))
    for folder in ("in", "next"):
        path = write_edf(tmp_path / folder / "a.edf")
        warnings = sj.read_recording(path, annotations=table, quiet=True).warnings
        assert any("in another folder" in text for text in warnings) == (folder == "next")


def test_a_later_format_is_refused(tmp_path):
    with pytest.raises(sj.InputError, match=r"review format 2.*upgrade"):
        sj.data.read_annotations(saved(tmp_path / "review.csv", *FOUR, version=2))


def test_a_recording_without_any_verdict_gives_no_background(tmp_path):
    table = saved(tmp_path / "review.csv", (20, 5, "unreviewed"))
    assert sj.data.read_annotations(table).uncertain == ((0, 60, "unreviewed"),)


def test_the_table_survives_a_european_spreadsheet(tmp_path):
    table = saved(tmp_path / "review.csv", (5.25, 5, "accepted"), (20, 5, "Reject"))
    text = table.read_text().replace(",", ";").replace("5.25", "5,25").replace("60.00", "60")
    table.write_text(text.replace("3.1", "3,1"), encoding="utf-16")
    assert classes(sj.data.read_annotations(table)) == ([5.25], [20], [])


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("confirmed", ["yes", "no", "unsure", ""], "aruu"),
        ("My verdict", ["Accept", "reject: chewing", "?", "ask Dr B"], "aruu"),
        ("verdict", ["seizure", "artefact", "possible seizure", "not a seizure"], "arur"),
        ("status", ["ok", "rejected", "pending", ""], "aruu"),
        ("label", ["seizure", "reject", "unsure", "sleep"], "aru-"),
        ("Dr B", ["accept", "reject", "", "maybe"], "aruu"),
        ("rejected", ["", "x", "?", "no"], "arua"),
        ("unsure", ["", "yes", "", "0"], "auaa"),
        ("comment", ["", "reject", "unsure", "left arm"], "arua"),
        ("comment", ["confirmed", "", "left arm", "out of sleep"], "aaaa"),
        ("score,comment", ["3,", "3,reject", "3,unsure", "3,accept"], "urua"),
        ("score", ["3,", "3,reject", "3,unsure", "3,yes"], "urua"),
        ("label,confirmed", ["sz,yes", "sleep,yes", "sz,", "bckg,"], "a-u-"),
        ("eventType,verdict", ["sz,1", "sz,0", "bckg,", "stimulus,1"], "ar--"),
        ("seizure,confirmed", ["1,yes", "0,yes", "1,no", "1,"], "a-ru"),
        ("seizure", ["yes", "no", "maybe", "yes"], "a-ua"),
        ("A verdict,B verdict", ["yes,yes", "yes,no", "no,", ","], "auru"),
    ],
)
def test_verdicts_typed_by_hand(tmp_path, header, cells, expected):
    """Each letter is a row: accepted, rejected, uncertain, or none of them."""
    rows = [f"{10 * n},5,{cell}" for n, cell in enumerate(cells)]
    (table := tmp_path / "list.csv").write_text("\n".join([f"onset,duration,{header}", *rows]))
    recording = sj.read_recording(write_edf(tmp_path / "a.edf"), annotations=table, quiet=True)
    wanted = tuple([10 * n for n, x in enumerate(expected) if x == letter] for letter in "aru")
    assert classes(recording) == wanted and not recording.doubt


def test_detections_are_annotations_only_once_verdicts_are_typed_into_them(tmp_path):
    write_edf(tmp_path / "a.edf")
    table = tmp_path / "all_detections.csv"
    table.write_text("recording,onset,duration,score\na,5,5,3\na,20,5,3\n")
    assert not is_review_table(table) and not sj.data.find_recordings(tmp_path)[0].annotations
    table.write_text("recording,onset,duration,score,verdict\na,5,5,3,yes\na,20,5,3,no\n")
    assert classes(sj.data.find_recordings(tmp_path)[0].open(quiet=True)) == ([5], [20], [])


def test_where_verdicts_overlap_the_classes_do_not():
    events = [(0, 100, "unreviewed"), (10, 30, "rejected"), (20, 5), (35, 10, "unsure")]
    recording = sj.Recording.from_array(np.ones((1, 600)), 10, events=events)
    assert [(e.onset, e.end) for e in recording.rejected] == [(10, 20), (25, 35)]
    assert [(e.onset, e.end) for e in recording.uncertain] == [(0, 10), (35, 45), (45, 60)]
    assert any("overlaps a seizure" in note for note in recording.notes)
