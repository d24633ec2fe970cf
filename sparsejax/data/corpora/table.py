"""A table with one segment in each row, such as the UCI "Epileptic Seizure Recognition" CSV."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Iterator

import numpy as np

from sparsejax.data.annotations.columns import NoSuchColumn, position_of
from sparsejax.data.arrays import from_arrays
from sparsejax.data.channels.names import is_scalp
from sparsejax.data.dataset import Dataset
from sparsejax.data.entries import natural_order
from sparsejax.data.notes import count, some
from sparsejax.data.options import DEFAULTS, ReadOptions
from sparsejax.data.segments import BONN_RATE
from sparsejax.data.text import TOTALS, Row, Sheet, heading, is_number
from sparsejax.errors import InputError

_ROLES = {
    "label": ("y", "label", "labels", "class", "classlabel", "target", "category", "seizure"),
    "subject": ("subject", "subjectid", "patient", "patientid", "participant", "participantid"),
    "group": ("group", "groups", "groupid", "recording", "recordingid"),
    "id": (
        "id",
        "name",
        "segment",
        "segmentid",
        "file",
        "filename",
        "index",
        "unnamed",
        "unnamed0",
    ),
}
_TIMES = ("time", "timestamp", "timestamps", "seconds", "sampleindex", "counter")
_UCI_ID = re.compile(r"X\d+\.(V\d+(\.\d+)?)", re.IGNORECASE)
_UCI_SETS = dict(zip("12345", "EDCBA", strict=True))
_MOST_CLASSES = 100


class NotATable(InputError):
    """Text that holds one segment, or nothing, rather than a segment in each row."""


def read_table(
    sheet: Sheet, source: str, rate: float | None, options: ReadOptions = DEFAULTS
) -> Dataset:
    """The class is in the column that `options` name, or `label`, `class` or `y`, or the last."""
    notes: list[str] = []
    header, first, rest = _split(sheet, notes)
    roles, columns = _columns(sheet, header, first, notes, options)
    width = len((header or first).cells)
    signals, texts = [], collections.defaultdict(list)
    for row in itertools.chain([first], rest):
        if header and row.cells == header.cells:
            continue
        if heading(row.cells[0]) in TOTALS:
            notes.append(f"passed over line {row.line}, which sums up the others")
            continue
        if len(row.cells) > width or len(row.cells) <= max(*columns, *roles.values()):
            found = f"has {count(len(row.cells), 'cell')}, but line {(header or first).line}"
            raise sheet.error(row.line, f"{found} has {width}: correct or remove it")
        signals.append(sheet.numbers(row, columns))
        for role, column in roles.items():
            text = row.cells[column]
            if role == "label" and is_number(text):
                if not (number := sheet.number(text, row.line, column)).is_integer():
                    cause = f"the class is {text}: name the classes' column with --label_column"
                    raise sheet.error(row.line, cause, column)
                text = str(int(number))
            if not text and role != "id":
                raise sheet.error(row.line, f"the {role} is empty: fill it in", column)
            texts[role].append(text)
    labels, ids, groups = _one_spelling(texts["label"]), texts["id"], texts["group"]
    if len(set(labels)) > _MOST_CLASSES:
        cause = f"gives {len(set(labels))} classes: name the classes' column with --label_column"
        raise InputError(f"{sheet.where}, column {roles['label'] + 1}: {cause}")

    if lone := [label for label, rows in collections.Counter(labels).items() if rows == 1]:
        notes.append(f"only one row is of class {some(map(repr, lone))}: check its spelling")

    segments = [match[1].upper() for name in ids if (match := _UCI_ID.fullmatch(name))]
    uci = len(segments) == len(signals)
    if uci:
        groups = groups or segments
    elif not groups and not texts["subject"] and len(set(ids)) < len(ids):
        groups = ids
    if len(columns) == 178 and not uci and not groups:
        notes.append("has no ids such as X21.V1.791, so pieces of one segment cannot be grouped")
    bonn = uci and set(labels) <= _UCI_SETS.keys()
    data = from_arrays(
        np.array(signals),
        [_UCI_SETS[label] for label in labels] if bonn else labels,
        rate=BONN_RATE if uci else rate,
        groups=groups or None,
        subjects=texts["subject"] or None,
        names=ids or [f"row {number + 1}" for number in range(len(signals))],
        source=source,
    )
    return dataclasses.replace(data, notes=(*notes, *data.notes))


def _split(sheet: Sheet, notes: list[str]) -> tuple[Row | None, Row, Iterator[Row]]:
    """The header if there is one, the first row of data, and the other rows."""
    rows = iter(sheet)
    above: list[Row] = []
    for row in rows:
        numbers = sum(map(is_number, row.cells))
        # A data frame numbers its unnamed columns.
        counted = [cell for cell in row.cells if is_number(cell)]
        numbered = any(counted == [str(n + base) for n in range(numbers)] for base in (0, 1))
        widest = not any(len(other.cells) >= numbers for other in above)
        is_header = _names_classes(row) or (numbered and widest)
        # In a narrow table, the columns of text may outnumber the samples.
        narrow = above and numbers > 1 and _names_classes(above[-1])
        if (narrow or 2 * numbers > len(row.cells) > 2) and not is_header:
            # A row of units repeats itself, and a row of names does not.
            wide = [other for other in above if 2 * len(set(other.cells)) > len(row.cells)]
            header = wide[-1] if wide else None
            if skipped := len(above) - bool(wide):
                notes.append(f"passed over {count(skipped, 'line')} of text above the data")
            return _aligned(header, row), row, rows
        above.append(row)
        if len(above) > 100:
            break
    raise NotATable(f"{sheet.where}: has no rows of samples: give one segment in each row")


def _names_classes(row: Row) -> bool:
    return any(heading(cell) in _ROLES["label"][:6] for cell in row.cells)


def _aligned(header: Row | None, first: Row) -> Row | None:
    """Put back the empty name of a column of ids, which R leaves out of the header."""
    if header and len(header.cells) == len(first.cells) - 1:
        if not is_number(first.cells[0]):
            return header._replace(cells=["", *header.cells])
        if not is_number(first.cells[-1]):
            return header._replace(cells=[*header.cells, "id"])
    return header


def _columns(
    sheet: Sheet, header: Row | None, first: Row, notes: list[str], options: ReadOptions
) -> tuple[dict[str, int], list[int]]:
    """The column of each role, and the columns of samples."""
    names = [heading(cell) for cell in header.cells] if header else []
    width = len(names or first.cells)
    roles = {
        role: names.index(name)
        for role, known in _ROLES.items()
        for name in reversed(known)
        if name in names
    }
    given = {"label": options.label_column, "group": next(iter(options.recording_column), None)}
    for role, name in ((role, name) for role, name in given.items() if name and name != "none"):
        try:
            roles[role] = position_of(name, header.cells if header else [""] * width)
        except NoSuchColumn:
            raise sheet.error((header or first).line, f"has no column {name!r}") from None
    plain = [name for name in names if not any(name in known for known in _ROLES.values())]
    # Samples called T1, T2, ... are not electrodes.
    electrodes = {name[0] for name in plain if is_scalp(name)}
    if len(electrodes) > 1 or (names and names[0] in _TIMES):
        raise NotATable(
            f"{sheet.where}: has a column per channel: save a segment in each row, or each segment"
            " as a file in a folder per class"
        )
    if 0 not in roles.values() and (names[:1] == [""] or not is_number(first.cells[0])):
        only_text = "label" not in roles and not header and _repeats(sheet)
        roles.setdefault("label" if only_text else "id", 0)
    if "label" not in roles:
        last = first.cells[-1]
        if sum(1 for _ in itertools.islice(sheet, 3)) < 3 or width < 8:
            raise NotATable(f"{sheet.where}: has no rows of labelled samples")
        sample = header and len({re.sub(r"\d+", "0", name) for name in names[-2:]}) == 1
        fraction = is_number(last) and not sheet.number(last, first.line).is_integer()
        if fraction or (sample and not names[-1].isdigit()):
            raise InputError(f"{sheet.where}: has no classes: add a column called `label`")
        roles["label"] = width - 1
        notes.append("no column is called `label`, `class` or `y`: the last is taken as the class")
    columns = [n for n in range(width) if n not in roles.values() and (n or names[:1] != [""])]
    # Among columns called X1, X2, ..., one called `age` is no sample.
    stems = {n: re.sub(r"\d+", "0", names[n]) if names else "" for n in columns}
    usual, times = (collections.Counter(stems.values()).most_common(1) or [("", 0)])[0]
    if header and 2 * times > len(columns) > times:
        others = [header.cells[n] for n in columns if stems[n] != usual]
        notes.append(f"left out columns that are not samples: {some(others)}")
        columns = [n for n in columns if stems[n] == usual]
    if usual.count("0") == 1 and times == len(columns):
        ordered = sorted(columns, key=lambda n: natural_order(names[n]))
        if ordered != columns:
            notes.append("the columns of samples were put in the order of their numbers")
        columns = ordered
    if len(columns) < 2:
        raise NotATable(f"{sheet.where}: has no rows of samples: give one segment in each row")
    return roles, columns


def _repeats(sheet: Sheet) -> bool:
    """Whether the first column holds classes rather than ids: few values, and numbers last."""
    ends = [(row.cells[0], row.cells[-1]) for row in itertools.islice(sheet, 1000)]
    return len({first for first, _ in ends}) < len({last for _, last in ends})


def _one_spelling(labels: list[str]) -> list[str]:
    spellings: dict[str, str] = {}
    return [spellings.setdefault(label.casefold().rstrip("."), label) for label in labels]
