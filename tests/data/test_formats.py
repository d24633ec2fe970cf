"""The formats that MNE reads, its objects, data frames and MAT files."""

import datetime
import json
import struct
import sys
import time
import tracemalloc
import zipfile

import h5py
import jax
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.data import as_recording, describe, find_recordings, limits, read_annotations
from tests.data.builders import (
    digital,
    put,
    put_brainvision,
    put_edf,
    put_eeglab,
    put_nihon,
    put_persyst,
    spans,
)

LABELS, RATE = ["C3", "T3", "T5", "ECG"], 50
ROWS = digital(4, 40 * RATE)
EVENTS = [(2, 1, "blink"), (10, 0, "Seizure onset"), (22, 0, "Seizure end")]
START = datetime.datetime(2020, 1, 2, 3, 4, 5)


def raw_of(rows=ROWS, labels=LABELS, types="eeg", events=EVENTS, **options):
    raw = mne.io.RawArray(
        rows * 0.5e-6, mne.create_info(labels, RATE, types), verbose=False, **options
    )
    return raw.set_annotations(mne.Annotations(*zip(*events, strict=True)) if events else None)


def put_fif(path, rows, labels, rate, events, suffix=".fif"):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw_of(rows, labels, events=events, first_samp=700).save(f"{path}{suffix}", verbose="error")
    return path.with_name(path.name + suffix)


