"""Whether a row of a table is a seizure, by its flags, its label and its comments."""

import re
from typing import NamedTuple

from sparsejax.data.annotations.columns import position_of
from sparsejax.data.annotations.listing import SpareColumn
from sparsejax.data.annotations.review_columns import ACCEPTED, VerdictColumns
from sparsejax.data.annotations.table_rows import Table
from sparsejax.data.channels.names import is_scalp
from sparsejax.data.events import REJECTED
from sparsejax.data.marks import Role, apply_names, as_written, meaning_of, named_role, with_role
from sparsejax.data.options import ReadOptions
from sparsejax.data.text import MISSING, Row, heading, is_number
from sparsejax.data.vocabulary import (
    SEIZURE,
    denies,
    is_background,
    is_kind_of_seizure,
    is_ordinary,
    is_seizure,
    mentions_seizures,
)

LABELS = (
    *("eventtype", "trialtype", "seizuretype", "sztype", "label", "type", "event", "class"),
    *("annotation", "description", "text", "value", "category", "kind", "eventname", "diagnosis"),
    *("title", "marker", "mark", "message", "annotationtext", "state"),
)
_STANDARD = ("eventtype", "trialtype")
_COMMENT = re.compile(r"(\w*(comment|note|remark|observation)|bemerkung|kommentar|info|memo)s?")
_SEIZURE = re.compile(r"(is|has|was)?a?(seizures?|seiz|sz|ictal|anfall|crise)(flag|label|yn)?")
# These say the same if they hold nothing but answers. `seizure_id` may count from 0.
_IF_ANSWERS = re.compile(
    r"y|target|flag|(ground)?truth|(?!.*(id|no|nr|num(ber)?|idx|index)$)\w*(seiz|sz|ictal)\w*"
)
_APPROVAL = re.compile(r"(is)?included?")
_REJECTION = re.compile(
    r"(is)?(art[ie]fact|excluded?|ignored?|no[nt]?(seizure|sz)"
    r"|seizurefree|background|normal|(inter|pre|post)ictal)"
)
_PLACE = re.compile(r"\w*(chan(nel)?s?|electrodes?|contacts?|leads?|zone|focus|site|montage|file)")
_ATTRIBUTE = re.compile(r"\w*(rater|annotator|reviewer|reader|expert|source|side|stage|hemisphere)")
_OTHER_STATE = re.compile(r"(?i)(inter|pre|post)\W?ictal|background|bckg|baseline|normal")
_DETECTOR = re.compile(r"(?i)detector|detection|processed|analy[sz]")
_ANSWERS = dict.fromkeys(
    ["yes", "y", "true", "t", "x", "ja", "oui", "si", "wahr", "vrai", "present", "✓"], True
)
_ANSWERS |= dict.fromkeys(
    ["-1", "no", "n", "false", "f", "nein", "non", "falsch", "faux", "absent"], False
)
ASSUMED = "it is a row in a list of seizures, and nothing says otherwise"


class Reading(NamedTuple):
    """A row's text, which `is_seizure` reads rightly, and the reason for it."""

    text: str
    reason: str = ""
    understood: bool = True


