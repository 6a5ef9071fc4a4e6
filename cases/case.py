"""A checked grid with its participants, and the views of it that models need."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from math import fsum, inf
from operator import attrgetter
from typing import Any

from .records import (
    AT_BUSES,
    PARTICIPANTS,
    TABLES,
    Branch,
    Bus,
    Capability,
    CaseData,
    Generator,
    Link,
    Load,
    Name,
    Profile,
    Scenario,
    Storage,
    buses_of,
    factor,
)
from .validation import validate

__all__ = [
    "Branch",
    "Bus",
    "Capability",
    "Case",
    "Generator",
    "Link",
    "Load",
    "Name",
    "Profile",
    "Scenario",
    "Storage",
    "factor",
]


@dataclass(frozen=True, kw_only=True)
class Case(CaseData):
    """A grid with its participants. It is checked when it is made, and never changed.

    Attributes:
        buses, branches, generators, loads, storage, links, scenarios: Tuples of records.
        base_mva: The base of per-unit impedances.
        periods: How many there are. Every profile has one factor for each.
        hours: The length of all periods, or of each.
        weights: The hours that each period counts for in costs, if it stands for more than itself.
        times: The start of each period as ISO text, if known. They label tables and figures.
        reserve: The spinning reserve that each period needs, in MW.
        warnings: What its reader left out. They stay with every result of the case.
    """

    _made: bool = field(default=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        # Any copy but a `derived` one inherits this mark, and so counts as edited.
        object.__setattr__(self, "edited", self.edited or self._made)
        object.__setattr__(self, "_made", True)
        for table in TABLES:
            object.__setattr__(self, table, tuple(getattr(self, table)))
        for name in ("hours", "weights"):
            if isinstance(given := getattr(self, name), Iterable):
                object.__setattr__(self, name, tuple(given))
        texts = (each.isoformat() if isinstance(each, date) else each for each in self.times)
        object.__setattr__(self, "times", tuple(texts))
        validate(self)

    def __repr__(self) -> str:
        return (
            f"<Case {self.name}: {len(self.buses)} buses, {len(self.branches)} branches, "
            f"{len(self.generators)} generators, {len(self.loads)} loads, {self.periods} periods>"
        )

    def replace(self, **changes: Any) -> "Case":
        """A checked copy with other values for these fields. Its errors blame no file."""
        return replace(self, **changes)

    def derived(self, **changes: Any) -> "Case":
        """Like `replace`, for gridclear's own changes: errors still name the file and line."""
        return replace(self, **changes, _made=False)

    def part(self, **changes: Any) -> "Case":
        """Some of its records or periods, which were checked with it."""
        part = copy(self)
        vars(part).pop("active", None)
        vars(part).update(changes)
        return part

    def warned_of(self, texts: Iterable[str]) -> "Case":
        found = tuple(dict.fromkeys((*self.warnings, *texts)))
        return self if found == self.warnings else self.derived(warnings=found)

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
            **{name: len(getattr(self, name)) for name in PARTICIPANTS if name != "loads"},
            "periods": self.periods,
            "hours": fsum(map(self.length, range(1, self.periods + 1))),
            "scenarios": len(self.scenarios),
        }

    @property
    def has_commitment(self) -> bool:
        return any(unit.committable for unit in self.active.generators)

    @property
    def has_investment(self) -> bool:
        assets = (each for name in AT_BUSES for each in getattr(self.active, name))
        return any(getattr(each, "extendable", False) for each in assets)

    @cached_property
    def active(self) -> "Case":
        """Only what is in service. A bus that is not takes along all that is attached to it.

        Scenarios stay with the whole case, since they may name what is out of service.
        """
        live = {bus.name for bus in self.buses if bus.in_service}

        def in_service(record: Any) -> bool:
            return record.in_service and live.issuperset(buses_of(record))

        tables = {name: tuple(filter(in_service, getattr(self, name))) for name in AT_BUSES}
        buses = tuple(bus for bus in self.buses if bus.in_service)
        return self.part(buses=buses, scenarios=(), **tables)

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
        return live.derived(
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
