"""Fetching Bonn and CHB-MIT into a cache, checked against known digests."""

import hashlib
import logging
import os
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.notes import some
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
CHBMIT_URLS = (
    "https://physionet-open.s3.amazonaws.com/chbmit/1.0.0/",
    "https://physionet.org/files/chbmit/1.0.0/",
)
CHBMIT_LIST_DIGEST = "f1698efeb9fef887e55cedf6eda13386d9a888db663aec48b2aa194b7b753d2b"
CHBMIT_CITATION = (
    "CHB-MIT Scalp EEG Database 1.0.0, PhysioNet, doi:10.13026/C2K01R, under ODC-By 1.0. Cite"
    " Shoeb (2009), PhD thesis, MIT, and Goldberger et al. (2000), Circulation 101(23)."
)
PAUSES = (1.0, 3.0)
"""Seconds to wait before each further attempt at a file."""

PathLike = str | os.PathLike[str]


class _Unavailable(Exception):
    """No address gave the right file."""


def cache_folder() -> Path:
    """`SPARSEJAX_CACHE` if it is set, else the user's cache folder."""
    import pooch

    return Path(os.environ.get("SPARSEJAX_CACHE") or pooch.os_cache("sparsejax")).expanduser()


def download(
    names: Sequence[str], subjects: Sequence[str], folder: PathLike | None, *, mirror: str | None
) -> tuple[Path, str]:
    """Fetch `bonn`, some CHB-MIT cases, or `chbmit` with `subjects`; return a path and citation."""
    wanted = [name.strip().lower() for name in names]
    if wanted == ["bonn"] and not subjects:
        return download_bonn(folder, mirror=mirror), BONN_CITATION
    cases = [*subjects, *(name for name in wanted if name not in ("chbmit", "chb-mit"))]
    if not cases or "bonn" in wanted:
        raise InputError("say what to fetch: either --data=bonn, or subjects as --data=chb01,chb05")
    return download_chbmit(cases, folder, mirror=mirror), CHBMIT_CITATION


def download_bonn(folder: PathLike | None = None, *, mirror: str | None = None) -> Path:
    """Fetch the Bonn sets unless they are there already, and return the path to give to `load`.

    Args:
        folder: By default `bonn` in the cache.
        mirror: An address laid out like the official one, to use in place of the public ones.
    """
    target = cache_folder() / "bonn" if folder is None else Path(folder).expanduser()
    copy = target / "bonn.zip"
    if _is_whole(copy, BONN_COPY_DIGEST):
        return copy
    unpacked = {path.name.upper() for path in target.rglob("[ZONFSzonfs]???.[tT][xX][tT]")}
    archives = {name: target / Path(name).name for name in BONN_ARCHIVES}
    if len(unpacked) >= 500 or all(_is_whole(archives[n], d) for n, d in BONN_ARCHIVES.items()):
        return target
    try:
        try:
            for name, digest in BONN_ARCHIVES.items():
                _fetch([_join(mirror or BONN_URL, name)], archives[name], digest)
        except _Unavailable:
            if mirror:
                raise
            target = _fetch([BONN_COPY_URL], copy, BONN_COPY_DIGEST)
    except _Unavailable as error:
        names = some(path.name for path in archives.values())
        raise InputError(
            f"could not download Bonn ({error}): put {names}, or their folders, in {target}"
        ) from None
    return target


def download_chbmit(
    subjects: Sequence[str | int], folder: PathLike | None = None, *, mirror: str | None = None
) -> Path:
    """Fetch the summaries and recordings of some CHB-MIT cases, and return their parent folder.

    A second call fetches only the files that are missing or damaged.

    Args:
        subjects: Cases such as `chb01` or 1, or `all` (over 40 GB).
        folder: By default `chbmit` in the cache.
        mirror: An address laid out like PhysioNet's, to use in place of the public ones.
    """
    cases = _cases([subjects] if isinstance(subjects, str | int) else subjects)
    target = cache_folder() / "chbmit" if folder is None else Path(folder).expanduser()
    bases = [mirror] if mirror else CHBMIT_URLS

    def fetch(name: str, digest: str, label: str = "") -> Path:
        try:
            return _fetch([_join(base, name) for base in bases], target / name, digest, label)
        except _Unavailable as error:
            raise InputError(
                f"could not download {name} ({error}): finished files are kept, so run this again,"
                f" or put the file at {target / name}"
            ) from None

    listing = fetch("SHA256SUMS.txt", CHBMIT_LIST_DIGEST).read_text()
    listed = re.findall(r"^(\w{64}) +\*?((chb\d\d)/[\w+-]+\.(?:edf|txt))$", listing, re.MULTILINE)
    wanted = sorted((name, digest) for digest, name, case in listed if case in cases)
    for number, (name, digest) in enumerate(wanted, 1):
        fetch(name, digest, f"{number}/{len(wanted)} ")
    return target


def _cases(subjects: Sequence[str | int]) -> set[str]:
    every = {f"chb{number:02}" for number in range(1, 25)}
    cases = set()
    for subject in map(str, subjects or [""]):
        case = "chb" + subject.strip().lower().removeprefix("chb").zfill(2)
        if case not in (*every, "chball"):
            raise InputError(f"unknown CHB-MIT subject {subject!r}: choose chb01 to chb24, or all")
        cases |= every if case == "chball" else {case}
    return cases


def _join(base: str, name: str) -> str:
    # S3 reads a bare `+` as a space, and one CHB-MIT file has one in its name.
    return f"{base.rstrip('/')}/{name.replace('+', '%2B')}"


def _is_whole(path: Path, digest: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest


def _fetch(urls: Sequence[str], path: Path, digest: str, label: str = "") -> Path:
    """Try each address in turn, several times. pooch renames a file only once it is verified."""
    if _is_whole(path, digest):
        return path
    import pooch
    import requests
    from tqdm import tqdm

    cause = ""
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        for pause in (0, *PAUSES):
            time.sleep(pause)
            for url in urls:
                name = label + path.name
                with tqdm(total=1, desc=name, unit="B", unit_scale=True, disable=None) as bar:
                    downloader = pooch.HTTPDownloader(bar, chunk_size=1 << 16, timeout=20)
                    try:
                        pooch.retrieve(url, digest, path.name, path.parent, downloader=downloader)
                    except requests.HTTPError as error:
                        cause = f"{url} answered {getattr(error.response, 'status_code', 'badly')}"
                    except requests.RequestException as error:
                        cause = f"{type(error).__name__} at {url}"
                    except ValueError:
                        cause = f"{url} gave a file with the wrong SHA-256 digest"
                    else:
                        if not sys.stderr.isatty():
                            print(f"fetched {name}", file=sys.stderr)
                        return path
                    bar.leave = False
    finally:
        logger.setLevel(level)
    raise _Unavailable(cause)
