"""Time the Gabor pursuit beside empi, and check its accuracy, its scaling and its memory.

python -m experiments.gabor_benchmark --data=FOLDER --empi=PATH

empi (Różański 2024) is a separate program under the GPL, which you supply. Without --empi only our
own columns are filled. Both get the same windows, the same number of atoms and all of the cores.
Residuals are measured alike for both, by rebuilding the atoms from their parameters.
"""

import contextlib
import functools
import math
import multiprocessing
import resource
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from absl import flags

import sparsejax as sj
from experiments.recordings import run_script
from experiments.study import Table
from sparsejax.coding import gabor_pursuit
from sparsejax.errors import InputError, check_choice
from sparsejax.runtime.threads import cores

_DATA = flags.DEFINE_string("data", "simulated", "`simulated`, or recordings with 18 channels.")
_EMPI = flags.DEFINE_string("empi", None, "The path of an empi executable.")
_TABLES = flags.DEFINE_list("tables", "speed,planted,scaling,memory", "Which tables to print.")
_WINDOWS = flags.DEFINE_integer("windows", 8, "Windows of one channel for each length.", 1)
_SHAPES = flags.DEFINE_list("shapes", "0,1,2,3,4,5", "Which rows of the speed table to time.")

_RATE, _ATOMS_PER_SECOND = 256, 5


class Shape(NamedTuple):
    samples: int
    steps: int
    channels: int = 1
    multichannel: str | None = None


SHAPES = [
    *(Shape(512, 20), Shape(2560, 50), Shape(7680, 100)),
    *(Shape(2560, 30, 18, mode) for mode in ("same_phase", "own_phase", None)),
]
_EMPI_MODES = {None: [], "same_phase": ["--mmp1"], "own_phase": ["--mmp3"]}


def gabor(samples: int, position: Any, scale: Any, frequency: Any, phase: Any) -> np.ndarray:
    """Atoms with an envelope of height 1, for parameters of any shape."""
    position, scale, frequency, phase = (
        np.asarray(x, float)[..., None] for x in (position, scale, frequency, phase)
    )
    time = np.arange(samples) - position
    return np.exp(-np.pi * (time / scale) ** 2) * np.cos(frequency * time + phase)


def rebuild(code: sj.GaborCode) -> np.ndarray:
    """A code's signals by the formula alone."""
    shared = code.values.ndim > code.position.ndim
    own = (np.asarray(x) for x in (code.position, code.scale, code.frequency))
    position, scale, frequency = (x[..., None, :] if shared else x for x in own)
    atoms = gabor(code.samples, position, scale, frequency, code.phase)
    atoms /= np.linalg.norm(atoms, axis=-1, keepdims=True)
    return np.einsum("...s,...st->...t", np.asarray(code.values, float), atoms)


@functools.cache
def recordings(data: str) -> list[sj.Recording]:
    if data == "simulated":
        return [sj.data.simulate_recording(60, [(30, 30)], subject=n) for n in range(4)]
    return [file.open() for file in sj.data.find_recordings(data)]


def windows(data: str, count: int, channels: int, samples: int) -> np.ndarray:
    """`[count, channels, samples]` from random places, each less its mean."""
    random = np.random.default_rng(samples)
    usable = [r for r in recordings(data) if r.samples >= samples and len(r.channels) >= channels]
    if not usable:
        raise InputError(f"no recording in {data} has {channels} channels of {samples} samples")
    found = []
    for number in random.integers(len(usable), size=count):
        first = random.integers(usable[number].samples - samples + 1)
        block = usable[number].read_samples(first, first + samples)
        found.append(block[random.permutation(len(block))[:channels]])
    return np.array(found) - np.mean(found, axis=-1, keepdims=True)


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return jax.block_until_ready(call()), time.perf_counter() - start


