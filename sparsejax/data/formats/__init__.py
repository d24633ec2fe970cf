"""Kinds of signal file, and the tables from a suffix to its reader."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsejax.data import limits
from sparsejax.data.arrays import check_samples, is_frame
from sparsejax.data.entries import Entry, first_bytes, refuse_pointers, sibling
from sparsejax.data.formats import frames, mne_files, mne_objects
from sparsejax.data.formats.columns import is_clock
from sparsejax.data.formats.delimited import read_delimited, without_clocks
from sparsejax.data.formats.edf import open_edf
from sparsejax.data.formats.mat import read_mat
from sparsejax.data.formats.npy import read_npy
from sparsejax.data.formats.persyst import open_persyst
from sparsejax.data.formats.segment import Segment
from sparsejax.data.sources import Opened
from sparsejax.errors import InputError


class Format(NamedTuple):
    """A kind of recording.

    Attributes:
        suffixes: Those of the file that stands for the recording.
        parts: The suffixes of the files that belong to that one.
        is_own: Tells this format's files from others that have the same suffix.
    """

    name: str
    suffixes: tuple[str, ...]
    open: Callable[[Path], Opened]
    parts: tuple[str, ...] = ()
    is_own: Callable[[Path], object] = lambda path: True


def _by_mne(reader: str, needs: str | None = None, **options: Any) -> Callable[[Path], Opened]:
    return functools.partial(mne_files.open_with, reader, needs=needs, **options)


def _starting(*marks: bytes) -> Callable[[Path], bool]:
    return lambda path: first_bytes(path).startswith(marks)


def _beside(suffix: str) -> Callable[[Path], object]:
    return lambda path: sibling(path, suffix)


def _refuse_bci2000(path: Path) -> Opened:
    raise InputError(f"{path}: BCI2000 is not read, as MNE ignores its gains: export it as EDF")


_NIHON = _starting(b"EEG-1", b"EEG-2", b"QI-403", b"DAE-2")
_EGI = _starting(*(version.to_bytes(4, "big") for version in range(2, 8)))
RECORDING_FORMATS = (
    Format("EDF", (".edf", ".bdf"), open_edf),
    Format("EDF", (".rec",), open_edf, is_own=_starting(b"0       ")),
    Format(
        "BrainVision", (".vhdr", ".ahdr"), mne_files.open_brainvision, (".eeg", ".vmrk", ".dat")
    ),
    Format("EEGLAB", (".set",), mne_files.open_eeglab, (".fdt",)),
    Format("FIF", (".fif", ".fif.gz"), mne_files.open_fif, is_own=mne_files.is_raw_fif),
    Format("Nihon Kohden", (".eeg",), mne_files.open_nihon, (".21e", ".pnt", ".log"), _NIHON),
    Format("Persyst", (".lay",), open_persyst, (".dat",)),
    Format("GDF", (".gdf",), _by_mne("gdf")),
    Format("CNT", (".cnt",), mne_files.open_cnt),
    Format("Nicolet", (".data",), _by_mne("nicolet", ch_type="eeg"), (".head",), _beside(".head")),
    Format("EGI", (".mff",), _by_mne("egi", "mffpy")),
    Format("EGI", (".raw",), _by_mne("egi"), is_own=_EGI),
    Format("Curry", (".cdt",), _by_mne("curry", "curryreader")),
    Format("Curry", (".dat",), _by_mne("curry", "curryreader"), (".dap",), _beside(".dap")),
    Format("BCI2000", (".dat",), _refuse_bci2000, is_own=_starting(b"BCI2000V", b"HeaderLen")),
    Format("MEF", (".mefd",), _by_mne("mef", "pymef")),
    Format("Blackrock", tuple(f".ns{n}" for n in range(1, 7)), _by_mne("nsx")),
    Format("NEDF", (".nedf",), _by_mne("nedf", "defusedxml")),
    Format("eXimia", (".nxe",), _by_mne("eximia")),
    Format("KIT", (".sqd", ".con"), _by_mne("kit")),
    Format("CTF", (".ds",), _by_mne("ctf")),
)
TEXT_SUFFIXES = (".txt", ".csv", ".tsv")
SEGMENT_FORMATS: dict[str, Callable[[Entry], Segment]] = {
    **dict.fromkeys(TEXT_SUFFIXES, read_delimited),
    ".npy": read_npy,
    ".mat": read_mat,
}
RECORDING_SUFFIXES = tuple(dict.fromkeys(s for kind in RECORDING_FORMATS for s in kind.suffixes))


def format_of(path: Path) -> Format | None:
    """The format of a recording; None for a part of one, and for any other file."""
    if not (name := path.name.lower()).endswith(RECORDING_SUFFIXES):
        return None
    fitting = (kind for kind in RECORDING_FORMATS if name.endswith(kind.suffixes))
    return next((kind for kind in fitting if kind.is_own(path)), None)


def is_recording(path: Path) -> bool:
    """Whether a file is a recording, rather than a part of one or anything else."""
    return format_of(path) is not None


def main_file(path: Path) -> Path:
    """The header, if `path` is another of a recording's files, such as its samples."""
    for kind in () if is_recording(path) else RECORDING_FORMATS:
        for suffix in kind.suffixes if path.suffix.lower() in kind.parts else ():
            if (header := sibling(path, suffix)) and is_recording(header):
                return header
    return path