class Evidence:
    """What the columns of one table, besides its times, say of its rows.

    Args:
        table: The table.
        options: May name the column of labels, and marks.
        named_for_seizures: Whether the file's name says that it lists seizures.
        bids: Whether the file is named as a table of events in BIDS, which may be of any task.

    Attributes:
        verdicts: The columns in which a reviewer accepts or rejects rows.
        has_labels: Whether any column can say what a row is.
        spare_columns: The columns that are unused and vary, and so may tell recordings apart.
    """

    def __init__(
        self, table: Table, options: ReadOptions, *, named_for_seizures: bool, bids: bool
    ) -> None:
        header, body, layout = table
        self._header, self._options, self._bids, self._log = header, options, bids, layout.is_log
        chosen = options.label_column or ""
        self._all_seizures = chosen.casefold() == "none"
        chosen_at = [position_of(chosen, header)] if chosen and not self._all_seizures else []
        self.verdicts = VerdictColumns(header, body, layout.taken | {*chosen_at})
        taken = layout.taken | self.verdicts.positions
        names = {n: heading(cell) for n, cell in enumerate(header) if n not in taken}
        if chosen:
            # The user's column alone decides, apart from a reviewer's verdicts.
            names = {
                n: "label" if names.get(n) not in (*_STANDARD, "seizuretype") else names[n]
                for n in chosen_at
            }
        cells = {n: {_text(row, n) for row in body} - {""} for n in names}
        labels = sorted(
            (n for n in names if names[n] in LABELS), key=lambda n: LABELS.index(names[n])
        )
        if self._log and not chosen and sum(map(is_scalp, header)) > 1:
            # In an export of the signals, a label of 1 could as well mean that the eyes are closed.
            names, labels = {n: name for n, name in names.items() if is_seizure(header[n])}, []
        elif self._log and not labels:
            labels = [n for n in names if not all(map(is_number, cells[n]))][:1]
        self._standard = bool(labels) and names[labels[0]] in _STANDARD
        # Each flag's position, and the answer by which it says that a row is no seizure.
        self._seizure_flags = [n for n in names if _SEIZURE.fullmatch(names[n])]
        counted = [_text(row, n) for n in self._seizure_flags[:1] for row in body]
        if len(counted) > 2 and counted == list(map(str, range(len(counted)))):
            self._seizure_flags.pop(0)
        self._vetoes = {n: False for n in names if _APPROVAL.fullmatch(names[n])}
        self._vetoes |= {n: True for n in names if _REJECTION.fullmatch(names[n])}
        for n in [] if (self._standard or bids) and not chosen else names:
            answers = cells[n] and all(_answer(cell) is not None for cell in cells[n])
            named = (
                _IF_ANSWERS.fullmatch(names[n]) and names[n] not in LABELS and n not in self._vetoes
            )
            answers = answers and not any(self._is_named(cell) for cell in cells[n])
            if answers and (named or n in labels[:1]) and n not in self._seizure_flags:
                self._seizure_flags.append(n)
        labels = [n for n in labels if n not in self._seizure_flags]
        self._labels = labels
        # A column of any name is a comment if it speaks of seizures or artefacts.
        self._comments = labels[1:] + [
            n
            for n in names
            if n not in (*labels, *self._seizure_flags, *self._vetoes)
            if _COMMENT.fullmatch(names[n]) or any(map(_is_telling, cells[n]))
        ]
        self._of_seizures = not bids and not self._standard and named_for_seizures
        self._of_seizures |= bool(labels) and names[labels[0]] in ("seizuretype", "sztype")
        self._free = [
            n
            for n in names
            if n not in (*self._seizure_flags, *self._vetoes) and not _PLACE.fullmatch(names[n])
        ]
        self._says_so = any(is_seizure(x) for n in self._comments for x in cells[n])
        self._names_marks = any(
            self._is_named(x)
            for n in self._free
            for x in cells[n]
            if n in labels or not is_number(x)
        )
        labelled = bool(labels) and any(map(is_seizure, cells[labels[0]]))
        self._typed = not bids and not self._standard and (bool(layout.spans[0].end) or not labels)
        self._by_default = self._of_seizures or (
            self._typed and not labelled and not self._names_marks
        )
        self.has_labels = bool(
            labels or self._seizure_flags or self._all_seizures or self._of_seizures
        )
        self.spare_columns = [
            SpareColumn(
                header[n],
                [row.cell(n) for row in body if row.cell(n)],
                n < layout.spans[0].start.position,
            )
            for n in self._free
            if n not in (*labels, *self._comments) and len(cells[n]) > 1
            if not mentions_seizures(header[n]) and not _ATTRIBUTE.fullmatch(names[n])
        ]
        self._used = sorted(
            {
                *self._free,
                *self._seizure_flags,
                *self._vetoes,
                *self._comments,
                *self.verdicts.positions,
            }
        )
        self._readings: dict[tuple[str, ...], Reading] = {}

    def read(self, row: Row) -> Reading:
        """What one row is."""
        # A table with a row for each second repeats a few rows many thousands of times.
        if (cells := tuple(map(row.cell, self._used))) not in self._readings:
            self._readings[cells] = self._read(row)
        return self._readings[cells]

    def _is_named(self, cell: str) -> bool:
        """Whether the user names this text as the start or the end of a seizure."""
        return bool(cell) and named_role(cell, self._options) not in (None, Role.OTHER)

    def _label(self, row: Row) -> str:
        labels = list(filter(None, (_text(row, n) for n in self._labels)))
        others = [cell for n in self._free if not is_number(cell := _text(row, n))]
        label = next(filter(self._is_named, [*labels[:1], *others]), None) or next(iter(labels), "")
        # In these tables a label that is not understood would leave a doubt.
        typed = not (self._standard or self._bids) and (not self._log or is_number(label))
        if label and typed and named_role(label, self._options) is Role.OTHER:
            return with_role(Role.OTHER, label)
        return label and apply_names(label, self._options)

    def _read(self, row: Row) -> Reading:
        """A verdict on a row outranks its comments."""
        label = self._label(row)
        comments = list(filter(None, (_text(row, n) for n in self._comments)))
        if not (given := self.verdicts.read(row)):
            return self._with_other_cells(row, self._weigh(row, label, comments))
        verdict, reason = given
        reading = self._weigh(row, label, [])
        if is_seizure(reading.text) or self.verdicts.is_verdict(label):
            return _yes(label, reason) if verdict == ACCEPTED else Reading(verdict, reason)
        # `sleep, confirmed` is no seizure, but `chewing, rejected` is a false alarm with its cause.
        if verdict == REJECTED and not (self._standard or self._bids):
            return Reading(verdict, reason)
        return (
            reading
            if reading.understood or verdict == ACCEPTED
            else Reading(verdict, reason, False)
        )

    def _with_other_cells(self, row: Row, reading: Reading) -> Reading:
        """A row that nothing has settled may name a seizure in a column of any name."""
        text = reading.text
        if meaning_of(text).role is not Role.OTHER or is_background(text) or self._seizure_flags:
            return reading
        for n in self._free:
            cell, about_seizures = _text(row, n), is_seizure(self._header[n])
            if not cell or n in self._labels[:1] or named_role(cell, self._options) is Role.OTHER:
                continue
            reason = f"its column {self._header[n]!r} says {cell}"
            if about_seizures and (is_kind_of_seizure(cell) or _answer(cell)):
                return _yes(cell, reason)
            # Beside the label `stimulus`, a bare `onset` is the stimulus's.
            role, _, certain, *_ = meaning_of(cell)
            if certain or role is Role.UNCLEAR or (role is not Role.OTHER and not text):
                return Reading(cell, reason)
            if about_seizures and not (
                is_number(cell) or is_background(cell) or _answer(cell) is False
            ):
                return Reading(with_role(Role.UNCLEAR, cell), reason)
        return reading

    def _weigh(self, row: Row, label: str, comments: list[str]) -> Reading:
        if self._all_seizures:
            return Reading(SEIZURE, ASSUMED)
        for n, veto in self._vetoes.items():
            if _answer(_text(row, n)) is veto:
                return _no(label, f"its column {self._header[n]!r} says {_text(row, n)}")
        if denial := next(filter(denies, comments), None):
            return _no(label or denial, f"its comment says {denial!r}")
        for n in self._seizure_flags:
            cell = _text(row, n)
            reason = f"its column {self._header[n]!r} says {cell or 'nothing'}"
            if _answer(cell) is False or is_background(cell) or denies(label):
                return _no(label, f"its label says {label!r}" if denies(label) else reason)
            # Such a column may also number the seizures, or name their kind.
            if (
                _answer(cell)
                or re.search(r"[1-9]", cell)
                or is_seizure(cell)
                or is_kind_of_seizure(cell)
            ):
                return _yes(label, reason)
            if cell or not is_seizure(label):
                return _no(label, reason)._replace(understood=not cell)
        if is_seizure(label):
            return Reading(label)
        comments = [x for x in comments if named_role(x, self._options) is not Role.OTHER]
        if is_background(label):
            return Reading(label, "its label names something else")
        if saying := next(filter(is_seizure, comments), None):
            return _yes(label or saying, f"its comment says {saying!r}")
        edge = meaning_of(label).role in (Role.START, Role.END)
        if self._log and label:
            # In a log, a file's name vouches for a bare `onset`, but not for every other note.
            return _yes(label, ASSUMED) if edge and self._of_seizures else Reading(label)
        if label and is_kind_of_seizure(label) and not self._standard and not self._names_marks:
            return _yes(label, "its label is a kind of seizure")
        if label and not self._of_seizures:
            # A label that may mean a seizure is reported when the marks are paired.
            return Reading(label, "", not self._typed or meaning_of(label).role is not Role.OTHER)
        for comment in comments:
            other = self._says_so and not self._of_seizures and not is_kind_of_seizure(comment)
            ran = mentions_seizures(comment) and _DETECTOR.search(comment)
            if other and meaning_of(comment).role is not Role.OTHER:
                return Reading(comment)
            if other or ran or is_ordinary(comment):
                return _no(label or comment, f"its comment says {comment!r}")
        if self._by_default:
            return _yes(label, ASSUMED)
        return Reading(label, "it has no type", self._bids or self._log)


def _text(row: Row, column: int) -> str:
    cell = row.cell(column)
    return "" if cell.casefold() in MISSING and cell.casefold() != "none" else cell


def _answer(cell: str) -> bool | None:
    """Yes or no, in words, as 1 or 0, or as a probability."""
    if re.fullmatch(r"0|1([.,]0*)?|0?[.,]\d+", cell):
        return float(cell.replace(",", ".")) >= 0.5
    return _ANSWERS.get(cell.casefold())


def _is_telling(cell: str) -> bool:
    return is_seizure(cell) or denies(cell) or bool(_OTHER_STATE.fullmatch(cell))


def _yes(label: str, reason: str) -> Reading:
    return Reading(label if is_seizure(label) else with_role(Role.SEIZURE, label), reason)


def _no(label: str, reason: str) -> Reading:
    plain = label and meaning_of(label).role is Role.OTHER
    return Reading(label if plain else with_role(Role.OTHER, as_written(label)), reason)
