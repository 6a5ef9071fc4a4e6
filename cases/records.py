"""The records of a grid and its participants: MW, Mvar, degrees and per-unit impedances.

`origin` says where a record was read ("line 31"), for error messages. A profile holds one
multiplier per period; an empty one means 1 throughout. A `day_ahead` participant cannot adapt to
the scenario, and `beliefs` are its own probabilities of the scenarios.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from .curves import Curve

Name = int | str
Profile = tuple[float, ...]
Factors = Mapping[Any, float]
ENDINGS = ("refilled", "free", "cyclic")


def factor(profile: Profile, period: int) -> float:
    """The profile's multiplier in a period, counted from 1."""
    return profile[period - 1] if profile else 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Bus:
    """`title` is what a format that names its buses by text calls this one."""

    name: int
    title: str = ""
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
    """A π section behind a transformer. With no impedance it is a closed switch.

    If it `limits_current`, its `rating` holds at 1 per unit and grows with the voltage.
    `end_shunts` are admittances at its two ends beyond the charging. Only AC has either.
    """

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
    limits_current: bool = False
    end_shunts: tuple[complex, complex] = (0j, 0j)
    feeder: str = ""  # the one whose substation this is
    company: str | None = None
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)


class Capability(NamedTuple):
    """The reactive range at two outputs. Its limits run straight through both, and beyond."""

    p1: float
    p2: float
    q1_min: float
    q1_max: float
    q2_min: float
    q2_max: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Generator:
    """`availability` scales `p_max`, and `min_profile` scales `p_min`.

    `ramp` is in MW an hour. `max_fall` and `max_rise` are in MW from one period to the next,
    however long those are. `extra_cost` adds $/MWh in each period.

    A `committable` unit has its fixed cost and its `p_min` only while it is on. `start_cost` is
    one amount, or (hours off, amount) pairs. `start_ramp` and `stop_ramp` limit its output in its
    first and last period on; in the last it may hold `stop_reserve` beyond that. Before period 1
    it had been on or off for `initial_hours`, and made `initial_p`.
    """

    name: Name
    bus: int
    p_max: float
    p_min: float = 0.0
    q_min: float = 0.0
    q_max: float = 0.0
    cost: Curve | None = None
    reactive_cost: Curve | None = None
    capability: Capability | None = None
    free_power_factor: bool = False  # else one that only consumes may keep its power factor
    ramp: float = inf
    max_fall: float = inf
    max_rise: float = inf
    availability: Profile = ()
    min_profile: Profile = ()
    extra_cost: Profile = ()
    committable: bool = False
    must_run: bool = False
    start_cost: float | tuple[tuple[float, float], ...] = 0.0
    min_up: float = 0.0
    min_down: float = 0.0
    start_ramp: float | None = None
    stop_ramp: float | None = None
    stop_reserve: float = 0.0
    initially_on: bool = False
    initial_hours: float = inf
    initial_p: float | None = None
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
        return min(self.p_min * factor(self.min_profile, period), highest), highest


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

    It starts `initial` full, as a share, and stays `least` full. By its `ending` it ends at least
    as full as it began, as it likes, or in a cycle: then it begins as it ends, at a level of its
    choice. It loses the share `standing_loss` an hour, and may spill its `inflow`, in MW.
    """

    name: Name
    bus: int
    power: float
    energy: float
    efficiency: float = 1.0
    initial: float = 0.5
    least: float = 0.0
    ending: str = "refilled"  # one of ENDINGS
    charge_power: float | None = None  # if not `power`
    charge_efficiency: float | None = None  # if not the root of `efficiency`
    standing_loss: float = 0.0
    initial_decays: bool = True  # whether the standing loss applies in the first period
    inflow: Profile = ()
    cost: Curve | None = None  # of discharging
    charge_cost: Curve | None = None
    company: str | None = None
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)

    @property
    def label(self) -> str:
        return f"storage {self.name}"

    @property
    def intake(self) -> float:
        return self.power if self.charge_power is None else self.charge_power


@dataclass(frozen=True, slots=True, kw_only=True)
class Link:
    """A DC line. It takes `p_min` to `p_max` MW at its from end, at a `cost` if it has one.

    It delivers that less `loss_fixed` MW and the share `loss_share`. `availability` scales `p_max`.
    """

    name: Name
    from_bus: int
    to_bus: int
    p_max: float
    p_min: float = 0.0
    loss_fixed: float = 0.0
    loss_share: float = 0.0
    q_from_min: float = 0.0
    q_from_max: float = 0.0
    q_to_min: float = 0.0
    q_to_max: float = 0.0
    cost: Curve | None = None
    availability: Profile = ()
    company: str | None = None
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)

    @property
    def label(self) -> str:
        return f"link {self.name}"

    @property
    def bus(self) -> int:
        """Where it counts as being, for regions."""
        return self.from_bus

    def limits(self, period: int) -> tuple[float, float]:
        highest = self.p_max * factor(self.availability, period)
        return min(self.p_min, highest), highest

    def delivered(self, sent: Any) -> Any:
        return (1 - self.loss_share) * sent - self.loss_fixed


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
    """The tables of a case, before they are checked.

    `hours` is the length of all periods, or of each. `weights` are the hours that they count for
    in costs and payments, if they stand for more than themselves.
    """

    name: str
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...] = ()
    generators: tuple[Generator, ...] = ()
    loads: tuple[Load, ...] = ()
    storage: tuple[Storage, ...] = ()
    links: tuple[Link, ...] = ()
    scenarios: tuple[Scenario, ...] = ()
    base_mva: float = 100.0
    periods: int = 1
    hours: float | Profile = 1.0
    weights: Profile = ()
    reserve: Profile = ()  # the spinning reserve needed in each period, in MW
    source: str = field(default="", compare=False)

    def length(self, period: int) -> float:
        return self.hours[period - 1] if isinstance(self.hours, tuple) else self.hours

    def weight(self, period: int) -> float:
        return self.weights[period - 1] if self.weights else self.length(period)

    def place(self, origin: str = "") -> str:
        """The file and line to name in an error."""
        if origin and not origin.startswith(("line ", "mpc.")):
            return origin  # it names a file of its own
        return ", ".join(filter(None, (self.source or self.name, origin)))
