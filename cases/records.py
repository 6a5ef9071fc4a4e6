"""The records of a grid and its participants: MW, Mvar, degrees and per-unit impedances.

`origin` says where a record was read ("line 31"), for error messages. A profile holds one
multiplier per period; an empty one means 1 throughout. A `day_ahead` participant cannot adapt to
the scenario, and `beliefs` are its own probabilities of the scenarios.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

from .curves import Curve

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
class CaseData:
    """The tables of a case, before they are checked."""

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

    def place(self, origin: str = "") -> str:
        """The file and line to name in an error."""
        if origin and not origin.startswith(("line ", "mpc.")):
            return origin  # it names a file of its own
        return ", ".join(filter(None, (self.source or self.name, origin)))
