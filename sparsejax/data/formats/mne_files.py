"""The formats that MNE reads. It is imported only when such a file is opened."""

import contextlib
import importlib.util
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sparsejax.data import limits
from sparsejax.data.entries import first_bytes, is_pointer, refuse_pointers, sibling
from sparsejax.data.formats.mat import check_mat_size
from sparsejax.data.formats.mne_objects import open_epochs, open_raw
from sparsejax.data.notes import one_line
from sparsejax.data.sources import Opened
from sparsejax.data.text import decode_bytes, read_lines
from sparsejax.errors import InputError

# Most of MNE's warnings are about its own conventions. These are about something lost.
_LOSSES = re.compile(r"annotation|marker|\.21E|truncat|split raw file|invalid tag", re.IGNORECASE)
_NOT_RAW = re.compile(
    r"[-_](ave|cov|fwd|inv|ica|eve|trans|src|bem|sol|proj|annot|annotations|dig|fiducials|head"
    r"|montage|info|morph)\.fif(\.gz)?$"
)
_EPOCHS = re.compile(r"[-_]epo\.fif(\.gz)?$")
_CNT_HEADER, _CNT_SAMPLES = 900, slice(864, 868)
_WIDTHS = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


@contextlib.contextmanager
def calling_mne(path: Path) -> Iterator[list[str]]:
    """Keep MNE quiet, and turn its failures into one line. The list gets its warnings at exit."""
    import mne

    notes: list[str] = []
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        contextlib.redirect_stdout(io.StringIO()),
        mne.use_log_level("warning"),
    ):
        try:
            yield notes
        except InputError:
            raise
        except FileNotFoundError as error:
            lost = Path(error.filename).name if error.filename else one_line(error)
            raise InputError(f"{path}: a file of its own is absent ({lost}): copy it too") from None
        except Exception as error:  # Each of MNE's readers fails in its own way.
            if library := re.search(r"pip install (\S+)", str(error)):
                raise _lacks(path, library[1]) from None
            # Neuroscan's reader hides every cause behind a guess that the file is ANT Neuro's.
            guessed = "read_raw_ant instead" in str(error) and error.__context__
            # Some of its messages start with a traceback.
            cause = one_line(
                str(guessed or error).strip().rpartition("\n")[2] or type(error).__name__
            )
            raise InputError(
                f"{path}: MNE cannot read it ({cause}): copy or export it again"
            ) from None
    notes += [f"MNE: {one_line(w.message)}" for w in caught if _LOSSES.search(str(w.message))]


def open_with(reader: str, path: Path, needs: str | None = None, **options: Any) -> Opened:
    """Open a file with `mne.io.read_raw_<reader>`, which `needs` another library."""
    if needs and not importlib.util.find_spec(needs):
        raise _lacks(path, needs)
    import mne

    with calling_mne(path) as notes:
        raw = getattr(mne.io, f"read_raw_{reader}")(path.absolute(), **options)
        for part in map(Path, filter(None, raw.filenames)):
            limits.check_size(str(part), part.stat().st_size, limits.RECORDING_BYTES, "split it")
            refuse_pointers([part])
        opened = open_raw(raw, path)
        # A file that is cut short must fail now, not hours into a run. An EEGLAB file that holds
        # its samples would be loaded whole for this.
        if Path(raw.filenames[-1]).suffix.lower() != ".set":
            opened.source.read([0], int(raw.n_times) - 1, int(raw.n_times))
    return opened._replace(notes=(*notes, *opened.notes))


