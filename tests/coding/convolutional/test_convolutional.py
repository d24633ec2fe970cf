import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

import sparsejax as sj
from sparsejax import Status
from sparsejax.coding.convolutional.dense_table import put_rows_by_mask
from sparsejax.coding.convolutional.events import triggered_sums
from sparsejax.coding.convolutional.windows import window_by_shifts

# Atoms, channels, length and samples: direct sums; transforms; a long table; the edges.
SHAPES = [(3, 1, 9, 120), (4, 5, 30, 200), (2, 1, 3, 6000), (2, 2, 7, 7)]


def problem(atoms, channels, length, samples, signals=3):
    random = np.random.default_rng(0)
    dictionary = random.normal(size=(atoms, channels, length)) * random.uniform(1, 3, (atoms, 1, 1))
    return np.float32(dictionary), np.float32(random.normal(size=(signals, channels, samples)))


def correlations(dictionary, signal):
    windows = np.lib.stride_tricks.sliding_window_view(signal, dictionary.shape[-1], axis=-1)
    return np.einsum("kcl,cpl->kp", np.float64(dictionary), np.float64(windows))


def convolved(dictionary, dense):
    pairs = zip(np.float64(dense), np.float64(dictionary), strict=True)
    return sum(np.stack([np.convolve(row, channel) for channel in atom]) for row, atom in pairs)


def violation(dictionary, signal, dense, penalty, positive=False):
    pull = correlations(dictionary, signal - convolved(dictionary, dense))
    idle = (pull if positive else np.abs(pull)) - penalty
    return np.where(dense == 0, idle, np.abs(pull - penalty * np.sign(dense))).max() / penalty


@pytest.mark.parametrize(("shape", "positive"), list(zip(SHAPES, [0, 1, 0, 0], strict=True)))
@pytest.mark.usefixtures("form")
def test_pursuit_follows_its_definition(shape, positive):
    dictionary, signals = problem(*shape)
    code = sj.convolutional_pursuit(
        dictionary, signals, 4 if shape[3] < 9 else 40, positive=positive
    )
    norms, rebuilt = np.linalg.norm(dictionary, axis=(1, 2)), code.reconstruct(dictionary)
    for row, residual in enumerate(np.float64(signals)):
        for atom, position, value in zip(*(np.asarray(x)[row] for x in code.events), strict=True):
            found = correlations(dictionary, residual) / norms[:, None]
            scores = found if positive else np.abs(found)
            assert scores[atom, position] >= scores.max() - 1e-5
            assert value == pytest.approx(found[atom, position] / norms[atom], abs=1e-5)
            residual[:, position : position + shape[2]] -= value * dictionary[atom]
        np.testing.assert_allclose(rebuilt[row], signals[row] - residual, atol=1e-5)
    assert not np.any(code.status)


@pytest.mark.parametrize(("shape", "positive"), list(zip(SHAPES, [1, 0, 0, 0], strict=True)))
@pytest.mark.usefixtures("form")
def test_lasso_meets_its_optimality_conditions(shape, positive):
    (dictionary, signals), penalties = problem(*shape), np.array([0.5, 3.0, 1e4])
    code = sj.convolutional_lasso(dictionary, signals, penalties, positive=positive, tolerance=1e-3)
    dense, rebuilt = np.asarray(code.dense()), code.reconstruct(dictionary)
    for row, signal in enumerate(signals):
        assert violation(dictionary, signal, dense[row], penalties[row], positive) <= 1e-3
        np.testing.assert_allclose(rebuilt[row], convolved(dictionary, dense[row]), atol=1e-4)
    assert not np.any(code.status) and dense[0].any() and not dense[2].any()
    assert (dense.min() >= 0) == positive


def test_a_penalty_may_be_a_share_of_the_largest_useful_one():
    dictionary, signals = problem(*SHAPES[0])
    largest = np.array([np.abs(correlations(dictionary, signal)).max() for signal in signals])
    lasso = functools.partial(sj.convolutional_lasso, dictionary, signals, tolerance=1e-3)
    assert not lasso(penalty_share=1.0).values.any()
    assert lasso(penalty_share=0.99).values.any(axis=1).all()
    expected = lasso(0.3 * largest).dense()
    np.testing.assert_allclose(lasso(penalty_share=0.3).dense(), expected, atol=1e-3)
    for settings in ({}, {"penalty": 1.0, "penalty_share": 0.5}):
        with pytest.raises(sj.InputError, match="either a penalty or a penalty_share"):
            lasso(**settings)


def test_one_signal_without_channels_in_any_unit():
    dictionary, signals = (array[:, 0] for array in problem(*SHAPES[0]))
    plain, volts = (sj.convolutional_lasso(dictionary, u * signals[0], u * 2) for u in (1, 2**-20))
    np.testing.assert_array_equal(plain.dense(), volts.dense() * 2**20)
    assert plain.dense().shape == (3, 112) and plain.reconstruct(dictionary).shape == (120,)
    assert sj.convolutional_pursuit(dictionary, signals[:0], 5).values.shape == (0, 5)


