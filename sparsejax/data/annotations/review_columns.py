"""The columns in which a person gives a verdict on each row of a table of events."""

import collections
import re
from collections.abc import Sequence

from sparsejax.data.annotations.listing import Listing
from sparsejax.data.events import REJECTED, UNREVIEWED, UNSURE
from sparsejax.data.notes import routine
from sparsejax.data.text import Row, heading
from sparsejax.data.vocabulary import denies, is_background, is_kind_of_seizure, is_seizure

ACCEPTED = "accepted"

# Columns whose name asks whether the row is a seizure. A blank cell there has not been answered.
_APPROVAL = re.compile(
    r"(is)?(confirm(ed)?|valid(ated)?|verified|accept(ed)?|approved?|keep|real|agreed?)"
    r"|\w*(verdict|decision|judge?ment)"
)
# These are verdicts only if their cells say so: `status` may be good or bad, `review` a remark.
_MAYBE_APPROVAL = re.compile(r"(my|expert|human)?(review(result)?|status|assessment|ok)")
# Columns that are filled in only for the rows that are not accepted.
_OBJECTIONS = {
    REJECTED: re.compile(r"(is)?(rejected|reject|false(alarm|positive))"),
    UNSURE: re.compile(r"(is)?(unsure|uncertain|doubtful)"),
}
_DETECTOR_SCORE = ("score", "confidence")
# Words that are a verdict in whichever column they stand.
_VERDICT_WORDS = {
    ACCEPTED: re.compile(r"accept(ed)?|confirm(ed)?|approved?|true (positive|seizure)|tp"),
    REJECTED: re.compile(r"reject(ed)?|false (alarm|positive|detection)|fp"),
    UNSURE: re.compile(
        r"\?+|un(sure|certain|clear|decided)|not sure|maybe|perhaps|doubtful|equivocal|unsicher"
    ),
    UNREVIEWED: re.compile(r"unreviewed|not (yet )?reviewed|unchecked|pending|to ?do|tbd"),
}
_YES = re.compile(r"y(es)?|t(rue)?|1([.,]0*)?|x|[✓✔]|ok(ay)?|ja|oui|si|wahr|vrai|real|keep|correct")
_NO = re.compile(r"no?|f(alse)?|0([.,]0*)?|-1|[✗✘]|nein|non|falsch|faux|wrong|discard(ed)?")
_BLANK = ("", "n/a", "na", "nan", "null", "-")


class VerdictColumns:
    """Finds the verdicts in one table.

    Args:
        header: The names of the columns.
        body: The rows of events.
        taken: The positions of the columns that hold times and file names.

    Attributes:
        positions: The columns that hold nothing but verdicts, and so are no labels or comments.
    """

    def __init__(self, header: Sequence[str], body: Sequence[Row], taken: set[int]) -> None:
        self._header = header
        names = {n: heading(cell) for n, cell in enumerate(header) if n not in taken}
        cells = {n: {_cell(row, n) for row in body} - {""} for n in names}
        words = {n: set(map(_verdict_word, cells[n])) - {None} for n in names}
        self._objections = {
            n: verdict
            for n, name in names.items()
            for verdict, pattern in _OBJECTIONS.items()
            if pattern.fullmatch(name)
        }
        # A detector's rows wait for a verdict. A person's own list of seizures needs none.
        proposed = any(name in _DETECTOR_SCORE for name in names.values())

        def holds_verdicts(n: int) -> bool:
            if _APPROVAL.fullmatch(names[n]) or ACCEPTED in words[n] or (proposed and words[n]):
                return True
            answered = any(_YES.fullmatch(cell) or _NO.fullmatch(cell) for cell in cells[n])
            return bool(_MAYBE_APPROVAL.fullmatch(names[n]) and (answered or words[n]))

        others = [n for n in names if n not in self._objections]
        named = [n for n in others if _APPROVAL.fullmatch(names[n])]
        found = named or list(filter(holds_verdicts, others))
        # Among remarks or labels, one `confirmed` does not make the other rows unreviewed.
        self._approvals = [
            n for n in found if named or proposed or all(_plain_answer(cell) for cell in cells[n])
        ]
        self._remarks = (
            [] if named else [n for n in others if words[n] and n not in self._approvals]
        )
        self.positions = {*self._approvals, *self._objections}

    def __bool__(self) -> bool:
        return bool(self._approvals or self._objections or self._remarks)

    @staticmethod
    def is_verdict(text: str) -> bool:
        """Whether a label is itself a verdict, such as `unsure`."""
        return _verdict_word(text.casefold()) is not None

    def read(self, row: Row) -> tuple[str, str] | None:
        """A row's verdict and the reason for it, or None if the table asks for none."""
        said = {n: _answer(_cell(row, n)) for n in self._approvals}
        for n, verdict in self._objections.items():
            answer = _answer(_cell(row, n))
            if answer == ACCEPTED or _verdict_word(_cell(row, n)) == verdict:
                said[n] = verdict
            elif answer == UNSURE:
                said[n] = UNSURE
        said |= {n: word for n in self._remarks if (word := _verdict_word(_cell(row, n)))}
        if not said:
            return None
        given = {n: verdict for n, verdict in said.items() if verdict != UNREVIEWED} or said
        reason = " and ".join(
            f"its column {self._header[n]!r} says {_cell(row, n) or 'nothing'}" for n in given
        )
        verdicts = set(given.values())
        return verdicts.pop() if len(verdicts) == 1 else UNSURE, reason


def note_verdicts(listing: Listing) -> None:
    """Add a note that counts a reviewed listing's rows, and says what they are taken for."""
    counts = collections.Counter(
        ACCEPTED if is_seizure(mark.text) else mark.text for mark in listing.marks
    )
    note = f"review: {counts[ACCEPTED]} accepted, {counts[REJECTED]} rejected"
    if counts[UNSURE] or counts[UNREVIEWED]:
        note += (
            f"; {counts[UNSURE]} unsure and {counts[UNREVIEWED]} unreviewed count as neither"
            " seizure nor background"
        )
    listing.notes.append(routine(note))


def _cell(row: Row, column: int) -> str:
    cell = row.cells[column].casefold().rstrip(".!") if column < len(row.cells) else ""
    return "" if cell in _BLANK else cell


def _verdict_word(cell: str) -> str | None:
    """The verdict that a cell states, alone or before a remark as in `reject: chewing`."""
    first = re.split(r"\s*[:;,(]|\s+-", cell)[0]
    return next((v for v, pattern in _VERDICT_WORDS.items() if pattern.fullmatch(first)), None)


def _plain_answer(cell: str) -> str | None:
    first = re.split(r"\s*[:;(]|,(?!\d)|\s+-", cell)[0]
    answer = ACCEPTED if _YES.fullmatch(first) else REJECTED if _NO.fullmatch(first) else None
    return _verdict_word(cell) or answer


def _answer(cell: str) -> str:
    """The verdict in a column of verdicts. Text that is not understood is never a seizure."""
    if not cell:
        return UNREVIEWED
    if answer := _plain_answer(cell):
        return answer
    if re.search(r"\?|\b(possibl[ey]|probabl[ey]|maybe|likely|unlikely|suspected|unsure)\b", cell):
        return UNSURE
    if denies(cell) or is_background(cell):
        return REJECTED
    return ACCEPTED if is_seizure(cell) or is_kind_of_seizure(cell) else UNSURE
