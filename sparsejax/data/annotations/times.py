"""Times as annotation files write them: on the clock, or elapsed in hours and minutes."""

import contextlib
import datetime
import re
from typing import NamedTuple

DAY = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = rf"(\d{{4}}|\d\d?)[-/. ](\d\d?|{'|'.join(_MONTHS)})[-/. ](\d{{4}}|\d\d?)"
_MOMENT = re.compile(
    rf"(?:(?P<date>{_DATE})[ T,]+)?(?P<a>\d{{1,5}})"
    r"(?:[:.h](?P<b>\d\d?)[:.m](?P<c>[0-5]?\d(?:[.,]\d+)?)s?|:(?P<last>[0-5]?\d(?:[.,]\d+)?))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:Z|UTC|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_EPOCH = datetime.date(1970, 1, 1)


class Moment(NamedTuple):
    """A time that may need the recording's start.

    Attributes:
        clock: Seconds after midnight; None if it cannot be a time of day.
        elapsed: Seconds from the first sample; None if it cannot be that.
        dates: The days that it may lie on, if it has a date. `01/02/2020` has two.
        form: How it was read as elapsed time.
        day: The day of the study, counted from 1, in a time such as Natus's `d2 10:00:00`.
    """

    clock: float | None
    elapsed: float | None = None
    dates: tuple[datetime.date, ...] = ()
    form: str = ""
    day: int | None = None


def parse_moment(text: str) -> Moment | None:
    """`23:59:50`, `23.59.50`, `49:56`, `11:05 pm` or a date with a time; None for anything else."""
    if numbered := re.fullmatch(r"(?i)d(?:ay)? ?(\d{1,3})[ ,]+(\d.*)", text.strip()):
        moment = parse_moment(numbered[2])
        known = moment and moment.clock is not None
        return Moment(moment.clock, day=int(numbered[1])) if moment and known else None
    if not (match := _MOMENT.fullmatch(text.strip())):
        # A column of dates that all fall on midnight is written without times.
        dates = parse_dates(text) if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else ()
        return _dated(0.0, dates) if dates else None
    first = int(match["a"])
    if match["last"]:
        last = float(match["last"].replace(",", "."))
        clock = 3600 * first + 60 * last if first < 24 and last.is_integer() else None
        moment = Moment(clock, 60 * first + last, form="minutes:seconds")
    # `1.234.5` is a number gone wrong, and `1:75:00` no time of day.
    elif "." in text[: match.start("c")][-4:] and not len(match["b"]) == 2 <= len(match["c"]):
        return None
    else:
        seconds = 3600 * first + 60 * int(match["b"]) + float(match["c"].replace(",", "."))
        # CHB-MIT counts the hours on past midnight.
        moment = Moment(
            seconds if first < 48 and int(match["b"]) < 60 else None, seconds, (), "h:mm:ss"
        )
    if not match["half"] and not match["date"]:
        return moment
    if moment.clock is None or (match["half"] and first > 12):
        return None
    clock = moment.clock
    if match["half"]:
        clock = clock % (DAY / 2) + (DAY / 2 if match["half"].lower() == "p" else 0)
    dates = parse_dates(match["date"] or "")
    return None if match["date"] and not dates else _dated(clock, dates)


def parse_dates(text: str) -> tuple[datetime.date, ...]:
    """The days that a date may mean."""
    if not (match := re.fullmatch(_DATE, text.lower())):
        return ()
    a, b, c = (int(x) if x.isdigit() else _MONTHS.index(x) + 1 for x in match.groups())
    year = c if len(match[3]) == 4 else c + (1900 if c >= 85 else 2000)
    dates = []
    orders = [(year, b, a), (year, a, b)][: 2 if match[2].isdigit() else 1]
    for fields in [(a, b, c)] if len(match[1]) == 4 else orders:
        with contextlib.suppress(ValueError):
            dates.append(datetime.date(*fields))
    return tuple(dict.fromkeys(dates))


def seconds_of_day(moment: datetime.datetime) -> float:
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def as_clock(seconds: float) -> str:
    whole = int(seconds) % DAY
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"


def _dated(clock: float, dates: tuple[datetime.date, ...]) -> Moment:
    # MNE counts from 1970 where it knows no start.
    if len(dates) == 1 and -1 <= (days := (dates[0] - _EPOCH).days) <= 366:
        return Moment(clock, DAY * days + clock, dates)
    return Moment(clock, None, dates)