WRITERS = {
    "brainvision": put_brainvision,
    "brainvision by channel": lambda *given: put_brainvision(*given, order="VECTORIZED"),
    "eeglab": put_eeglab,
    "eeglab in one file": lambda *given: put_eeglab(*given, inside=True),
    "fif": put_fif,
    "fif.gz": lambda *given: put_fif(*given, suffix=".fif.gz"),
    "persyst": put_persyst,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_works_wherever_edf_does(tmp_path, capsys, kind):
    path = WRITERS[kind](tmp_path / "ann" / "night", ROWS, LABELS, RATE, EVENTS)
    recording = sj.read_recording(path)
    assert (recording.name, recording.channels) == ("night", ("C3", "T3", "T5"))
    assert spans(recording) == spans(read_annotations(path)) == [(10, 22)]
    np.testing.assert_allclose(recording.read(3, 7), ROWS[:3, 150:350] / 2, rtol=1e-6)
    pair = recording.select("bipolar").read()
    np.testing.assert_allclose(pair, [(ROWS[1] - ROWS[2]) / 2], atol=1e-3)
    put(tmp_path / "ann" / "night.csv", "start,end\n30,34\n")
    data = sj.load(tmp_path)
    assert data.labels.sum() == 4 and set(data.subjects) == {"ann"}
    assert execute(["info", f"--data={tmp_path}", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["recordings"], facts["seizures"], facts["seconds"]) == (1, 2, 40)


def test_any_of_a_recordings_files_opens_it(tmp_path):
    for suffix, write in ((".eeg", put_brainvision), (".fdt", put_eeglab), (".dat", put_persyst)):
        header = write(tmp_path / suffix[1:], ROWS, LABELS, RATE)
        assert sj.read_recording(header.with_suffix(suffix)).path == header
    assert [file.open().start for file in find_recordings(tmp_path)] == [START, START, None]


def test_a_renamed_brainvision_recording_finds_its_own_files(tmp_path):
    put_brainvision(tmp_path / "old", ROWS, LABELS, RATE, EVENTS)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("new"))
    recording = sj.read_recording(tmp_path / "new.vhdr")
    assert spans(recording) == [(10, 22)] and "old.eeg" in recording.notes[0]


def test_slices_across_nihon_kohdens_blocks(tmp_path):
    path = put_nihon(tmp_path / "a.EEG", np.split(ROWS[:3], [500, 800], axis=1), RATE)
    recording, expected = sj.read_recording(path), ROWS[:3] * 6400 / 65536
    assert recording.channels == ("C3", "CZ", "T3")
    for first, last in ((0, 2000), (450, 550), (499, 801), (790, 1999)):
        np.testing.assert_allclose(
            recording.read_samples(first, last), expected[:, first:last], atol=1e-2
        )
    cropped = as_recording(mne.io.read_raw(path, verbose="error").crop(5))
    np.testing.assert_allclose(cropped.read(4, 12), expected[:, 450:850], atol=1e-2)
    put_edf(tmp_path / "a.EDF")
    assert [file.path.name for file in find_recordings(tmp_path)] == ["a.EDF"]


def test_a_slice_takes_no_more_memory_in_a_long_file(tmp_path):
    path = put_brainvision(tmp_path / "a", ROWS, LABELS, RATE)
    sj.read_recording(path)
    with path.with_suffix(".eeg").open("r+b") as file:
        file.truncate(1 << 28)
    tracemalloc.start()
    sj.read_recording(path).read(500_000, 500_060)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 22


def damage(path, old, new):
    put(path, path.read_bytes().replace(old, new))


@pytest.mark.parametrize(
    ("kind", "spoil", "cause"),
    [
        ("brainvision", lambda p: p.with_suffix(".eeg").unlink(), r"absent \(a.eeg\)"),
        ("brainvision", lambda p: put(p.with_suffix(".eeg"), b""), "no samples"),
        ("brainvision", lambda p: damage(p, b"Channels=4", b"Channels=999999999"), "limit is 4096"),
        ("brainvision", lambda p: damage(p, b"=20000.0", b"=0.01"), "rate of 1e\\+08"),
        ("brainvision", lambda p: damage(p, b"=20000.0", b"=9e12"), "limit is 366"),
        (
            "brainvision",
            lambda p: damage(p, b"INT_16", b"INT_16\nUseBigEndianOrder=YES"),
            "big-endian",
        ),
        ("brainvision by channel", lambda p: put(p.with_suffix(".eeg"), b"123456"), "6 bytes"),
        ("eeglab", lambda p: put(p.with_suffix(".fdt"), b"1234"), "cannot be read"),
        ("eeglab", lambda p: put(p, b"junk" * 99), "MNE cannot read it"),
        ("fif", lambda p: put(p, b"junk" * 99), "MNE cannot read it"),
        ("fif", lambda p: put(p, "version https://git-lfs.github.com"), "git lfs pull"),
        ("persyst", lambda p: p.with_suffix(".dat").unlink(), "absent"),
    ],
)
def test_a_damaged_file_gets_one_line(tmp_path, kind, spoil, cause):
    spoil(path := WRITERS[kind](tmp_path / "a", ROWS, LABELS, RATE, EVENTS))
    with pytest.raises(sj.InputError, match=rf"^\S*a\.\w+[:,] .*{cause}.*$"):
        sj.read_recording(path)


def test_a_lone_part_and_a_missing_library_are_named(tmp_path, monkeypatch):
    with pytest.raises(sj.InputError, match=r"a\.eeg: .*put its \.vhdr"):
        sj.read_recording(put(tmp_path / "a.eeg", b"\1\2" * 999))
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    put(tmp_path / "b.mff" / "info.xml", "")
    with pytest.raises(sj.InputError, match="pip install mffpy"):
        find_recordings(tmp_path)[0].open()


def test_types_bad_channels_and_pauses_of_a_raw():
    raw = raw_of(labels=["C3", "C4", "heart", "odd"], types=["eeg", "eeg", "ecg", "eeg"])
    raw.info["bads"] = ["C4"]
    raw.annotations.append(30, 2, "BAD_ACQ_SKIP")
    recording = as_recording(raw.set_meas_date(START.replace(tzinfo=datetime.UTC)).crop(5))
    assert (recording.channels, recording.bad, recording.gaps) == (
        ("C3", "odd"),
        ("C4",),
        ((25, 27),),
    )
    assert spans(recording) == [(5, 17)] and recording.start.second == 10
    assert np.isnan(recording.read(25, 27)).all()
    np.testing.assert_allclose(recording.select("C4").read(27), ROWS[1:2, 1600:] / 2, rtol=1e-6)
    raw.pick(["odd"])
    with pytest.raises(sj.InputError, match="has changed"):
        recording.read()


def test_raws_stand_for_recordings(tmp_path):
    assert sj.load([raw_of(), raw_of(events=[])]).groups.tolist() == [0] * 9 + [1] * 10
    table = put(tmp_path / "times.csv", "start,end\n4,12\n")
    (found,) = find_recordings(raw_of(events=[]), annotations=table)
    assert spans(found.open()) == [(4, 12)] and describe(raw_of())["seizures"] == 1
    assert as_recording(raw_of(labels=list("abcd"), types="seeg")).intracranial
    with pytest.raises(sj.InputError, match="a ndarray is no recording"):
        as_recording(ROWS)


def epochs_of():
    raw = raw_of(types=["eeg", "eeg", "eeg", "ecg"])
    raw.info["bads"] = ["T5"]
    events = np.array([[100 * n, 0, 1 + n % 2] for n in range(6)])
    people = pd.DataFrame({"subject": list("aabbcc")})
    names = {"seizure": 1, "rest": 2}
    return mne.Epochs(raw, events, names, 0, 99 / RATE, None, metadata=people, verbose="error")


def test_epochs_are_a_data_set_or_a_recording(tmp_path):
    epochs = epochs_of()
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    frame = epochs_of().load_data().drop_channels("T5").to_data_frame(verbose="error")
    for source in (epochs, tmp_path / "a-epo.fif", frame):
        data = sj.load(source)
        assert (data.class_names, data.rate) == (("rest", "seizure"), RATE)
        assert data.labels.tolist() == [1, 0] * 3 and data.signals.shape == (6, 2, 100)
        np.testing.assert_allclose(data.signals[3], ROWS[:2, 300:400] / 2, rtol=1e-6)
    assert sj.load({"a": epochs["rest"], "b": epochs[:1]}).labels.tolist() == [0, 0, 0, 1]
    assert sj.load([epochs, epochs]).subjects == tuple("aabbcc" * 2)
    assert spans(as_recording(epochs)) == [(0, 2), (4, 6), (8, 10)]


def test_a_model_says_that_bare_epochs_are_in_volts():
    epochs = epochs_of().load_data().pick([0, 1])
    model = sj.SRC().fit(jax.random.key(0), epochs)
    with pytest.warns(sj.InputWarning, match="in volts"):
        scores = model.scores(epochs)
    np.testing.assert_allclose(scores, model.scores(epochs.get_data()))


SECONDS = np.arange(2000) / RATE
FRAME = pd.DataFrame(dict(zip(LABELS, ROWS, strict=True)))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.set_index(SECONDS),
        FRAME.set_index(pd.to_timedelta(SECONDS, "s")),
        FRAME.set_index(pd.date_range(START, periods=2000, freq="20ms", tz="Europe/Rome")),
        FRAME.assign(time=SECONDS + 7, counter=np.arange(2000) % 128, note="x"),
        FRAME.assign(timestamp=1.6e12 + 1000 * SECONDS),
        FRAME.assign(**{"Time (ms)": 1000 * SECONDS}),
    ],
)
def test_a_data_frame_with_times_is_a_recording(frame):
    recording = as_recording(frame.assign(seizure=(SECONDS >= 10) & (SECONDS < 22)))
    assert (recording.rate, recording.channels, spans(recording)) == (
        RATE,
        ("C3", "T3", "T5"),
        [(10, 22)],
    )
    np.testing.assert_array_equal(recording.read(), ROWS[:3])


