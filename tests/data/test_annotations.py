"""Which rows are seizures, when they happen, and what a file that is not understood can certify."""

import datetime

import mne
import pytest

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.data import describe, find_recordings, is_seizure, read_annotations
from tests.data.builders import put, put_edf, spans, stamps


def annotated(tmp_path, text, name="a.csv", seconds=120, **fields):
    put_edf(tmp_path / "a.edf", seconds, rate=2, **fields)
    put(tmp_path / name, text)
    return sj.read_recording(tmp_path / "a.edf")


@pytest.mark.parametrize(
    "text",
    [
        *("@SeizuresProcessed(P14) p=0.10", "Seizure detection started", "SeizureDetector on"),
        *("seizure probability", "Scanned for seizures", "Seizure button", "szMonitoring"),
        *("seizure = 0", "Seizure: no", "seizure not confirmed", "seizures ruled out"),
        *("pseudo-seizure", "non-epileptic seizure", "history of seizures", "spsw", "musc"),
    ],
)
def test_remarks_and_denials_are_no_seizures(text):
    assert not is_seizure(text)


def test_findings_are_seizures():
    findings = ["@SeizureDetected(P14) p=0.9", "sz detected", "Comment/Seizure", "seizure no. 2"]
    assert all(map(is_seizure, [*findings, "seizure, no movement", "Seizure 10", "GTCS", "cpsz"]))


@pytest.mark.parametrize(
    ("header", "no", "yes"),
    [
        ("seizure", "0", "1"),
        ("is_seizure", "False", "TRUE"),
        ("Seizure?", "no", "yes"),
        ("Seizure (y/n)", "", "x"),
        ("ictal", "0.0", "1.0"),
        ("label", "0", "1"),
        ("y", "0", "1"),
        ("seizure_detected", "absent", "present"),
        ("seizure probability", "0.02", "0.97"),
        ("state", "interictal", ""),
        ("comment", "seizure detector ran", "left arm"),
        ("class", "bckg", "sz"),
        ("artifact", "1", "0"),
        ("label,confirmed", "seizure,no", "seizure,yes"),
        ("label,seizure", "seizure,0", "event,1"),
        ("label,comment", "seizure,not a seizure", "seizure,onset hidden by muscle artefact"),
        ("seizure,notes", "1,false alarm", "1,asleep"),
        ("type", "chewing", "focal"),
        ("type", "focal slowing", "tonic-clonic"),
        ("type", "cable swapped", "Absence"),
        ("comment", "artifact", "seizure"),
        ("Notes", "nurse came in", "typical seizure"),
        ("remarks", "movement artefact", "out of sleep"),
        ("comment", "eyes closed", ""),
        ("comment", "no seizure", "no movement"),
        ("what", "eating", "seizure"),
        ("", "artefact", ""),
    ],
)
def test_a_row_is_a_seizure_only_on_evidence(tmp_path, header, no, yes):
    recording = annotated(tmp_path, f"start,end,{header}\n5,10,{no}\n20,35,{yes}\n")
    assert spans(recording) == [(20, 35)] and not recording.doubt


def test_a_column_that_numbers_the_seizures_is_no_flag(tmp_path):
    for rows in ("seizure,start,end\n1,5,10\n2,20,35", "seizure_id,start,end\n0,5,10\n1,20,35"):
        assert len(annotated(tmp_path, rows).seizures) == 2


def test_a_table_of_other_things_says_that_there_is_no_seizure(tmp_path):
    recording = annotated(tmp_path, "start,end,seizure\n0,120,0\n")
    assert recording.annotated and not recording.seizures and not recording.doubt


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "start,end,label\n20,35,type B\n"),
        ("a.csv", "start,end,seizure\n20,35,maybe\n"),
        ("a.csv", "start,end\n20,soon\n"),
        ("a.csv", "start,end\n500,600\n"),
        ("a.csv", ""),
        ("a.csv", "file,start,end,seizure\na.edf,,,1\n"),
        ("a_a1.tsv", "# Subject\n#VALUE!\t35\tFA\n"),
        ("a.csv", "onset,duration,description\n20,15,\n"),
        ("a.xlsx", "PK"),
        ("a.edf.seizures", "?"),
        ("a.tse", "version = tse_v1.0.0\n"),
        ("a.txt", "Seizure from 20 to 35 s."),
        ("a_events.tsv", "onset\tduration\ttrial_type\n20\tn/a\tseizure\n"),
        ("a_events.tsv", "onset\tduration\ttrial_type\nn/a\t10\tseizure\n"),
        ("summary.txt", "File Name: a.edf\nAttack begins: 20\nAttack ends: 35\n"),
        ("summary.txt", "File Name: a.edf\nSeizure from: 20\n"),
        ("seizures.csv", b"\x89PNG\0\0\0\rIHDR\0\0"),
    ],
)
def test_what_is_not_understood_certifies_nothing(tmp_path, name, text):
    recording = annotated(tmp_path, text, name)
    assert " --" in recording.doubt and not recording.annotated and not recording.seizures
    put_edf(tmp_path / "b.edf", rate=2)
    put(tmp_path / "b.csv", "start,end\n8,16\n")
    facts = describe(tmp_path)
    assert facts["seizures"] == 1 and "not all seizures are known" in facts["warnings"][-1]
    data = sj.load(find_recordings(tmp_path, strict=False))
    assert {name[0] for name in data.names} == {"b"} and "a gives no background" in data.notes[0]


