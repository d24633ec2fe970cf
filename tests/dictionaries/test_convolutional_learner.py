import jax
import numpy as np
import pytest
from scipy.signal import correlate2d, fftconvolve

import sparsejax as sj
from sparsejax.dictionaries import Convolutional, run_learner
from sparsejax.dictionaries.robust import clean

LEARNER, LENGTH = Convolutional(penalty=0.4), 24


def planted(channels, seed=0):
    """Three rank-one atoms, and 16 noisy signals that hold them here and there."""
    random = np.random.default_rng(seed)
    atoms = random.normal(size=(3, channels, 1)) * random.normal(size=(3, 1, LENGTH))
    atoms /= np.linalg.norm(atoms, axis=(1, 2), keepdims=True)
    size = (16, 3, 1, 31 * LENGTH + 1)
    events = (random.random(size) < 0.007) * random.uniform(1, 3, size)
    signals = fftconvolve(events * random.choice([-1, 1], size), atoms[None], axes=-1).sum(axis=1)
    return np.float32(atoms), np.float32(signals + 0.1 * random.normal(size=signals.shape))


def worst_match(atoms, learned):
    """Up to shift and sign, how well the least recovered atom is matched."""
    wide = np.pad(np.reshape(learned, atoms.shape), ((0, 0), (0, 0), (LENGTH, LENGTH)))
    return min(max(np.abs(correlate2d(own, atom, "valid")).max() for own in wide) for atom in atoms)


@pytest.mark.parametrize("channels", [1, 4])
def test_planted_atoms_are_recovered(channels):
    for seed in range(3):
        atoms, signals = planted(channels, seed)
        learned = sj.learn_convolutional_dictionary(
            jax.random.key(seed), signals.squeeze(), 3, LENGTH
        )
        assert learned.shape == atoms.squeeze().shape and worst_match(atoms, learned) > 0.97
    singular = np.linalg.svd(np.reshape(learned, atoms.shape), compute_uv=False)
    np.testing.assert_allclose(singular, np.eye(channels)[[0, 0, 0]], atol=1e-5)


@pytest.mark.parametrize("fault", ["offset", "drift", "bursts"])
def test_an_offset_a_drift_or_bursts_do_not_hide_the_atoms(fault):
    atoms, signals = planted(4)
    time, random = np.arange(signals.shape[-1]), np.random.default_rng(1)
    bursts = random.normal(0, 50, signals.shape) * (np.abs(time - 300) < 30)
    bursts[3:] = 0
    signals += {"offset": 5, "drift": 3 * np.sin(time / 70), "bursts": bursts}[fault]
    with pytest.warns(sj.InputWarning, match="loud bursts" if fault == "bursts" else "drift"):
        learned = sj.learn_convolutional_dictionary(jax.random.key(0), signals, 3, LENGTH)
    assert worst_match(atoms, learned) > 0.95
    plain = sj.learn_convolutional_dictionary(jax.random.key(0), signals, 3, LENGTH, robust=False)
    assert worst_match(atoms, plain) < 0.9


def test_cleaning_spares_ordinary_signals_and_a_loud_waveform_that_recurs():
    atoms, signals = planted(4)
    np.testing.assert_array_equal(clean(signals, LENGTH).signals, signals)
    signals[:12, :, 200 : 200 + LENGTH] += 100 * atoms[0]
    np.testing.assert_array_equal(clean(signals, LENGTH).signals, signals)


@pytest.mark.parametrize("fault", ["dead", "duplicate", "cut off"])
def test_a_faulty_atom_is_mended(fault):
    atoms, signals = planted(4)
    start = atoms.copy()
    moved = np.pad(atoms, ((0, 0), (0, 0), (0, 10)))
    start[2] = {"dead": 0, "duplicate": -moved[0, :, 1:25], "cut off": moved[2, :, 10:]}[fault]
    batches = np.tile(np.arange(16), (25, 1))
    state, progress = run_learner(LEARNER, LEARNER.init(start), signals, batches)
    assert worst_match(atoms, start) < 0.9 and worst_match(atoms, state.dictionary) > 0.97
    assert progress.objective[-1] < progress.objective[0]


def test_masked_and_broken_signals_teach_nothing():
    atoms, signals = planted(4)
    first, spoiled, mask = LEARNER.init(atoms), signals.copy(), np.arange(16) > 1
    spoiled[0, 1, 7], spoiled[1] = np.nan, 100
    expected = LEARNER.update(first, signals, mask)[0]
    state, progress = LEARNER.update(first, spoiled, np.arange(16) != 1)
    jax.tree.map(np.testing.assert_array_equal, state, expected)
    assert progress.tally.tolist() == [14, 0, 0, 0, 0, 1]
    idle = LEARNER.update(state, signals, np.zeros(16, bool))[0]
    jax.tree.map(np.testing.assert_array_equal, idle, state)


def test_mapped_updates_agree_with_plain_ones():
    atoms, signals = planted(4)
    state, batches = LEARNER.init(atoms), np.stack([signals, 2 * signals])
    mapped = jax.pmap(jax.vmap(lambda batch: LEARNER.update(state, batch)[0].dictionary))
    for found, batch in zip(np.asarray(mapped(batches[None]))[0], batches, strict=True):
        np.testing.assert_allclose(found, LEARNER.update(state, batch)[0].dictionary, atol=2e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"atoms": 2}, "length must be a whole number"),
        ({"atoms": 2, "length": 60}, "do not fit"),
        ({"init": np.ones((2, 8)), "atoms": 3}, "leave them out"),
        ({"init": np.ones((2, 8)), "penalty": 1, "learner": LEARNER}, "either a penalty"),
        ({"atoms": 2, "length": 8, "penalty_share": 30}, "must be below 1"),
    ],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises(sj.InputError, match=message):
        sj.learn_convolutional_dictionary(jax.random.key(0), np.ones((3, 50)), **settings)
