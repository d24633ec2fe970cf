"""Channel names on the scalp: the electrode and the reference that a label stands for."""

import re
from collections.abc import Mapping

REFERENTIAL = (
    *("Fp1", "F3", "C3", "P3", "O1", "F7", "T7", "P7", "Fz", "Cz", "Pz"),
    *("Fp2", "F4", "C4", "P4", "O2", "F8", "T8", "P8"),
)
"""The 19 electrodes of the 10-20 system."""

BIPOLAR = (
    *("Fp1-F7", "F7-T7", "T7-P7", "P7-O1", "Fp1-F3", "F3-C3", "C3-P3", "P3-O1"),
    *("Fp2-F4", "F4-C4", "C4-P4", "P4-O2", "Fp2-F8", "F8-T8", "T8-P8", "P8-O2"),
    *("Fz-Cz", "Cz-Pz"),
)
"""The 18 pairs of the longitudinal bipolar montage."""

# Some exporters type the letter O as a zero.
ALIASES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2"}
"""Other names of scalp electrodes."""

NEUTRAL = r"REF\d?|AVG?|AVE|AVERAGE|AR|CAR|LE|LM"
"""References that no contact is named like."""

_ELECTRODE = re.compile(r"(N|FP|AF|F|FT|FC|T|C|TP|CP|P|PO|O|I|A|M|SP)(Z|[1-9]|10)")
_BETWEEN = re.compile(r"(AFP|AFF|FFT|FFC|FTT|FCC|TTP|CCP|TPP|CPP|PPO|POO|OI)(Z|([1-9]|10)H?)")
_PREFIX = re.compile(
    r"^((S?EEG|ECOG)[\s_:.-]*|(POL|RAW)[\s_:-]+|(E[CK]G|EOG|EMG) +(?=E[CKOM]G))(?=\S)"
)
_REFERENCE = re.compile(rf"{NEUTRAL}|CS2|G2|[AM][12]|A12|A1\+?A2|M1\+?M2")
# Sleep recorders write `C3-A2` without its dash.
_AGAINST_EAR = re.compile(r"((?:FP|[FCPOT])[Z1-8])([AM][12])")
_PLACEHOLDER = re.compile(
    r"[\s._-]*|[.-]+-\d+|(NONE|N/A|EMPTY|UNUSED|NOT USED|DUMMY|UNNAMED:?)[ _-]?\d*"
)


def split_label(label: str, aliases: Mapping[str, str] = ALIASES) -> tuple[str, str]:
    """The electrode and the reference in a label; the reference is empty if it is not named."""
    text = _PREFIX.sub("", label.strip().upper().replace("–", "-")).strip(". ")
    parts = [part.strip(". ") for part in re.split(r"\s*[-:/_]\s*|\s+", text)]
    parts = list(joined.groups()) if (joined := _AGAINST_EAR.fullmatch(text)) else parts
    # An exporter numbers a repeated label, but the number in `R_Hip_1` is the contact.
    if len(parts) == 3 and parts[2].isdigit() and re.search(r"[\dZ]$", parts[0]):
        parts.pop()
    parts = [aliases.get(part, part) for part in parts]
    if len(parts) != 2 or not all(parts) or parts[1].isdigit():
        return aliases.get(text, text), ""
    return parts[0], "" if parts[1] == "REF" else parts[1]


def channel_key(label: str) -> str:
    """Give one spelling for all the names of a scalp channel.

    Among depth contacts T3 and T7 differ, which `Recording.montage.keys` allows for.

    Args:
        label: A channel's name as a file stores it.

    Returns:
        The name in the 10-10 system, without an exporter's prefix or a common reference.

    Example:
        >>> channel_key("EEG T3-Ref"), channel_key("fp1-f7")
        ('T7', 'Fp1-F7')
    """
    return spell(*split_label(label))


def spell(electrode: str, reference: str) -> str:
    """The key of a channel, from the parts that `split_label` gives."""
    names = [electrode] if is_common(reference) else [electrode, reference]
    return "-".join(
        name.replace("FP", "Fp").replace("Z", "z") if _ELECTRODE.fullmatch(name) else name
        for name in names
    )


def is_placeholder(label: str) -> bool:
    """Whether a label such as `-` marks an unused input."""
    return bool(_PLACEHOLDER.fullmatch(label.strip().upper()))


def is_scalp(label: str, aliases: Mapping[str, str] = ALIASES) -> bool:
    """Whether a label starts with an electrode of the 10-10 or 10-05 system."""
    electrode = split_label(label, aliases)[0]
    return bool(_ELECTRODE.fullmatch(electrode) or _BETWEEN.fullmatch(electrode))


def is_common(reference: str) -> bool:
    """Whether a reference is one that all the electrodes of a scalp recording share."""
    return not reference or bool(_REFERENCE.fullmatch(reference))
