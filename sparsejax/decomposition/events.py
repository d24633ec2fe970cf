"""Turn the firings of convolutional atoms into a table of events.

A solver often spends several neighbouring shifts of an atom on one occurrence of its waveform.
Those firings are one event.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from sparsejax.coding import ConvolutionalCode
from sparsejax.decomposition.dictionary import ConvolutionalDictionary, energy_span
from sparsejax.errors import InputError, check_number


class Firings(NamedTuple):
    """Each use of an atom: which atom, the sample at which it starts, and its coefficient."""

    atom: Int[np.ndarray, " firings"]
    position: Int[np.ndarray, " firings"]
    value: Float[np.ndarray, " firings"]

    def where(self, chosen: np.ndarray) -> "Firings":
        return Firings(*(column[chosen] for column in self))


def event_table(
    code: ConvolutionalCode,
    dictionary: Any,
    rate: float | None = None,
    *,
    merge_gap: float | None = None,
) -> pd.DataFrame:
    """List the events in one signal's convolutional code, merging the firings of one waveform.

    An atom's strongest firing takes in its weaker ones nearby, then the strongest of the rest does,
    and so on. Different atoms are never merged.

    Args:
        code: The code of one signal, from `convolutional_pursuit` or `convolutional_lasso`.
        dictionary: The `ConvolutionalDictionary` or the array of atoms that it was made with.
        rate: Samples per second. It is needed only with an array.
        merge_gap: Merge firings up to this many seconds from the strongest. The default is the
            waveform's own duration, and at most half the length of an atom.

    Returns:
        A table in order of time, with these columns.

        - `onset_s`, `duration_s`: the time that holds the middle 90% of the event's energy.
        - `atom`: the atom's number.
        - `peak_s`, `channel`, `amplitude_uv`: when and where the event is largest, and its signed
          value there.
        - `coefficient`: its norm over all channels, with the sign of its strongest firing.
        - `firings`: how many firings were merged.

    Raises:
        InputError: If the code is of several signals or another dictionary, or the rate is missing.
    """
    if not isinstance(dictionary, ConvolutionalDictionary):
        if rate is None:
            raise InputError("an array of atoms has no rate: give rate, in samples per second")
        dictionary = ConvolutionalDictionary(dictionary, rate)
    if code.values.ndim != 1:
        raise InputError(
            f"event_table takes the code of one signal, not of {code.values.shape[:-1]}: code that"
            " signal alone"
        )
    if (code.atoms, code.length) != dictionary.shape[::2]:
        raise InputError(
            f"the code is over {code.atoms} atoms of {code.length} samples, but the dictionary is"
            f" {dictionary.shape}"
        )
    return merge_firings(firings_of(code), dictionary, merge_gap)[0]


def firings_of(code: ConvolutionalCode) -> Firings:
    values = np.asarray(code.values, float)
    firings = Firings(np.asarray(code.indices, int), np.asarray(code.positions, int), values)
    return firings.where(values != 0)


def merge_firings(
    firings: Firings, dictionary: ConvolutionalDictionary, merge_gap: float | None
) -> tuple[pd.DataFrame, Int[np.ndarray, " firings"]]:
    """The table of events, and the row of it that each firing belongs to."""
    first, last = energy_span(dictionary.atoms)
    gaps = np.minimum(last - first, dictionary.shape[-1] // 2)
    if merge_gap is not None:
        check_number("merge_gap", merge_gap)
        gaps = np.full(len(dictionary), merge_gap * dictionary.rate)
    owners = np.full(len(firings.atom), -1)
    rows: list[tuple[Any, ...]] = []
    for atom in range(len(dictionary)):
        own = np.flatnonzero(firings.atom == atom)
        own = own[np.argsort(firings.position[own], kind="stable")]
        positions = firings.position[own]
        lows = np.searchsorted(positions, positions - gaps[atom])
        highs = np.searchsorted(positions, positions + gaps[atom], "right")
        for leader in np.argsort(-np.abs(firings.value[own]), kind="stable"):
            if owners[own[leader]] < 0:
                near = own[lows[leader] : highs[leader]]
                near = near[owners[near] < 0]
                owners[near] = len(rows)
                rows.append(_describe(firings.where(near), dictionary))
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    order = np.argsort(table["onset_s"].to_numpy(), kind="stable")
    return table.iloc[order].reset_index(drop=True), np.argsort(order)[owners]


_COLUMNS = {
    **{"onset_s": float, "duration_s": float, "atom": int, "peak_s": float, "channel": object},
    **{"amplitude_uv": float, "coefficient": float, "firings": int},
}


def add_firings(signals: np.ndarray, first: int, firings: Firings, atoms: np.ndarray) -> None:
    """Add the firings' atoms in place to `signals`, which begin at sample `first`."""
    length, samples = atoms.shape[-1], signals.shape[-1]
    inside = (firings.position > first - length) & (firings.position < first + samples)
    for atom, position, value in zip(*firings.where(inside), strict=True):
        at = position - first
        signals[:, max(at, 0) : at + length] += value * atoms[atom, :, max(-at, 0) : samples - at]


def _describe(firings: Firings, dictionary: ConvolutionalDictionary) -> tuple[Any, ...]:
    start, rate = firings.position.min(), dictionary.rate
    event = np.zeros((dictionary.shape[1], np.ptp(firings.position) + dictionary.shape[2]))
    add_firings(event, start, firings, dictionary.atoms)
    (first,), (last,) = energy_span(event[None])
    row, peak = np.unravel_index(np.abs(event).argmax(), event.shape)
    sign = np.sign(firings.value[np.abs(firings.value).argmax()])
    return (
        *((start + first) / rate, (last - first) / rate, firings.atom[0], (start + peak) / rate),
        *(
            dictionary.channels[row],
            event[row, peak],
            sign * np.linalg.norm(event),
            len(firings[0]),
        ),
    )
