"""What a recording's labels say together: scalp or intracranial, and which of them are EEG."""

import collections
import re
from collections.abc import Sequence
from typing import NamedTuple

from sparsejax.data.channels.contacts import as_contact, split_contacts
from sparsejax.data.channels.names import ALIASES, is_placeholder, is_scalp, split_label

_NEVER = re.compile(
    r"(?<![A-Z])(E[CK]G|[HVLR]?EOG|EMG|EXG|GSR|RESP|SPO2|SAO2|ETCO2|PLETH|PHOTIC|TRIG|STATUS"
    r"|EVENT|MARKER|ANNOT|SNORE|AIRFLOW|NASAL|PULSE|BURSTS|SUPPR|DC\d"
    r"|ACCEL|GYRO|MAGNETO|QUAT|COUNTER|TIMESTAMP|BATTERY|INTERPOLATED|IMPEDANCE|HEADBAND"
    r"|(MISC|FLOW|BELT|THERM|VNS|OSAT|STI|MARK|AUX|PPG|SYNC|HSI|RAWCQ|QUALITY|MOTION|ANALOG|DIGITAL|OTHER|VALIDATION"
    r"|COUNT|INDEX|PACKET(ID)?|PACKAGE|FRAME|TICKS?|MILLIS|MICROS|BATT|HEART"
    r"|SEQ(UENCE)?|TIMES?|CLOCK|DATE(TIME)?|EPOCH|ELEMENTS"
    r"|LABELS?|CLASS|TARGET|SEIZURE|ATTENTION|MEDITATION|DELTA|THETA|ALPHA|BETA|GAMMA)(?![A-Z]))"
    r"|^E[12]\W?[AM][12]$"
    r"|^(CQ|EQ|POW|PM|MOT)[._ ][A-Z]|^[AGM][XYZ]$|^SAMPLES?\W*(N[OR]|NUM(BER)?|ID|IDX)?$"
)
# A depth electrode can be called LOC (left occipital) or ACC (anterior cingulate).
_UNLESS_A_SHAFT = re.compile(
    r"(?<![A-Z])(TEMP|CHIN|THOR|ABD|LEG"
    r"|(LOC|ROC|LAT|RAT|LUE|RAE|HR|MK|IBI|STIM|(ACC|GYR|MAG|MOV)[XYZ]?)(?![A-Z]))"
)
# Amplifiers number their inputs under these names, whatever is plugged into them.
_INPUTS = re.compile(r"|E|X|S|V|CH(AN(NEL)?)?|EEG(CH(ANNEL)?)?|ELEC(TRODE)?|SIG(NAL)?|INPUT|COL|NA"
                     r"|BI?P|DIF|IN|AIN|ADC|EXT|SPARE|REF|GND|SENSOR")  # fmt: skip
_CAP_INPUTS = re.compile(r"|E|CH(AN(NEL)?)?|ELEC(TRODE)?")
# The numbers that each row of electrodes has on the scalp.
_ROWS = {
    row: set(numbers)
    for rows, numbers in (
        ("FP A M I N SP", (1, 2)),
        ("FC C CP", range(1, 7)),
        ("FT TP", range(7, 11)),
        ("O", (1, 2, 9, 10)),
        ("AF F T P PO AFP AFF FFT FFC FTT FCC TTP CCP TPP CPP PPO POO", range(1, 11)),
    )
    for row in rows.split()
}
_LANDMARKS = {"FZ", "CZ", "PZ"}
# The 10-10 system counts to 10.
_SCALP_NUMBERS = 10


class Groups(NamedTuple):
    """The indices of a recording's labels, by how surely they are EEG.

    Attributes:
        known: EEG by name or by type. These decide the rate.
        presumed: Read as EEG for want of a sign to the contrary.
        unknown: Not read, as known channels are there and nothing speaks for these.
    """

    known: list[int]
    presumed: list[int]
    unknown: list[int]


