"""Which words name a seizure or a person, in an annotation, a class or a path."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

SEIZURE, NO_SEIZURE = "seizure", "no seizure"
"""Before a colon, these settle what the rest of a text is."""

START_WORDS = {"onset", "start", "starts", "started", "starting", "begin", "begins", "began"}
START_WORDS |= {"beginning", "beginn", "anfang", "debut", "inicio", "inizio"}
END_WORDS = {"end", "ends", "ended", "ending", "offset", "stop", "stops", "stopped", "finish"}
END_WORDS |= {"finished", "termination", "fin", "ende"}
"""The words by which a mark, or the heading of a column, says which edge of an event it is."""

_SEIZURE = re.compile(
    r"sz|seiz|seizures?|ictal|crises?|crisis?|(krampf)?anfalle?|aanval(len)?|gtcs|fbtcs?|fias"
    r"|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz"  # The Temple University corpus's codes.
)
_NEGATION = r"no|non|not|without|free|pas|keine?|geen"
_OTHERWISE = re.compile(rf"{_NEGATION}|pre|post|inter|before|after|between|bckg|background")
_SEEMING = re.compile(r"pseudo|psychogenic|nonepileptic|false|mimics?|mimicking")
# "Seizure detection on" and "scanned for seizures" speak of the search, not of a finding.
_REMARK_AFTER = re.compile(
    r"process(ed|ing)|detect(ors?|ions?|ing)|analy[sz](is|ed|er)|monitor(ing)?|probability|search"
    r"|scan(ned|ning)?|screening|algorithm|software|precautions?|medications?|meds|history|risk"
    r"|button|alarms?|review|watch|protocol|prediction|burden|trends?"
)
_REMARK_BEFORE = re.compile(
    r"\b(detecting|processing|(scan|screen|search|check|review|analy[sz]|monitor|process|look)\w*"
    r" for|(history|risk) of|rule out)$"
)
_DENIED_AFTER = re.compile(
    r"free\b|(no|none|false|negative|absent)$|(was |were )?(not (detected|seen|found|confirmed"
    r"|present|observed|recorded)|ruled out|excluded|rejected)\b"
)
_ZERO = re.compile(r"(?i)(sz|seizures?)\s*[:=]\s*0(\.0*)?\s*$|^\s*0 seizures")
_ARTEFACT = r"art[ie]fa[ck]ts?|artf|noise|noisy|pnes|nesz|nonepileptic|psychogenic"
_ORDINARY = re.compile(
    rf"{_ARTEFACT}|normal|healthy|baseline|rest(ing)?|a?sleep(ing)?|a?wake|drowsy|eyes?|blink\w*"
    r"|spikes?|sharps?|ieds?|(pre|post|inter)ictal|non?seizure|none|null|muscle|emg|movements?"
    r"|motion|chew(ing)?|eating|talking|cough(ing)?|electrode|impedances?|impd|calibration|bad"
    r"|photic|hyperventilation|hv|arousal|spindles?|slow(ing)?|rem|nrem|false|disconnected"
    # The Temple University corpus's codes.
    r"|musc|eyem|eybl|shiv|elpp|elst|elec|spsw|[gp]led|gped|intr|calb|hphs|trip"
)
_FILLER = re.compile(
    r"open|closed|alarm|positive|pop|only|just|eeg|patient|activity|check|test|stim(ulation)?|possibl[ey]"
)
_KIND = re.compile(
    r"focal|fokal|generali[sz]ed|partial|tonic|clonic|tonicclonic|atonic|myoclonic|absence|spasms?"
    r"|convuls\w*|epileptic(us)?|electrographic|electroclinical|(sub)?clinical|hypermotor"
    r"|hyperkinetic|automatisms?|jerk(s|ing)?|stiffening|aura|gtc|tcs?|cps|sps|fia|fas?|btc|w?ias"
    r"|swds?|hpds?|racine|ueo|eec|ictus|szs|ec?sz|s[ei]{1,2}[zs]ure?s?|epileptiques?|napad|nobet|приступ"
    r"|\w*(発作|发作|발작)\w*"
)
_KIND_PHRASE = re.compile(r"\b(grand|petit) mal\b|\bspike (and )?wave (discharge|burst|train)")
# These say where, how surely or by what means a start or an end was seen, but not of what.
_QUALIFIER = re.compile(
    r"[a-z]|i?eeg|seeg|ecog|electr(ic|ical|o)|behaviou?ral|event|definite|unequivocal|clear|true"
    r"|poss(ible)?|prob(able)?|likely|approx|early|earliest|first|late|final|left|right|lt|rt"
    r"|bilateral|diffuse|regional|temporal|frontal|parietal|occipital|central|mesial|lateral"
    r"|anterior|posterior|hippocamp\w+|at|in|here|time|no|nr"
    r"|rhythm(ic)?|discharges?|activity|pattern|spiking|shaking|twitching|staring"
)
_SUBJECT = re.compile(
    r"(?<![a-z0-9])(sub-[a-z0-9]+(\+[a-z0-9]+)*"
    r"|(subject|subj|sub|patient|pat|participant|pt|pn|chb)[ _-]?\d+)",
    re.IGNORECASE,
)


class Verdict(NamedTuple):
    """Whether a text names a seizure, and why."""

    seizure: bool
    reason: str


def words(text: str) -> list[str]:
    """The words of a label in lower case, split also at digits and inside `camelCase`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain).casefold())


