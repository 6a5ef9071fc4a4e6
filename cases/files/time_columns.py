"""Which columns of a table tell the time, and what they say in each row."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .rows import Row
from .timestamps import Stamp, stamps_in

_USUAL = re.compile(
    r"(utc_|local_)?(date_?time|time_?stamp|time|date|snapshots?|mtu)(_?\(.*|_utc)?"
)
_END = re.compile(r"(?<![a-z])(end|ending|ende|to|until|bis|he)(?![a-z])|end(time|date)|timeend")
_HOURS = ("hour", "hour_ending", "he")
_ZONES = {
    r"(?<![a-z])(utc|gmt)(?![a-z]|_?\+?\d)|(time|date|stamp)utc$": "UTC",
    r"cet.cest": "Europe/Brussels",
    r"eet.eest": "Europe/Athens",
    r"wet.west": "Europe/Lisbon",
}
# Times of day without a date still give lengths.
ANY_DAY = "2001-01-01"


class Written(NamedTuple):
    """A row's time, before day and month are told apart."""

    row: Row
    text: str
    start: Stamp
    end: Stamp | None


class TimeColumns(NamedTuple):
    """`names` holds all that tell the time, and `start` and `end` those that are read."""

    names: list[str]
    start: list[str]
    end: list[str]

    @property
    def mark_ends(self) -> bool:
        return any(map(_END.search, self.start))

    @property
    def zone(self) -> str | None:
        return next(filter(None, map(_zone_of, self.start)), None)

    def read(self, row: Row) -> Written:
        start, *ends = _joined(row, self.start)
        ends = _joined(row, self.end) if self.end else ends
        text = " ".join(map(row.text, self.start))
        return Written(row, text, start, ends[0] if ends else None)


def sureness(headings: list[str], below: list[Any]) -> int:
    """How surely a line holds the headings of a table with times, from 0 to 3."""
    timed = [
        name
        for name, cell in zip(headings, below, strict=False)
        if _is_time(cell) and not re.match(r"\d", name)
    ]
    if any(map(_USUAL.fullmatch, timed)):
        return 3
    return 2 if any(map(_USUAL.fullmatch, headings)) else int(bool(timed))


def time_columns(rows: Sequence[Row], needed: bool) -> TimeColumns | None:
    """They are known by their cells, and by their headings if times are `needed`."""
    first: dict[str, Any] = {}
    for row in rows:
        first |= {name: cell for name, cell in row.cells.items() if name not in first}
    names = [name for name, cell in first.items() if _is_time(cell)]
    if needed and not any(stamps_in(first[name])[0].date for name in names):
        usual = [name for name in first if _USUAL.fullmatch(name) and name not in names]
        names = usual + names
    if not names:
        return None
    kinds = {name: (stamps_in(first[name]) or [Stamp("?", "", "")])[0] for name in names}
    ending = [name for name in names if _END.search(name)]
    starting = [name for name in names if name not in ending] or ending

    def chosen(among: list[str]) -> list[str]:
        """A date, and a time of day if it has none. A column that shows its zone is surest."""
        dates = [name for name in among if kinds[name].date]
        dates.sort(key=lambda name: not (kinds[name].zone or _zone_of(name)))
        whole = [name for name in dates if kinds[name].clock]
        return whole[:1] or dates[:1] + [name for name in among if not kinds[name].date][:1]

    start, end = chosen(starting), chosen(ending) if starting is not ending else []
    # A workbook's midnight looks like a date alone, so the next row tells.
    later = (each for row in rows[:2] for name in start for each in stamps_in(row.cells.get(name)))
    if not any(stamp.clock for stamp in later):
        clocks = [name for name in end if not kinds[name].date]
        if hours := clocks or [name for name in _HOURS if name in first]:
            return TimeColumns([*names, hours[0]], [*start, hours[0]], [])
    return TimeColumns(names, start, end)


def _is_time(cell: Any) -> bool:
    return not str(cell).isdigit() and bool(stamps_in(cell))


def _zone_of(name: str) -> str | None:
    return next((zone for pattern, zone in _ZONES.items() if re.search(pattern, name)), None)


def _joined(row: Row, names: list[str]) -> list[Stamp]:
    day, *more = (_stamps(row, name) for name in names)
    if not more:
        return day
    if day[0].clock.strip("0:"):
        row.fail(f"both {names[0]} and {names[1]} give a time of day")
    return [more[0][0]._replace(date=day[0].date), *more[0][1:]]


def _stamps(row: Row, name: str) -> list[Stamp]:
    text = row.text(name)
    if found := stamps_in(row.cells[name]):
        return found
    if name in _HOURS and 0 <= (hour := row.whole(name)) <= 25:
        return [Stamp("", f"{hour}:00", "")]
    advice = "; to number the periods, count from 1 in a column `period`" * text.isdigit()
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        advice = "; if it is a spreadsheet's count of days, format the column as dates"
    if stamps_in(text.rpartition(" ")[0]) and text.rpartition(" ")[2].isalpha():
        advice = (
            "; a zone's name may mean several, so write its offset, or set a `timezone` instead"
        )
    row.fail(f"{name} {text[:60]!r} is not a time such as 2023-12-31 23:00{advice}")
