import json
import math
import shutil
from pathlib import Path
from statistics import mean, stdev

import jax
import numpy as np
import pytest

from sparsejax.data import load
from sparsejax.errors import InputError, InputWarning
from sparsejax.evaluation import SweepConfig, cross_validate, sweep
from sparsejax.evaluation.programs import Program
from sparsejax.report import plot_sweep
from tests.evaluation.toys import Centroid, registered, toy_data

DATA = toy_data()


def run(out, grid, data=DATA, **options):
    with registered():
        config = SweepConfig({"centroid": grid}, **{"folds": 5, "splits": "random"} | options)
        return sweep(config, out, data=data)


def test_each_cell_equals_its_own_cross_validation(tmp_path):
    done = run(tmp_path, {"jitter": [0, 0.5]}, seeds=[0, 3], snr_db=[math.inf, 0])
    assert len({result.scores.tobytes() for result in done.results.values()}) == 8
    for cell, result in done.results.items():
        method, key = Centroid(**cell.point), jax.random.key(cell.seed)
        alone = cross_validate(method, DATA, key=key, folds=5, snr_db=cell.snr_db)
        np.testing.assert_array_equal(result.scores, alone.scores)


def test_cells_share_one_program_and_fill_more_devices_than_folds(tmp_path, monkeypatch):
    rounds, original = [], Program.run

    def counted(program, jobs):
        if hasattr(jobs[0], "training"):
            rounds.append((program, len(jobs)))
        return original(program, jobs)

    monkeypatch.setattr(Program, "run", counted)
    run(tmp_path, {"tilt": [0, 1, 2]}, folds=2, snr_db=[0, 10], seeds=[0, 1])
    assert rounds == [(rounds[0][0], 4)] * 6


def test_the_best_settings_carry_their_mean_and_spread_over_seeds(tmp_path):
    done = run(tmp_path, {"tilt": [100, 0]}, seeds=[0, 1, 2], splits=["random", "grouped"])
    for best in done.best():
        own = [
            result.accuracy
            for cell, result in done.results.items()
            if (cell.point["tilt"], cell.split) == (0, best.condition.split)
        ]
        assert (best.point, len(own)) == ({"tilt": 0}, 3)
        assert (best.accuracy, best.spread) == pytest.approx((mean(own), stdev(own)))
        star = plot_sweep(done, "centroid", "tilt", split=best.condition.split).axes[0].lines[-1]
        assert star.get_xydata().tolist() == [[0, pytest.approx(100 * mean(own))]]


def test_only_new_settings_or_new_data_run_again(tmp_path):
    first = run(tmp_path, {"tilt": [0, 1]})
    wider = run(tmp_path, {"tilt": [2, 1.0, 0], "length": 12})
    assert (first.ran, wider.ran, wider.reused) == (2, 1, 2)
    assert first.rows()[1]["folds"] == wider.rows()[1]["folds"]
    assert run(tmp_path, {"tilt": [0, 1]}, toy_data(seed=1)).reused == 0


@pytest.mark.parametrize("content", ["", "[]", '{"format": 1, "scores": []}', '{"format": "1"}'])
def test_a_damaged_cell_runs_again(tmp_path, content):
    first = run(tmp_path, {"tilt": [0, 1]})
    next(tmp_path.glob("cells/*")).write_text(content)
    with pytest.warns(InputWarning, match="damaged"):
        second = run(tmp_path, {"tilt": [0, 1]})
    assert second.ran == 1
    assert [row["auc"] for row in second.rows()] == [row["auc"] for row in first.rows()]


def test_a_newer_cell_is_refused_and_kept(tmp_path):
    run(tmp_path, {})
    (path,) = tmp_path.glob("cells/*")
    path.write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer format 2"):
        run(tmp_path, {})
    assert path.read_text() == '{"format": 2}'


def test_failed_cells_are_recorded_and_the_rest_go_on(tmp_path):
    done = run(tmp_path, {"length": [13, 12], "jitter": [-1, 0]})
    assert [cell.point for cell in done.results] == [{"length": 12, "jitter": 0}]
    for cell, error in done.failures.items():
        assert ("jitter must be" if cell.point["jitter"] else "length 13 is more") in error
        assert json.loads((tmp_path / "cells" / f"{cell.name}.json").read_text())["error"] == error
    assert len(done.failures) == 3