def open_brainvision(path: Path) -> Opened:
    """Check what MNE would take on trust, and find the samples of a renamed header."""
    pairs = (line.partition("=") for line in read_lines(path))
    header = {key.strip().casefold(): value.strip() for key, _, value in pairs}
    channels, points = (
        int(text) if (text := header.get(key, "")).isdecimal() and len(text) < 20 else 0
        for key in ("numberofchannels", "datapoints")
    )
    limits.check_channels(path, channels)
    if header.get("usebigendianorder", "").upper() == "YES":
        raise InputError(f"{path}: its samples are big-endian, which MNE misreads: export it again")
    samples, notes, overrides = path.parent / header.get("datafile", ""), [], {}
    refuse_pointers([samples, path.parent / header.get("markerfile", "")])
    if not samples.is_file() and (own := sibling(path, ".eeg") or sibling(path, ".dat")):
        notes.append(f"names the absent {samples.name}, so {own.name} was read")
        samples, overrides = own, {"data_fname": own.name}
    if samples.is_file() and (frame := channels * _WIDTHS.get(header.get("binaryformat", ""), 0)):
        size = samples.stat().st_size
        # Stored channel by channel, a file of another length would shift all but the first.
        by_channel = header.get("dataorientation") == "VECTORIZED"
        if by_channel and (size % frame or points not in (0, size // frame)):
            raise InputError(f"{samples}: has {size:,} bytes, unlike its header: copy it again")
        if size % frame or points > size // frame:
            notes.append(f"{samples.name} is cut short: its whole samples are read")
    opened = open_with("brainvision", path, overrides=overrides)
    return opened._replace(notes=(*notes, *opened.notes))


def open_eeglab(path: Path) -> Opened:
    epochs = epochs_in(path)
    return open_with("eeglab", path) if epochs is None else open_epochs(epochs, path)


def open_fif(path: Path) -> Opened:
    if (epochs := epochs_in(path)) is not None:
        return open_epochs(epochs, path)
    return open_with("fif", path, allow_maxshield="yes")


def epochs_in(path: Path) -> Any:
    """The `Epochs` in a FIF or EEGLAB file; None if the file is anything else."""
    eeglab = path.suffix.lower() == ".set"
    if not (eeglab or _EPOCHS.search(path.name.lower())) or is_pointer(path) or path.is_dir():
        return None
    import mne
    import pymatreader

    with path.open("rb") as file:
        check_mat_size(file, path)
    with calling_mne(path):
        if not eeglab:
            return mne.read_epochs(path, preload=False)
        content = pymatreader.read_mat(path, ["trials", "EEG"], ["data"])
        return mne.read_epochs_eeglab(path) if content.get("EEG", content)["trials"] > 1 else None


def open_nihon(path: Path) -> Opened:
    """MNE drops an event that it cannot decode, and Latin-1 decodes any bytes."""
    opened = open_with("nihon", path, encoding="latin-1")
    texts = (decode_bytes(event.text.encode("latin-1")) for event in opened.events)
    pairs = zip(opened.events, texts, strict=True)
    return opened._replace(events=tuple(event._replace(text=text) for event, text in pairs))


def open_cnt(path: Path) -> Opened:
    """Neuroscan and ANT Neuro share a suffix."""
    if (head := first_bytes(path, _CNT_HEADER)).startswith((b"RIFF", b"RF64")):
        return open_with("ant", path, "antio")
    if len(head) == _CNT_HEADER and not any(head[_CNT_SAMPLES]):
        raise InputError(
            f"{path}: its header states no number of samples, so 16-bit samples cannot be told"
            " from 32-bit ones: export it as EDF, or open it in MNE with data_format= given"
        )
    return open_with("cnt", path)


def is_raw_fif(path: Path) -> bool:
    """Whether a FIF file is neither one of MNE's results nor the continuation of another."""
    if _NOT_RAW.search(path.name.lower()):
        return False
    if re.search(r"_split-0*([2-9]|[1-9]\d+)_", path.name):
        return False
    if not (numbered := re.fullmatch(r"(.+)-([1-9]\d*)(\.fif)", path.name)):
        return True
    # A file that is continued ends with the name of the next.
    stem, number, suffix = numbered.groups()
    before = path.with_name(f"{stem}{'' if number == '1' else f'-{int(number) - 1}'}{suffix}")
    if not before.is_file():
        return True
    with before.open("rb") as file:
        file.seek(max(before.stat().st_size - 4096, 0))
        return path.name.encode() not in file.read()


def _lacks(path: Path, library: str) -> InputError:
    return InputError(f"{path}: MNE needs {library} for this format: run `pip install {library}`")
