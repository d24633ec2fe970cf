"""What the text of one mark means: a seizure, its start or end, possibly a seizure, or neither."""

import enum
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from sparsejax.data.options import ReadOptions, matches
from sparsejax.data.vocabulary import (
    END_WORDS,
    NO_SEIZURE,
    SEIZURE,
    START_WORDS,
    is_background,
    is_kind_of_seizure,
    is_ordinary,
    is_qualifier,
    is_seizure,
    judge,
    mentions_seizures,
    words,
)


class Role(enum.Enum):
    """What a mark does."""

    SEIZURE = SEIZURE
    START = "seizure start"
    END = "seizure end"
    START_OR_END = "seizure start or end"
    UNCLEAR = "unclear"
    OTHER = NO_SEIZURE


class Meaning(NamedTuple):
    """How the text of a mark is read.

    Attributes:
        role: What the mark does.
        reason: Why, in words for the user.
        certain: Whether it names a seizure. A bare `offset` can only end a seizure that another
            mark names.
        generic: Whether a task or the recording itself could have such a mark, as with `start`.
        subject: The words that tell nested marks apart, such as `clinical` in `clinical onset`.
    """

    role: Role
    reason: str
    certain: bool = False
    generic: bool = False
    subject: frozenset[str] = frozenset()


# What a table's other columns or the user say of a mark is put before its text, as in
# `seizure end: Z over`. It thus travels with the event, also into an EDF+ file.
_PREFIX = re.compile(rf"({'|'.join(role.value for role in Role)}): (.*)", re.DOTALL)
# MNE puts this before what was typed into a BrainVision recording.
_BRAINVISION = "Comment/"
_CLINICAL_EDGES = {"onset", "offset"}
# These end something only as the last word: `seizure over the left temple` does not.
_FINAL_WORDS = {"off", "over"}
_EVERYDAY_KINDS = {"partial", "absence", "clinical", "focal", "tonic"}
_CHANNEL = re.compile(r"\b(?!sz)[a-z]{1,4}'?\d+\b", re.IGNORECASE)
_EPISODE = re.compile(r"fits?|attacks?|spells?|episodes?|typical|habitual")
_TASK = re.compile(
    r"stim\w*|trials?|blocks?|tasks?|cues?|fix(ation)?|targets?|resp(onse)?|feedback|tones?|sounds?"
    r"|audio|videos?|movie|images?|pictures?|faces?|words?|sentences?|speech|music|flash|light|go"
    r"|probe|prime|mask|delay|reward|button|key|press|hand|foot|feet|imagery|saccade|screen|visual"
    r"|auditory|run|session|experiment|recording|break|pause|dc|correction|trigger|rest|stage|exam"
)


def with_role(role: Role, text: str) -> str:
    """A mark's text with a prefix that settles its role."""
    return f"{role.value}: {text}" if text else role.value


def as_written(text: str) -> str:
    """A mark's text without the prefix that `with_role` gave it."""
    return match[2] if (match := _PREFIX.fullmatch(text)) else text


def named_role(text: str, options: ReadOptions) -> Role | None:
    """The role that the user gives a mark, if any."""
    certain, text = is_seizure(text), as_written(text)

    def is_in(names: Sequence[str]) -> bool:
        return matches(text, names) or matches(text.removeprefix(_BRAINVISION), names)

    starts, ends = is_in(options.seizure_start), is_in(options.seizure_end)
    if starts and ends:
        return Role.START_OR_END
    if starts or ends:
        # Without named ends, a brief mark may be a whole seizure, as a spike-wave discharge is.
        whole = not options.seizure_end and not END_WORDS.intersection(words(text))
        return Role.END if ends else Role.SEIZURE if whole else Role.START
    # A lone `*` must not silence the marks that say `seizure`.
    others = [name for name in options.not_seizure if name != "*" or not certain]
    return Role.OTHER if is_in(others) else None


def apply_names(text: str, options: ReadOptions) -> str:
    """A mark's text, with a prefix if the user gives it a role that it does not have already."""
    role = named_role(text, options)
    if role is None or role is meaning_of(text).role is Role.OTHER:
        return text
    return with_role(role, as_written(text))


@functools.lru_cache(maxsize=4096)
def meaning_of(text: str) -> Meaning:
    """How a mark is read, by its text alone."""
    prefix = _PREFIX.fullmatch(text)
    if prefix and (role := Role(prefix[1])) is not Role.SEIZURE:
        if role in (Role.OTHER, Role.UNCLEAR):
            return Meaning(role, "its table or an option says so")
        return Meaning(role, "an option names it", True, subject=_subject(words(prefix[2])))
    text = text.removeprefix(_BRAINVISION)
    found = words(_CHANNEL.sub(" ", text))
    named, reason = judge(text)
    if named:
        return Meaning(_edge(found) or Role.SEIZURE, reason, True, subject=_subject(found))
    if mentions_seizures(text):
        return Meaning(Role.OTHER, reason)
    # What follows a comma or a bracket is a remark, as in `onset, eyes open`.
    first = re.split(r"[,;(]", text)[0]
    clause = words(_CHANNEL.sub(" ", first))
    # `ONSET G17` says where a seizure starts, but `A1+A2 OFF` is a setting of the amplifier.
    if _CHANNEL.search(first) and not _CLINICAL_EDGES.intersection(clause):
        clause = []
    subject = _subject(clause)
    if (edge := _edge(clause)) and all(is_qualifier(x) or _EPISODE.fullmatch(x) for x in subject):
        telling = _CLINICAL_EDGES.intersection(clause) or {x for x in subject if len(x) > 1} - {
            "eeg",
            "event",
            "time",
        }
        reason = f"it {'starts' if edge is Role.START else 'ends'} something, but does not say what"
        return Meaning(edge, reason, generic=not telling, subject=subject)
    of_a_task = any(map(_TASK.fullmatch, found))
    # `Target absence` is a condition, and a frequent `FA` a false alarm.
    if is_kind_of_seizure(" ".join(found)) and not (
        of_a_task and {*found} & _EVERYDAY_KINDS and len(found) == 2
    ):
        return Meaning(Role.UNCLEAR, "it names a kind of seizure", generic=found == ["fa"])
    if any(map(_EPISODE.fullmatch, subject)) and all(
        is_qualifier(word) or _EPISODE.fullmatch(word) for word in subject
    ):
        return Meaning(Role.UNCLEAR, "it names an episode, which may be a seizure")
    explained = of_a_task or is_background(text) or any(map(is_ordinary, found))
    if _CLINICAL_EDGES.intersection(found) and not explained:
        return Meaning(Role.UNCLEAR, "it is the onset or offset of something unknown", generic=True)
    return Meaning(Role.OTHER, reason)


def _edge(found: list[str]) -> Role | None:
    starts = bool(START_WORDS.intersection(found))
    ends = bool(END_WORDS.intersection(found) or _FINAL_WORDS.intersection(found[-1:]))
    return None if starts == ends else Role.START if starts else Role.END


def _subject(found: list[str]) -> frozenset[str]:
    plain = set(found) - START_WORDS - END_WORDS - _FINAL_WORDS - {"of", "the"}
    return frozenset(word for word in plain if not mentions_seizures(word))
