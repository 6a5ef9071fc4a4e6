"""From a pandapower network to a Case, by the rules of its optimal power flow."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ....errors import InputError, some
from ...case import Case
from .departures import departures
from .grid import Grid
from .inputs import passed_over
from .participants import Costs, add_shunts, generators, links, loads
from .tables import Network, read_network


def from_pandapower(net: Any) -> Case:
    name = str(net.get("name") or "pandapower")
    return _case(Network(name, name, net))


def read_pandapower(path: Path) -> Case:
    return _case(read_network(path))


def _case(net: Network) -> Case:
    grid, costs = Grid(net), Costs(net)
    add_shunts(grid)
    units = list(generators(grid, costs))
    titled = any(row.text("name") not in ("", str(row.index)) for row in net["bus"])
    case = Case(
        name=net.name,
        source=net.source,
        base_mva=net.base_mva,
        buses=tuple(bus if titled else replace(bus, title="") for bus in grid.buses.values()),
        branches=tuple(net.named(grid.branches)),
        generators=tuple(net.named(units)),
        loads=tuple(net.named(list(loads(grid)))),
        links=tuple(net.named(list(links(grid, costs)))),
    )
    if not costs.given:
        net.warn("it has no costs, so all power costs 1 $/MWh, as in pandapower")
    case = _with_one_slack_each(net, case)
    live = {bus.name for bus in case.buses if bus.in_service}
    for message in (*passed_over(net), *departures(net, live)):
        net.warn(message)
    return case


def _with_one_slack_each(net: Network, case: Case) -> Case:
    """As in runopp, an island keeps only its first slack, and is out of service if it has none."""
    live = case.active
    if not any(bus.reference for bus in live.buses):
        raise InputError(f"{net.source}: no ext_grid or slack gen is in service")
    order = {bus.name: place for place, bus in enumerate(case.buses)}
    dead: set[int] = set()
    spare: set[int] = set()
    for island in live.islands():
        slacks = sorted((bus.name for bus in island if bus.reference), key=order.__getitem__)
        spare.update(slacks[1:])
        if not slacks:
            dead.update(bus.name for bus in island)
    used = {unit.bus for unit in live.generators} | {load.bus for load in live.loads}
    used |= {bus for link in live.links for bus in (link.from_bus, link.to_bus)}
    if dead & used:
        net.warn(f"bus {some(sorted(dead & used))} has no path to a slack, and is left out")
    buses = [replace(bus, reference=False) if bus.name in spare else bus for bus in case.buses]
    return case.derived(
        buses=[replace(bus, in_service=False) if bus.name in dead else bus for bus in buses]
    )