def open_file(path: Path) -> Opened:
    """Read a recording's header and annotations. Under an unknown suffix, EDF is tried."""
    kind = format_of(path)
    parts = (sibling(path, suffix) for suffix in kind.parts) if kind else ()
    refuse_pointers([path, *parts, *(path.rglob("*") if path.is_dir() else ())])
    if kind:
        return kind.open(path)
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return mne_files.open_fif(path)
    if not first_bytes(path).startswith((b"0  ", b"\xffBIOSEMI")):
        refuse_part(path)
    return open_edf(path)


def refuse_part(path: Path) -> None:
    """Refuse a file that has the suffix of a part of a recording, and no header beside it."""
    refuse_pointers([path])
    kinds = [kind for kind in RECORDING_FORMATS if path.suffix.lower() in kind.parts]
    if kinds and path.suffix.lower() != ".log":
        raise InputError(
            f"{path}: is not a whole recording of a format that is read: put its"
            f" {' or '.join(kind.suffixes[0] for kind in kinds)} file beside it"
        )


def is_held(thing: object) -> bool:
    """Whether `thing` is samples in another library's hands: a Raw, Epochs or a data frame."""
    return mne_objects.is_raw(thing) or mne_objects.is_epochs(thing) or is_frame(thing)


def open_held(thing: Any, rate: float | None = None) -> tuple[str, Opened]:
    """The name and content of what `is_held`. `rate` serves a data frame that states none."""
    if is_frame(thing):
        return frames.NAME, frames.open_frame(thing, rate)
    name = mne_objects.name_of(thing)
    reader = mne_objects.open_raw if mne_objects.is_raw(thing) else mne_objects.open_epochs
    return name, reader(thing, name)


def read_segment(entry: Entry) -> Segment:
    """Read one segment. Time runs along the longer axis of a matrix."""
    segment = SEGMENT_FORMATS[entry.suffix](entry)
    samples = np.atleast_2d(np.squeeze(segment.samples))
    if samples.ndim > 2:
        raise InputError(f"{entry}: has shape {samples.shape}: save one segment in each file")
    if samples.shape[0] > samples.shape[1] and len(segment.channels) != len(samples):
        samples = samples.T
    limits.check_channels(entry, len(samples))
    checked = check_samples(samples, entry, ("channel", "sample"))
    if entry.suffix not in TEXT_SUFFIXES and len(samples) > 1:
        # Unix times need the precision of the stored numbers. Rows that all rise are no clocks.
        trimmed = without_clocks(segment._replace(samples=samples))
        if not is_clock(trimmed.samples[0]) and samples.shape[1] > 16:
            return trimmed._replace(samples=trimmed.samples.astype(np.float32))
    return segment._replace(samples=checked)
