"""What each recording's results are called, so that no two recordings share a name."""

import collections
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sparsejax.data.catalog import RecordingFile
from sparsejax.data.notes import announce
from sparsejax.data.recording import Recording
from sparsejax.report.detection_records import Identity, read_records

File = RecordingFile | Recording


class ResultNames:
    """Hands out names in an output folder that may hold the results of earlier runs."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self._earlier = {record.name: record.identity for record in read_records(out)}
        self._taken = {name.casefold() for name in self._earlier}

    def choose(self, wanted: str, recording: Recording, identity: Identity) -> str:
        """The name that this recording's results have already, or else a free one like `wanted`."""
        own = [name for name, earlier in self._earlier.items() if identity.is_same(earlier)]
        if own:
            name = max(own, key=lambda n: (self._earlier[n].place == identity.place, n == wanted))
            # A copy of this recording, later in the same run, must get a name of its own.
            del self._earlier[name]
            return name
        name = next(n for n in _alternatives(wanted, recording) if n.casefold() not in self._taken)
        self._taken.add(name.casefold())
        if name != wanted:
            cause = f"{self._out} holds the results of another recording called {wanted}"
            announce([f"{cause}: this one's are called {name}"])
        return name


def stem(name: str) -> str:
    """A recording's name without the `_eeg` or `_ieeg` of BIDS."""
    return re.sub(r"(?<=.)_i?eeg$", "", name)


def _alternatives(wanted: str, recording: Recording) -> Iterator[str]:
    yield wanted
    if recording.path and "/" not in wanted and (folder := _absolute(recording).parent.name):
        yield f"{folder}/{wanted}"
    yield from (f"{wanted}-{number}" for number in itertools.count(2))


def _absolute(file: File) -> Path:
    return Path(os.path.normpath((file.path or Path(file.name)).absolute()))


def flat_names(files: Sequence[File]) -> list[str]:
    """Each recording's name, preceded by its folders where two of `files` share it."""
    folders = [_absolute(file).parent for file in files]
    nested = _nested(files, Path(os.path.commonpath(folders)) if files else Path())
    return _unless_repeated([stem(file.name) for file in files], nested)


def mirrored_names(files: Sequence[File], given: Sequence[Path]) -> list[str]:
    """Paths from the root of the data set: above its `sub-` folders, or else the folder named."""
    folders = [Path(os.path.normpath(path.absolute())) for path in given]
    roots = []
    for path in map(_absolute, files):
        above = [folder.parent for folder in path.parents if folder.name.startswith("sub-")]
        roots.append([*above, *(f for f in folders if f in path.parents), path.parent][0])
    return _nested(files, Path(os.path.commonpath(roots)))


def _nested(files: Sequence[File], root: Path) -> list[str]:
    """Each name after its folders below `root`, and with its suffix where that is not enough."""
    relative = [_absolute(file).relative_to(root) for file in files]
    stems = [p.with_name(stem(f.name)).as_posix() for p, f in zip(relative, files, strict=True)]
    return _unless_repeated(stems, [path.as_posix() for path in relative])


def _unless_repeated(names: Sequence[str], longer: Sequence[str]) -> list[str]:
    copies = collections.Counter(name.casefold() for name in names)
    pairs = zip(names, longer, strict=True)
    return [name if copies[name.casefold()] == 1 else other for name, other in pairs]