class Electrodes:
    """What the labels of a recording say together of its electrodes.

    Args:
        intracranial: What the user or the metadata says; by default the labels decide.

    Attributes:
        shafts: The names that are surely of shafts, which a scalp recording can have too.
        aliases: The scalp aliases that are safe among these labels.
    """

    def __init__(self, labels: Sequence[str], intracranial: bool | None = None) -> None:
        self.labels = list(labels)
        usable = [label for label in labels if not is_placeholder(label) and not _never(label)]
        self._numbers: dict[str, set[int]] = collections.defaultdict(set)
        for label in usable:
            first, second = map(as_contact, split_contacts(label))
            for contact in (first, second):
                if first and contact and contact.shaft == first.shaft:
                    self._numbers[contact.shaft].add(contact.number)
        runs = {shaft: _first_run(numbers) for shaft, numbers in self._numbers.items()}
        self.shafts = {shaft for shaft, run in runs.items() if _is_shaft(shaft, run)}
        # F1 to F8 may be a shaft, or a row of a dense cap.
        self._rows = {shaft for shaft in _ROWS if runs.get(shaft, set()) >= {1, 2, 3}}
        names = {split_label(label, {})[0] for label in usable}
        self._midline = names & _LANDMARKS
        if intracranial is None:
            intracranial = self._look_intracranial(usable, runs)
        self.intracranial = intracranial

        # Beside contacts, T3 is a scalp electrode only if the rest of the scalp is there too.
        safe = not intracranial or (self._midline == _LANDMARKS and "T" not in self._rows)
        self.aliases = {
            old: new
            for old, new in ALIASES.items()
            if safe and not {old, new} <= names
            if ("T" not in self.shafts if old[0] == "T" else _mistyped(names))
        }

    def is_contact(self, label: str) -> bool:
        """Whether a label, stored or asked for, is of an electrode inside the skull."""
        shaft = _shaft(label)
        if shaft in self.shafts or not self.intracranial:
            return shaft in self.shafts
        return not (self._midline and is_scalp(label) and shaft not in self._rows)

    def eeg(self, kinds: Sequence[str] = ()) -> list[int]:
        """The indices of the labels to read as EEG, given each one's `Signal.kind`, if any."""
        groups = self.sort(kinds)
        return sorted([*groups.known, *groups.presumed])

    def sort(self, kinds: Sequence[str] = ()) -> Groups:
        """Sort the labels by how surely they are EEG. Other sensors are in no group."""
        kinds = kinds or [""] * len(self.labels)
        open_to_it = [n for n, kind in enumerate(kinds) if kind != "other"]
        possible = [n for n in open_to_it if self._may_be_eeg(self.labels[n], kinds[n])]
        # EXG is an extra input beside a cap, but the name of OpenBCI's only ones.
        possible = possible or [n for n in open_to_it if self.labels[n].upper().startswith("EXG")]
        # Converters often give every channel the same type, which then says nothing of any one.
        stated = len(open_to_it) < len(kinds) or len(set(kinds)) > 1
        if self.intracranial and self.shafts:
            possible = [n for n in possible if (stated and kinds[n]) or not self._is_spare(n)]
        known = [n for n in possible if (stated and kinds[n]) or self.is_known(self.labels[n])]
        unknown = [n for n in possible if n not in known]
        if not known:
            return Groups([], unknown, [])
        # Beside known channels, an unknown name needs a reason to count: a type, a contact's
        # number, or a place among many numbered electrodes, such as E1 to E128 beside Cz.
        inputs = [n for n in unknown if _is_numbered_electrode(self.labels[n])]
        presumed = [
            n
            for n in unknown
            if kinds[n]
            or (self.intracranial and _shaft(self.labels[n]) is not None)
            or (n in inputs and len(inputs) >= len(known))
        ]
        return Groups(known, presumed, [n for n in unknown if n not in presumed])

    def is_known(self, label: str) -> bool:
        """Whether a label is EEG by its name alone."""
        named = re.search(r"(?<![A-Z])([SI]?EEG|ECOG)", label.upper())
        return bool(named) or is_scalp(label, self.aliases) or _shaft(label) in self.shafts

    def _is_spare(self, index: int) -> bool:
        """Whether a label among contacts is an amplifier's name for an input, such as `C119`."""
        label = self.labels[index]
        contact = as_contact(split_contacts(label)[0])
        if not contact or (self._midline and is_scalp(label)):
            return False
        numbers = self._numbers[contact.shaft]
        from_the_tip = contact.number in _first_run(numbers) and min(numbers) <= 2
        if contact.shaft in ("EEG", "EL"):
            return not from_the_tip
        if len(contact.shaft) != 1:
            return bool(_INPUTS.fullmatch(contact.shaft))
        # A shaft may have one letter for a name, but its contacts count from the tip.
        if from_the_tip:
            # X is Nihon Kohden's name for extra inputs, unless all shafts go by letters.
            return contact.shaft == "X" and not any(len(x.rstrip("'")) == 1 for x in self.shafts)
        by_position = contact.number == index + 1 and not is_scalp(label)
        return by_position or (contact.shaft in "CEX" and contact.number > _SCALP_NUMBERS)

    def _may_be_eeg(self, label: str, kind: str) -> bool:
        if kind == "intracranial":
            # Converters often give every channel the same type.
            return not is_placeholder(label) and not re.search(r"\bE[CK]G", label.upper())
        if is_placeholder(label) or _never(label):
            return False
        if not _UNLESS_A_SHAFT.search(label.upper()):
            return True
        return self.is_contact(label) and len(self._numbers.get(_shaft(label) or "", ())) > 1

    def _look_intracranial(self, labels: list[str], runs: dict[str, set[int]]) -> bool:
        if 2 * sum(bool(re.match("(?i)[si]eeg|ecog", label)) for label in labels) > len(labels):
            return True
        scalp = sum(is_scalp(x, {}) and _shaft(x) not in self.shafts | self._rows for x in labels)
        if self.shafts:
            return sum(len(runs[shaft]) for shaft in self.shafts) >= scalp
        short = [s for s, run in runs.items() if len(run) > 1 and _is_shaft(s, {1, 2, 3})]
        in_rows = sum(len(runs[row]) for row in self._rows if len(runs[row]) > 3)
        return (not scalp and len(short) > 1) or (not self._midline and in_rows > 3 * scalp)


