"""What the heading of a column in a table of events says: a start, an end, a date or a name."""

import re
from typing import NamedTuple

from sparsejax.data.vocabulary import END_WORDS, START_WORDS, is_qualifier, is_seizure, words

_ROLES = dict.fromkeys((*START_WORDS, "from"), "start")
_ROLES |= dict.fromkeys((*END_WORDS, "to", "until"), "end")
_ROLES |= dict.fromkeys(("duration", "dur", "length", "dauer", "duree", "duracion"), "duration")
_UNITS = {
    word: unit
    for unit, spellings in {
        "seconds": "s sec secs second seconds",
        "ms": "ms msec milliseconds",
        "us": "us usec microseconds",
        "minutes": "min mins minute minutes",
        "hours": "h hr hour hours",
        "days": "days",
        "samples": "sample samples idx index frame epoch window",
        "clock": "clock",
    }.items()
    for word in spellings.split()
}
TIME_WORDS = {"time", "times", "timestamp", "t", "latency", "zeit", "uhrzeit", "heure", "elapsed"}
DATE_WORDS = {"date", "datum", "day"}
_FILLERS = {"in", "of", "the", "at", "hh", "mm", "ss"}
FILE_WORDS = {"file", "recording", "record", "edf", "path", "registration", "ieeg", "dataset"}
_OWNER_WORDS = {"patient", "subject", "participant", "case", "animal", "rat", "mouse", "infant"}
_OWNER_WORDS |= {"pt", "pat", "sub", "subj", "mrn", "person", "child", "dog", "eeg"}
_OWNER_WORDS |= {"session", "ses", "run", "study", "visit", "night", "admission", "exam", "clip"}
_NAME_WORDS = {"name", "id", "no", "nr", "num", "number", "code"}
_ORDINALS = {"first", "second", "third", "fourth", "st", "nd", "rd", "th", "next", "other"}
_LEXICON = {*_ROLES, *_UNITS, *TIME_WORDS, *DATE_WORDS, *FILE_WORDS, *_OWNER_WORDS}
_LEXICON |= {*_NAME_WORDS, "seizure", "sz", "event", "in"}
_KNOWN_WORD = re.compile("|".join(sorted(_LEXICON - {"t"}, key=len, reverse=True)))


class TimeColumn(NamedTuple):
    """A column of times.

    Attributes:
        position: Counted from 0.
        unit: A `time_unit`; `samples` if the rows count something of unknown length; or empty if
            the heading states none.
        role: `start`, `end`, `duration`, or `time` for the one time of a row in a log.
        subject: The heading's other words, such as `clinical` in `Clinical onset (s)`.
        number: The number in a heading such as `start 2`.
    """

    position: int
    unit: str | float
    role: str = ""
    subject: frozenset[str] = frozenset()
    number: str = ""


def heading_words(cell: str) -> list[str]:
    """The words outside brackets, with `starttime` split into `start` and `time`."""
    found: list[str] = []
    for word in words(re.sub(r"\(.*\)|\[.*\]", " ", cell)):
        pieces = _KNOWN_WORD.findall(word)
        found += pieces if "".join(pieces) == word else [word]
    return found


def time_column(position: int, cell: str, found: list[str]) -> TimeColumn | None:
    """The column, if its heading `cell`, whose words are `found`, is that of times."""
    bracketed = words(" ".join(re.findall(r"[(\[](.*?)[)\]]", cell.replace("µ", "u"))))
    units = [_UNITS[word] for word in (*bracketed, *found[::-1]) if word in _UNITS]
    # `(h:mm:ss)` is a form and no unit, and `second start` an ordinal.
    units = [] if ":" in cell or (found[:1] == ["second"] and len(found) > 1) else units
    unit = "clock" if re.search("clock|time of day", cell.casefold()) else next(iter(units), "")
    roles = [_ROLES[word] for word in found if word in _ROLES]
    subject = set(found) - _ROLES.keys() - _UNITS.keys() - TIME_WORDS - DATE_WORDS - _FILLERS
    if not roles and (
        subject - {"event", "seizure", "sz"} or not {*found} & {*TIME_WORDS, *_UNITS}
    ):
        return None
    number = "".join(re.findall(r"\d+", cell)) + "".join(x for x in found if x in _ORDINALS)
    role = "duration" if "duration" in roles else next(iter(roles), "time")
    return TimeColumn(position, unit, role, frozenset(subject - _ORDINALS), number)


def is_about_seizures(word: str) -> bool:
    """Whether a word in a heading leaves the times those of a seizure, as `EEG` does."""
    return is_seizure(word) or is_qualifier(word) or word in ("attack", "episode", "spell")


def other_role(found: list[str]) -> str:
    """`file`, `owner`, `start date` or `end date` for a heading's words, or else nothing."""
    plain = set(found) - _NAME_WORDS
    if plain & FILE_WORDS and plain <= FILE_WORDS | {"eeg"}:
        return "file"
    # Under `EEG` alone, people describe what the EEG showed.
    if plain and plain <= _OWNER_WORDS and found != ["eeg"]:
        return "owner"
    subject = plain - DATE_WORDS - _FILLERS - _ROLES.keys()
    if plain & DATE_WORDS and all(map(is_about_seizures, subject)):
        return "end date" if plain & END_WORDS else "start date"
    return ""
