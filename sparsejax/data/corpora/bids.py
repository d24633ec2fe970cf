"""BIDS, as in SzCORE and SeizeIT2: modalities, inherited tables and `channels.tsv`."""

import collections
import functools
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sparsejax.data.annotations.listing import Listing
from sparsejax.data.annotations.matching import Found
from sparsejax.data.annotations.names import base_name
from sparsejax.data.annotations.outputs import is_detection
from sparsejax.data.annotations.readers import read_file
from sparsejax.data.channels.montage import Montage
from sparsejax.data.corpora.base import Corpus
from sparsejax.data.entries import is_folder, refuse_pointers
from sparsejax.data.formats import is_recording
from sparsejax.data.notes import count, some
from sparsejax.data.options import matches
from sparsejax.data.sources import DescribedSource, Opened, Signal, microvolts_per
from sparsejax.data.text import MISSING, Sheet, heading
from sparsejax.errors import InputError

_BIDS_EXTRAS = ("derivatives", "sourcedata", "code")
_EEG = ("eeg", "ieeg")
_OTHERS = {"ecg", "ekg", "emg", "eog", "mov", "motion", "acc", "eda", "ppg", "resp", "physio"}
_OTHERS |= {"stim", "meg", "nirs", "func", "beh", "pet", "anat"}
_METADATA = {"channels", "electrodes", "scans", "sessions", "participants"}
_KINDS = {"EEG": "eeg", "SEEG": "intracranial", "ECOG": "intracranial", "DBS": "intracranial"}
_NOT_EEG = re.compile(
    r"[HV]?EOG|E[CK]G|EMG|MISC|OTHER|TRIG|REF|AUDIO|EYEGAZE|PUPIL|GSR|PPG|RESP|SYSCLOCK|TEMP|PD"
    r"|ADC|DAC|HLU|FITERR|MEG\w*|NIRS\w*|ACCEL|GYRO|MAGN|POS|ORNT|VEL|LATENCY"
)


class Bids(Corpus):
    name = "BIDS"

    def claims(self, path: Path) -> bool:
        return bool(re.match(r"sub-[^_]+_", path.stem.casefold()))

    def sift(self, files: list[Path], root: Path) -> tuple[list[Path], list[str]]:
        files, notes = _without_extras(files, root) if is_folder(root) else (files, [])
        others = {file: kind for file in files if self.claims(file) and (kind := _other(file))}
        named = {base_name(file.name) for file in files if is_recording(file)}
        metadata = {
            file for file in files if _is_metadata(file) and base_name(file.name) not in named
        }
        if kinds := collections.Counter(kind for f, kind in others.items() if is_recording(f)):
            total = count(kinds.total(), "file")
            notes.append(f"passed over {total} of other modalities than EEG: {some(sorted(kinds))}")
        return [file for file in files if file not in others and file not in metadata], notes

    def annotate(self, recordings: list[Path], found: Found) -> None:
        tables = functools.cache(_tables_in)
        used = set()
        for path in recordings:
            applicable = _inherited(path, "events", tables)
            if not (
                applicable := [
                    x for x in applicable if not matches(x.name, found.options.skip_files)
                ]
            ):
                continue
            table, above = applicable[0], {table.absolute() for table in applicable}
            used |= above
            others = [x for x in found[path] if Path(str(x.where)).absolute() not in above]
            try:
                found[path] = [*read_file(table, found.options).values(), *others]
            except (InputError, OSError) as error:
                found[path] = [Listing(table, faults=[str(error)]), *others]
        # An inherited table is no sign of an absent recording.
        for path in [path for path in found if self.claims(path) and not path.exists()]:
            if found[path] and all(Path(str(x.where)).absolute() in used for x in found[path]):
                del found[path]

    def describe(self, path: Path, opened: Opened) -> Opened:
        suffix = _parse(path)[1]
        if suffix == "ieeg":
            opened = opened._replace(intracranial=True)
        if not (tables := _inherited(path, "channels", _tables_in)):
            return opened
        try:
            rows = _read_channels(tables[0])
        except InputError as error:
            return opened._replace(
                notes=(*opened.notes, f"its channels' table is not used: {error}")
            )
        stored = opened.source.signals
        montage, stated = Montage([signal.label for signal in stored]), {}
        for name, row in rows.items():
            if (terms := montage.find(name)) and len(terms) == 1:
                stated[terms[0][0]] = row
            elif heading(row.get("status", "")) == "bad":
                note = f"{tables[0].name} marks {name} as bad, but no channel has that name"
                opened = opened._replace(notes=(*opened.notes, note))
        described = [_described(signal, stated.get(n, {})) for n, signal in enumerate(stored)]
        signals, gains = [signal for signal, _ in described], [gain for _, gain in described]
        kinds = {signal.kind for signal in signals}
        scalp = suffix == "eeg" and "eeg" in kinds and "intracranial" not in kinds
        return opened._replace(
            source=DescribedSource(opened.source, signals, np.array(gains, np.float32)),
            intracranial=False if scalp else opened.intracranial,
        )


