"""The Siena Scalp EEG Database: a folder for each subject, with a list of times of day."""

import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations.listing import Listing
from sparsejax.data.annotations.matching import Found
from sparsejax.data.corpora.base import Corpus
from sparsejax.data.corpora.physionet import download_subjects
from sparsejax.data.entries import PathLike
from sparsejax.data.fetching import cache_folder
from sparsejax.errors import InputError

SIENA_URLS = (
    "https://physionet-open.s3.amazonaws.com/siena-scalp-eeg/1.0.0/",
    "https://physionet.org/files/siena-scalp-eeg/1.0.0/",
)
SUBJECTS = tuple(f"PN{number:02}" for number in (0, 1, 3, 5, 6, 7, 9, 10, 11, 12, 13, 14, 16, 17))


class Siena(Corpus):
    name = "Siena"
    citation = (
        "Siena Scalp EEG Database 1.0.0, PhysioNet, doi:10.13026/5d4a-j060, under CC BY 4.0. Cite"
        " Detti, Vatti and Zabalo Manrique de Lara (2020), Processes 8(7), 846, and Goldberger et"
        " al. (2000), Circulation 101(23)."
    )

    def claims(self, path: Path) -> bool:
        return bool(re.fullmatch(r"pn\d\d(-[\d.]*)?\.edf", path.name.casefold()))

    def annotate(self, recordings: list[Path], found: Found) -> None:
        # Every recording of this corpus has a seizure, so a list that lacks one has misnamed it.
        for path in recordings:
            table = path.with_name(f"Seizures-list-{path.name[:4]}.txt")
            if not found.get(path) and table.exists():
                cause = f"{table}: has no `File name:` line for {path.name}: add or correct it"
                found[path].append(Listing(table, doubts=[cause]))

    def offers(self, name: str) -> bool:
        return name.startswith("pn")

    def download(
        self, subjects: Sequence[str], folder: PathLike | None, mirror: str | None
    ) -> Path:
        return download_siena(subjects, folder, mirror=mirror)


def download_siena(
    subjects: Sequence[str | int], folder: PathLike | None = None, *, mirror: str | None = None
) -> Path:
    """Fetch the lists and recordings of some Siena subjects.

    A second call fetches only the files that are missing or damaged.

    Args:
        subjects: Such as `PN00` or 0, or `all` (20 GB).
        folder: Where to put them. By default `siena` in the cache.
        mirror: An address laid out like PhysioNet's, to use in place of the public ones.

    Returns:
        The folder that holds the subjects' folders, to give to `load` or `find_recordings`.

    Raises:
        InputError: If a subject is unknown, or the download fails. The message says where
            to put the files by hand.
    """
    wanted: set[str] = set()
    for subject in map(str, [subjects] if isinstance(subjects, str | int) else subjects or [""]):
        name = "PN" + subject.strip().upper().removeprefix("PN").zfill(2)
        if not subject.strip() or name not in (*SUBJECTS, "PNALL"):
            choices = ", ".join(SUBJECTS)
            raise InputError(f"unknown Siena subject {subject!r}: choose from {choices}, or all")
        wanted |= set(SUBJECTS) if name == "PNALL" else {name}
    target = cache_folder() / "siena" if folder is None else Path(folder).expanduser()
    return download_subjects(wanted, target, [mirror] if mirror else SIENA_URLS, None)
