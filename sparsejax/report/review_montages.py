"""The montages that the review page offers, each as sums of a recording's channels."""

import re
import statistics
from typing import NamedTuple

from sparsejax.data.channels.montage import Montage, Terms
from sparsejax.data.channels.names import is_common, spell
from sparsejax.data.recording import Recording

_FEWEST_TO_AVERAGE = 3
# The chains of the longitudinal montage, so that all montages put a region at a like height.
_CHAINS = ("Fp1 F7 T7 P7 O1", "F3 C3 P3", "F4 C4 P4", "Fp2 F8 T8 P8 O2", "Fz Cz Pz")
_CHAIN_OF = {name: number for number, chain in enumerate(_CHAINS) for name in chain.split()}


class Trace(NamedTuple):
    """One line of a montage.

    Attributes:
        label: Its name on the page.
        terms: The row and the sign of each channel that it sums.
        side: `left` or `right` on the scalp, and otherwise empty.
        gap: Whether it starts a new chain, and so gets a gap above it.
    """

    label: str
    terms: Terms
    side: str
    gap: bool


def montages(recording: Recording, judged: tuple[str, ...]) -> dict[str, list[Trace]]:
    """The bipolar, average and recorded montages, less those that cannot be made.

    The page itself subtracts the mean from the traces of `Average`, to leave out missing samples.

    Args:
        judged: The channels that the detector judged. Its pairs are added to the bipolar montage.
    """
    montage, scalp = recording.montage, not recording.intracranial
    extra = [name for name in judged if not is_common(montage.ends(name)[1]) and "-" in name]
    pairs = {name: terms for name in (*montage.bipolar, *extra) if (terms := montage.find(name))}
    electrodes = _against_one_reference(montage, recording.channels)
    if scalp:
        places = {name: place for place, name in enumerate(_CHAIN_OF)}
        electrodes = dict(sorted(electrodes.items(), key=lambda x: places.get(x[0], len(places))))
    stored = [(label, ((row, 1),)) for row, label in enumerate(recording.channels)]
    offered = {"Bipolar": pairs.items(), "Average": electrodes.items(), "As recorded": stored}
    found = {}
    for name, channels in offered.items():
        labels = [label for label, _ in channels]
        found[name] = [
            Trace(
                label,
                terms,
                _side(montage, label) if scalp else "",
                row > 0 and name != "As recorded" and _breaks(labels[row - 1], label, scalp),
            )
            for row, (label, terms) in enumerate(channels)
        ]
    return {name: traces for name, traces in found.items() if traces}


def _against_one_reference(montage: Montage, labels: tuple[str, ...]) -> dict[str, Terms]:
    """Each electrode against any one reference; none if too few of them can be linked."""
    ends = [montage.ends(label) for label in labels]
    scalp = not montage.electrodes.intracranial
    reference = statistics.mode(second for _, second in ends)
    sharing = [row for row, (_, second) in enumerate(ends) if second == reference]
    if is_common(reference) and 2 * len(sharing) > len(labels):
        # An electrode on the ear or the mastoid is no part of the scalp's average.
        rows = [row for row in sharing if not (scalp and is_common(ends[row][0]))]
        linked: dict[str, Terms] = {montage.keys[row]: ((row, 1),) for row in rows}
    else:
        groups: list[dict[str, Terms]] = []
        for _, root in ends:
            if not any(root in group for group in groups):
                groups.append(_linked_to(root, ends))
        linked = {
            spell(name, "") if scalp else name: terms
            for name, terms in max(groups, key=len).items()
            if not is_common(name)
        }
        if 4 * len(linked) < 3 * len(
            {name for pair in ends for name in pair if not is_common(name)}
        ):
            return {}
    return linked if len(linked) >= _FEWEST_TO_AVERAGE else {}


def _linked_to(root: str, pairs: list[tuple[str, str]]) -> dict[str, Terms]:
    """Each electrode that a chain of the stored pairs links to `root`, as a difference from it."""
    linked: dict[str, Terms] = {root: ()}
    waiting = [root]
    while waiting:
        here = waiting.pop(0)
        for row, (first, second) in enumerate(pairs):
            for near, far, sign in ((second, first, 1), (first, second, -1)):
                if near == here and far not in linked:
                    linked[far] = (*linked[here], (row, sign))
                    waiting.append(far)
    return linked


def _side(montage: Montage, label: str) -> str:
    """Odd numbers lie on the left of the scalp, and even ones on the right."""
    name = spell(*montage.ends(label))
    numbers = re.findall(r"(?:^|-)(?:Fp|AF|F[CT]?|T[P]?|CP?|PO?|O|A)(\d\d?)(?=-|$)", name)
    sides = {"left" if int(number) % 2 else "right" for number in numbers}
    return sides.pop() if len(sides) == 1 else ""


def _breaks(above: str, below: str, scalp: bool) -> bool:
    if "-" in above and "-" in below:
        return above.rpartition("-")[2] != below.partition("-")[0]
    if scalp:
        return _CHAIN_OF.get(above) != _CHAIN_OF.get(below)
    return above.rstrip("0123456789") != below.rstrip("0123456789")
