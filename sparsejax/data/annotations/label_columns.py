"""Which columns of a table say what its rows are: labels, flags, vetoes and comments."""

import re

from sparsejax.data.annotations.columns import position_of
from sparsejax.data.annotations.listing import SpareColumn
from sparsejax.data.annotations.review_columns import VerdictColumns
from sparsejax.data.annotations.table_rows import Table
from sparsejax.data.channels.names import is_scalp
from sparsejax.data.marks import Role, named_role
from sparsejax.data.options import ReadOptions
from sparsejax.data.text import MISSING, Row, heading, is_number
from sparsejax.data.vocabulary import denies, is_seizure, mentions_seizures

LABELS = (
    *("eventtype", "trialtype", "seizuretype", "sztype", "label", "type", "event", "class"),
    *("annotation", "description", "text", "value", "category", "kind", "eventname", "diagnosis"),
    *("title", "marker", "mark", "message", "annotationtext"),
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
_ANSWERS = dict.fromkeys(
    ["yes", "y", "true", "t", "x", "ja", "oui", "si", "wahr", "vrai", "present", "✓"], True
)
_ANSWERS |= dict.fromkeys(
    ["-1", "no", "n", "false", "f", "nein", "non", "falsch", "faux", "absent"], False
)


class LabelColumns:
    """The columns of one table besides its times and names, by position.

    Args:
        table: The table.
        options: May name the column of labels, which then decides alone.
        bids: Whether the file is named as a table of events in BIDS, which may be of any task.

    Attributes:
        verdicts: The columns in which a reviewer accepts or rejects rows.
        labels: The columns that name each row's kind, the most telling first.
        standard: Whether the first of `labels` is that of BIDS or SzCORE.
        flags: The columns that say yes or no to a seizure.
        vetoes: Other columns of yes or no, each with the answer that denies a seizure.
        comments: The columns of remarks.
        texts: Every column that may hold a word for a seizure, labels and comments included.
        names: The heading of each of these columns, in lower case without punctuation.
        cells: The distinct cells of each.
    """

    def __init__(self, table: Table, options: ReadOptions, bids: bool) -> None:
        header, body, layout = self._table = table
        self._options, given = options, options.label_column
        chosen = [position_of(given, header)] if given and given.casefold() != "none" else []
        self.verdicts = VerdictColumns(header, body, layout.taken | {*chosen})
        taken = layout.taken | self.verdicts.positions
        names = {n: heading(cell) for n, cell in enumerate(header) if n not in taken}
        if given:
            names = {n: names[n] if names.get(n) in LABELS else "label" for n in chosen}
        elif layout.is_log and sum(map(is_scalp, header)) > 1:
            # In an export of the signals, a label of 1 could as well mean that the eyes are closed.
            names = {n: name for n, name in names.items() if is_seizure(header[n])}
        self.names = names
        self.cells = {n: {cell_text(row, n) for row in body} - {""} for n in names}
        labels = sorted(
            (n for n in names if names[n] in LABELS), key=lambda n: LABELS.index(names[n])
        )
        if (layout.is_log or layout.spans[0].start.role == "time") and not labels:
            labels = [n for n in names if not all(map(is_number, self.cells[n]))][:1]
        self.standard = bool(labels) and names[labels[0]] in _STANDARD
        self.vetoes = {n: False for n in names if _APPROVAL.fullmatch(names[n])}
        self.vetoes |= {n: True for n in names if _REJECTION.fullmatch(names[n])}
        self.flags = self._find_flags(labels, by_cells=bool(given) or not (self.standard or bids))
        self.labels = [n for n in labels if n not in self.flags]
        others = [n for n in names if n not in self.flags and n not in self.vetoes]
        # A column of any name is a comment if it speaks of seizures or artefacts.
        self.comments = self.labels[1:] + [
            n
            for n in others
            if n not in self.labels
            if _COMMENT.fullmatch(names[n]) or any(map(_is_telling, self.cells[n]))
        ]
        self.texts = [n for n in others if not _PLACE.fullmatch(names[n])]

    def is_named(self, cell: str) -> bool:
        """Whether the user names this text as the start or the end of a seizure."""
        return bool(cell) and named_role(cell, self._options) not in (None, Role.OTHER)

    def spare(self) -> list[SpareColumn]:
        """The columns that are unused and vary, and so may tell recordings apart."""
        header, body, layout = self._table
        return [
            SpareColumn(header[n], cells, leads=n < layout.spans[0].start.position)
            for n in self.texts
            if n not in (*self.labels, *self.comments) and len(self.cells[n]) > 1
            if not mentions_seizures(header[n]) and not _ATTRIBUTE.fullmatch(self.names[n])
            for cells in [[row.cell(n) for row in body if row.cell(n)]]
        ]

    def _find_flags(self, labels: list[int], by_cells: bool) -> list[int]:
        flags = [n for n, name in self.names.items() if _SEIZURE.fullmatch(name)]
        counted = [cell_text(row, n) for n in flags[:1] for row in self._table.body]
        if len(counted) > 2 and counted == list(map(str, range(len(counted)))):
            flags.pop(0)
        for n, name in self.names.items() if by_cells else ():
            answers = [answer_in(x) is not None and not self.is_named(x) for x in self.cells[n]]
            named = _IF_ANSWERS.fullmatch(name) and name not in LABELS and n not in self.vetoes
            if answers and all(answers) and (named or n in labels[:1]) and n not in flags:
                flags.append(n)
        return flags


def cell_text(row: Row, column: int) -> str:
    """A cell's text, or nothing if it says `n/a`."""
    cell = row.cell(column)
    return "" if cell.casefold() in MISSING and cell.casefold() != "none" else cell


def answer_in(cell: str) -> bool | None:
    """Yes or no, in words, as 1 or 0, or as a probability."""
    if re.fullmatch(r"0|1([.,]0*)?|0?[.,]\d+", cell):
        return float(cell.replace(",", ".")) >= 0.5
    return _ANSWERS.get(cell.casefold())


def _is_telling(cell: str) -> bool:
    return is_seizure(cell) or denies(cell) or bool(_OTHER_STATE.fullmatch(cell))
