"""Choosing a recording's channels and rate."""

import collections
import numbers
from collections.abc import Sequence
from typing import NamedTuple

from sparsejax.data import limits
from sparsejax.data.channels.electrodes import Electrodes
from sparsejax.data.channels.montage import Montage, Terms
from sparsejax.data.channels.names import is_scalp
from sparsejax.data.notes import routine, some
from sparsejax.data.options import option
from sparsejax.data.sources import Signal
from sparsejax.errors import InputError, check_choice

Channels = Sequence[str | int] | str | None
"""Names or positions; one string of names between commas; `bipolar`; or None for all EEG."""

# EEG is stored at 64 Hz or more, and breathing, oxygen and position at 32 Hz or less.
_SLOWEST_EEG = 50.0
# Recorders also store an offset or an impedance under an EEG channel's name, once a second.
_SLOWEST_NAMED_EEG = 10.0
_NAME_THEM = f"if any is EEG, name the channels with {option('channels')}"


class NothingToRead(InputError):
    """A sound file that holds no EEG."""


class Selection(NamedTuple):
    """The chosen channels: their names, how each is made, their rate, notes, and their kind."""

    names: tuple[str, ...]
    terms: tuple[Terms, ...]
    rate: float
    notes: tuple[str, ...]
    electrodes: Electrodes


def choose(
    signals: Sequence[Signal],
    channels: Channels,
    rate: float | None,
    missing: str,
    where: object,
    intracranial: bool | None = None,
) -> Selection:
    """Resolve the arguments of `Recording.select` against the stored signals."""
    check_choice("value of missing", missing, ("error", "skip"))
    notes: list[str] = []
    electrodes = _decide(signals, intracranial)
    if channels is None:
        chosen = _default(signals, electrodes, rate is None, notes, where)
    elif is_montage(channels):
        chosen = _bipolar(signals, electrodes, notes, where)
    else:
        chosen = _named(signals, electrodes, channels, missing, notes, where)
    used = [signals[index] for index in sorted({i for _, terms in chosen for i, _ in terms})]
    rates = sorted({signal.rate for signal in used})
    if rate is None and len(rates) > 1:
        each = some(f"{signal.label} {signal.rate:g} Hz" for signal in used)
        raise InputError(
            f"{where}: the channels differ in rate ({each}): choose one with --rate (rate=)"
        )
    rate = rates[0] if rate is None else limits.check_rate(rate)
    limits.check_upsampling(rates[-1], rate)
    if others := [f"{old:g}" for old in rates if old != rate]:
        notes.append(routine(f"resampled from {' and '.join(others)} to {rate:g} Hz"))
    if blank := [signal.label for signal in used if not signal.unit]:
        notes.append(f"no unit is given for {some(blank)}: taken as microvolts")
    if foreign := [f"{s.label} ({s.unit})" for s in used if s.unit not in ("uV", "")]:
        notes.append(f"not voltages, so left in their own units: {some(foreign)}")
    if bad := [signal.label for signal in used if signal.bad]:
        notes.append(f"read as asked, though marked bad: {some(bad)}")
    names, terms = zip(*chosen, strict=True)
    return Selection(names, terms, rate, tuple(notes), electrodes)


def is_montage(channels: Channels) -> bool:
    """Whether `channels` asks for as much of the bipolar montage as can be made."""
    names = [channels] if isinstance(channels, str) else () if channels is None else channels
    return [str(name).casefold() for name in names] == ["bipolar"]


def usable(signals: Sequence[Signal], electrodes: Electrodes) -> Montage:
    """The montage of the signals that have a scale and are not marked bad."""
    return Montage([s.label if s.limits and not s.bad else "" for s in signals], electrodes)


def _decide(signals: Sequence[Signal], intracranial: bool | None) -> Electrodes:
    if intracranial is not None:
        check_choice("value of intracranial", intracranial, (True, False))
    kinds = collections.Counter(signal.kind for signal in signals)
    # Converters call any channel EEG, but none calls it a contact by default.
    if intracranial is None and kinds["intracranial"] >= max(kinds["eeg"], 1):
        intracranial = True
    labels = ["" if signal.kind == "other" else signal.label for signal in signals]
    electrodes = Electrodes(labels, intracranial)
    candidates = [index for group in electrodes.sort() for index in group]
    if not any(signals[index].rate >= _SLOWEST_EEG for index in candidates):
        return electrodes
    # Slow sensors are not EEG, and their numbered names are no sign of depth electrodes.
    return Electrodes(
        ["" if _is_slow_sensor(s) else x for s, x in zip(signals, labels, strict=True)],
        intracranial,
    )


def _is_slow_sensor(signal: Signal) -> bool:
    named = "EEG" in signal.label.upper() and signal.rate > _SLOWEST_NAMED_EEG
    return signal.rate < _SLOWEST_EEG and not (named or is_scalp(signal.label) or signal.kind)


