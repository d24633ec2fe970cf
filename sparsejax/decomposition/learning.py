"""Bring a recording to the convolutional learner and solvers, which take arrays."""

import dataclasses
import math
import warnings
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from sparsejax.coding.convolutional.atoms import as_atoms, correlate
from sparsejax.data.notes import some
from sparsejax.decomposition.dictionary import ConvolutionalDictionary
from sparsejax.decomposition.excerpt import Excerpt
from sparsejax.dictionaries import learn_convolutional_dictionary
from sparsejax.dictionaries.robust import running_baseline
from sparsejax.errors import InputError, InputWarning, check_count

_PIECE_ATOMS = 128
"""A recording is sampled in pieces of this many atoms' lengths, four times the learner's crops."""

_MOST_VALUES = 2**23
"""The numbers read to learn from: half an hour of 18 channels at 256 Hz, spread over the whole."""

_LOUD_CHANNEL = 8
"""A channel with this many times the median channel's spread would get most of the atoms."""


def learn_from_recording(
    key: PRNGKeyArray,
    source: Any,
    atoms: int | None = None,
    length: int | None = None,
    *settings: Any,
    **named: Any,
) -> ConvolutionalDictionary:
    """`learn_convolutional_dictionary` on pieces of a recording, or of an `Excerpt` of one."""
    excerpt = source if isinstance(source, Excerpt) else Excerpt.open(source)
    if (init := named.get("init")) is not None:
        excerpt = with_channels_of(init, excerpt)
        if isinstance(init, ConvolutionalDictionary):
            excerpt = excerpt.at_rate(init.rate)
        start = as_atoms(init)
        named["init"] = start.reshape(len(start), -1, start.shape[-1])
        length = start.shape[-1] if length is None else length
    check_count("length", length)
    assert length is not None
    recording = excerpt.recording
    pieces = sample_pieces(excerpt, length, _MOST_VALUES, named.get("robust", True))
    spread = np.nanmedian(np.abs(pieces), axis=(0, 2))
    if loud := [
        recording.channels[n] for n in np.flatnonzero(spread > _LOUD_CHANNEL * np.median(spread))
    ]:
        message = (
            f"the atoms may describe only the far louder {some(loud, 8)}: leave out bad channels"
        )
        warnings.warn(f"{recording.name}: {message}", InputWarning, stacklevel=3)
    found = np.asarray(
        learn_convolutional_dictionary(key, pieces, atoms, length, *settings, **named)
    )
    # The sign of an atom is arbitrary. Turn each the way that its large events go.
    skew = sum(np.nansum(_correlations(found, piece) ** 3, axis=0) for piece in pieces)
    found = found * np.where(skew < 0, -1, 1)[:, None, None]
    return ConvolutionalDictionary(
        found, recording.rate, recording.channels, _positions(source, recording.channels)
    )


def sample_pieces(
    excerpt: Excerpt, length: int, most_values: int, centred: bool = True
) -> Float[np.ndarray, "pieces channels samples"]:
    """Pieces from all over the excerpt for atoms of this length, by default less their baseline."""
    pieces = excerpt.sample(_PIECE_ATOMS * length, length, most_values)
    if not np.any(np.isfinite(pieces).all(axis=1, keepdims=True) & (pieces != pieces[..., :1])):
        raise InputError(
            f"{excerpt.recording.name}: the signal is flat or not finite throughout: choose another"
            " stretch, or other channels"
        )
    return pieces - np.asarray(running_baseline(pieces, length)) if centred else pieces


def background_levels(excerpt: Excerpt, atoms: np.ndarray) -> Float[np.ndarray, " atoms"]:
    """The robust standard deviation of each unit atom's correlation with the excerpt."""
    pieces = sample_pieces(excerpt, atoms.shape[-1], _MOST_VALUES // max(len(atoms), 8))
    sizes = np.abs(np.concatenate([_correlations(atoms, piece) for piece in pieces]))
    peak = np.nanmax(sizes)
    # Flat stretches are no background, and a signal without noise still needs a level.
    levels = np.ma.median(np.ma.masked_where(~(sizes > 1e-5 * peak), sizes), axis=0) / 0.6745
    return np.maximum(levels.filled(peak), 1e-3 * peak)


def with_channels_of(dictionary: Any, excerpt: Excerpt) -> Excerpt:
    """The excerpt with the channels that a `ConvolutionalDictionary` names, in its order."""
    recording = excerpt.recording
    if not isinstance(dictionary, ConvolutionalDictionary):
        return excerpt
    if dictionary.channels == recording.channels:
        return excerpt
    if dictionary.channels == tuple(str(n + 1) for n in range(len(recording.channels))):
        return excerpt
    return dataclasses.replace(excerpt, recording=recording.select(dictionary.channels))


def samples_for(dictionary: Any, source: Any) -> np.ndarray:
    """`[channels, samples]` of a recording, or `[epochs, channels, samples]`, as they are."""
    excerpt = with_channels_of(dictionary, Excerpt.open(source))
    recording = excerpt.recording
    if isinstance(dictionary, ConvolutionalDictionary) and not math.isclose(
        dictionary.rate, recording.rate
    ):
        raise InputError(
            f"the atoms are at {dictionary.rate:g} Hz and {recording.name} at {recording.rate:g}:"
            f" pass recording.resample({dictionary.rate:g})"
        )
    signals = recording.read()
    if np.sum(signals.mean(axis=1) ** 2) > np.sum(signals.var(axis=1)):
        message = (
            f"{recording.name} has a large offset, which the code will spend atoms on: subtract it,"
            " or use convolutional_decomposition, which does"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    if excerpt.epoch:
        return signals.reshape(len(signals), -1, round(excerpt.epoch)).swapaxes(0, 1)
    return signals


def _correlations(atoms: np.ndarray, piece: np.ndarray) -> Float[np.ndarray, "positions atoms"]:
    return np.asarray(_correlate(atoms, piece[None])[0], float)


_correlate = jax.jit(correlate)


def _positions(source: Any, channels: tuple[str, ...]) -> np.ndarray | None:
    """The electrodes' places, if the source is an MNE object that has them all."""
    if not hasattr(source, "get_data"):
        return None
    known = {channel["ch_name"]: channel["loc"][:3] for channel in source.info["chs"]}
    places = np.array([known.get(name, np.full(3, np.nan)) for name in channels])
    return places if np.isfinite(places).all() and places.any(axis=1).all() else None
