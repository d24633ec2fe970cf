"""Which words name a seizure or a person, in an annotation, a class or a path."""

import re
import unicodedata
from collections.abc import Sequence

_SEIZURE = re.compile(
    r"sz|seiz|seizures?|ictal|crises?|crisis?|anfall|aanval"
    r"|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz"  # The Temple University corpus's codes.
)
_OTHERWISE = re.compile(
    r"no|non|not|without|free|pre|post|inter|before|after|between|pas|kein|bckg|background"
)
_ORDINARY = re.compile(
    r"normal|healthy|baseline|rest|art[ie]facts?|artf|noise|a?sleep|a?wake|eyes?|blinks?|spikes?"
    r"|(pre|post|inter)ictal|non?seizure|none"
)
_SUBJECT = re.compile(
    r"(?<![a-z0-9])(sub-[a-z0-9]+|(subject|subj|sub|patient|pat|participant|pt|pn|chb)[ _-]?\d+)",
    re.IGNORECASE,
)


def words(text: str) -> list[str]:
    """The words of a label in lower case, split also at digits and inside `camelCase`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain).casefold())


def is_seizure(text: str) -> bool:
    """Whether a label names a seizure: `sz_foc_a` and `Seizure 2` do, `non-seizure` does not."""
    if text.strip().casefold().startswith("sz_"):
        return True
    found = words(text)
    named = [index for index, word in enumerate(found) if _SEIZURE.fullmatch(word)]
    # Only a neighbour negates: "seizure, no movement" is still a seizure.
    return any(
        not any(map(_OTHERWISE.fullmatch, found[max(index - 2, 0) : index]))
        and found[index + 1 : index + 2] != ["free"]
        for index in named
    )


def subject_in(parts: Sequence[str]) -> str | None:
    """The person that the parts of a path name, such as `sub-03`, `chb01` or `Patient 7`."""
    return next((match[0].lower() for part in parts if (match := _SUBJECT.search(part))), None)


def is_background(text: str) -> bool:
    """Whether a label says that an event is no seizure, rather than what kind of seizure it is."""
    return not is_seizure(text) and any(
        _OTHERWISE.fullmatch(word) or _ORDINARY.fullmatch(word) for word in words(text)[:2]
    )
