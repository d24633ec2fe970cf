"""What a corpus of recordings may have to say for itself."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from sparsejax.data.annotations.matching import Found
from sparsejax.data.entries import PathLike, is_folder
from sparsejax.data.sources import Opened
from sparsejax.data.vocabulary import is_background, mentions_seizures, subject_in
from sparsejax.errors import InputError


class Corpus:
    """Recordings in plain folders. A published corpus overrides what it does differently.

    Attributes:
        name: The layout, as `sparsejax info` shows it.
        same_person: Cases that are one person with another, and that person's name.
    """

    name = "files"
    citation = ""
    same_person: Mapping[str, str] = {}

    def claims(self, path: Path) -> bool:
        """Whether a recording, which may be absent, belongs to this corpus."""
        return True

    def sift(self, files: list[Path], root: Path) -> tuple[list[Path], list[str]]:
        """The files at or under `root`, less those to pass over, and notes on these."""
        return files, []

    def case(self, path: Path, root: Path) -> str | None:
        """The subject, as the path names it."""
        below = (
            path.relative_to(root).parts if is_folder(root) and path.is_relative_to(root) else ()
        )
        named = subject_in([path.name, *below, path.absolute().parent.name])
        return named or (below[0] if len(below) > 1 and not _is_division(below[0]) else None)

    def annotate(self, recordings: list[Path], found: Found) -> None:
        """Amend what was `found` for this corpus's `recordings` by the names of the files."""

    def describe(self, path: Path, opened: Opened) -> Opened:
        """Add what the corpus knows of a recording's channels."""
        return opened

    def offers(self, name: str) -> bool:
        """Whether `name`, in lower case, is a subject that `download` can fetch."""
        return False

    def download(
        self, subjects: Sequence[str], folder: PathLike | None, mirror: str | None
    ) -> Path:
        """Fetch some subjects, and return the folder to read."""
        raise InputError(f"{self.name} cannot be downloaded: fetch it from its publisher")


def _is_division(folder: str) -> bool:
    """Whether a folder sorts recordings by something other than the person."""
    pattern = r"(train|test|val|dev|eval)\w*|edf|eeg|data|raw|(session|ses|day|night|run)[ _-]?\d*"
    return bool(
        re.fullmatch(pattern, folder.casefold())
        or mentions_seizures(folder)
        or is_background(folder)
    )
