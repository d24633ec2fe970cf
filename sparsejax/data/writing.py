"""Writing recordings and annotations as EDF+."""

import datetime
import math
import os
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from sparsejax.data.events import Event, as_events
from sparsejax.data.notes import announce, count
from sparsejax.data.recording import Recording
from sparsejax.errors import InputError
from sparsejax.files import atomic_path

_BLOCK_SAMPLES = 1 << 21
_DIGITAL = 32767


def write_recording(path: str | os.PathLike[str], recording: Recording) -> Path:
    """Write a recording and its events as 16-bit EDF+, slice by slice and atomically.

    EDF holds whole records, usually of a second. What is left over at the end is left out, with an
    `InputWarning`.

    Args:
        path: The file to write, which is replaced if it exists.
        recording: Its chosen channels are written, each scaled to its own peak.

    Returns:
        The path of the file.

    Raises:
        InputError: If the recording has pauses, or a channel's name does not fit in EDF.
    """
    import edfio

    if recording.gaps:
        raise InputError(f"{recording.name}: has gaps, which cannot be written: write each stretch")
    for name in recording.channels:
        if len(name) > 16 or not name.isascii():
            raise InputError(f"EDF cannot hold the label {name!r}: use up to 16 ASCII characters")
    each, seconds = _record_size(recording)
    records, spare = divmod(recording.samples, each)
    if spare:
        announce([f"{recording.name}: left out {count(spare, 'sample')} after the last record"])
    step = each * max(_BLOCK_SAMPLES // (each * len(recording.channels)), 1)

    def blocks() -> Iterator[np.ndarray]:
        for first in range(0, records * each, step):
            yield recording.read_samples(first, min(first + step, records * each))

    # A file's own limits are often far wider than its samples, which would waste the 16 bits.
    peaks = np.abs(recording.ranges).max(axis=1)
    if not recording.simulated or recording.path or not np.isfinite(peaks).all():
        peaks = np.max([np.abs(block).max(axis=1) for block in blocks()], axis=0)
    peaks = np.maximum(np.ceil(peaks.astype(float) * 100) / 100, 0.01)
    peaks = np.where(peaks > 1000, np.ceil(peaks), peaks)
    events = recording.events or ((Event(0, records * seconds, "bckg"),) * recording.annotated)
    lists = _lists_by_record(events, records, seconds)
    room = (max(map(len, lists.values()), default=0) + 32) // 2

    # edfio writes the header, for one record, as it can write only what fits in memory.
    code = (recording.subject or "X").encode("ascii", "replace").decode().replace(" ", "_")[:40]
    start = recording.start if recording.start and 1985 <= recording.start.year < 2085 else None
    template = edfio.Edf(
        [
            edfio.EdfSignal(
                np.zeros(each),
                each / seconds,
                label=name,
                physical_dimension="uV",
                physical_range=(-peak, peak),
                digital_range=(-_DIGITAL, _DIGITAL),
            )
            for name, peak in zip(recording.channels, peaks.tolist(), strict=True)
        ],
        patient=edfio.Patient(code=code, name="simulated" if recording.simulated else "X"),
        recording=edfio.Recording(startdate=start and start.date()),
        starttime=start.time().replace(microsecond=0) if start else None,
        data_record_duration=seconds,
        annotations=[],
    )
    total = len(peaks) + 1
    header = bytearray(template.to_bytes()[: 256 * (total + 1)])
    header[236:244] = b"%-8d" % records
    header[256 + 224 * total - 8 : 256 + 224 * total] = b"%-8d" % room
    scale = _DIGITAL / np.array([signal.physical_max for signal in template.signals], np.float32)
    with atomic_path(path) as draft, draft.open("wb") as file:
        file.write(header)
        number = 0
        for block in blocks():
            digital = np.rint(block * scale[:, None]).clip(-_DIGITAL, _DIGITAL).astype("<i2")
            for record in digital.reshape(len(peaks), -1, each).swapaxes(0, 1):
                stamp = b"%b\x14\x14\0" % _time(number * seconds, "+")
                file.write(
                    record.tobytes() + (stamp + lists.get(number, b"")).ljust(2 * room, b"\0")
                )
                number += 1
    return Path(path)


def write_annotations(
    path: str | os.PathLike[str], events: Iterable[tuple], start: datetime.datetime | None = None
) -> Path:
    """Write events as an EDF+ file without signals, which an EDF viewer can lay over a recording.

    Args:
        path: The file to write, which is replaced if it exists.
        events: Tuples of `(onset, duration, text)` in seconds. `(onset, duration)` is a seizure.
        start: The recording's start, by which some viewers align the two.

    Returns:
        The path of the file.
    """
    import edfio

    marks = [edfio.EdfAnnotation(*event) for event in as_events(events)]
    dated = start.date() if start and 1985 <= start.year < 2085 else None
    file = edfio.Edf(
        [],
        recording=edfio.Recording(startdate=dated),
        starttime=start.time() if start else None,
        annotations=iter(marks),  # An empty list is refused; an empty iterator is not.
    )
    with atomic_path(path) as draft:
        file.write(draft)
    return Path(path)


def _record_size(recording: Recording) -> tuple[int, float]:
    """Samples and seconds in a record, whose duration must fit in eight characters."""
    exact = Fraction(recording.rate).limit_denominator(10)
    if math.isclose(exact, recording.rate) and exact.numerator <= recording.samples:
        return exact.numerator, exact.denominator
    sizes = np.arange(1, min(math.ceil(10 * recording.rate), recording.samples) + 1)
    sizes = sizes[len(sizes) // 10 :]
    durations = np.round(sizes / recording.rate, 5)
    best = np.argmin(np.abs(durations * recording.rate / sizes - 1))
    return int(sizes[best]), float(durations[best])


def _lists_by_record(events: Iterable[Event], records: int, seconds: float) -> dict[int, bytes]:
    lists: dict[int, bytes] = {}
    for onset, duration, text in events:
        record = min(max(int(onset / seconds), 0), records - 1)
        plain = text.translate(dict.fromkeys((0, 0x14, 0x15), " ")).encode()
        entry = b"%b\x15%b\x14%b\x14\0" % (_time(onset, "+"), _time(duration), plain)
        lists[record] = lists.get(record, b"") + entry
    return lists


def _time(seconds: float, sign: str = "") -> bytes:
    return f"{seconds:{sign}.6f}".rstrip("0").rstrip(".").encode()
