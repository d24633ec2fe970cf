import numpy as np
import pytest

import sparsejax as sj
from sparsejax.data import describe, find_recordings, is_seizure, read_annotations
from tests.data.builders import put, put_edf, stamps

TSV = "onset\tduration\teventType\trecordingDuration\n{}\t{}\t{}\t40.00\n"


def summary(*files):
    return "".join(
        f"File Name: {name}\nNumber of Seizures in File: 1\n"
        f"Seizure Start Time: {start} seconds\nSeizure End Time: {end} seconds\n\n"
        for name, start, end in files
    )


def spans(found):
    return [seizure[:2] for seizure in found.seizures]


def test_which_words_name_a_seizure():
    assert all(
        map(is_seizure, ["sz", "sz_foc_ia", "Seizure 2", "ICTAL", "fnsz", "seizure, no jerk"])
    )
    others = ["bckg", "NonSeizure", "no seizure", "seizure-free", "pre-ictal", "interictal", "size"]
    assert not any(map(is_seizure, others))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("night.csv", "start,end\n10,22\n"),
        ("night.csv", "10, 22"),
        ("NIGHT_seizures.CSV", "Start time;Stop time;Type\n0:10;00:00:22;focal\n1;2;artefact\n"),
        ("night.edf.txt", "from to\n10s 22s\n"),
        ("night_events.tsv", "onset\tduration\ttrial_type\n10\t12\tseizure\n30\tn/a\tblink\n"),
        (
            "night.csv_bi",
            "# v1\nchannel,start_time,stop_time,label\nTERM,0,10,bckg\nTERM,10,22,seiz",
        ),
        ("seizures.csv", "onset (ms),length [min]\n10000,0.2\n"),
        ("list.csv", "File,Start,End\n-,(s),(s)\nother.edf,,\nNight,10,22\n"),
    ],
)
def test_annotations_are_found_beside_a_recording(tmp_path, name, text):
    put_edf(tmp_path / "night.edf")
    put(tmp_path / name, text)
    put(tmp_path / "night.txt", "The patient slept.")
    assert spans(find_recordings(tmp_path)[0].open()) == [(10, 12)]
    assert spans(sj.read_recording(tmp_path / "night.edf")) == [(10, 12)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,end\n1,2\n9,3\n", "line 3: ends at 3 s, before its start"),
        ("start,end\n1,\n", "line 2, column 2: has no end time"),
        ("start,end\nsoon,4\n", "line 2, column 1: 'soon' is not a number"),
        ("start,end\n1,5,4,5\n", "line 2: has more numbers"),
        ("start sample,end sample\n256,512\n", "line 2, column 1: times are given in samples"),
        ("start,end\n2020-01-02 03:04:05,9\n", "line 2, column 1: '2020-01-02 03:04:05' is a time"),
        ("a,b\n1,2\n", "line 1: has no header of times"),
        (summary(("a.edf", 9, 3)), "line 4: the seizure ends at 3 s"),
        (summary(("a.edf", 1, 3)).replace(": 1\n", ": 2\n"), "line 2: counts 2 seizures"),
        (summary(("a.edf", 1, 3)).replace("End", "Start"), "line 3: a seizure needs"),
    ],
)
def test_a_bad_annotation_is_placed_and_spares_the_signals(tmp_path, text, cause):
    put_edf(tmp_path / "a.edf")
    put(tmp_path / "a.csv", text)
    with pytest.raises(sj.InputError, match=f"a.csv, {cause}"):
        sj.load(tmp_path)
    assert cause in sj.read_recording(tmp_path / "a.edf").notes[0]


def test_equal_names_in_two_folders_keep_their_own_annotations(tmp_path):
    for name, text in (("ann", "1,9"), ("bo", "20,30")):
        put_edf(tmp_path / name / "night.edf")
        put(tmp_path / name / "night.csv", text)
    put_edf(tmp_path / "bo" / "day.edf")
    found = [(file.subject, spans(file.open())) for file in find_recordings(tmp_path)]
    assert found == [("ann", [(1, 8)]), ("bo", []), ("bo", [(20, 10)])]
    put(tmp_path / "all.csv", "file,start,end\nnight.edf,1,2\n")
    with pytest.raises(sj.InputError, match="fits several recordings"):
        find_recordings(tmp_path)


