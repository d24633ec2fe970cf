"""Which programs are compiled, how much they run at once, and keeping them between runs."""

import jax
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.evaluation import driver, programs, shelf
from sparsejax.evaluation.folds import plan_folds
from sparsejax.evaluation.trials import Trial
from tests.evaluation.toys import Centroid, Projector, toy_data

KEY, DATA = jax.random.key(0), toy_data()


def fitting(devices):
    trial = Trial(Projector(), plan_folds(DATA, 0, 10, "random"))
    return driver.prepare([trial], devices)[0].fit


def scores(devices):
    return sj.cross_validate(Projector(), DATA, key=KEY, devices=devices).scores


def test_an_accelerator_runs_as_many_folds_at_once_as_its_memory_allows(monkeypatch):
    devices = jax.devices()[:2]
    expected, each = scores(devices), fitting(devices).memory()
    for room, depth in ((10**9, 5), (10 * each, 3), (each, 1)):
        monkeypatch.setattr(programs, "accelerator_bytes", lambda device, room=room: room)
        assert fitting(devices).depth == depth
        np.testing.assert_allclose(scores(devices), expected, atol=1e-5)


def test_a_cpu_that_is_short_of_memory_uses_fewer_devices_and_then_refuses(monkeypatch):
    expected, each = scores(None), fitting(None).memory()
    monkeypatch.setattr("sparsejax.memory.host_bytes", lambda: 2.5 * each)
    assert fitting(None).width == 2
    np.testing.assert_array_equal(scores(None), expected)
    monkeypatch.setattr("sparsejax.memory.host_bytes", lambda: each - 1)
    with pytest.raises(sj.InputError, match=r"a fit of projector needs .* GB of memory"):
        scores(None)


def test_a_shelved_program_is_not_traced_again_unless_damaged_or_changed(tmp_path, monkeypatch):
    traces = []

    class Own(Centroid):
        __module__ = "sparsejax.methods.own"

        def learn(self, key, training):
            traces.append(self.length)
            return super().learn(key, training)

    def anew(**settings):
        programs._cached_program.cache_clear()
        return sj.cross_validate(Own(**settings), DATA, key=KEY, folds=2).scores

    monkeypatch.setattr(shelf, "folder", tmp_path)
    first = anew()
    np.testing.assert_array_equal(anew(), first)
    assert (anew(tilt=1.0) != first).any() and traces == [12]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    np.testing.assert_array_equal(anew(), first)
    anew()
    anew(length=9)
    monkeypatch.setattr(shelf, "_software", lambda: ["edited"])
    anew()
    assert traces == [12, 12, 9, 12]
