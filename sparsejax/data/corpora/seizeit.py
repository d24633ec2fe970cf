"""SeizeIT1: `P_ID10/P_ID10_r1.edf`, with `P_ID10_r1_a1.tsv` beside it. SeizeIT2 is BIDS."""

import re
from pathlib import Path

from sparsejax.data.corpora.base import Corpus

_NAME = re.compile(r"(p_id\d+)_r\d+\.edf")
_SECOND = re.compile(r"p_id\d+_r\d+_a[2-9]\.tsv")


class SeizeIt(Corpus):
    name = "SeizeIT1"

    def claims(self, path: Path) -> bool:
        return bool(_NAME.fullmatch(path.name.casefold()))

    def sift(self, files: list[Path], root: Path) -> tuple[list[Path], list[str]]:
        kept = [file for file in files if not _SECOND.fullmatch(file.name.casefold())]
        note = "passed over the `_a2.tsv` files: `_a1.tsv` has the neurologist's seizures"
        return kept, [note] * (len(kept) < len(files))

    def case(self, path: Path, root: Path) -> str | None:
        return path.name.rpartition("_")[0]
