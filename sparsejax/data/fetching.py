"""Fetching a file into a cache, checked against its digest."""

import hashlib
import logging
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path

PAUSES = (1.0, 3.0)
"""Seconds to wait before each further attempt at a file."""


class Unavailable(Exception):
    """No address gave the right file."""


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


def fetch(urls: Sequence[str], path: Path, digest: str, label: str = "") -> Path:
    """Try each address in turn, several times. pooch renames a file only once it is verified."""
    if is_whole(path, digest):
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
    raise Unavailable(cause)
