"""From the times in a table's rows to periods that follow each other without a gap."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone
from itertools import pairwise
from math import isclose
from typing import NamedTuple, NoReturn
from zoneinfo import ZoneInfo, available_timezones

from ...errors import InputError, unknown
from .hour_ending import numbered_through
from .rows import Row
from .time_columns import ANY_DAY, TimeColumns, Written

_HOUR, _DAY, _NONE = timedelta(hours=1), timedelta(days=1), timedelta()
_NO_VALUES = ("", "-", "n/a", "n/e", "nan")
_SET_ZONE = 'give the study a `timezone` such as "Europe/Berlin", or write the offsets from UTC'


class Timeline(NamedTuple):
    """In the order of time. Times without dates give no `times`, and a lone one no `hours`."""

    rows: list[Row]
    times: tuple[str, ...]
    hours: tuple[float, ...]


class _Period(NamedTuple):
    """Its times have fixed offsets or none, since Python subtracts within a zone by the clock."""

    written: Written
    start: datetime
    # What its end can mean: a change of the clocks is written in more than one way.
    lengths: tuple[timedelta, ...]

    def fail(self, cause: str) -> NoReturn:
        self.written.row.fail(f"{self.written.text!r} {cause}")


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(unknown("timezone", name, sorted(available_timezones()))) from None


def read_timeline(
    rows: Sequence[Row],
    columns: TimeColumns,
    zone: ZoneInfo | None = None,
    day_first: bool | None = None,
    hours: float | Sequence[float] | None = None,
) -> Timeline:
    """`hours` must agree with the times. If it is a list, they may be unevenly spaced."""
    written = [columns.read(row) for row in rows]
    dated = any(each.start.date for each in written)
    if not dated:
        written = [each._replace(start=each.start._replace(date=ANY_DAY)) for each in written]
    own = None if not dated else zone_named(columns.zone) if columns.zone else zone

    def reading(order: bool) -> Timeline:
        periods = _periods(written, order, own, columns)
        lengths = _lengths(periods, own, hours)
        starts = _starts(periods, lengths, columns, zone or own) if dated else []
        found = Timeline(
            [each.written.row for each in periods],
            tuple(start.isoformat() for start in starts),
            tuple(length / _HOUR for length in lengths),
        )
        _check_hours(found, hours)
        return found

    orders, readings, errors = _orders(written, day_first), [], []
    for order in orders:
        try:
            readings.append(reading(order))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    # Only the step from one date to the next can rule out a reading.
    if len(readings) > 1 or (errors and len({each.start.date for each in written}) == 1):
        for each in written:
            one, other = (
                f"{each.start.moment(order):%d %B}".lstrip("0") for order in (True, False)
            )
            if one != other:
                each.row.fail(
                    f"{each.text!r} could be {one} or {other}; write the year first, "
                    "or set `day_first` to true or false in the study"
                )
    return readings[0]


def _orders(written: list[Written], day_first: bool | None) -> list[bool]:
    """Whether the day comes first, for each reading that the calendar allows, likeliest first."""
    local = {each.start.date: each for each in written if re.match(r"\d\d?\W+\d", each.start.date)}
    if day_first is not None or all("." in text for text in local):
        return [day_first is not False]
    days: dict[bool, list[datetime]] = {True: [], False: []}
    for order, found in days.items():
        for each in local.values():
            try:
                found.append(each.start._replace(clock="", zone="").moment(order))
            except ValueError:
                break
    if possible := [order for order, found in days.items() if len(found) == len(local)]:
        return sorted(possible, key=lambda order: max(days[order]) - min(days[order]))
    return [len(days[True]) >= len(days[False])]


def _periods(
    written: list[Written], day_first: bool, zone: ZoneInfo | None, columns: TimeColumns
) -> list[_Period]:
    written = numbered_through(written, day_first, zone) if zone else written
    read = [_as_written(each, day_first) for each in written]
    back = [_clock(before[1]) - _clock(after[1]) for before, after in pairwise(read)]
    if sum(step > _NONE for step in back) > max(sum(step < _NONE for step in back), 1):
        # The newest comes first. One step back may be the clocks' own.
        read.reverse()
    periods: list[_Period] = []
    latest: dict[date, datetime] = {}
    for each, start, end in read:
        period = _Period(each, start, ())
        if zone and not start.tzinfo:
            early, late = (_in_zone(start, zone, fold) for fold in (0, 1))
            if early > late and not each.start.clock:  # the clocks skip this day's midnight
                late = early = _fixed(early.astimezone(zone))
            if early > late:
                values = (
                    cell for name, cell in each.row.cells.items() if name not in columns.names
                )
                if all(str(cell).lower() in _NO_VALUES or _is_label(cell) for cell in values):
                    continue  # ENTSO-E keeps an empty row for the hour that is skipped
                period.fail(f"does not exist in {zone}, where the clocks go forward then")
            again = early < late and start <= latest.get(start.date(), datetime.min)
            if early < late and not again:
                latest[start.date()] = start
            period = period._replace(start=late if again else early)
        if periods and bool(period.start.tzinfo) != bool(periods[0].start.tzinfo):
            line = periods[0].written.row.line
            period.fail(f"and line {line} do not both have an offset from UTC; {_SET_ZONE}")
        periods.append(_until(period, end, zone) if end else period)
    if not periods:
        written[0].row.fail(f"{written[0].text!r} does not exist in {zone}")
    return sorted(periods, key=lambda period: period.start)


def _is_label(cell: object) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha()


def _as_written(each: Written, day_first: bool) -> tuple[Written, datetime, datetime | None]:
    try:
        if not each.start.date:
            raise ValueError("has no date")
        start = each.start.moment(day_first)
        if each.end is None:
            return each, start, None
        end = each.end._replace(date=each.end.date or each.start.date).moment(day_first)
    except ValueError as error:
        each.row.fail(f"{each.text!r} {error}")
    next_day = not each.end.date and _clock(end) < _clock(start) - _HOUR
    return each, start, end + _DAY * next_day


def _until(period: _Period, end: datetime, zone: ZoneInfo | None) -> _Period:
    start = period.start
    if end.tzinfo and start.tzinfo:
        lengths = [end - start]
    else:
        lengths = [_in_zone(end, zone, fold) - start for fold in (0, 1)] if zone else []
        lengths.append(_clock(end) - _clock(start))
    if not (possible := tuple(length for length in lengths if length > _NONE)):
        advice = "" if start.tzinfo else f"; if the clocks go back then, {_SET_ZONE}"
        period.fail(f"does not end after it starts{advice}")
    return period._replace(lengths=possible)


def _lengths(
    periods: list[_Period], zone: ZoneInfo | None, hours: float | Sequence[float] | None
) -> list[timedelta]:
    pairs = list(pairwise(periods))
    steps = [after.start - before.start for before, after in pairs]
    for (before, after), step in zip(pairs, steps, strict=True):
        if not step:
            after.fail(f"repeats the time of line {before.written.row.line}{_advice(after)}")
    last = periods[-1]
    if all(period.lengths for period in periods):
        for (before, after), step in zip(pairs, steps, strict=True):
            if step not in before.lengths:
                _misfit(before, after, before.lengths[0], "")
        return [*steps, steps[-1] if steps and steps[-1] in last.lengths else last.lengths[0]]
    if isinstance(hours, Sequence) and len(hours) == len(periods) and 0 < hours[-1] < 1e6:
        return [*steps, hours[-1] * _HOUR]
    if not steps:
        return []
    clocks, local = [_clock(period.start) for period in periods], not last.written.start.zone

    def last_by_clock(length: timedelta) -> timedelta:
        return _in_zone(clocks[-1] + length, zone, 0) - last.start if zone and local else length

    if final := _last_of_months(clocks):
        return [*steps, last_by_clock(final)]
    # Days, and blocks of hours, go by the clock, and are longer or shorter when that is changed.
    by_clock = [after - before for before, after in pairwise(clocks)]
    usual, usual_by_clock = _commonest(steps), _commonest(by_clock)
    fits_better = usual_by_clock > _HOUR and by_clock.count(usual_by_clock) > steps.count(usual)
    if fits_better or usual_by_clock >= _DAY:
        found, usual = by_clock, usual_by_clock
    else:
        found = steps
    for (before, after), step in zip(pairs, found, strict=True):
        if step != usual:
            _misfit(before, after, usual, "; periods of several lengths need a list of `hours`")
    return [*steps, last_by_clock(usual) if found is by_clock else usual]


def _commonest(steps: list[timedelta]) -> timedelta:
    counts = Counter(steps)
    return min(counts, key=lambda step: (-counts[step], step))


def _last_of_months(clocks: list[datetime]) -> timedelta | None:
    """The length of the last period, if all are the same number of calendar months."""
    months = [12 * clock.year + clock.month - 1 for clock in clocks]
    steps = {after - before for before, after in pairwise(months)}
    if len(steps) > 1 or len({(c.day, c.time()) for c in clocks}) > 1 or clocks[0].day > 28:
        return None
    year, month = divmod(months[-1] + steps.pop(), 12)
    return clocks[-1].replace(year=min(year, 9999), month=month + 1) - clocks[-1]


def _misfit(before: _Period, after: _Period, length: timedelta, otherwise: str) -> NoReturn:
    step, line = after.start - before.start, before.written.row.line
    cause = "leaves a gap" if step > length else "comes too early"
    advice = _advice(after) if step - length == _HOUR else ""
    after.fail(
        f"{cause}: it is {_span(step)} after line {line}, whose period lasts {_span(length)}"
        f"{advice or otherwise}"
    )


def _advice(period: _Period) -> str:
    """Clocks are changed at night."""
    if period.start.tzinfo or not period.written.start.clock or 4 < period.start.hour < 23:
        return ""
    if period.written.start.date == ANY_DAY and ANY_DAY not in period.written.text:
        return "; more than one day needs dates"
    return f"; if the clocks change then, {_SET_ZONE}"


def _span(length: timedelta) -> str:
    return f"{length / _HOUR:g} h" if length >= _HOUR else f"{length.total_seconds() / 60:g} min"


def _starts(
    periods: list[_Period], lengths: list[timedelta], columns: TimeColumns, zone: ZoneInfo | None
) -> list[datetime]:
    """Days that run from 01:00 to 24:00 name each period by its end."""
    starts = [period.start for period in periods]
    if lengths and not periods[0].lengths:
        first = starts[0] - lengths[0]
        to_24 = any(period.written.start.ends_day for period in periods)
        if columns.mark_ends or (to_24 and not (first.hour or first.minute)):
            if len(set(lengths)) > 1:
                periods[0].fail("marks an end, but the periods' lengths differ; give their starts")
            starts = [first, *starts[:-1]]
    return [start.astimezone(zone) if zone else start for start in starts]


def _check_hours(timeline: Timeline, hours: float | Sequence[float] | None) -> None:
    if hours is None:
        return
    given = hours if isinstance(hours, Sequence) else [hours] * len(timeline.rows)
    if len(given) != len(timeline.rows):
        source = timeline.rows[0].source
        raise InputError(f"{source}: `hours` has {len(given)} values for {len(timeline.rows)} rows")
    for row, length, wanted in zip(timeline.rows, timeline.hours, given, strict=False):
        if not isclose(length, wanted, rel_tol=1e-3):  # five minutes are written 0.0833
            row.fail(
                f"by its time this period lasts {length:g} h, but `hours` says {wanted:g}; "
                "leave out `hours`, or number the rows in a column `period` instead"
            )


def _clock(moment: datetime) -> datetime:
    return moment.replace(tzinfo=None)


def _in_zone(clock: datetime, zone: ZoneInfo, fold: int) -> datetime:
    return _fixed(clock.replace(tzinfo=zone, fold=fold))


def _fixed(moment: datetime) -> datetime:
    return moment.replace(tzinfo=timezone(moment.utcoffset() or _NONE), fold=0)
