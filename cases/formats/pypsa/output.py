"""The range and the ramps of a generator, a link or a process."""

from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError
from ...records import Term
from .components import Component
from .sizes import in_mw, is_investment, peak_and_profile, size_of


class Ramps(NamedTuple):
    """In PyPSA's MW. Of a running limit and its limit at a switch, one alone makes the other 1."""

    up: float
    start: float
    down: float
    stop: float


class Output:
    """Our power is `sign` times PyPSA's. `lows` and `highs` are ours."""

    def __init__(self, row: Component) -> None:
        self.row, self.size, self.sign = row, size_of(row), sign_of(row)
        ends = [in_mw(self.size, row.series(name)) for name in ("p_min_pu", "p_max_pu")]
        self.lows, self.highs = (self.sign * end + 0.0 for end in ends[:: int(np.sign(self.sign))])
        self.fixed = self.sign * row.series("p_set", gaps=True)

    def range(self, switched: bool = False) -> dict[str, Any]:
        """A set point is a limit of its own, unless it can take the place of the range."""
        row, lows, highs = self.row, self.lows, self.highs
        slack = 1e-9 * np.fmin(abs(highs), abs(lows))
        if not switched and row["active"] and (lows > highs + slack).any():
            raise InputError(f"{row.origin}: p_min_pu is above p_max_pu")
        outside = (self.fixed < lows - slack) | (self.fixed > highs + slack)
        if switched or is_investment(row) or outside.any():
            row.limit("p_set", power(row), low=self.fixed / self.sign, high=self.fixed / self.sign)
        else:
            lows, highs = (np.where(np.isnan(self.fixed), end, self.fixed) for end in (lows, highs))
        lows = np.minimum(lows, highs) if len(lows) > 1 else lows
        p_min, min_profile = peak_and_profile(lows, lows.min() if lows.min() < 0 else None)
        p_max, availability = peak_and_profile(highs)
        own = power(row, self.sign)
        row.limit("p_min_pu", own, low=lows if p_min == -inf else -inf)
        row.limit("p_max_pu", own, high=highs if p_max == inf else inf)
        limits = {"p_min": min(p_min, p_max), "p_max": p_max}
        return limits | {"min_profile": min_profile, "availability": availability}

    def ramps(self) -> Ramps:
        found: list[float] = []
        for pair in (("up", "start_up"), ("down", "shut_down")):
            shares = np.array([self.row[f"ramp_limit_{name}"] for name in pair], float)
            given = not np.isnan(shares).all()
            found += (
                in_mw(self.size, np.nan_to_num(shares, nan=1.0)).tolist() if given else [inf] * 2
            )
        return Ramps(*found)

    def running_ramps(self) -> dict[str, Any]:
        """Of one that is always on."""
        row, ramps = self.row, self.ramps()
        if min(ramps) == inf:
            return {}
        before = row["p_init"]
        if row.network.release < (1, 4) and not row["up_time_before"] > 0:
            before = 0.0 if is_investment(row) else self._first_after_rest(ramps)
        rise, fall = (abs(self.sign) * mw for mw in (ramps.up, ramps.down))
        rise, fall = (rise, fall) if self.sign > 0 else (fall, rise)
        initial_p = None if isnan(before) else self.sign * before
        return {"max_rise": rise, "max_fall": fall, "initial_p": initial_p}

    def _first_after_rest(self, ramps: Ramps) -> float:
        """Before PyPSA 1.4 it starts as a committable one does, but only beside such a one."""
        row = self.row
        kin = row.network.tables[row.kind].static
        starts = bool((kin["committable"] & kin["active"]).any())
        low, high = np.full((2, len(row.network.hours)), np.nan)
        if ramps.up < inf:
            high[0] = starts * ramps.start
        if ramps.down < inf:
            low[0] = starts * ramps.stop - ramps.down
        row.limit("first ramp", power(row), low=low, high=high)
        return np.nan


def sign_of(row: Component) -> float:
    if (sign := row["sign"] if row.kind == "Generator" else 1.0) == 0:
        raise InputError(f"{row.origin}: its sign is 0")
    return sign


def power(row: Component, weight: np.ndarray | float = 1.0) -> Term:
    """`weight` times its power as PyPSA counts it."""
    return row.term("p" if row.kind == "Generator" else "sent", weight / sign_of(row))