def test_an_onset_without_an_end_gives_no_background(tmp_path):
    put_edf(tmp_path / "a.edf", lists=stamps(range(40), {0: b"+8\x14Seizure onset\x14\0"}))
    assert "at 8 s" in sj.read_recording(tmp_path / "a.edf").doubt


def test_a_faulty_row_is_placed_and_spares_the_other_recordings(tmp_path, capsys):
    for name in "ab":
        put_edf(tmp_path / f"{name}.edf")
    put(tmp_path / "all.csv", "file,start,end,type\na,1,9,sz\nb,9,x,sz\na,20,30,artefact\n")
    assert execute(["info", f"--data={tmp_path}", "--events"]) == 0
    text = capsys.readouterr().out
    assert text.count("all.csv, line 3, column 3: 'x' is not a number") == 1
    assert "seizure     'sz': its text has the word 'sz' (all.csv, line 2)" in text
    assert "no seizure  'artefact': its label names something else (all.csv, line 4)" in text
    assert spans(sj.read_recording(tmp_path / "a.edf")) == [(1, 9)]
    with pytest.raises(sj.InputError, match="line 3"):
        find_recordings(tmp_path)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("start,end\n23:59:50,00:00:20", "from the recording's start, 23:59:20"),
        ("start,end\n23.59.50,24.00.20", "times of day"),
        ("start,end\n11:59:50 PM,12:00:20 am", "times of day"),
        ("start,duration\n23:59:50,0:30", "times of day"),
        ("start,end\n2020-01-02 23:59:50,2020-01-03T00:00:20.000Z", "times of day"),
        ("start,end\n02/01/2020 23:59:50,03/01/2020 00:00:20", "times of day"),
        ("start,end\n01/02/2020 23:59:50,01/03/2020 00:00:20", "times of day"),
        ("start,end\n02-Jan-2020 23:59:50,03-Jan-2020 00:00:20", "times of day"),
        ("date,start,end\n2020-01-02,23:59:50,00:00:20", "times of day"),
        ("start,end\n2011-05-05 23:59:50,2011-05-06 00:00:20", "only times were used"),
        ("start,end\n0:30,1:00", "read as minutes:seconds"),
        ("start,end\n00:00:30,00:01:00", "they fit as times of day too"),
        ("onset,duration,description\n1970-01-01 00:00:30,30,seizure", ""),
    ],
)
def test_times_of_day_count_from_the_start_across_midnight(tmp_path, text, note):
    recording = annotated(tmp_path, text, time="23.59.20")
    assert spans(recording) == spans(read_annotations(tmp_path / "a.csv")) == [(30, 60)]
    assert note in " ".join(recording.notes)


def test_the_header_settles_times_that_could_be_either(tmp_path):
    text = "start (clock),end (clock)\n00:00:30,00:01:00"
    assert spans(annotated(tmp_path, text, time="23.59.20")) == [(70, 100)]


def test_times_of_day_in_a_recording_of_two_days(tmp_path):
    put_edf(tmp_path / "a.edf", 40, rate=1, time="10.00.00")
    raw = bytearray((tmp_path / "a.edf").read_bytes())
    raw[244:252] = b"4320    "
    put(tmp_path / "a.edf", bytes(raw))
    put(tmp_path / "a.csv", "start (clock),end\n22:00:00,22:01:00\n11:00:00,11:01:00\n")
    assert [at / 3600 for at, _ in spans(sj.read_recording(tmp_path / "a.edf"))] == [12, 25]


def test_a_time_of_day_needs_a_start_but_no_date(tmp_path):
    undated = annotated(tmp_path, "start,end\n23:59:50,00:00:20", time="23.59.20", date="00.00.yy")
    assert spans(undated) == [(30, 60)] and undated.start is None
    recording = annotated(tmp_path, "start,end\n11:59:50 PM,12:00:20 AM", time="xx.xx.xx")
    assert "line 2: has a time of day, but the recording's start is not known" in recording.doubt


@pytest.mark.parametrize("name", ["a.csv", "a.txt", "a-annot.fif"])
@pytest.mark.parametrize("early", [None, 0, 7])
def test_mnes_annotation_files(tmp_path, name, early):
    put_edf(tmp_path / "a.edf")
    start = datetime.datetime(2020, 1, 2, 3, 4, 5, tzinfo=datetime.UTC)
    origin = None if early is None else start - datetime.timedelta(seconds=early)
    onsets = [at + (early or 0) for at in (0, 20.5)]
    mne.Annotations(onsets, [3, 15], ["BAD blink", "seizure"], origin).save(tmp_path / name)
    (file,) = find_recordings(tmp_path)
    assert file.events == ((0, 3, "BAD blink"), (20.5, 15, "seizure"))
