"""Time a sweep on two hosts of one core each, where one is three times slower. Linux only.

python -m experiments.sweeps.hosts --data=FOLDER --beside=../old

The hosts are two Dask workers on loopback, and the slow one is paused for two thirds of the time.
The fast one also runs the scheduler and the client. The ideal comes from a sweep without Dask.
Times run from the first cell saved to the last, so they leave out starting.
"""

import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from absl import app, flags

import sparsejax

_DATA = flags.DEFINE_string("data", "simulated", "simulated, bonn or the folder of the Bonn sets.")
_BESIDE = flags.DEFINE_string("beside", None, "Another checkout of sparsejax to time.")
_CELLS = flags.DEFINE_integer("cells", 200, "How many penalties of SRC to sweep.", 8)
_SLOWDOWN = 3
_SLICE = 0.02


def span(checkout: Path, hosts: int, folder: Path) -> float:
    """The seconds from the first cell to the last."""
    penalties = {"from": 0.01, "to": 0.02, "count": _CELLS.value}
    data = str(Path(_DATA.value).absolute()) if Path(_DATA.value).exists() else _DATA.value
    grid = {"data": data, "tasks": ["D-E"], "methods": {"src": {"penalty": penalties}}}
    (folder / "grid.json").write_text(json.dumps(grid))
    processes = []
    for host, core in zip(range(hosts), sorted(os.sched_getaffinity(0)), strict=False):
        command = ["taskset", "-c", str(core), sys.executable, "-m", "sparsejax", "sweep"]
        command += ["--config=grid.json"]
        if hosts > 1:
            command += ["--coordinator=127.0.0.1:8476", "--processes=2", f"--process_id={host}"]
        variables = os.environ | {"PYTHONPATH": str(checkout)}
        quiet = subprocess.DEVNULL
        processes.append(
            subprocess.Popen(command, cwd=folder, env=variables, stdout=quiet, stderr=quiet)
        )
    cells = folder / "out" / "cells"
    for turn in itertools.cycle(range(_SLOWDOWN)):
        if all(process.poll() is not None for process in processes):
            break
        if hosts > 1 and cells.exists():
            processes[1].send_signal(signal.SIGSTOP if turn else signal.SIGCONT)
        time.sleep(_SLICE)
    if any(process.returncode for process in processes):
        raise SystemExit(f"a sweep of {checkout} failed")
    times = [path.stat().st_mtime for path in cells.iterdir()]
    return max(times) - min(times)


def main(_: Sequence[str]) -> None:
    others = [Path(_BESIDE.value).absolute()] if _BESIDE.value else []
    for checkout in (Path(sparsejax.__file__).parents[1], *others):
        with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as two:
            alone, together = span(checkout, 1, Path(one)), span(checkout, 2, Path(two))
        ideal = alone / (1 + 1 / _SLOWDOWN)
        print(
            f"{checkout.name}: the fast host alone {alone:.1f} s, so ideally {ideal:.1f} s;"
            f" both {together:.1f} s, {together / ideal - 1:+.0%}",
            flush=True,
        )


if __name__ == "__main__":
    app.run(main)
