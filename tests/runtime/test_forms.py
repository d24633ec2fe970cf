"""The two forms' operations against NumPy, and what the dense form promises accelerators."""

import functools

import jax
import numpy as np
import pytest

import sparsejax as sj
from experiments.accelerators.waits import count_waits
from sparsejax.runtime import stages
from sparsejax.runtime.dense import Dense, pick_by_mask, spread_by_mask
from sparsejax.runtime.looped import Looped
from tests.coding.problems import WIDE, breach, gaussian, largest_penalty


@pytest.fixture
def dense(monkeypatch):
    monkeypatch.setenv("SPARSEJAX_VMAP", "1")
    jax.clear_caches()
    yield
    jax.clear_caches()


# A short table is multiplied whole, and a long one is gathered from.
@pytest.mark.parametrize("rows", [20, 100])
@pytest.mark.parametrize("operations", [Looped(), Dense()], ids=["looped", "dense"])
def test_operations_match_numpy(operations, rows):
    rng, used = np.random.default_rng(0), np.int32(5)
    table, vector = np.float32(rng.normal(size=(rows, 6))), np.float32(rng.normal(size=6))
    indices, column = np.int32([3, 17, 0, 9, 4, 0, 0, 0]), table[:, 0]
    values = np.float32([1, -2, 3, 0.5, 2, 0, 0, 0])
    code = np.bincount(indices, values, rows)

    @jax.jit
    def compute(table, vector, indices, values, column):
        return (
            operations.subtract_mix(vector, table, indices, values, used),
            operations.dots(table, vector, indices, used)[:5],
            [operations.pick(column, indices, used)[:5], pick_by_mask(table.T, indices, 0)[:5]],
            [
                operations.spread(column, indices, values, used),
                spread_by_mask(column, indices, values),
            ],
            operations.peak(column),
            operations.add_code_products(table, indices[None], values[None], vector[None]),
        )

    expected = (
        vector - code @ table,
        table[indices[:5]] @ vector,
        [column[indices[:5]]] * 2,
        [column + code] * 2,
        (np.abs(column).argmax(), np.abs(column).max()),
        table + np.outer(code, vector),
    )
    found = compute(table, vector, indices, values, column)
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-5), found, expected)


@pytest.mark.slow
@pytest.mark.usefixtures("dense")
def test_codes_that_outgrow_their_stage_go_on_in_chunks(monkeypatch):
    for name, value in [("FIRST_SLOTS", 2), ("_GROWTH", 3), ("_SMALL_FACTORS", 0)]:
        monkeypatch.setattr(stages, name, value)
    monkeypatch.setattr(stages, "_CHUNK_FACTORS", 5 * 6**2)
    assert stages.stage_slots(16, 16) == [2, 6, 16]
    dictionary, signals = gaussian(WIDE, signals=16)
    scale = np.random.default_rng(0).permutation(np.geomspace(0.003, 1.1, 16))
    penalty = scale * largest_penalty(dictionary, signals)
    code = sj.lasso(dictionary, signals, penalty)
    lengths = np.count_nonzero(code.values, axis=1)
    assert lengths.min() == 0 and (lengths > 6).sum() > 5 and not code.status.any()
    assert breach(dictionary, signals, code.dense(), penalty).max() < 1e-3
    bound = np.float32(scale * np.linalg.norm(signals, axis=1))
    staged = sj.omp(dictionary, signals, max_error=bound)
    monkeypatch.delenv("SPARSEJAX_VMAP")
    np.testing.assert_allclose(
        staged.dense(), sj.omp(dictionary, signals, max_error=bound).dense(), atol=1e-4
    )


def test_codes_that_outgrow_a_cpus_narrow_state_go_on():
    dictionary, signals = gaussian((200, 190), signals=32)
    penalty = np.geomspace(2, 0.2, 32)
    code = sj.lasso(dictionary, signals, penalty)
    lengths = np.count_nonzero(code.values, axis=1)
    assert lengths.min() < 32 and lengths.max() > 96 and not code.status.any()
    assert breach(dictionary, signals, code.dense(), penalty).max() < 1e-3


@pytest.mark.slow
@pytest.mark.usefixtures("dense")
def test_nested_vmaps_over_dictionaries_share_their_waits():
    problems = [gaussian(WIDE, seed) for seed in range(4)]
    dictionaries, signals = np.stack([x for x, _ in problems]), problems[0][1]
    ridges = np.float32([0.01, 0.1])

    def solve(dictionary, ridge):
        return sj.lasso(dictionary, signals, 0.1, ridge=ridge).dense()

    grid = jax.vmap(jax.vmap(solve, (0, None)), (None, 0))
    for ridge, row in zip(ridges, np.asarray(jax.jit(grid)(dictionaries, ridges)), strict=True):
        for dictionary, codes in zip(dictionaries, row, strict=True):
            assert breach(dictionary, signals, codes, 0.1, ridge).max() < 1e-3
    one = count_waits(solve, dictionaries[0], ridges[0])
    assert count_waits(grid, dictionaries, ridges) < 2 * one < 60