def _parse(path: Path) -> tuple[dict[str, str], str]:
    """The entities in a file's name, and its suffix."""
    *pairs, suffix = path.name.partition(".")[0].casefold().split("_")
    return {key: label for key, _, label in (pair.partition("-") for pair in pairs)}, suffix


def _other(path: Path) -> str | None:
    """The modality of a file, if it is not EEG."""
    suffix, folder = _parse(path)[1], path.absolute().parent
    in_place = folder.parent.name.startswith(("sub-", "ses-"))
    # Outside BIDS's folders, `sub-01_stim.edf` may well be EEG.
    named = (
        suffix in _OTHERS if in_place else suffix in ("ecg", "ekg", "emg", "eog", "mov", "physio")
    )
    if named or (in_place and suffix == folder.name and suffix not in _EEG):
        return suffix
    return folder.name if in_place and folder.name in _OTHERS and suffix not in _EEG else None


def _is_metadata(path: Path) -> bool:
    """Whether it is a table that names no seizure, or one that only inheritance can hand out."""
    entities, suffix = _parse(path)
    if path.suffix.lower() != ".tsv" or not all(entities.values()):
        return False
    return suffix in _METADATA or (
        suffix == "events" and "task" in entities and "sub" not in entities
    )


def _tables_in(folder: Path, suffix: str) -> list[tuple[Path, dict[str, str]]]:
    tables = [*folder.glob(f"[!.]*_{suffix}.tsv"), *folder.glob(f"{suffix}.tsv")]
    return [(table, _parse(table)[0]) for table in sorted(tables) if not is_detection(table)]


def _inherited(
    path: Path, suffix: str, tables: Callable[[Path, str], list[tuple[Path, dict[str, str]]]]
) -> list[Path]:
    """The tables that apply to a recording, the nearest first. Only that one counts."""
    entities, modality = _parse(path)
    if modality not in _EEG:
        return []
    folders = [path.parent, *path.absolute().parents[1:4]]
    names = [folder.absolute().name.casefold() for folder in folders]
    subject = f"sub-{entities.get('sub')}"
    # The study's own folder is the one above the subject's.
    levels = names.index(subject) + 2 if subject in names else 1
    return [
        table
        for folder in folders[:levels]
        for table, own in sorted(tables(folder, suffix), key=lambda item: -len(item[1]))
        if own.items() <= entities.items() and (own or levels > 1)
    ]


def _read_channels(table: Path) -> dict[str, dict[str, str]]:
    """Each channel's cells by heading, without those that are `n/a`."""
    refuse_pointers([table])
    sheet = Sheet.read(table)
    rows = list(sheet)
    top = next((n for n, row in enumerate(rows) if "name" in map(heading, row.cells)), None)
    if top is None:
        raise sheet.error(1, "has no column called name: add it")
    cells = (zip(map(heading, rows[top].cells), row.cells, strict=False) for row in rows[top + 1 :])
    stated = ({key: cell for key, cell in row if cell.casefold() not in MISSING} for row in cells)
    if not (named := {row["name"]: row for row in stated if "name" in row}):
        raise sheet.error(rows[top].line, "has no channel's name below it: add them")
    return named


def _described(signal: Signal, row: dict[str, str]) -> tuple[Signal, float]:
    """The signal as the table has it, and the gain that makes it microvolts."""
    # A type that BIDS does not define leaves the decision to the label.
    kind = heading(row.get("type", "")).upper()
    signal = signal._replace(
        kind="other" if _NOT_EEG.fullmatch(kind) else _KINDS.get(kind, signal.kind)
    )
    if "status" in row:
        signal = signal._replace(bad=heading(row["status"]) == "bad")
    # A header that states a unit is nearer to the samples than the table is.
    if signal.unit or "units" not in row:
        return signal, 1.0
    if not (gain := microvolts_per(row["units"])):
        return signal._replace(unit=row["units"]), 1.0
    span = signal.limits and (signal.limits[0] * gain, signal.limits[1] * gain)
    return signal._replace(limits=span, unit="uV"), gain


def _without_extras(files: list[Path], root: Path) -> tuple[list[Path], list[str]]:
    """Leave out the folders that BIDS keeps beside its subjects, and say which held recordings.

    Their copies have no annotations, so their seizures would pass for background.
    """
    below = {file: file.relative_to(root).parts for file in files}
    studies = {
        parts[:depth]
        for parts in below.values()
        for depth, folder in enumerate(parts[:-1])
        if folder.startswith("sub-")
    }
    extras = {
        file: "/".join(parts[: depth + 1])
        for file, parts in below.items()
        for depth, folder in reversed(list(enumerate(parts[:-1])))
        if folder in _BIDS_EXTRAS and parts[:depth] in studies
    }
    named = {folder for file, folder in extras.items() if is_recording(file)}
    notes = [f"passed over {folder}/, as BIDS keeps copies there" for folder in sorted(named)]
    return [file for file in files if file not in extras], notes
