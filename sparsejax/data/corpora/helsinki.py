"""The Helsinki neonatal set: `eegN.edf` for each infant, and three experts' matrices."""

import collections
import re
from pathlib import Path

import numpy as np

from sparsejax.data.annotations import matrix
from sparsejax.data.annotations.listing import Listing, Mark
from sparsejax.data.annotations.matching import Found
from sparsejax.data.corpora.base import Corpus
from sparsejax.data.events import runs_of


class Helsinki(Corpus):
    name = "Helsinki"

    def claims(self, path: Path) -> bool:
        if not re.fullmatch(r"eeg\d+\.edf", path.name.casefold()):
            return False
        folders = list(path.absolute().parents)[:2]
        patterns = ("annotations_2017*", "[Aa]nnot*/annotations_2017*")
        return any(any(folder.glob(pattern)) for folder in folders for pattern in patterns)

    def case(self, path: Path, root: Path) -> str | None:
        return path.stem.lower()

    def annotate(self, recordings: list[Path], found: Found) -> None:
        for path in [path for path in found if path.name.casefold().startswith("eeg")]:
            # A corrected copy, such as `annotations_2017_A_fixed.csv`, is the same expert's.
            experts: dict[str, list[Listing]] = collections.defaultdict(list)
            for listing in found[path]:
                name = Path(str(listing.where)).name
                experts[name[:18].upper() if matrix.NAME.fullmatch(name) else ""].append(listing)
            others = experts.pop("", [])
            if experts:
                found[path] = [_majority([copies[-1] for copies in experts.values()]), *others]


def _majority(experts: list[Listing]) -> Listing:
    if len(experts) == 1:
        return experts[0]
    votes = np.zeros(int(max(expert.duration or 0 for expert in experts)), int)
    lines = {}
    for expert in reversed(experts):
        for mark in expert.marks:
            assert isinstance(mark.start, float) and isinstance(mark.end, float)
            votes[int(mark.start) : int(mark.end)] += 1
            lines[int(mark.start)] = mark.line
    reason = f"most of the {len(experts)} experts mark it"
    return Listing(
        Path(str(experts[0].where)).with_name("annotations_2017_*.csv"),
        [
            Mark(lines[first], float(first), float(last), "seizure", reason)
            for first, last, marked in runs_of(2 * votes > len(experts))
            if marked
        ],
        float(len(votes)) or None,
        published=True,
        notes=[
            f"a second is seizure if most of the {len(experts)} experts mark it: to follow one,"
            " name that file with --annotations (annotations=)"
        ],
        doubts=[doubt for expert in experts for doubt in expert.doubts],
    )
