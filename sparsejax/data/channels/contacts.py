"""Channel names inside the skull: numbered contacts on a shaft, strip or grid."""

import re
from typing import NamedTuple

from sparsejax.data.channels.names import NEUTRAL

_PREFIX = re.compile(r"^(S?EEG|IEEG|ECOG|POL)[\s_:.-]+(?=[^\W\d_])", re.IGNORECASE)
_REFERENCED = re.compile(rf"(.+?)\s*[-:/_ ]\s*({NEUTRAL})", re.IGNORECASE)
_PAIR = re.compile(r"(.*\d'?|[FCPO][Zz])\s*[-:/]\s*(\d*[^\W\d_].*)")
_SHORT = re.compile(r"(\D+)([0-9]{1,4})-([0-9]{1,4})")
_JOINED = re.compile(r"((\D+)\d+)[_ ](\2\d+)")
_CONTACT = re.compile(r"(.*?)([0-9]{1,4})('*)")


class Contact(NamedTuple):
    """`R_Hip_02` is contact 2 of the shaft `RHIP`."""

    shaft: str
    number: int


def split_contacts(label: str) -> tuple[str, str]:
    """The contact and the reference in a label, as they are written there."""
    text = _PREFIX.sub("", label.strip().replace("–", "-").replace("\u2019", "'"))
    if match := _REFERENCED.fullmatch(text):
        return match[1], "" if match[2].upper() == "REF" else match[2]
    if match := _PAIR.fullmatch(text):
        return match[1], match[2]
    if (match := _SHORT.fullmatch(text)) and int(match[3]) == int(match[2]) + 1:
        return match[1] + match[2], match[1] + match[3]
    return (match[1], match[3]) if (match := _JOINED.fullmatch(text)) else (text, "")


def as_contact(name: str) -> Contact | None:
    """The shaft and the number in one electrode's name, if it ends in a number."""
    if not (match := _CONTACT.fullmatch(name)):
        return None
    return Contact(re.sub(r"[\s._-]", "", match[1].upper()) + match[3], int(match[2]))


def identity(name: str) -> str:
    """What all spellings of one contact share: `la 01` and `LA1` are `LA1`."""
    if not (contact := as_contact(name)):
        return name.upper()
    return f"{contact.shaft}{'_' * contact.shaft[-1:].isdigit()}{contact.number}"
