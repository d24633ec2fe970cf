"""Which layers may import which, and what an import costs."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sparsejax as sj

# From the bottom up. Each may import only itself and those before it.
LAYERS = [
    *("errors", "files", "memory", "archive", "runtime", "coding", "dictionaries", "features"),
    *("classifiers", "data", "methods", "evaluation", "selftest", "decomposition", "detection"),
    *("saving", "sklearn", "report", "cli"),
]
PACKAGE = Path(sj.__file__).parent
FILES = sorted(PACKAGE.rglob("*.py"))


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def layers_used(source):
    """The layers that are imported, or named in a string as a module or as a folder."""
    tree = ast.parse(source)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "this check cannot follow a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Constant) and node not in docstrings:
            names = re.findall(r"^sparsejax\.[\w.:]+$", str(node.value))
            folders = re.findall(r"^(\w+)/[\w/]+\.\w+$", str(node.value))
            names += [f"sparsejax.{folder}" for folder in folders if folder in LAYERS]
        else:
            continue
        yield from (re.split("[.:]", name)[1] for name in names if name.startswith("sparsejax."))


def test_every_module_belongs_to_a_layer():
    assert {layer_of(path) for path in FILES} - {"__init__", "__main__"} <= set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_uses_only_those_below_it(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}
    for path in FILES:
        if layer_of(path) == layer:
            assert set(layers_used(path.read_text(encoding="utf-8"))) <= allowed, path


def test_a_layer_that_is_reached_by_a_string_is_seen():
    source = 'KINDS = {"a": "sparsejax.detection.detector:Detector"}\nread("report/page.html")'
    assert set(layers_used(source)) == {"detection", "report"}


def test_every_public_name_resolves():
    subpackages = [found for name in sj.__all__ if inspect.ismodule(found := getattr(sj, name))]
    assert sj.coding in subpackages
    for module in subpackages:
        assert all(hasattr(module, name) for name in module.__all__)


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        ("import sparsejax as sj; sj.lasso, sj.DLWH", "matplotlib pyedflib edfio dask"),
        (
            "from sparsejax.cli.main import COMMANDS, execute\n"
            "for name in COMMANDS: assert execute([name, '--help']) == 0",
            "jax scipy sklearn matplotlib",
        ),
    ],
    ids=["the library", "help"],
)
def test_heavy_libraries_load_only_when_used(program, unwanted):
    program += "\nimport sys; print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert not set(run.stdout.splitlines()[-1].split()) & set(unwanted.split())
