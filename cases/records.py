"""The records of a grid and its participants: MW, Mvar, degrees and per-unit impedances.

`origin` says where a record was read ("line 31"), for error messages. A profile holds one
multiplier per period; an empty one means 1 throughout. A `day_ahead` participant cannot adapt to
the scenario, and `beliefs` are its own probabilities of the scenarios.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from math import inf
from typing import Any, NamedTuple, get_args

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
    """A node of the grid. `name` is its number.

    Attributes:
        title: What a format that names its buses by text calls it.
        reference: Whether it is the slack bus of its island, held at `angle` degrees.
        v_min, v_max: Voltage limits, in per unit.
        shunt_mw, shunt_mvar: The MW that its shunt takes, and the Mvar it gives, at 1 per unit.
        area, zone: Numbers by which regions can be chosen.
        origin: The place in a file, for errors.
    """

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
    """A line or transformer: a π section behind a tap. With no impedance it is a closed switch.

    Attributes:
        r, x, charging: Series impedance and total shunt susceptance, in per unit.
        rating: The limit at each end, in MVA; on DC, in MW.
        tap, shift: The ratio at the from end, and its phase shift in degrees.
        angle_min, angle_max: Limits on θ_from − θ_to, in degrees.
        limits_current: On AC, whether `rating` holds at 1 per unit and grows with the voltage.
        end_shunts: On AC, further admittances at its two ends, in per unit.
        feeder: The name of the feeder whose substation this is.
        company: Its TransCo.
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
    """A PQ capability curve. Its limits run straight through two outputs, and beyond.

    Attributes:
        p1, p2: The two outputs, in MW.
        q1_min, q1_max, q2_min, q2_max: The reactive range at each, in Mvar.
    """

    p1: float
    p2: float
    q1_min: float
    q1_max: float
    q2_min: float
    q2_max: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Generator:
    """A generating unit at a `bus`. A profile has one number for each period.

    Attributes:
        p_min, p_max, q_min, q_max: Limits in MW and Mvar; see also `capability`.
        cost, reactive_cost: Curves in $/h, against MW and Mvar.
        availability, min_profile: Profiles of factors on `p_max` and on `p_min`.
        extra_cost: A profile of $/MWh on top of its cost.
        ramp: In MW an hour, either way.
        max_rise, max_fall: In MW from one period to the next, however long those are.
        committable: Whether it may be off. It has its fixed cost and its `p_min` only while on.
        must_run: Whether a committable unit is on throughout.
        start_cost: One amount in $, or pairs of hours off and an amount.
        min_up, min_down: In hours.
        start_ramp, stop_ramp: The most MW in its first and last period on.
        stop_reserve: The MW of reserve that it may hold beyond `stop_ramp`.
        initially_on, initial_hours, initial_p: Its state before period 1, for how long, and its MW.
        day_ahead: Whether its output is the same in all scenarios.
        beliefs: Its own probability of each scenario, by name.
        company: Its owner; by default it is one by itself.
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
    """A demand at a `bus`: inelastic, elastic or deferrable.

    Attributes:
        p, q: The nominal demand, in MW and Mvar.
        utility: A curve in $/h against MW, which makes it elastic.
        p_min, p_max: The MW between which a flexible load chooses; by default 0 and `p`.
        energy: The least MWh that it takes over all periods, which makes it deferrable.
        profile: For each period, a factor on `p`, `q` and the limits.
        utility_profile: For each period, a factor on the utility.
        day_ahead, beliefs, company: As for a `Generator`.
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
    """A battery or reservoir at a `bus`.

    Attributes:
        power: The most MW either way, unless `charge_power` gives another limit on charging.
        energy: Its capacity, in MWh.
        efficiency: Of the round trip. Charging has its root, or `charge_efficiency`.
        initial, least: Its first and its lowest state of charge, as shares of `energy`.
        ending: "refilled" to at least its first state; "free"; or "cyclic", in which it begins as
            it ends, at a level of its choice.
        standing_loss: The share of its content that it loses in an hour.
        inflow: For each period, the MW that flow in by themselves. It may spill them.
        cost, charge_cost: Curves in $/h, against the MW discharged and charged.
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
    """An HVDC line, or any link whose flow is controlled.

    Attributes:
        p_min, p_max: The MW that it takes at its from end.
        availability: For each period, a factor on `p_max`.
        loss_fixed, loss_share: It delivers what it takes, less these MW and this share.
        q_from_min, q_from_max, q_to_min, q_to_max: The Mvar that each converter can inject.
        cost: A curve in $/h, against the MW taken.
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
    """One possible future, which occurs with its `probability`.

    Attributes:
        availability, cost: A factor for each generator that differs, by its name.
        load: A factor for each load that differs, by its name.
        outages: The names of the branches that are out.
    """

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
    edited: bool = field(default=False, compare=False)  # in Python, since it was read

    def length(self, period: int) -> float:
        return self.hours[period - 1] if isinstance(self.hours, tuple) else self.hours

    def weight(self, period: int) -> float:
        return self.weights[period - 1] if self.weights else self.length(period)

    def place(self, origin: str = "") -> str:
        """The file and line to name in an error."""
        if self.edited:
            return f"{self.name}, as edited in Python"
        if origin and not origin.startswith(("line ", "mpc.")):
            return origin  # it names a file of its own
        return ", ".join(filter(None, (self.source, origin))) if self.source else self.name


# The tables of records. All but the scenarios are of things at buses, which can be out of service.
TABLES = tuple(
    each.name for each in fields(CaseData) if any(map(is_dataclass, get_args(each.type)))
)
AT_BUSES = tuple(name for name in TABLES if name not in ("buses", "scenarios"))
PARTICIPANTS = tuple(name for name in AT_BUSES if name != "branches")


def bus_fields(record: Any) -> list[str]:
    """The names of the fields that say where a branch or participant is connected."""
    return [name for name in ("from_bus", "to_bus", "bus") if name in record.__slots__]