def test_annotations_kept_elsewhere(tmp_path):
    put_edf(tmp_path / "eeg" / "a.edf")
    put_edf(tmp_path / "eeg" / "b.edf")
    listing = put(tmp_path / "times.csv", "recording,start,end\na,0,8\n,20,28\nb,4,12\n")
    assert sj.load(tmp_path / "eeg", annotations=listing).labels.sum() == 6
    assert spans(read_annotations(listing, "a.edf")) == [(0, 8), (20, 8)]
    with pytest.raises(sj.InputError, match=r"no seizure is annotated.*NAME\.csv"):
        sj.load(tmp_path / "eeg")


def test_detections_are_never_taken_for_the_truth(tmp_path):
    put_edf(tmp_path / "a.edf")
    put(tmp_path / "out" / "a_events.tsv", TSV.format(1, 9, "sz"))
    put(tmp_path / "out" / "a_scores.csv", "onset,duration,score\n0,4,0.5\n")
    put(tmp_path / "out" / "all_detections.csv", "recording,onset,duration\na,1,9\n")
    sj.data.write_annotations(tmp_path / "out" / "a_detections.edf", [(1, 9, "sz")])
    assert [(file.name, file.events) for file in find_recordings(tmp_path)] == [("a", None)]


def test_chbmit_becomes_windows_that_know_their_origin(tmp_path):
    first = put_edf(tmp_path / "chb01" / "chb01_01.edf", labels=["FP1-F7", "-", "F7-T7", "F7-T7"])
    other = put_edf(tmp_path / "chb21" / "chb21_02+.edf", labels=["T7-CS2", "F7-CS2", "FP1-CS2"])
    put_edf(tmp_path / "chb24" / "chb24_02.edf", 8, ["F7-T7", "FP1-F7", "ECG"], rate=64)
    listed = summary(("chb01_01.edf", 10, 21), ("chb01_09.edf", 1, 2))
    put(tmp_path / "chb01" / "chb01-summary.txt", listed)
    put(tmp_path / "chb21" / "chb21-summary.txt", summary(("chb21_02+.edf", 30, 50)))
    data = sj.load(tmp_path)
    assert (data.channels, data.rate, data.task) == (("Fp1-F7", "F7-T7"), 32, "background-seizure")
    assert data.labels.tolist() == [0, 0, 1, 1, 0, 0, 0, 0] + [0] * 7 + [1, 1] + [0, 0]
    assert data.groups.tolist() == [0] * 8 + [1] * 9 + [2] * 2
    assert data.subjects == ("chb01",) * 17 + ("chb24",) * 2
    assert data.names[3] == "chb01_01@14.0"
    np.testing.assert_array_equal(data.signals[3], first[[0, 2], 14 * 32 : 18 * 32])
    np.testing.assert_array_equal(data.signals[8, 0], (other[2] - other[1])[:128])
    for part in ("chb01_09.edf", "30 to 50 s lies partly outside", "from 64 to 32 Hz", "12.0 s"):
        assert part in " ".join(data.notes)
    assert sj.load(tmp_path / "chb01", channels=["f7-t3"], window=2).signals.shape == (19, 64)
    assert np.bincount(sj.load(tmp_path, per_class=5).labels).tolist() == [5, 4]


def test_bids_and_several_folders(tmp_path):
    for subject, event in (("01", (8, 8, "sz_foc")), ("02", (0, 40, "bckg"))):
        stem = tmp_path / f"sub-{subject}" / "eeg" / f"sub-{subject}_task-x"
        put_edf(stem.with_name(f"{stem.name}_eeg.edf"), labels=["Fp1", "F7", "T3"])
        put(stem.with_name(f"{stem.name}_events.tsv"), TSV.format(*event))
    data = sj.load(tmp_path, channels="bipolar")
    assert data.channels == ("Fp1-F7", "F7-T7") and set(data.subjects) == {"sub-01", "sub-02"}
    assert data.labels.sum() == 2 and describe(tmp_path)["layout"] == "BIDS"
    twice = sj.load(f"{tmp_path},{tmp_path / 'sub-01'}", channels="bipolar")
    assert twice.digest() == data.digest()


