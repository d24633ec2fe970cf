"""The container of every saved object: an .npz of numeric arrays and a JSON header.

This module knows no kind of object. Each layer has a `storage` module that packs its own kind
into an `Archive` and unpacks it again. docs/formats.md describes the files.
"""

import dataclasses
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

import sparsejax
from sparsejax.errors import InputError
from sparsejax.files import atomic_path

MAX_BYTES = 8 << 30
"""An archive that claims to unpack to more is refused before any memory is allocated for it."""

_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ArithmeticError)
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError)

T = TypeVar("T")


class CannotLoadError(InputError):
    """The file may be sound, but cannot be loaded as asked. The message follows the file's name."""


class TooNewError(CannotLoadError):
    """A later sparsejax wrote the file."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}: upgrade sparsejax")


@dataclasses.dataclass(frozen=True)
class Archive:
    """The contents of a saved file.

    Attributes:
        kind: What it holds, such as `model` or `detector`.
        format: The version of that kind's format. Use the oldest that can hold the object.
        header: Plain values, stored as JSON. Lists are read back as tuples.
        arrays: Numeric arrays by name.
    """

    kind: str
    format: int
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    def header_text(self) -> str:
        """The header as it is stored, with the kind, the format and the version that wrote it."""
        writer = f"sparsejax {sparsejax.__version__}"
        header = self.header | {"format": self.format, "written_by": writer, "kind": self.kind}
        return json.dumps(header, default=lambda value: value.tolist())

    def check_format(self, newest: int) -> None:
        """Require a format from 1 to `newest`."""
        if self.format > newest:
            raise TooNewError(f"has format {self.format}, and this version reads up to {newest}")
        if self.format not in range(1, newest + 1):
            raise ValueError(f"unknown format {self.format}")


def write_archive(path: str | os.PathLike[str], archive: Archive) -> None:
    """Write `archive` to `path`, atomically and with no pickle."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder: name a file, such as {Path(path, 'model.npz')}")
    header = np.frombuffer(archive.header_text().encode(), np.uint8)
    members: dict[str, Any] = archive.arrays | {"header": header}
    with atomic_path(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **members)


def read_archive(
    path: str | os.PathLike[str], unpackers: Mapping[str, Callable[[Archive], T]]
) -> T:
    """Read a file, and pass its contents to the unpacker for its kind.

    An unpacker needs no error handling of its own: a missing key, a `ValueError` or the like
    becomes an `InputError` that calls the file damaged.
    """
    if not Path(path).is_file():
        raise InputError(
            f"{path}: no such model file: make one with `sparsejax train` or save, or name builtin"
        )
    with Path(path).open("rb") as file:
        try:
            archive = _read(file)
            if archive.kind not in unpackers:
                raise CannotLoadError(
                    f"holds a {archive.kind}, where a {' or '.join(unpackers)} is needed: name"
                    " another file, or upgrade sparsejax"
                )
            return unpackers[archive.kind](archive)
        except CannotLoadError as error:
            raise InputError(f"{path}: {error}") from error.__cause__
        except (*_UNREADABLE, *_MALFORMED) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            raise InputError(
                f"{path} is damaged or is not a sparsejax model"
                f" ({cause.partition(chr(10))[0][:120]}): copy or train it again"
            ) from error


def as_tuples(value: Any) -> Any:
    """JSON's lists as tuples, at every depth, since static fields must be hashable."""
    if isinstance(value, dict):
        return {key: as_tuples(item) for key, item in value.items()}
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value


def _read(file: IO[bytes]) -> Archive:
    with zipfile.ZipFile(file) as zipped:
        if sum(info.file_size for info in zipped.infolist()) > MAX_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_BYTES >> 30} GiB")
        arrays = {}
        for info in zipped.infolist():
            with zipped.open(info) as member:
                arrays[info.filename.removesuffix(".npy")] = _read_array(member)
    header = as_tuples(json.loads(arrays.pop("header").tobytes()))
    return Archive(header["kind"], header["format"], header, arrays)


def _read_array(member: IO[bytes]) -> np.ndarray:
    """Unlike `np.load`, allocate only what the member holds, and read on to its checksum."""
    if np.lib.format.read_magic(member) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
    if dtype.kind not in "biufc":
        raise ValueError("an array holds something other than numbers")
    content = member.read()
    if len(content) != math.prod(shape) * dtype.itemsize:
        raise ValueError("an array is not as long as it claims")
    return np.frombuffer(content, dtype).reshape(shape, order="F" if fortran else "C")
