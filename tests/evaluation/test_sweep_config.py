import json
import math
from pathlib import Path

import pytest

from sparsejax.errors import InputError
from sparsejax.evaluation import SweepConfig
from sparsejax.evaluation.settings import build_method
from tests.evaluation.toys import registered

EXAMPLES = sorted((Path(__file__).parents[2] / "experiments" / "sweeps").glob("*.toml"))
TEXT = """
data = "eeg"
tasks = "A-E"
snr_db = [inf, 0]
[methods.centroid]
jitter = {from = 0.01, to = 1.0, count = 3, scale = "log"}
length = {from = 4, to = 12, count = 2}
tilt = 0.5
"""


def read(folder, text, encoding="utf-8"):
    (folder / "grid.toml").write_text(text, encoding)
    with registered():
        return SweepConfig.read(folder / "grid.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ranges_and_single_values_become_lists(tmp_path, encoding):
    config = read(tmp_path, TEXT, encoding)
    grid = {"jitter": [0.01, 0.1, 1.0], "length": [4, 12], "tilt": [0.5]}
    assert config.methods == {"centroid": grid}
    assert (config.tasks, config.snr_db, config.data) == (["A-E"], [math.inf, 0], "eeg")
    assert (len(config.points("centroid")), config.swept("centroid")) == (6, ["jitter", "length"])


def test_json_and_a_data_folder_beside_the_file(tmp_path):
    (tmp_path / "eeg").mkdir()
    config = read(tmp_path, json.dumps({"methods": ["centroid"], "data": "eeg", "snr_db": [None]}))
    assert (config.data, config.snr_db) == (str(tmp_path / "eeg"), [math.inf])
    assert config.points("centroid") == [{}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no methods"),
        ("seeds = [", "not TOML or JSON"),
        ("format = 2", "upgrade sparsejax"),
        ("seed = 1", "unknown key 'seed'"),
        ("[methods.lasso]", "unknown method 'lasso'"),
        ("[methods]\ncentroid = 1", "must be a table"),
        ("[methods.centroid]\ntlt = 1", "unknown centroid setting 'tlt'"),
        ("[methods.centroid]\ntilt = []", "empty list"),
        ("[methods.centroid]\ntilt = 2020-01-01", "give numbers"),
        ("[methods.centroid]\ntilt = {from = 1}", "not a range"),
        ("[methods.centroid]\ntilt = {from = 0, to = 1, count = 2, scale = 'log'}", "above 0"),
        ("[methods.centroid]\ntilt = {from = 0.0, to = 1.0, count = 1000000000}", "at most"),
        ("seeds = [-1]\n[methods.centroid]", "a seed must be"),
        ("splits = 'blocked'\n[methods.centroid]", "unknown split"),
        ("snr_db = ['loud']\n[methods.centroid]", "must hold decibels"),
        ("tasks = [1]\n[methods.centroid]", "names in quotes"),
    ],
)
def test_mistakes_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"grid.toml.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_point_of_the_examples_is_a_valid_method(path):
    config = SweepConfig.read(path)
    for name in config.methods:
        assert {build_method(name, point).name for point in config.points(name)} == {name}


def test_a_key_that_slipped_under_a_methods_table_is_explained(tmp_path):
    (tmp_path / "grid.toml").write_text("[methods.src]\nseeds = [0, 1]\n")
    with pytest.raises(InputError, match="seeds is not a setting of src: put it above"):
        SweepConfig.read(tmp_path / "grid.toml")


def test_paths_are_sought_beside_the_config(tmp_path):
    (tmp_path / "eeg").mkdir()
    (tmp_path / "times.csv").touch()
    (tmp_path / "grid.toml").write_text('data = "eeg"\nannotations = "times.csv"\n[methods.src]')
    config = SweepConfig.read(tmp_path / "grid.toml")
    assert (config.data, config.annotations) == (str(tmp_path / "eeg"), str(tmp_path / "times.csv"))
