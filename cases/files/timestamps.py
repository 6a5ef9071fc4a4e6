"""The spellings of a date and a time of day.

The parsers of pandas and dateutil guess at day and month, and fill in what is missing, so the
parts are told apart here, and only then handed to `strptime`.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import Any, NamedTuple

_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([/.]|\. )\d\d?([/.]|\. )(\d{4}|\d\d)|\d\d?-\d\d?-\d{4}"
    r"|\d\d?\.?[- ]?[a-z]{3,9}\.?,?[- ]?(\d{4}|\d\d)|[a-z]{3,9}\.? \d\d?,? \d{4}|\d{8}"
)
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]\.?m\.?)?|\d\d? ?[ap]\.?m\.?|(?<=t)\d\d(\d\d){0,2}"
# Only names that mean one offset all over the world, which IST and CST do not.
_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2}
_OFFSETS |= {"eest": 3, "mez": 1, "mesz": 2}
_ZONE = rf"(utc|gmt)?[-+]\d\d?(:?\d\d)?|{'|'.join(_OFFSETS)}"
_STAMP = re.compile(
    rf"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})?"
    rf"((^|t|_|,? )(?P<clock>{_CLOCK})( ?\(?(?P<zone>{_ZONE})\)?)?)?",
    re.ASCII,
)
_BETWEEN = re.compile(r" - | to |(?<=[\dz])/(?=\d{4}-)|(?<=:\d\d)-(?=\d\d?:\d\d$)")
_PLAIN_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_BY_ORDER = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}
_DAY = timedelta(days=1)


class Stamp(NamedTuple):
    """The parts of a timestamp as text. Any may be empty."""

    date: str
    clock: str
    zone: str

    @property
    def ends_day(self) -> bool:
        return self.clock.startswith("24")

    def moment(self, day_first: bool) -> datetime:
        """Raises ValueError with the cause."""
        moment = _day(self.date, day_first) + _since_midnight(self.clock)
        return moment.replace(tzinfo=_offset(self.zone)) if self.zone else moment


def stamps_in(cell: Any) -> list[Stamp]:
    """One for a timestamp, two for a range, and none for anything else."""
    text = " ".join(_as_text(cell).lower().replace("\u2013", "-").replace("\u2212", "-").split())
    if len(text) > 100:
        return []
    # 01:00-02:00 is a range, but after a date it is a time with its offset.
    whole = _STAMP.fullmatch(text)
    parts = [text] if whole and (whole["date"] or not whole["zone"]) else _BETWEEN.split(text)
    found = [each for part in parts if (each := _STAMP.fullmatch(part))]
    if len(found) != len(parts) or len(parts) > 2 or not all(parts):
        return []
    return [Stamp(*(each[name] or "" for name in Stamp._fields)) for each in found]


def _as_text(cell: Any) -> str:
    """A workbook holds fractions of a day, so its times are a little off whole seconds."""
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, datetime) and cell == datetime(1900, 1, 1):  # how it holds 24:00
        cell = _DAY
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime) and cell.year < datetime.max.year:
        whole = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
        return str(whole).removesuffix(" 00:00:00")
    return str(cell)


@lru_cache(maxsize=1024)
def _day(text: str, day_first: bool) -> datetime:
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+|[a-z]+", text)
    for form in (*_PLAIN_DATES, *_BY_ORDER[day_first]):
        with suppress(ValueError):
            day = datetime.strptime(" ".join(parts).replace("sept ", "sep "), form)
            if 1000 < day.year < 9000:
                return day
    if re.match(r"\d\d?\W+\d", text):
        raise ValueError(f"is no date with the {'day' if day_first else 'month'} first")
    raise ValueError("is no date of the calendar")


@lru_cache(maxsize=2048)
def _since_midnight(text: str) -> timedelta:
    hour, minute, second = map(int, [*re.findall(r"\d\d?", text), 0, 0, 0][:3])
    fraction = re.search(r"[.,](\d+)", text)
    second += bool(fraction and fraction[1] >= "5")
    if half := re.search("[ap]", text):
        if hour > 12:
            raise ValueError("is no time of day")
        hour = hour % 12 + 12 * (half[0] == "p")
    found = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second > 60 or found > _DAY:
        raise ValueError("is no time of day")
    return found


def _offset(text: str) -> timezone:
    if not (found := re.search(r"([-+])(\d\d??):?(\d\d)?$", text)):
        return timezone(timedelta(hours=_OFFSETS[text])) if _OFFSETS[text] else UTC
    hours, minutes = int(found[2]), int(found[3] or 0)
    if hours > 14 or minutes not in (0, 30, 45):
        raise ValueError("has no offset from UTC that is in use")
    return timezone(int(f"{found[1]}1") * timedelta(hours=hours, minutes=minutes))
