"""Start and end marks pair up alike in every format, and what stays unexplained is a doubt."""

import importlib
import json

import numpy as np
import pytest
from absl import flags

import sparsejax as sj
from sparsejax.cli.main import COMMANDS, execute
from sparsejax.data import as_recording, find_recordings, read_annotations, write_recording
from sparsejax.data.options import READ_OPTIONS
from tests.data.builders import column, put, put_brainvision, put_edf, spans, stamps

STEM = "sub-01/eeg/sub-01_task-a"


def inside_edf(folder, marks):
    lists = {int(at): b"+%g\x14%b\x14\0" % (at, text.encode()) for at, text in marks}
    put_edf(folder / "a.edf", 100, rate=2, lists=stamps(range(100), lists))
    return folder / "a.edf"


def inside_brainvision(folder, marks):
    events = [(at, 0, text.replace(",", r"\1")) for at, text in marks]
    return put_brainvision(folder / "a.vhdr", np.zeros((1, 200)), ["C3"], 2, events)


def in_bids(folder, marks):
    put_edf(folder / f"{STEM}_eeg.edf", 100, rate=2)
    rows = column(f"{at}\t0\t{text}" for at, text in marks)
    put(folder / f"{STEM}_events.tsv", "onset\tduration\ttrial_type\n" + rows)
    return folder / f"{STEM}_eeg.edf"


def in_a_log(folder, marks):
    put_edf(folder / "a.edf", 100, rate=2, time="10.00.00")
    rows = column(f"d1 10:{at // 60:02}:{at % 60:02}\t{text}" for at, text in marks)
    put(folder / "a.txt", "Name:\tX\nCreated:\t10:00:00\n\nTime\tTitle\n" + rows)
    return folder / "a.edf"


def parse(marks):
    return [(int(at), text) for at, text in (x.split(" ", 1) for x in marks.split(" | "))]


@pytest.fixture(params=[inside_edf, inside_brainvision, in_bids, in_a_log])
def marked(request, tmp_path):
    """Opens a recording of 100 s with marks such as `20 onset | 35 offset`."""
    return lambda marks, **options: sj.read_recording(
        request.param(tmp_path, parse(marks)), **options
    )


def test_marks_that_give_seizures(marked):
    for marks, right in {
        "20 sz onset | 35 offset": [(20, 35)],
        "20 onset | 35 Seizure end": [(20, 35)],
        "20 SZ EVENT # (PB SZ) | 35 ELECTROGRAPHIC END": [(20, 35)],
        "20 eeg sz start | 25 tonic | 35 Z over": [(20, 35)],
        "20 Seizure | 25 seizure over the left temple | 35 seizure over": [(20, 35)],
        "20 EEG sz onset | 25 clinical onset | 40 clinical end | 50 EEG sz end": [(20, 50)],
        "20 clinical onset | 28 sz onset LH1-2 | 50 sz end": [(20, 50)],
        "20 sz onset | 30 sz end | 50 EEG onset | 60 clinical sz onset | 70 EEG end": [
            (20, 30),
            (50, 70),
        ],
        "20 EEG sz on set start | 30 tonic onset | 35 tonic end | 45 clonic onset | 50 clonic end"
        " | 70 EEG sz on set end": [(20, 70)],
        "1 start | 20 sz onset | 35 sz end | 99 end": [(20, 35)],
    }.items():
        recording = marked(marks)
        assert (spans(recording), recording.doubt) == (right, None), marks


def test_marks_that_may_be_seizures_leave_a_doubt_that_names_the_option(marked):
    for marks in (
        *("20 onset | 35 offset", "20 EEG onset", "35 ELECTROGRAPHIC END", "20 start | 35 end"),
        *("20 ONSET G17", "20 rhythmic theta onset", "20 UEO", "20 swd", "20 typical spell"),
        *("20 Beginn | 35 Ende", "20 tonic-clonic", "20 sz onset", "35 sz end"),
        *("20 sz onset | 50 sz onset | 60 sz end", "20 sz onset | 30 sz end | 70 onset"),
    ):
        recording = marked(marks)
        assert "--seizure_" in (recording.doubt or "") and recording.doubt in recording.warnings, (
            marks
        )
        assert not marked(marks, not_seizure="*,sz*").doubt


def test_the_events_of_a_task_leave_no_doubt(marked):
    texts = ["stimulus onset", "trial_start", "trial_end", "go", "stop", "sleep onset", "HV start"]
    texts += ["Recording start", "eyes closed", "face_onset", "T1", "DC offset", "focal slowing"]
    texts += ["A1+A2 OFF", "run1 start", "target absence"]
    marks = [f"{20 + n} {text}" for n, text in enumerate(texts)]
    marks += [f"{40 + n} gabor onset" for n in range(8)]
    recording = marked(" | ".join(["2 start", *marks, "98 end"]))
    assert not recording.doubt and not recording.seizures


