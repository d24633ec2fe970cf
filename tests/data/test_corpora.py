"""Published corpora, laid out as their publishers do."""

from pathlib import Path

import numpy as np
import pytest

import sparsejax as sj
from sparsejax.data import catalog, corpora, describe, find_recordings, read_annotations
from tests.data.builders import column, put, put_edf, spans


def found(folder):
    return {file.name: (file.subject, spans(file.open())) for file in find_recordings(folder)}


def siena(folder, body, name="PN06-1.edf", time="23.59.20"):
    put_edf(folder / "PN06" / "PN06-1.edf", 120, rate=2, time=time)
    head = "PN06\n\nData Sampling Rate: 512 Hz\n\nChannels in EDF files:\nChannel 1: Fp1\n\n"
    block = f"Seizure n 1\nFile name: {name}\nRegistration start time: 23.59.20\n"
    put(folder / "PN06" / "Seizures-list-PN06.txt", head + block + body)


START, END = "Seizure start time: 23.59.50\n", "Seizure end time: 00.00.20\n"


@pytest.mark.parametrize(
    ("body", "name"),
    [
        (START + END, "PN06-1.edf"),
        (START + END, "PNO6-1.edf"),
        (START + END, "PN06.edf"),
        (START + END, "PN06-.edf"),
        ("Start time: 23:59:50\nEnd time: 00:00.20\n", "PN06-1.edf"),
        ("Seizure start time:2 3.59.5O\nSeizure end time: OO.00. 20\n", "PN06-1.edf"),
        ("Start time: 23.59.41 (CLINICAL ONSET); 23.59.50 (ELECTRIC ONSET)\n" + END, "PN06-1.edf"),
        (START + "Seizure end time: 00.00.20 opure 00.00.09\n", "PN06-1.edf"),
    ],
)
def test_siena_and_its_slips(tmp_path, body, name):
    siena(tmp_path, body + "\nSeizure n 2:\nStart time: 00.00.40\nEnd time: 00.00.50\n", name)
    assert found(tmp_path) == {"PN06-1": ("pn06", [(30, 60), (80, 90)])}
    facts = describe(tmp_path)
    assert (facts["layout"], facts["absent"], facts["files"][0]["doubt"]) == ("Siena", 0, None)


@pytest.mark.parametrize(("time", "onset"), [("23.59.10", 40), ("00.00.00", 30), ("12.00.00", 30)])
def test_sienas_header_outranks_its_list_unless_it_was_reset(tmp_path, time, onset):
    siena(tmp_path, START + END, time=time)
    (file,) = find_recordings(tmp_path)
    assert file.events[0].onset == onset and "23:59:20" in file.open().notes[0]


@pytest.mark.parametrize(
    "body", [END, START, "", START + "End time: 23.58.00\n", "Start time: ?\n" + END]
)
def test_a_siena_entry_that_cannot_be_read_spares_the_rest(tmp_path, body):
    other = "Seizure n 2\nFile name: PN06-2.edf\nStart time: 03.04.13\nEnd time: 03.04.21\n"
    siena(tmp_path, body + other)
    put_edf(tmp_path / "PN06" / "PN06-2.edf", rate=2)
    first, second = (file.open() for file in find_recordings(tmp_path))
    assert "Seizures-list-PN06.txt, line" in first.doubt and not first.annotated
    assert spans(second) == [(8, 16)] and set(sj.load(tmp_path).groups) == {1}


def test_a_recording_that_sienas_list_misnames_is_not_free_of_seizures(tmp_path):
    siena(tmp_path, START + END, name="PN60-1.edf")
    assert "no `File name:` line for PN06-1.edf" in find_recordings(tmp_path)[0].doubt


def test_a_siena_end_after_the_recording_is_cut_and_placed(tmp_path):
    siena(tmp_path, START + "Seizure end time: 01.00.20\n")
    recording = find_recordings(tmp_path)[0].open()
    assert spans(recording) == [(30, 120)] and "PN06.txt, line 11" in recording.notes[0]


CSV = "# version = csv_v1.0.0\n# duration = 40.00 secs\n#\n"
CSV += "channel,start_time,stop_time,label,confidence\n"
TSE = "version = tse_v1.0.0\n\n0.0000 10.0000 bckg 1.0000\n10.0000 22.0000 {} 1.0000\n"


@pytest.mark.parametrize(
    ("suffix", "text", "expected"),
    [
        (".tse", TSE.format("fnsz"), [(10, 22)]),
        (".tse_bi", TSE.format("seiz"), [(10, 22)]),
        (".tse", TSE.format("spsw"), []),
        (".csv_bi", CSV + "TERM,10.0000,22.0000,seiz,1.0000\n", [(10, 22)]),
        (".csv", CSV + "FP1-F7,10.0,20.0,gnsz,1.0\nF7-T3,11.0,22.0,gnsz,1.0\n", [(10, 22)]),
        (".csv", CSV + column(f"C3-P3,1.0,9.0,{x},1.0" for x in ("eyem_musc", "pled", "shiv")), []),
    ],
)
def test_temples_annotations(tmp_path, suffix, text, expected):
    path = tmp_path / "aaaaaaac_s001_t000.edf"
    put_edf(path)
    put(path.with_suffix(suffix), text)
    recording = sj.read_recording(path)
    assert spans(recording) == expected and recording.annotated and not recording.notes


