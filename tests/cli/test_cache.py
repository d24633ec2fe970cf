import json
import os
import subprocess
import sys

import pytest

from sparsejax.cli import cache
from tests.evaluation.toys import write_toy_folder


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("SPARSEJAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if k[:4] != "JAX_"})
    return tmp_path / "cache" / "compiled"


def test_a_second_run_loads_its_programs_and_mends_damaged_ones(root, tmp_path):
    """The method calls LAPACK, which a loaded program does not find by itself."""
    flags = ["--methods=gabor_bayes", "--set=atoms=30,steps=1", "--split=random", "--folds=2"]
    flags += [*write_toy_folder(tmp_path / "eeg"), f"--out={tmp_path}"]

    def run():
        command = [sys.executable, "-m", "sparsejax", "compare", *flags]
        done = subprocess.run(command, env=os.environ, capture_output=True, text=True)
        assert (done.returncode, len(done.stderr.splitlines())) == (0, 1), done.stderr
        (row,) = json.loads((tmp_path / "results.json").read_text())["rows"]
        return row["folds"], {path: path.stat().st_ino for path in root.glob("*/gabor_bayes.*")}

    first = run()
    damaged = list(root.glob("*/jit*"))
    assert len(first[1]) == 2 and damaged
    for path in damaged:
        path.write_bytes(b"damaged")
    assert run() == first
    assert any(path.exists() and path.read_bytes() != b"damaged" for path in damaged)


@pytest.mark.parametrize(
    ("wanted", "variables", "used"),
    [(True, {}, True), (False, {}, False), (True, {"JAX_COMPILATION_CACHE_DIR": "own"}, False)],
)
def test_the_flag_and_the_users_own_cache_win(root, monkeypatch, wanted, variables, used):
    monkeypatch.delitem(sys.modules, "jax")
    os.environ.update(variables)
    with cache.keeping_programs(wanted):
        assert cache.folder == (root / cache.cpu_type() if used else None)
    assert root.exists() == used
    assert variables.items() <= os.environ.items()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
def test_a_folder_that_others_can_write_or_that_cannot_be_made_is_not_used(root):
    own = cache.private_folder()
    assert own.stat().st_mode & 0o777 == 0o700
    own.chmod(0o777)
    assert cache.private_folder() is None
    own.rmdir()
    own.touch()
    assert cache.private_folder() is None


def test_the_entries_unused_for_longest_go_first(tmp_path):
    for name, used in {"one/old": 1, "two/older": 0, "one/new": 3, "two/recent": 2}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (used, 0))
    cache.prune(tmp_path, 250)
    assert {path.name for path in tmp_path.glob("*/*")} == {"new", "recent"}
