"""CHB-MIT: a folder for each case, with a summary of its seizures."""

import re
from collections.abc import Sequence
from pathlib import Path
from types import MappingProxyType

from sparsejax.data.annotations.listing import Listing
from sparsejax.data.annotations.matching import Found
from sparsejax.data.corpora.base import Corpus
from sparsejax.data.corpora.physionet import download_subjects
from sparsejax.data.entries import PathLike
from sparsejax.data.fetching import cache_folder
from sparsejax.errors import InputError

CHBMIT_URLS = (
    "https://physionet-open.s3.amazonaws.com/chbmit/1.0.0/",
    "https://physionet.org/files/chbmit/1.0.0/",
)
CHBMIT_LIST_DIGEST = "f1698efeb9fef887e55cedf6eda13386d9a888db663aec48b2aa194b7b753d2b"
CHBMIT_CITATION = (
    "CHB-MIT Scalp EEG Database 1.0.0, PhysioNet, doi:10.13026/C2K01R, under ODC-By 1.0. Cite"
    " Shoeb (2009), PhD thesis, MIT, and Goldberger et al. (2000), Circulation 101(23)."
)
_CHB24 = re.compile(r"chb24_\d\d\.edf$")


class ChbMit(Corpus):
    name = "CHB-MIT"
    citation = CHBMIT_CITATION
    same_person = MappingProxyType({"chb21": "chb01"})

    def claims(self, path: Path) -> bool:
        return bool(re.match(r"chb\d\d", path.name.casefold()))

    def annotate(self, recordings: list[Path], found: Found) -> None:
        # The summary of chb24 lists only the files that have seizures.
        summaries: dict[Path, list[Listing]] = {}
        for path, listings in found.items():
            if listings and _CHB24.match(path.name):
                summaries.setdefault(path.parent, []).extend(listings)
        for path in recordings:
            if _CHB24.match(path.name) and path.parent in summaries and not found.get(path):
                # A fault may be a garbled entry for this very file.
                faults = [fault for listing in summaries[path.parent] for fault in listing.faults]
                found[path].append(Listing("chb24-summary.txt", doubts=faults[:1]))

    def offers(self, name: str) -> bool:
        return name.startswith("chb") or name.isdecimal() or name == "all"

    def download(
        self, subjects: Sequence[str], folder: PathLike | None, mirror: str | None
    ) -> Path:
        return download_chbmit(subjects, folder, mirror=mirror)


def download_chbmit(
    subjects: Sequence[str | int], folder: PathLike | None = None, *, mirror: str | None = None
) -> Path:
    """Fetch the summaries and recordings of some CHB-MIT cases.

    A second call fetches only the files that are missing or damaged.

    Args:
        subjects: Cases such as `chb01` or 1, or `all` (over 40 GB).
        folder: Where to put them. By default `chbmit` in the cache.
        mirror: An address laid out like PhysioNet's, to use in place of the public ones.

    Returns:
        The folder that holds the subjects' folders, to give to `load` or `find_recordings`.

    Raises:
        InputError: If a subject is unknown, or the download fails. The message says where
            to put the files by hand.
    """
    cases = _cases([subjects] if isinstance(subjects, str | int) else subjects)
    target = cache_folder() / "chbmit" if folder is None else Path(folder).expanduser()
    return download_subjects(cases, target, [mirror] if mirror else CHBMIT_URLS, CHBMIT_LIST_DIGEST)


def _cases(subjects: Sequence[str | int]) -> set[str]:
    every = {f"chb{number:02}" for number in range(1, 25)}
    cases = set()
    for subject in map(str, subjects or [""]):
        case = "chb" + subject.strip().lower().removeprefix("chb").zfill(2)
        if case not in (*every, "chball"):
            raise InputError(f"unknown CHB-MIT subject {subject!r}: choose chb01 to chb24, or all")
        cases |= every if case == "chball" else {case}
    return cases
