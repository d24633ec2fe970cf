"""NumPy's `.npy` files. Nothing is unpickled."""

import io
import math

import numpy as np

from sparsejax.data import limits
from sparsejax.data.entries import Entry
from sparsejax.data.formats.segment import Segment
from sparsejax.errors import InputError


def read_npy(where: Entry) -> Segment:
    """The array, in the shape that it was saved in."""
    raw = where.read(limits.ARRAY_BYTES)
    stream, npy = io.BytesIO(raw), np.lib.format
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    except Exception:  # The header's parser lets the tokenizer's errors through.
        raise InputError(f"{where}: is not a NumPy array: save it with numpy.save") from None
    if dtype.kind not in "iuf":
        raise InputError(f"{where}: holds {dtype} values, not real numbers: save a numeric array")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > len(raw) - stream.tell():
        raise InputError(f"{where}: is too short for its shape {shape}: copy it again")
    return Segment(np.load(io.BytesIO(raw), allow_pickle=False))
