"""What a model remembers of the case it was built from."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ..cases.case import Case, Scenario
from .overlay import Overlay
from .units import Units, units_of

Key = tuple[Any, ...]
# The duals of constraints: the rise in the objective per unit rise in their limits.
Duals = Callable[[Iterable[Any]], np.ndarray]


SECURITY, OPERATOR = "after_outage", "operator"


class Security(NamedTuple):
    outages: tuple[Any, ...]
    emergency_rating: float


class Device(NamedTuple):
    """A user's block, which the model has under this name. Its powers are by snapshot."""

    name: str
    bus: int
    company: str | None
    power: dict[Key, Any]
    reactive: dict[Key, Any]
    cost: Any  # a named expression, in $ over all periods

    @property
    def label(self) -> str:
        return self.name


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


def timelines_of(case: Case, scenarios: Iterable[Scenario]) -> list[list[Snapshot]]:
    periods = range(1, case.periods + 1)
    futures: list[tuple[str | None, float, Case]] = [
        (s.name, s.probability, case.in_scenario(s)) for s in scenarios
    ]
    return [
        [Snapshot((t,) if name is None else (t, name), t, name, chance, seen) for t in periods]
        for name, chance, seen in futures or [(None, 1.0, case.active)]
    ]


class Element(StrEnum):
    """What the first index of a component names, which decides who owns it: a table of the case.

    A further kind of participant simply gives the name of its own table.
    """

    GENERATOR = "generators"
    LOAD = "loads"
    STORAGE = "storage"
    LINK = "links"
    DEVICE = "devices"
    BUS = "buses"
    BRANCH = "branches"
    PEER = "peers"
    ZONE = "zones"
    SYSTEM = "system"  # nobody: the index is the period


class Role(Enum):
    """What some components are for, which code outside the models must know."""

    LAW = auto()  # rows of physics, which decide flows and voltages from the injections
    POTENTIAL = auto()  # angles and voltages, of which only differences are power
    DAY_AHEAD = auto()  # decisions that all scenarios share (non-anticipativity)
    TRANSFER = auto()  # trade between zones, which the operator chooses and no law decides
    COMMON = auto()  # rows that every region knows


class Traits(NamedTuple):
    """What a network model is like. Code asks these, and never the network's name."""

    linear: bool  # and so lossless, but for shunts
    reactive: bool = False  # it has reactive power and voltage magnitudes
    kirchhoff: bool = True  # injections decide its flows, by Kirchhoff's voltage law
    relaxation: bool = False  # a convex relaxation of AC

    @property
    def has_ptdf(self) -> bool:
        return self.linear and self.kirchhoff and not self.reactive

    @property
    def quadratic_losses(self) -> bool:
        return not (self.linear or self.reactive)

    @property
    def full_ac(self) -> bool:
        return self.reactive and not (self.linear or self.relaxation)


@dataclass
class Market:
    """Kept on a model as `model.market`."""

    kind: str
    whole_case: Case
    network: str
    traits: Traits
    dc_convention: str
    scenarios: tuple[Scenario, ...]
    # Each scenario's snapshots, in the order of its periods.
    timelines: list[list[Snapshot]]
    # Every component that gridclear declared, by name. All others are the user's.
    elements: dict[str, str] = field(default_factory=dict)
    roles: dict[str, Role] = field(default_factory=dict)
    timeless: set[str] = field(default_factory=set)  # those whose index has no period
    # In a peer-to-peer market, the fee on each seller's contract with each buyer.
    contracts: dict[tuple[str, str], float] = field(default_factory=dict)
    security: Security | None = None
    # The records whose capacity is a decision, by table and name.
    assets: dict[str, dict[Any, Any]] = field(default_factory=dict)
    # The records, by table and name, whose numbers stand in declared constraints.
    quoted: set[tuple[str, Any]] = field(default_factory=set)
    # What the case's reader and the model left out.
    warnings: list[str] = field(default_factory=list)
    # The objective as gridclear wrote it. All that the model's has beyond it is the user's.
    objective: Any = None
    # Its builder, for the same market of another case.
    rebuild: Callable[[Case], Any] | None = None
    devices: dict[str, Device] = field(default_factory=dict)
    # The companies with a conduct, what they declare, and the functions that some answer by.
    strategic: list[str] = field(default_factory=list)
    offering_stores: set[Any] = field(default_factory=set)
    conduct: Overlay = field(default_factory=Overlay)
    policies: dict[str, Callable[..., Any]] = field(default_factory=dict)
    # In a zonal market: its `Zones`, and the overlay beneath which it is nodal.
    zones: Any = None
    zoning: Overlay = field(default_factory=Overlay)

    @cached_property
    def units(self) -> Units:
        return units_of(self.case)

    @property
    def case(self) -> Case:
        """Only what is in service."""
        return self.whole_case.active

    @property
    def notes(self) -> list[str]:
        """Why an optimum of this market may mean nothing."""
        if self.devices:
            return []
        case = self.case
        demand = any(load.p or load.flexible for load in case.loads)
        demand = demand or any(unit.p_min < 0 for unit in case.generators)
        return ["the case has no load"] * (not demand) + ["the case has no generator"] * (
            not case.generators
        )

    @property
    def snapshots(self) -> list[Snapshot]:
        return [snapshot for timeline in self.timelines for snapshot in timeline]

    def records(self, table: str, case: Case | None = None) -> Iterable[Any]:
        """Devices belong to the model, and all else to its case."""
        if table == Element.DEVICE:
            return self.devices.values()
        return getattr(case or self.case, table)

    def device_of(self, component: Any) -> str | None:
        """The name of the device that a Pyomo component is part of."""
        if not self.devices:
            return None
        while (block := component.parent_block()) is not None and block.parent_block() is not None:
            component = block
        return component.local_name if component.local_name in self.devices else None

    def each(self, table: str) -> Iterator[tuple[Any, Snapshot, Key]]:
        """Every record of one of the case's tables in every snapshot, with its model index."""
        for at in self.snapshots:
            for record in self.records(table, at.case):
                yield record, at, (record.name, *at.key)


def market_of(model: pyo.ConcreteModel) -> Market | None:
    """None for a model that gridclear did not build."""
    market = getattr(model, "market", None)
    return market if isinstance(market, Market) else None
