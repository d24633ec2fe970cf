"""A recording as events of learned atoms, found one slice at a time."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Int

from sparsejax.coding import Status, convolutional_pursuit
from sparsejax.decomposition.base import Decomposition
from sparsejax.decomposition.dictionary import ConvolutionalDictionary
from sparsejax.decomposition.events import Firings, add_firings, firings_of, merge_firings
from sparsejax.decomposition.excerpt import Excerpt, check_range, with_progress
from sparsejax.decomposition.learning import background_levels, with_channels_of
from sparsejax.dictionaries.robust import running_baseline
from sparsejax.errors import InputError, SolverWarning, check_number

_CORE_ATOMS, _MARGIN_ATOMS = 256, 4
"""A slice and its margins, in atoms' lengths. The baseline's fit reaches over 2.5."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ConvolutionalDecomposition(Decomposition):
    """The events of a dictionary's atoms in a recording, from `convolutional_decomposition`.

    Attributes:
        dictionary: The `ConvolutionalDictionary` whose atoms were sought.
    """

    dictionary: ConvolutionalDictionary
    _events: pd.DataFrame
    _firings: Firings
    _owners: Int[np.ndarray, " firings"]

    def __len__(self) -> int:
        return len(self._events)

    def table(self) -> pd.DataFrame:
        """List the events in order of time.

        Returns:
            The columns of `event_table`, with times from the start of the recording, and `score`:
            the event's coefficient in robust standard deviations of its atom's correlation with the
            recording. A negative score means that the waveform is upside down.
        """
        return self._events.copy()

    def select(
        self,
        rows: Any = None,
        *,
        atoms: int | Sequence[int] | None = None,
        score: tuple[float | None, float | None] | None = None,
        time: tuple[float | None, float | None] | None = None,
    ) -> Self:
        """Keep the events that meet every condition given. A range includes both of its ends.

        Args:
            rows: True or False for each row of `table()`, or some rows of that table.
            atoms: The number of one atom, or of several.
            score: `(low, high)`, such as `(5, None)` for clear events of the atom's own polarity.
            time: `(start, stop)` of the events' peaks, in seconds.

        Returns:
            A decomposition with only those events.

        Raises:
            InputError: If a range is no pair in order, or a row or atom is unknown.
        """
        events = self._events[self._chosen_rows(self._events, rows)]
        if atoms is not None:
            wanted = np.ravel(atoms).tolist()
            if not set(wanted) <= set(range(len(self.dictionary))):
                raise InputError(f"atoms are numbered 0 to {len(self.dictionary) - 1}: got {atoms}")
            events = events[events["atom"].isin(wanted)]
        for name, column, bounds in (("score", "score", score), ("time", "peak_s", time)):
            if bounds is not None:
                events = events[events[column].between(*check_range(name, bounds))]
        return dataclasses.replace(self, _events=events)

    def _add_atoms(self, signals: np.ndarray, first: int) -> None:
        firings = self._firings.where(np.isin(self._owners, self._events.index))
        add_firings(signals, first, firings, self.dictionary.atoms)


def convolutional_decomposition(
    recording: Any,
    dictionary: ConvolutionalDictionary,
    *,
    start: float = 0.0,
    stop: float | None = None,
    min_score: float = 3.0,
    merge_gap: float | None = None,
    progress: bool = False,
    **reading: Any,
) -> ConvolutionalDecomposition:
    """Find where each learned atom occurs in a recording of any length.

    The recording is brought to the dictionary's channels and rate. Each slice, less its slow
    baseline, is coded by `convolutional_pursuit`, which unlike the lasso does not shrink
    amplitudes. The firings of one waveform are then merged into an event.

    Args:
        recording: A `Recording`, an MNE `Raw` or `Epochs`, or the path of a file.
        dictionary: A `ConvolutionalDictionary`, learned from this recording or another.
        start: Where to begin, in seconds. The default is 0.
        stop: Where to end, in seconds. The default is the end of the recording.
        min_score: Keep the events that stand out from their atom's background by this many robust
            standard deviations, with either sign. The default is 3.
        merge_gap: Merge an atom's firings up to this many seconds from the strongest. The default
            is the waveform's own duration, and at most half the length of an atom.
        progress: Whether to show progress on standard error. The default is False.
        **reading: How to read the file. See `sparsejax.data.ReadOptions`.

    Returns:
        A `ConvolutionalDecomposition`, with `table`, `select` and `reconstruct`.

    Raises:
        InputError: If the recording cannot be read or lacks a channel of the dictionary, or a
            setting is out of range.
    """
    if not isinstance(dictionary, ConvolutionalDictionary):
        raise InputError(
            f"dictionary must be a ConvolutionalDictionary, not a {type(dictionary).__name__}:"
            " learn it from a recording, or pass ConvolutionalDictionary(atoms, rate, channels)"
        )
    check_number("min_score", min_score, positive=True)
    excerpt = Excerpt.open(recording, start, stop, **reading)
    excerpt = with_channels_of(dictionary, excerpt).at_rate(dictionary.rate)
    norms = np.linalg.norm(dictionary.atoms, axis=(1, 2), keepdims=True)
    levels = background_levels(excerpt, dictionary.atoms / np.where(norms > 0, norms, 1))
    firings = _find_firings(excerpt, dictionary.atoms, min_score * levels.min(), progress)
    events, owners = merge_firings(firings, dictionary, merge_gap)
    events["score"] = events["coefficient"] / levels[events["atom"]]
    kept = events["score"].abs().to_numpy() >= min_score
    return ConvolutionalDecomposition(
        excerpt,
        dictionary,
        events[kept].reset_index(drop=True),
        firings.where(kept[owners]),
        (np.cumsum(kept) - 1)[owners[kept[owners]]],
    )


def _find_firings(excerpt: Excerpt, atoms: np.ndarray, threshold: float, progress: bool) -> Firings:
    length, found, missing, cut_short = atoms.shape[-1], [], 0, 0
    slices = excerpt.slices(_CORE_ATOMS * length, _MARGIN_ATOMS * length, length)
    for piece in with_progress(slices, progress):
        signals = excerpt.recording.read_samples(piece.first, piece.last)
        signals = signals - np.asarray(running_baseline(signals, length))
        finite = np.isfinite(signals)
        code = convolutional_pursuit(atoms, np.where(finite, signals, 0), threshold=threshold)
        missing += int(not finite.all())
        cut_short += int(code.status != Status.OK)
        firings = firings_of(code)
        firings = firings._replace(position=firings.position + piece.first)
        middles = firings.position + length // 2
        found.append(firings.where((middles >= piece.core_first) & (middles < piece.core_last)))
    for number, trouble in (
        (missing, "hold NaN or infinity, which was taken as the baseline"),
        (cut_short, "ran out of firings, and lack their weakest events: raise min_score"),
    ):
        if number:
            message = f"{excerpt.recording.name}: {number} of {len(slices)} slices {trouble}"
            warnings.warn(message, SolverWarning, stacklevel=3)
    return Firings(*map(np.concatenate, zip(*found, strict=True)))
