"""Distribution feeders, attached to buses of a transmission case."""

from collections.abc import Iterable
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

from ..errors import InputError, some
from .case import Branch, Case
from .records import AT_BUSES, bus_fields
from .validation import check_size, first_other_time


class Feeder(NamedTuple):
    """Its substation has the reactance `x`, in per unit of the feeder's own base."""

    name: str
    case: Case
    bus: int
    x: float = 0.02
    rating: float = inf


def with_feeders(case: Case, feeders: Iterable[Feeder]) -> Case:
    """Each feeder becomes an area of its own, whose lines belong to the company "DSO NAME".

    The k-th feeder's bus b is numbered k × N + b, where N is the power of ten above all numbers.
    All else in it has the feeder's name in front of its own.
    """
    feeders, tables = (
        list(feeders),
        {name: list(getattr(case, name)) for name in ("buses", *AT_BUSES, "limits")},
    )
    added = sum(len(feeder.case.buses) for feeder in feeders)
    check_size(case, case.periods, len(case.scenarios), added)
    step = 10 ** len(
        str(max(bus.name for each in (case, *(f.case for f in feeders)) for bus in each.buses))
    )
    live, names = {bus.name for bus in case.active.buses}, set()
    area = max(max(bus.area, bus.zone) for bus in case.buses)
    for number, feeder in enumerate(feeders, 1):
        place = f"{case.place()}: feeder {feeder.name!r}"
        if feeder.bus not in live:
            raise InputError(f"{place}: there is no bus {feeder.bus} in service to attach it to")
        if feeder.name in names:
            raise InputError(f"{place} is given twice")
        names.add(feeder.name)
        case = _timed_like(feeder.case, case, place)
        for name, records in _attached(feeder, case, number * step, area + number, place).items():
            tables[name] += records
    return case.derived(**tables)


def _timed_like(own: Case, whole: Case, place: str) -> Case:
    """A feeder's times must be those of the whole case, which takes them if it has none."""
    if other := first_other_time(own.times, whole.times):
        raise InputError(f"{place} has the time {other[0]} where the case has {other[1]}")
    if whole.times or len(own.times) != whole.periods:
        return whole
    return whole.derived(times=own.times, hours=own.hours if whole.hours == 1 else whole.hours)


def _attached(
    feeder: Feeder, whole: Case, offset: int, area: int, place: str
) -> dict[str, list[Any]]:
    """The substation takes the place of the generators at its supply point."""
    own, operator, roots = feeder.case, f"DSO {feeder.name}", feeder.case.active.reference_buses()
    if len(roots) != 1 or own.scenarios:
        buses = some([bus.name for bus in roots])
        raise InputError(f"{place} needs one supply point and no scenarios; it has buses {buses}")
    root, ohms = roots[0], whole.base_mva / own.base_mva

    def moved(record: Any, **changes: Any) -> Any:
        changes |= {end: offset + getattr(record, end) for end in bus_fields(record)}
        if outlets := getattr(record, "outlets", ()):
            changes["outlets"] = tuple(replace(end, bus=offset + end.bus) for end in outlets)
        origin = f"{own.place(record.origin)} (feeder {feeder.name})"
        return replace(record, name=f"{feeder.name} {record.name}", origin=origin, **changes)

    # A feeder by itself holds its supply point's voltage. Now the grid above decides it.
    band = {
        "v_min": min(bus.v_min for bus in own.buses),
        "v_max": max(bus.v_max for bus in own.buses),
    }
    anew = {"reference": False, "area": area, "zone": area}
    substation = Branch(
        name=f"{feeder.name} substation",
        from_bus=feeder.bus,
        to_bus=offset + root.name,
        x=ohms * feeder.x,
        rating=feeder.rating,
        feeder=feeder.name,
        company=operator,
    )
    lines = (
        moved(
            line,
            r=ohms * line.r,
            x=ohms * line.x,
            charging=line.charging / ohms,
            end_shunts=tuple(shunt / ohms for shunt in line.end_shunts),
            company=line.company or operator,
        )
        for line in own.branches
    )
    return {name: list(map(moved, getattr(own, name))) for name in AT_BUSES} | {
        "buses": [
            replace(bus, name=offset + bus.name, **anew, **(band if bus.name == root.name else {}))  # type: ignore[arg-type]
            for bus in own.buses
        ],
        "limits": [
            moved(each, terms=tuple(replace(t, name=f"{feeder.name} {t.name}") for t in each.terms))
            for each in own.limits
        ],
        "branches": [substation, *lines],
        "generators": [moved(unit) for unit in own.generators if unit.bus != root.name],
    }


def regions_with_feeders(case: Case) -> dict[int, str]:
    """One for the transmission grid, and one for each feeder."""
    area = {bus.name: bus.area for bus in case.buses}
    names = {area[line.to_bus]: line.feeder for line in case.branches if line.feeder}
    return {bus.name: names.get(bus.area, "transmission") for bus in case.active.buses}
