"""From a pandapower network to a Case, by the rules of its optimal power flow."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....errors import InputError, some
from ...case import Case
from .grid import Grid
from .participants import Costs, add_shunts, generators, links, loads
from .tables import Network, read_network

_UNMODELLED = (
    *("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc"),
    *("line_dc", "load_dc", "source_dc", "controller"),
)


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
    for what in _unmodelled(net):
        net.warn(f"{what} not modelled")
    return _only_supplied(net, case)


def _only_supplied(net: Network, case: Case) -> Case:
    """As in pandapower, what no branch joins to a slack is out of service."""
    live = case.active
    if not any(bus.reference for bus in live.buses):
        raise InputError(f"{net.source}: no ext_grid or slack gen is in service")
    islands = [island for island in live.islands() if not any(bus.reference for bus in island)]
    dead = {bus.name for island in islands for bus in island}
    used = {unit.bus for unit in live.generators} | {load.bus for load in live.loads}
    used |= {bus for link in live.links for bus in (link.from_bus, link.to_bus)}
    if dead & used:
        net.warn(f"bus {some(sorted(dead & used))} has no path to a slack, and is left out")
    return case.derived(
        buses=[replace(bus, in_service=False) if bus.name in dead else bus for bus in case.buses]
    )


def _unmodelled(net: Network) -> Iterator[str]:
    for table in _UNMODELLED:
        if any(row.in_service for row in net[table]):
            yield f"the table {table} is"
    for table, prefix, what in (
        ("load", "const_", "loads that depend on the voltage are"),
        ("gen", "reactive_capability_curve", "the capability curves of gen are"),
        ("sgen", "reactive_capability_curve", "the capability curves of sgen are"),
        ("line", "tdpf", "resistances that depend on the temperature are"),
    ):
        cells = (cell for row in net[table] if row.in_service for cell in row.cells.items())
        if any(str(column).startswith(prefix) and value for column, value in cells):
            yield what
    if any(row.in_service for row in (*net["asymmetric_load"], *net["asymmetric_sgen"])):
        yield "the phases are added up; their imbalance is"
    if any(row.in_service and row.flag("controllable") for row in net["storage"]):
        yield "as in pandapower, the energy in storage is"
