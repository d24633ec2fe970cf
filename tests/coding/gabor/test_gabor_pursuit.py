import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import sparsejax as sj
from sparsejax.coding import Status, gabor_pursuit
from sparsejax.coding.gabor.atom import Limits
from sparsejax.coding.gabor.grid import plan_grid

SAMPLES, STEPS = 1100, 12
# Few scales compile quickly, and three tiles to a scale exercise the local updates.
SCALES = {"min_scale": 12, "max_scale": 90}


def atoms(position, scale, frequency, phase, samples=SAMPLES):
    position, scale, frequency, phase = (
        np.asarray(x, float)[..., None] for x in (position, scale, frequency, phase)
    )
    time = np.arange(samples) - position
    waves = np.exp(-np.pi * (time / scale) ** 2) * np.cos(frequency * time + phase)
    return waves / np.linalg.norm(waves, axis=-1, keepdims=True)


def best_energy(signals, position, scale, frequency, same_phase=False):
    """What the best phase captures, by a QR factorisation of the cosine and the sine."""
    pair = atoms(position, scale, frequency, [0, np.pi / 2], signals.shape[-1])
    coordinates = np.atleast_2d(signals) @ np.linalg.qr(pair.T)[0]
    return np.linalg.norm(coordinates, 2 if same_phase else "fro") ** 2


def solve(signals, share=1.0):
    """Sixteen rows, so that all tests share one compiled program."""
    code = gabor_pursuit(np.resize(signals, (16, SAMPLES)), STEPS, energy_share=share, **SCALES)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(signals)], code)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def test_a_planted_atom_is_found_in_one_step(form):
    random = np.random.default_rng(0)
    planted = random.uniform((0, 13, 0.02, 0), (SAMPLES - 1, 85, 3.1, np.pi), (16, 4))
    planted[:2, 0], planted[2, 2:] = (2.3, SAMPLES - 4.6), 0
    code = solve(-3 * atoms(*planted.T), 0.999)
    assert not code.status.any() and not code.values[:, 1:].any()
    assert np.all(code.values[:, 0] ** 2 > 0.999 * 9)
    found = np.stack([code.position, code.scale, code.frequency], axis=-1)[3:, 0]
    np.testing.assert_allclose(found, planted[3:, :3], rtol=0.01)


def test_five_atoms_in_noise_keep_their_frequencies(form):
    frequencies = np.array([0.31, 0.9, 0.47, 1.7, 2.6])
    signal = 20 * atoms(110.5 + 220 * np.arange(5), 70, frequencies, 1).sum(axis=0)
    code = solve(signal + noise(8, SAMPLES) / 2)
    found = np.take_along_axis(code.frequency, np.argsort(code.position[:, :5]), axis=1)
    np.testing.assert_allclose(found, np.tile(frequencies, (8, 1)), rtol=0.02)


def test_each_step_projects_onto_a_local_optimum(form):
    signal = np.convolve(noise(SAMPLES), np.hanning(7), "same")
    code, residual = jax.tree.map(lambda leaf: leaf[0], solve([signal])), signal.copy()
    limits = [(0, SAMPLES - 1), (12, 90), (0, np.pi)]
    for *atom, phase, value in zip(*jax.tree.leaves(code)[:5], strict=True):
        assert 0 <= phase < np.pi and 12 <= atom[1] <= 90
        assert value == pytest.approx(residual @ atoms(*atom, phase), rel=1e-4)
        best = minimize(
            lambda x, r: -best_energy(r, *x),
            np.float64(atom),
            (residual,),
            method="TNC",
            bounds=limits,
        )
        assert value**2 > -0.995 * best.fun
        residual -= value * atoms(*atom, phase)
    np.testing.assert_allclose(code.reconstruct(), signal - residual, atol=1e-3)
    first = code.reconstruct(np.arange(STEPS) == 0)
    assert np.sum(first**2) == pytest.approx(code.values[0] ** 2, rel=1e-4)


