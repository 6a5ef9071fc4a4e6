"""Profiles from a CSV file or a workbook's sheet, by period or by time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ....errors import InputError
from ...files.rows import UNNAMED, Row, read_table
from ...files.time_columns import sureness, time_columns
from ...files.timelines import read_timeline, zone_named


class Profiles(NamedTuple):
    """`times` and `hours` have each period's start and length, where the table tells them."""

    values: dict[str, list[float]]
    times: tuple[str, ...] = ()
    hours: tuple[float, ...] = ()


def read_profiles(
    path: Path,
    timezone: str | None = None,
    day_first: bool | None = None,
    hours: float | Sequence[float] | None = None,
    sheet: str = "profiles",
) -> Profiles:
    """A column `period` that counts from 1, or timestamps, and one column for each profile.

    The options are a study's keys of the same names.
    """
    rows = read_table(path, ("period", "timestamp"), None, sheet, recognise=_sureness)
    numbered = any("period" in row.cells for row in rows)
    columns = time_columns(rows, needed=not numbered)
    if columns is None:
        return Profiles(_values(_by_period(rows), ["period"]))
    if numbered := numbered and "period" not in columns.names:
        rows = _by_period(rows)
    zone = zone_named(timezone) if timezone else None
    timeline = read_timeline(rows, columns, zone, day_first, hours)
    for row, timed in zip(rows, timeline.rows, strict=False) if numbered else ():
        if row is not timed:
            timed.fail(f"its time is before that of line {row.line}, but its period is not")
    others = ["period", *columns.names, *_captions(timeline.rows)]
    return Profiles(_values(timeline.rows, others), timeline.times, timeline.hours)


def _sureness(headings: list[str], below: list[Any]) -> int:
    return max(2 * ("period" in headings), sureness(headings, below))


def _by_period(rows: list[Row]) -> list[Row]:
    by_period: dict[int, Row] = {}
    for row in rows:
        if by_period.setdefault(row.whole("period"), row) is not row:
            row.fail(f"period {row.whole('period')} is given twice")
    for period in set(range(1, len(rows) + 1)) - by_period.keys():
        raise InputError(f"{rows[0].source}: period {period} is missing; periods count from 1")
    return [by_period[period] for period in sorted(by_period)]


def _captions(rows: list[Row]) -> list[str]:
    """Columns that say the same word in every row, as exports give their area or currency."""
    return [
        name
        for name, cell in rows[0].cells.items()
        if str(cell)[0].isalpha() and all(row.cells.get(name) == cell for row in rows)
    ]


def _values(rows: list[Row], others: list[str]) -> dict[str, list[float]]:
    names = dict.fromkeys(name for row in rows for name in row.cells)
    return {
        name: [row.number(name) for row in rows] for name in names if name not in (*others, UNNAMED)
    }
