"""What the corpora on PhysioNet share: a list of digests, and a list of records."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from sparsejax.data.fetching import Unavailable, fetch, join
from sparsejax.data.text import read_lines
from sparsejax.errors import InputError

_LINE = re.compile(r"^(\w{64}) +\*?(?:\./)?((\w+)/\w[\w.+-]*\.(?:edf|txt))\r?$", re.MULTILINE)


def download_subjects(
    subjects: Collection[str], target: Path, bases: Sequence[str], list_digest: str | None
) -> Path:
    """Fetch the recordings and text files in the folders `subjects`, as `SHA256SUMS.txt` says."""

    def get(name: str, digest: str | None, label: str = "") -> Path:
        try:
            return fetch([join(base, name) for base in bases], target / name, digest, label)
        except Unavailable as error:
            if digest is None and (target / name).is_file():
                return target / name
            raise InputError(
                f"could not download {name} ({error}): finished files are kept, so run this again,"
                f" or put the file at {target / name}"
            ) from None

    index = get("SHA256SUMS.txt", list_digest)
    listed = _LINE.findall(index.read_text(errors="replace"))
    wanted = sorted((name, digest.lower()) for digest, name, folder in listed if folder in subjects)
    if not wanted:
        raise InputError(f"{index}: lists no file of {min(subjects)}: check the server's address")
    for number, (name, digest) in enumerate(wanted, 1):
        get(name, digest, f"{number}/{len(wanted)} ")
    return target


def listed_records(files: Sequence[Path]) -> Iterator[Path]:
    """The recordings that any `RECORDS` among `files` names."""
    for index in (file for file in files if file.name == "RECORDS"):
        names = map(str.strip, read_lines(index))
        yield from (index.parent / name for name in names if name.endswith(".edf"))
