"""Who owns the elements of a market."""

from collections.abc import Callable
from typing import Any

from ..cases.case import Generator, Load
from .market import Element, Market

OPERATOR = "operator"

# The owner of a variable, or the home of a constraint; None leaves it open.
Ownership = Callable[[Any], str | None]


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


def _by_element(market: Market, owners: dict[Element, dict[Any, str]]) -> Ownership:
    by_component = {name: owners[element] for name, element in market.elements.items()}

    def owner(data: Any) -> str | None:
        table = by_component.get(data.parent_component().name)
        if table is None:
            return None
        index = data.index()
        return table[index[0] if isinstance(index, tuple) else index]

    return owner
