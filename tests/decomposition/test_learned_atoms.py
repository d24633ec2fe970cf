import jax
import mne
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.decomposition import (
    ConvolutionalDictionary,
    convolutional_decomposition,
    convolutional_pursuit,
    event_table,
    learn_convolutional_dictionary,
)
from sparsejax.report.atom_plots import plot_learned_atoms

RATE, CHANNELS, AT = 50, ("Fp1", "Fp2", "T7", "T8", "Oz"), np.arange(20)
BLINK = np.outer([1, 0.9, 0.2, 0.2, 0], np.exp(-(((AT - 10) / 4) ** 2)))
SPIKE = np.outer([0.1, 0, 1, -0.2, 0.2], (AT == 6) - 0.4 * np.exp(-(((AT - 11) / 3) ** 2)))
ATOMS = np.array([atom / np.linalg.norm(atom) for atom in (BLINK, SPIKE)])
DICTIONARY = ConvolutionalDictionary(ATOMS, RATE, CHANNELS)
# One blink lies across the seam between two slices, at sample 3000.
STARTS = np.arange(110, 5900, 180), np.arange(190, 5900, 180)


def train(starts, atom):
    signals = np.zeros((len(CHANNELS), 6000))
    for start in starts:
        signals[:, start : start + 20] += atom
    return signals


BLINKS = train(STARTS[0], 150 * BLINK)
DRIFT = 400 + 100 * np.sin(np.arange(6000) / 200)
NOISE = np.random.default_rng(0).normal(0, 3, BLINKS.shape)
SIGNALS = BLINKS + train(STARTS[1], -120 * SPIKE) + DRIFT + NOISE
RECORDING = sj.Recording.from_array(SIGNALS, RATE, CHANNELS)


def as_raw():
    return mne.io.RawArray(SIGNALS * 1e-6, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")


def test_each_event_is_listed_once_and_blinks_come_out():
    shuffled = RECORDING.select(CHANNELS[::-1])
    found = convolutional_decomposition(shuffled, DICTIONARY)
    blinks, spikes = found.select(atoms=0, score=(8, None)), found.select(atoms=1, score=(None, -8))
    np.testing.assert_allclose(blinks.table()["peak_s"], (STARTS[0] + 10) / RATE, atol=0.021)
    np.testing.assert_allclose(spikes.table()["peak_s"], (STARTS[1] + 6) / RATE)
    np.testing.assert_allclose(spikes.table()["amplitude_uv"], -120 * SPIKE.max(), rtol=0.1)
    assert set(spikes.table()["channel"]) == {"T7"}
    assert np.sum((blinks.reconstruct() - BLINKS) ** 2) < 0.01 * np.sum(BLINKS**2)
    np.testing.assert_allclose(blinks.reconstruct(60, 70), blinks.reconstruct()[:, 3000:3500])


def test_the_firings_of_one_waveform_are_merged():
    indices, positions = np.array([[0, 0, 0, 1, 0, 0], [41, 40, 43, 41, 90, 0]])
    values = np.array([50.0, 30, -5, 20, -10, 0])
    code = sj.ConvolutionalCode(indices, positions, values, np.int32(0), 2, 20, 200)
    table = event_table(code, DICTIONARY)
    assert sorted(table[["atom", "firings"]].values.tolist()) == [[0, 1], [0, 3], [1, 1]]
    merged = 50 * train([41], ATOMS[0]) + 30 * train([40], ATOMS[0]) - 5 * train([43], ATOMS[0])
    own = table[table["atom"] == 0]
    np.testing.assert_allclose(own["coefficient"], [np.linalg.norm(merged), -10], rtol=1e-5)
    assert len(event_table(code, ATOMS, RATE, merge_gap=0)) == 5


def test_a_dictionary_is_saved_and_loaded(tmp_path):
    placed = ConvolutionalDictionary(ATOMS, RATE, CHANNELS, np.eye(5, 3))
    placed.save(tmp_path / "atoms.npz")
    loaded = ConvolutionalDictionary.load(tmp_path / "atoms.npz")
    assert (loaded.rate, loaded.channels) == (RATE, CHANNELS)
    np.testing.assert_array_equal(loaded, np.float32(ATOMS))
    np.testing.assert_array_equal(loaded.positions, np.eye(5, 3))
    with pytest.raises(sj.InputError, match="holds a detector"):
        ConvolutionalDictionary.load(sj.detection.__path__[0] + "/builtin.npz")


@pytest.mark.parametrize(
    ("channels", "title"),
    [
        (CHANNELS, "scalp map"),
        (("Fp1-F7", "F7-T3", "T8-P8", "P8-T8", "Cz-Pz"), "scalp map, unsigned"),
        (("LA1", "LA2", "LA3", "$x^$", "Cz"), "channels"),
    ],
)
def test_atoms_are_drawn_on_the_scalp_if_they_have_a_place(channels, title):
    figure = plot_learned_atoms(ConvolutionalDictionary(ATOMS[:1], RATE, channels))
    assert figure.axes[2].get_title() == title
    assert bool(figure.axes[2].images) == title.startswith("scalp")
    np.testing.assert_allclose(
        figure.axes[0].lines[-1].get_ydata(), BLINK[0] / np.linalg.norm(BLINK[0]), rtol=1e-3
    )


@pytest.mark.slow
def test_atoms_are_learned_from_mne_with_their_polarity():
    learned = learn_convolutional_dictionary(jax.random.key(0), as_raw(), 2, 20)
    assert (learned.shape, learned.channels, learned.rate) == ((2, 5, 20), CHANNELS, RATE)
    for atom in (ATOMS[0], -ATOMS[1]):
        shifts = [np.roll(np.pad(atom, ((0, 0), (0, 20))), n, 1)[:, :20] for n in range(40)]
        assert np.einsum("kcl,scl->ks", learned.atoms, shifts).max() > 0.97


@pytest.mark.slow
def test_the_solvers_take_recordings_and_epochs():
    expected = convolutional_pursuit(ATOMS, RECORDING.read(), 3)
    with pytest.warns(sj.InputWarning, match="large offset"):
        code = convolutional_pursuit(DICTIONARY, as_raw().reorder_channels(CHANNELS[::-1]), 3)
        np.testing.assert_allclose(code.values, expected.values, rtol=1e-3)
        epochs = mne.make_fixed_length_epochs(as_raw(), 60, preload=True, verbose="error")
        assert convolutional_pursuit(DICTIONARY, epochs, 3).values.shape == (2, 3)
    with pytest.raises(sj.InputError, match=r"resample\(50\)"):
        convolutional_pursuit(DICTIONARY, RECORDING.resample(100), 3)


@pytest.mark.slow
def test_the_command_applies_a_saved_dictionary(tmp_path):
    path = sj.data.write_recording(tmp_path / "day.edf", RECORDING)
    DICTIONARY.save(tmp_path / "atoms.npz")
    (tmp_path / "day_learned.html").write_text("an earlier page")
    flags = [f"--dictionary={tmp_path / 'atoms.npz'}", "--min_score=8", "--nocache"]
    assert execute(["decompose", f"--data={path}", f"--out={tmp_path}", *flags]) == 0
    lines = (tmp_path / "day_run2_learned.csv").read_text().splitlines()
    assert len(lines) == 1 + sum(map(len, STARTS))
    assert (tmp_path / "day_learned.html").read_text() == "an earlier page"
    assert (tmp_path / "day_run2_learned.html").read_text().count("<img") == 4
    assert sj.read_recording(path).seizures == ()
