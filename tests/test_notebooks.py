"""The notebooks in colab/, run on simulated data."""

import importlib.metadata
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from nbclient import NotebookClient

import sparsejax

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


@pytest.mark.slow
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


@pytest.mark.parametrize("name", RUNS)
def test_a_notebook_offers_the_device_check(name):
    assert "sj.check_device(" in read(name).cells[-1].source


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Runs the notebooks' one install cell on a pretended runtime, and gives its commands."""
    (source,) = {first_code(name).removesuffix("%matplotlib inline") for name in RUNS}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "sparsejax", sparsejax)  # The cell drops it.

    def run_cell(**versions):
        commands = []

        def run(command, **options):
            commands.append(command)
            return subprocess.CompletedProcess(command, 0)

        packages = [SimpleNamespace(name=name, version=v) for name, v in versions.items()]
        monkeypatch.setattr(importlib.metadata, "distributions", lambda: packages)
        monkeypatch.setattr(subprocess, "run", run)
        exec(source, {})
        return commands

    return run_cell


def test_the_install_cell_installs_a_wheel_and_leaves_jax_in_place(install, tmp_path):
    assert install(sparsejax="0.2.0") == []
    with pytest.raises(SystemExit, match=r"pip wheel.*set SOURCE"):
        install(jax="0.7.2")
    (tmp_path / "sparsejax-1-py3-none-any.whl").touch()
    (command,) = install(jax="0.10.2", numpy="2.1.3")
    assert command[0] == sys.executable
    assert command[-3:] == ["sparsejax-1-py3-none-any.whl", "jax==0.10.2", "numpy==2.1.3"]


@pytest.mark.parametrize("folder", ["sparsejax", "."])
def test_the_install_cell_installs_a_clone_instead_of_trusting_it(install, tmp_path, folder):
    (tmp_path / folder / "sparsejax").mkdir(parents=True)
    (tmp_path / folder / "sparsejax" / "py.typed").touch()
    (command,) = install()
    assert Path(command[-1]).samefile(tmp_path / folder)


@pytest.mark.parametrize(("name", "old"), [("numpy", "2.0.2"), ("jax", "0.5.3"), ("scipy", "1.9")])
def test_the_install_cell_names_a_runtime_that_is_too_old(install, name, old):
    project = (FOLDER.parent / "pyproject.toml").read_text(encoding="utf-8")
    (oldest,) = re.findall(rf'"{name}>=([\d.]+)"', project)
    with pytest.raises(SystemExit, match=f"^[^\n]*{name} {old}, but sparsejax needs {oldest}:.*$"):
        install(**{name: old})
