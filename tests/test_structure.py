"""Which rooms may import which, and what an import costs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sparsejax as sj

ROOMS = [
    *("runtime", "coding", "dictionaries", "features", "classifiers", "data"),
    *("methods", "evaluation", "detection", "report", "cli"),
]
PACKAGE = Path(sj.__file__).parent


def imported_rooms(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which this check cannot follow"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1] for name in names if name.startswith("sparsejax."))


def test_every_room_is_listed():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ROOMS)


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_imports_only_from_rooms_above_it(room):
    allowed = {*ROOMS[: ROOMS.index(room) + 1], "errors", "files", "memory", "__version__"}
    for path in (PACKAGE / room).rglob("*.py"):
        assert set(imported_rooms(path)) <= allowed, path


def test_every_public_name_resolves():
    rooms = [getattr(sj, room) for room in ROOMS[1:-1]]
    for module in (sj, *rooms):
        assert all(hasattr(module, name) for name in getattr(module, "__all__", ()))


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        ("import sparsejax as sj; sj.lasso, sj.DLWH", "matplotlib pyedflib edfio"),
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
