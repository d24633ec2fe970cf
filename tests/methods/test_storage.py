import json

import equinox as eqx
import numpy as np
import pytest

import sparsejax as sj
from sparsejax.detection.pipeline.contrast import SHARES
from sparsejax.detection.storage import model_path
from sparsejax.detection.summary import describe_model, is_model, model_as_text
from sparsejax.methods.registry import METHODS
from tests.detection.recordings import STORED, STORED_2, builtin, stored_detector


def rewritten(tmp_path, header=None, arrays=None, folder=STORED):
    """The stored detector with some entries replaced; an array of None is dropped."""
    members = dict(np.load(folder / "detector.npz", allow_pickle=False))
    text = json.dumps(json.loads(members["header"].tobytes()) | (header or {}))
    members |= {"header": np.frombuffer(text.encode(), np.uint8)} | (arrays or {})
    np.savez(tmp_path / "model.npz", **{k: v for k, v in members.items() if v is not None})
    return tmp_path / "model.npz"


@pytest.mark.parametrize("name", METHODS)
def test_format_1_scores_as_when_it_was_written(name, tmp_path):
    model, then = sj.load_model(STORED / f"{name}.npz"), np.load(STORED / f"{name}_scores.npz")
    scores = model.scores(then["signals"])
    np.testing.assert_allclose(scores, then["scores"], rtol=5e-3, atol=5e-3)
    sj.save(tmp_path / "again.npz", model)
    np.testing.assert_array_equal(
        sj.load_model(tmp_path / "again.npz").scores(then["signals"]), scores
    )


@pytest.mark.parametrize(("load", "number"), [(stored_detector, 1), (builtin, 3)])
def test_a_detector_comes_back_whole_under_any_name(tmp_path, load, number):
    detector = load().tune(threshold=0.125)
    sj.save(tmp_path / "new" / "mine", detector)
    assert eqx.tree_equal(sj.load_model(tmp_path / "new" / "mine"), detector)
    assert json.loads(np.load(tmp_path / "new" / "mine")["header"].tobytes())["format"] == number


def test_the_builtin_detector_is_small_and_holds_only_summaries():
    assert model_path("builtin").stat().st_size < 1_000_000
    assert set(builtin().parameters) == {"centre", "scale", "atoms", "used", "votes"}
    assert builtin().parameters["atoms"].shape[1] == len(SHARES)


@pytest.mark.parametrize(
    ("path", "said"),
    [
        (STORED / "dlwh.npz", "a model in format 1"),
        (STORED / "detector.npz", "background that was not recorded"),
        ("builtin", "95% upper bound"),
    ],
)
def test_a_model_is_described(path, said):
    assert is_model(path)
    assert not is_model(STORED / "detector_scores.npz")
    assert said in model_as_text(json.loads(json.dumps(describe_model(path), allow_nan=False)))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("no space left")

    (path := tmp_path / "model.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(OSError, match="no space"):
        sj.save(path, stored_detector())
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]


def test_a_cut_or_flipped_file_is_refused_or_unharmed(tmp_path):
    whole, path = (STORED / "detector.npz").read_bytes(), tmp_path / "model.npz"
    for place in np.random.default_rng(0).integers(len(whole), size=40):
        path.write_bytes(whole[:place])
        with pytest.raises(sj.InputError, match="damaged"):
            sj.load_model(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            loaded = sj.load_model(path)
        except sj.InputError:
            continue
        assert eqx.tree_equal(loaded, stored_detector())


@pytest.mark.parametrize(
    "header",
    [{"format": 99}, {"method": "future"}, {"settings": sj.SpectralSRC().settings() | {"new": 1}}],
)
def test_a_newer_file_asks_for_an_upgrade(tmp_path, header):
    with pytest.raises(sj.InputError, match="upgrade sparsejax"):
        sj.load_model(rewritten(tmp_path, header))


@pytest.mark.parametrize(
    "arrays",
    [
        {"header": None},
        {"parameters.atoms": None},
        {"parameters.atoms": np.zeros((3, 3), np.float32)},
        {"parameters.atoms": np.array([{"pickled": True}])},
    ],
)
@pytest.mark.parametrize("folder", [STORED, STORED_2])
def test_wrong_contents_are_refused(tmp_path, arrays, folder):
    with pytest.raises(sj.InputError, match="damaged or is not a sparsejax model"):
        sj.load_model(rewritten(tmp_path, arrays=arrays, folder=folder))


def test_only_what_can_be_loaded_is_saved(tmp_path):
    class Mine(sj.Model):
        pass

    with pytest.raises(sj.InputError, match="result of fit"):
        sj.save(tmp_path / "model.npz", sj.SpectralSRC())
    with pytest.raises(sj.InputError, match="cannot save a Mine"):
        sj.save(tmp_path / "model.npz", Mine(**vars(sj.load_model(STORED / "src.npz"))))