@pytest.mark.usefixtures("form")
def test_statuses_tell_what_went_wrong():
    dictionary, signals = problem(*SHAPES[0])
    signals[1, 0, 50], signals[2] = np.nan, 0
    lasso = functools.partial(sj.convolutional_lasso, dictionary, signals)
    pursuit = functools.partial(sj.convolutional_pursuit, dictionary, signals, 30)
    for code, first in [
        (lasso(1.0, max_steps=5), Status.STEP_LIMIT),
        (lasso(1.0, capacity=4), Status.CAPACITY_LIMIT),
        (lasso(1.0, tolerance=1e-9), Status.INACCURATE),
        (pursuit(threshold=0.01), Status.CAPACITY_LIMIT),
        (pursuit(threshold=1.5), Status.OK),
    ]:
        assert code.status.tolist() == [first, Status.NOT_FINITE, Status.OK]
        assert code.values[0].any() and not any(x[1:].any() for x in code.events)
    np.testing.assert_array_equal(lasso(1.0, capacity=4).values, lasso(1.0).values[:, :4])
    dictionary[0] = 0
    assert lasso(1.0).status[0] == pursuit(threshold=1.5).status[0] == Status.OK
    dictionary[1, 0, 0] = np.inf
    assert {*lasso(1.0).status.tolist(), *pursuit(threshold=1.5).status.tolist()} == {5}


@pytest.mark.parametrize(
    "solve",
    [
        functools.partial(sj.convolutional_pursuit, threshold=1.0),
        functools.partial(sj.convolutional_lasso, penalty=4.0),
    ],
    ids=["pursuit", "lasso"],
)
def test_transformations_agree(solve):
    dictionary, signals = problem(*SHAPES[0], signals=4)

    def rebuild(signals):
        return solve(dictionary, signals).reconstruct(dictionary)

    mesh = jax.make_mesh((4,), ("signals",))
    expected = rebuild(signals)
    found = [
        jax.pmap(jax.vmap(rebuild))(signals.reshape(2, 2, 1, -1)).reshape(signals.shape),
        rebuild(jax.device_put(signals, NamedSharding(mesh, PartitionSpec("signals")))),
    ]
    for result in found:
        np.testing.assert_allclose(result, expected, atol=1e-4)


@pytest.mark.usefixtures("form")
def test_reconstruction_has_the_gradient_of_a_convolution():
    dictionary, signals = problem(*SHAPES[0])
    code = sj.convolutional_pursuit(dictionary, signals, threshold=1.0)
    gradient = jax.grad(lambda atoms: jnp.vdot(code.reconstruct(atoms), signals))(dictionary)
    windows = np.lib.stride_tricks.sliding_window_view(signals, 9, axis=-1)
    np.testing.assert_allclose(
        gradient, np.einsum("nkp,ncpl->kcl", code.dense(), windows), atol=1e-4
    )


@pytest.mark.usefixtures("form")
def test_triggered_sums_add_the_windows_at_each_atoms_events():
    random, (_, signals) = np.random.default_rng(1), problem(*SHAPES[1])
    events = random.integers(4, size=(3, 50)), random.integers(171, size=(3, 50))
    values, expected = np.float32(random.normal(size=(3, 50))), np.zeros((4, 5, 30))
    for row, slot in np.ndindex(values.shape):
        atom, start = (column[row, slot] for column in events)
        expected[atom] += values[row, slot] * signals[row, :, start : start + 30]
    found = jax.jit(triggered_sums, static_argnums=(2, 3))(signals, (*events, values), 4, 30)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_tpus_masks_write_rows_in_their_place():
    table, rows = np.arange(12).reshape(6, 2), -np.arange(4).reshape(2, 2)
    for first in (0, 3, 4):
        expected = np.concatenate([table[:first], rows, table[first + 2 :]])
        np.testing.assert_array_equal(put_rows_by_mask(table, first, rows), expected)


@pytest.mark.parametrize(("samples", "step"), [(6, 1), (14, 1), (41, 5)])
def test_the_tpus_shifts_cut_every_window(samples, step):
    rows = np.arange(2 * samples).reshape(2, samples)
    expected = np.lib.stride_tricks.sliding_window_view(rows, 6, axis=-1)[:, ::step]
    cut = jax.vmap(lambda start: window_by_shifts(rows, start, 6, step), out_axes=1)
    np.testing.assert_array_equal(jax.jit(cut)(np.arange(expected.shape[1])), expected)


@pytest.mark.parametrize(
    ("dictionary", "signals", "settings", "message"),
    [
        ((8,), (50,), {}, "must be \\[atoms, length\\]"),
        ((2, 3, 8), (4, 50), {}, "must be \\[..., 3, samples\\]"),
        ((2, 8), (50, 3), {}, "time must be the last axis"),
        ((2, 8), (50,), {"penalty": 0}, "penalty must be a finite number above 0"),
        ((2, 8), (3, 50), {"penalty": np.ones(2)}, "one per signal"),
        ((2, 8), (50,), {"capacity": 0}, "capacity must be a whole number"),
    ],
)
def test_bad_input_is_refused(dictionary, signals, settings, message):
    with pytest.raises(sj.InputError, match=message):
        sj.convolutional_lasso(np.ones(dictionary), np.ones(signals), **{"penalty": 1} | settings)