def run_empi(signals: np.ndarray, shape: Shape, program: str) -> tuple[np.ndarray, float]:
    """empi's reconstruction with local refinement, and its seconds, in one run for all windows."""
    jobs = len(signals) * (1 if shape.multichannel else shape.channels)
    workers = min(cores(), jobs)
    with tempfile.TemporaryDirectory() as folder:
        source, book = Path(folder, "signal.bin"), Path(folder, "book.db")
        signals.swapaxes(1, 2).astype(np.float32).tofile(source)
        command = [
            *(program, source, book, "--gabor", "-o", "local", "-r", 1e-9, "-i", shape.steps),
            *("-c", shape.channels, "--segment-size", shape.samples),
            *("--cpu-workers", workers, "--cpu-threads", cores() // workers),
            *_EMPI_MODES[shape.multichannel],
        ]
        done, seconds = timed(lambda: subprocess.run(list(map(str, command)), capture_output=True))
        if done.returncode or not book.exists():
            raise InputError(f"{program} failed: {done.stderr.decode(errors='replace')[:200]}")
        with contextlib.closing(sqlite3.connect(book)) as database:
            atoms = database.execute(
                "SELECT segment_id, channel_id, amplitude, t0_s, scale_s, f_Hz, phase FROM atoms"
            ).fetchall()
    rebuilt = np.zeros(signals.shape)
    for window, channel, height, position, scale, cycles, phase in atoms:
        atom = gabor(shape.samples, position, scale, 2 * np.pi * cycles, phase)
        rebuilt[window, channel] += height * atom
    return rebuilt, seconds


def speed() -> Table:
    rows = []
    for shape in (SHAPES[int(number)] for number in _SHAPES.value):
        count = _WINDOWS.value if shape.channels == 1 else max(_WINDOWS.value // 4, 1)
        # Short windows are quick, and their residuals vary the most.
        count *= 4 if shape.samples < 1000 else 1
        signals = windows(_DATA.value, count, shape.channels, shape.samples)
        solve = functools.partial(
            gabor_pursuit, signals, shape.steps, multichannel=shape.multichannel
        )
        code, first = timed(solve)
        seconds = min(timed(solve)[1] for _ in range(3))
        energy = np.sum(signals**2, axis=(1, 2))
        left = np.sum((signals - rebuild(code)) ** 2, axis=(1, 2)) / energy
        peer = ["", "", "", ""]
        if _EMPI.value:
            rebuilt, theirs = run_empi(signals, shape, _EMPI.value)
            their_left = np.sum((signals - rebuilt) ** 2, axis=(1, 2)) / energy
            peer = [
                *(f"{1000 * theirs / count:.1f}", f"{their_left.mean():.2%}"),
                *(f"{theirs / seconds:.1f}", f"{np.sum(left <= their_left)} of {count}"),
            ]
        mode = f", {shape.multichannel or 'separately'}" if shape.channels > 1 else ""
        ours = f"{first - seconds:.1f}", f"{1000 * seconds / count:.1f}", f"{left.mean():.2%}"
        rows.append([f"{shape.channels} × {shape.samples}{mode}", str(shape.steps), *ours, *peer])
    header = [
        *("Window", "Atoms", "Compile, s", "Ours, ms", "Energy left", "empi, ms", "Energy left"),
        *("Speed ratio", "Windows with no more left"),
    ]
    return Table(f"Time for a window and mean energy left, on {cores()} cores", header, rows)


def planted(trials: int = 200, samples: int = 2560) -> Table:
    random = np.random.default_rng(0)

    def log_uniform(low: float, high: float, *size: int) -> np.ndarray:
        return np.exp(random.uniform(math.log(low), math.log(high), size))

    one = gabor(
        samples,
        random.uniform(0, samples - 1, trials),
        log_uniform(4, samples / 2, trials),
        log_uniform(0.01, 3, trials),
        random.uniform(0, 2 * np.pi, trials),
    )
    left = np.sum((one - rebuild(gabor_pursuit(one, 1))) ** 2, axis=1) / np.sum(one**2, axis=1)

    places = (np.arange(5) + random.uniform(0.4, 0.6, (trials, 5))) * samples / 5
    frequencies, phases = log_uniform(0.2, 2, trials, 5), random.uniform(0, 7, (trials, 5))
    clean = gabor(samples, places, log_uniform(60, 160, trials, 5), frequencies, phases).sum(1)
    noisy = clean + random.normal(size=clean.shape) * clean.std(axis=1, keepdims=True) / 10**0.5
    code = gabor_pursuit(noisy, 5)
    found = np.take_along_axis(np.asarray(code.frequency), np.argsort(code.position), axis=1)
    errors = np.abs(found / frequencies - 1)
    rows = [
        [
            "One atom: energy found in one step",
            f"{1 - np.median(left):.4%}",
            f"{1 - left.max():.4%}",
        ],
        ["Five atoms at 10 dB: frequency error", f"{np.median(errors):.2%}", f"{errors.max():.2%}"],
    ]
    return Table(
        f"{trials} simulated signals with atoms off the grid", ["", "Median", "Worst"], rows
    )


def long_signal(data: str, samples: int) -> np.ndarray:
    """The channels of the recordings end to end, each less its mean, repeated if they run out."""
    parts: list[np.ndarray] = []
    for recording in recordings(data):
        if sum(map(len, parts)) < samples:
            block = recording.read_samples(0, samples)
            parts.extend(block - block.mean(axis=1, keepdims=True))
    return np.resize(np.concatenate(parts), samples)


def scaling() -> Table:
    rows = []
    for samples in (2560, 7680):
        long = long_signal(_DATA.value, 10 * samples)
        steps = samples * _ATOMS_PER_SECOND // _RATE

        def seconds(signal: np.ndarray, steps: int) -> float:
            return min(timed(lambda: gabor_pursuit(signal, steps))[1] for _ in range(3))

        short = np.mean([seconds(tenth, steps) for tenth in long.reshape(10, -1)])
        whole = seconds(long, 10 * steps)
        times = (f"{1000 * short:.0f}", f"{1000 * whole:.0f}", f"{whole / short:.1f}")
        rows.append([str(samples), str(steps), *times])
    header = ["Samples", "Atoms", "ms", "Ten times both, ms", "Ratio"]
    return Table("One signal beside the mean of its ten parts", header, rows)


def _decompose_alone(signal: np.ndarray, steps: int) -> tuple[float, float, float]:
    code, seconds = timed(lambda: gabor_pursuit(signal, steps))
    left = np.sum((signal - code.reconstruct()) ** 2) / np.sum(signal**2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, float(left), peak * (1 if sys.platform == "darwin" else 1024)


def memory() -> Table:
    signal, steps = long_signal(_DATA.value, 3600 * _RATE), 3600 * _ATOMS_PER_SECOND
    # A process made by the fork server does not inherit this one's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        seconds, left, peak = pool.submit(_decompose_alone, signal, steps).result()
    row = [f"{len(signal):,}", f"{steps:,}", f"{seconds:.0f}", f"{left:.1%}", f"{peak / 1e9:.2f}"]
    header = [
        "Samples",
        "Atoms",
        "Seconds, with compiling",
        "Energy left",
        "Peak of the process, GB",
    ]
    return Table(f"An hour at {_RATE} Hz in one call, in a new process", header, [row])


TABLES: dict[str, Callable[[], Table]] = {
    table.__name__: table for table in (speed, planted, scaling, memory)
}


def main() -> None:
    for name in _TABLES.value:
        check_choice("table", name, TABLES)
    for number in _SHAPES.value:
        check_choice("shape", number, [str(n) for n in range(len(SHAPES))])
    if _EMPI.value and not shutil.which(_EMPI.value):
        raise InputError(f"{_EMPI.value} is no executable: give the path of empi, or leave it out")
    print(f"Data: {_DATA.value}\n")
    for name in _TABLES.value:
        print(TABLES[name](), end="\n\n", flush=True)


if __name__ == "__main__":
    run_script(main)