@pytest.mark.parametrize(
    "pattern",
    [
        "edf/train/{0}/s00{1}_2010/01_tcp_ar/{0}_s00{1}_t000.edf",
        "edf/dev/02_tcp_le/002/{0}/s00{1}_2003_07_21/{0}_s00{1}_t001.edf",
        "eval/abnormal/01_tcp_ar/{0}_s00{1}_t000.edf",
        "train/{0}/s00{1}_2010/01_tcp_ar/{0}{1}.edf",
    ],
)
def test_temples_subjects_are_its_patients(tmp_path, pattern):
    paths = [tmp_path / pattern.format(x, n) for x in ("00000258", "aaaaaaac") for n in (1, 2)]
    for path in paths:
        put_edf(path, 2)
    people = ["00000258"] * 2 + ["aaaaaaac"] * 2
    for source in (tmp_path, paths, sorted({path.parent for path in paths})):
        assert [file.subject for file in find_recordings(source)] == people


def test_temples_binary_file_outranks_those_by_channel(tmp_path):
    put_edf(path := tmp_path / "aaaaaaac_s001_t000.edf")
    put(path.with_suffix(".csv"), CSV + "FP1-F7,9.0,20.0,gnsz,1.0\n")
    put(path.with_suffix(".csv_bi"), CSV + "TERM,10.0,22.0,seiz,1.0\n")
    assert spans(sj.read_recording(path)) == [(10, 22)]


def test_seizeit1(tmp_path):
    head = '# Source: SeizeIt1\n# Seizure Type: "FA"= Focal, "F-BTC"=Bilateral \n \n\n'
    bodies = [
        "",
        "8\t16\tFIA\tHem:L, Orig:Temp, bhe: 0\n20\t24\tNC\tHem:NC\n",
        "8\tNone\tFA\tHem:R\n",
    ]
    for number, body in enumerate(bodies, 1):
        put_edf(tmp_path / f"P_ID10_r{number}.edf")
        put(tmp_path / f"P_ID10_r{number}_a1.tsv", head + body)
    put(tmp_path / "P_ID10_r1_a2.tsv", head + bodies[1])
    free, both, endless = (file.open() for file in find_recordings(tmp_path))
    assert (
        free.annotated
        and not free.seizures
        and free.subject == "P_ID10"
        and spans(both) == [(8, 16), (20, 24)]
    )
    assert "r3_a1.tsv, line 5" in endless.doubt and not endless.annotated


def test_helsinki_follows_most_of_its_experts(tmp_path):
    for number in (1, 2, 11):
        put_edf(tmp_path / f"eeg{number}.edf")
    for expert, (start, end) in {"A": (8, 20), "B": (10, 22), "C": (12, 30)}.items():
        rows = (
            f"{int(start <= n < end)},{int(expert == 'A') if n < 30 else ''}" for n in range(40)
        )
        put(tmp_path / f"annotations_2017_{expert}.csv", column(["1,2", *rows]))
    put(
        tmp_path / "clinical_information.csv",
        "ID,EEG file,Number of Reviewers Annotating Seizure\n1,eeg1,3\n",
    )
    assert found(tmp_path) == {
        "eeg1": ("eeg1", [(10, 22)]),
        "eeg2": ("eeg2", []),
        "eeg11": ("eeg11", []),
    }
    assert [file.open().annotated for file in find_recordings(tmp_path)] == [True, True, False]
    assert spans(sj.read_recording(tmp_path / "eeg1.edf")) == [(10, 22)]
    one = (tmp_path / "annotations_2017_A.csv").rename(tmp_path / "mine.csv")
    assert spans(sj.read_recording(tmp_path / "eeg2.edf", annotations=one)) == [(0, 30)]


def events(path, *rows):
    put(path, column(["onset\tduration\ttrial_type", *(f"{at}\t4\tseizure" for at in rows)]))


def test_only_the_eeg_of_bids_counts(tmp_path):
    name = "sub-001_ses-01_task-szMonitoring_run-01"
    for kind in ("eeg", "ecg", "emg", "mov", "temperature"):
        put_edf(tmp_path / f"sub-001/ses-01/{kind}/{name}_{kind}.edf", labels=["EEG SD X"])
    events(tmp_path / f"sub-001/ses-01/eeg/{name}_events.tsv", 8)
    events(tmp_path / "sub-001/ses-01/func/sub-001_ses-01_task-faces_events.tsv", 1)
    facts = describe(tmp_path)
    assert (facts["recordings"], facts["seconds"], facts["seizures"]) == (1, 40, 1)
    assert facts["warnings"] == [
        "passed over 4 files of other modalities than EEG: ecg, emg, mov, temperature"
    ]