def test_frames_with_lost_rows_or_without_times():
    lossy = as_recording(FRAME.set_index(SECONDS).drop(SECONDS[500:600]))
    assert lossy.gaps == ((10, 12),) and lossy.rate == RATE
    np.testing.assert_array_equal(lossy.read(12), ROWS[:3, 600:])
    assert sj.read_recording(FRAME, rate=100).duration == 20
    assert (
        sj.load(
            FRAME.assign(label=np.where(SECONDS < 8, "seizure", "rest")), rate=RATE
        ).labels.sum()
        == 2
    )
    with pytest.raises(sj.InputError, match="states no sampling rate"):
        as_recording(FRAME)
    with pytest.raises(sj.InputError, match="column T3, row 3: NaN"):
        sj.read_recording(FRAME.assign(T3=np.where(SECONDS == 0.04, np.nan, 1)), rate=RATE)


def test_a_data_frame_of_segments():
    frame = pd.DataFrame(ROWS[:, :20] / 8).assign(label=["a", "seizure"] * 2, subject=list("xxyy"))
    data = sj.load(frame, rate=RATE)
    np.testing.assert_array_equal(data.signals, ROWS[:, :20] / 8)
    assert data.labels.tolist() == [0, 1, 0, 1] and data.subjects == tuple("xxyy")
    assert len(sj.load(frame.iloc[:, :20], labels=frame.label, rate=RATE)) == 4


