"""Persyst's `.lay` files. MNE reads a tidied copy, as it trips over most anonymised ones."""

import datetime
import itertools
import re
import tempfile
from pathlib import Path, PureWindowsPath

from sparsejax.data import limits
from sparsejax.data.entries import POINTER, is_pointer, sibling
from sparsejax.data.events import as_events
from sparsejax.data.formats.mne_files import calling_mne
from sparsejax.data.formats.mne_objects import open_raw
from sparsejax.data.sources import Opened, person_code
from sparsejax.data.text import read_lines
from sparsejax.errors import InputError

_DATES = ("%Y.%m.%d", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%Y-%m-%d", "%d.%m.%Y")
_COMMENT = re.compile(r"-?[\d.]+,[\d.]+,[^,]*,[^,]*,.*")
_NEEDED = ("SamplingRate", "Calibration", "WaveformCount", "DataType")

_Sections = dict[str, list[tuple[int, str]]]


def open_persyst(path: Path) -> Opened:
    """The layout file, with the samples that it names or that share its name."""
    import mne

    sections = _sections(path)
    info, patient = (dict(_pairs(sections, name)) for name in ("fileinfo", "patient"))
    info, patient = ({key.lower(): x for key, x in part.items()} for part in (info, patient))
    if absent := [key for key in _NEEDED if not info.get(key.lower())]:
        raise InputError(f"{path}, [FileInfo]: has no {absent[0]}: export it again")
    if info.get("headerlength", "0") != "0" or info.get("filetype", "") not in ("", "Interleaved"):
        raise InputError(f"{path}: its samples are not plainly interleaved: export it as EDF")
    samples = path.parent / PureWindowsPath(info.get("file", "")).name
    if not samples.is_file() and not (samples := sibling(path, ".dat") or samples).is_file():
        raise InputError(f"{path}: a file of its own is absent ({samples.name}): copy it too")
    if is_pointer(samples):
        raise InputError(f"{samples}: {POINTER}")
    limits.check_size(str(samples), samples.stat().st_size, limits.RECORDING_BYTES, "split it")
    channels = sorted(_pairs(sections, "channelmap"), key=lambda pair: pair[1].zfill(9))
    limits.check_channels(path, len(channels))
    for line, text in sections.get("comments", ()):
        if not _COMMENT.fullmatch(text):
            raise InputError(f"{path}, line {line}: is no `onset,duration,0,0,text`: correct it")

    tidy = ["[FileInfo]", "File=a.dat", *(f"{key}={info[key.lower()]}" for key in _NEEDED)]
    tidy += ["[Patient]", "Sex=X", "Hand=", "BirthDate=01/01/00", "TestDate=2000.01.01"]
    tidy += ["TestTime=00:00:00", "[ChannelMap]"]
    tidy += [f"{number}={number}" for number in range(1, len(channels) + 1)]
    comments = [text.split(",", 4) for _, text in sections.get("comments", ())]
    with tempfile.TemporaryDirectory() as scratch, calling_mne(path) as notes:
        Path(scratch, "a.lay").write_text("\n".join(tidy))
        # On opening, MNE looks only at the size of the samples' file.
        with Path(scratch, "a.dat").open("wb") as stand_in:
            stand_in.truncate(samples.stat().st_size)
        raw = mne.io.read_raw_persyst(Path(scratch, "a.lay"))
        raw.filenames = [samples.absolute()]
        events = [(float(onset), float(span), text) for onset, span, _, _, text in comments]
        opened = open_raw(raw, path, _labels([name for name, _ in channels]))
        if _is_paused(_pairs(sections, "sampletimes"), raw.info["sfreq"]):
            notes.append("was paused: times count the stored samples, not the clock")
    return opened._replace(
        events=as_events(events),
        start=_start(patient),
        notes=tuple(notes),
        subject=person_code(patient.get("id", "")),
    )


def _sections(path: Path) -> _Sections:
    if is_pointer(path):
        raise InputError(f"{path}: {POINTER}")
    sections: _Sections = {}
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(map(str.strip, read_lines(path)), 1):
        if line.startswith("[") and line.endswith("]"):
            lines = sections.setdefault(line[1:-1].lower(), [])
        elif line:
            lines.append((number, line))
    return sections


def _pairs(sections: _Sections, name: str) -> list[tuple[str, str]]:
    parts = (line.rpartition("=") for _, line in sections.get(name, ()))
    return [(key.strip(), value.strip()) for key, _, value in parts]


def _labels(names: list[str]) -> list[str]:
    """In capitals, as MNE gives them, unless only their case tells some apart."""
    labels = [re.sub("(?i)-ref$", "", name) for name in names]
    capitals = [label.upper() for label in labels]
    return capitals if len(set(capitals)) == len(set(labels)) else labels


def _is_paused(stamps: list[tuple[str, str]], rate: float) -> bool:
    lags = [float(seconds) - float(sample) / rate for sample, seconds in stamps]
    return any(1 < (later - lag) % 86_400 < 86_399 for lag, later in itertools.pairwise(lags))


def _start(patient: dict[str, str]) -> datetime.datetime | None:
    text = f"{patient.get('testdate')} {patient.get('testtime', '').partition('.')[0]}"
    for form in _DATES:
        try:
            return datetime.datetime.strptime(text, f"{form} %H:%M:%S")
        except ValueError:
            continue
    return None
