"""How much input is accepted. Each limit lies above real use, and is checked before allocating."""

from sparsejax.errors import InputError
from sparsejax.memory import check_memory

CHANNELS = 4096
FILES = 500_000
TEXT_BYTES = 1 << 30
WORKBOOK_CELLS = 20_000_000
ARCHIVE_BYTES = 4 << 30
ARRAY_BYTES = 8 << 30
RECORD_BYTES = 1 << 30
RECORDING_BYTES = 1 << 40
RECORDING_SECONDS = 366 * 86_400
RATE = 1e6
MADE_RATE = 32_768
"""The most that is simulated, or reached by raising a rate over 16-fold."""


def check_size(what: str, size: float, limit: int, remedy: str) -> None:
    """Refuse `size` bytes if they exceed `limit`."""
    if size > limit:
        raise InputError(
            f"{what} takes {size / 2**30:,.1f} GiB, and the limit is {limit / 2**30:g}: {remedy}"
        )


def check_array(what: str, size: float, remedy: str) -> None:
    """Refuse to make an array of `size` bytes beyond the limit, or beyond the free memory."""
    check_size(what, size, ARRAY_BYTES, remedy)
    if size > 1 << 28:  # Asking the system would slow the many small reads.
        check_memory(what, size, remedy)


def check_channels(where: object, count: int) -> None:
    """Refuse more channels than any amplifier has."""
    if count > CHANNELS:
        raise InputError(f"{where}: has {count} channels, and the limit is {CHANNELS}")


def check_rate(rate: object) -> float:
    """Require a sampling rate in hertz."""
    try:
        hertz = float(rate)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        hertz = 0.0
    if not 0 < hertz <= RATE:
        raise InputError(f"rate must be in hertz, above 0 and up to {RATE:,.0f}, not {rate!r}")
    return hertz


def check_upsampling(rate: float, new_rate: float) -> None:
    """Refuse a rate so far above the data's own that it can only be a mistake."""
    if new_rate > max(MADE_RATE, 16 * rate):
        raise InputError(
            f"cannot resample {rate:g} Hz to {new_rate:,.0f} Hz, which would only fill the memory:"
            " give --rate (rate=) in hertz, or leave it out"
        )


def check_span(where: object, seconds: float) -> None:
    """Refuse a recording that lasts longer than any does."""
    if not seconds <= RECORDING_SECONDS:
        raise InputError(
            f"{where}: spans {seconds / 86_400:,.0f} days, and the limit is"
            f" {RECORDING_SECONDS // 86_400}: check its rate and time stamps"
        )
