"""The tables of a zonal market, with the flows that its dispatch would cause."""

from collections.abc import Iterator
from math import nan
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from .assembly import range_of
from .market import Duals
from .ports import read
from .tables import table

_OVERLOADED = 1e-4  # share of the rating


def physical_flows(model: pyo.ConcreteModel) -> np.ndarray:
    """In the order of `market.each("branches")`."""
    market = model.market
    exports = read(list(model.export.values()), 0).reshape(
        len(market.timelines), market.case.periods, -1
    )
    flows = (grid.flows(own.T).T for grid, own in zip(market.zones.grids, exports, strict=True))
    return np.concatenate([each.ravel() for each in flows])


def zone_tables(
    model: pyo.ConcreteModel, duals: Duals, prices: pd.DataFrame, flows: pd.DataFrame
) -> dict[str, Any]:
    market, zones = model.market, model.market.zones
    first = {zone: k for k, zone in reversed(list(enumerate(zones.of_bus.values())))}
    by_bus = prices["price"].to_numpy().reshape(len(market.snapshots), -1)
    positions = (
        (zone, at.period, at.scenario, price[first[zone]], model.net_position[zone, *at.key].value)
        for at, price in zip(market.snapshots, by_bus, strict=True)
        for zone in zones.names
    )
    excess = flows["p_mw"].abs() - flows["limit"]
    over = flows.assign(excess_mw=excess)[excess > _OVERLOADED * flows["limit"].clip(lower=1.0)]
    return {
        "zones": table("zones", positions),
        "transfers": table("transfers", _transfers(model)),
        "critical_branches": table("critical_branches", _critical_branches(model, duals)),
        "overloads": over[table("overloads").columns].reset_index(drop=True),
        "network": {"zone_of_bus": list(zones.of_bus.values())},
    }


def _transfers(model: pyo.ConcreteModel) -> Iterator[tuple[Any, ...]]:
    """Each in the direction that it takes."""
    for (start, end, *when), variable in (model.component("transfer") or {}).items():
        (low, high), mw = range_of(variable), variable.value
        way = (start, end, mw, high) if mw >= 0 else (end, start, -mw, -low)
        yield *way[:2], *(*when, None)[:2], way[2] + 0.0, way[3] if way[3] < np.inf else nan


def _critical_branches(model: pyo.ConcreteModel, duals: Duals) -> Iterator[tuple[Any, ...]]:
    market, zones = model.market, model.market.zones
    for name, by_scenario in zones.domain.critical.items() if zones.domain else ():
        component = model.component(name)
        for timeline, critical in zip(market.timelines, by_scenario, strict=True):
            for at in timeline:
                rows = [component[*who, *at.key] for who in critical.names]
                traded = critical.ptdf @ [model.net_position[k, *at.key].value for k in zones.names]
                prices = abs(duals(rows)) / (at.weight or nan)
                for who, row, mw, price in zip(critical.names, rows, traded, prices, strict=True):
                    margins = (
                        nan if row.ub is None else row.ub,
                        nan if row.lb is None else -row.lb,
                    )
                    yield *(*who, None)[:2], at.period, at.scenario, mw, *margins, price


def zonal_ptdfs(market: Any) -> Iterator[tuple[Any, ...]]:
    """The rows of `zonal_ptdf`, which no solution changes."""
    zones = market.zones
    for by_scenario in zones.domain.critical.values() if zones and zones.domain else ():
        for (first, *_), critical in zip(market.timelines, by_scenario, strict=True):
            for who, factors in zip(critical.names, critical.ptdf.tolist(), strict=True):
                for zone, factor in zip(zones.names, factors, strict=True):
                    yield *(*who, None)[:2], first.scenario, zone, factor