def _never(label: str) -> bool:
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label.strip())
    return bool(_NEVER.search(label.strip().upper()) or _NEVER.search(spaced.upper()))


def _shaft(label: str) -> str | None:
    contact = as_contact(split_contacts(label)[0])
    return contact and contact.shaft


def _is_numbered_electrode(label: str) -> bool:
    """Whether a name is like `E12`, `Ch3` or `HIP4`, and unlike `X1` or `Sensor2`."""
    if (shaft := _shaft(label)) is None:
        return False
    abbreviated = len(shaft) <= 3 and shaft in label and not _INPUTS.fullmatch(shaft)
    return abbreviated or bool(_CAP_INPUTS.fullmatch(shaft))


def _first_run(numbers: set[int]) -> set[int]:
    """The numbers from the tip on, allowing for a few broken contacts."""
    run, last = set(), 1
    for number in sorted(numbers):
        if number - last > 4:
            break
        run.add(last := number)
    return run


def _is_shaft(name: str, run: set[int]) -> bool:
    # Motion has three axes, and a sleep study three leads on the chin.
    if len(run) < (4 if re.match("ACC|GYR|MAG|MOV|CHIN|LEG", name) else 3) or _INPUTS.fullmatch(
        name
    ):
        return False
    both_names = name == "T" and ({3, 7} <= run or {4, 8} <= run)
    return both_names or not run <= _ROWS.get(name, set())


def _mistyped(names: set[str]) -> bool:
    """Whether `01` stands for O1 here, rather than for the first of numbered channels."""
    return "03" not in names and any(is_scalp(name) for name in names - {"01", "02"})