def put_mat73(path, rows):
    with h5py.File(path, "w", userblock_size=512) as file:
        clip = file.create_group("clip")
        clip.attrs["MATLAB_class"] = np.bytes_("struct")
        for name, value in (("data", rows.T), ("fs", [[RATE]])):
            clip.create_dataset(name, data=value, dtype=float).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def put_mat(content):
    return lambda path, rows: scipy.io.savemat(path, content(rows), do_compression=True)


NAMES = np.array(["C3", "C4", "Cz"], object)
MATS = {
    "7.3": put_mat73,
    "struct": put_mat(
        lambda x: {"clip_1": {"data": x, "sampling_frequency": RATE, "channels": NAMES}}
    ),
    "nested": put_mat(lambda x: {"a": {"b": {"x": x.T, "channelIndices": [1, 2, 3]}}, "Fs": RATE}),
    "with a mask": put_mat(lambda x: {"x": x, "mask": x[0] > 0, "fs": RATE}),
    "with times": put_mat(lambda x: {"x": x, "t": SECONDS[:100], "srate": RATE}),
}


@pytest.mark.parametrize("kind", MATS)
def test_mat_files_give_their_signal_and_rate(tmp_path, monkeypatch, kind):
    clips = digital(6, 100).reshape(2, 3, 100)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, rows in zip(("rest", "seizure"), clips, strict=True):
            MATS[kind](path := put(tmp_path / "clips" / name / "a.mat", b""), rows)
            archive.write(path, f"{name}/a.mat")
    for source in ("clips", "all.zip"):
        data = sj.load(tmp_path / source)
        np.testing.assert_array_equal(data.signals, clips)
        assert data.rate == RATE and data.channels[0] == ("C3" if kind == "struct" else "1")
    assert sj.load(tmp_path / "clips", rate=25).signals.shape == (2, 3, 50)
    monkeypatch.setattr(limits, "ARRAY_BYTES", 2000)
    with pytest.raises(sj.InputError, match="unpacked, takes"):
        sj.load(tmp_path / "clips")


def test_a_mat_file_with_two_signals_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"left": ROWS[0], "right": ROWS[1]}})
    with pytest.raises(sj.InputError, match=r"several numeric arrays \(s.left, s.right\)"):
        sj.load(tmp_path, rate=RATE)


@pytest.mark.parametrize("name", ["*.vhdr", "*.set", "*.fif", "*.EEG", "*.lay"])
def test_real_files_give_mnes_samples(real_eeg, name):
    (path,) = (real_eeg / "other-formats").glob(f"*/{name}")
    raw, recording = mne.io.read_raw(path, verbose="error"), sj.read_recording(path)
    expected = raw.get_data(list(recording.channels)) * 1e6
    np.testing.assert_allclose(recording.read(), expected, rtol=1e-6)
    assert recording.bad == tuple(raw.info["bads"]) and len(recording.events) == len(
        raw.annotations
    )


def test_a_split_fif_file_is_one_recording(tmp_path):
    raw_of(np.tile(ROWS, 80)).save(tmp_path / "a.fif", split_size="2MB", verbose="error")
    put_fif(tmp_path / "a-9", ROWS, LABELS, RATE, EVENTS)
    assert (tmp_path / "a-2.fif").exists()
    assert [file.open().duration for file in find_recordings(tmp_path)] == [40, 3200]


def put_egi(path, counts):
    fields = (2, 2020, 3, 29, 2, 30, 0, 0, 50, len(counts), 1, 16, 6554, counts.shape[1], 0)
    return put(path, struct.pack(">ihhhhhhihhhhhih", *fields) + counts.T.astype(">i2").tobytes())