def test_the_user_names_the_marks(marked):
    marks = "20 onset | 35 offset | 50 Mk7 | 60 mk8 | 70 X | 80 X"
    options = {"seizure_start": "onset,*k7,x", "seizure_end": ["offset", "MK8", "x"]}
    recording = marked(marks, **options)
    assert spans(recording) == [(20, 35), (50, 60), (70, 80)] and not recording.doubt


def test_a_wildcard_never_silences_the_word_seizure(marked):
    assert spans(marked("20 sz onset | 35 sz end | 60 aura", not_seizure="*")) == [(20, 35)]


def test_named_marks_reach_every_function_and_survive_writing(tmp_path):
    path = inside_edf(tmp_path / "in", parse("20 onset | 40 offset"))
    named = {"seizure_start": "onset", "seizure_end": "offset"}
    opened = as_recording(sj.read_recording(path), **named)
    copy = sj.read_recording(write_recording(tmp_path / "b.edf", opened))
    (file,) = find_recordings(path.parent, **named)
    later = as_recording(find_recordings(path)[0], **named)
    for found in (opened, copy, file.open(), later):
        assert spans(found) == [(20, 40)] and found.annotated and not found.doubt
    assert spans(read_annotations(path, **named)) == [(20, 40)]
    assert sj.load(path, **named).labels.sum() == 5


def test_info_lists_the_marks_and_how_each_was_read(tmp_path, capsys):
    inside_edf(tmp_path, parse("5 blink | 9 blink | 20 onset | 40 offset | 60 aura"))
    named = ["--seizure_start=onset,onest", "--seizure_end=offset"]
    assert execute(["info", f"--data={tmp_path}", *named, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert [tuple(mark.values()) for mark in facts["marks"]] == [
        ("aura", 1, "unexplained"),
        ("offset", 1, "seizure end"),
        ("onset", 1, "seizure start"),
        ("blink", 2, "no seizure"),
    ]
    assert "--seizure_start=onest matches no mark" in facts["warnings"][-1]


@pytest.mark.parametrize("command", sorted({*COMMANDS} - {"download", "check"}))
def test_every_command_that_reads_has_the_options(command):
    values = flags.FlagValues()
    importlib.import_module(f"sparsejax.cli.{command}").define_flags(values)
    assert set(READ_OPTIONS) <= set(values)


def test_a_start_and_an_end_that_have_a_length():
    events = [(20, 2, "sz onset"), (35, 2, "sz end"), (60, 20, "seizure onset left")]
    recording = sj.Recording.from_array(np.zeros((1, 100)), 1, events=events)
    assert spans(recording) == [(20, 35), (60, 80)] and not recording.doubt


def test_marks_far_apart_are_not_one_seizure():
    events = [(10, 0, "Seizure"), (5000, 0, "Seizure"), (5040, 0, "Seizure end")]
    recording = sj.Recording.from_array(np.zeros((1, 9000)), 1, events=events)
    assert spans(recording) == [(5000, 5040)] and "at 10 s" in recording.doubt


@pytest.mark.parametrize(
    ("header", "row", "right"),
    [
        ("seizure_info\tchannel", "tcs\tLH1", [(20, 35)]),
        ("trial_type\tseizure_present", "epoch\tyes", [(20, 35)]),
        ("trial_type", "swd", None),
        ("trial_type\tdetail", "event\ttonic-clonic", None),
        ("trial_type\tseizure_class", "event\tIIb", None),
        ("trial_type\tchannel\tseizure_class", "go\tTC3\tn/a", []),
    ],
)
def test_a_kind_of_seizure_in_any_column(tmp_path, header, row, right):
    path = in_bids(tmp_path, [])
    put(tmp_path / f"{STEM}_events.tsv", f"onset\tduration\t{header}\n20\t15\t{row}\n")
    recording = sj.read_recording(path)
    assert (None if recording.doubt else spans(recording)) == right
    if right is None:
        assert spans(sj.read_recording(path, seizure_start=row.split("\t")[-1])) == [(20, 35)]


def test_a_run_called_ictal_is_not_certified_by_other_marks(tmp_path):
    put_edf(path := tmp_path / "sub-01_task-ictal_ieeg.edf", rate=2)
    put(tmp_path / "sub-01_task-ictal_events.tsv", "onset\tduration\ttrial_type\n20\t0\tAD1-4\n")
    assert "its name says" in sj.read_recording(path).doubt
    assert sj.read_recording(path, not_seizure="*").annotated
