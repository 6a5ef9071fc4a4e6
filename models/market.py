"""What a model remembers of the case it was built from."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ..cases.case import Case, Scenario

Key = tuple[Any, ...]
# The duals of constraints: the rise in the objective per unit rise in their limits.
Duals = Callable[[Iterable[Any]], np.ndarray]


SECURITY = "after_outage"


class Security(NamedTuple):
    outages: tuple[Any, ...]
    emergency_rating: float


class Snapshot(NamedTuple):
    """One period of one scenario. `key` follows the element's name in every model index."""

    key: Key
    period: int
    scenario: str | None
    probability: float
    case: Case

    @property
    def hours(self) -> float:
        return self.case.length(self.period)

    @property
    def weight(self) -> float:
        """The expected hours that it counts for: from $/h to $, and from MW to MWh."""
        return self.probability * self.case.weight(self.period)


class Element(Enum):
    """What the first index of a component names, which decides who owns it."""

    GENERATOR = auto()
    LOAD = auto()
    STORAGE = auto()
    LINK = auto()
    BUS = auto()
    BRANCH = auto()
    PEER = auto()
    SYSTEM = auto()  # nobody: the index is the period


@dataclass
class Market:
    """Kept on a model as `model.market`."""

    kind: str
    whole_case: Case
    network: str
    dc_convention: str
    scenarios: tuple[Scenario, ...]
    # Each scenario's snapshots, in the order of its periods.
    timelines: list[list[Snapshot]]
    # Every component that gridclear declared, by name. All others are the user's.
    elements: dict[str, Element] = field(default_factory=dict)
    # In a peer-to-peer market, the fee on each seller's contract with each buyer.
    contracts: dict[tuple[str, str], float] = field(default_factory=dict)
    security: Security | None = None
    # The objective as gridclear wrote it. All that the model's has beyond it is the user's.
    objective: Any = None

    @property
    def case(self) -> Case:
        """Only what is in service."""
        return self.whole_case.active

    @property
    def snapshots(self) -> list[Snapshot]:
        return [snapshot for timeline in self.timelines for snapshot in timeline]

    def each(self, table: str) -> Iterator[tuple[Any, Snapshot, Key]]:
        """Every record of one of the case's tables in every snapshot, with its model index."""
        for at in self.snapshots:
            for record in getattr(at.case, table):
                yield record, at, (record.name, *at.key)


def market_of(model: pyo.ConcreteModel) -> Market | None:
    """None for a model that gridclear did not build."""
    market = getattr(model, "market", None)
    return market if isinstance(market, Market) else None
