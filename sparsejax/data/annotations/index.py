"""Which of the recordings at hand a file's name, or a name in a table, stands for."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sparsejax.data.annotations import keys
from sparsejax.data.annotations.listing import Listing
from sparsejax.data.annotations.names import base_name, is_standard, owners
from sparsejax.data.entries import walk
from sparsejax.data.formats import is_recording
from sparsejax.data.options import option
from sparsejax.data.text import heading, is_number

_CODE = re.compile(r"[^\W\d_]{1,16}[-_ ]?\d[\w.+-]*")
_TELL_APART = f"name the columns that tell them apart with {option('recording_column')}"


class Ambiguous(Exception):
    """A name in a table fits several `recordings`."""

    def __init__(self, cause: str, recordings: list[Path]) -> None:
        super().__init__(cause)
        self.recordings = recordings


class RecordingIndex:
    """Recordings, looked up by name."""

    def __init__(self, recordings: Sequence[Path]) -> None:
        self._recordings = recordings
        self._by_name: dict[str, list[Path]] = collections.defaultdict(list)
        for path in recordings:
            self._by_name[name := base_name(path.name)].append(path)
            # MNE asks for names like `night_raw.fif` and `night-annot.fif`.
            if ".fif" in path.name.lower() and name.endswith(("_raw", "-raw")):
                self._by_name[name[:-4]].append(path)

    def __bool__(self) -> bool:
        return bool(self._recordings)

    def __contains__(self, path: Path) -> bool:
        return path in self.called(path.name)

    def called(self, name: str) -> list[Path]:
        """The recordings that share a base name with a file, in any folder."""
        return self._by_name.get(base_name(name), [])

    def namesakes(self, file: Path) -> list[Path]:
        """The nearest recordings that share a base name with a file."""
        return list(owners("", file, self.called(file.name)))

    def below(self, file: Path) -> list[Path]:
        """The recordings in or under a file's folder."""
        return [path for path in self._recordings if path.is_relative_to(file.parent)]

    def resembling(self, file: Path) -> list[Path]:
        """The recordings that a file is named after, as `night_notes.xml` is after `night.edf`."""
        if namesakes := list(owners("", file, self.called(file.stem))):
            return namesakes
        parts = ([x for x in self.called(part) if x.parent == file.parent] for part in _ends(file))
        return next(filter(None, parts), [])

    def implied_by(self, table: Path, root: Path | None) -> list[Path]:
        """The recording meant by a table that has no names in it."""
        if namesakes := self.namesakes(table):
            return namesakes
        if bids := re.fullmatch(r"(?i)(sub-.*)_events\.tsv", table.name):
            return [table.with_name(f"{bids[1]}_eeg.edf")]
        if table == root or (is_standard(table) and not table.stem.endswith("_events")):
            return [table.with_name(f"{table.stem.removesuffix('_a1')}.edf")]
        beside = [path for path in self._recordings if path.parent == table.parent]
        general = re.fullmatch(r"\D*", table.stem) and not table.stem.endswith("_events")
        return beside if general and len(beside) == 1 else []

    def by_file(
        self, name: str, listing: Listing, table: Path, *, given: bool, rivals: Sequence[str]
    ) -> list[Path]:
        """The recording that a table means by a file's name, which may be absent.

        Args:
            name: The file's name, after the names of any folders or of the patient.
            listing: The rows under that name.
            table: The table.
            given: Whether the user named the table.
            rivals: Other rows' names that end in the same file, under another folder or patient.
        """
        if not self.called(name) and listing.other_name:
            name = listing.other_name
        file, owner = (listing.keys[-1][1], listing.keys[:-1]) if listing.keys else (name, ())
        candidates = [
            path
            for path in self.called(file)
            # A recording with a table of this name beside it is from another copy of the data.
            if given or (own := path.with_name(table.name)) == table or not own.exists()
            if not keys.contradicts(owner, path, table)
        ]
        # When one recording is opened alone, it must not get the rows of its namesakes.
        fitting = [
            path
            for path in candidates
            if (owner and keys.fits(owner, path, table))
            or all(_outranks(name, rival, path, table) for rival in rivals)
        ]
        targets = list(
            owners(file, table, [x for x in fitting if keys.fits(owner, x, table)] or fitting)
        )
        if len({target.parent for target in targets}) > 1:
            cause = f"{table}: {name} fits several recordings: add its folder, or {_TELL_APART}"
            raise Ambiguous(cause, targets)
        return targets or [table.parent / (name if rivals else file)]

    def by_owner(self, listing: Listing, table: Path, named: bool) -> list[Path]:
        """The recording that a table means by a patient or session, if there is just one."""
        pool = self.namesakes(table) or self._recordings
        fitting = [path for path in pool if keys.fits(listing.keys, path, table)]
        # Once the user has `named` its column, 7 may stand for `eeg07.edf`.
        if not fitting and named and (number := keys.joined(listing.keys)).isdecimal():
            pattern = rf"\D*0*{number.lstrip('0')}\D*"
            fitting = [path for path in pool if re.fullmatch(pattern, base_name(path.name))]
        if not fitting:
            return []
        every = {path.absolute() for path in fitting}
        # When one recording is opened, the patient's other folders have not been looked at.
        if not self.namesakes(table) and (
            folder := keys.folder_of(listing.keys, fitting[0], table)
        ):
            files = (entry.path for entry in walk(folder) if is_recording(entry.path))
            every |= {path for path in files if keys.fits(listing.keys, path, table)}
        if listing.marks and len({path.with_suffix("") for path in every}) > 1:
            name = keys.joined(listing.keys)
            cause = f"{table}: {name} fits {len(every)} recordings: {_TELL_APART}"
            raise Ambiguous(cause, fitting)
        return fitting

    def telling_column(self, listing: Listing, table: Path) -> tuple[str, bool]:
        """An unused column that may tell recordings apart, and whether it surely names some."""
        suspect, is_shared = "", not self.namesakes(table)
        for title, cells, leads in listing.spare_columns:
            values = set(cells)
            named, numbers = sum(bool(self.called(x)) for x in values), all(map(is_number, values))
            if named and (not numbers or (is_shared and named == len(values))):
                return title, True
            coded = is_shared and all(map(_CODE.fullmatch, values))
            pairs = ((cell, path) for cell in values for path in self._recordings)
            if coded and any(keys.fits([(title, cell)], path, table) for cell, path in pairs):
                return title, True
            # Names come first or under `ID`, but so do numbers that merely count the rows.
            whole = numbers and all(map(str.isdecimal, cells))
            counts = whole and {int(b) - int(a) for a, b in itertools.pairwise(cells)} == {1}
            naming = (leads or heading(title) in ("id", "name")) and (
                not numbers or (whole and not counts)
            )
            suspect = suspect or (title if coded or (naming and is_shared) else "")
        return suspect, False


def _outranks(name: str, rival: str, path: Path, table: Path) -> bool:
    """Whether more of the folders in `name` than in `rival` are the recording's."""
    own, other = (re.split(r"[/\\]", text)[:-1] for text in (name, rival))
    # `a` and `a.edf` are two spellings of one name.
    if own == other:
        return True
    counts = [sum(keys.fits([("", x)], path, table) for x in each) for each in (own, other)]
    return (counts[0], not own) > (counts[1], not other)


def _ends(file: Path) -> Iterator[str]:
    """What precedes each separator in a file's name, the longest first, and what follows each."""
    cuts = [match.start() for match in re.finditer(r"[ ._-]", file.name)]
    yield from (file.name[:cut] for cut in reversed(cuts))
    yield from (file.name[cut + 1 : cuts[-1]] for cut in cuts[:-1])
