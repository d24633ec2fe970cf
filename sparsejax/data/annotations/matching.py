"""Finding the annotation files of each recording, by their names and the names in them."""

import collections
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sparsejax.data.annotations import keys, mne_marks
from sparsejax.data.annotations.index import Ambiguous, RecordingIndex
from sparsejax.data.annotations.listing import Listing, Listings
from sparsejax.data.annotations.names import TABLE_SUFFIXES, base_name, is_standard
from sparsejax.data.annotations.outputs import lacks_verdicts
from sparsejax.data.annotations.readers import is_listing, is_log, read_file
from sparsejax.data.annotations.review import used_for
from sparsejax.data.annotations.unread import CORPUS_COPIES, may_hold_seizures
from sparsejax.data.events import speaks_of_seizures, with_names
from sparsejax.data.formats import is_recording, main_file, open_file
from sparsejax.data.formats.workbook import WORKBOOK_SUFFIXES
from sparsejax.data.notes import some
from sparsejax.data.options import ReadOptions, matches, option
from sparsejax.data.text import is_number
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError

# A larger file without a header of events is more likely an export of the signals.
_TYPED_BYTES, _LOG_BYTES = 1 << 16, 1 << 24
_UNCLAIMED = (
    "is not used, as it names no recording: name it after one, or name the column that does with"
    f" {option('recording_column')}"
)


class Found(collections.defaultdict[Path, list[Listing]]):
    """What each annotation file says, by the recording that it speaks of, which may be absent.

    Attributes:
        options: How the files are read.
    """

    def __init__(self, options: ReadOptions) -> None:
        super().__init__(list)
        self.options = options


class _Unused(NamedTuple):
    """A file or rows that may hold the seizures of some `recordings`.

    Attributes:
        is_theirs: Whether the file is named after them, so that it is reported even if another
            file gives their seizures.
    """

    file: Path
    recordings: Sequence[Path]
    cause: str
    is_theirs: bool = False


