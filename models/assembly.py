"""A model under construction: the parts add components, injections and costs to it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from ..cases.case import Case, Scenario
from ..cases.zones import Zoning
from ..errors import InputError
from .market import Element, Key, Market, Role, Snapshot, Traits, timelines_of
from .units import Unit

Bounds = tuple[float, float]
FREE: Bounds = (-inf, inf)
_WIDEST_RANGE = 5e3  # typical units; the middle of a wider one is no place to start


def range_of(variable: Any) -> Bounds:
    low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -inf if low is None else low, inf if high is None else high


def _index(keys: Mapping[Key, Any]) -> Any:
    """Pyomo must be told if the keys differ in length."""
    return (
        pyo.Set(initialize=list(keys), dimen=None) if len(set(map(len, keys))) > 1 else list(keys)
    )


class Ledger:
    """The power that enters each bus in each snapshot, and the fixed demand there."""

    def __init__(self) -> None:
        self.injections: dict[Key, list[Any]] = defaultdict(list)
        self.demand: dict[Key, float] = defaultdict(float)

    def inject(self, bus: int, at: Snapshot, power: Any) -> None:
        self.injections[bus, *at.key].append(power)

    def consume(self, bus: int, at: Snapshot, power: float) -> None:
        self.demand[bus, *at.key] += power

    def balance(self, key: Key) -> tuple[Any, float]:
        """Demand stands alone on the right, so that the row's dual is the price."""
        # An empty sum must still be an expression, or Pyomo reads the row as True or False.
        supply = (
            pyo.quicksum(self.injections[key]) if self.injections[key] else LinearExpression([])
        )
        return supply, self.demand[key]


