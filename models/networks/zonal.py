"""Zonal markets: one price a zone, and trade between zones within NTCs or a flow-based domain.

    injections − export = demand at each bus,        Σ export = net position of each zone

The `dc` network lies beneath, with its flows fixed at 0 and its laws off. Lifting the overlay
`market.zoning` gives the nodal market, for the redispatch and the first best.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from ...cases.regions import Regions
from ...cases.zones import Zoning, transfer_capacities, zones_of
from ...errors import InputError
from ..assembly import FREE, Assembly, Bounds
from ..market import Element, Key, Role, Traits
from .dc import add_dc_network
from .dc_flows import DcFlows


@dataclass
class Zones:
    """Kept as `market.zones`."""

    rules: Zoning
    of_bus: Regions
    grids: list[DcFlows]  # by scenario
    domain: Any = field(default=None, repr=False)  # if it is flow-based

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.of_bus.values()))


def add_zonal_network(parts: Assembly) -> None:
    """One price a zone, and transfers within net transfer capacities (NTCs)."""
    add_zones(parts, _add_transfers)


def add_zones(parts: Assembly, add_coupling: Callable[[Assembly, Zones], None]) -> None:
    market, model, unit = parts.market, parts.model, parts.units.power
    for name in market.assets.get(Element.BRANCH, ()):
        raise InputError(f"a zonal market builds no lines, and branch {name} is extendable")
    of_bus, before = zones_of(market.whole_case, parts.zoning.zones), set(market.elements)
    add_dc_network(parts)
    nodal = [name for name in market.elements if name not in before]
    zones = Zones(parts.zoning, of_bus, [DcFlows(model, line[0]) for line in market.timelines])

    at_buses = dict.fromkeys((key for _, _, key in parts.each("buses")), FREE)
    export, exports = parts.variables("export", Element.BUS, at_buses, unit=unit), defaultdict(list)
    for bus, at, key in parts.each("buses"):
        parts.active_power.inject(bus.name, at, -export[key])
        exports[of_bus[bus.name], *at.key].append(export[key])
    position = parts.variables(
        "net_position", Element.ZONE, dict.fromkeys(exports, FREE), unit=unit
    )
    totals = {key: (pyo.quicksum(own) - position[key], 0.0) for key, own in exports.items()}
    parts.constraints("zone_total", Element.ZONE, totals, unit=unit)
    add_coupling(parts, zones)

    overlay = market.zoning
    for name in market.elements:
        if name not in before and (rows := model.component(name)).ctype is pyo.Constraint:
            overlay.lay(rows, "active", name in nodal, name not in nodal)
    overlay.lay(model.flow, "fixed", False, True)
    overlay.lay(export, "fixed", True, False)
    overlay.lay(market, "traits", Traits(linear=True), market.traits)
    overlay.set(market, "zones", zones)


def _add_transfers(parts: Assembly, zones: Zones) -> None:
    """`transfer[a, b]` is the MW from a to b, and negative the other way."""
    order, unit = zones.names.index, parts.units.power
    limits: dict[Key, Bounds] = {}
    for timeline in parts.market.timelines:
        ntc = transfer_capacities(timeline[0].case, zones.of_bus, zones.rules)
        for start, end in (border for border in ntc if order(border[0]) < order(border[1])):
            for at, there, back in zip(timeline, ntc[start, end], ntc[end, start], strict=True):
                limits[start, end, *at.key] = (-back, there)
    transfer = parts.variables("transfer", Element.ZONE, limits, unit=unit, start=0.0)
    parts.market.roles["transfer"] = Role.TRANSFER
    left = dict(parts.model.net_position.items())
    for (start, end, *when), mw in transfer.items():
        left[start, *when] = left[start, *when] - mw
        left[end, *when] = left[end, *when] + mw
    rows = {key: (body, 0.0) for key, body in left.items()}
    parts.constraints("zone_balance", Element.ZONE, rows, unit=unit)
