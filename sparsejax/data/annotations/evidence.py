"""Whether a row of a table is a seizure, by its flags, its label and its comments."""

import re
from typing import NamedTuple

from sparsejax.data.annotations.label_columns import LabelColumns, answer_in, cell_text
from sparsejax.data.annotations.review_columns import ACCEPTED
from sparsejax.data.annotations.table_rows import Table
from sparsejax.data.events import REJECTED
from sparsejax.data.marks import Role, apply_names, as_written, meaning_of, named_role, with_role
from sparsejax.data.options import ReadOptions
from sparsejax.data.text import Row, is_number
from sparsejax.data.vocabulary import (
    SEIZURE,
    denies,
    is_background,
    is_kind_of_seizure,
    is_ordinary,
    is_seizure,
    mentions_seizures,
)

_DETECTOR = re.compile(r"(?i)detector|detection|processed|analy[sz]")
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
        columns: The columns that say what a row is.
        has_labels: Whether anything can say what a row is.
    """

    def __init__(
        self, table: Table, options: ReadOptions, *, named_for_seizures: bool, bids: bool
    ) -> None:
        self.columns = columns = LabelColumns(table, options, bids)
        self._header, self._options = table.header, options
        self._bids, self._log = bids, table.layout.is_log
        self._all_seizures = (options.label_column or "").casefold() == "none"
        labels, cells, free_form = columns.labels, columns.cells, not (bids or columns.standard)
        # In a list of seizures, an unknown label is a kind of seizure.
        self._of_seizures = free_form and named_for_seizures
        self._of_seizures |= any(columns.names[n] in ("seizuretype", "sztype") for n in labels[:1])
        # A table typed by hand lists seizures, unless it says which of its rows are.
        self._typed = free_form and (bool(table.layout.spans[0].end) or not labels)
        self._comments_say = any(is_seizure(x) for n in columns.comments for x in cells[n])
        texts = (x for n in columns.texts for x in cells[n] if n in labels or not is_number(x))
        self._user_says = any(map(columns.is_named, texts))
        labels_say = any(is_seizure(x) for n in labels[:1] for x in cells[n])
        self._by_default = self._of_seizures or (
            self._typed and not labels_say and not self._user_says
        )
        self.has_labels = bool(labels or columns.flags or self._all_seizures or self._of_seizures)
        self._used = [*columns.names, *columns.verdicts.positions]
        self._readings: dict[tuple[str, ...], Reading] = {}

    def read(self, row: Row) -> Reading:
        """What one row is."""
        # A table with a row for each second repeats a few rows many thousands of times.
        if (cells := tuple(map(row.cell, self._used))) not in self._readings:
            self._readings[cells] = self._read(row)
        return self._readings[cells]

    def _label(self, row: Row) -> str:
        labels = list(filter(None, (cell_text(row, n) for n in self.columns.labels)))
        others = [cell for n in self.columns.texts if not is_number(cell := cell_text(row, n))]
        label = next(filter(self.columns.is_named, [*labels[:1], *others]), None) or next(
            iter(labels), ""
        )
        # In these tables a label that is not understood would leave a doubt.
        typed = not (self.columns.standard or self._bids) and (not self._log or is_number(label))
        if label and typed and named_role(label, self._options) is Role.OTHER:
            return with_role(Role.OTHER, label)
        return label and apply_names(label, self._options)

    def _read(self, row: Row) -> Reading:
        """A verdict on a row outranks its comments."""
        label = self._label(row)
        comments = list(filter(None, (cell_text(row, n) for n in self.columns.comments)))
        if not (given := self.columns.verdicts.read(row)):
            return self._with_other_cells(row, self._weigh(row, label, comments))
        verdict, reason = given
        reading = self._weigh(row, label, [])
        if is_seizure(reading.text) or self.columns.verdicts.is_verdict(label):
            return _yes(label, reason) if verdict == ACCEPTED else Reading(verdict, reason)
        # `sleep, confirmed` is no seizure, but `chewing, rejected` is a false alarm with its cause.
        if verdict == REJECTED and not (self.columns.standard or self._bids):
            return Reading(verdict, reason)
        return (
            reading
            if reading.understood or verdict == ACCEPTED
            else Reading(verdict, reason, False)
        )

    def _with_other_cells(self, row: Row, reading: Reading) -> Reading:
        """A row that nothing has settled may name a seizure in a column of any name."""
        text = reading.text
        if meaning_of(text).role is not Role.OTHER or is_background(text) or self.columns.flags:
            return reading
        for n in self.columns.texts:
            cell, about_seizures = cell_text(row, n), is_seizure(self._header[n])
            if (
                not cell
                or n in self.columns.labels[:1]
                or named_role(cell, self._options) is Role.OTHER
            ):
                continue
            reason = f"its column {self._header[n]!r} says {cell}"
            if about_seizures and (is_kind_of_seizure(cell) or answer_in(cell)):
                return _yes(cell, reason)
            # Beside the label `stimulus`, a bare `onset` is the stimulus's.
            role, _, certain, *_ = meaning_of(cell)
            if certain or role is Role.UNCLEAR or (role is not Role.OTHER and not text):
                return Reading(cell, reason)
            if about_seizures and not (
                is_number(cell) or is_background(cell) or answer_in(cell) is False
            ):
                return Reading(with_role(Role.UNCLEAR, cell), reason)
        return reading

    def _weigh(self, row: Row, label: str, comments: list[str]) -> Reading:
        if self._all_seizures:
            return Reading(SEIZURE, ASSUMED)
        for n, veto in self.columns.vetoes.items():
            if answer_in(cell_text(row, n)) is veto:
                return _no(label, f"its column {self._header[n]!r} says {cell_text(row, n)}")
        if denial := next(filter(denies, comments), None):
            return _no(label or denial, f"its comment says {denial!r}")
        for n in self.columns.flags:
            cell = cell_text(row, n)
            reason = f"its column {self._header[n]!r} says {cell or 'nothing'}"
            if answer_in(cell) is False or is_background(cell) or denies(label):
                return _no(label, f"its label says {label!r}" if denies(label) else reason)
            # Such a column may also number the seizures, or name their kind.
            if (
                answer_in(cell)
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
        if (
            label
            and is_kind_of_seizure(label)
            and not self.columns.standard
            and not self._user_says
        ):
            return _yes(label, "its label is a kind of seizure")
        if label and not self._of_seizures:
            # A label that may mean a seizure is reported when the marks are paired.
            return Reading(label, "", not self._typed or meaning_of(label).role is not Role.OTHER)
        for comment in comments:
            other = self._comments_say and not self._of_seizures and not is_kind_of_seizure(comment)
            ran = mentions_seizures(comment) and _DETECTOR.search(comment)
            if other and meaning_of(comment).role is not Role.OTHER:
                return Reading(comment)
            if other or ran or is_ordinary(comment):
                return _no(label or comment, f"its comment says {comment!r}")
        if self._by_default:
            return _yes(label, ASSUMED)
        return Reading(label, "it has no type", self._bids or self._log)


def _yes(label: str, reason: str) -> Reading:
    return Reading(label if is_seizure(label) else with_role(Role.SEIZURE, label), reason)


def _no(label: str, reason: str) -> Reading:
    plain = label and meaning_of(label).role is Role.OTHER
    return Reading(label if plain else with_role(Role.OTHER, as_written(label)), reason)
