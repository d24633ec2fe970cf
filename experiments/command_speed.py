"""Time whole commands on a first run and a second, optionally beside another checkout.

python -m experiments.command_speed --data=bonn
python -m experiments.command_speed --data=bonn --beside=../another-checkout
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from absl import app, flags

import sparsejax as sj

_DATA = flags.DEFINE_string("data", "simulated", "simulated, bonn or the folder of the Bonn sets.")
_BESIDE = flags.DEFINE_string("beside", None, "Another checkout of sparsejax to time.")
_PARTS = flags.DEFINE_list("parts", ["compare", "detect"], "Which commands to time.")
_MODEL = flags.DEFINE_string("model", None, "A detector for both; by default a new one.")
_RECORDING = flags.DEFINE_string("recording", None, "By default two simulated minutes.")


def seconds(checkout: Path, arguments: Sequence[str], folder: Path) -> float:
    """Run a command of that checkout in `folder`, which also holds its cache."""
    variables = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION")}
    variables |= {"PYTHONPATH": str(checkout), "SPARSEJAX_CACHE": str(folder / "cache")}
    command = [sys.executable, "-m", "sparsejax", *arguments]
    start = time.perf_counter()
    subprocess.run(command, env=variables, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def arguments_of(part: str, oldest: Path, folder: Path) -> list[str]:
    if part == "compare":
        given = sj.data.download_bonn() if _DATA.value == "bonn" else _DATA.value
        data = given if given == "simulated" else Path(given).absolute()
        methods = "--methods=dlwh,src,cbwrlsu,gabor_bayes"
        return ["compare", f"--data={data}", "--task=A-E", methods, "--split=random"]
    model = Path(_MODEL.value or folder / "model.npz").absolute()
    recording = Path(_RECORDING.value or folder / "new.edf").absolute()
    if not _MODEL.value:
        seconds(oldest, ["train", f"--out={model}"], folder)
    if not _RECORDING.value:
        sj.data.write_recording(recording, sj.data.simulate_recording(120, [(60, 30)], subject=9))
    return ["detect", f"--model={model}", f"--data={recording}"]


def time_twice(name: str, checkout: Path, arguments: Sequence[str], before: float | None) -> None:
    with tempfile.TemporaryDirectory() as work:
        for run in ("first", "second"):
            taken = seconds(checkout, arguments, Path(work))
            ratio = f", {before / taken:.2f} times as fast" if before else ""
            print(f"{name}, {run} run: {taken:.1f} s{ratio}", flush=True)


def main(_: Sequence[str]) -> None:
    ours = Path(sj.__file__).parents[1]
    other = Path(_BESIDE.value).absolute() if _BESIDE.value else None
    for part in _PARTS.value:
        with tempfile.TemporaryDirectory() as inputs:
            arguments = arguments_of(part, other or ours, Path(inputs))
            before = seconds(other, arguments, Path(inputs)) if other else None
            if before:
                print(f"{part}, the other checkout: {before:.1f} s", flush=True)
            time_twice(part, ours, arguments, before)
            if part == "detect":
                builtin = [word for word in arguments if not word.startswith("--model=")]
                time_twice("detect with the built-in detector", ours, builtin, before)


if __name__ == "__main__":
    app.run(main)
