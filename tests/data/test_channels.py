"""Scalp or intracranial, and which channels and columns are EEG."""

import tracemalloc

import numpy as np
import pytest

import sparsejax as sj
from sparsejax.data import BIPOLAR, REFERENTIAL, common_channels, resample, simulate_recording
from tests.data.builders import column, digital, edf_bytes, put, put_edf, stamps

OLD = [{"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}.get(name, name) for name in REFERENTIAL]
DENSE = [f"{row}{n}" for row in ("F", "FC", "C", "CP", "P") for n in (1, 2, 3, 4, 5, 6, "z")]


def shafts(names, contacts=8, form="{}{}"):
    return [form.format(name, n) for name in names.split() for n in range(1, contacts + 1)]


def opened(tmp_path, labels, *channels, **options):
    rows = put_edf(tmp_path / "a.edf", 2, labels, rate=8)
    return sj.read_recording(tmp_path / "a.edf", *channels, **options), rows


@pytest.mark.parametrize(
    ("labels", "each"),
    [
        (shafts("T"), 8),
        (shafts("T", 6), 6),
        (shafts("A B C T H", 10), 10),
        (shafts("A M G F P", 4), 4),
        (shafts("LA RA", 2), 2),
        (shafts("LOC ROC 1Ld", 3), 3),
        (shafts("LOC ROC ACC TEMP HR POLE E"), 8),
        (shafts("R_Hip L_Amy L_A", form="{}_{}"), 8),
        (shafts("A A' T T'", form="POL {}{}"), 8),
        (shafts("LA T O", form="EEG {} {:02}-Ref"), 8),
        (shafts("L-Amy T", form="{}-{}"), 8),
        (shafts("LT1 LT11", 12, form="{}_{}"), 12),
        (shafts("a A t T"), 8),
        (shafts("A T", form="{}{}-G2"), 8),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_no_contact_is_dropped_merged_or_renamed(tmp_path, labels, each):
    recording, rows = opened(tmp_path, [*labels, "ECG1", "ECG2", "DC01", "TRIG"])
    assert recording.intracranial and recording.channels == tuple(labels)
    keys = common_channels([recording])
    np.testing.assert_array_equal(recording.select(keys).read(), rows[:-4])
    on_shafts = rows[:-4].reshape(-1, each, 16)
    expected = (on_shafts[:, :-1] - on_shafts[:, 1:]).reshape(-1, 16)
    np.testing.assert_array_equal(recording.select("bipolar").read(), expected)


@pytest.mark.parametrize(
    "labels",
    [
        OLD,
        [f"EEG {name}-REF" for name in [*OLD, "T1", "T2", "A1", "A2", *range(20, 33)]],
        [*OLD, *shafts("X", 31, "POL {}{}")],
        [*OLD, *(f"C{n}" for n in range(33, 100))],
        [*DENSE, "T3", "T5"],
        ["T3", "T4", "T5", "T6"],
    ],
)
def test_scalp_recordings_keep_their_aliases(tmp_path, labels):
    recording, rows = opened(tmp_path, labels, "T7-P7")
    at = {
        label.removeprefix("EEG ").removesuffix("-REF"): row
        for label, row in zip(labels, rows, strict=True)
    }
    assert not recording.intracranial
    np.testing.assert_array_equal(recording.read(), [at["T3"] - at["T5"]])


def test_an_absent_contact_is_never_another(tmp_path):
    recording, _ = opened(tmp_path, shafts("T A", 6)[:-5])
    for name in ("T7", "T7-T8", "P7", "A1-A2"):
        with pytest.raises(sj.InputError, match="has no channel"):
            recording.select(name)
    pairs, _ = opened(tmp_path, ["A1-A2", "A2-A3", "A3-A4", "T1-T2", "T2-T3", "T3-T4"])
    assert pairs.montage.keys == pairs.select("bipolar").channels == pairs.channels


def test_scalp_and_depth_electrodes_together(tmp_path):
    recording, rows = opened(tmp_path, [*OLD, *shafts("LH", 4), "X1"])
    assert not recording.intracranial and len(recording.channels) == 23
    assert recording.select("bipolar").channels == BIPOLAR
    recording, rows = opened(tmp_path, ["Fz", "Cz", "C3", "C4", *shafts("LH T")])
    assert len(recording.channels) == 20 and len(recording.select("bipolar").channels) == 14
    np.testing.assert_array_equal(recording.select("lh 03-t7").read(), [rows[6] - rows[18]])


def test_the_user_can_say_otherwise(tmp_path):
    labels = ["T3", "T4", "T5", "T6"]
    assert opened(tmp_path, labels, "bipolar", intracranial=True)[0].channels == (
        "T3-T4",
        "T4-T5",
        "T5-T6",
    )
    assert opened(tmp_path, shafts("T", 6), intracranial=False)[0].select("T7").channels == ("T7",)
    put_edf(tmp_path / "a.edf", labels=labels, lists=stamps(range(40), {0: b"+8\x158\x14sz\x14\0"}))
    assert sj.load(tmp_path, intracranial=True).channels == tuple(labels)
    assert sj.load(tmp_path).channels == ("T7", "T8", "P7", "P8")


def test_numbered_channels_are_not_o1_and_o2(tmp_path):
    assert opened(tmp_path, ["01", "02", "03"])[0].montage.keys == ("01", "02", "03")


def test_two_spellings_of_a_contact_are_one_channel():
    both = [
        sj.Recording.from_array(digital(4), 10, shafts("LA", 4, f)) for f in ("{}{}", "{} {:02}")
    ]
    assert common_channels(both) == ("LA1", "LA2", "LA3", "LA4")


def test_a_headsets_other_signals_in_edf(tmp_path):
    others = ["COUNTER", "INTERPOLATED", "RAW_CQ", "CQ_AF3", "GYROX", "AccZ", "TIME_STAMP_s"]
    assert opened(tmp_path, ["AF3", "T7", *others, "EEG SD ACC X"])[0].channels == ("AF3", "T7")


EEG = digital(8, 300).reshape(2, 4, 300) / 4
N = np.arange(300)
UNIX = np.round(1.6e9 + (N + 12 * (N > 99)) / 256, 3)
STAMPS = [f"2020-01-01 10:00:{n / 250:06.3f}" for n in N]
SLOW = np.where(N % 10, 0, N % 7 + 1) / 8
EXPORTS = {
    "muse": ("timestamps,TP9,AF7,AF8,TP10,Right AUX", [UNIX], [N * 7 % 13]),
    "mind monitor": (
        "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,HSI_TP9,Battery,Elements",
        [STAMPS, [""] * 300],
        [N % 2, N * 0, [""] * 300],
    ),
    "emotiv": (
        "title:a, sampling rate:eeg_250;mot_32\nEEG.Counter,EEG.AF3,EEG.T7,EEG.Pz,EEG.T8,"
        "EEG.RawCq,CQ.AF3,EQ.T7,MOT.Q0,POW.AF3.Theta,MarkerIndex",
        [N % 128],
        [N % 5, N % 3, N % 4, SLOW, ["" if n % 16 else 1.5 for n in N]],
    ),
    "openbci": (
        "%OpenBCI Raw EEG Data\n%Sample Rate = 250 Hz\nSample Index, EXG Channel 0, EXG Channel 1,"
        " EXG Channel 2, EXG Channel 3, Accel Channel 0, Other, Timestamp, Timestamp (Formatted)",
        [N % 256],
        [SLOW, N * 0, UNIX, STAMPS],
    ),
    "older openbci": ("%OpenBCI Raw EEG Data", [(N + 200) % 256], [SLOW, [s[11:] for s in STAMPS]]),
    "brainflow": ("", [(N + (N > 50)) % 256], [SLOW, N * 0, UNIX]),
    "unicorn": (
        "EEG 1,EEG 2,EEG 3,EEG 4,Accelerometer X,Gyroscope Y,Counter",
        [],
        [N % 9, N % 11, N],
    ),
    "with units": ("t,C3,C4,Cz,Pz,Marker\ns,uV,uV,uV,uV,-", [N / 250], [N * 0]),
    "labelled": ("ch1,ch2,ch3,ch4,label,state", [], [N % 2, ["calm"] * 300]),
}


@pytest.mark.parametrize("device", EXPORTS)
def test_only_the_eeg_of_an_export_is_read(tmp_path, device):
    head, before, after = EXPORTS[device]
    for name, rows in zip(("rest", "seizure"), EEG, strict=True):
        lines = [",".join(map(str, cells)) for cells in zip(*before, *rows, *after, strict=True)]
        if device == "mind monitor":
            lines.insert(9, f"{STAMPS[9]},,,,,,,,/muse/elements/blink")
        put(tmp_path / name / "a.csv", column([head, *lines]))
    data = sj.load(tmp_path, rate=None if device in ("emotiv", "openbci") else 250)
    np.testing.assert_array_equal(data.signals, EEG)
    assert data.rate == 250 and "left out" in " ".join(data.notes)


def test_other_columns_can_be_named_and_a_bad_sample_is_placed(tmp_path):
    for name, rows in zip(("rest", "seizure"), EEG, strict=True):
        put(
            tmp_path / name / "a.csv",
            "C3,C4,ECG,GyroX\n" + column(map("{},{},{},{}".format, *rows)),
        )
    np.testing.assert_array_equal(sj.load(tmp_path, rate=9, channels="ecg").signals, EEG[:, 2])
    put(tmp_path / "rest" / "a.csv", "C3,C4,ECG\n1,2,3\n4,,6\n7,8,9\n3,1,2\n")
    with pytest.raises(sj.InputError, match="line 3, column 2: the cell is empty"):
        sj.load(tmp_path, rate=9)


def test_transposed_arrays_are_turned():
    rows = digital(3, 5000)
    for names in (None, ["C3", "C4", "Cz"]):
        recording = sj.Recording.from_array(rows.T, 100, names)
        np.testing.assert_array_equal(recording.read(), rows)
        assert "[samples, channels]" in recording.notes[0]
    assert len(sj.Recording.from_array(rows[:, :2], 100, list("abc")).channels) == 3
    np.testing.assert_array_equal(sj.load(EEG.swapaxes(1, 2), labels=[0, 1], rate=9).signals, EEG)


def test_a_masked_sample_is_missing():
    masked = np.ma.masked_equal(EEG[0], EEG[0, 1, 5])
    with pytest.raises(sj.InputError, match="NaN"):
        sj.Recording.from_array(masked, 100)
    with pytest.raises(sj.InputError, match="NaN"):
        sj.load(list(masked), labels=[0, 1, 0, 1], rate=100)


def test_an_absurd_rate_is_refused_before_memory_is_taken(tmp_path):
    put_edf(tmp_path / "a.edf", rate=256)
    put(tmp_path / "a.csv", "start,end\n8,16\n")
    data = sj.load(EEG, labels=[0, 1], rate=256)
    tracemalloc.start()
    for ask in (
        lambda: sj.load(tmp_path, rate=1e6),
        lambda: sj.load(data, rate=1e6),
        lambda: resample(np.broadcast_to(np.float32(1), (9999, 9999)), 256, 30_000),
        lambda: simulate_recording(rate=1e6),
    ):
        with pytest.raises(sj.InputError, match="rate"):
            ask()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 24


def test_names_above_a_few_long_rows_are_those_of_samples(tmp_path):
    for name, rows in zip(("rest", "seizure"), EEG, strict=True):
        lines = [[f"x{n}" for n in N], *rows]
        put(tmp_path / name / "a.csv", column(",".join(map(str, line)) for line in lines))
    np.testing.assert_array_equal(sj.load(tmp_path, rate=9).signals, EEG)


def at_rates(path, rates, **fields):
    rows = [np.zeros(10 * rate, int) for rate in rates.values()]
    return sj.read_recording(put(path, edf_bytes(rows, rates, **fields)))


@pytest.mark.parametrize("eeg", [("EEG1", "EEG(sec)"), ("C3A2", "C4-M1"), ("EEG Fpz-Cz",)])
@pytest.mark.parametrize("rate", [8, 128, 256])
def test_unknown_sensors_never_displace_eeg(tmp_path, eeg, rate):
    sensors = dict.fromkeys(["Flow", "Pres", "Therm", "Leg", "Sensor1"], rate)
    recording = at_rates(tmp_path / "a.edf", sensors | dict.fromkeys(eeg, 128), unit="")
    assert (recording.channels, recording.rate) == (eeg, 128)
    assert not any("left out" in warning for warning in recording.warnings)


def test_slow_sensors_do_not_decide_among_unknown_names(tmp_path):
    recording = at_rates(tmp_path / "a.edf", {"left": 128, "Vol1": 8, "Vol2": 8, "Vol3": 8})
    assert recording.channels == ("left",) and not (recording.warnings or recording.intracranial)


def test_dropping_eeg_is_a_warning(tmp_path):
    recording = at_rates(tmp_path / "a.edf", {"C3": 128, "C4": 128, "O1": 256, "ECG": 128})
    assert recording.channels == ("C3", "C4") and len(recording.notes) == 2
    assert len(recording.warnings) == 1 and "O1 (256 Hz)" in recording.warnings[0]


@pytest.mark.parametrize(
    "spare",
    [["C13", "C14", "C15"], ["C127", "C128"], ["Ch65", "Ch66", "Ch67"], ["POL E", "POL BP1", "X1"]],
)
@pytest.mark.parametrize("shaft", ["RH", "C"])
def test_spare_inputs_are_no_contacts(tmp_path, spare, shaft):
    contacts = [f"{name}{n}" for name in (shaft, "LA") for n in range(1, 7)]
    recording = at_rates(tmp_path / "a.edf", dict.fromkeys(contacts + spare, 4))
    assert recording.intracranial and list(recording.channels) == contacts
    assert len(recording.select("bipolar").channels) == 10


def test_a_grid_that_starts_late_is_kept(tmp_path):
    labels = [*(f"LA{n}" for n in range(1, 7)), *(f"G{n}" for n in range(33, 41))]
    assert list(at_rates(tmp_path / "a.edf", dict.fromkeys(labels, 4)).channels) == labels
