"""Generators, loads, storage and links."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, sqrt
from typing import Any, ClassVar, NamedTuple

from ..curves import Curve, PiecewiseLinear
from .assets import Asset
from .values import Name, Profile, Varying, factor, in_period, times

Factors = Mapping[Any, float]
ENDINGS = ("refilled", "free", "cyclic")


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
class Generator(Asset):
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
        stop_cost: In $.
        start_cost_profile: For each period, a factor on the costs of starting and stopping.
        min_up, min_down: In hours.
        counts_periods: Whether its times are in periods instead, however long those are.
        start_ramp, stop_ramp: The most MW in its first and last period on.
        start_floor, stop_floor: The least MW in those, if above `p_min`.
        stop_reserve: The MW of reserve that it may hold beyond `stop_ramp`.
        initially_on, initial_hours, initial_p: Its state before period 1, for how long, and its MW.
            Any unit ramps from its `initial_p`.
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
    stop_cost: float = 0.0
    start_cost_profile: Profile = ()
    min_up: float = 0.0
    min_down: float = 0.0
    counts_periods: bool = False
    start_ramp: float | None = None
    stop_ramp: float | None = None
    start_floor: float = 0.0
    stop_floor: float = 0.0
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
        return _limits(self, period)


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

    def nominal(self, period: int) -> tuple[float, float]:
        """In MW and Mvar."""
        scale = factor(self.profile, period)
        return self.p * scale, self.q * scale

    def reactive(self, demand: Any, period: int) -> Any:
        """The reactive demand that goes with an active one, at the nominal power factor."""
        return self.q / self.p * demand if self.p else self.nominal(period)[1]


@dataclass(frozen=True, slots=True, kw_only=True)
class Storage(Asset):
    """A battery or reservoir at a `bus`.

    Attributes:
        power: The most MW either way, unless `charge_power` gives another limit on charging.
        energy: Its capacity, in MWh.
        availability, charge_availability: Profiles of factors on those two limits.
        efficiency: Of the round trip. Charging has its root, or `charge_efficiency`.
        initial, least, most: Its first, lowest and highest state of charge, as shares of `energy`.
        initial_mwh: Its first content, in place of `initial`.
        ending: "refilled" to at least its first state; "free"; or "cyclic", in which it begins as
            it ends, at a level of its choice.
        final_mwh: What its `ending` returns to, if that is not its first content.
        standing_loss: The share of its content that it loses in an hour.
        inflow: For each period, the MW that flow in by themselves. It may spill them.
        cost, charge_cost: Curves in $/h, against the MW discharged and charged.
        extra_cost, extra_charge_cost: Profiles of $/MWh on top of those.
        holding_cost, spill_cost: Profiles of $/h, for each MWh held and each MW spilled.

    The efficiencies, `least`, `most` and `standing_loss` may be one number for each period.
    """

    sized_by: ClassVar[str] = "power"

    name: Name
    bus: int
    power: float
    energy: float
    efficiency: Varying = 1.0
    initial: float = 0.5
    initial_mwh: float | None = None
    final_mwh: float | None = None
    least: Varying = 0.0
    most: Varying = 1.0
    ending: str = "refilled"  # one of ENDINGS
    charge_power: float | None = None  # if not `power`
    charge_efficiency: Varying | None = None  # if not the root of `efficiency`
    availability: Profile = ()
    charge_availability: Profile = ()
    standing_loss: Varying = 0.0
    initial_decays: bool = True  # whether the standing loss applies in the first period
    inflow: Profile = ()
    cost: Curve | None = None  # of discharging
    charge_cost: Curve | None = None
    extra_cost: Profile = ()
    extra_charge_cost: Profile = ()
    holding_cost: Profile = ()
    spill_cost: Profile = ()
    company: str | None = None
    in_service: bool = True
    origin: str = field(default="", compare=False, repr=False)

    @property
    def label(self) -> str:
        return f"storage {self.name}"

    @property
    def intake(self) -> float:
        return self.power if self.charge_power is None else self.charge_power

    @property
    def first_mwh(self) -> float:
        return times(self.energy, self.initial) if self.initial_mwh is None else self.initial_mwh

    def efficiencies(self, period: int) -> tuple[float, float]:
        """Of charging and of discharging."""
        both, given = in_period(self.efficiency, period), self.charge_efficiency
        charging = sqrt(both) if given is None else in_period(given, period)
        return charging, both / charging


@dataclass(frozen=True, slots=True)
class Outlet:
    """A further end of a link, which gets `efficiency` times what the link takes.

    A negative one draws power. A curve gives the MW delivered against the MW taken. `delays` has
    for each period how many periods ago its power was taken; before the first comes the last.
    """

    bus: int
    efficiency: Varying | PiecewiseLinear = 1.0
    delays: Profile = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Link(Asset):
    """An HVDC line, or any link whose flow is controlled.

    Attributes:
        p_min, p_max: The MW that it takes at its from end.
        availability, min_profile: Profiles of factors on `p_max` and on `p_min`.
        loss_fixed, loss_share: It delivers what it takes, less these MW and this share.
        efficiency: As for an `Outlet`, in place of `loss_share`.
        outlets: Its further ends, such as the heat of a CHP plant.
        q_from_min, q_from_max, q_to_min, q_to_max: The Mvar that each converter can inject.
        cost: A curve in $/h, against the MW taken.
        extra_cost, max_rise, max_fall, initial_p: As for a `Generator`.
    """

    name: Name
    from_bus: int
    to_bus: int
    p_max: float
    p_min: float = 0.0
    loss_fixed: float = 0.0
    loss_share: float = 0.0
    efficiency: Varying | PiecewiseLinear | None = None
    outlets: tuple[Outlet, ...] = ()
    q_from_min: float = 0.0
    q_from_max: float = 0.0
    q_to_min: float = 0.0
    q_to_max: float = 0.0
    cost: Curve | None = None
    availability: Profile = ()
    min_profile: Profile = ()
    extra_cost: Profile = ()
    max_rise: float = inf
    max_fall: float = inf
    initial_p: float | None = None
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

    @property
    def ends(self) -> tuple[Outlet, ...]:
        """All but its from end."""
        main = 1 - self.loss_share if self.efficiency is None else self.efficiency
        return Outlet(self.to_bus, main), *self.outlets

    def limits(self, period: int) -> tuple[float, float]:
        return _limits(self, period)

    def delivered(self, sent: Any) -> Any:
        """By `loss_share` and `loss_fixed`."""
        return (1 - self.loss_share) * sent - self.loss_fixed


def _limits(record: Generator | Link, period: int) -> tuple[float, float]:
    highest = times(record.p_max, factor(record.availability, period))
    return min(times(record.p_min, factor(record.min_profile, period)), highest), highest