class Assembly:
    def __init__(
        self,
        kind: str,
        case: Case,
        network: str,
        traits: Traits,
        dc_convention: str = "matpower",
        scenarios: Sequence[Scenario] = (),
    ) -> None:
        timelines = timelines_of(case, scenarios)
        model = pyo.ConcreteModel(name=case.name)
        model.market = Market(
            kind, case, network, traits, dc_convention, tuple(scenarios), timelines
        )
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        model.base_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        model.base_factor[None] = 1 / case.base_mva  # a variable that users add is MW too
        self._open(model)

    @classmethod
    def reopened(cls, model: pyo.ConcreteModel) -> "Assembly":
        """To add to a model that is finished."""
        parts = cls.__new__(cls)
        parts._open(model)
        return parts

    def _open(self, model: pyo.ConcreteModel) -> None:
        self.model = model
        self.market: Market = model.market
        self.each = self.market.each
        self.base = self.market.whole_case.base_mva
        self.units = self.market.units
        self.active_power = Ledger()
        self.costs: list[Any] = []
        self.responsive = True  # whether flexible loads choose their demand
        self.commits = False  # whether committable units may switch
        self.zoning = Zoning.parse({})

    def variables(
        self,
        name: str,
        of: str,
        bounds: Mapping[Key, Bounds],
        *,
        unit: Unit,
        start: float | Mapping[Key, float] | None = None,
    ) -> pyo.Var:
        """Values start mid-range."""
        variable = self._add(name, of, pyo.Var(_index(bounds)), unit)
        if unit is self.units.angle or unit is self.units.voltage:
            self.market.roles[name] = Role.POTENTIAL
        starts = start if isinstance(start, Mapping) else dict.fromkeys(bounds, start)
        for data, (key, (low, high)) in zip(variable.values(), bounds.items(), strict=True):
            data.bounds = (low, high)
            middle = (low + high) / 2 if high - low < _WIDEST_RANGE * unit.typical else 0.0
            given = starts[key]
            data.set_value(min(max(middle if given is None else given, low), high), True)
        return variable

    def at_buses(self, values: Callable[[Case], Mapping[int, float]]) -> dict[Key, float]:
        """A value for each bus in each snapshot, found once for each scenario's grid."""
        return {
            (bus, *at.key): value
            for timeline in self.market.timelines
            for bus, value in values(timeline[0].case).items()
            for at in timeline
        }

    def decisions(self, name: str, of: str, bounds: Mapping[Key, Bounds], table: str) -> pyo.Var:
        """Participants' power. A day-ahead one has a single variable behind all scenarios."""
        ahead = {each.name: each for each in getattr(self.market.case, table) if each.day_ahead}
        if not (ahead and self.market.scenarios):
            return self.variables(name, of, bounds, unit=self.units.power)
        common: dict[Key, Bounds] = {}
        for (who, period, _), (low, high) in bounds.items():
            if who in ahead:
                least, most = common.get((who, period), FREE)
                common[who, period] = (max(low, least), min(high, most))
                if max(low, least) > min(high, most):
                    raise InputError(
                        f"{self.market.case.place(ahead[who].origin)}: {ahead[who].label} is "
                        "day-ahead, but no one value fits its limits in every scenario"
                    )
        early = self.variables(f"{name}_day_ahead", of, common, unit=self.units.power)
        self.market.roles[early.name] = Role.DAY_AHEAD
        adapting = {key: limits for key, limits in bounds.items() if key[0] not in ahead}
        late = self.variables(f"{name}_real_time", of, adapting, unit=self.units.power)
        every = {key: early[key[:2]] if key[0] in ahead else late[key] for key in bounds}
        return self._add(name, of, pyo.Reference(every, ctype=pyo.Var))

    def charge(self, payer: Any, at: Snapshot, cost: Any) -> None:
        """Add a participant's $/h to the objective, weighted as that participant believes."""
        beliefs = getattr(payer, "beliefs", None)
        own_view = beliefs and at.scenario is not None
        chance = payer.beliefs.get(at.scenario, 0.0) if own_view else at.probability
        self.costs.append(chance * at.case.weight(at.period) * cost)

    def constraints(self, name: str, of: str, rows: Mapping[Key, Any], *, unit: Unit) -> None:
        """A row is a Pyomo relation, `(body, value)` or `(low, body, high)`."""
        self._add(name, of, pyo.Constraint(_index(rows), rule=rows), unit)

    def laws(self, name: str, rows: Mapping[Key, Any]) -> None:
        """The physics of each branch, as rows of power."""
        self.constraints(name, Element.BRANCH, rows, unit=self.units.power)
        self.market.roles[name] = Role.LAW

    @staticmethod
    def equation(body: Any) -> tuple[Any, float]:
        """`body == 0` as a row, even if it holds no variable."""
        return (LinearExpression([]), -body) if isinstance(body, int | float) else (body, 0.0)

    def expressions(self, name: str, of: str, terms: Mapping[Key, Any]) -> pyo.Expression:
        return self._add(name, of, pyo.Expression(list(terms), initialize=terms))

    def parameters(self, name: str, values: Mapping[Key, float]) -> Mapping[Key, Any]:
        """Numbers that a revision can change."""
        if not values:
            return {}
        self.model.add_component(name, pyo.Param(list(values), initialize=values, mutable=True))
        return self.model.component(name)

    def finish(self) -> pyo.ConcreteModel:
        """Balance every bus and minimize the expected cost less utility."""
        rows = {key: self.active_power.balance(key) for _, _, key in self.each("buses")}
        self.constraints("balance", Element.BUS, rows, unit=self.units.power)
        self.model.objective = pyo.Objective(expr=pyo.quicksum(self.costs))
        self.market.objective = self.model.objective.expr
        return self.model

    def add_to_objective(self, cost: Any) -> None:
        """Of a finished model, whose objective the user may have changed."""
        market = self.market
        for objective in self.model.component_data_objects(pyo.Objective, True, descend_into=False):
            untouched = objective.expr is market.objective
            objective.expr = objective.expr + (cost if objective.is_minimizing() else -cost)
            market.objective = objective.expr if untouched else market.objective + cost

    def _add(self, name: str, of: str, component: Any, unit: Unit | None = None) -> Any:
        self.model.add_component(name, component)
        self.market.elements[name] = of
        if unit is not None:
            self.model.scaling_factor.set_value(component, 1 / unit.typical, expand=False)
            self.model.base_factor.set_value(component, 1 / unit.base, expand=False)
        return component
