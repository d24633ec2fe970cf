"""Where MNE's readers differ from its convention of volts, and of the wall clock labelled UTC."""

import contextlib
import datetime
import io
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sparsejax.data.entries import first_bytes

# These formats store the start in UTC. Only MEF may add the offset of the local time.
_IN_UTC = {"RawMEF", "RawNedf", "RawKIT", "RawNSX", "RawANT"}
_EGI_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_CNT_DATE, _CNT_TIME = slice(225, 235), slice(235, 247)
# No amplifier of EEG spans this many volts, so a wider range is in another unit.
_MOST_VOLTS = 20
# Threads that redirected it in turn could restore it in the wrong order.
_STDOUT = threading.Lock()


def wall_clock(raw: Any) -> datetime.datetime | None:
    """What the clock on the wall showed at `meas_date`, whatever this machine's time zone."""
    stamp, reader = raw.info["meas_date"], type(raw).__name__
    # MNE converts these two formats' starts as if they were in this machine's time zone.
    if stated := _stated_start(raw):
        with contextlib.suppress(OSError, OverflowError, ValueError):
            unchanged = stamp is None or abs(stated.timestamp() - stamp.timestamp()) <= 3600
            stamp = stated if unchanged else stamp
    if stamp is None:
        return None
    if offset := re.fullmatch(r"([+-])(\d\d):?(\d\d)", raw.info.get("utc_offset") or ""):
        ahead = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return stamp.replace(tzinfo=None) + (ahead if offset[1] == "+" else -ahead)
    return None if reader in _IN_UTC else stamp.replace(tzinfo=None)


def _stated_start(raw: Any) -> datetime.datetime | None:
    reader = type(raw).__name__
    if reader == "RawEGI" and raw.info["meas_date"]:
        return datetime.datetime(*(int(raw._raw_extras[0][field]) for field in _EGI_FIELDS))  # type: ignore[arg-type]
    if reader != "RawCNT" or not raw.filenames[0]:
        return None
    head = first_bytes(Path(raw.filenames[0]), _CNT_TIME.stop)
    text = " ".join(head[x].split(b"\0")[0].decode("latin-1") for x in (_CNT_DATE, _CNT_TIME))
    for form in ("%m/%d/%y", "%d/%m/%y", "%m/%d/%Y", "%d/%m/%Y"):
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(text, f"{form} %H:%M:%S")
    return None


def units_of(raw: Any) -> list[tuple[str, float]]:
    """For each channel that MNE calls volts: `uV`, or empty if that is a guess, and the gain."""
    reader, count = type(raw).__name__, raw.info["nchan"]
    header = raw._raw_extras[0] or {}
    # These are microvolts, as are EGI's samples wherever they are stored as integers.
    counts = reader == "RawEGI" and header.get("value_range") and header.get("bits")
    if reader == "RawEximia" or counts:
        return [("uV", 1.0)] * count
    if reader == "RawBCI2k":
        return [("", 1.0)] * count
    if reader == "RawGDF" and not raw.preload:
        # A unit that MNE does not know is left unscaled.
        unscaled = (header["units"] == 1) & (np.abs(header["physical_max"]) > _MOST_VOLTS)
        return [("", 1.0) if unscaled[n] else ("uV", 1e6) for n in raw._read_picks[0]]
    return [("uV", 1e6)] * count


def block_ends(raw: Any) -> list[int]:
    """MNE misreads a slice that spans two of Nihon Kohden's blocks, so no read may."""
    if type(raw).__name__ != "RawNihon" or raw.preload:
        return []
    blocks = raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]
    return (np.cumsum([block["n_samples"] for block in blocks]) - raw.first_samp).tolist()


@contextlib.contextmanager
def quietly(raw: Any) -> Iterator[None]:
    """mffpy prints a remark on every read of a continuous MFF recording."""
    with contextlib.ExitStack() as stack:
        if type(raw).__name__ == "RawMff" and not raw.preload:
            stack.enter_context(_STDOUT)
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        yield


def samples_in_a_frame(raw: Any) -> int:
    """MNE fails on a slice of NEDF that starts inside one of its frames of five samples."""
    return 5 if type(raw).__name__ == "RawNedf" and not raw.preload else 1
