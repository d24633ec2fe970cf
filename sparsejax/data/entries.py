"""The files under a folder or inside a zip archive. Archives are read in place, never unpacked."""

import contextlib
import dataclasses
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from sparsejax.data import limits
from sparsejax.errors import InputError

PathLike = str | os.PathLike[str]
POINTER = "is a pointer to a file that was not fetched: run `git lfs pull` or `datalad get`"
# These formats keep a recording as a folder.
_BUNDLES = (".mff", ".mefd", ".ds")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)


@dataclasses.dataclass(frozen=True)
class Entry:
    """One file.

    Attributes:
        name: Its path below the folder that the user named.
        path: The file on disk, or the archive that holds it.
        member: The archive and the file's place in it.
        text: For a workbook, its cells as tab-separated text, which is read in its place.
    """

    name: PurePosixPath
    path: Path
    member: tuple[zipfile.ZipFile, zipfile.ZipInfo] | None = None
    text: bytes | None = dataclasses.field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return str(self.path / self.member[1].filename if self.member else self.path)

    @property
    def suffix(self) -> str:
        return self.name.suffix.lower() if self.text is None else ".tsv"

    def read(self, limit: int = limits.TEXT_BYTES) -> bytes:
        """The whole content, if it is at most `limit` bytes."""
        if self.text is not None:
            return self.text
        refuse_pointers([] if self.member else [self.path])
        size = self.member[1].file_size if self.member else self.path.stat().st_size
        limits.check_size(str(self), size, limit, "split it")
        if self.member is None:
            return self.path.read_bytes()
        archive, info = self.member
        try:
            with archive.open(info) as stream:
                return stream.read(size + 1)
        except (*_ZIP_ERRORS, OSError) as error:
            raise InputError(f"{self}: cannot be unzipped ({error}): fetch it again") from None


def natural_order(name: object) -> list[str | int]:
    """A sort key that ignores case and puts `run-2` before `run-10`."""
    pieces = re.split("([0-9]+)", str(name).casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def existing(source: str | os.PathLike[str]) -> Path:
    """The path that the user named, which must exist."""
    path = Path(source).expanduser()
    refuse_pointers([path] if not path.exists() else [])
    if not os.fspath(source) or not path.exists():
        raise InputError(f"{os.fspath(source) or repr('')}: no such file or folder: check the path")
    return path


def is_hidden(name: str) -> bool:
    """Whether a file or folder is a system's or an editor's own."""
    return name.startswith((".", "~$")) or name in ("__MACOSX", "__pycache__")


def is_folder(path: Path) -> bool:
    """Whether a path is a folder of files, rather than a file or a recording kept as a folder."""
    return path.suffix.lower() not in _BUNDLES and path.is_dir()


def first_bytes(path: Path, size: int = 64) -> bytes:
    """The start of a file; empty if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def is_pointer(path: Path) -> bool:
    """Whether Git LFS or git-annex has left a stand-in for the file."""
    broken = path.is_symlink() and not path.exists()
    return broken or first_bytes(path).startswith((b"version https://git-lfs", b"/annex/", b"../"))


def refuse_pointers(paths: Iterable[Path | None]) -> None:
    """Refuse files that were cloned but not fetched."""
    for path in filter(None, paths):
        if is_pointer(path):
            raise InputError(f"{path}: {POINTER}")


def sibling(path: Path, suffix: str) -> Path | None:
    """The file that differs from `path` by having `suffix`, in lower or upper case."""
    options = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((option for option in options if os.path.lexists(option)), None)


def walk(root: Path) -> list[Entry]:
    """The visible files under a folder, in natural order; or the one file that `root` is."""
    if not is_folder(root):
        return [Entry(PurePosixPath(root.name), root)]
    entries: list[Entry] = []
    seen = set()

    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    for folder, folders, files in os.walk(root, onerror=fail, followlinks=True):
        # Links are followed, as data often lives on another disk, but no folder is entered twice.
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        bundles = [name for name in folders if name.lower().endswith(_BUNDLES)]
        folders[:] = sorted(name for name in folders if not is_hidden(name) and name not in bundles)
        for path in (Path(folder, name) for name in files + bundles if not is_hidden(name)):
            if path.is_file() or path.is_dir() or not path.exists():
                entries.append(Entry(PurePosixPath(path.relative_to(root).as_posix()), path))
        _check_count(root, len(entries))
    return sorted(entries, key=lambda entry: natural_order(entry.name))


@contextlib.contextmanager
def unzipped(entries: list[Entry]) -> Iterator[list[Entry]]:
    """`entries`, with each zip archive replaced by a folder of its members."""
    with contextlib.ExitStack() as stack:
        files, size = [], 0
        for entry in entries:
            if entry.suffix != ".zip":
                files.append(entry)
                continue
            try:
                archive = stack.enter_context(zipfile.ZipFile(entry.path))
            except _ZIP_ERRORS:
                raise InputError(f"{entry}: is not a whole zip archive: fetch it again") from None
            size += sum(info.file_size for info in archive.infolist())
            limits.check_size(f"{entry}, unzipped,", size, limits.ARCHIVE_BYTES, "unzip it first")
            _check_count(entry.path, len(files) + len(archive.infolist()))
            for info in archive.infolist():
                parts = [part for part in re.split(r"[/\\]", info.filename) if part not in "."]
                if parts and not info.is_dir() and not any(map(is_hidden, parts)):
                    name = entry.name.with_suffix("").joinpath(*parts)
                    files.append(Entry(name, entry.path, (archive, info)))
        yield sorted(files, key=lambda entry: natural_order(entry.name))


def _check_count(root: Path, files: int) -> None:
    if files > limits.FILES:
        raise InputError(f"{root}: holds over {limits.FILES:,} files: name a smaller folder")
