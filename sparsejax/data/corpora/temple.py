"""The Temple University Hospital corpora: `split/patient/session/montage/file.edf`."""

import re
from pathlib import Path

from sparsejax.data.annotations.matching import Found
from sparsejax.data.corpora.base import Corpus

_NAME = re.compile(r"([a-z]{8}|\d{8})_(s\d+(_[ta]\d+)?|\d{8})\.edf")
_SESSION = re.compile(r"s\d{2,3}_\d{4}(_\d\d_\d\d)?")
_MONTAGE = re.compile(r"\d\d_tcp_(ar|le)(_a)?")
# Seizures are scored on the binary files, which sum up those by type and by channel.
_PREFERRED = (".csv_bi", ".tse_bi", ".tse", ".csv")


class Temple(Corpus):
    name = "Temple"

    def claims(self, path: Path) -> bool:
        return _patient(path) is not None

    def case(self, path: Path, root: Path) -> str | None:
        return _patient(path)

    def annotate(self, recordings: list[Path], found: Found) -> None:
        for path in filter(found.__contains__, recordings):
            own = [path.with_suffix(suffix) for suffix in _PREFERRED]
            present = [table for table in own if any(x.where == table for x in found[path])]
            found[path] = [listing for listing in found[path] if listing.where not in present[1:]]


def _patient(path: Path) -> str | None:
    named = _NAME.fullmatch(path.name.casefold())
    if named and (named[2].startswith("s") or named[1].startswith("aaa")):
        return named[1]
    # A renamed file may still lie in its folders, where older releases put the montage higher up.
    folders = [name.casefold() for name in path.absolute().parent.parts[-3:]]
    if folders and _MONTAGE.fullmatch(folders[-1]):
        folders.pop()
    return folders[-2] if len(folders) > 1 and _SESSION.fullmatch(folders[-1]) else None