@functools.lru_cache(maxsize=4096)
def judge(text: str) -> Verdict:
    """Whether an annotation's text names a seizure."""
    plain = text.strip().casefold()
    if plain.startswith("sz_"):
        return Verdict(True, "it is one of SzCORE's seizure types")
    found = words(re.sub(r"(?i)\bno\.? ?(?=\d)", "", text))  # As in "seizure no. 2".
    if plain.startswith((f"{SEIZURE} start:", f"{SEIZURE} end:", f"{SEIZURE} start or end:")):
        return Verdict(True, "an option names it")
    if plain.startswith((f"{NO_SEIZURE}:", "unclear:")) or _ZERO.search(text):
        return Verdict(False, "its text denies a seizure")
    verdict = Verdict(False, "its text names no seizure")
    for index in (index for index, word in enumerate(found) if _SEIZURE.fullmatch(word)):
        # Only a neighbour negates: "seizure, no movement" is still a seizure.
        before, after = found[max(index - 2, 0) : index], " ".join(found[index + 1 : index + 5])
        if any(map(_OTHERWISE.fullmatch, before)) or any(map(_SEEMING.fullmatch, before[-1:])):
            verdict = Verdict(False, "its text denies a seizure")
        elif plain.startswith(f"{SEIZURE}:") and not _DENIED_AFTER.fullmatch(after):
            return Verdict(True, f"its text has the word {SEIZURE!r}")
        elif _DENIED_AFTER.match(after):
            verdict = Verdict(False, "its text denies a seizure")
        elif _REMARK_AFTER.fullmatch(after.partition(" ")[0]) or _REMARK_BEFORE.search(
            " ".join(before)
        ):
            verdict = Verdict(False, "it is a remark about seizures, such as that a detector ran")
        else:
            return Verdict(True, f"its text has the word {found[index]!r}")
    return verdict


def is_seizure(text: str) -> bool:
    """Whether the text of an annotation, or the name of a class, names a seizure.

    Args:
        text: A word such as `seizure`, `sz` or `ictal` names one, unless it is negated or belongs
            to a remark such as `Seizure detection on`.

    Returns:
        True if it names a seizure, or a seizure's start or end.

    Example:
        >>> [is_seizure(text) for text in ("sz_foc_a", "Seizure 2", "non-seizure", "onset")]
        [True, True, False, False]
    """
    return judge(text).seizure


def mentions_seizures(text: str) -> bool:
    """Whether a text has a word for a seizure, whatever it says about it."""
    return any(map(_SEIZURE.fullmatch, words(text)))


def is_kind_of_seizure(text: str) -> bool:
    """Whether a label such as `focal` says what kind of seizure an event is."""
    found = words(text)
    kinds = [index for index, word in enumerate(found) if _KIND.fullmatch(word)]
    if mentions_seizures(text) or any(map(_OTHERWISE.fullmatch, found[: min(kinds, default=1)])):
        return False
    if _KIND_PHRASE.search(" ".join(found)) or not kinds:
        return bool(_KIND_PHRASE.search(" ".join(found)))
    # "Focal slowing" and "generalised spikes" are no seizures.
    return not any(
        re.fullmatch(rf"{_ARTEFACT}|slow\w*|spikes?|sharps?|discharges?", x) for x in found
    )


def is_qualifier(word: str) -> bool:
    """Whether a word such as `EEG`, `left` or `clinical` can qualify a seizure's start or end."""
    return bool(_QUALIFIER.fullmatch(word) or _KIND.fullmatch(word))


def is_background(text: str) -> bool:
    """Whether a label says that an event is no seizure, rather than what kind of seizure it is."""
    if is_seizure(text) or is_kind_of_seizure(text):
        return False
    return mentions_seizures(text) or any(
        _OTHERWISE.fullmatch(word) or _ORDINARY.fullmatch(word) for word in words(text)[:2]
    )


def denies(comment: str) -> bool:
    """Whether a comment takes a seizure back. `Onset hidden by muscle artefact` does not."""
    found = words(comment)
    if is_seizure(comment):
        return False
    text = " ".join(found)
    refusal = rf"\b({_NEGATION})( an?| real| true)? (seizures?|sz|ictal|epileptic|anfall|crise)\b"
    if re.search(rf"{refusal}|\bfalse (alarm|positive|detection)|^(rejected|ignore)\b", text):
        return True
    if mentions_seizures(comment) and _DENIED_AFTER.search(text):
        return True
    return len(found) <= 3 and bool(re.search(rf"\b({_ARTEFACT})$", text)) and "with" not in found


def is_ordinary(comment: str) -> bool:
    """Whether a comment is all about something else: `sleep` is, but `out of sleep` is not."""
    found = [word for word in words(comment) if not _FILLER.fullmatch(word)]
    plain = [bool(_ORDINARY.fullmatch(word) or _OTHERWISE.fullmatch(word)) for word in found]
    negated = len(found) > 1 and re.fullmatch(_NEGATION, found[0])
    return bool(found) and all(plain) and not negated


def subject_in(parts: Sequence[str]) -> str | None:
    """The person that the parts of a path name, such as `sub-03`, `chb01` or `Patient 7`."""
    return next((match[0].lower() for part in parts if (match := _SUBJECT.search(part))), None)
