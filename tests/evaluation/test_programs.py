"""Which programs are compiled, how much they run at once, and keeping them between runs."""

import jax
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.evaluation import driver, executable_cache, programs
from sparsejax.evaluation.folds import plan_folds
from sparsejax.evaluation.trials import Trial
from sparsejax.methods.registry import METHODS, make_method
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


def test_a_cached_program_is_not_traced_again_unless_damaged_or_changed(tmp_path, monkeypatch):
    traces = []

    class Own(Centroid):
        __module__ = "sparsejax.methods.own"

        def learn(self, key, training):
            traces.append(self.length)
            # No other test's program does this, so it is never loaded from a cache of JAX's. Such
            # a program could not be stored again, which is why commands keep the two caches apart.
            parameters, counts = super().learn(key, training)
            return {"means": 1.5 * parameters["means"]}, counts

    def anew(**settings):
        programs._cached_program.cache_clear()
        return sj.cross_validate(Own(**settings), DATA, key=KEY, folds=2).scores

    monkeypatch.setattr(executable_cache, "folder", tmp_path)
    first = anew()
    np.testing.assert_array_equal(anew(), first)
    assert (anew(tilt=1.0) != first).any() and traces == [12]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    np.testing.assert_array_equal(anew(), first)
    anew()
    anew(length=9)
    monkeypatch.setattr(executable_cache, "_software", lambda: ["edited"])
    anew()
    assert traces == [12, 12, 9, 12]


@pytest.mark.parametrize("name", [name for name in METHODS if name != "spectral_src"])
def test_folds_that_differ_a_little_in_size_share_a_program(name):
    plans = [plan_folds(toy_data(size), 0, 10, "random") for size in (200, 202)]
    assert plans[0].layout != plans[1].layout
    assert len({Trial(make_method(name), plan).program_key for plan in plans}) == 1


def test_padding_changes_no_result_and_is_only_for_methods_that_agree():
    class Padded(Projector):
        def padded(self, layout, wider):
            return self

    padded, exact = sj.compare([Padded(), Projector()], DATA, key=KEY, folds=2, split="random")
    assert [r.models[0].layout.class_sizes for r in (padded, exact)] == [(16, 16), (12, 11)]
    np.testing.assert_allclose(padded.scores, exact.scores, atol=1e-5)


def test_padding_does_not_change_the_number_of_atoms_that_dlwh_chooses():
    frame = Trial(sj.DLWH(), plan_folds(toy_data(200), 0, 10, "random")).padded
    assert (frame.layout.class_sizes, frame.method.atoms) == ((96, 96), 60)
