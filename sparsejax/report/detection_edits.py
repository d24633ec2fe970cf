"""Replacing earlier results without losing a file that a person has edited."""

import functools
import hashlib
import itertools
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from sparsejax.data.notes import announce
from sparsejax.errors import InputError
from sparsejax.files import replacing_together

Writer = Callable[[Path], object]


class Replacement:
    """A set of files in one folder that is about to be written again.

    A file whose digest differs from the one that was recorded has been edited. It stays where it
    is, and its successor is called `new_NAME`. A file without a recorded digest counts as edited
    too, unless it looks like the output of an earlier version: then it is kept as `old_NAME`.

    Args:
        folder: Where the files are.
        names: Every name that the set can have, whether or not it is written this time.
        recorded: The digest of each file of the set when it was last written, by name.
        looks_unedited: Whether a file without a recorded digest is as sparsejax would write it.
        keep_all: Keep the unedited files as `old_NAME` too, since they are another recording's.
    """

    def __init__(
        self,
        folder: Path,
        names: Iterable[str],
        recorded: Mapping[str, str],
        looks_unedited: Callable[[Path], bool],
        keep_all: bool = False,
    ) -> None:
        self._folder, self._recorded = folder, recorded
        present = {name for name in (*names, *recorded) if (folder / name).is_file()}
        unknown = present - recorded.keys()
        self._to_keep = {name for name in unknown if looks_unedited(folder / name)}
        self._unedited = {n for n in present - unknown if file_digest(folder / n) == recorded[n]}
        if keep_all:
            self._to_keep |= self._unedited

    def target(self, name: str) -> Path:
        """Where the file `name` will be written."""
        replaceable = self._unedited | self._to_keep
        paths = (self._folder / each for each in itertools.chain([name], _prefixed("new", name)))
        return next(path for path in paths if path.name in replaceable or not path.is_file())

    def write(
        self, writers: Mapping[str, Writer], record: Path, describe: Callable[[dict[str, str]], str]
    ) -> list[Path]:
        """Write all of the files or none, and remove the unedited ones that they supersede.

        Args:
            writers: For each name, what fills its file.
            record: The file in which the digests are kept for the next run.
            describe: Makes the text of `record` from the digests.

        Returns:
            The path that each of `writers` wrote.
        """
        targets = {name: self.target(name) for name in writers}
        gone = (self._unedited | self._to_keep) - {path.name for path in targets.values()}
        digests = {
            name: digest
            for name, digest in self._recorded.items()
            if name not in gone and (self._folder / name).is_file()
        }

        def fill(name: str, draft: Path) -> None:
            writers[name](draft)
            digests[targets[name].name] = file_digest(draft)

        jobs: dict[Path, Writer] = {targets[n]: functools.partial(fill, n) for n in writers}
        copies = places_to_keep(self._folder, self._to_keep)
        jobs |= {copy: functools.partial(shutil.copyfile, path) for path, copy in copies.items()}
        jobs[record] = lambda draft: draft.write_text(describe(digests), encoding="utf-8")
        write_together(jobs)
        for name in gone:
            (self._folder / name).unlink(missing_ok=True)
        announce(
            f"{self._folder / name} was edited, and is kept as it is: the new one is {path.name}"
            for name, path in targets.items()
            if path.name != name
        )
        announce(
            f"{path} may be the result of another recording, and is kept as {copy.name}"
            for path, copy in copies.items()
            if path.name.endswith("_events.tsv")
        )
        return list(targets.values())


def places_to_keep(folder: Path, names: Collection[str]) -> dict[Path, Path]:
    """Where earlier files are kept: as `old_NAME`, or the next prefix that is free for all."""
    prefix = next(
        prefix
        for prefix in _prefixed("old", "")
        if not any((folder / f"{prefix}{name}").exists() for name in names)
    )
    return {folder / name: folder / f"{prefix}{name}" for name in names}


def write_together(writers: Mapping[Path, Writer]) -> None:
    """Have each writer fill a draft, in order, then replace all of the files or none."""
    for path in filter(Path.is_dir, writers):
        raise InputError(f"{path} is a folder: move it, or write the results elsewhere")
    with replacing_together(writers) as drafts:
        for write, draft in zip(writers.values(), drafts, strict=True):
            write(draft)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _prefixed(word: str, name: str) -> Iterable[str]:
    """`new_NAME`, `new2_NAME` and so on. The ending stays, by which readers know a detection."""
    return (f"{word}{number if number > 1 else ''}_{name}" for number in itertools.count(1))
