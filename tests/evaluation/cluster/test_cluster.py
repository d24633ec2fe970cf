"""Real Dask processes, each set in a network namespace that has only loopback."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ISOLATED = ["unshare", "--map-root-user", "--net", "--uts", "--pid", "--fork", "--kill-child"]


@pytest.fixture
def isolated(tmp_path):
    """Run a function of `scenarios.py`. All its processes end with it."""
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        stop = pytest.fail if os.environ.get("SPARSEJAX_REQUIRE_EEG") else pytest.skip
        stop("no network namespace can be made here")

    def run(scenario):
        root = Path(__file__).parents[3]
        variables = {"PYTHONPATH": str(root), "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "1"}
        done = subprocess.run(
            # A mount namespace too, since Dask finds its own process under /proc.
            [
                *ISOLATED,
                "--mount-proc",
                sys.executable,
                "-m",
                "tests.evaluation.cluster.scenarios",
                scenario,
            ],
            env=os.environ | variables | {"TPU_SKIP_MDS_QUERY": "1"},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout + done.stderr

    return run


def test_hosts_admit_only_each_other_and_survive_a_kill(isolated):
    isolated("hosts_started_by_flags")


@pytest.mark.slow
def test_a_users_cluster_needs_no_file_and_matches_one_process(isolated):
    isolated("users_cluster")


@pytest.mark.slow
def test_a_script_that_starts_jax_distributed_gets_the_sweep_on_every_host(isolated):
    isolated("script_with_jax_distributed")


def test_one_machine_never_imports_dask():
    program = (
        "import sys, sparsejax.cli.sweep, sparsejax.evaluation.sweeps.preview\n"
        "import sparsejax as sj, tempfile\n"
        "grid = sj.SweepConfig({'src': {'atoms': 0}}, folds=2)\n"
        "with tempfile.TemporaryDirectory() as out:\n"
        "    sj.sweep(grid, out, data=sj.simulate('A-E', per_set=12, samples=32))\n"
        "assert not {'dask', 'distributed', 'cryptography'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
