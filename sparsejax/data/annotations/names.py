"""How annotation files are named after their recordings."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from sparsejax.data.formats import RECORDING_SUFFIXES
from sparsejax.data.formats.workbook import WORKBOOK_SUFFIXES

TABLE_SUFFIXES = (".tsv", ".csv", ".txt", ".csv_bi", ".tse", ".tse_bi", *WORKBOOK_SUFFIXES)
_KINDS = r"events?|seizures?|seiz|sz|annot|annotations?|labels?|times"
_SUFFIX = "|".join(map(re.escape, RECORDING_SUFFIXES))
_ENDING = re.compile(rf"({_SUFFIX})?(_i?eeg)?([ ._-]({_KINDS}))*$")


def base_name(name: str) -> str:
    """What a recording's name shares with the name of its annotation file."""
    # SeizeIT1 keeps its neurologist's annotations in `NAME_a1.tsv`.
    plain = re.sub(r"(?<=\.fif)\.gz$|_a1(?=\.tsv$)", "", name.replace("\\", "/").casefold())
    file = PurePosixPath(plain)
    stem = file.stem if file.suffix in (*RECORDING_SUFFIXES, *TABLE_SUFFIXES) else file.name
    return _ENDING.sub("", stem, count=1)


def is_standard(path: Path) -> bool:
    """Whether a file is named as a corpus names its annotations, so that it is no segment."""
    pattern = r"_events\.tsv$|^chb\d+-summary|^seizures-list-pn|^annotations_2017|\.(tse|\w+_bi)$"
    return bool(re.search(rf"{pattern}|^p_id\d+_r\d+_a1\.tsv$", path.name.casefold()))


def owners(name: str, table: Path, recordings: Sequence[Path]) -> Iterator[Path]:
    """Which of `recordings`, all of one base name, a `table` means by `name`: the nearest."""
    parts = PurePosixPath(name.replace("\\", "/").casefold())

    def nearness(path: Path) -> tuple[bool, bool, int]:
        folders = tuple(part.casefold() for part in path.parent.parts)
        within = parts.parent.parts
        shared = set(path.absolute().parents) & set(table.absolute().parents)
        exact = parts.name in (path.name.casefold(), path.stem.casefold())
        return folders[len(folders) - len(within) :] == within, exact, len(shared)

    best = max(map(nearness, recordings), default=None)
    return (path for path in recordings if nearness(path) == best)
