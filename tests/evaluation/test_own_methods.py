"""A user's own method, in comparisons, sweeps, commands and files."""

import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.cli.main import execute
from sparsejax.evaluation.feature_store import FeatureStore
from sparsejax.evaluation.settings import configure
from sparsejax.evaluation.trials import settings_read
from sparsejax.methods import METHODS, Layout, make_method
from sparsejax.methods.source import code_digest
from tests.evaluation import own_method
from tests.evaluation.own_method import Net
from tests.evaluation.toys import Centroid, toy_data, write_toy_folder

KEY, DATA = jax.random.key(0), toy_data(gap=1.0)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    return Path(shutil.copy(own_method.__file__, tmp_path / "mine.py"))


@pytest.fixture(scope="module")
def model():
    return Net(width=5).fit(KEY, DATA)


def test_features_are_shared_only_between_settings_that_give_the_same(monkeypatch):
    computed, get = [], FeatureStore.get

    def counted(store, trial, program):
        computed.extend([trial.method.limit] * (not store.holds(trial)))
        return get(store, trial, program)

    monkeypatch.setattr(FeatureStore, "get", counted)
    methods = [Net(limit=0.1), Net(limit=9.0), Net(limit=9.0, tilt=0.01)]
    together = sj.compare(methods, DATA, key=KEY, folds=2, split="random")
    assert computed == [0.1, 9.0]
    assert not np.allclose(together[0].scores, together[1].scores)
    for method, result in zip(methods, together, strict=True):
        alone = sj.cross_validate(method, DATA, key=KEY, folds=2)
        np.testing.assert_array_equal(result.scores, alone.scores)


@pytest.mark.parametrize("name", METHODS)
def test_no_built_in_method_reads_a_traced_setting_in_its_features(name):
    assert settings_read(make_method(name), Layout(173.61, 1, 512, (), (), ())) == ()


def test_a_method_answers_to_its_file_its_module_and_its_class(file, monkeypatch):
    monkeypatch.chdir(file.parent)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    by_file, by_module = configure(["mine.py:Net", "mine:Net"], ["Net.tilt=2,mine:Net.width=3"])
    assert by_file.settings() == {"limit": 9.0, "tilt": 2.0, "width": 16}
    assert by_module.settings() == {"limit": 9.0, "tilt": 2.0, "width": 3}
    assert make_method(Net, tilt=2.0).settings() == by_file.settings()
    del sys.modules["mine"]


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("absent.py:Net", "no such file"),
        ("absent_module:Net", "no module absent_module"),
        ("{file}:Nett", "defines no Nett: choose from Encoder, Net"),
        ("{file}:clip", "is not a method"),
        ("{file}:", "write module:Class"),
        ("sparsejax:Method", "incomplete: define features, learn, score"),
    ],
)
def test_a_wrong_address_is_explained(file, address, message):
    with pytest.raises(sj.InputError, match=message):
        make_method(address.format(file=file))


def test_a_variant_of_a_built_in_method_does_not_take_its_name():
    class Mine(sj.SRC):
        pass

    class Deeper(Mine):
        pass

    assert (Mine.name, Deeper.name, sj.SRC.name) == ("Mine", "Deeper", "src")


def test_a_sweep_refits_when_the_source_changes_and_only_then(file, tmp_path):
    (tmp_path / "grid.toml").write_text('folds = 2\n[methods."mine.py:Net"]\ntilt = [0.0, 0.1]')
    first, again = (sj.sweep(tmp_path / "grid.toml", tmp_path, data=DATA) for _ in range(2))
    assert (first.ran, again.ran, first.failures) == (2, 0, {})
    file.write_text(file.read_text().replace("GAIN = 1.0", "GAIN = 3.0"))
    edited = sj.sweep(first.config, tmp_path, data=DATA)
    assert edited.ran == 2
    assert not np.allclose(*(next(iter(s.results.values())).scores for s in (first, edited)))
    assert edited.to_frame()[["method", "tilt"]].values.tolist() == [["Net", 0.0], ["Net", 0.1]]


NOTEBOOK = """
import optax, sparsejax as sj
OPTIMISER, SIZES, UNUSED = optax.sgd(0.1), {"a": 1, "b": {"x", "y", "z"}}, 1
def helper(x): return [x * 2 for _ in SIZES]
class Mine(sj.SRC):
    scale: float = 1.0
    def clean(self, signals, rate): return helper(signals), OPTIMISER
"""


def notebook_digest(text):
    exec(text, scope := {"__name__": "__main__"})
    return code_digest(scope["Mine"], files=True)


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("x * 2", "x * 3", True),
        ("sgd(0.1)", "sgd(0.2)", True),
        ('"a": 1', '"a": 2', True),
        ("sj.SRC", "sj.DLWH", True),
        ("}, 1", "}, 2\n\n# More.", False),
    ],
)
def test_code_without_a_file_is_followed_to_all_that_it_uses(old, new, matters):
    assert (notebook_digest(NOTEBOOK) != notebook_digest(NOTEBOOK.replace(old, new))) == matters


def test_an_edit_of_a_neighbouring_file_counts(file):
    digests = []
    for text in ("SCALE = 1", "SCALE = 22"):
        file.with_name("neighbour.py").write_text(text)
        file.write_text("import sparsejax as sj\nclass Mine(sj.SRC):\n  def f(s): import neighbour")
        digests.append(code_digest(type(make_method(f"{file}:Mine")), files=True))
        del sys.modules["neighbour"]
    assert digests[0] != digests[1]


