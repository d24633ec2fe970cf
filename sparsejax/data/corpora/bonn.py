"""The Bonn sets: five folders of 100 single-channel segments."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparsejax.data.arrays import from_arrays
from sparsejax.data.dataset import Dataset
from sparsejax.data.entries import Entry, PathLike
from sparsejax.data.fetching import Unavailable, cache_folder, fetch, is_whole, join
from sparsejax.data.formats import SEGMENT_FORMATS, read_segment
from sparsejax.data.formats.segment import NoNumbers, Segment
from sparsejax.data.notes import some
from sparsejax.data.segments import BONN_RATE, is_note, notes_on, stack
from sparsejax.data.tasks import FILE_LETTERS, SETS
from sparsejax.errors import InputError

BONN_URL = "https://www.ukbonn.de/site/assets/files/"
BONN_ARCHIVES = {
    "21874/z.zip": "dd7dd53b84fdbdfde16915c608b8333e926112944861aab933f1b76cedb8ad05",
    "21872/o.zip": "82b806f39aa04bf010640154dc1bbd548fc8defc2f267653070aaf09129e72da",
    "21871/n.zip": "98ab85976b5cc8e0b77cc4d4f76a98c6457ea58184751f6f4141a8c30ff5a2c1",
    "21870/f.zip": "f6cc5a5ce9bcb1f16a00cbfde7bb501cd7fe3874b549118182501aa3d509d578",
    "21875/s.zip": "befda5a0f352e3bd222b2a8dafa715eb4dc6337ac2bf7a050de62a467615fc3a",
}
BONN_COPY_URL = (
    "https://raw.githubusercontent.com/RYH2077/EEG-Epilepsy-Datasets/"
    "185859ab48bc701c9a10f6bb2b5f76d8e28e4003/Bonn%20EEG%20dataset.zip"
)
BONN_COPY_DIGEST = "f4c2dc52fd5320d4404fcbc6ecb9db69a4a7e408df4e3d5456530343dbcb75ad"
BONN_CITATION = (
    "The Bonn data is for research and education only. Cite Andrzejak, Lehnertz, Rieke, Mormann,"
    " David and Elger (2001), Phys. Rev. E 64, 061907."
)
BONN_SAMPLES = 4097
_BONN_FILE = re.compile(r"([ZONFS])\d{3}\.txt", re.IGNORECASE)
_BONN_FOLDER = re.compile(r"(?:set[ _-]*)?([A-EZONFS])(?:[ _(-]+[A-EZONFS]\)?)?", re.IGNORECASE)


def bonn_set(letter: str) -> str:
    """The set, A to E, that either of its two letters names."""
    return SETS[(SETS + FILE_LETTERS).index(letter.upper()) % 5]


def find_bonn(entries: Sequence[Entry]) -> dict[Entry, str]:
    """The set of each Bonn segment among `entries`; empty if they are not laid out as Bonn."""
    named = {e: match[1] for e in entries if (match := _BONN_FILE.fullmatch(e.name.name))}
    folders = {
        entry: match[1]
        for entry in entries
        if entry.suffix in SEGMENT_FORMATS and not is_note(entry)
        if (match := _BONN_FOLDER.fullmatch(entry.name.parent.name))
    }
    if named:
        # Files called S001.txt in folders called `healthy` and `ill` are somebody's own classes.
        others = {entry.name.parent for entry in named if entry not in folders}
        letters = {e: folders.get(e, letter) for e, letter in named.items()}
        return {} if len(others) > 1 else {e: bonn_set(letter) for e, letter in letters.items()}
    # Folders called A and B are not enough to assume Bonn's rate.
    for entry in folders:
        try:
            if read_segment(entry).samples.shape != (1, BONN_SAMPLES):
                break
        except NoNumbers:
            continue
        return {entry: bonn_set(letter) for entry, letter in folders.items()}
    return {}


def read_bonn(sets: dict[Entry, str], entries: Sequence[Entry], source: str) -> Dataset:
    """All the sets present, grouped by correlation over all of them."""
    found: dict[tuple[str, str], tuple[Entry, Segment]] = {}
    for entry, letter in sets.items():
        try:
            segment = read_segment(entry)
        except NoNumbers:
            if _BONN_FILE.fullmatch(entry.name.name):
                raise
            continue
        # An archive often lies beside the folder that was unpacked from it.
        twin, kept = found.setdefault((letter, entry.name.stem.upper()), (entry, segment))
        if not np.array_equal(kept.samples, segment.samples):
            raise InputError(f"{entry}: differs from {twin}: remove one of the two")
    keys = sorted(found)
    segments = dict(found[key] for key in keys)
    folders = {entry.name.parent for entry in sets}
    strays = [
        entry.name
        for entry in entries
        if entry not in sets and entry.suffix in SEGMENT_FORMATS and entry.name.parent in folders
    ]
    return from_arrays(
        stack(segments, BONN_SAMPLES),
        [letter for letter, _ in keys],
        rate=BONN_RATE,
        names=[stem for _, stem in keys],
        source=source,
        notes=notes_on(segments, strays),
    )


def download_bonn(folder: PathLike | None = None, *, mirror: str | None = None) -> Path:
    """Download the Bonn sets, unless they are there already.

    Args:
        folder: Where to put them. By default `bonn` in the cache.
        mirror: An address laid out like the official one, to use in place of the public ones.

    Returns:
        The path to give to `load`.

    Raises:
        InputError: If the download fails. The message says where to put the
            files by hand.
    """
    target = cache_folder() / "bonn" if folder is None else Path(folder).expanduser()
    copy = target / "bonn.zip"
    if is_whole(copy, BONN_COPY_DIGEST):
        return copy
    unpacked = {path.name.upper() for path in target.rglob("[ZONFSzonfs]???.[tT][xX][tT]")}
    archives = {name: target / Path(name).name for name in BONN_ARCHIVES}
    if len(unpacked) >= 500 or all(is_whole(archives[n], d) for n, d in BONN_ARCHIVES.items()):
        return target
    try:
        try:
            for name, digest in BONN_ARCHIVES.items():
                fetch([join(mirror or BONN_URL, name)], archives[name], digest)
        except Unavailable:
            if mirror:
                raise
            target = fetch([BONN_COPY_URL], copy, BONN_COPY_DIGEST)
    except Unavailable as error:
        names = some(path.name for path in archives.values())
        raise InputError(
            f"could not download Bonn ({error}): put {names}, or their folders, in {target}"
        ) from None
    return target