def put_neuroscan(path, counts, stated=True):
    head = bytearray(900 + 75 * len(counts))
    head[225:233], head[235:243] = b"29/03/20", b"02:30:00"
    struct.pack_into("<H4xH", head, 370, len(counts), 50)
    struct.pack_into("<i", head, 864, counts.shape[1] * stated)
    struct.pack_into("<ifi", head, 886, len(head) + 2 * counts.size, 0, 1)
    for n in range(len(counts)):
        struct.pack_into("<2s17xff32xf8xf", head, 900 + 75 * n, b"C%d" % (n + 3), 1, 1, 204.8, 0.1)
    return put(path, bytes(head) + counts.T.astype("<i2").tobytes() + struct.pack("<Bll", 2, 0, 0))


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set")
@pytest.mark.parametrize("zone", ["CET-1CEST,M3.5.0,M10.5.0/3", "PST8"])
@pytest.mark.parametrize(("write", "name"), [(put_egi, "a.raw"), (put_neuroscan, "a.cnt")])
def test_the_wall_clock_and_microvolts_on_any_machine(tmp_path, monkeypatch, zone, write, name):
    """The start is 02:30 on a night when Europe's clocks skipped that hour."""
    counts = digital(2, 2000)
    put(tmp_path / "a.csv", "start,end\n02:30:10,02:30:20")
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            recording = sj.read_recording(write(tmp_path / name, counts))
    finally:
        time.tzset()
    assert recording.start == datetime.datetime(2020, 3, 29, 2, 30)
    assert spans(recording) == [(10, 20)]
    np.testing.assert_allclose(recording.read(), counts / 10, rtol=1e-3)


def test_a_start_in_utc_gets_its_offset_and_mnes_annotations_still_fit(tmp_path):
    raw = raw_of().set_meas_date(START.replace(tzinfo=datetime.UTC))
    raw.info._unlocked, raw.info["utc_offset"] = True, "-0530"
    raw.set_annotations(mne.Annotations([10], [5], ["seizure"])).annotations.save(
        tmp_path / "a.csv"
    )
    recording = as_recording(raw.set_annotations(None), annotations=tmp_path / "a.csv")
    assert recording.start == START - datetime.timedelta(hours=5.5)
    assert spans(recording) == [(10, 15)]


def test_eximia_is_in_microvolts(tmp_path):
    path = put(tmp_path / "a.nxe", np.full((20, 64), 1000, "<i2").tobytes())
    np.testing.assert_allclose(sj.read_recording(path).read(), 76.295, rtol=1e-4)


def test_a_refusal_names_the_real_cause(tmp_path):
    counts = digital(2, 100)
    whole = put_neuroscan(tmp_path / "a.cnt", counts).read_bytes()
    put(tmp_path / "d.mff" / "info.xml", "")
    (tmp_path / "d.mff" / "signal1.bin").symlink_to("../.git/annex/objects/x")
    header = put_brainvision(tmp_path / "e.vhdr", counts, ["C3", "C4"], 50)
    put(header.with_suffix(".vmrk"), "version https://git-lfs.github.com/spec/v1\n")
    (tmp_path / "f.set").symlink_to("../.git/annex/objects/y")
    for path, cause in {
        put_neuroscan(tmp_path / "a.cnt", counts, stated=False): "states no number of samples",
        put(tmp_path / "b.cnt", whole[:-99]): "larger than file size",
        put(tmp_path / "c.dat", "BCI2000V= 1.1"): "ignores its gains",
        **dict.fromkeys([tmp_path / "d.mff", header, tmp_path / "f.set"], "datalad get"),
    }.items():
        with pytest.raises(sj.InputError, match=cause):
            sj.read_recording(path)


@pytest.mark.parametrize("name", ["a.mff", "a.ds", "a.mefd"])
def test_a_recording_that_is_a_folder_can_be_named(tmp_path, name):
    put(tmp_path / name / "part.bin", "")
    put(tmp_path / "a.csv", "start,end\n1,9")
    (file,) = find_recordings(tmp_path / name)
    assert spans(file.annotations) == [(1, 9)]


def test_windows_knows_its_free_memory(monkeypatch):
    import psutil

    from sparsejax.memory import host_bytes

    free = psutil.virtual_memory()._replace(available=1234)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: free)
    monkeypatch.setattr(sys, "platform", "win32")
    assert host_bytes() == 1234
