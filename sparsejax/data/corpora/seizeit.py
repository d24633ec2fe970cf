"""SeizeIT1: `P_ID10/P_ID10_r1.edf`, with `P_ID10_r1_a1.tsv` beside it. SeizeIT2 is BIDS."""

import re
from pathlib import Path

from sparsejax.data.corpora.base import Corpus

_NAME = re.compile(r"(p_id\d+)_r\d+\.edf")


class SeizeIt(Corpus):
    name = "SeizeIT1"

    def claims(self, path: Path) -> bool:
        return bool(_NAME.fullmatch(path.name.casefold()))

    def case(self, path: Path, root: Path) -> str | None:
        return path.name.rpartition("_")[0]
