"""Days that name each period by its end, on which the clocks change.

System operators number such a day 1 to 23 or 25, or skip or repeat an hour, each in its own way.
So the order of its rows tells their times.
"""

from collections.abc import Iterator
from datetime import UTC, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

from .time_columns import Written
from .timestamps import Stamp

_DAY = timedelta(days=1)


def numbered_through(written: list[Written], day_first: bool, zone: ZoneInfo) -> list[Written]:
    """With offsets from UTC on each whole day of that kind. Other rows stay as they are."""
    days = (list(rows) for _, rows in groupby(written, lambda each: each.start.date))
    return [each for day in days for each in _day(day, day_first, zone)]


def _day(rows: list[Written], day_first: bool, zone: ZoneInfo) -> Iterator[Written]:
    first = rows[0].start
    try:
        midnight = Stamp(first.date, "", "").moment(day_first)
        step = first._replace(zone="").moment(day_first) - midnight
    except ValueError:  # which is reported by line later
        yield from rows
        return
    start, end = ((midnight + k * _DAY).replace(tzinfo=zone).astimezone(UTC) for k in (0, 1))
    plain = not any(each.start.zone or each.end for each in rows)
    if not (plain and end - start != _DAY and len(rows) * step == end - start):
        yield from rows
        return
    for count, each in enumerate(rows, 1):
        local = (start + count * step).astimezone(zone)
        stamp = Stamp(f"{local:%Y-%m-%d}", f"{local:%H:%M}", f"{local:%z}")
        last = stamp._replace(date=f"{midnight:%Y-%m-%d}", clock="24:00")
        yield each._replace(start=last if count == len(rows) else stamp)
