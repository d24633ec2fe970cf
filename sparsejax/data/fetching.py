"""Fetching a file into a cache, checked against its digest, and resumed if it was cut off."""

import datetime
import email.utils
import hashlib
import os
import shutil
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data import limits

PAUSES = (1.0, 3.0)
"""Seconds to wait before each further attempt at a file."""

LONGEST_WAIT = 600
"""A server that asks for more seconds than this, over one file, is left for later."""

_CHUNK = 1 << 16


class Unavailable(Exception):
    """No address gave the right file. `wait` is the seconds that the server asked for, if any."""

    def __init__(self, cause: str, wait: float | None = None) -> None:
        super().__init__(cause)
        self.wait = wait


def cache_folder() -> Path:
    """`SPARSEJAX_CACHE` if it is set, else the user's cache folder."""
    import pooch

    return Path(os.environ.get("SPARSEJAX_CACHE") or pooch.os_cache("sparsejax")).expanduser()


def join(base: str, name: str) -> str:
    # S3 reads a bare `+` as a space, and one CHB-MIT file has one in its name.
    return f"{base.rstrip('/')}/{name.replace('+', '%2B')}"


def is_whole(path: Path, digest: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest


def fetch(urls: Sequence[str], path: Path, digest: str | None, label: str = "") -> Path:
    """Try each address in turn, several times. The file gets its name only once it is verified.

    Without a `digest`, the file is always fetched anew and whole.
    """
    if digest and is_whole(path, digest):
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f".{path.name}.part")
    if digest and path.is_file() and not part.exists():
        shutil.copyfile(path, part)  # Another downloader may have left the first half.
    pauses, waited, most = list(PAUSES), 0.0, _size(part)
    while True:
        failures = []
        for url in urls:
            try:
                _attempt(url, part, path, digest, label + path.name)
            except Unavailable as failure:
                failures.append(failure)
            else:
                if not sys.stderr.isatty():
                    print(f"fetched {label}{path.name}", file=sys.stderr)
                return path
        if not digest or not _size(part):
            part.unlink(missing_ok=True)
        if asked := [failure.wait for failure in failures if failure.wait is not None]:
            # Counting each wait as ten seconds or more ends an endless run of short ones.
            if (waited := waited + max(*asked, 10)) > LONGEST_WAIT or max(asked) > LONGEST_WAIT:
                raise Unavailable(f"{failures[-1]}, and asks to wait {max(asked):,.0f} s")
            print(f"waiting {max(asked):.0f} s, as the server asks", file=sys.stderr)
            time.sleep(max(asked))
        elif not _size(part) > most > 0:  # A resumed attempt that got further is no failure.
            if not pauses:
                raise failures[-1]
            time.sleep(pauses.pop(0))
        most = max(most, _size(part))


def _attempt(url: str, part: Path, path: Path, digest: str | None, name: str) -> None:
    for offset in dict.fromkeys((_size(part) if digest else 0, 0)):
        resumed = _transfer(url, part, offset, name)
        if digest is None or is_whole(part, digest):
            part.replace(path)
            return
        if is_whole(path, digest):  # Another process has finished it meanwhile.
            return
        part.unlink(missing_ok=True)
        if not resumed:
            break
    raise Unavailable(f"{url} gave a file with the wrong SHA-256 digest")


def _transfer(url: str, part: Path, offset: int, name: str) -> bool:
    """Write the file from byte `offset` on, and say whether the bytes before that were kept."""
    import requests
    import urllib3
    from tqdm import tqdm

    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={offset}-"} if offset else {})
    try:
        with requests.get(url, headers=headers, stream=True, timeout=20) as response:
            if offset and response.status_code == requests.codes.range_not_satisfiable:
                return True
            if not response.ok:
                wait = _retry_after(response.headers.get("Retry-After", ""))
                raise Unavailable(f"{url} answered {response.status_code}", wait)
            offset = offset if response.status_code == requests.codes.partial_content else 0
            length = response.headers.get("Content-Length", "")
            total = offset + int(length) if length.isdecimal() else None
            part.touch()
            with (
                part.open("r+b") as file,
                tqdm(
                    None, name, total, unit="B", unit_scale=True, initial=offset, disable=None
                ) as bar,
            ):
                file.seek(offset)
                # read1 hands over what has arrived, so a broken line loses none of it.
                while chunk := response.raw.read1(_CHUNK, decode_content=True):
                    bar.update(file.write(chunk))
                    limits.check_size(
                        url, max(total or 0, file.tell()), limits.ARRAY_BYTES, "fetch it by hand"
                    )
                if total and file.tell() < total and "Content-Encoding" not in response.headers:
                    raise Unavailable(f"{url} broke off after {file.tell():,} of {total:,} bytes")
                file.truncate()
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        raise Unavailable(f"{type(error).__name__} at {url}") from None
    except OSError as error:  # A full disk names no file.
        error.filename = error.filename or str(part)
        raise
    return offset > 0


def _retry_after(value: str) -> float | None:
    """The header gives either seconds or a date."""
    if value.strip().isdecimal():
        return float(value)
    try:
        when = email.utils.parsedate_to_datetime(value)
    except ValueError:
        return None
    now = datetime.datetime.now(datetime.UTC)
    return max((when.replace(tzinfo=when.tzinfo or datetime.UTC) - now).total_seconds(), 0)


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
