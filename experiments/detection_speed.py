"""Time `sparsejax detect` on a long simulated file, from start to exit, and measure its memory.

python -m experiments.detection_speed
python -m experiments.detection_speed --beside=CHECKOUT

The file has 23 channels at 256 Hz, and needs 1 GB of temporary space a day. Linux and macOS only.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyedflib
from absl import flags
from pyedflib.highlevel import make_signal_headers

from experiments.recordings import run_script
from sparsejax.data import BIPOLAR, read_annotations, simulate_recording

RATE = 256
CHANNELS = (*BIPOLAR, "P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8", "Pz-Oz")
_STEPS_PER_MICROVOLT = 10


def write_file(path: Path, seconds: int, repeat: int = 3600) -> None:
    """`repeat` seconds of simulated EEG with one seizure, over and over."""
    recording = simulate_recording(repeat, [(repeat / 2, 40)], channels=CHANNELS, seed=9)
    records = np.empty((repeat, len(CHANNELS), RATE), np.int16)
    for second, record in enumerate(records):
        record[:] = recording.read(second, second + 1) * _STEPS_PER_MICROVOLT
    headers = make_signal_headers(list(CHANNELS), "uV", RATE, -3276.8, 3276.7)
    with pyedflib.EdfWriter(str(path), len(CHANNELS), pyedflib.FILETYPE_EDF) as writer:
        writer.setSignalHeaders(headers)
        for second in range(seconds):
            writer.blockWriteDigitalShortSamples(records[second % repeat].ravel())


def measure(*arguments: str, checkout: str | None = None) -> tuple[float, float]:
    """The seconds and peak resident megabytes of one command, with nothing compiled beforehand.

    A child's peak counts its parent's, so this process stays small and runs no model.
    With `checkout`, the command runs in that folder, and so uses the sparsejax there.
    """
    command = [sys.executable, "-m", "sparsejax", *arguments]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    start = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, env=environment, cwd=checkout
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"sparsejax {arguments[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 977)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        model, file = flags.FLAGS.model, Path(name, "long.edf")
        print(f"Simulated EEG, {len(CHANNELS)} channels at {RATE} Hz, {os.cpu_count()} cores\n")
        print("| Code | Hours | Seconds | Times real time | Peak memory | Events |")
        print("| --- " * 6 + "|")
        for hours in flags.FLAGS.hours:
            write_file(file, 3600 * hours)
            for number, checkout in enumerate([None, *flags.FLAGS.beside]):
                out = Path(name, f"{hours}-{number}")
                command = ("detect", f"--model={model}", f"--data={file}", f"--out={out}")
                seconds, peak = measure(*command, checkout=checkout)
                events = len(read_annotations(out / "long_events.tsv").seizures)
                cells = f"{seconds:.1f} | {3600 * hours / seconds:.0f} | {peak:.0f} MB | {events}"
                print(f"| {checkout or 'this'} | {hours} | {cells} |")


if __name__ == "__main__":
    flags.DEFINE_multi_integer("hours", [1, 24], "The length of a file; may be repeated.", 1)
    flags.DEFINE_string("model", "builtin", "The detector to run.")
    flags.DEFINE_list("beside", [], "Checkouts of other versions, to time on the same files.")
    run_script(main)
