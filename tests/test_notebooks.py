"""The notebooks in colab/, run on simulated data."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import jax
import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "colab"
# What replaces each notebook's parameters, and how many pictures it must then show.
RUNS = {
    "compare_methods": ("DATA, METHODS, FOLDS, PER_CLASS = 'simulated', ['gabor_bayes'], 2, 12", 5),
    "sparse_coding": ("DATA, ATOMS, STEPS = 'simulated', 32, 2", 5),
    "detect_seizures": ("TRAIN = TEST = ''", 2),
}
MOST_BYTES = 300_000


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def count_pictures(notebook):
    return sum("image/png" in output.get("data", ()) for output in outputs_of(notebook))


def first_code(name):
    return next(cell.source for cell in read(name).cells if cell.cell_type == "code")


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.ipynb")))
def test_a_notebook_runs_and_shows_its_pictures(name, tmp_path, monkeypatch):
    notebook, (parameters, pictures) = read(name), RUNS[name]
    (cell,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    cell.source += f"\n{parameters}"
    # The kernel is this interpreter's own, whatever kernels the user has installed.
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    # At these sizes compiling takes most of the time.
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert count_pictures(notebook) == pictures


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_notebook_is_small_and_shows_no_error_or_local_path(name):
    assert (FOLDER / f"{name}.ipynb").stat().st_size < MOST_BYTES
    for output in outputs_of(read(name)):
        assert output.output_type != "error"
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r"(?<![\w.])/(tmp|home|root|Users)/", text)


def test_the_first_cell_installs_a_wheel_and_leaves_jax_in_place(tmp_path, monkeypatch):
    (source,) = {first_code(name).removesuffix("%matplotlib inline") for name in RUNS}
    commands, find = [], importlib.util.find_spec

    def run(command, **options):
        commands.append(command)
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(subprocess, "run", run)
    exec(source, {})
    assert commands == []

    monkeypatch.setattr(
        importlib.util, "find_spec", lambda n: None if n == "sparsejax" else find(n)
    )
    with pytest.raises(SystemExit, match="set SOURCE"):
        exec(source, {})
    (tmp_path / "sparsejax-1-py3-none-any.whl").touch()
    exec(source, {})
    assert commands[0][0] == sys.executable
    assert {"sparsejax-1-py3-none-any.whl", f"jax=={jax.__version__}"} <= set(commands[0])
