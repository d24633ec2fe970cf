"""What a reader of one segment returns."""

from typing import NamedTuple

import numpy as np

from sparsejax.errors import InputError


class Segment(NamedTuple):
    """Samples as `[channels, samples]`, and what the file says of them.

    Attributes:
        channels: Their names, if the file gives any.
        rate: Samples per second, if the file states it.
        clocked: Whether a counter or clock was left out, which marks a device's export.
    """

    samples: np.ndarray
    channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rate: float | None = None
    clocked: bool = False


class NoNumbers(InputError):
    """A text file that is prose, and so may be a stray note."""
