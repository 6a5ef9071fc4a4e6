"""The rules of a zonal market: its zones, transfer capacities, shift keys and redispatch."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import fsum, inf, isfinite
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ..errors import InputError, some, unknown, warn
from ..settings import Number, Settings, Whole
from .case import Case
from .files.rows import read_table
from .formats.tables.entries import NameField
from .records import times
from .regions import BUS_HEADINGS, Regions, partition

SHIFT_KEYS = ("capacity", "flat")
Border = tuple[str, str]  # from one zone to another
_KEY_HEADINGS = {"bus": BUS_HEADINGS, "gsk": ["key", "shift_key", "weight", "share", "factor"]}


class Ntc(Settings):
    """It holds both ways, unless the way back has an entry of its own."""

    between: tuple[NameField, NameField]
    mw: list[Annotated[float, Field(ge=0, allow_inf_nan=True)]]  # one, or one for each period

    @field_validator("mw", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return given if hasattr(given, "__len__") and not isinstance(given, str) else [given]


class Zoning(Settings):
    zones: Any = "area"
    ntc: list[Ntc] = Field(default_factory=list)
    ntc_share: Number = Field(1.0, ge=0)
    gsk: dict[Whole, Number] | str | Path = "capacity"
    base_case: Any = "pro-rata"
    min_ram: Number = Field(0.7, ge=0, le=1)
    redispatch: Literal["free", "within-zones", "none"] = "free"
    redispatch_units: list[NameField] | None = None

    @field_validator("zones", "gsk", mode="before")
    @classmethod
    def _from_a_series(cls, given: Any) -> Any:
        return given.to_dict() if hasattr(given, "to_dict") else given

    @property
    def zoning_keys(self) -> list[str]:
        """Those that were given."""
        return [name for name in Zoning.model_fields if name in self.model_fields_set]


def zones_of(case: Case, choice: Any) -> Regions:
    """The zone of each bus in service."""
    zones, live = partition(case, "area" if choice is None else choice, "zone"), case.active
    inside = tuple(line for line in live.branches if zones[line.from_bus] == zones[line.to_bus])
    pieces = defaultdict(list)
    for piece in live.part(branches=inside).islands():
        pieces[zones[piece[0].name]].append(piece)
    for zone, found in pieces.items():
        if len(found) > 1:
            apart = sorted(bus.name for piece in sorted(found, key=len)[:-1] for bus in piece)
            warn(f"zone {zone} is not connected: bus {some(apart)} is cut off from the rest of it")
    return zones


def transfer_capacities(case: Case, zones: Regions, rules: Zoning) -> dict[Border, list[float]]:
    """The NTC of each border in each period, both ways."""
    periods = range(1, case.periods + 1)
    found: dict[Border, list[float]] = defaultdict(lambda: [0.0] * case.periods)
    for line in case.branches:
        if (start := zones[line.from_bus]) != (end := zones[line.to_bus]):
            more = (times(line.limit(period), rules.ntc_share) for period in periods)
            total = [sum(pair) for pair in zip(found[start, end], more, strict=True)]
            found[start, end] = found[end, start] = total
    given = dict(_given_capacities(case, list(dict.fromkeys(zones.values())), rules.ntc))
    return found | {(end, start): mw for (start, end), mw in given.items()} | given


def _given_capacities(
    case: Case, names: list[str], entries: list[Ntc]
) -> Iterator[tuple[Border, list[float]]]:
    seen = set()
    for number, entry in enumerate(entries, 1):
        start, end = map(str, entry.between)
        for zone in {start, end} - set(names):
            raise InputError(f"ntc[{number}]: {unknown('zone', zone, names)}")
        if start == end:
            raise InputError(f"ntc[{number}]: it leads from zone {start} to itself")
        if (start, end) in seen:
            raise InputError(f"ntc[{number}]: the one from zone {start} to {end} is given twice")
        if len(entry.mw) not in (1, case.periods):
            raise InputError(
                f"ntc[{number}]: it has {len(entry.mw)} MW, for {case.periods} periods"
            )
        seen.add((start, end))
        yield (start, end), entry.mw * (case.periods // len(entry.mw))


def shift_keys(case: Case, zones: Regions, choice: Any) -> dict[int, float]:
    """Each bus's share of a change in its zone's net position: the GSK."""
    members, weights = defaultdict(list), dict.fromkeys(zones, 0.0)
    for bus, zone in zones.items():
        members[zone].append(bus)
    if choice == "capacity":
        for unit in case.active.generators:
            weights[unit.bus] += unit.p_max if 0 < unit.p_max < inf else 0.0
    elif choice != "flat":
        weights |= {bus: key for bus, key in _given_keys(case, choice) if bus in zones}
    keys: dict[int, float] = {}
    for zone, buses in members.items():
        total = fsum(weights[bus] for bus in buses)
        if abs(total) > 1e-9 * fsum(abs(weights[bus]) for bus in buses):
            keys |= {bus: weights[bus] / total for bus in buses}
        elif choice in SHIFT_KEYS:
            keys |= dict.fromkeys(buses, 1 / len(buses))
        else:
            raise InputError(f"gsk: the shift keys of zone {zone} sum to zero")
    return keys


def _given_keys(case: Case, choice: Any) -> Iterator[tuple[int, float]]:
    if isinstance(choice, Mapping):
        entries = [("gsk", bus, key) for bus, key in choice.items()]
    elif not (Path(choice).suffix or os.path.exists(choice)):
        raise InputError(f"{unknown('gsk', Path(choice).name, SHIFT_KEYS)} Or give a table.")
    else:
        rows = read_table(Path(choice), ("bus", "gsk"), None, "gsk", _KEY_HEADINGS)
        entries = [(row.place, row.whole("bus"), row.number("gsk")) for row in rows]
    left = {bus.name for bus in case.buses}
    for place, bus, key in entries:
        if bus not in left:
            raise InputError(f"{place}: bus {bus} is repeated, or {case.name} has none such")
        if not isfinite(key):
            raise InputError(f"{place}: the shift key of bus {bus} is not a finite number")
        left.remove(bus)
        yield bus, key
