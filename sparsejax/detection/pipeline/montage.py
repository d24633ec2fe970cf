"""Which channels to judge in a recording of any montage."""

import math
import re
from collections.abc import Sequence

from sparsejax.data.channels.electrodes import Electrodes
from sparsejax.data.channels.montage import Montage, Terms

# Two thirds of the 18 pairs cover the head. With under six electrodes, the nearest is far away.
_ENOUGH_PAIRS, _FEWEST_TO_PAIR = 12, 6
# The rows of the 10-10 system, from front to back.
_ROWS = {"Fp": 4, "AF": 3, "F": 2, "FC": 1, "FT": 1, "C": 0, "T": 0}
_ROWS |= {"CP": -1, "TP": -1, "P": -2, "PO": -3, "O": -4, "I": -5}
_ELECTRODE = re.compile(rf"({'|'.join(_ROWS)})(z|10|[1-9])")


def named_channels(montage: Montage, names: Sequence[str]) -> dict[str, Terms]:
    """How to make each of `names` from the stored signals; with no terms if it cannot be made."""
    return {name: montage.find(name) or () for name in names}


def any_channels(montage: Montage, labels: Sequence[str]) -> dict[str, Terms]:
    """The longitudinal bipolar pairs, and where those are few, whatever else is stored.

    A pair of neighbours is free of the reference's noise, and keeps a bad electrode's to itself.
    So a further scalp electrode is paired with its nearest, if there are enough for one to be near.
    Contacts inside the skull are paired along their shafts.
    """
    chosen = {
        name: terms for name, terms in named_channels(montage, montage.bipolar).items() if terms
    }
    scalp, keys = not montage.electrodes.intracranial, montage.keys
    if scalp and len(chosen) >= _ENOUGH_PAIRS:
        return chosen
    used = {row for terms in chosen.values() for row, _ in terms}
    places = {key: place for key in keys if scalp and (place := _place(key))}
    for row in Electrodes(labels, not scalp).eeg() or range(len(labels)):
        key = keys[row]
        if row in used or key in keys[:row]:
            continue
        if key in places and len(places) >= _FEWEST_TO_PAIR:
            near = min((math.dist(places[key], at), k) for k, at in places.items() if k != key)[1]
            if f"{near}-{key}" in chosen:
                continue
            if terms := montage.find(f"{key}-{near}"):
                chosen[f"{key}-{near}"] = terms
                continue
        chosen[labels[row].strip()] = ((row, 1),)
    return chosen


def _place(electrode: str) -> tuple[float, float] | None:
    """Roughly where a 10-10 electrode lies, in steps of 10% of the head."""
    if not (parts := _ELECTRODE.fullmatch(electrode)):
        return None
    number = 0 if parts[2] == "z" else int(parts[2])
    row, column = _ROWS[parts[1]], (number + 1) // 2 * (-1) ** number
    return column * (1 if abs(row) > 3 else math.cos(row * math.pi / 10)), row
