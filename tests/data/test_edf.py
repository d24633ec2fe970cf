import datetime
import json
import tracemalloc

import numpy as np
import pyedflib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsejax as sj
from sparsejax.data.formats import edf
from sparsejax.data.formats.edf_annotations import parse_lists
from tests.data.builders import LABELS, digital, edf_bytes, put, stamps

ROWS = digital()
SEIZURE = {4: b"+4\x153\x14seizure\x14\0"}
HABITS = {
    "plain": {},
    "unknown count": {"count": -1},
    "low count": {"count": 6},
    "high count": {"count": 99_999_999},
    "wiped date": {"date": "00.00.00"},
    "colons": {"time": "03:04:05"},
    "accent": {"patient": "René".encode("latin-1")},
    "micro in Latin-1": {"unit": b"\xb5V"},
    "micro in UTF-8": {"unit": "μV"},
    "upper case": {"unit": "UV"},
    "no unit": {"unit": ""},
    "volts": {"unit": ["V", "mV", "uV"], "low": [-0.001, -1, -1000], "high": [0.001, 1, 1000]},
    "decimal commas": {"low": "-1000,0", "high": "1000,0", "seconds": "1,0"},
    "decimal digital range": {"digital_low": "-2000.0"},
    "NUL padding": {"pad": b"\0"},
    "wrong header size": {"size": 256},
    "EDF+": {"lists": stamps(range(10), SEIZURE)},
    "free text": {"lists": stamps(range(10)), "patient": "anonymous"},
    "EDF+D": {"lists": stamps(range(10)), "kind": "EDF+D"},
    "stamps that stand still": {"lists": stamps([0] * 10)},
    "annotations in plain EDF": {"lists": stamps(range(10)), "kind": ""},
}


def opened(tmp_path, rows=ROWS, labels=LABELS, channels=None, **fields):
    return sj.read_recording(put(tmp_path / "a.edf", edf_bytes(rows, labels, **fields)), channels)


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("habit", HABITS)
def test_every_habit_gives_the_same_microvolts(tmp_path, monkeypatch, capfd, habit, width):
    monkeypatch.setattr(edf, "_BLOCK_BYTES", 1500)
    recording = opened(tmp_path, width=width, **HABITS[habit])
    assert (recording.channels, recording.rate, recording.duration) == (LABELS, 64, 10)
    np.testing.assert_allclose(recording.read(), ROWS / 2, atol=1e-4)
    np.testing.assert_allclose(recording.read(1.5, 7.25), ROWS[:, 96:464] / 2, atol=1e-4)
    assert capfd.readouterr() == ("", "")


def test_pyedflib_reads_a_sound_file_and_agrees_with_itself(tmp_path):
    recording = opened(tmp_path, low=700, high=-123.4, lists=stamps(range(10)))
    samples = recording.read()
    assert recording._source.reader == "pyedflib"
    assert recording.start == datetime.datetime(2020, 1, 2, 3, 4, 5)
    np.testing.assert_allclose(recording.ranges, [[-123.4, 700]] * 3)
    with pyedflib.EdfReader(str(recording.path)) as reader:
        np.testing.assert_allclose(samples, [reader.readSignal(n) for n in range(3)], atol=1e-4)


def test_a_refused_file_leaves_other_readers_working(tmp_path):
    good = put(tmp_path / "good.edf", edf_bytes(ROWS))
    with pyedflib.EdfReader(str(good)) as reader:
        opened(tmp_path, **HABITS["free text"]).read()
        np.testing.assert_array_equal(sj.read_recording(good).read(), ROWS / 2)
        np.testing.assert_array_equal(reader.readSignal(0), ROWS[0] / 2)
    opened(tmp_path, **HABITS["free text"]).read()
    np.testing.assert_array_equal(sj.read_recording(good).read(), ROWS / 2)


def test_a_truncated_file_gives_its_whole_records_and_says_so(tmp_path):
    path = put(tmp_path / "a.edf", edf_bytes(ROWS)[:-500])
    with pytest.warns(sj.InputWarning, match="a.edf: .*record count is 10.* 8 whole records"):
        recording = sj.read_recording(path)
    np.testing.assert_array_equal(recording.read(0, 100), ROWS[:, :512] / 2)


def test_gaps_keep_their_true_times(tmp_path):
    onsets = [0.25 + t for t in (0, 1, 2, 3, 4, 105, 106, 107, 108, 109)]
    lists = stamps(onsets, {6: b"+106.25\x153\x14d\xe9but crise\x14\0"})
    recording = opened(tmp_path, lists=lists, kind="EDF+D")
    assert recording.events == recording.seizures == ((106, 3, "début crise"),)
    assert (recording.gaps, recording.duration) == (((5, 105),), 110)
    assert recording.start.microsecond == 250_000
    np.testing.assert_array_equal(recording.read(106, 109), ROWS[:, 384:576] / 2)
    for rate in (64, 50):
        missing = np.isnan(recording.resample(rate).read()).all(axis=0)
        np.testing.assert_array_equal(np.flatnonzero(missing), np.arange(5 * rate, 105 * rate))


