"""A grid and its participants, in MW, Mvar, degrees and per-unit impedances.

`origin` says where a record was read ("line 31"), for error messages. A profile holds one
multiplier per period; an empty one means 1 throughout. A `day_ahead` participant cannot adapt to
the scenario, and `beliefs` are its own probabilities of the scenarios.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import fsum, inf
from operator import attrgetter
from typing import Any

from .curves import Curve
from .validation import validate

Name = int | str
Profile = tuple[float, ...]
Factors = Mapping[Any, float]


def factor(profile: Profile, period: int) -> float:
    """The profile's multiplier in a period, counted from 1."""
    return profile[period - 1] if profile else 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Bus:
    name: int
    reference: bool = False
    angle: float = 0.0
    v_min: float = 0.9
    v_max: float = 1.1
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    area: int = 1
    zone: int = 1
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Branch:
    name: Name
    from_bus: int
    to_bus: int
    x: float
    r: float = 0.0
    charging: float = 0.0
    rating: float = inf
    tap: float = 1.0
    shift: float = 0.0
    angle_min: float = -inf
    angle_max: float = inf
    company: str | None = None
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Generator:
    """`ramp` limits the change between periods. `availability` scales `p_max`."""

    name: Name
    bus: int
    p_max: float
    p_min: float = 0.0
    q_min: float = 0.0
    q_max: float = 0.0
    cost: Curve | None = None
    reactive_cost: Curve | None = None
    ramp: float = inf
    availability: Profile = ()
    day_ahead: bool = False
    beliefs: Factors = field(default_factory=dict)
    company: str | None = None
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)

    @property
    def label(self) -> str:
        return f"generator {self.name}"

    def limits(self, period: int) -> tuple[float, float]:
        highest = self.p_max * factor(self.availability, period)
        return min(self.p_min, highest), highest


@dataclass(frozen=True, slots=True, kw_only=True)
class Load:
    """A demand of `p` MW. With a `utility` it is elastic between `p_min` and `p_max`.

    `energy` makes it deferrable: the least it takes over all periods, in MWh. `profile` scales
    `p`, `q` and the limits; `utility_profile` scales the utility.
    """

    name: Name
    bus: int
    p: float
    q: float = 0.0
    utility: Curve | None = None
    p_min: float | None = None
    p_max: float | None = None
    energy: float | None = None
    profile: Profile = ()
    utility_profile: Profile = ()
    day_ahead: bool = False
    beliefs: Factors = field(default_factory=dict)
    company: str | None = None
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)

    @property
    def label(self) -> str:
        return f"load {self.name}"

    @property
    def flexible(self) -> bool:
        return self.utility is not None or self.energy is not None

    @property
    def span(self) -> tuple[float, float]:
        """The limits before the profile: from nothing to `p` unless given."""
        lowest = 0.0 if self.p_min is None else self.p_min
        return lowest, self.p if self.p_max is None else self.p_max

    def limits(self, period: int) -> tuple[float, float]:
        lowest, highest = self.span
        scale = factor(self.profile, period)
        return lowest * scale, highest * scale

    def reactive(self, demand: Any, period: int) -> Any:
        """The reactive demand that goes with an active one, at the nominal power factor."""
        return self.q / self.p * demand if self.p else self.q * factor(self.profile, period)


