"""The tables of a case, and its scenarios."""

from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, get_args

from .grid import Branch, Bus
from .limits import Limit
from .participants import Factors, Generator, Link, Load, Storage
from .values import Name, Profile, in_period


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
    limits: tuple[Limit, ...] = ()
    base_mva: float = 100.0
    periods: int = 1
    hours: float | Profile = 1.0
    weights: Profile = ()
    hours_before: float | None = None  # of the period that `initial_p` is from, if it differs
    # Each period's start as ISO text. They are labels: no model depends on them.
    times: tuple[str, ...] = field(default=(), compare=False)
    reserve: Profile = ()  # the spinning reserve needed in each period, in MW
    source: str = field(default="", compare=False)
    edited: bool = field(default=False, compare=False)  # in Python, since it was read
    warnings: tuple[str, ...] = field(default=(), compare=False)  # of its reader

    def length(self, period: int) -> float:
        return in_period(self.hours, period)

    def weight(self, period: int) -> float:
        return self.weights[period - 1] if self.weights else self.length(period)

    def place(self, origin: str = "") -> str:
        """The file and line to name in an error."""
        if self.edited:
            return f"{self.name}, as edited in Python"
        if origin and not origin.startswith(("line ", "mpc.")):
            return origin  # it names a file of its own
        return ", ".join(filter(None, (self.source, origin))) if self.source else self.name


# The tables of records. What is at buses can be out of service.
TABLES = tuple(
    each.name for each in fields(CaseData) if any(map(is_dataclass, get_args(each.type)))
)
AT_BUSES = tuple(name for name in TABLES if name not in ("buses", "scenarios", "limits"))
PARTICIPANTS = tuple(name for name in AT_BUSES if name != "branches")


def bus_fields(record: Any) -> list[str]:
    """The names of the fields that say where a branch or participant is connected."""
    return [name for name in ("from_bus", "to_bus", "bus") if name in record.__slots__]


def buses_of(record: Any) -> list[int]:
    further = [outlet.bus for outlet in getattr(record, "outlets", ())]
    return [getattr(record, name) for name in bus_fields(record)] + further