def _bipolar(
    signals: Sequence[Signal], electrodes: Electrodes, notes: list[str], where: object
) -> list[tuple[str, Terms]]:
    eeg = set(electrodes.eeg([signal.kind for signal in signals]))
    labels = [signal.label if n in eeg else "" for n, signal in enumerate(signals)]
    if not (pairs := Montage(labels, electrodes).bipolar):
        raise InputError(
            f"{where}: no two of {some(filter(None, labels))} are neighbours on a shaft:"
            " name the pairs with --channels (channels=)"
        )
    if bad := [signal.label for signal in signals if signal.bad]:
        notes.append(f"left out as marked bad: {some(bad, 8)}")
    sound = [signal._replace(limits=None) if signal.bad else signal for signal in signals]
    return _named(sound, electrodes, pairs, "skip", notes, where)


def _default(
    signals: Sequence[Signal],
    electrodes: Electrodes,
    one_rate: bool,
    notes: list[str],
    where: object,
) -> list[tuple[str, Terms]]:
    if not signals:
        raise NothingToRead(f"{where}: holds annotations but no signals: open their recording")
    groups = electrodes.sort([signal.kind for signal in signals])
    known, presumed = ([i for i in group if signals[i].limits] for group in groups[:2])
    voltages = [i for i in sorted([*known, *presumed]) if signals[i].unit in ("uV", "")]
    # An odd unit must not let unknown sensors displace the EEG.
    kept = voltages if set(voltages) & set(known) or not known else known
    kept = kept or presumed
    if not kept and all(signal.kind == "other" for signal in signals):
        raise NothingToRead(
            f"{where}: none of {some(repr(s.label) for s in signals)} has the type EEG: set their"
            " types, or name those to read with --channels (channels=)"
        )
    if not kept:
        raise NothingToRead(
            f"{where}: has no EEG channel among {some(repr(s.label) for s in signals)}:"
            " name those to read with --channels (channels=)"
        )
    unusable = [i for i in groups.known if i not in kept]
    if others := [s.label or "''" for n, s in enumerate(signals) if n not in (*kept, *unusable)]:
        # So many unknown voltages may be the electrodes of an unusual montage.
        alike = [
            i
            for i in groups.unknown
            if signals[i].unit == "uV" and signals[i].rate == signals[kept[0]].rate
        ]
        note = f"left out as placeholders or not EEG: {some(dict.fromkeys(others), 8)}"
        notes.append(f"{note}; {_NAME_THEM}" if len(alike) >= len(kept) else routine(note))
    if unusable:
        names = some(signals[index].label for index in unusable)
        notes.append(f"left out EEG channels that have no scale, or no unit of voltage: {names}")
    if bad := [signals[index].label for index in kept if signals[index].bad]:
        notes.append(f"left out as marked bad: {some(bad, 8)}")
        if not (kept := [index for index in kept if not signals[index].bad]):
            raise NothingToRead(
                f"{where}: every EEG channel is marked bad: name those to read with --channels"
            )
    rates = collections.Counter(signals[i].rate for i in [i for i in kept if i in known] or kept)
    usual = max(rates, key=lambda rate: (rate >= _SLOWEST_EEG, rates[rate], rate))
    if one_rate and (odd := [signals[index] for index in kept if signals[index].rate != usual]):
        names = some(f"{signal.label} ({signal.rate:g} Hz)" for signal in odd)
        notes.append(f"left out as not at {usual:g} Hz, unless a rate is given: {names}")
        kept = [index for index in kept if signals[index].rate == usual]
    labels = collections.Counter(signals[index].label for index in kept)
    if repeated := [label for label, times in labels.items() if times > 1]:
        notes.append(routine(f"{some(repeated)} occurs more than once: its name selects the first"))
    return [(signals[index].label, ((index, 1),)) for index in kept]


def _named(
    signals: Sequence[Signal],
    electrodes: Electrodes,
    channels: Sequence[str | int] | str,
    missing: str,
    notes: list[str],
    where: object,
) -> list[tuple[str, Terms]]:
    # A signal without a scale takes part in nothing.
    montage = Montage([signal.label if signal.limits else "" for signal in signals], electrodes)
    chosen: list[tuple[str, Terms]] = []
    absent = []
    for name in channels.split(",") if isinstance(channels, str) else channels:
        if isinstance(name, numbers.Integral) and 0 <= (index := int(name)) < len(signals):
            name, terms = signals[index].label, ((index, 1),)
            found: Terms | None = terms
        else:
            name = str(name).strip()
            found = montage.find(name)
        if found and all(signals[index].limits for index, _ in found):
            chosen.append((name, found))
        else:
            absent.append(name)
    if not chosen or (absent and missing == "error"):
        labels = some(
            (s.label + ("" if s.limits else " (bad)" if s.bad else " (no scale)") for s in signals),
            40,
        )
        raise InputError(
            f"{where}: has no channel {some(map(repr, absent)) or 'in an empty list'}:"
            f" choose from {labels or 'none, as it holds only annotations'}"
        )
    if absent:
        notes.append(f"has no channel {some(absent)}")
    if derived := [name for name, terms in chosen if len(terms) > 1 or terms[0][1] < 0]:
        notes.append(routine(f"derived from other channels: {some(derived)}"))
    if swapped := [
        f"{signals[terms[0][0]].label} for {name}"
        for name, terms in chosen
        if name not in derived
        and montage.ends(name)[1] not in ("", montage.ends(signals[terms[0][0]].label)[1])
    ]:
        notes.append(f"read against another reference: {some(swapped)}")
    return chosen
