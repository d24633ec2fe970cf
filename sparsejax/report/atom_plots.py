"""Each learned atom as a waveform, a spectrum and a scalp map."""

from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from sparsejax.data.channels.names import is_common, split_label
from sparsejax.decomposition import ConvolutionalDictionary
from sparsejax.errors import InputError
from sparsejax.report.figures import colour, new_figure, plain

_LEAST_PLACES = 4
"""With fewer electrodes on the scalp, bars say more than an interpolated map."""

_MOST_LABELS = 12


def plot_learned_atoms(
    dictionary: ConvolutionalDictionary, max_frequency: float | None = None
) -> Figure:
    """Draw a row for each atom, with its waveform, its spectrum and its scalp map.

    MNE draws the maps, from the dictionary's positions or else from its channels' 10-05 names.
    A bipolar pair has no sign on the scalp, so its magnitude is drawn between its electrodes.
    Channels that have no place, such as depth contacts, are drawn as bars.

    Args:
        dictionary: What `learn_convolutional_dictionary` returned for a recording.
        max_frequency: The end of the spectra's axis in hertz. The default is 50, or half the rate.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If `dictionary` is a bare array, which has no rate and no channels.
    """
    if not isinstance(dictionary, ConvolutionalDictionary):
        raise InputError(
            "plot_learned_atoms needs the atoms' rate and channels: pass"
            " ConvolutionalDictionary(atoms, rate, channels)"
        )
    columns = 3 if len(dictionary.channels) > 1 else 2
    figure, grid = new_figure(
        8,
        0.7 + 1.25 * len(dictionary),
        len(dictionary),
        columns,
        width_ratios=(3, 2, 1.5)[:columns],
        squeeze=False,
    )
    times = np.arange(dictionary.shape[-1]) / dictionary.rate
    frequencies, power = dictionary.spectra()
    top = min(50, dictionary.rate / 2) if max_frequency is None else max_frequency
    rows, info, signed = _scalp(dictionary)
    for atom, waveform in zip(dictionary.table().itertuples(), dictionary.waveforms, strict=True):
        axes, tint = grid[atom.atom], colour(atom.atom)
        axes[0].axhline(0, color="0.85", lw=0.8)
        axes[0].plot(times, waveform, color=tint, lw=1.3)
        axes[0].set(yticks=[], xmargin=0, ylabel=f"atom {atom.atom}")
        axes[1].fill_between(frequencies, np.sqrt(power[atom.atom]), color=tint, lw=0)
        axes[1].set(yticks=[], xlim=(0, top), ylim=(0, 1.05))
        summary = f"{atom.frequency_hz:.1f} Hz\n{plain(atom.channel, 16)}"
        axes[1].text(1, 1, summary, ha="right", va="top", size=9, transform=axes[1].transAxes)
        pattern = dictionary.patterns[atom.atom]
        if info is not None:
            weights = pattern[rows] if signed else np.abs(pattern[rows])
            limits = (-pattern.max() if signed else 0, pattern.max() or 1)
            colours = "RdBu_r" if signed else "Reds"
            mne.viz.plot_topomap(
                weights, info, axes=axes[2], cmap=colours, vlim=limits, contours=0, show=False
            )
        elif columns == 3:
            _draw_bars(axes[2], pattern, dictionary.channels, tint)
    pattern_title = "channels" if info is None else "scalp map" if signed else "scalp map, unsigned"
    for axes, title in zip(
        grid[0], ("waveform", "amplitude spectrum", pattern_title), strict=False
    ):
        axes.set_title(title, size=10)
    grid[-1, 0].set_xlabel("seconds")
    grid[-1, 1].set_xlabel("Hz")
    return figure


def _draw_bars(axes: Any, pattern: np.ndarray, channels: tuple[str, ...], tint: str) -> None:
    axes.bar(np.arange(len(pattern)), pattern, color=tint)
    named = range(0, len(pattern), -(-len(pattern) // _MOST_LABELS))
    axes.set_xticks(named, [plain(channels[n], 8) for n in named], rotation=90, size=7)
    axes.set_yticks([])


def _scalp(dictionary: ConvolutionalDictionary) -> tuple[list[int], Any, bool]:
    """The channels that have a place, MNE's `Info` for them, and whether all are referential."""
    places, signed = {}, True
    if dictionary.positions is not None:
        places = dict(enumerate(dictionary.positions))
    else:
        montage = mne.channels.make_standard_montage("colin27_1005")
        known = mne.channels.transform_to_head(montage).get_positions()["ch_pos"]
        known = {name.upper(): place for name, place in known.items()}
        for row, (electrode, reference) in enumerate(map(split_label, dictionary.channels)):
            ends = [electrode] if is_common(reference) else [electrode, reference]
            if all(end in known for end in ends):
                places[row] = np.mean([known[end] for end in ends], axis=0)
                signed &= len(ends) == 1
    # MNE refuses two channels in one place, as a repeated or reversed pair would be.
    rows = list({tuple(place.round(4)): row for row, place in places.items()}.values())
    if len(rows) < _LEAST_PLACES or 2 * len(places) < len(dictionary.channels):
        return [], None, True
    named = {str(row): places[row] for row in rows}
    info = mne.create_info(list(named), dictionary.rate, "eeg")
    info.set_montage(mne.channels.make_dig_montage(named, coord_frame="head"), verbose="error")
    return rows, info, signed
