import csv

import mne
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.coding import GaborCode
from sparsejax.decomposition import GaborDecomposition, gabor_decomposition

RATE = 64
TIME = np.arange(100 * RATE) / RATE
# Time, scale, hertz, phase and µV. The second lies on the seam between two slices.
BURSTS = [(10.0, 0.8, 13.0, 0.0, 40), (50.05, 0.9, 12.0, -2.0, 60), (80.3, 0.6, 4.0, 1.0, 90)]
SETTINGS = {"atoms_per_second": 0.2, "scale": (0.5, 1.0)}


def burst(at, scale, hertz, phase, size):
    wave = np.cos(2 * np.pi * hertz * (TIME - at) + phase)
    return size * np.exp(-np.pi * ((TIME - at) / scale) ** 2) * wave


WAVES = np.array([burst(*row) for row in BURSTS])
SIGNALS = np.stack([WAVES.sum(axis=0) + 300, -WAVES[0] / 2])
RECORDING = sj.Recording.from_array(SIGNALS, RATE, ["C3", "=C4"])


@pytest.fixture(scope="module")
def found():
    return gabor_decomposition(RECORDING, **SETTINGS).select(amplitude=(2, None))


def test_the_table_is_in_seconds_hertz_and_microvolts(found):
    table = found.select(channels="EEG C3-Ref").table()
    columns = ["time_s", "scale_s", "frequency_hz", "phase_rad"]
    np.testing.assert_allclose(table[columns], np.array(BURSTS)[:, :4], atol=0.02)
    np.testing.assert_allclose(table["amplitude_uv"], np.abs(WAVES).max(axis=1), rtol=0.01)
    np.testing.assert_allclose(table["peak_to_peak_uv"], np.ptp(WAVES, axis=1), rtol=0.01)
    np.testing.assert_allclose(table["energy_uv2s"], np.sum(WAVES**2, axis=1) / RATE, rtol=0.01)
    assert len(found) == 4 and found.explained.min() > 0.999


def test_chosen_atoms_rebuild_their_part(found):
    spindles = found.select(frequency=(11, 15))
    expected = np.stack([WAVES[0] + WAVES[1], SIGNALS[1]])
    np.testing.assert_allclose(spindles.reconstruct(), expected, atol=0.3)
    np.testing.assert_allclose(spindles.reconstruct(50, 51), expected[:, 3200:3264], atol=0.3)
    table = found.table().sort_values("energy_uv2s")
    for rows in (table[-1:], table["frequency_hz"] < 5, found.table()["time_s"].to_numpy() > 70):
        np.testing.assert_allclose(found.select(rows).reconstruct()[0], WAVES[2], atol=0.3)


def test_the_map_holds_each_atoms_energy_in_its_place(found):
    times, frequencies, power = found.energy_map(shape=(32, 20))
    energy = power * (times[1] - times[0]) * (frequencies[1] - frequencies[0])
    assert energy.sum() == pytest.approx(found.table()["energy_uv2s"].sum())
    times, frequencies, power = found.energy_map(78, 82, max_frequency=8)
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert (times[column], frequencies[row]) == pytest.approx((80.3, 4), abs=0.03)
    # The Wigner distribution of a unit Gaussian peaks at 2.
    assert power.max() == pytest.approx(2 * np.sum(WAVES[2] ** 2) / RATE, rel=0.02)


def test_a_code_with_shared_atoms_gets_units():
    position, scale, frequency = np.array([[640.0, 0], [51.2, 1], [2 * np.pi * 13 / RATE, 0]])
    values = np.linalg.norm(WAVES[0]) * np.array([[1, 0], [-0.5, 0]])
    code = GaborCode(position, scale, frequency, np.zeros((2, 2)), values, np.int32(0), len(TIME))
    signals = np.stack([WAVES[0], SIGNALS[1]])
    found = GaborDecomposition.from_code(code, signals, RATE)
    np.testing.assert_allclose(found.reconstruct(), signals, atol=1e-3)
    table = found.table()[["atom", "amplitude_uv", "phase_rad"]]
    np.testing.assert_allclose(table, [[0, 40, 0], [0, 20, -np.pi]], atol=1e-3)


def test_a_sample_that_is_not_finite_is_reported_and_spares_the_rest():
    spoiled = SIGNALS.copy()
    spoiled[0, 100] = np.nan
    raw = mne.io.RawArray(spoiled * 1e-6, mne.create_info(["1", "2"], RATE, "eeg"), verbose="error")
    with pytest.warns(sj.SolverWarning, match="1 of 8 slices"):
        found = gabor_decomposition(raw, **SETTINGS)
    assert len(found.select(amplitude=(2, None))) == 4


def test_the_command_writes_a_table_and_a_page(tmp_path, capsys):
    path = sj.data.write_recording(tmp_path / "night.edf", RECORDING)
    flags = ["--atoms_per_second=0.2", "--min_scale=0.5", "--max_scale=1", "--channels=C3,=C4"]
    assert execute(["decompose", f"--data={path}", f"--out={tmp_path}", "--nocache", *flags]) == 0
    assert "[4/4 slices]" in capsys.readouterr().err
    with (tmp_path / "night_gabor.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["amplitude_uv"]) > 2]
    listed = sorted((row["channel"], round(float(row["frequency_hz"]))) for row in rows)
    assert listed == [("'=C4", 13), ("C3", 4), ("C3", 12), ("C3", 13)]
    assert (tmp_path / "night_gabor.html").read_text().count("<img") == 2
    assert sj.read_recording(path).seizures == ()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--start=70"], "within 0 to 60 s"),
        (["--start=9", "--stop=3"], "a later stop"),
        (["--min_frequency=200"], "outside the recording's 0 to 64 Hz"),
        (["--energy_share=95"], "such as 0.95"),
        (["--method=gabor", "--atoms=3"], "belongs to --method=learned"),
        (["--length=500"], "is in seconds"),
        (["--dictionary=absent.npz"], "no such file"),
    ],
)
def test_a_bad_flag_gets_one_line(flags, message, tmp_path, capsys):
    assert execute(["decompose", f"--out={tmp_path}", "--nocache", *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not list(tmp_path.iterdir())
