"""A case as a rolling market sees it: a window of periods, from the state that it has reached."""

from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from math import inf
from typing import Any

from ..errors import InputError
from .case import Case, Generator, Link, Load, Storage
from .periods import in_periods, spliced
from .records import PARTICIPANTS

# The value of a variable of the model, by its name, its record and the period; None if it has none.
Values = Callable[[str, Any, int], float | None]


class Windows:
    """`expected` is the case with the profiles that are forecast."""

    def __init__(self, case: Case, expected: Case | None, length: int, step: int) -> None:
        _check(case)
        self._case, self._expected = case, expected or case
        self._length, self._step = length, step
        self.first = 1
        self._state: dict[tuple[str, Any], dict[str, Any]] = {
            ("storage", store.name): {"initial_mwh": store.first_mwh, "final_mwh": _final(store)}
            for store in case.active.storage
            if store.ending != "cyclic"
        }
        needy = [load for load in self._expected.active.loads if load.energy is not None]
        self._needs = {load.name: load.energy or 0.0 for load in needy}
        self._room = {load.name: _room_after(load, case) for load in needy}

    @property
    def last(self) -> int:
        return min(self.first + self._length - 1, self._case.periods)

    @property
    def kept(self) -> int:
        """How many of this window's periods. None are left after the last window."""
        return min(self._step, self._case.periods - self.first + 1)

    def now(self) -> Case:
        """A deferrable load must take what it could not take after the window."""
        window = in_periods(self._case, self.first, self.last)
        if self._expected is not self._case:
            window = spliced(window, in_periods(self._expected, self.first, self.last), self.kept)
        state = self._state | {
            ("loads", name): {"energy": max(need - self._room[name][self.last], 0.0)}
            for name, need in self._needs.items()
        }
        tables = {
            table: tuple(
                replace(each, **own) if (own := state.get((table, each.name))) else each
                for each in getattr(window, table)
            )
            for table in PARTICIPANTS
        }
        before = self._case.length(self.first - 1) if self.first > 1 else window.length(1)
        return window.part(**tables, hours_before=None if before == window.length(1) else before)

    def move_on(self, window: Case, value: Values) -> None:
        """From the solution of `window`, which is the case `now`."""
        kept = self.kept
        for store in window.storage:
            self._state["storage", store.name] = _store_after(store, window, kept, value)
        for unit in window.generators:
            self._state["generators", unit.name] = _unit_after(unit, window, kept, value)
        for link in window.links:
            self._state["links", link.name] = _last_output(link, value("sent", link, kept))
        for load in (each for each in window.loads if each.name in self._needs):
            taken = (window.length(t) * (value("d", load, t) or 0.0) for t in range(1, kept + 1))
            self._needs[load.name] -= sum(taken)
        self.first += kept


def _check(case: Case) -> None:
    live = case.active
    whole = [
        f"the limit {limit.name!r} is over all periods"
        for limit in live.limits
        if not limit.each_period
    ]
    whole += ["a capacity is chosen once for all periods"] * case.has_investment
    for link in live.links:
        whole += [f"{link.label} delivers with a delay"] * any(end.delays for end in link.outlets)
    for cause in whole:
        raise InputError(f"{case.place()}: it cannot be cleared in windows, since {cause}")


def _final(store: Storage) -> float:
    return store.first_mwh if store.final_mwh is None else store.final_mwh


def _room_after(load: Load, case: Case) -> list[float]:
    """For each period from 0, the most MWh that it can take in all later ones."""
    most = (case.length(t) * load.limits(t)[1] for t in range(case.periods, 0, -1))
    return list(accumulate(most, initial=0.0))[::-1]


def _store_after(store: Storage, window: Case, kept: int, value: Values) -> dict[str, Any]:
    """A cyclic one chose its first state in the first window, where it is also the last."""
    final = value("stored", store, window.periods) if store.final_mwh is None else store.final_mwh
    return {"initial_mwh": value("stored", store, kept), "final_mwh": final, "initial_decays": True}


def _unit_after(unit: Generator, window: Case, kept: int, value: Values) -> dict[str, Any]:
    made = value("p", unit, kept)
    if value("on", unit, kept) is None:
        return _last_output(unit, made)
    is_on, hours = unit.initially_on, unit.initial_hours
    for period in range(1, kept + 1):
        now_on = (value("on", unit, period) or 0.0) > 0.5
        lasted = 1.0 if unit.counts_periods else window.length(period)
        is_on, hours = now_on, lasted + (hours if now_on == is_on else 0.0)
    made = min(max(made or 0.0, unit.p_min), unit.p_max) * is_on
    return {"initially_on": is_on, "initial_hours": hours, "initial_p": made}


def _last_output(record: Generator | Link, made: float | None) -> dict[str, Any]:
    ramps = min(getattr(record, "ramp", inf), record.max_rise, record.max_fall) < inf
    return {"initial_p": made} if ramps else {}
