"""The files that `sparsejax decompose` writes: a table, a page and perhaps a dictionary."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sparsejax.decomposition import ConvolutionalDecomposition, GaborDecomposition
from sparsejax.files import replacing_together
from sparsejax.report.decomposition_plots import (
    plot_decomposition,
    plot_event_raster,
    plot_time_frequency,
)
from sparsejax.report.page import write_page
from sparsejax.report.tables import write_csv

_BANDS = {"below 4 Hz": 0, "4–8 Hz": 4, "8–13 Hz": 8, "13–30 Hz": 13, "from 30 Hz": 30}
_MOST_MAPS, _MOST_ROWS, _EVENTS_PER_ATOM, _MOST_EXAMPLES = 4, 20, 3, 8


def decomposition_paths(folder: str | os.PathLike[str], name: str, learned: bool) -> list[Path]:
    """The table, the page, and for learned atoms the dictionary."""
    ends = (
        ("learned.csv", "learned.html", "dictionary.npz")
        if learned
        else ("gabor.csv", "gabor.html")
    )
    return [Path(folder, f"{name}_{end}") for end in ends]


def write_decomposition(
    decomposition: GaborDecomposition | ConvolutionalDecomposition,
    folder: str | os.PathLike[str],
    name: str | None = None,
    notes: Sequence[str] = (),
) -> list[Path]:
    """Write a decomposition's table as CSV, and a page that needs no other file.

    Gabor atoms go to `NAME_gabor.csv` and `NAME_gabor.html`. Learned ones go to `NAME_learned.csv`,
    `NAME_learned.html` and `NAME_dictionary.npz`. Either all files are replaced or none is.

    Args:
        decomposition: From `gabor_decomposition` or `convolutional_decomposition`.
        folder: Where to write. It is made if it is missing.
        name: The start of the files' names. The default is the recording's name.
        notes: Lines to show as warnings at the top of the page. There are none by default.

    Returns:
        The paths of the files.
    """
    learned, table = isinstance(decomposition, ConvolutionalDecomposition), decomposition.table()
    paths = decomposition_paths(folder, name or Path(decomposition.recording.name).name, learned)
    with replacing_together(paths) as drafts:
        write_csv(drafts[0], list(table), _rounded(table).itertuples(index=False))
        if isinstance(decomposition, ConvolutionalDecomposition):
            decomposition.dictionary.save(drafts[2])
            parts = _learned_parts(decomposition, table)
        else:
            parts = _gabor_parts(decomposition, table)
        write_page(
            drafts[1],
            "decomposition.html",
            decomposition=decomposition,
            learned=learned,
            table_name=paths[0].name,
            notes=notes,
            **parts,
        )
    return paths


def _gabor_parts(decomposition: GaborDecomposition, table: pd.DataFrame) -> dict[str, Any]:
    band = np.digitize(table["frequency_hz"], list(_BANDS.values())) - 1
    by_channel = []
    # A label may occur twice, so channels are told apart by their rows.
    rows = decomposition._atoms["row"].to_numpy()
    for row, (channel, explained) in enumerate(
        zip(decomposition.channels, decomposition.explained, strict=True)
    ):
        own = rows == row
        energy = np.bincount(band[own], table["energy_uv2s"][own], len(_BANDS))
        shares = [explained, *energy / (energy.sum() or np.nan)]
        cells = ["–" if np.isnan(share) else f"{share:.0%}" for share in shares]
        by_channel.append([channel, f"{own.sum():,}", *cells])
    loudest_rows = table["energy_uv2s"].groupby(rows).sum().nlargest(_MOST_MAPS).index
    loudest = dict.fromkeys(decomposition.channels[row] for row in loudest_rows)
    return {
        "maps": [(name, plot_time_frequency(decomposition, name)) for name in loudest],
        "summary": (["channel", "atoms", "energy explained", *_BANDS], by_channel),
        "strongest": _shown(table.nlargest(_MOST_ROWS, "energy_uv2s").drop(columns="atom")),
    }


def _learned_parts(
    decomposition: ConvolutionalDecomposition, table: pd.DataFrame
) -> dict[str, Any]:
    # Only this page needs MNE's plots, which are slow to import.
    from sparsejax.report.atom_plots import plot_learned_atoms

    dictionary, by_atom = decomposition.dictionary, table.groupby("atom")
    summary = dictionary.table()
    summary["events"] = by_atom.size().reindex(summary["atom"], fill_value=0)
    summary["median_amplitude_uv"] = table["amplitude_uv"].abs().groupby(table["atom"]).median()
    ranked = table.sort_values("score", key=np.abs, ascending=False)
    examples = []
    for event in ranked.groupby("atom").head(1)[:_MOST_EXAMPLES].sort_values("atom").itertuples():
        around = 4 * dictionary.duration
        span = max(event.peak_s - around, decomposition.start), event.peak_s + around
        own = decomposition.select(atoms=event.atom)
        examples.append((event.atom, plot_decomposition(own, event.channel, *span)))
    strongest = ranked.groupby("atom").head(_EVENTS_PER_ATOM).sort_values("atom", kind="stable")
    return {
        "atoms": plot_learned_atoms(dictionary),
        "raster": plot_event_raster(decomposition),
        "examples": examples,
        "summary": _shown(summary),
        "strongest": _shown(strongest[["atom", "channel", "peak_s", "amplitude_uv", "score"]]),
    }


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Times to a tenth of a millisecond, and other numbers to six digits."""
    return table.assign(
        **{
            name: column.round(4)
            if name.endswith("_s")
            else column.map(lambda x: float(f"{x:.6g}"))
            for name, column in table.select_dtypes(float).items()
        }
    )


def _shown(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """A header with the units spelled out, and rows of text."""
    units = {"s": " (s)", "hz": " (Hz)", "uv": " (µV)", "uv2s": " (µV²·s)", "rad": " (rad)"}
    words = (name.split("_") for name in table)
    header = [" ".join(w[:-1]) + units[w[-1]] if w[-1] in units else " ".join(w) for w in words]

    def text(name: str, cell: Any) -> str:
        if not isinstance(cell, float):
            return str(cell)
        return "–" if np.isnan(cell) else f"{cell:,.{2 if name.endswith('_s') else 1}f}"

    return header, [list(map(text, table, row)) for row in table.itertuples(index=False)]
