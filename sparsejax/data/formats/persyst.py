"""Persyst's `.lay` files, whose samples are plain interleaved integers.

MNE trips over most anonymised layouts, and so is not used.
"""

import dataclasses
import datetime
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from sparsejax.data import limits
from sparsejax.data.entries import refuse_pointers, sibling
from sparsejax.data.events import as_events
from sparsejax.data.sources import Opened, Signal, Stretch, person_code
from sparsejax.data.text import read_lines
from sparsejax.errors import InputError

_DATES = ("%Y.%m.%d", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%Y-%m-%d", "%d.%m.%Y")
_COMMENT = re.compile(r"-?[\d.]+,[\d.]+,[^,]*,[^,]*,.*")
_NEEDED = ("SamplingRate", "Calibration", "WaveformCount", "DataType")
_TYPES = {"0": "<i2", "7": "<i4"}
_BLOCK_SAMPLES = 1 << 22

_Sections = dict[str, list[tuple[int, str]]]


@dataclasses.dataclass(frozen=True, eq=False)
class PersystSource:
    """A `Source` that opens the file of samples only during a read."""

    path: Path
    dtype: np.dtype
    microvolts: float
    signals: Sequence[Signal]
    stretches: Sequence[Stretch]

    def read(self, indices: Sequence[int], first: int, last: int) -> np.ndarray:
        width = len(self.signals)
        samples, step = np.empty((len(indices), last - first), np.float32), _BLOCK_SAMPLES // width
        for begin in range(first, last, step):
            out = samples[:, begin - first : begin - first + step]
            offset = begin * width * self.dtype.itemsize
            block = np.fromfile(self.path, self.dtype, out.shape[1] * width, offset=offset)
            if block.size < out.shape[1] * width:
                raise InputError(f"{self.path}: has shrunk since it was opened: open it again")
            np.multiply(block.reshape(-1, width).T[list(indices)], self.microvolts, out)
        return samples


def open_persyst(path: Path) -> Opened:
    """The layout file, with the samples that it names or that share its name."""
    sections = _sections(path)
    info, patient = (dict(_pairs(sections, name)) for name in ("fileinfo", "patient"))
    info, patient = ({key.lower(): x for key, x in part.items()} for part in (info, patient))
    if absent := [key for key in _NEEDED if not info.get(key.lower())]:
        raise InputError(f"{path}, [FileInfo]: has no {absent[0]}: export it again")
    if info.get("headerlength", "0") != "0" or info.get("filetype", "") not in ("", "Interleaved"):
        raise InputError(f"{path}: its samples are not plainly interleaved: export it as EDF")
    samples = path.parent / PureWindowsPath(info.get("file", "")).name
    refuse_pointers([samples])
    if not samples.is_file() and not (samples := sibling(path, ".dat") or samples).is_file():
        raise InputError(f"{path}: a file of its own is absent ({samples.name}): copy it too")
    limits.check_size(str(samples), samples.stat().st_size, limits.RECORDING_BYTES, "split it")
    channels = sorted(_pairs(sections, "channelmap"), key=lambda pair: pair[1].zfill(9))
    limits.check_channels(path, len(channels))
    for line, text in sections.get("comments", ()):
        if not _COMMENT.fullmatch(text):
            raise InputError(f"{path}, line {line}: is no `onset,duration,0,0,text`: correct it")

    try:
        rate, gain = limits.check_rate(info["samplingrate"]), float(info["calibration"])
        dtype, width = np.dtype(_TYPES[info["datatype"]]), int(info["waveformcount"])
        comments = [text.split(",", 4) for _, text in sections.get("comments", ())]
        events = as_events((onset, span, text) for onset, span, _, _, text in comments)
        paused = _is_paused(_pairs(sections, "sampletimes"), rate)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{path}: has a field that cannot be read ({error}): export it again"
        ) from None
    if width != len(channels) or not width or not math.isfinite(gain):
        raise InputError(f"{path}: its [ChannelMap] or Calibration does not fit: export it again")
    length, spare = divmod(samples.stat().st_size, width * dtype.itemsize)
    if not length:
        raise InputError(f"{samples}: holds no samples: copy it again")
    limits.check_span(path, length / rate)
    notes = ["was paused: times count the stored samples, not the clock"] * paused
    notes += [f"{samples.name} is cut short: its whole samples are read"] * bool(spare)
    signals = [Signal(x, rate, (-math.inf, math.inf)) for x in _labels([x for x, _ in channels])]
    source = PersystSource(samples.absolute(), dtype, gain, signals, [Stretch(0, length / rate, 0)])
    return Opened(source, events, _start(patient), tuple(notes), person_code(patient.get("id", "")))


def _sections(path: Path) -> _Sections:
    sections: _Sections = {}
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(map(str.strip, read_lines(path)), 1):
        if line.startswith("[") and line.endswith("]"):
            lines = sections.setdefault(line[1:-1].lower(), [])
        elif line:
            lines.append((number, line))
    return sections


def _pairs(sections: _Sections, name: str) -> list[tuple[str, str]]:
    parts = (line.rpartition("=") for _, line in sections.get(name, ()))
    return [(key.strip(), value.strip()) for key, _, value in parts]


def _labels(names: list[str]) -> list[str]:
    """In capitals, as MNE gives them, unless only their case tells some apart."""
    labels = [re.sub("(?i)-ref$", "", name) for name in names]
    capitals = [label.upper() for label in labels]
    return capitals if len(set(capitals)) == len(set(labels)) else labels


def _is_paused(stamps: list[tuple[str, str]], rate: float) -> bool:
    lags = [float(seconds) - float(sample) / rate for sample, seconds in stamps]
    return any(1 < (later - lag) % 86_400 < 86_399 for lag, later in itertools.pairwise(lags))


def _start(patient: dict[str, str]) -> datetime.datetime | None:
    text = f"{patient.get('testdate')} {patient.get('testtime', '').partition('.')[0]}"
    for form in _DATES:
        try:
            return datetime.datetime.strptime(text, f"{form} %H:%M:%S")
        except ValueError:
            continue
    return None
