"""Writing files so that a failure or a kill never leaves half of one, or half of a set."""

import contextlib
import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

_LOCKED = "cannot be replaced: close it in any other program, such as Excel"
_drafts: set[Path] = set()


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which replaces it once the block has succeeded.

    An `OSError` that names no file, as from a full disk, is made to name `path`.
    """
    with _draft_for(Path(path)) as draft:
        yield draft
        _flush(draft)
        _replace(draft, Path(path))


@contextlib.contextmanager
def replacing_together(paths: Iterable[Path]) -> Iterator[list[Path]]:
    """Yield a draft for each path. Either all of them replace their files, or none does.

    If a file is locked, the error says where the finished drafts were kept instead.
    """
    targets = list(paths)
    with contextlib.ExitStack() as stack:
        drafts = [stack.enter_context(_draft_for(target)) for target in targets]
        yield drafts
        for draft in drafts:
            _flush(draft)
        backups = [stack.enter_context(_draft_for(target)) for target in targets]
        try:
            _swap_in(targets, drafts, backups)
        except PermissionError as error:
            with contextlib.suppress(OSError):
                rescue = Path(tempfile.mkdtemp(prefix="sparsejax-"))
                for draft, target in zip(drafts, targets, strict=True):
                    shutil.copyfile(draft, rescue / target.name)
                error.strerror = f"{_LOCKED}. Nothing changed, and the new files are in {rescue}"
            raise


def check_unlocked(paths: Iterable[Path]) -> None:
    """Refuse files that could not be replaced, before any time is spent on their contents."""
    for path in filter(Path.is_file, paths):
        try:
            path.open("rb+").close()
        except PermissionError as error:
            # Outside Windows a file that is merely read-only can still be replaced.
            if os.name == "nt" or error.errno == errno.EPERM:
                raise PermissionError(error.errno, _LOCKED, str(path)) from None


def discard_drafts() -> None:
    """Remove unfinished files, for a process that is about to end without unwinding."""
    for draft in list(_drafts):
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _draft_for(target: Path) -> Iterator[Path]:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part{target.suffix}")
    _drafts.add(draft)
    try:
        yield draft
    except OSError as error:
        if error.filename is None or str(error.filename) == str(draft):
            error.strerror = error.strerror or str(error)
            error.filename = str(target)
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


def _flush(draft: Path) -> None:
    try:
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(draft)) from None


def _replace(draft: Path, target: Path) -> None:
    try:
        draft.replace(target)
    except PermissionError as error:
        raise PermissionError(error.errno, _LOCKED, str(target)) from None


def _swap_in(targets: list[Path], drafts: list[Path], backups: list[Path]) -> None:
    """Replace each target, and undo it all on a failure. Backups hold the old files meanwhile."""
    for target, backup in zip(targets, backups, strict=True):
        if target.exists():
            try:
                backup.hardlink_to(target)
            except OSError:
                shutil.copyfile(target, backup)
    try:
        for target, draft in zip(targets, drafts, strict=True):
            _replace(draft, target)
    except BaseException:
        for target, draft, backup in zip(targets, drafts, backups, strict=True):
            if not draft.exists():
                target.replace(draft)
                if backup.exists():
                    backup.replace(target)
        raise
