"""MATLAB files of any version, through pymatreader. The signal may lie inside a struct."""

import io
import math
import struct
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from sparsejax.data import limits
from sparsejax.data.entries import Entry
from sparsejax.data.formats.columns import is_clock
from sparsejax.data.formats.segment import Segment
from sparsejax.data.notes import one_line, some
from sparsejax.data.text import heading
from sparsejax.errors import InputError

_SIGNALS = {"data", "eeg", "ieeg", "signal", "signals", "trial", "samples", "eegdata", "val"}
_RATES = {"fs", "srate", "sfreq", "fsample", "freq", "rate", "samplerate", "samplingrate"}
_RATES |= {"samplingfrequency", "samplingfreq", "ieegsamplingrate"}
_NAMES = {"channels", "channel", "label", "labels", "chnames", "channelnames", "channellabels"}
_COMPRESSED = 15

_Path = tuple[str, ...]


def read_mat(entry: Entry) -> Segment:
    """The one array that is the signal, with the rate and the channel names stored beside it."""
    leaves = dict(_leaves(_load(entry), ()))
    arrays = {
        path: value
        for path, value in leaves.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 1
    }
    path = _signal(arrays, entry)
    samples = arrays.pop(path)
    notes = (f"read {'.'.join(path)}, and not {some(map('.'.join, arrays))}",) if arrays else ()
    rates = {
        float(value)
        for where, value in leaves.items()
        if heading(where[-1]) in _RATES and np.size(value) == 1
        if np.asarray(value).dtype.kind in "iuf" and 0 < value <= limits.RATE
    }
    names = [
        tuple(value)
        for where, value in leaves.items()
        if heading(where[-1]) in _NAMES and isinstance(value, list)
        if samples.ndim == 2 and len(value) == min(samples.shape)
    ]
    return Segment(
        samples, names[0] if names else (), notes, rates.pop() if len(rates) == 1 else None
    )


def check_mat_size(file: IO[bytes], where: object) -> None:
    """Refuse a file whose variables would exceed the limit once they are unpacked."""
    head = file.read(128)
    try:
        size = _hdf5_bytes(file) if head.startswith(b"MATLAB 7.3") else _v5_bytes(file, head)
    except (OSError, KeyError, RuntimeError, zlib.error, struct.error):
        return  # The reader will say what is wrong.
    limits.check_size(f"{where}, unpacked,", size, limits.ARRAY_BYTES, "split it")


def _load(entry: Entry) -> dict[str, Any]:
    import pymatreader

    raw = entry.read(limits.ARRAY_BYTES) if entry.member else None
    with io.BytesIO(raw) if raw is not None else entry.path.open("rb") as file:
        check_mat_size(file, entry)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        path = entry.path
        if raw is not None:  # pymatreader takes only a path.
            (path := Path(scratch, "member.mat")).write_bytes(raw)
        try:
            content = pymatreader.read_mat(path)
            # It squeezes arrays, but a lone channel's axis belongs to `[signals, 1, samples]`.
            for name, shape, _ in pymatreader.whosmat(path):
                if (
                    len(shape) == 3
                    and getattr(content.get(name), "size", 0) == math.prod(shape) > 1
                ):
                    content[name] = content[name].reshape(shape) if 1 in shape else content[name]
            return content
        except Exception as error:  # SciPy and h5py report damage with many kinds of error.
            cause = f"is not a readable MAT file ({one_line(error)}): save it again"
            raise InputError(f"{entry}: {cause}") from None


def _leaves(value: Any, path: _Path) -> Iterator[tuple[_Path, Any]]:
    """Everything inside structs and cells. A list of texts is one leaf."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.ndim == 1:
        value = value.tolist()
    if isinstance(value, dict):
        for name, inner in value.items():
            if not name.startswith("__"):
                yield from _leaves(inner, (*path, name))
    elif isinstance(value, list) and all(isinstance(inner, str) for inner in value):
        yield path, [text.strip() for text in value]
    elif isinstance(value, list):
        for number, inner in enumerate(value, 1):
            own = path if len(value) == 1 else (*path[:-1], f"{path[-1]}({number})")
            yield from _leaves(inner, own)
    else:
        yield path, value


def _signal(arrays: dict[_Path, np.ndarray], entry: Entry) -> _Path:
    """The only long array, leaving aside clocks and masks; else the one named like a signal."""
    if not arrays:
        raise InputError(f"{entry}: holds no numeric array: save the signal as one")
    longest = max(max(array.shape) for array in arrays.values())
    left = [path for path, array in arrays.items() if 4 * max(array.shape) > longest]
    for fits in (
        lambda path: arrays[path].ndim > 1 or not is_clock(arrays[path].real, first=True),
        lambda path: not np.isin(arrays[path], (0, 1)).all(),
        lambda path: len(path) == 1,
        lambda path: heading(path[-1]) in _SIGNALS,
    ):
        left = list(filter(fits, left)) or left
    if len(left) > 1:
        found = f"several numeric arrays ({some(map('.'.join, left))})"
        raise InputError(f"{entry}: holds {found}: save the signal as the only one, or as `data`")
    return left[0]


def _hdf5_bytes(file: IO[bytes]) -> int:
    import h5py

    sizes: list[int] = []
    with h5py.File(file, "r") as content:
        content.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def _v5_bytes(file: IO[bytes], head: bytes) -> int:
    """Each variable starts with its length, which a compressed one repeats for its content."""
    if head[126:] not in (b"IM", b"MI"):
        return file.seek(0, io.SEEK_END)
    tag, total = struct.Struct("<II" if head[126:] == b"IM" else ">II"), 0
    while len(raw := file.read(8)) == 8:
        (kind, size), start = tag.unpack(raw), file.tell()
        packed = kind == _COMPRESSED
        total += (
            tag.unpack(zlib.decompressobj().decompress(file.read(512), 8))[1] if packed else size
        )
        file.seek(start + size)
    return total
