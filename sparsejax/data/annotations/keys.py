"""Whether the names in a shared table, such as a patient and a session, fit a recording's path."""

import functools
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations.names import base_name
from sparsejax.data.text import heading

Key = tuple[str, str]
"""A column's heading, and its cell in the rows of one recording."""

SHEET = "sheet"
"""The heading of the key that a sheet's name gives."""

# Beyond these folders lie those of the machine rather than of the study.
_DEPTH = 4


def joined(keys: Sequence[Key]) -> str:
    """The cells as one name, such as `P01/night.edf`."""
    return "/".join(cell for _, cell in keys)


def fits(keys: Sequence[Key], recording: Path, table: Path) -> bool:
    """Whether each cell is part of the recording's name or of a folder's: `P1` of `p01_night`."""
    parts = _parts(recording.absolute(), table.absolute())
    return all(any(_is_in(key, part) for part in parts) for key in keys)


def contradicts(keys: Sequence[Key], recording: Path, table: Path) -> bool:
    """Whether a cell names somebody else, as `P02` does for `P01/night.edf`."""
    parts = _parts(recording.absolute(), table.absolute())
    for key in (key for key in keys if not fits([key], recording, table)):
        shape = [x if isinstance(x, str) else 0 for x in _tokens(key[1])]
        shapes = ([x if isinstance(x, str) else 0 for x in part] for part in parts)
        if 0 in shape and any(shape) and any(_contains(part, shape) for part in shapes):
            return True
        folders = recording.absolute().parents[1:_DEPTH]
        if any((folder / key[1][:60]).is_dir() for folder in folders):
            return True
    return False


def folder_of(keys: Sequence[Key], recording: Path, table: Path) -> Path | None:
    """The outermost folder of a recording that a cell names, such as the patient's."""
    folders = recording.absolute().parents[
        : len(_parts(recording.absolute(), table.absolute())) - 1
    ]
    named = [x for x in folders if any(_is_in(key, _tokens(x.name)) for key in keys)]
    return named[-1] if named else None


# Every name in a long list is tried against every recording.
@functools.lru_cache(maxsize=1 << 14)
def _parts(recording: Path, table: Path) -> list[list[str | int]]:
    """The words and numbers of a recording's name, and of its folders up to that of `table`."""
    names, above = [base_name(recording.name)], set(table.parents)
    for folder in recording.parents[:_DEPTH]:
        names.append(folder.name)
        if folder in above:
            break
    return list(map(_tokens, names))


def _tokens(text: str) -> list[str | int]:
    found = re.findall(r"[^\W\d_]+|\d{1,18}", text.casefold())
    return [int(token) if token.isdecimal() else token for token in found]


@functools.lru_cache(maxsize=1 << 14)
def _cell_tokens(cell: str) -> list[str | int]:
    return _tokens(base_name(cell))


def _is_in(key: Key, part: list[str | int]) -> bool:
    cell = _cell_tokens(key[1])
    if len(cell) != 1 or isinstance(cell[0], str) or cell == part:
        return bool(cell) and _contains(part, cell)
    # A bare number needs a word before it that agrees with the heading: `run-2` under `Run`.
    title = heading(key[0])
    person = {"sub", "subject", "p", "pt", "patient"} if re.match("su|p|case", title) else set()
    return any(
        isinstance(word, str) and (title.startswith(word) or word in person) and [number] == cell
        for word, number in itertools.pairwise(part)
    )


def _contains(whole: Sequence[object], piece: Sequence[object]) -> bool:
    return piece[0] in whole and any(whole[n : n + len(piece)] == piece for n in range(len(whole)))