def test_the_nearest_bids_table_is_inherited(tmp_path):
    tables = {
        "task-a_events.tsv": 1,
        "sub-1+x/sub-1+x_task-a_events.tsv": 2,
        "sub-1+x/ses-1/eeg/sub-1+x_ses-1_task-a_events.tsv": 3,
        "sub-1+x/ses-1/eeg/sub-1+x_ses-1_task-a_run-1_events.tsv": 4,
    }
    expected = {"1+x/1/a/1": 4, "1+x/1/a/10": 3, "1+x/2/a/1": 2, "1+y/1/a/1": 1, "1+y/1/b/1": None}
    for name, onset in tables.items():
        events(tmp_path / name, onset)
    for key, onset in expected.items():
        path = tmp_path / "sub-{0}/ses-{1}/eeg/sub-{0}_ses-{1}_task-{2}_run-{3}_eeg.edf".format(
            *key.split("/")
        )
        put_edf(path)
        assert spans(sj.read_recording(path)) == ([(onset, onset + 4)] if onset else [])
    facts = describe(tmp_path)
    assert (facts["absent"], facts["subjects"]) == (0, ["sub-1+x", "sub-1+y"])
    assert [file["seizures"] for file in facts["files"]] == [
        [[n, 4]] if n else [] for n in expected.values()
    ]


def test_bids_cells_may_be_missing_and_task_names_are_no_evidence(tmp_path):
    put_edf(tmp_path / "sub-1_task-seizure_eeg.edf")
    rows = [
        "onset\tduration\ttrial_type\tvalue",
        "n/a\t0\tbutton\t1",
        "1\tn/a\tn/a\tn/a",
        "2\t3\tn/a\t1",
    ]
    put(tmp_path / "sub-1_task-seizure_events.tsv", column([*rows, "8\t4\tn/a\tseizure"]))
    put(tmp_path / "sub-1_task-seizure_channels.tsv", "name\ttype\tunits\nFP1-F7\tn/a\tn/a\n")
    recording = find_recordings(tmp_path)[0].open()
    assert spans(recording) == [(8, 12)] and len(recording.channels) == 3


def test_channels_tsv_gives_types_units_and_status(tmp_path):
    labels = ["T3", "T4", "T5", "T6", "X1", "T7"]
    path = tmp_path / "sub-1/ieeg/sub-1_task-a_run-1_ieeg.edf"
    rows = put_edf(path, labels=labels, unit=["uV", "", "uV", "uV", "uV", "uV"])
    table = [
        "name\ttype\tunits\tstatus",
        "T3\tSEEG\tuV\tgood",
        "T4\tSEEG\tmV\tn/a",
        "T5\tSEEG\tuV\tgood",
    ]
    table += ["T6\tSEEG\tuV\tbad", "X1\tECG\tuV\tgood", "T7\tSEEG\tuV\tgood"]
    put(tmp_path / "sub-1/sub-1_channels.tsv", column(table))
    recording = sj.read_recording(path)
    assert recording.intracranial and recording.bad == ("T6",)
    np.testing.assert_array_equal(recording.read(), rows[[0, 1, 2, 5]] * [[1], [1000], [1], [1]])
    assert recording.select("bipolar").channels == ("T3-T4", "T4-T5")
    assert "though marked bad" in recording.select("T6").notes[0]


def test_real_lists(real_eeg):
    folder = real_eeg / "other-formats"
    listed = read_annotations(folder / "siena-lists" / "Seizures-list-PN01.txt")
    assert spans(listed) == [(10_218, 10_272), (46_353, 46_427)]
    lengths = [file["seizures"][0][1] for file in describe(folder / "siena-lists")["files"]]
    assert lengths == [70, 54, 60, 74, 67, 54]
    table = np.genfromtxt(next(folder.glob("helsinki*/*.csv")), delimiter=",", skip_header=1)
    facts = describe(folder / "helsinki-annotations")
    assert (facts["recordings"], facts["seizure_seconds"]) == (79, np.nansum(table))


def test_only_true_bids_names_inherit_and_never_from_detections(tmp_path):
    for name in ("sub-1_stim", "sub-2_task-a_eeg", "task-b_eeg"):
        put_edf(tmp_path / f"{name}.edf")
    for name in ("sub-1", "sub-2_task-a", "task-b"):
        events(tmp_path / f"{name}_events.tsv", 8)
    put(tmp_path / "sub-2_task-a_scores.csv", "onset,duration,score\n")
    assert [file.events for file in find_recordings(tmp_path)] == [None, None, ((8, 4, "seizure"),)]


def test_the_manuals_new_corpus_needs_only_its_line(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("## Adding a corpus")[1].split("```")[1].removeprefix("python"), names)
    table = (names["Ward"](), *corpora.CORPORA)
    for module in (corpora, catalog):
        monkeypatch.setattr(module, "CORPORA", table)
    put_edf(tmp_path / "case12_day3.edf")
    put(tmp_path / "case12_day3.onsets", "8 16\n")
    assert found(tmp_path) == {"case12_day3": ("case12", [(8, 16)])}
    assert describe(tmp_path)["layout"] == "Ward"
