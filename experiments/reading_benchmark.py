"""Time `read_recording` beside bare pyedflib or MNE, and measure its memory on a long file.

python -m experiments.reading_benchmark
"""

import concurrent.futures
import multiprocessing
import re
import statistics
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pyedflib
from absl import app, flags
from pyedflib.highlevel import make_signal_headers

from sparsejax.data import BIPOLAR, read_recording

_HOURS = flags.DEFINE_integer("hours", 10, "Length of the long file.", lower_bound=1)
_REPEATS = flags.DEFINE_integer("repeats", 7, "Timings of each reader.", lower_bound=1)

RATE = 256
CHANNELS = [*BIPOLAR, "P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8", "Pz-Oz"]
KINDS = ("EDF", "EDF+", "unfinished EDF", "BrainVision")


def write_noise(path: Path, seconds: int, kind: str) -> Path:
    """An unfinished file still has a record count of -1, which pyedflib refuses."""
    if kind == "BrainVision":
        return write_brainvision(path.with_suffix(".vhdr"), seconds)
    minute = np.random.default_rng(0).integers(-2000, 2000, (60, len(CHANNELS) * RATE), np.int16)
    file_type = pyedflib.FILETYPE_EDFPLUS if kind == "EDF+" else pyedflib.FILETYPE_EDF
    with pyedflib.EdfWriter(str(path), len(CHANNELS), file_type) as writer:
        writer.setSignalHeaders(make_signal_headers(CHANNELS, sample_frequency=RATE))
        for second in range(seconds):
            writer.blockWriteDigitalShortSamples(minute[second % 60])
    if kind == "unfinished EDF":
        with path.open("r+b") as file:
            file.seek(236)
            file.write(b"-1      ")
    return path


def write_brainvision(path: Path, seconds: int) -> Path:
    """A header, and the same noise as 16-bit samples beside it."""
    minute = np.random.default_rng(0).integers(-2000, 2000, (60 * RATE, len(CHANNELS)), np.int16)
    with path.with_suffix(".eeg").open("wb") as file:
        for _ in range(seconds // 60):
            minute.tofile(file)
    lines = [
        *("Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]"),
        *(f"DataFile={path.stem}.eeg", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED"),
        *(f"NumberOfChannels={len(CHANNELS)}", f"SamplingInterval={1e6 / RATE}"),
        *("[Binary Infos]", "BinaryFormat=INT_16", "[Channel Infos]"),
        *(f"Ch{number}={name},,0.1,uV" for number, name in enumerate(CHANNELS, 1)),
    ]
    path.write_text("\n".join(lines))
    return path


def bare(path: Path) -> list[np.ndarray] | np.ndarray:
    if path.suffix == ".vhdr":
        import mne  # Not at the top, where it would count towards the peaks of EDF.

        return mne.io.read_raw_brainvision(path, verbose="error").get_data(units="uV")
    with pyedflib.EdfReader(str(path)) as reader:
        return [reader.readSignal(channel) for channel in range(reader.signals_in_file)]


def ours(path: Path) -> np.ndarray:
    return read_recording(path, quiet=True).read()


def median_seconds(path: Path, sound: Path, repeats: int) -> tuple[float, float]:
    """Interleaved timings of the bare library on the `sound` file and of ours on `path`."""
    np.testing.assert_allclose(ours(path), bare(sound), atol=1e-4)
    times: list[float] = []
    for read, file in [(bare, sound), (ours, path)] * repeats:
        start = time.perf_counter()
        read(file)
        times.append(time.perf_counter() - start)
    return statistics.median(times[::2]), statistics.median(times[1::2])


def read_by_slices(path: Path) -> float:
    """Read a minute at a time, and return this process's peak resident megabytes (Linux)."""
    recording = read_recording(path, quiet=True)
    for start in range(0, int(recording.duration), 60):
        recording.read(start, start + 60)
    # getrusage would report the parent's peak, which a child inherits.
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def peak_megabytes(path: Path) -> float:
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as fresh:
        return fresh.submit(read_by_slices, path).result()


def main(_: list[str]) -> None:
    hours = _HOURS.value
    print(f"{len(CHANNELS)} channels of noise at {RATE} Hz")
    print(f"pyedflib {version('pyedflib')}, MNE {version('mne')}\n")
    print(f"| File | Library, 1 h | sparsejax, 1 h | Ratio | Peak, 1 h | Peak, {hours} h |")
    print("| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for kind in KINDS:
            short = write_noise(folder / f"{kind}.edf", 3600, kind)
            sound = short.with_stem(kind.removeprefix("unfinished "))
            theirs, own = median_seconds(short, sound, _REPEATS.value)
            long = write_noise(folder / "long.edf", 3600 * hours, kind)
            peaks = " | ".join(f"{peak_megabytes(path):.0f} MB" for path in (short, long))
            print(f"| {kind} | {theirs:.2f} s | {own:.2f} s | {own / theirs:.2f} | {peaks} |")


if __name__ == "__main__":
    app.run(main)
