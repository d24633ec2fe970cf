"""Whether a row of a table is a seizure, by its flags, its label and its comments."""

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

from sparsejax.data.annotations.review_columns import ACCEPTED, VerdictColumns
from sparsejax.data.events import REJECTED
from sparsejax.data.text import Row, heading
from sparsejax.data.vocabulary import (
    NO_SEIZURE,
    SEIZURE,
    denies,
    is_background,
    is_kind_of_seizure,
    is_ordinary,
    is_seizure,
    judge,
    mentions_seizures,
)

MISSING = ("", "n/a", "na", "nan", "none", "null", "-")
LABELS = (
    *("eventtype", "trialtype", "seizuretype", "sztype", "label", "type", "event", "class"),
    *("annotation", "description", "text", "value", "category", "kind", "eventname", "diagnosis"),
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
        taken: The positions of the columns that hold times and file names.
        has_end: Whether rows have an end, as those typed by hand do, rather than a duration.
    """

    def __init__(
        self,
        header: Sequence[str],
        body: Sequence[Row],
        taken: set[int],
        where: object,
        has_end: bool,
    ) -> None:
        self._header = header
        self.verdicts = VerdictColumns(header, body, taken)
        taken = taken | self.verdicts.positions
        names = {n: heading(cell) for n, cell in enumerate(header) if n not in taken}
        cells = {n: {_text(row, n) for row in body} - {""} for n in names}
        labels = sorted(
            (n for n in names if names[n] in LABELS), key=lambda n: LABELS.index(names[n])
        )
        self._standard = bool(labels) and names[labels[0]] in _STANDARD
        # Each flag's position, and the answer by which it says that a row is no seizure.
        self._seizure_flags = [n for n in names if _SEIZURE.fullmatch(names[n])]
        counted = [_text(row, n) for n in self._seizure_flags[:1] for row in body]
        if len(counted) > 2 and counted == list(map(str, range(len(counted)))):
            self._seizure_flags.pop(0)
        self._vetoes = {n: False for n in names if _APPROVAL.fullmatch(names[n])}
        self._vetoes |= {n: True for n in names if _REJECTION.fullmatch(names[n])}
        stem = PurePath(str(where)).stem
        bids = stem.casefold().endswith("_events") and bool(re.match("sub-|task-|ses-", stem))
        self._bids = bids
        for n in [] if self._standard or bids else names:
            answers = cells[n] and all(_answer(cell) is not None for cell in cells[n])
            named = (
                _IF_ANSWERS.fullmatch(names[n]) and names[n] not in LABELS and n not in self._vetoes
            )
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
        self._of_seizures = not bids and not self._standard and is_seizure(stem)
        self._of_seizures |= bool(labels) and names[labels[0]] in ("seizuretype", "sztype")
        self._says_so = any(is_seizure(x) for n in self._comments for x in cells[n])
        labelled = bool(labels) and any(map(is_seizure, cells[labels[0]]))
        self._typed = not bids and not self._standard and (has_end or not labels)
        self._by_default = self._of_seizures or (self._typed and not labelled)

    def read(self, row: Row) -> Reading:
        """What one row is. A verdict on it outranks its comments."""
        label = next(filter(None, (_text(row, n) for n in self._labels)), "")
        comments = list(filter(None, (_text(row, n) for n in self._comments)))
        if not (given := self.verdicts.read(row)):
            return self._weigh(row, label, comments)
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

    def _weigh(self, row: Row, label: str, comments: list[str]) -> Reading:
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
        if is_background(label):
            return Reading(label, "its label names something else")
        if saying := next(filter(is_seizure, comments), None):
            return _yes(label or saying, f"its comment says {saying!r}")
        if label and is_kind_of_seizure(label) and not self._standard:
            return _yes(label, "its label is a kind of seizure")
        if label and not self._of_seizures:
            return Reading(
                label, judge(label).reason, not (self._typed or is_kind_of_seizure(label))
            )
        for comment in comments:
            other = self._says_so and not self._of_seizures and not is_kind_of_seizure(comment)
            ran = mentions_seizures(comment) and _DETECTOR.search(comment)
            if other or ran or is_ordinary(comment):
                return _no(label or comment, f"its comment says {comment!r}")
        if self._by_default:
            return _yes(label, ASSUMED)
        return Reading(label, "it has no type", self._bids)


def _text(row: Row, column: int) -> str:
    cell = row.cells[column] if column < len(row.cells) else ""
    return "" if cell.casefold() in MISSING and cell.casefold() != "none" else cell


def _answer(cell: str) -> bool | None:
    """Yes or no, in words, as 1 or 0, or as a probability."""
    if re.fullmatch(r"0|1([.,]0*)?|0?[.,]\d+", cell):
        return float(cell.replace(",", ".")) >= 0.5
    return _ANSWERS.get(cell.casefold())


def _is_telling(cell: str) -> bool:
    return is_seizure(cell) or denies(cell) or bool(_OTHER_STATE.fullmatch(cell))


def _yes(label: str, reason: str) -> Reading:
    return Reading(label if is_seizure(label) else f"{SEIZURE}: {label}".rstrip(": "), reason)


def _no(label: str, reason: str) -> Reading:
    text = f"{NO_SEIZURE}: {label}" if is_seizure(label) else label or NO_SEIZURE
    return Reading(text, reason)
