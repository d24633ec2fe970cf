"""Finding the annotation files of each recording, by their names and the names in them."""

import collections
import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations import mne_marks
from sparsejax.data.annotations.listing import Listing, Listings
from sparsejax.data.annotations.names import TABLE_SUFFIXES, base_name, is_standard, owners
from sparsejax.data.annotations.readers import is_listing, read_file
from sparsejax.data.annotations.review import is_review_table
from sparsejax.data.entries import first_bytes
from sparsejax.data.formats import is_recording, open_file
from sparsejax.data.text import decode_bytes
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError

Found = dict[Path, list[Listing]]
"""What each annotation file says, by the recording that it speaks of, which may be absent."""

_FOREIGN = (".xlsx", ".xls", ".ods", ".seizures", ".lbl", ".lbl_bi")
_UNCLAIMED = "is not used, as it names no recording: name it after one, or add a `file` column"


class Matcher:
    """Hands out the listings of annotation files among recordings.

    Attributes:
        notes: On the files that were not used.
        faults: Those that belong to no one recording.
    """

    def __init__(self, recordings: Sequence[Path]) -> None:
        self.found: Found = collections.defaultdict(list)
        self.notes: list[str] = []
        self.faults: list[str] = []
        self._recordings = recordings
        self._by_name: dict[str, list[Path]] = collections.defaultdict(list)
        self._unread: list[tuple[Path, list[Path], str]] = []
        for path in recordings:
            self._by_name[name := base_name(path.name)].append(path)
            # MNE asks for names like `night_raw.fif` and `night-annot.fif`.
            if ".fif" in path.name.lower() and name.endswith(("_raw", "-raw")):
                self._by_name[name[:-4]].append(path)

    def use(self, table: Path, wanted: Sequence[Path]) -> None:
        """Take the file that the user named for the `wanted` recordings."""
        for name, listing in read_file(table).items():
            if name:
                targets = self._named(name, listing, table, given=True)
            else:
                targets = list(wanted) if len(wanted) == 1 else self._implied(table, None)
                if not targets:
                    raise InputError(f"{table}: {_UNCLAIMED}")
            for target in targets:
                self.found[target].append(listing)

    def search(self, files: Sequence[Path], root: Path, only: Path | None = None) -> None:
        """Take the annotation files among `files`, or those that may speak of `only`."""
        for table in files:
            if table.suffix.lower() in _FOREIGN:
                self._pass_over(table)
            if table.suffix.lower() not in TABLE_SUFFIXES and not mne_marks.BINARY.search(
                table.name
            ):
                continue
            # Where there is no recording, the other text files are segments.
            if not (self._recordings or table == root or is_standard(table)):
                continue
            namesakes = self._by_name.get(base_name(table.name), [])
            if only and namesakes and only not in namesakes:
                continue
            for name, listing in self._read(table, namesakes).items():
                targets = self._named(name, listing, table) if name else self._implied(table, root)
                if not targets and not name:
                    self.notes.append(f"{table.name}: {_UNCLAIMED}")
                    self.faults += listing.faults
                for target in targets:
                    self.found[target].append(listing)

    def doubt_the_rest(self) -> None:
        """A recording is not free of seizures just because its list could not be read."""
        bare = {path for path in self._recordings if not self.found.get(path)}
        for table, namesakes, cause in self._unread:
            for path in bare.intersection(namesakes or self._recordings):
                if (namesakes or path.is_relative_to(table.parent)) and not _speaks_for_itself(
                    path
                ):
                    self.found[path].append(Listing(table, doubts=[cause]))

    def _pass_over(self, table: Path) -> None:
        cause = f"{table.name}: {table.suffix} files are not read: save its times as CSV"
        if namesakes := self._by_name.get(base_name(table.stem)):
            self._unread.append((table, list(owners("", table, namesakes)), cause))
        elif self._recordings and table.suffix.lower() in _FOREIGN[:3] and is_seizure(table.stem):
            self.notes.append(cause)

    def _read(self, table: Path, namesakes: list[Path]) -> Listings:
        if not is_listing(table):
            # Without a known header, a table needs a telling name. A text file so named is as
            # often a report, and a large one an export of the signals.
            if not namesakes and not (self._recordings and is_seizure(table.stem)):
                return {}
            if table.suffix.lower() == ".txt" or table.stat().st_size > 1 << 16:
                self.notes.append(
                    cause := f"{table.name}: is not used, as it has no header `start,end`"
                )
                if _may_list_seizures(table):
                    self._unread.append((table, list(owners("", table, namesakes)), cause))
                return {}
        try:
            return read_file(table)
        except (InputError, OSError) as error:
            if namesakes:
                return {"": Listing(table, faults=[str(error)])}
            self.faults.append(str(error))
            self._unread.append((table, [], str(error)))
            return {}

    def _named(self, name: str, listing: Listing, table: Path, given: bool = False) -> list[Path]:
        """The recording that a table means by `name`."""
        if base_name(name) not in self._by_name and listing.other_name:
            name = listing.other_name
        # A recording with a table of this name beside it is from another copy of the data.
        candidates = [
            path
            for path in self._by_name.get(base_name(name), [])
            if given or (own := path.with_name(table.name)) == table or not own.exists()
        ]
        targets = list(owners(name, table, candidates)) or [table.parent / name]
        if len({target.parent for target in targets}) == 1:
            return targets
        self.faults.append(cause := f"{table}: {name} fits several recordings: add its folder")
        self._unread.append((table, targets, cause))
        return []

    def _implied(self, table: Path, root: Path | None) -> list[Path]:
        """The recording meant by a table that has no names in it."""
        if namesakes := list(owners("", table, self._by_name.get(base_name(table.name), []))):
            return namesakes
        if bids := re.fullmatch(r"(?i)(sub-.*)_events\.tsv", table.name):
            return [table.with_name(f"{bids[1]}_eeg.edf")]
        if table == root or (is_standard(table) and not table.stem.endswith("_events")):
            return [table.with_name(f"{table.stem.removesuffix('_a1')}.edf")]
        beside = [path for path in self._recordings if path.parent == table.parent]
        general = re.fullmatch(r"\D*", table.stem) and not table.stem.endswith("_events")
        return beside if general and len(beside) == 1 else []


