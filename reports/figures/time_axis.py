"""An axis of periods, labelled by their times if they have any."""

from collections.abc import Callable
from datetime import datetime
from math import ceil
from typing import Any

import pandas as pd
from matplotlib.ticker import MaxNLocator

from ...models.tables import TIME

_MOST_TICKS = 12
# Ever rounder times. Each test applies to what the ones before it left.
_ROUND: tuple[Callable[[datetime], bool], ...] = (
    lambda at: at.minute % 15 == 0,
    lambda at: at.minute == 0,
    lambda at: at.hour % 3 == 0,
    lambda at: at.hour % 6 == 0,
    lambda at: at.hour == 0,
    lambda at: at.day in (1, 8, 15, 22),
    lambda at: at.day == 1,
    lambda at: at.month == 1,
)


def label_periods(axes: Any, frame: pd.DataFrame) -> None:
    """Period t spans t ± 0.5 on the axis, and its time stands at its start."""
    if TIME not in frame:
        axes.set_xlabel("period")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return
    rows = frame.drop_duplicates("period").sort_values("period")
    starts = list(zip(rows["period"], map(datetime.fromisoformat, rows[TIME]), strict=True))
    zones = {at.tzname() for _, at in starts}
    axes.set_xlabel("local time" if len(zones) > 1 else ", ".join(filter(None, ["time", *zones])))
    for is_round in _ROUND:
        if len(starts) > _MOST_TICKS and len(fewer := [s for s in starts if is_round(s[1])]) > 2:
            starts = fewer
    starts = starts[:: ceil(len(starts) / _MOST_TICKS)]
    axes.set_xticks([period - 0.5 for period, _ in starts], _labels([at for _, at in starts]))


def _labels(times: list[datetime]) -> list[str]:
    """The date, or the year, stands below the first tick that has it."""
    by_day = not any(at.hour or at.minute for at in times)
    clock = "%H:%M:%S" if any(at.second for at in times) else "%H:%M"
    upper, lower = ("%d %b", "%Y") if by_day else (clock, "%Y-%m-%d")
    below = [at.strftime(lower) for at in times]
    return [
        at.strftime(upper) + f"\n{text}" * (text != before)
        for at, text, before in zip(times, below, ["", *below], strict=False)
    ]
