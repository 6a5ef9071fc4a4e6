"""Investment: capacities that their owners choose, and the limits that grow with them.

An extendable asset states its limits at its nominal size. With the capacity K they become

    low × K / nominal ≤ output ≤ high × K / nominal,

and its owner pays the capital cost of K once. All periods and scenarios share K.
"""

from collections.abc import Mapping
from math import ceil, floor, inf
from typing import Any

import pyomo.environ as pyo

from ...cases.curves import Curve, Polynomial
from ...cases.records import AT_BUSES, times
from ..assembly import Assembly, Bounds
from ..market import Key, Role
from ..units import COUNT
from .cost_curves import priced


def add_capacities(parts: Assembly) -> None:
    """`TABLE_capacity[name]` is in MW, and `TABLE_capital_cost[name]` in $."""
    market, before = parts.market, set(parts.market.elements)
    for table in AT_BUSES:
        records = getattr(market.case, table)
        assets = {(each.name,): each for each in records if getattr(each, "extendable", False)}
        if not assets:
            continue
        ranges = {key: asset.capacity_range for key, asset in assets.items()}
        capacity = parts.variables(f"{table}_capacity", table, ranges, unit=parts.units.power)
        curves = {key: _curve(asset.capital_cost) for key, asset in assets.items()}
        costs = priced(parts, capacity, table, curves)
        parts.costs += parts.expressions(f"{table}_capital_cost", table, costs).values()
        _add_modules(parts, table, {k: each for k, each in assets.items() if each.module}, capacity)
        market.assets[table] = {asset.name: asset for asset in assets.values()}
    market.roles |= dict.fromkeys(market.elements.keys() - before, Role.DAY_AHEAD)
    market.timeless |= market.elements.keys() - before


def scale(model: pyo.ConcreteModel, table: str, name: Any) -> Any:
    """The factor on a record's limits: an expression if it is extendable, and else 1."""
    if (asset := model.market.assets.get(table, {}).get(name)) is None:
        return 1.0
    return model.component(f"{table}_capacity")[name] / asset.size


def widest(parts: Assembly, table: str, limits: Mapping[Key, Bounds]) -> Mapping[Key, Bounds]:
    """The bounds that hold at every capacity."""
    if not (assets := parts.market.assets.get(table)):
        return limits

    def reach(asset: Any, low: float, high: float) -> Bounds:
        shares = [capacity / asset.size for capacity in asset.capacity_range]
        return min(times(low, s) for s in shares), max(times(high, s) for s in shares)

    return {k: reach(assets[k[0]], *ends) if k[0] in assets else ends for k, ends in limits.items()}


def sized_variables(
    parts: Assembly, name: str, table: str, limits: Mapping[Key, Bounds], **more: Any
) -> pyo.Var:
    """Variables in MW or MWh, whose `limits` grow with the capacity."""
    bounds = widest(parts, table, limits)
    variable = parts.variables(name, table, bounds, unit=parts.units.power, **more)
    limit_by_capacity(parts, variable, table, limits)
    return variable


def limit_by_capacity(
    parts: Assembly, variable: pyo.Var, table: str, limits: Mapping[Key, Bounds]
) -> None:
    """The rows `VARIABLE_limit`. A limit of 0 is the variable's own bound."""
    if not (assets := parts.market.assets.get(table)):
        return
    rows: dict[Key, Any] = {}
    for key, (low, high) in limits.items():
        if key[0] in assets and (low or high):
            rows |= within(parts, table, key, low or -inf, variable[key], high or inf)
    parts.constraints(f"{variable.name}_limit", table, rows, unit=parts.units.power)


def within(
    parts: Assembly, table: str, key: Key, low: float, body: Any, high: float
) -> dict[Key, Any]:
    """The rows that hold `body` between limits of a record. An extendable one needs two."""
    name, *when = key
    if name not in parts.market.assets.get(table, ()):
        return {key: (low, body, high)}
    size = scale(parts.model, table, name)
    if low == high:
        return {(name, "fixed", *when): (body - low * size, 0.0)}
    rows: dict[Key, Any] = {}
    if low > -inf:
        rows[name, "least", *when] = (0.0, body - low * size, None)
    if high < inf:
        rows[name, "most", *when] = (None, body - high * size, 0.0)
    return rows


def _curve(cost: float | Curve) -> Curve:
    return cost if isinstance(cost, Curve) else Polynomial((0.0, cost))


def _add_modules(parts: Assembly, table: str, assets: dict[Key, Any], capacity: pyo.Var) -> None:
    if not assets:
        return
    counts = {}
    for key, asset in assets.items():
        least, most = (end / asset.module for end in asset.capacity_range)
        counts[key] = (ceil(least - 1e-9), floor(most + 1e-9) if most < inf else inf)
    modules = parts.variables(f"{table}_modules", table, counts, unit=COUNT, start=0.0)
    modules.domain = pyo.Integers
    rows = {key: (capacity[key] - each.module * modules[key], 0.0) for key, each in assets.items()}
    parts.constraints(f"{table}_modularity", table, rows, unit=parts.units.power)