@pytest.mark.slow
def test_local_updates_find_what_a_full_search_of_the_grid_does(form):
    signal = np.convolve(noise(3300), np.hanning(5), "same")
    code = gabor_pursuit(signal, 60, min_scale=8, max_scale=32, refine=False)
    grid = plan_grid(Limits(3300, 8.0, 32.0, 0.0, np.pi, True), 0.2)
    pairs = []
    for scale in grid.scales:
        centres = np.arange(scale.origin, 3300, scale.hop)[:, None, None]
        window = centres + np.arange(-60, 61)
        envelope = np.exp(-np.pi * (np.arange(-60, 61) / scale.width) ** 2)
        angles = (
            2 * np.pi * np.arange(1, scale.size // 2)[:, None] / scale.size * (window - centres)
        )
        waves = np.stack([np.cos(angles), np.sin(angles)], -1) * envelope[:, None]
        basis = np.linalg.qr(waves * ((window >= 0) & (window < 3300))[..., None])[0]
        pairs.append((window[:, 0].clip(0, 3299), basis))
    residual = signal.copy()
    for *atom, value in zip(*map(np.asarray, jax.tree.leaves(code)[:5]), strict=True):
        products = (np.einsum("ft,fbtp->fbp", residual[at], basis) for at, basis in pairs)
        assert value**2 > 0.995 * max(np.sum(x**2, axis=-1).max() for x in products)
        residual -= value * atoms(*atom, 3300)


@pytest.mark.parametrize("error", [0.03, 0.2, 0.5])
def test_the_grid_keeps_its_error_bound(error):
    grid, random = plan_grid(Limits(4000, 10.0, 300.0, 0.0, np.pi, True), error), np.random
    losses = []
    for position, scale, frequency in random.default_rng(1).uniform(
        (1900, 10, 1), (2100, 300, 2), (100, 3)
    ):
        near = min(grid.scales, key=lambda own: abs(np.log(own.width / scale)))
        centre = near.origin + near.hop * round((position - near.origin) / near.hop)
        step = 2 * np.pi / near.size
        signal = atoms(position, scale, frequency, 1, 4000)
        losses.append(1 - best_energy(signal, centre, near.width, step * round(frequency / step)))
    assert error / 3 < max(losses) <= error


def test_statuses_and_extreme_units(form):
    signals = np.tile(noise(SAMPLES), (6, 1))
    signals[1] *= 1e-25
    signals[2] *= 1e25
    signals[3], signals[4, 5], signals[5, 9] = 0, np.nan, np.inf
    code = solve(signals, 0.9)
    assert code.status.tolist() == [Status.CAPACITY_LIMIT] * 3 + [0] + [Status.NOT_FINITE] * 2
    np.testing.assert_allclose(code.values[1:3] * [[1e25], [1e-25]], code.values[[0, 0]], rtol=0.02)
    assert not code.values[3:].any() and np.isfinite(jax.tree.leaves(code)[:5]).all()


def test_it_stops_at_the_share_of_energy(form):
    signals = noise(4, SAMPLES)
    code = solve(signals, 0.05)
    shares = np.cumsum(code.values**2, axis=1) / np.sum(signals**2, axis=1, keepdims=True)
    assert not code.status.any()
    np.testing.assert_array_equal((code.values != 0).sum(axis=1), (shares < 0.05).sum(axis=1) + 1)


@pytest.mark.parametrize("mode", ["same_phase", pytest.param("own_phase", marks=pytest.mark.slow)])
def test_channels_share_atoms_within_the_limits(mode):
    phases, sizes = np.array([0.4, 0.9, 2.0, 0]), np.array([30, -20, 10, 0])
    signals = sizes[:, None] * atoms(150.3, 41, 0.8, phases, 300)
    signals[:3] += noise(3, 300) / 10 + 50 * atoms([5, 200, 290], 30, [0.8, 2.5, 0.1], 0, 300)
    limits = {"min_frequency": 0.6, "max_frequency": 1.0, "min_scale": 25, "max_scale": 50}
    code = gabor_pursuit(signals, 5, multichannel=mode, cross_edges=False, **limits)
    position, scale, frequency, phase, values = map(np.asarray, jax.tree.leaves(code)[:5])
    assert values.shape == phase.shape == (4, 5) and not values[3].any()
    assert np.all((frequency >= 0.6) & (frequency <= 1) & (scale >= 25) & (scale <= 50))
    assert np.all(np.minimum(position, 299 - position) >= 1.4999 * scale)
    best = best_energy(signals, position[0], scale[0], frequency[0], mode == "same_phase")
    assert np.sum(values[:, 0] ** 2) == pytest.approx(best, rel=1e-4)
    assert frequency[0] == pytest.approx(0.8, rel=0.01)
    spread = np.ptp(phase[:3, 0])
    assert spread == 0 if mode == "same_phase" else spread == pytest.approx(1.6, abs=0.05)
    left = np.sum((signals - code.reconstruct()) ** 2)
    assert left + np.sum(values**2) == pytest.approx(np.sum(signals**2), rel=1e-4)


@pytest.mark.slow
def test_it_composes_with_pmap_and_vmap():
    signals = noise(2, 2, SAMPLES)
    mapped = jax.pmap(jax.vmap(lambda signal: gabor_pursuit(signal, STEPS, **SCALES).values))
    expected = solve(signals.reshape(4, -1)).values
    np.testing.assert_allclose(np.reshape(mapped(signals), (4, -1)), expected, rtol=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"steps": None}, "needs steps"),
        ({"steps": 10**13}, "GB of memory"),
        ({"energy_share": 95}, "such as 0.95"),
        ({"max_frequency": 30}, "radians per sample"),
        ({"min_frequency": 1.00001, "max_frequency": 1.00002}, "widen that range"),
        ({"min_scale": 9, "max_scale": 3}, "above max_scale"),
        ({"min_scale": 40, "cross_edges": False}, "does not fit"),
        ({"grid_error": 0}, "from 0.01 to 0.5"),
        ({"multichannel": True}, "unknown multichannel"),
        ({"multichannel": "own_phase"}, "channels, samples"),
    ],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises(sj.InputError, match=message):
        gabor_pursuit(np.ones(64), **{"steps": 2} | settings)
