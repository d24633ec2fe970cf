"""MATLAB files."""

import io
import math

from sparsejax.data import limits
from sparsejax.data.entries import Entry
from sparsejax.data.formats.segment import Segment
from sparsejax.data.notes import some
from sparsejax.errors import InputError


def read_mat(where: Entry) -> Segment:
    import scipy.io

    raw = where.read(limits.ARRAY_BYTES)
    if raw.startswith(b"MATLAB 7.3"):
        raise InputError(f"{where}: is a version 7.3 MAT file: save it again with save(..., '-v7')")
    try:
        shapes = {
            name: shape
            for name, shape, kind in scipy.io.whosmat(io.BytesIO(raw))
            if kind in ("double", "single") or "int" in kind
            if math.prod(shape) > 1
        }
        if len(shapes) != 1:
            found = f"several numeric arrays ({some(shapes)})" if shapes else "no numeric array"
            raise InputError(f"{where}: holds {found}: save the signal as the only one")
        ((name, shape),) = shapes.items()
        limits.check_size(str(where), 8 * math.prod(shape), limits.ARRAY_BYTES, "split it")
        return Segment(scipy.io.loadmat(io.BytesIO(raw), variable_names=[name])[name])
    except InputError:
        raise
    except Exception as error:  # SciPy reports damage with many kinds of error.
        raise InputError(f"{where}: is not a readable MAT file ({error}): save it again") from None
