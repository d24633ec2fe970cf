import io
import zipfile

import numpy as np
import pytest
import scipy.io
from scipy.sparse.csgraph import connected_components

import sparsejax as sj
from sparsejax.data import correlation_groups, groups, limits
from tests.data.builders import column, digital, put

SETS = dict(zip("ABCDE", "ZONFS", strict=True))
SIGNALS = digital(10, 4097)
FILES = [(name, letter, n) for name, letter in SETS.items() for n in (1, 2)]


def bonn(folder, pattern="{letter}/{letter}00{n}.txt"):
    for (name, letter, n), signal in zip(FILES, SIGNALS, strict=True):
        path = pattern.format(name=name, letter=letter, n=n, lower=letter.lower())
        put(folder / path, column(signal, "\r\n"))
    return folder


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "pattern",
    [
        "{letter}/{letter}00{n}.txt",
        "{name}/{letter}00{n}.TXT",
        "Bonn EEG/{name}_{letter}/{letter}00{n}.txt",
        "{lower}00{n}.txt",
        "Set {name}/segment{n}.txt",
        "{lower}/{letter}/{letter}00{n}.txt",
    ],
)
def test_bonn_in_every_layout(tmp_path, pattern):
    put(bonn(tmp_path, pattern) / "README.txt", "100 segments")
    put(tmp_path / "Z" / "._Z001.txt", b"\0\5\x16")
    data = sj.load(tmp_path, task="ab-E")
    np.testing.assert_array_equal(data.signals, SIGNALS[[0, 1, 2, 3, 8, 9]])
    assert (data.class_names, data.rate, data.subjects) == (("AB", "E"), 173.61, None)
    assert data.labels.tolist() == [0, 0, 0, 0, 1, 1]
    assert data.subclasses.tolist() == [0, 0, 1, 1, 4, 4]


def test_bonn_as_zips_even_beside_their_folders(tmp_path):
    for letter, rows in (("Z", SIGNALS[:2]), ("S", SIGNALS[8:])):
        members = {f"{letter}/{letter}00{n + 1}.txt": column(row) for n, row in enumerate(rows)}
        zipped(tmp_path / f"{letter.lower()}.zip", members | {"__MACOSX/Z/._Z001.txt": "\0"})
    np.testing.assert_array_equal(sj.load(tmp_path).signals, SIGNALS[[0, 1, 8, 9]])
    assert len(sj.load(bonn(tmp_path), "all")) == 10


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (column(SIGNALS[0, :4000]), ": has 4,000 samples, but the others have 4,097"),
        (column([1, 2, "x", *range(99)]), ", line 3, column 1: 'x' is not a number"),
        (column([1, "NaN", *range(99)]), ", line 2, column 1: 'NaN' is not finite"),
        (column([1, 1e99, *range(99)]), ", sample 2: 1e\\+99 is not a finite float32"),
        ("", ": is empty"),
        ("not found", ", line 1: holds text"),
        (b"\x89PNG\0\0\0\rIHDR\0\0", ": is binary"),
    ],
    ids=range(7),
)
def test_a_bad_segment_is_named(tmp_path, content, cause):
    put(bonn(tmp_path) / "S" / "S002.txt", content)
    with pytest.raises(sj.InputError, match=f"S002.txt{cause}"):
        sj.load(tmp_path)


@pytest.mark.parametrize(
    ("task", "cause"),
    [("A-X", "does not fit"), ("A-", "does not fit"), ("AE", "one class"), ("AB-BE", "B twice")],
)
def test_a_bad_task_is_explained(tmp_path, task, cause):
    with pytest.raises(sj.InputError, match=cause):
        sj.load(bonn(tmp_path), task)


def test_nothing_to_load(tmp_path):
    with pytest.raises(sj.InputError, match="nowhere: no such file or folder"):
        sj.load(tmp_path / "nowhere")
    with pytest.raises(sj.InputError, match="found no files"):
        sj.load(tmp_path)
    with pytest.raises(sj.InputError, match="no readable workbook"):
        sj.load(put(tmp_path / "a.xlsx", "PK"))
    with pytest.raises(sj.InputError, match="holds one segment"):
        sj.load(put(tmp_path / "Z001.txt", column(SIGNALS[0])))


def test_windows_of_a_segment_stay_in_its_group(tmp_path):
    data = sj.load(bonn(tmp_path), "Z-S", window=1000 / 173.61)
    np.testing.assert_array_equal(data.signals[5], SIGNALS[1, 1000:2000])
    assert data.names[5] == "Z002#2" and np.unique(data.groups, return_counts=True)[1].min() == 4
    assert data.notes == ("left out 388 samples after the last whole windows",)
    assert sj.load(tmp_path, rate=100).signals.shape == (4, 2360)


def classes(folder):
    rows = SIGNALS[:6, :50]
    put(folder / "Ictal" / "1.txt", column(rows[0]))
    put(folder / "Ictal" / "2_seizure.CSV", ",".join(map(str, rows[1])))
    put(folder / "Ictal" / "about.txt", "Recorded in 2019 at 200 Hz.\nAsk before sharing.")
    put(folder / "non-seizure" / "S001.txt", column(rows[2]))
    put(folder / "non-seizure" / ".DS_Store", b"\0")
    np.save(folder / "non-seizure" / "S002.npy", rows[3])
    put(folder / "sleep" / "S001.txt", column(rows[4]))
    scipy.io.savemat(folder / "sleep" / "S002.mat", {"sleep": rows[5][:, None], "fs": 200})
    return rows