def test_copies_beside_bids_subjects_are_passed_over(tmp_path):
    name = "sub-01/eeg/sub-01_task-x"
    for folder in ("study", "study/derivatives/clean", "study/sourcedata"):
        put_edf(tmp_path / folder / f"{name}_eeg.edf")
    put(tmp_path / "study" / f"{name}_events.tsv", TSV.format(8, 8, "sz"))
    data = sj.load(tmp_path)
    assert len(data) == 10 and "study/derivatives/" in data.notes[0]
    assert len(find_recordings(tmp_path / "study" / "derivatives")) == 1


def test_a_summary_does_not_reach_into_another_copy(tmp_path):
    put_edf(tmp_path / "cut" / "chb01_03.edf")
    put(tmp_path / "cut" / "chb01-summary.txt", summary(("chb01_03.edf", 1, 9)))
    whole = put(tmp_path / "whole" / "chb01-summary.txt", summary(("chb01_03.edf", 20, 30)))
    assert spans(find_recordings(tmp_path)[0].open()) == [(1, 8)]
    assert spans(find_recordings(tmp_path, annotations=whole)[0].open()) == [(20, 10)]


def test_files_that_the_chb24_summary_omits_are_free_of_seizures(tmp_path):
    for case in ("chb23", "chb24"):
        put_edf(tmp_path / f"{case}_02.edf")
        put(tmp_path / f"{case}-summary.txt", summary((f"{case}_01.edf", 1, 9)))
    assert [file.events for file in find_recordings(tmp_path)] == [None, ()]
    assert sj.read_recording(tmp_path / "chb24_02.edf").annotated


def test_annotations_from_an_edf_file_of_their_own(tmp_path):
    put_edf(tmp_path / "a.edf")
    sj.data.write_annotations(tmp_path / "marks.edf", [(1, 9, "sz")])
    assert spans(sj.read_recording(tmp_path / "a.edf", annotations=tmp_path / "marks.edf")) == [
        (1, 9)
    ]
    assert describe(tmp_path)["without_eeg"] == 1


def test_events_without_a_type_are_pointed_out(tmp_path):
    found = read_annotations(put(tmp_path / "sub-1_events.tsv", TSV.format(1, 9, "")))
    assert not found.seizures and "without a type" in found.notes[0]


def test_a_file_gives_the_bipolar_montage_and_other_signals_by_name(tmp_path):
    rows = put_edf(tmp_path / "a.edf", labels=["EEG Fp1", "EEG F7", "ECG ECG"])
    assert sj.read_recording(tmp_path / "a.edf", "bipolar").channels == ("Fp1-F7",)
    np.testing.assert_array_equal(sj.read_recording(tmp_path / "a.edf", "ecg").read(), rows[2:])


def test_no_window_crosses_a_gap(tmp_path):
    lists = stamps([*range(10), *range(100, 110)], {0: b"+6\x1598\x14seizure\x14\0"})
    put_edf(tmp_path / "a.edf", 20, lists=lists, kind="EDF+D")
    data = sj.load(tmp_path / "a.edf")
    assert data.names == ("a@0.0", "a@6.0", "a@100.0", "a@104.0") and data.subjects is None
    assert data.labels.tolist() == [0, 1, 1, 0] and np.isfinite(data.signals).all()


@pytest.mark.parametrize(
    ("folder", "totals", "subjects"),
    [
        ("chbmit-metadata", (686, 198, 11_611), 23),
        ("chbmit-excerpts", (41, 41, 3941), 11),
        ("siena-excerpts", (21, 21, 1555), 7),
        ("healthy-background", (6, 0, 0), 6),
    ],
)
def test_real_totals(real_eeg, folder, totals, subjects):
    facts = describe(real_eeg / folder)
    assert (facts["recordings"], facts["seizures"], facts["seizure_seconds"]) == totals
    assert len(facts["subjects"]) == subjects
    assert any("absent" in note for note in facts["warnings"]) == (folder == "chbmit-metadata")
