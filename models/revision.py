"""A built model, moved to other numbers: loads, availabilities, ratings, costs and first states.

A case that differs in anything else needs a model of its own.
"""

from collections.abc import Iterator
from dataclasses import fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression

from ..cases.case import Case, factor
from ..cases.curves import Polynomial
from ..cases.records import AT_BUSES
from .assembly import Bounds
from .market import Market, Snapshot, timelines_of
from .participants.loads import fixed_demand

_BALANCES = ("balance", "reactive_balance")
# The variable that each profile bounds, and the parameter that each profile of costs fills.
_BOUNDED = {"availability": "p", "min_profile": "p", "profile": "d", "rating_profile": "flow"}
_PRICED = {"extra_cost": "p_extra_cost", "utility_profile": "d_utility_profile"}
# For the state before period 1: its parameter, and the rows that hold that.
_STATES = {
    ("storage", "initial_mwh"): ("stored_initial", "storage_content"),
    ("generators", "initial_p"): ("p_initial", "ramp"),
    ("links", "initial_p"): ("sent_initial", "link_ramp"),
    ("loads", "energy"): ("d_energy", "energy_need"),
}


class Changes(NamedTuple):
    """What was changed in the model, in its own measures."""

    variables: list[Any]
    bounds: list[Bounds]
    equations: list[Any]
    sides: np.ndarray  # the right-hand side of each equation
    costs: bool
    rows: list[Any]  # whose constants hold a changed parameter


class _Difference(NamedTuple):
    table: str
    record: Any  # as it is now
    field: str
    timeline: list[Snapshot]


class Revisable:
    def __init__(self, model: pyo.ConcreteModel) -> None:
        self._model, market = model, model.market
        self._market: Market = market
        names = _BALANCES[: 1 + market.traits.reactive]
        self._rows = [row for name in names for row in model.component(name).values()]
        place = {key: k for k, key in enumerate(model.balance)}
        buses = [place[load.bus, *at.key] for load, at, _ in market.each("loads")]
        self._row_of_load = np.add.outer(len(place) * np.arange(len(names)), buses).astype(int)
        self._sides = np.array([row.ub for row in self._rows])
        self._besides_loads = self._sides - self._demand()

    def move_to(self, case: Case) -> Changes | None:
        """None if the case needs another model. This one is then as it was."""
        market = self._market
        designed = market.contracts or market.security or market.strategic
        fixed_base = market.zones and not isinstance(market.zones.rules.base_case, str)
        if designed or fixed_base or not _alike(market.whole_case, case):
            return None
        timelines = timelines_of(case, market.scenarios)
        differences = list(_differences(market.timelines, timelines))
        if not all(each and self._follows(each) for each in differences):
            return None
        market.whole_case, market.timelines = case, timelines
        return self._apply([each for each in differences if each])

    def _follows(self, difference: _Difference) -> bool:
        """Whether the numbers that `_apply` sets are all that the builders made of this field."""
        table, record, field, timeline = difference
        market, key = self._market, (record.name, *timeline[0].key)
        if (table, record.name) in market.quoted or record.name in market.assets.get(table, ()):
            return False
        if table == "generators" and "reserve_room" in market.elements:
            return field in _PRICED and key in self._model.component(_PRICED[field])
        if (table, field) in _STATES:
            ends_alike = table != "storage" or record.final_mwh is not None
            return ends_alike and not (market.scenarios or getattr(record, "committable", False))
        if table == "branches":
            is_bound = market.traits.linear and not (market.traits.reactive or market.zones)
            return field == "rating_profile" and is_bound
        if table == "loads" and key not in self._model.d:
            return field in ("profile", "utility_profile")
        if table not in ("generators", "loads") or getattr(record, "committable", False):
            return False
        if field in _PRICED:
            return key in (self._model.component(_PRICED[field]) or ())
        curve = record.cost if table == "generators" else record.utility
        smooth = curve is None or isinstance(curve, Polynomial)  # segments end at the limits
        return field in _BOUNDED and smooth and not (record.day_ahead and market.scenarios)

    def _apply(self, differences: list[_Difference]) -> Changes:
        variables, bounds, costs, restated = [], [], False, []
        for table, record, field, timeline in differences:
            if (table, field) in _STATES:
                parameter, held = (self._model.component(n) or {} for n in _STATES[table, field])
                if record.name in parameter:
                    parameter[record.name] = getattr(record, field)
                    restated += [
                        held[key] for key in (record.name, (record.name, 1)) if key in held
                    ]
                continue
            component = self._model.component(_PRICED.get(field) or _BOUNDED[field]) or {}
            if (record.name, *timeline[0].key) not in component:
                continue  # a load that does not respond
            for at in timeline:
                item = component[record.name, *at.key]
                if field in _PRICED:
                    item.value, costs = factor(getattr(record, field), at.period), True
                    continue
                if table == "branches":
                    item.bounds = limits = (-record.limit(at.period), record.limit(at.period))
                else:
                    item.bounds = limits = record.limits(at.period)
                variables.append(item)
                bounds.append(limits)
        sides = self._besides_loads + self._demand()
        changed = np.flatnonzero(sides != self._sides)
        rows, self._sides = [self._rows[k] for k in changed], sides
        for row, side in zip(rows, sides[changed].tolist(), strict=True):
            row.set_value(EqualityExpression((row.expr.args[0], side)))
        if self._market.zones and self._market.zones.domain:
            restated += self._market.zones.domain.follow(self._model)
        return Changes(variables, bounds, rows, sides[changed], costs, restated)

    def _demand(self) -> np.ndarray:
        demand = fixed_demand(self._model)[: len(self._row_of_load)]
        return np.bincount(self._row_of_load.ravel(), demand.ravel(), len(self._rows))


def _alike(old: Case, new: Case) -> bool:
    """But for their participants and branches."""
    return set(_differing(old, new)) <= set(AT_BUSES)


def _differences(
    before: list[list[Snapshot]], after: list[list[Snapshot]]
) -> Iterator[_Difference | None]:
    """None stands for records that came or went, and for a profile that did."""
    for (old, *_), timeline in zip(before, after, strict=True):
        for table in AT_BUSES:
            were, are = getattr(old.case, table), getattr(timeline[0].case, table)
            if len(were) != len(are):
                yield None
            for was, record in zip(were, are, strict=False):
                for field in _differing(was, record):
                    kept = all(getattr(each, field) not in (None, ()) for each in (was, record))
                    yield _Difference(table, record, field, timeline) if kept else None


def _differing(old: Any, new: Any) -> list[str]:
    names = () if old is new else _compared(old.__class__)
    return [name for name in names if getattr(old, name) != getattr(new, name)]


@cache
def _compared(kind: type) -> list[str]:
    return [each.name for each in fields(kind) if each.compare]
