"""Time a 100-cell penalty sweep on one device and two, and against separate `compare` runs.

python -m experiments.sweeps.scaling --data=bonn
"""

import dataclasses
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
from absl import app, flags, logging

from sparsejax.evaluation import SweepConfig, sweep
from sparsejax.evaluation.tasks import load_tasks

_CONFIG = Path(__file__).with_name("penalty.toml")
_DATA = flags.DEFINE_string("data", "simulated", "simulated, bonn or the folder of the Bonn sets.")
_PARTS = flags.DEFINE_list("parts", ["devices", "separate"], "Which measurements to make.")
_RUNS = flags.DEFINE_integer("runs", 3, "How many of the 100 compare runs to time.", 1, 100)


def time_devices(config: SweepConfig) -> None:
    """The sweep alone: data loaded, programs compiled, and every cell written."""
    data = load_tasks(config.data, config.tasks)
    first = {"src": {setting: values[:1] for setting, values in config.methods["src"].items()}}
    seconds = []
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as out:
            options: dict[str, Any] = {"data": data, "devices": jax.local_devices()[:count]}
            sweep(dataclasses.replace(config, methods=first), Path(out, "warm"), **options)
            start = time.perf_counter()
            sweep(config, out, **options)
            seconds.append(time.perf_counter() - start)
    one, two = seconds
    print(f"one device {one:.1f} s, two devices {two:.1f} s: {one / two:.2f} times", flush=True)


def time_separate(config: SweepConfig) -> None:
    """Whole commands from a cold start, with the sampled penalties spread over the range."""
    points, runs = config.points("src"), _RUNS.value
    together = _time_command("sweep", f"--config={_CONFIG}")
    same = ["--methods=src", f"--task={config.tasks[0]}", f"--split={config.splits[0]}"]
    each = statistics.mean(
        _time_command("compare", *same, *(f"--set={k}={v}" for k, v in point.items()))
        for point in (points[int((run + 0.5) * len(points) / runs)] for run in range(runs))
    )
    apart = each * len(points)
    print(
        f"sweep {together:.1f} s; compare {each:.1f} s (mean of {runs}), so {apart:.0f} s in all:"
    )
    print(f"{apart / together:.1f} times")


def _time_command(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "sparsejax", *arguments, f"--data={_DATA.value}"]
        start = time.perf_counter()
        subprocess.run([*command, f"--out={out}", "--nocache"], check=True, capture_output=True)
        return time.perf_counter() - start


def main(_: Sequence[str]) -> None:
    logging.set_verbosity(logging.WARNING)
    jax.config.update("jax_num_cpu_devices", 2)
    config = dataclasses.replace(SweepConfig.read(_CONFIG), data=_DATA.value)
    print(f"{config.data}: {len(config.points('src'))} cells, JAX {jax.__version__}")
    if "devices" in _PARTS.value:
        time_devices(config)
    if "separate" in _PARTS.value:
        time_separate(config)


if __name__ == "__main__":
    app.run(main)
