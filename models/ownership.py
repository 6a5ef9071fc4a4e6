"""Who owns the elements of a market."""

from collections.abc import Callable, Sequence
from typing import Any

from ..cases.case import Generator, Load
from ..cases.regions import Regions
from .market import Element, Market

OPERATOR = "operator"

# The owner of a variable; None leaves it open.
Ownership = Callable[[Any], str | None]
# The owners that hold a constraint. Empty leaves it to the owner of most of its variables.
Holders = Callable[[Any], Sequence[str]]


def company_of(participant: Generator | Load) -> str:
    """A participant that names no company is one by itself."""
    return participant.company or participant.label


def by_company(market: Market) -> Ownership:
    """Companies own their units and loads. The operator owns the network."""
    case = market.case
    return _by_element(
        market,
        {
            Element.GENERATOR: {unit.name: company_of(unit) for unit in case.generators},
            Element.LOAD: {load.name: company_of(load) for load in case.loads},
            Element.BUS: {bus.name: OPERATOR for bus in case.buses},
            Element.BRANCH: {branch.name: OPERATOR for branch in case.branches},
        },
    )


def by_region(market: Market, regions: Regions) -> tuple[Ownership, Holders]:
    """A region owns all that is at its buses. Both ends of a tie line hold its equations."""
    case = market.case
    at = {bus: f"region {name}" for bus, name in regions.items()}
    owners: dict[Element, dict[Any, Any]] = {
        Element.GENERATOR: {unit.name: at[unit.bus] for unit in case.generators},
        Element.LOAD: {load.name: at[load.bus] for load in case.loads},
        Element.BUS: at,
        Element.BRANCH: {branch.name: at[branch.from_bus] for branch in case.branches},
    }
    ends = {line.name: (at[line.from_bus], at[line.to_bus]) for line in case.branches}
    buses = {bus: (name,) for bus, name in at.items()}
    holders = _by_element(market, {Element.BUS: buses, Element.BRANCH: ends})
    return _by_element(market, owners), lambda constraint: holders(constraint) or ()


def _by_element(market: Market, tables: dict[Element, dict[Any, Any]]) -> Callable[[Any], Any]:
    """Look a variable or constraint up by the element in its index; None for the user's own."""
    by_component = {name: tables.get(element) for name, element in market.elements.items()}

    def look_up(data: Any) -> Any:
        table = by_component.get(data.parent_component().name)
        if table is None:
            return None
        index = data.index()
        return table[index[0] if isinstance(index, tuple) else index]

    return look_up