@dataclass(frozen=True, slots=True, kw_only=True)
class Storage:
    """`power` in MW either way, `energy` in MWh, and the round trip's `efficiency`.

    It starts `initial` full, as a share, and must end at least as full.
    """

    name: Name
    bus: int
    power: float
    energy: float
    efficiency: float = 1.0
    initial: float = 0.5
    company: str | None = None
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)

    @property
    def label(self) -> str:
        return f"storage {self.name}"


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    """Factors on generators' `availability` and `cost` and on each `load`, by their names."""

    name: str
    probability: float
    availability: Factors = field(default_factory=dict)
    load: Factors = field(default_factory=dict)
    cost: Factors = field(default_factory=dict)
    outages: tuple[Name, ...] = ()
    origin: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Case:
    """Checked when it is made, and never changed: `replace` gives a checked copy."""

    name: str
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...] = ()
    generators: tuple[Generator, ...] = ()
    loads: tuple[Load, ...] = ()
    storage: tuple[Storage, ...] = ()
    scenarios: tuple[Scenario, ...] = ()
    base_mva: float = 100.0
    periods: int = 1
    source: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        for table in ("buses", "branches", "generators", "loads", "storage", "scenarios"):
            object.__setattr__(self, table, tuple(getattr(self, table)))
        validate(self)

    def __repr__(self) -> str:
        return (
            f"<Case {self.name}: {len(self.buses)} buses, {len(self.branches)} branches, "
            f"{len(self.generators)} generators, {len(self.loads)} loads, {self.periods} periods>"
        )

    def replace(self, **changes: Any) -> "Case":
        return replace(self, **changes)

    def place(self, origin: str = "") -> str:
        """The file and line to name in an error."""
        if origin and not origin.startswith(("line ", "mpc.")):
            return origin  # it names a file of its own
        return ", ".join(filter(None, (self.source or self.name, origin)))

    def info(self) -> dict[str, Any]:
        """Counts and totals over every row, in service or not."""
        active = self.active
        return {
            "case": self.name,
            "base_mva": self.base_mva,
            "buses": len(self.buses),
            "generators": len(self.generators),
            "branches": len(self.branches),
            "load_mw": fsum(load.p for load in self.loads),
            "load_mvar": fsum(load.q for load in self.loads),
            "sum_r": fsum(branch.r for branch in self.branches),
            "sum_x": fsum(branch.x for branch in self.branches),
            "buses_in_service": len(active.buses),
            "generators_in_service": len(active.generators),
            "branches_in_service": len(active.branches),
            "limited_branches": sum(branch.rating < inf for branch in active.branches),
            "capacity_mw": sum(max(unit.p_max, 0.0) for unit in active.generators),
            "islands": sum(1 for _ in active.islands()),
            "areas": len({bus.area for bus in active.buses}),
            "zones": len({bus.zone for bus in active.buses}),
            "has_costs": all(unit.cost is not None for unit in active.generators),
            "storage": len(self.storage),
            "periods": self.periods,
            "scenarios": len(self.scenarios),
        }

    @cached_property
    def active(self) -> "Case":
        """Only what is in service. A bus that is not takes along all that is attached to it.

        Scenarios stay with the whole case, since they may name what is out of service.
        """
        live = {bus.name for bus in self.buses if bus.in_service}
        return self.replace(
            buses=[bus for bus in self.buses if bus.in_service],
            branches=[
                branch
                for branch in self.branches
                if branch.in_service and branch.from_bus in live and branch.to_bus in live
            ],
            generators=[unit for unit in self.generators if unit.in_service and unit.bus in live],
            storage=[store for store in self.storage if store.in_service and store.bus in live],
            scenarios=(),
            loads=[load for load in self.loads if load.in_service and load.bus in live],
        )

    def in_scenario(self, scenario: Scenario) -> "Case":
        """What is in service, as it is if that scenario occurs."""

        def scaled(profile: Profile, by: float) -> Profile:
            return tuple(by * value for value in profile or (1.0,) * self.periods)

        def changed_unit(unit: Generator) -> Generator:
            if unit.name in scenario.availability:
                availability = scaled(unit.availability, scenario.availability[unit.name])
                unit = replace(unit, availability=availability)
            if unit.name in scenario.cost and unit.cost is not None:
                unit = replace(unit, cost=unit.cost.times(scenario.cost[unit.name]))
            return unit

        def changed_load(load: Load) -> Load:
            if (by := scenario.load.get(load.name)) is None:
                return load
            energy = None if load.energy is None else by * load.energy
            return replace(load, profile=scaled(load.profile, by), energy=energy)

        live = self.active
        return live.replace(
            branches=[line for line in live.branches if line.name not in scenario.outages],
            generators=map(changed_unit, live.generators),
            loads=map(changed_load, live.loads),
        )

    def islands(self) -> Iterator[list[Bus]]:
        """The groups of buses that branches join."""
        neighbours: dict[int, list[int]] = {bus.name: [] for bus in self.buses}
        for branch in self.branches:
            neighbours[branch.from_bus].append(branch.to_bus)
            neighbours[branch.to_bus].append(branch.from_bus)
        unseen = {bus.name: bus for bus in self.buses}
        for first in self.buses:
            if first.name in unseen:
                island = [unseen.pop(first.name)]
                for bus in island:
                    island += [unseen.pop(name) for name in neighbours[bus.name] if name in unseen]
                yield island

    def reference_buses(self) -> list[Bus]:
        """The declared reference buses, and the lowest bus of each island that has none."""
        return [
            bus
            for island in self.islands()
            for bus in [bus for bus in island if bus.reference]
            or [min(island, key=attrgetter("name"))]
        ]