def test_channels_are_chosen_before_rates_are_compared(tmp_path):
    rows = [ROWS[0], np.tile(ROWS[1], 2), ROWS[2, :10], ROWS[2], np.tile(ROWS[0], 2), ROWS[1]]
    labels = ("C3", "ECG", "Temp", "-", "C4", "Cz")
    fields = {"digital_high": [2000, 2000, 2000, -2000, 2000, 2000]}
    recording = opened(tmp_path, rows, labels, **fields)
    assert (recording.channels, recording.available) == (("C3", "Cz"), labels)
    assert "ECG, Temp, -" in recording.notes[0] and "C4" in recording.notes[1]
    assert recording.select(["ecg"]).rate == 128
    assert recording.select(["C3-C4"], rate=32).read().shape == (1, 320)
    with pytest.raises(sj.InputError, match="differ in rate"):
        recording.select(["C3", "C4"])
    with pytest.raises(sj.InputError, match="no scale"):
        recording.select(["-"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "0 bytes"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"<html>" * 100, "not EDF or BDF"),
        (edf_bytes(ROWS)[:600], "ends inside its header"),
        (edf_bytes(ROWS, signals=9999), "9999 channels"),
        (edf_bytes(ROWS, signals="many"), "signal count is 'many'"),
        (edf_bytes(ROWS, samples=[64, -3, 64]), "signal 2: the samples per record"),
        (edf_bytes(ROWS, samples=99_999_999, seconds=999), "a data record takes 599,999,994 bytes"),
        (edf_bytes(ROWS, seconds=0), "record duration is '0'"),
        (edf_bytes(ROWS, seconds=99_999_999), "days"),
        (edf_bytes(ROWS, ("ECG", "EMG", "-")), "no EEG channel"),
        (edf_bytes([], (), lists=stamps(range(10)), seconds=0), "annotations but no signals"),
        (edf_bytes(ROWS, lists=stamps([0, 1, 2, 0, *range(6)]), kind="EDF+D"), "record 4"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gets_one_line_and_no_memory(tmp_path, content, cause):
    path = put(tmp_path / "bad.edf", content)
    tracemalloc.start()
    with pytest.raises(sj.InputError, match=f"bad.edf.*{cause}") as error:
        sj.read_recording(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "\n" not in str(error.value) and peak < 20e6


@pytest.mark.parametrize("habit", ["plain", "low count"])
def test_a_slice_takes_memory_for_itself_alone(tmp_path, habit):
    recording = opened(tmp_path, digital(3, 2_000_000), records=2000, **HABITS[habit])
    recording.read(0, 1)
    tracemalloc.start()
    recording.read(1000, 1010)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@settings(max_examples=300)
@given(
    edits=st.lists(st.tuples(st.integers(0, 1800), st.sampled_from(b"019-+., e\0\x14\xff"))),
    length=st.integers(1000, 9000),
)
def test_damage_gives_samples_or_an_input_error(tmp_path, edits, length):
    content = bytearray(edf_bytes(ROWS, lists=stamps(range(10), SEIZURE), kind="EDF+D"))
    for position, byte in edits:
        content[position] = byte
    try:
        recording = sj.read_recording(put(tmp_path / "a.edf", bytes(content[:length])))
        samples = recording.read_samples(0, 200)
    except sj.InputError as error:
        assert "a.edf" in str(error)
    else:
        assert samples.shape == (len(recording.channels), min(200, recording.samples))


@given(
    st.lists(
        st.tuples(
            st.integers(-999, 10**7).map(lambda n: n / 100),
            st.integers(0, 9999).map(lambda n: n / 10),
            st.text(st.characters(min_codepoint=32, exclude_categories=["Cs"]), min_size=1),
        )
    ),
    st.sampled_from([b"\0", b""]),
)
def test_annotation_lists_round_trip(events, after_stamp):
    entries = [f"{onset:+}\x15{span}\x14{text}\x14\0".encode() for onset, span, text in events]
    assert parse_lists(b"+7.5\x14\x14" + after_stamp + b"".join(entries)) == (7.5, events, 0)


def test_real_variants_agree_with_their_truth(real_eeg):
    folder = real_eeg / "edf-variants"
    for name, truth in json.loads((folder / "truth.json").read_text()).items():
        whole = sj.read_recording(folder / name)
        assert list(whole.available) == truth["labels"], name
        assert [list(event) for event in whole.events] == truth["annotations"], name
        for index, samples in enumerate(truth["samples"]):
            if samples is not None:
                one = whole.select([index])
                values = one.read()[0]
                assert one.rate == pytest.approx(truth["rates"][index]), name
                assert np.isfinite(values).sum() == samples, name
                if first := truth["first_uv"][index]:
                    np.testing.assert_allclose(values[:3], first, atol=1e-3, err_msg=name)
        for onset in truth["record_onsets"]:
            assert any(start <= onset < stop for start, stop in whole.stretches), name


def test_real_samples_open_or_say_why(real_eeg):
    for path in [*(real_eeg / "edf-samples").iterdir(), *real_eeg.glob("chbmit-23-channels/*")]:
        if "Hypnogram" in path.name:
            with pytest.raises(sj.InputError, match="annotations but no signals"):
                sj.read_recording(path)
        else:
            assert np.nanstd(sj.read_recording(path).read()) > 0, path.name
