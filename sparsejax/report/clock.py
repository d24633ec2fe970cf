"""Times in a recording as a reader wants them: by the clock where that is known."""

import datetime
from typing import Any, NamedTuple, Self

import numpy as np

from sparsejax.data.recording import Recording

_DAY = 86_400
_TICK_SECONDS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 43_200, _DAY)
_EDF_UNKNOWN = datetime.date(1985, 1, 1)


def stated_start(recording: Recording) -> datetime.datetime | None:
    """The header's start, unless its date is the one by which EDF+ says that it is withheld."""
    start = recording.start
    return start if start and start.date() > _EDF_UNKNOWN else None


def elapsed(seconds: float) -> str:
    """Seconds as h:mm:ss."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


class Clock(NamedTuple):
    """A recording's date, and the seconds from midnight to its start; None where not credible."""

    date: datetime.date | None
    offset: float | None

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """The recording's clock, without a date or a time that looks anonymised.

        Anonymisers write New Year's Day, often at midnight, or move the date to the future.
        """
        if (start := recording.start) is None:
            return cls(None, None)
        offset = 3600 * start.hour + 60 * start.minute + start.second
        date = start.date()
        blank = (date.month, date.day) == (1, 1) and (offset == 0 or date.year in (1985, 2000))
        real = not blank and _EDF_UNKNOWN < date <= datetime.date.today() + datetime.timedelta(1)
        return cls(date if real else None, offset if real or offset else None)

    @property
    def name(self) -> str:
        return "Time from the start" if self.offset is None else "Clock time"

    def __call__(self, seconds: float) -> str:
        """The time of day at so many seconds into the recording, or else the time elapsed."""
        if self.offset is None:
            return elapsed(seconds)
        return elapsed(round(self.offset + seconds) % _DAY).zfill(8)

    def mark(self, axes: Any, start: float, stop: float, most: int) -> None:
        """Set the horizontal axis to these seconds, with up to `most` ticks at round times."""
        days = _DAY * np.ceil((stop - start) / most / _DAY)
        step = next((s for s in _TICK_SECONDS if (stop - start) / s <= most), days)
        first = start + -(start + (self.offset or 0)) % step
        ticks = np.arange(first, stop + 1e-6, step)
        axes.set_xticks(ticks, [self(tick) for tick in ticks])
        axes.set_xlim(start, stop)
