"""BIDS: a folder for each subject, and file names made of entities."""

import re
from pathlib import Path

from sparsejax.data.corpora.base import Corpus
from sparsejax.data.formats import is_recording

_BIDS_EXTRAS = ("derivatives", "sourcedata", "code")


class Bids(Corpus):
    name = "BIDS"

    def claims(self, path: Path) -> bool:
        return bool(re.match(r"sub-[^_]+_", path.stem.casefold()))

    def sift(self, files: list[Path], root: Path) -> tuple[list[Path], list[str]]:
        return _without_extras(files, root)


def _without_extras(files: list[Path], root: Path) -> tuple[list[Path], list[str]]:
    """Leave out the folders that BIDS keeps beside its subjects, and say which held recordings.

    Their copies have no annotations, so their seizures would pass for background.
    """
    below = {file: file.relative_to(root).parts for file in files}
    studies = {
        parts[:depth]
        for parts in below.values()
        for depth, folder in enumerate(parts[:-1])
        if folder.startswith("sub-")
    }
    extras = {
        file: "/".join(parts[: depth + 1])
        for file, parts in below.items()
        for depth, folder in reversed(list(enumerate(parts[:-1])))
        if folder in _BIDS_EXTRAS and parts[:depth] in studies
    }
    named = {folder for file, folder in extras.items() if is_recording(file)}
    notes = [f"passed over {folder}/, as BIDS keeps copies there" for folder in sorted(named)]
    return [file for file in files if file not in extras], notes