def test_class_folders(tmp_path):
    rows = classes(tmp_path / "wrapper")
    with pytest.warns(sj.InputWarning, match="passed over.*about.txt"):
        data = sj.load(tmp_path, rate=200)
    np.testing.assert_array_equal(data.signals, rows)
    assert data.class_names == ("non-seizure", "sleep", "Ictal")
    assert data.labels.tolist() == [2, 2, 0, 0, 1, 1]
    merged = sj.load(tmp_path, "sleep+non-seizure-ictal", rate=200)
    assert merged.labels.tolist() == [1, 1, 0, 0, 0, 0]
    with pytest.raises(sj.InputError, match="--rate"):
        sj.load(tmp_path)


def test_folders_called_a_and_b_are_not_taken_for_bonn(tmp_path):
    for name in ("A/1.txt", "B/1.txt"):
        put(tmp_path / name, column(SIGNALS[0, :50]))
    with pytest.raises(sj.InputError, match="--rate"):
        sj.load(tmp_path)


def test_segments_of_unequal_length_need_a_window(tmp_path):
    classes(tmp_path)
    put(tmp_path / "sleep" / "long.txt", column(SIGNALS[0, :85]))
    with pytest.raises(sj.InputError, match=r"long\.txt: has 85 samples.*--window"):
        sj.load(tmp_path, rate=10)
    data = sj.load(tmp_path, rate=10, window=2)
    assert data.signals.shape == (16, 20) and len(set(data.groups)) == 6  # One is a copy.


def test_windows_of_simultaneous_files_share_a_group(tmp_path):
    first, other, third = np.random.default_rng(0).normal(size=(3, 2500))
    files = {"rest/a": first, "rest/b": first[:2100] + other[:2100] / 4, "ictal/c": third}
    for name, samples in files.items():
        put(tmp_path / f"{name}.txt", column(samples))
    data = sj.load(tmp_path, rate=100, window=10)
    assert data.names[1:3] == ("ictal/c.txt#2", "rest/a.txt#1")
    assert data.groups.tolist() == [0, 0, 1, 1, 1, 1]


def test_columns_are_matched_by_name(tmp_path):
    a, b = SIGNALS[:2, :30]
    put(tmp_path / "x" / "sub-1.csv", "C3,P3\n" + column(map("{},{}".format, a, b)))
    put(tmp_path / "y" / "sub-2.csv", "p3;c3\n" + column(map("{};{}".format, b, a)))
    data = sj.load(tmp_path, rate=10)
    np.testing.assert_array_equal(data.signals, [[a, b]] * 2)
    assert data.subjects == ("sub-1", "sub-2")
    np.testing.assert_array_equal(sj.load(tmp_path, rate=10, channels="C3-P3").signals, [a - b] * 2)


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.npy", npy(np.array([{}, {}])), "object values"),
        ("a.npy", npy(np.zeros(50)).replace(b"(50,), }       ", b"(999999999,), }"), "too short"),
        ("a.npy", npy(np.zeros((3, 4, 50))), "one segment in each file"),
        ("a.npy", b"junk", "not a NumPy array"),
        ("a.mat", b"junk" * 50, "not a readable MAT file"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "not a readable MAT file"),
        ("a.zip", b"PK\3\4", "not a whole zip"),
    ],
    ids=range(7),
)
def test_a_bad_binary_segment_is_named(tmp_path, name, content, cause):
    classes(tmp_path)
    put(tmp_path / "sleep" / name, content)
    with pytest.raises(sj.InputError, match=f"{name}: .*{cause}"):
        sj.load(tmp_path, rate=200)


def test_an_archive_writes_nothing_and_has_a_limit(tmp_path, monkeypatch):
    members = {name: column(SIGNALS[0, :50]) for name in ("x/1.txt", "/y/1.txt", "../z/1.txt")}
    path = zipped(tmp_path / "a.zip", members)
    assert sj.load(path, rate=10).class_names == ("x", "y")
    assert list(tmp_path.iterdir()) == [path] and not (tmp_path.parent / "z").exists()
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", 100)
    with pytest.raises(sj.InputError, match="unzip it first"):
        sj.load(path, rate=10)


def test_groups_are_the_components_of_the_correlation_graph(monkeypatch):
    monkeypatch.setattr(groups, "_BLOCK", 7)
    random = np.random.default_rng(0)
    mixing = random.normal(size=(40, 60)) * (random.random((40, 60)) < 0.03)
    signals = mixing @ random.normal(size=(60, 2048)) + 0.1 * random.normal(size=(40, 2048))
    total, expected = connected_components(np.abs(np.corrcoef(signals)) > 0.5)
    assert 5 < total < 35
    np.testing.assert_array_equal(correlation_groups(1e-6 * signals), expected)


def test_real_bonn_has_291_groups_whatever_the_task(real_eeg):
    whole = sj.load(real_eeg / "bonn", "all")
    assert whole.signals.shape == (500, 4097) and len(set(whole.groups)) == 291
    np.testing.assert_array_equal(sj.load(real_eeg / "bonn", "D-E").groups, whole.groups[300:])
