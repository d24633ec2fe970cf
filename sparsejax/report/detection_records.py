"""`NAME_run.json`, which says whose results the files beside it are, and how they were made."""

import contextlib
import dataclasses
import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from sparsejax.data.recording import Recording
from sparsejax.errors import InputError

FORMAT = 1
ENDING = "_run.json"


class Identity(NamedTuple):
    """What tells a recording from another of the same name. Digests keep paths out of the results.

    Attributes:
        content: A digest of its start, its length and a few stretches of its samples.
        place: A digest of its start and its file's absolute path; empty if it has no file.
        file: Its file's name after that of the folder, by which the review table names it.
    """

    content: str
    place: str
    file: str

    @classmethod
    def of(cls, recording: Recording) -> Self:
        whole = recording
        # The same file is the same recording, whichever of its channels were asked for.
        with contextlib.suppress(InputError):
            whole = recording.select(None)
        firsts = (np.arange(4) * whole.samples // 4).tolist()
        stretches = [whole.read_samples(first, first + 256).tobytes() for first in firsts]
        content = digest(recording.start, recording.duration, *stretches)
        if recording.path is None:
            return cls(content, "", recording.name)
        path = Path(os.path.normpath(recording.path.absolute()))
        return cls(content, digest(recording.start, path), Path(*path.parts[1:][-2:]).as_posix())

    def is_same(self, other: Self) -> bool:
        """Whether this is `other`, perhaps moved, or written again in the same place."""
        moved = self.content == other.content and Path(self.file).name == Path(other.file).name
        return moved or (bool(self.place) and self.place == other.place)


@dataclasses.dataclass(frozen=True)
class Record:
    """One recording's results in a folder, with all that the folder's own pages need of them.

    Attributes:
        name: What the results are called, with any folders below the output folder.
        identity: The recording that they belong to.
        inputs: A digest of all that they depend on, for `--resume`; empty if that is not known.
        files: The SHA-256 of each file as it was written, by which an edit is noticed.
        start: The start in the recording's header, in ISO 8601.
        duration: The recording's length in seconds, gaps included.
        recorded: The same without the gaps.
        clock: The date, and the seconds from midnight to the start; each None if not credible.
        simulated: Whether the EEG is simulated.
        events: The onset, duration, score and channels of each; None if too short to score.
        warnings: What puts the result in doubt.
        page: The name of the recording's page, if it has one.
        review: What the review page needs to show its EEG, if that is stored.
    """

    name: str
    identity: Identity
    inputs: str
    files: dict[str, str]
    start: str | None
    duration: float
    recorded: float
    clock: tuple[str | None, float | None]
    simulated: bool
    events: list[dict[str, Any]] | None = None
    warnings: tuple[str, ...] = ()
    page: str | None = None
    review: dict[str, Any] | None = None

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **vars(self)}, allow_nan=False) + "\n"

    def is_complete(self, out: Path) -> bool:
        """Whether all of its files are still there."""
        folder = record_path(out, self.name).parent
        return all((folder / name).is_file() for name in self.files)


def record_path(out: Path, name: str) -> Path:
    return out / f"{name}{ENDING}"


def read_record(path: Path) -> Record | None:
    """None if the file is absent, damaged or of another format: its results are then unknown."""
    try:
        fields = json.loads(path.read_text(encoding="utf-8"))
        if fields.pop("format") != FORMAT:
            return None
        # A run deletes the files that a record lists, so these must lie beside it.
        files = {Path(name).name: value for name, value in fields["files"].items()}
        return Record(**fields | {"identity": Identity(*fields["identity"]), "files": files})
    except (OSError, ValueError, TypeError, LookupError, AttributeError):
        return None


def read_records(out: Path) -> list[Record]:
    """The results in a folder, in the order of their starts and then of their names."""
    found = ((path, read_record(path)) for path in out.rglob(f"*{ENDING}"))
    # A subfolder may be the output folder of another run.
    own = [record for path, record in found if record and path == record_path(out, record.name)]
    return sorted(own, key=lambda r: (r.start if r.clock[0] and r.start else "", r.name))


def digest(*parts: object) -> str:
    """A short digest of bytes, and of other values by their `repr`."""
    summary = hashlib.blake2b(digest_size=10)
    for part in parts:
        summary.update(part if isinstance(part, bytes) else ascii(part).encode())
    return summary.hexdigest()
