"""Finding the annotation files of each recording, by their names and the names in them."""

import collections
import re
from collections.abc import Sequence
from pathlib import Path

from sparsejax.data.annotations.names import TABLE_SUFFIXES, base_name, is_standard, owners
from sparsejax.data.annotations.readers import is_listing, read_listing
from sparsejax.data.entries import PathLike, existing
from sparsejax.data.events import Annotations
from sparsejax.data.formats import is_recording
from sparsejax.data.vocabulary import is_seizure
from sparsejax.errors import InputError

Found = dict[Path, list[Annotations]]
"""What each annotation file says, by the recording that it speaks of, which may be absent."""

_UNCLAIMED = "is not used, as it names no recording: name it after one, or add a `file` column"


def match(
    root: Path, recordings: list[Path], files: Sequence[Path], given: PathLike | None, whole: bool
) -> tuple[Found, list[str]]:
    """The annotations among `files`, or in the one `given`, and notes on those not used."""
    by_name = collections.defaultdict(list)
    for file in {*recordings, *(f for f in files if is_recording(f))}:
        by_name[base_name(file.name)].append(file)
    # Where there is no recording, the other text files are segments.
    tables = [
        file
        for file in files
        if file.suffix.lower() in TABLE_SUFFIXES and (by_name or file == root or is_standard(file))
    ]
    found: Found = collections.defaultdict(list)
    notes = []
    for table in tables if given is None else [existing(given)]:
        namesakes = by_name.get(base_name(table.name), [])
        if given is None and not whole and namesakes and root not in namesakes:
            continue
        if given is None and not is_listing(table):
            # Without a known header, a table needs a telling name. A text file so named is as
            # often a report, and a large one an export of the signals.
            telling = namesakes or (by_name and is_seizure(table.stem))
            if not telling:
                continue
            if table.suffix.lower() == ".txt" or table.stat().st_size > 1 << 16:
                notes.append(f"{table.name}: is not used, as it has no header `start,end`")
                continue
        for name, listed in read_listing(table).items():
            if name:
                # A recording with a table of this name beside it is from another copy of the data.
                candidates = [
                    path
                    for path in by_name.get(base_name(name), [])
                    if given or (own := path.with_name(table.name)) == table or not own.exists()
                ]
                targets = list(owners(name, table, candidates))
                targets = targets or [table.parent / name]
            elif given is not None and len(recordings) == 1:
                targets = recordings
            else:
                targets = list(owners("", table, namesakes)) or _unnamed(table, root, by_name)
            if not targets or (name and len({target.parent for target in targets}) > 1):
                cause = f"{name} fits several recordings: add its folder"
                if name or given is not None:
                    raise InputError(f"{table}: {cause if name else _UNCLAIMED}")
                notes.append(f"{table.name}: {_UNCLAIMED}")
            for target in targets:
                found[target].append(listed)
    return found, notes


def _unnamed(table: Path, root: Path, by_name: dict[str, list[Path]]) -> list[Path]:
    """The recording meant by a table that is not named after any that is present."""
    bids = re.fullmatch(r"(?i)(sub-.*)_events\.tsv", table.name)
    if bids or table == root:
        return [table.with_name(f"{bids[1]}_eeg.edf" if bids else f"{table.stem}.edf")]
    beside = [path for paths in by_name.values() for path in paths if path.parent == table.parent]
    general = re.fullmatch(r"\D*", table.stem) and not table.stem.endswith("_events")
    return beside if general and len(beside) == 1 else []


def without_detections(files: list[Path]) -> list[Path]:
    """Leave out what `sparsejax detect` wrote, which must never pass for the truth."""
    stems = {
        str(file)[: -len("_scores.csv")] for file in files if file.name.endswith("_scores.csv")
    }
    outputs = {stem + end for stem in stems for end in ("_scores.csv", "_events.tsv")}
    kept = [f for f in files if str(f) not in outputs and not f.name.endswith("_detections.edf")]
    return kept if any(is_recording(file) for file in kept) else files