class Matcher:
    """Hands out the listings of annotation files among recordings.

    Attributes:
        found: The listings of each recording.
        notes: On the files that were not used.
        remarks: On the unread files of an annotated recording's name, by the recording.
        faults: Those that belong to no one recording.
    """

    def __init__(self, recordings: Sequence[Path], options: ReadOptions) -> None:
        self.found = Found(options)
        self.notes: list[str] = []
        self.remarks: dict[Path, list[str]] = collections.defaultdict(list)
        self.faults: list[str] = []
        self._index, self._options = RecordingIndex(recordings), options
        self._unused: list[_Unused] = []

    def use(self, table: Path, wanted: Sequence[Path]) -> None:
        """Take the file that the user named for the `wanted` recordings."""
        implied = list(wanted) if len(wanted) == 1 else self._index.implied_by(table, None)
        if not self._hand_out(table, read_file(table, self._options), implied, wanted, given=True):
            raise InputError(f"{table}: {_UNCLAIMED}")
        if lacks_verdicts(table):
            self.notes.append(
                f"{table.name} holds detections without verdicts, and every one is taken for a"
                " seizure: name the review.csv that the review page saves"
            )

    def search(self, files: Sequence[Path], root: Path, only: Path | None = None) -> None:
        """Take the annotation files among `files`, or those that may speak of `only`."""
        index = self._index
        for file in files:
            if matches(file.name, self._options.skip_files) or is_recording(file):
                continue
            # Where there is no recording, the other text files are segments.
            if not (index or file == root or is_standard(file)):
                continue
            if only and index.called(file.name) and only not in index.called(file.name):
                continue
            if (listings := self._read(file)) is None:
                self._pass_over(file)
                continue
            nearby = index.namesakes(file) or index.below(file)
            if not self._hand_out(file, listings, index.implied_by(file, root), nearby):
                self.notes.append(cause := f"{file.name}: {_UNCLAIMED}")
                self.faults += listings[""].faults
                # A number in its name is probably that of a recording which is not here.
                general = re.fullmatch(r"\D*", file.stem) and not is_standard(file)
                if any(is_seizure(mark.text) for mark in listings[""].marks):
                    meant = index.resembling(file) or (nearby if general else [])
                    self._unused.append(_Unused(file, meant, cause))

    def doubt_the_rest(self, wanted: Sequence[Path]) -> None:
        """A recording is not free of seizures just because its list could not be read."""
        present = set(wanted)
        for file, recordings, cause, is_theirs in self._unused:
            for path in present.intersection(recordings):
                listings = [x for x in self.found.get(path, ()) if x.certifies]
                if any(listing.where == file and listing.marks for listing in listings):
                    continue
                # The events of a task leave room for a list of seizures in another file.
                of_a_task = is_theirs and all(
                    x.marks and not any(speaks_of_seizures(m.text) for m in x.marks)
                    for x in listings
                )
                if (of_a_task or not listings) and not _speaks_for_itself(path, self._options):
                    self.found[path].append(Listing(file, doubts=[cause], certifies=False))
                elif is_theirs:
                    self.remarks[path].append(cause)

    def _read(self, table: Path) -> Listings | None:
        """The listings of a file, or None if it is no annotation file."""
        suffix, namesakes = table.suffix.lower(), self._index.called(table.name)
        if suffix not in TABLE_SUFFIXES and not mne_marks.BINARY.search(table.name):
            return None
        if not is_listing(table, self._options):
            # Without a known header, a table needs a telling name. A text file so named is as
            # often a report, and a workbook a sheet of anything.
            if not namesakes and not (self._index and is_seizure(table.stem)):
                return None
            size, is_book = (
                table.stat().st_size if table.exists() else 0,
                suffix in WORKBOOK_SUFFIXES,
            )
            typed = suffix != ".txt" and not is_book and size <= _TYPED_BYTES
            if not typed and not (size <= _LOG_BYTES and is_log(table, self._options, is_book)):
                return None
        try:
            return read_file(table, self._options)
        except (InputError, OSError) as error:
            if namesakes:
                return {"": Listing(table, faults=[str(error)])}
            self.faults.append(str(error))
            self._unused.append(_Unused(table, self._index.below(table), str(error)))
            return {}

    def _pass_over(self, file: Path) -> None:
        """Nothing that is named after a recording, or after seizures, is passed over in silence."""
        suffix, theirs = file.suffix.lower(), self._index.resembling(file)
        general = suffix in TABLE_SUFFIXES and is_seizure(file.stem) and not is_standard(file)
        if not (theirs or general) or main_file(file) != file or not may_hold_seizures(file):
            return
        remedy = "save its times as CSV"
        if suffix in TABLE_SUFFIXES:
            remedy = f"name it with {option('annotations')}"
        cause = (
            f"{file.name}: is not read, but may list seizures: {remedy}, or pass it over with"
            f" {option('skip_files')}"
        )
        self.notes += [] if theirs else [cause]
        reported = bool(theirs) and suffix not in CORPUS_COPIES
        self._unused.append(_Unused(file, theirs or self._index.below(file), cause, reported))

    def _hand_out(
        self,
        table: Path,
        listings: Listings,
        implied: list[Path],
        nearby: Sequence[Path],
        given: bool = False,
    ) -> bool:
        """Give each listing to its recording, and say whether the table tells whose they are.

        Args:
            table: The file.
            listings: What it says.
            implied: The recordings that it means if it has no names in it.
            nearby: The recordings for which a name that fits none may have been meant.
            given: Whether the user named the file.
        """
        if unnamed := listings.get(""):
            column, is_sure = self._index.telling_column(unnamed, table)
            if is_sure:
                options = dataclasses.replace(self._options, recording_column=[column])
                listings = read_file(table, options)
            elif column:
                cause = (
                    f"{table}: its column {column!r} may tell recordings apart: name it with"
                    f" {option('recording_column')}, or give that as none"
                )
                self._doubt(table, implied or nearby, cause)
                return True
            elif not implied and not unnamed.keys:
                return False
        names = collections.defaultdict(list)
        for name in listings:
            names[base_name(name)].append(name)
        unplaced = []
        for name, listing in listings.items():
            try:
                targets = self._targets(name, listing, table, implied, given, names)
            except Ambiguous as error:
                self.faults += [str(error)] * listing.names_file
                self._doubt(table, error.recordings, str(error))
                continue
            # A review names its recordings exactly, and often covers earlier days too.
            keyed = (listing.keys or (name and given)) and not listing.is_review
            if keyed and not any(path in self._index for path in targets):
                unplaced.append(listing)
            for target in targets:
                self.found[target].append(used_for(listing, name, target))
        if unplaced:
            self._note_unplaced(table, unplaced, len(unplaced) < len(listings), nearby)
        return True

    def _targets(
        self,
        name: str,
        listing: Listing,
        table: Path,
        implied: list[Path],
        given: bool,
        names: dict[str, list[str]],
    ) -> list[Path]:
        index = self._index
        if not listing.keys and not name:
            return implied
        # One name in every row, such as the patient's own, need not be in any path.
        fallback = [path for path in implied if not keys.contradicts(listing.keys, path, table)]
        if not name and index.namesakes(table):
            return fallback
        last = listing.keys[-1][1] if listing.keys else name
        # Beside a patient's name, `Recording 2` is a number in a file's name.
        numbered = len(listing.keys) > 1 and is_number(last) and not index.called(last)
        exact = self._options.recording_column and index.called(last)
        if (listing.names_file and not numbered) or exact:
            rivals = [other for other in names[base_name(name)] if other != name]
            return index.by_file(name or last, listing, table, given=given, rivals=rivals)
        found = index.by_owner(listing, table, named=bool(self._options.recording_column))
        return found or ([table.parent / name] if name else fallback)

    def _doubt(self, table: Path, recordings: Sequence[Path], cause: str) -> None:
        for path in recordings:
            self.found[path].append(Listing(table, doubts=[cause]))

    def _note_unplaced(
        self, table: Path, unplaced: list[Listing], others_fit: bool, nearby: Sequence[Path]
    ) -> None:
        """Rows that fit no recording may be meant for one that has no rows."""
        named = [listing.keys for listing in unplaced if listing.keys]
        cause = (
            f"{table}: lists {some(map(repr, map(keys.joined, named)), 3) or 'other recordings'},"
            " and no row is known to be this recording's: name the column of its name with"
            f" {option('recording_column')}"
        )
        if any(title == keys.SHEET for each in named for title, _ in each):
            cause += ", or its sheet with --sheet"
        # A list of files may well name some that are not here.
        if others_fit and all(listing.names_file for listing in unplaced):
            unlisted = [path for path in nearby if not self.found.get(path)]
            nearby = [x for x in unlisted if any(keys.fits(each[-1:], x, table) for each in named)]
        self._unused.append(_Unused(table, nearby, cause))


def _speaks_for_itself(recording: Path, options: ReadOptions) -> bool:
    """Whether the annotations inside a recording say where its seizures are."""
    try:
        events = with_names(open_file(recording).events, options)
    except (InputError, OSError):
        return False
    return any(is_seizure(event.text) or event.text == "bckg" for event in events)
