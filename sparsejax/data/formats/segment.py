"""What a reader of one segment returns."""

from typing import NamedTuple

import numpy as np

from sparsejax.errors import InputError


class Segment(NamedTuple):
    """Samples as `[channels, samples]`, the channels' names if the file gives any, and notes."""

    samples: np.ndarray
    channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class NoNumbers(InputError):
    """A text file that is prose, and so may be a stray note."""
