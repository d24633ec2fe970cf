"""The header of an EDF or BDF file, read leniently and checked against the file's size.

The readers refuse or misread headers that real exporters write, and trust sizes that the file
cannot back. So the header is read here, and they are left to decode the samples.
"""

import dataclasses
import datetime
import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

from sparsejax.data import limits
from sparsejax.data.notes import count, printable
from sparsejax.data.text import decode_bytes
from sparsejax.errors import InputError

_MAIN = {"version": 8, "patient": 80, "recording": 80, "date": 8, "time": 8, "header size": 8}
_MAIN |= {"kind": 44, "record count": 8, "record duration": 8, "signal count": 4}
_SCALE = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_SIGNAL = {"label": 16, "transducer": 80, "unit": 8} | dict.fromkeys(_SCALE, 8)
_SIGNAL |= {"filter": 80, "samples per record": 8, "reserved": 32}


class SignalHeader(NamedTuple):
    """One signal's fields. `scale` has the physical, then the digital range, if they are usable."""

    label: str
    unit: str
    scale: tuple[float, ...] | None
    samples: int

    @property
    def is_annotations(self) -> bool:
        return self.label.casefold() in ("edf annotations", "bdf annotations")


@dataclasses.dataclass(frozen=True)
class Header:
    """What a header says, with `records` corrected to what the file holds.

    Attributes:
        width: Bytes in a sample.
        kind: Such as `EDF+C`; empty for plain EDF.
        clock: The start in seconds after midnight, which often outlives an anonymised date.
        regular: Whether nothing was found for which pyedflib would refuse or shorten the file.
    """

    width: int
    kind: str
    patient: str
    start: datetime.datetime | None
    records: int
    record_seconds: float
    signals: tuple[SignalHeader, ...]
    regular: bool
    notes: tuple[str, ...]
    clock: float | None = None

    @property
    def size(self) -> int:
        return 256 * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return self.width * sum(signal.samples for signal in self.signals)

    def mended(self, records: int) -> bytes:
        """A strictly valid header for `records` of this file's records, with no scale or text."""
        main = {"version": 0, "date": "01.01.85", "time": "00.00.00", "header size": self.size}
        main |= {"record count": records, "record duration": 1, "signal count": len(self.signals)}
        text = "".join(f"{main.get(name, ''):<{width}}" for name, width in _MAIN.items())
        blank = dict(zip(_SCALE, (0, 1, 0, 1), strict=True))
        for name, width in _SIGNAL.items():
            for signal in self.signals:
                value = signal.samples if name == "samples per record" else blank.get(name, "")
                text += f"{value:<{width}}"
        return text.encode()


def read_header(path: Path) -> Header:
    """Read the header. The first byte, not the file's name, tells BDF from EDF."""
    size = path.stat().st_size
    limits.check_size(str(path), size, limits.RECORDING_BYTES, "split it")
    with path.open("rb") as file:
        raw = file.read(256)
        width = 3 if raw[:1] == b"\xff" else 2
        if len(raw) < 256 or (width == 2 and raw[:8].strip(b" \0") not in (b"0", b"")):
            raise InputError(f"{path}: {_what_else(raw)}")
        (main,) = _fields(raw, _MAIN, 1)
        total = _whole(main, "signal count", f"{path}, header", least=1)
        limits.check_channels(path, total)
        raw += file.read(256 * total)
    if len(raw) < 256 * (total + 1):
        raise InputError(f"{path}: ends inside its header, at byte {size}: copy it again")
    rows = _fields(raw[256:], _SIGNAL, total)
    signals = tuple(_signal(row, f"{path}, signal {n}") for n, row in enumerate(rows, 1))
    seconds = _number(main["record duration"])
    fastest = max((signal.samples for signal in signals if not signal.is_annotations), default=0)
    if not seconds >= fastest / limits.RATE:
        text = main["record duration"]
        raise InputError(f"{path}, header: the record duration is {text!r}: export it again")

    record_bytes = width * sum(signal.samples for signal in signals)
    records, spare = divmod(size - len(raw), record_bytes or size)
    if records == 0:
        raise InputError(
            f"{path}: a data record takes {record_bytes:,} bytes, but {spare:,} follow the header:"
            " copy it again"
        )
    limits.check_size(f"{path}: a data record", record_bytes, limits.RECORD_BYTES, "export again")
    notes = []
    if _number(main["record count"]) != records:
        notes.append(
            f"the header's record count is {main['record count'] or 'blank'}, but the file holds"
            f" {count(records, 'whole record')}: those are read"
        )
    if spare:
        notes.append(f"left out {count(spare, 'byte')} after the last whole record")
    if _number(main["header size"]) != len(raw):
        notes.append(f"the header gives its size as {main['header size']!r}, not {len(raw)}")
    start = _start(main)
    regular = (
        not notes
        and start is not None
        and all(signal.scale for signal in signals)
        and main["kind"][3:5] != "+D"
        and bool(re.fullmatch(rb"[ -~]*", raw[1:]))
    )
    fields = (main["kind"][:5], main["patient"], start, records, seconds, signals)
    return Header(width, *fields, regular, tuple(notes), _clock(main))


def _fields(raw: bytes, widths: dict[str, int], rows: int) -> list[dict[str, str]]:
    """Each field is stored for all rows before the next field begins."""
    starts = list(itertools.accumulate((rows * width for width in widths.values()), initial=0))
    return [
        {
            name: printable(
                decode_bytes(raw[at : at + width].lstrip(b"\0").split(b"\0")[0]).strip()
            )
            for (name, width), start in zip(widths.items(), starts, strict=False)
            for at in [start + row * width]
        }
        for row in range(rows)
    ]


def _number(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e30 else math.nan


def _whole(fields: dict[str, str], name: str, where: str, least: int) -> int:
    value = _number(fields[name])
    if not (value >= least and value.is_integer()):
        raise InputError(f"{where}: the {name} is {fields[name]!r}: export the file again")
    return int(value)


def _signal(fields: dict[str, str], where: str) -> SignalHeader:
    scale = tuple(_number(fields[name]) for name in _SCALE)
    usable = abs(scale[1] - scale[0]) > 0 and abs(scale[3] - scale[2]) >= 1
    samples = _whole(fields, "samples per record", where, least=0)
    return SignalHeader(
        fields["label"], fields["unit"], scale if usable and samples else None, samples
    )


def _start(main: dict[str, str]) -> datetime.datetime | None:
    try:
        day, month, year = map(int, re.findall(r"\d+", main["date"]))
        hour, minute, second = map(int, re.findall(r"\d+", main["time"]))
        stated = re.match(r"Startdate \d\d-\w{3}-(\d{4})", main["recording"])
        year = int(stated[1]) if stated else year + (1900 if year >= 85 else 2000)
        return datetime.datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def _clock(main: dict[str, str]) -> float | None:
    time = _start(main | {"date": "01.01.85", "recording": ""})
    return 3600.0 * time.hour + 60 * time.minute + time.second if time else None


def _what_else(raw: bytes) -> str:
    if raw.startswith((b"PK\3\4", b"\x1f\x8b")):
        return "is compressed: unpack it first"
    if len(raw) < 256:
        return f"has {count(len(raw), 'byte')}, too few for an EDF header: copy it again"
    return f"is not EDF or BDF, as it starts with {raw[:8]!r}: give it the suffix of its own format"
