"""Kinds of signal file, and the tables from a suffix to its reader."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from sparsejax.data import limits
from sparsejax.data.arrays import check_samples
from sparsejax.data.entries import Entry
from sparsejax.data.formats.delimited import read_delimited
from sparsejax.data.formats.edf import EdfFile
from sparsejax.data.formats.mat import read_mat
from sparsejax.data.formats.npy import read_npy
from sparsejax.data.formats.segment import Segment
from sparsejax.errors import InputError

RECORDING_FORMATS = {".edf": EdfFile, ".bdf": EdfFile}
TEXT_SUFFIXES = (".txt", ".csv", ".tsv")
SEGMENT_FORMATS: dict[str, Callable[[Entry], Segment]] = {
    **dict.fromkeys(TEXT_SUFFIXES, read_delimited),
    ".npy": read_npy,
    ".mat": read_mat,
}


def is_recording(path: Path) -> bool:
    """Whether a file is a recording, rather than a part of one or anything else."""
    return path.suffix.lower() in RECORDING_FORMATS


def read_segment(entry: Entry) -> Segment:
    """Read one segment. Time runs along the longer axis of a matrix."""
    segment = SEGMENT_FORMATS[entry.suffix](entry)
    samples = np.atleast_2d(np.squeeze(segment.samples))
    if samples.ndim > 2:
        raise InputError(f"{entry}: has shape {samples.shape}: save one segment in each file")
    if samples.shape[0] > samples.shape[1]:
        samples = samples.T
    limits.check_channels(entry, len(samples))
    return segment._replace(samples=check_samples(samples, entry, ("channel", "sample")))