@pytest.mark.slow
def test_another_process_computes_the_same_digest():
    program = (
        "from tests.evaluation.test_own_methods import *\n"
        "print(notebook_digest(NOTEBOOK), code_digest(Net, files=True))"
    )
    root = Path(__file__).parents[2]
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True)
    assert printed.split() == [notebook_digest(NOTEBOOK), code_digest(Net, files=True)]


def test_an_error_in_the_users_code_shows_their_traceback(file, tmp_path, capsys):
    flags = [*write_toy_folder(tmp_path / "eeg"), f"--out={tmp_path / 'out'}"]
    (tmp_path / "grid.toml").write_text('folds = 2\n[methods."mine.py:Broken"]')
    for command in (
        ["compare", f"--methods={file}:Broken", "--folds=2"],
        ["sweep", f"--config={tmp_path / 'grid.toml'}"],
    ):
        assert execute([*command, *flags]) == 1
        shown = "".join(capsys.readouterr()).partition("most recent call last):\n")[2]
        assert shown.startswith(f'  File "{file}"')
        assert 'Path("no-such-weights.npy").read_bytes()' in shown


class Wrong(Centroid):
    fault: str = eqx.field(static=True, default="")

    def features(self, signals, rate):
        shape = self.tilt if self.fault == "traced" else 1
        wave = super().features(signals, rate)["wave"] + jnp.zeros((shape, 1))
        return {"wave": wave.mean(0) if self.fault == "features" else wave}

    def learn(self, key, training):
        learned = super().learn(key, training)
        return learned[0] if self.fault == "learn" else learned

    def score(self, parameters, features, layout):
        scores = super().score(parameters, features, layout)[0]
        return scores if self.fault == "pair" else (scores[:, 0], None)


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ("features", sj.InputError, "one row for each"),
        ("learn", sj.InputError, "return parameters, None"),
        ("pair", sj.InputError, "return scores, None"),
        ("shape", sj.InputError, "a score for each signal and class"),
        ("traced", TypeError, r"are traced, as floats: tilt, jitter"),
    ],
)
def test_a_newcomers_mistake_is_explained(fault, error, message):
    with pytest.raises(error, match=message):
        sj.cross_validate(Wrong(fault=fault), DATA, key=KEY, folds=2, devices=jax.devices()[:1])


def test_a_network_is_saved_without_a_pickle_and_loaded_with_its_class(model, file, tmp_path):
    sj.save(path := tmp_path / "net.npz", model)
    assert all(array.dtype != object for array in np.load(path, allow_pickle=False).values())
    for method in (Net, f"{file}:Net"):
        loaded = sj.load_model(path, method)
        assert loaded.method.width == 5
        np.testing.assert_array_equal(loaded.scores(DATA.signals), model.scores(DATA.signals))
    assert isinstance(loaded.parameters["encoder"].layers, eqx.nn.MLP)
    assert jax.jit(lambda m: m.scores_and_status(DATA.signals)[0])(loaded).shape == (46, 2)


def test_loading_imports_nothing_that_the_file_names(model, tmp_path):
    sj.save(path := tmp_path / "net.npz", model)
    with pytest.raises(sj.InputError, match=r"supply its class, as load_model\(path, method=Net"):
        sj.load_model(path)
    with pytest.raises(sj.InputError, match="a model of Net, and not of Centroid"):
        sj.load_model(path, Centroid)
    (code := tmp_path / "named.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    members = dict(np.load(path))
    for name in (f"{code}:Net", f"own:{code}:Net"):
        header = json.dumps(json.loads(members["header"].tobytes()) | {"method": name})
        np.savez(path, **members | {"header": np.frombuffer(header.encode(), np.uint8)})
        with pytest.raises(sj.InputError):
            sj.load_model(path)
    assert not (tmp_path / "ran").exists()


def test_a_class_that_has_changed_is_noticed_on_loading(model, file, tmp_path):
    sj.save(path := tmp_path / "net.npz", model)
    file.write_text(file.read_text().replace("width, 1,", "width, 2,"))
    with (
        pytest.warns(sj.InputWarning, match="code of Net has changed"),
        pytest.raises(sj.InputError, match=r"learns other parameters, first at .*layers\[2\]"),
    ):
        sj.load_model(path, f"{file}:Net")


def test_what_could_not_be_loaded_is_refused_by_save(model, tmp_path):
    class Shaped(Net):
        squash: object = eqx.field(static=True, default=jnp.tanh)

    tree = model.parameters.tree
    faults = {
        "its setting squash": {"method": Shaped(width=5, squash=jnp.sin)},
        "type bfloat16": {"parameters": {"means": jnp.zeros(2, jnp.bfloat16)}},
        "more than their arrays": {"parameters": eqx.nn.inference_mode(tree, False)},
        "could not be rebuilt": {"parameters": tree | {"extra": [jnp.zeros(1)]}},
    }
    for message, change in faults.items():
        with pytest.raises(sj.InputError, match=message):
            sj.save(tmp_path / "net.npz", dataclasses.replace(model, **change))
    assert not list(tmp_path.iterdir())
    sj.save(tmp_path / "net.npz", dataclasses.replace(model, method=Shaped(width=5)))
    assert sj.load_model(tmp_path / "net.npz", Shaped).method.squash is jnp.tanh
