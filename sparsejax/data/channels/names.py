"""Channel names: what a label means, which channels are EEG, and how to derive one from others."""

import re
from collections.abc import Sequence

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
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2"}
_ELECTRODE = re.compile(r"(N|FP|AF|F|FT|FC|T|C|TP|CP|P|PO|O|I|A|M|SP)(Z|[1-9]|10)")
_PREFIX = re.compile(r"^((S?EEG|ECOG|POL)[\s_:-]*|(E[CK]G|EOG|EMG) +(?=E[CKOM]G))(?=\S)")
_REFERENCE = re.compile(r"REF\d?|AVG?|AVE|AVERAGE|AR|CAR|LE|LM|CS2|G2|[AM][12]|A12|A1\+?A2|M1\+?M2")
_PLACEHOLDER = re.compile(r"[\s._-]*|[.-]+-\d+|NONE|N/A|EMPTY|UNUSED|DUMMY\d*")
_OTHER = re.compile(
    r"(?<![A-Z])(E[CK]G|[HVLR]?EOG|EMG|EXG|GSR|RESP|SPO2|SAO2|ETCO2|PLETH|TEMP|PHOTIC|TRIG|STATUS"
    r"|EVENT|MARKER|ANNOT|CHIN|SNORE|THOR|ABD|AIRFLOW|NASAL|PULSE|BURSTS|SUPPR"
    r"|(VNS|LOC|ROC|LUE|RAE|HR|MK|IBI|STIM?|OSAT)(?![A-Z])|DC\d)"
)


def split_label(label: str) -> tuple[str, str]:
    """The electrode and the reference in a label; the reference is empty if it is not named."""
    text = _PREFIX.sub("", label.strip().upper().replace("–", "-")).strip(". ")
    parts = [part.strip(". ") for part in re.split(r"\s*[-:/_]\s*|\s+", text)]
    if len(parts) == 3 and parts[2].isdigit():  # A repeated label, numbered by an exporter.
        parts.pop()
    parts = [_RENAMED.get(part, part) for part in parts]
    if len(parts) != 2 or not all(parts) or parts[1].isdigit():
        return _RENAMED.get(text, text), ""
    return parts[0], "" if parts[1] == "REF" else parts[1]


def channel_key(label: str) -> str:
    """One spelling for all names of a channel: `EEG T3-Ref` is `T7`, `fp1-f7` is `Fp1-F7`."""
    electrode, reference = split_label(label)
    names = [electrode] if is_common(reference) else [electrode, reference]
    return "-".join(
        name.replace("FP", "Fp").replace("Z", "z") if _ELECTRODE.fullmatch(name) else name
        for name in names
    )


def is_placeholder(label: str) -> bool:
    """Whether a label such as `-` marks an unused input."""
    return bool(_PLACEHOLDER.fullmatch(label.strip().upper()))


def is_scalp(label: str) -> bool:
    """Whether a label starts with an electrode of the 10-10 system."""
    return bool(_ELECTRODE.fullmatch(split_label(label)[0]))


def eeg_channels(labels: Sequence[str]) -> list[int]:
    """The indices of the labels that are EEG.

    Unknown names count as EEG, as those of depth electrodes must, unless scalp names prevail.
    """
    possible = [
        index
        for index, label in enumerate(labels)
        if not is_placeholder(label) and not _OTHER.search(label.upper())
    ]
    known = [i for i in possible if is_scalp(labels[i]) or labels[i].upper().startswith("EEG")]
    return known if 2 * len(known) > len(possible) else possible


def is_common(reference: str) -> bool:
    return not reference or bool(_REFERENCE.fullmatch(reference))
