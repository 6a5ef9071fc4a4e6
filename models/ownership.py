"""Who owns the elements of a market."""

from collections.abc import Callable, Sequence
from typing import Any

from ..cases.case import Name
from ..cases.regions import Regions
from .market import OPERATOR, Element, Market, Role
from .participants.kinds import KINDS, peers_of

# The owner of a variable; None leaves it open.
Ownership = Callable[[Any], str | None]
# The owners that hold a constraint. Empty leaves it to the owner of most of its variables.
Holders = Callable[[Any], Sequence[str]]
Tables = dict[str, dict[Any, Any]]


def company_of(participant: Any) -> str:
    """A participant that names no company is one by itself."""
    return participant.company or participant.label


def by_company(market: Market) -> Ownership:
    """Companies own their units and loads. The operator owns the network."""
    return _by_element(market, _participants(market, company_of) | _network(market))


def by_label(market: Market) -> Ownership:
    """Each unit and load stands for itself. The operator owns the network."""
    return _by_element(market, _participants(market, lambda each: each.label) | _network(market))


def by_bus(market: Market) -> Callable[[Any], Any]:
    """Where a participant's or a bus's variable is."""
    buses = {bus.name: bus.name for bus in market.case.buses}
    return _by_element(market, _participants(market, lambda each: each.bus) | {Element.BUS: buses})


def held_by_operator(market: Market) -> Holders:
    """The operator holds the network's equations, and so every balance."""
    look_up = _by_element(market, _network(market))
    return lambda item: [OPERATOR] if look_up(item) else []


def transco_of(market: Market, regions: Regions) -> dict[Name, str]:
    """Each branch's company, or else the TransCo of the region at its from end."""
    return {
        line.name: line.company or f"TransCo {regions[line.from_bus]}"
        for line in market.case.branches
    }


def by_transco(market: Market, regions: Regions) -> tuple[Ownership, Holders]:
    """Companies own their units and loads, and TransCos their lines and the angles at them."""
    lines = transco_of(market, regions)
    buses = {bus.name: OPERATOR for bus in market.case.buses}
    for line in market.case.branches:
        buses[line.from_bus] = buses[line.to_bus] = lines[line.name]
    owners = _participants(market, company_of)
    owners[Element.BUS], owners[Element.BRANCH] = buses, lines
    holders = _by_element(market, {Element.BRANCH: {k: (v,) for k, v in lines.items()}})
    return _by_element(market, owners), lambda constraint: holders(constraint) or ()


def by_region(
    market: Market, regions: Regions, lines: dict[Name, str] | None = None
) -> tuple[Ownership, Holders]:
    """A region owns all that is at its buses.

    Both ends of a tie line hold its equations, unless `lines` gives each line to one region.
    """
    case = market.case
    at = {bus: f"region {name}" for bus, name in regions.items()}
    owners = _participants(market, lambda participant: at[participant.bus])
    owners[Element.BUS] = at
    if market.contracts:
        owners[Element.PEER][OPERATOR] = at[case.reference_buses()[0].name]
    ends: dict[Name, tuple[str, ...]] = {
        line.name: (f"region {lines[line.name]}",)
        if lines
        else (at[line.from_bus], at[line.to_bus])
        for line in case.branches
    }
    owners[Element.BRANCH] = {name: holders[0] for name, holders in ends.items()}
    buses = {bus: (name,) for bus, name in at.items()}
    zones = market.zones.of_bus.items() if market.zones else ()
    owners[Element.ZONE] = {zone: at[bus] for bus, zone in zones}
    hubs = {zone: (name,) for zone, name in owners[Element.ZONE].items()}
    holders = _by_element(market, {Element.BUS: buses, Element.BRANCH: ends, Element.ZONE: hubs})
    common = [name for name, role in market.roles.items() if role is Role.COMMON]

    def holders_of(constraint: Any) -> Sequence[str]:
        if common and constraint.parent_component().local_name in common:
            return list(owners[Element.ZONE].values())
        return holders(constraint) or ()

    return _by_element(market, owners), holders_of


def scenario_of(market: Market, item: Any) -> str | None:
    """That of a variable or constraint; None if it is day-ahead, or the user's own.

    A device's belongs to the scenario whose name stands in its index, or in that of its block.
    """
    if market.scenarios and market.device_of(item):
        names = {scenario.name for scenario in market.scenarios}
        while item is not None:
            index = item.index() if isinstance(item.index(), tuple) else (item.index(),)
            for name in names.intersection(index):
                return name
            item = item.parent_block()
        return None
    name = item.parent_component().name
    if (
        market.scenarios
        and name in market.elements
        and market.roles.get(name) is not Role.DAY_AHEAD
    ):
        return item.index()[-1]
    return None


def period_place(market: Market, name: str) -> int | None:
    """Where the index of a component has its period, from the end; None if it has none."""
    if name not in market.elements or name in market.timeless:
        return None
    return -2 if market.scenarios and market.roles.get(name) is not Role.DAY_AHEAD else -1


def hours_of(market: Market, item: Any) -> float | None:
    """The expected hours that its period counts for; None if it has no period."""
    if (place := period_place(market, item.parent_component().name)) is None:
        return None
    index = item.index() if isinstance(item.index(), tuple) else (item.index(),)
    chances = (each.probability for each in market.scenarios if each.name == index[-1])
    return market.case.weight(index[place]) * (next(chances) if place == -2 else 1.0)


def by_scenario(market: Market) -> tuple[Ownership, Holders]:
    """A scenario owns all that happens in it. All hold the rows of day-ahead decisions."""
    every = [f"scenario {scenario.name}" for scenario in market.scenarios]
    ahead = {unit.name for unit in market.case.generators if unit.day_ahead}

    def owner(item: Any) -> str | None:
        scenario = scenario_of(market, item)
        return None if scenario is None else f"scenario {scenario}"

    def holders(constraint: Any) -> Sequence[str]:
        name = constraint.parent_component().name
        if market.roles.get(name) is Role.DAY_AHEAD or (
            name == "ramp" and constraint.index()[0] in ahead
        ):
            return every
        return list(filter(None, [owner(constraint)]))

    return owner, holders


def _participants(market: Market, owner: Callable[[Any], str]) -> Tables:
    tables = {kind.table: market.records(kind.table) for kind in KINDS}
    found = {kind: {each.name: owner(each) for each in table} for kind, table in tables.items()}
    if market.contracts:  # a peer's contracts go with the first of its participants
        found[Element.PEER] = {
            company_of(each): owner(each) for each in reversed(peers_of(market.case))
        }
        found[Element.PEER][OPERATOR] = OPERATOR
    return found


def _network(market: Market) -> Tables:
    return {
        Element.BUS: {bus.name: OPERATOR for bus in market.case.buses},
        Element.BRANCH: {branch.name: OPERATOR for branch in market.case.branches},
        Element.ZONE: dict.fromkeys(market.zones.names if market.zones else (), OPERATOR),
    }


def _by_element(market: Market, tables: Tables) -> Callable[[Any], Any]:
    """Look a variable or constraint up by the element in its index; None for the user's own."""
    by_component: dict[int, tuple[dict[Any, Any] | None, str | None]] = {}

    def look_up(data: Any) -> Any:
        component = data.parent_component()
        if id(component) not in by_component:  # asking Pyomo for a name is slow
            device = market.device_of(component)
            element = Element.DEVICE if device else market.elements.get(component.name)
            by_component[id(component)] = tables.get(element or ""), device
        table, device = by_component[id(component)]
        if table is None:
            return None
        index = device or data.index()
        return table[index[0] if isinstance(index, tuple) else index]

    return look_up