def _speaks_for_itself(recording: Path) -> bool:
    """Whether the annotations inside a recording say where its seizures are."""
    try:
        events = open_file(recording).events
    except (InputError, OSError):
        return False
    return any(is_seizure(event.text) or event.text == "bckg" for event in events)


def _may_list_seizures(table: Path) -> bool:
    """Whether a short text is a few lines of times, or has a line with a seizure and a number."""
    if table.stat().st_size > 1 << 16:
        return False
    text = decode_bytes(first_bytes(table, 1 << 16).replace(b"\0", b""))
    lines = [line.strip()[:200] for line in text.splitlines() if line.strip()]
    times = bool(lines) and all(
        re.fullmatch(r"(\S+\W+)?\d[\d.:]*\W+\d[\d.:]*\W*", x) for x in lines
    )
    return (len(lines) < 100 and times) or any(
        is_seizure(line) and re.search(r"\d[:.]\d\d|\d ?s(ec\w*)?\b|\d\W+(to\W+)?\d", line)
        for line in lines
    )


def without_detections(files: list[Path]) -> list[Path]:
    """Leave out what `sparsejax detect` wrote, which must never pass for the truth."""
    stems = {
        str(file)[: -len("_scores.csv")] for file in files if file.name.endswith("_scores.csv")
    }
    outputs = {
        stem + end for stem in stems for end in ("_scores.csv", "_events.tsv", "_artefacts.csv")
    }
    others = ("_detections.edf", "all_detections.csv")
    ours = {f for f in files if str(f) in outputs or f.name.endswith(others)}
    # Once a person has typed verdicts into them, they are annotations.
    ours -= {f for f in ours if f.name.endswith(("_events.tsv", others[1])) and is_review_table(f)}
    kept = [f for f in files if f not in ours]
    return kept if any(is_recording(file) for file in kept) else files


def is_detection(table: Path) -> bool:
    """Whether a table of events has the scores beside it that `sparsejax detect` writes."""
    stem = table.name.removesuffix("_events.tsv")
    return stem != table.name and table.with_name(f"{stem}_scores.csv").exists()