def test_a_fault_on_the_device_spares_the_cells_of_its_round_and_is_retried(tmp_path, monkeypatch):
    original = Program.run

    def fragile(program, jobs):
        if any(hasattr(job, "training") and job.method.tilt == 1 for job in jobs):
            raise RuntimeError("out of memory\nand a long trace")
        return original(program, jobs)

    with monkeypatch.context() as patch:
        patch.setattr(Program, "run", fragile)
        done = run(tmp_path, {"tilt": [0, 1, 2]})
    assert {c.point["tilt"]: e for c, e in done.failures.items()} == {
        1: "RuntimeError: out of memory"
    }
    again = run(tmp_path, {"tilt": [0, 1, 2]})
    assert (again.ran, again.failures) == (1, {})


def test_nested_selection_finds_a_real_optimum_and_reuses_the_outer_cells(tmp_path):
    grid, data = {"tilt": [-100, 0, 100]}, toy_data(gap=1.0)
    run(tmp_path, grid, data)
    done = run(tmp_path, grid, data, nested=True)
    (best,), (nested,) = done.best(), done.nested
    assert (done.reused, done.ran) == (3, 3)
    assert nested.chosen == [{"tilt": 0}] * 5
    assert best.nested_accuracy == best.accuracy > 0.8


def test_on_noise_the_best_cell_is_optimistic_and_nested_selection_is_not(tmp_path):
    grid, best, nested = {"tilt": np.linspace(-3, 3, 5), "jitter": [0, 0.5, 1, 3]}, [], []
    for seed in range(6):
        data = toy_data(seed=seed, gap=0.0)
        (found,) = run(tmp_path, grid, data, seeds=seed, nested=True, folds=4, inner_folds=2).best()
        best.append(found.accuracy)
        nested.append(found.nested_accuracy)
    assert np.mean(nested) == pytest.approx(0.5, abs=0.06)
    assert np.mean(best) > np.mean(nested) + 0.05


def test_tied_settings_are_all_best_and_the_plot_shows_intervals(tmp_path):
    done = run(tmp_path, {"tilt": [100, 0, 1e-6, 2e-6]})
    assert [row["best_optimistic"] for row in done.rows()] == [False, True, True, True]
    assert "tilt=0, tied with 2 more" in repr(done)
    axes = plot_sweep(done, "centroid", "tilt").axes[0]
    assert axes.lines[-1].get_xdata().tolist() == [0, 1e-6, 2e-6]
    band = axes.collections[0].get_paths()[0].vertices
    expected = 100 * np.array(next(iter(done.results.values())).accuracy_interval)
    assert np.unique(band[band[:, 0] == 100, 1]) == pytest.approx(expected)


def test_a_new_revision_of_a_method_runs_again_and_a_new_release_does_not(tmp_path, monkeypatch):
    run(tmp_path, {})
    monkeypatch.setattr("sparsejax.__version__", "9.0")
    assert run(tmp_path, {}).ran == 0
    monkeypatch.setattr(Centroid, "revision", 2)
    assert run(tmp_path, {}).ran == 1


def test_a_sweep_stored_by_release_0_1_0_is_used_as_it_is(tmp_path, monkeypatch):
    stored = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "sweep-0.1.0", tmp_path / "s")
    monkeypatch.setattr("sparsejax.__version__", "9.0")
    monkeypatch.delattr(Program, "compile")
    with np.load(stored / "signals.npz") as arrays:
        data = load(arrays["signals"], labels=arrays["labels"], rate=173.61)
    done = sweep(stored / "grid.toml", stored, data=data)
    assert (done.ran, done.reused) == (0, len(list(stored.glob("cells/*"))))
    then = json.loads((stored / "results.json").read_text())
    for old, new in zip(then["rows"], done.rows(), strict=True):
        assert set(old) <= set(new)
        assert all(old[key] == new[key] for key in ("cell", "accuracy", "auc", "confusion"))
    assert [one["accuracy"] for one in then["nested"]] == [
        one.figures["accuracy"] for one in done.nested
    ]
