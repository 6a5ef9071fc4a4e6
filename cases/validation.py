"""The rules that every Case obeys, whatever it was read from."""

import cmath
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from math import inf, isfinite, isnan
from numbers import Real
from typing import Any

from ..errors import InputError, some, unknown
from .curves import PiecewiseLinear
from .records import (
    AT_BUSES,
    ENDINGS,
    Asset,
    Branch,
    Bus,
    CaseData,
    Generator,
    Limit,
    Link,
    Load,
    Scenario,
    Storage,
    Varying,
    buses_of,
    in_period,
    values_of,
)
from .switching import switching_defects

MAX_BUS_SNAPSHOTS = 5_000_000
_ROUNDING = 1e-6


def validate(case: CaseData) -> None:
    """Raise InputError for the first defect, naming the file, the record and the cause."""
    if not (isfinite(case.base_mva) and case.base_mva > 0):
        raise InputError(f"{case.place()}: baseMVA must be a positive number, not {case.base_mva}")
    if not any(bus.in_service for bus in case.buses):
        raise InputError(f"{case.place()}: no bus is in service")
    check_size(case, case.periods, len(case.scenarios))
    _check_lengths(case)
    _check_times(case)
    for defect in _profile("reserve", case.reserve, case):
        raise InputError(f"{case.place()}: the case {defect}")
    _check(case, "bus", case.buses, _bus_defects)
    buses = {bus.name for bus in case.buses}
    for table in AT_BUSES:
        if records := getattr(case, table):
            kind = type(records[0]).__name__.lower()
            _check(case, kind, records, partial(_defects, table, buses, case))
    _check(case, "limit", case.limits, partial(_limit_defects, case))
    if case.scenarios:
        _check_scenarios(case)


def check_size(case: CaseData, periods: int, scenarios: int = 0, more_buses: int = 0) -> None:
    buses = len(case.buses) + more_buses
    if not isinstance(periods, int) or periods < 1:
        raise InputError(f"{case.place()}: periods must be a whole number from 1, not {periods}")
    if buses * periods * max(scenarios, 1) > MAX_BUS_SNAPSHOTS:
        times = f" times {scenarios:,} scenarios" if scenarios else ""
        raise InputError(
            f"{case.place()}: {buses:,} buses times {periods:,} periods{times} is over "
            f"the limit of {MAX_BUS_SNAPSHOTS:,}"
        )


def _check_lengths(case: CaseData) -> None:
    for name, given in (("hours", case.hours), ("weights", case.weights or 1.0)):
        if isinstance(given, tuple) and len(given) != case.periods:
            raise InputError(
                f"{case.place()}: {name} has {len(given)} values for {case.periods} periods"
            )
        for value in values_of(given):
            if not (isinstance(value, Real) and isfinite(value) and float(value) >= 0):
                raise InputError(f"{case.place()}: {name} must be above 0, not {value!r}")
        # A period may count for nothing in the costs, as long as another counts.
        if not (all if name == "hours" else any)(values_of(given)):
            raise InputError(f"{case.place()}: {name} must be above 0, not {min(values_of(given))}")


def _check_times(case: CaseData) -> None:
    if case.times and len(case.times) != case.periods:
        raise InputError(
            f"{case.place()}: times has {len(case.times)} values for {case.periods} periods"
        )
    for text in case.times:
        try:
            datetime.fromisoformat(text)
        except (TypeError, ValueError):
            raise InputError(
                f"{case.place()}: times must be like '2023-12-31T23:00', not {text!r}"
            ) from None


def first_other_time(ours: Sequence[str], theirs: Sequence[str]) -> tuple[str, str] | None:
    """The first pair that differs. A time without an offset may be by the other's clock, or UTC."""
    for pair in zip(ours, theirs, strict=False):
        one, other = map(datetime.fromisoformat, pair)
        meanings = (
            {at.replace(tzinfo=at.tzinfo or zone) for zone in (UTC, beside.tzinfo or UTC)}
            for at, beside in ((one, other), (other, one))
        )
        if not set.intersection(*meanings):
            return pair
    return None


def _check_scenarios(case: CaseData) -> None:
    names = {
        kind: {record.name for record in table}
        for kind, table in (
            ("generator", case.generators),
            ("load", case.loads),
            ("branch", case.branches),
        )
    }
    _check(case, "scenario", case.scenarios, lambda scenario: _scenario_defects(scenario, names))
    chances = {scenario.name: scenario.probability for scenario in case.scenarios}
    if abs(sum(chances.values()) - 1) > _ROUNDING:
        listed = some([f"{name} {chance:g}" for name, chance in chances.items()])
        raise InputError(
            f"{case.place(case.scenarios[0].origin)}: the probabilities of the scenarios sum to "
            f"{sum(chances.values()):.9g}, not 1 ({listed})"
        )
    for kind, table in (("generator", case.generators), ("load", case.loads)):
        _check(case, kind, table, lambda participant: _belief_defects(participant.beliefs, chances))


def _scenario_defects(scenario: Scenario, names: dict[str, set[Any]]) -> Iterator[str]:
    if not 0 < scenario.probability <= 1:
        yield f"has probability {scenario.probability:g}, which must be above 0 and at most 1"
    outages = dict.fromkeys(scenario.outages, 0.0)
    for kind, factors in (
        *(("generator", scenario.availability), ("generator", scenario.cost)),
        *(("load", scenario.load), ("branch", outages)),
    ):
        for name, value in factors.items():
            if name not in names[kind]:
                yield f"names an {unknown(kind, name, names[kind])}"
            if not 0 <= value < inf:
                yield f"has a negative or non-finite factor for {kind} {name}"


def _belief_defects(beliefs: Mapping[Any, float], scenarios: Mapping[str, float]) -> Iterator[str]:
    for name, chance in beliefs.items():
        if name not in scenarios:
            yield f"has beliefs about an {unknown('scenario', name, scenarios)}"
        if not chance >= 0:
            yield f"gives scenario {name} the probability {chance:g}, which must not be negative"
    if beliefs and abs(sum(beliefs.values()) - 1) > _ROUNDING:
        yield f"has beliefs that sum to {sum(beliefs.values()):.9g}, not 1"


def _check(
    case: CaseData, kind: str, records: Sequence[Any], defects: Callable[[Any], Iterator[str]]
) -> None:
    seen = set()
    for record in records:
        defect = "is defined twice" if record.name in seen else next(defects(record), None)
        if defect:
            raise InputError(f"{case.place(record.origin)}: {kind} {record.name} {defect}")
        seen.add(record.name)


def _finite(**values: float) -> Iterator[str]:
    for label, value in values.items():
        if not isfinite(value):
            yield f"has {label} = {value}, which is not a finite number"


def _ordered(label: str, low: float, high: float) -> Iterator[str]:
    if isnan(low) or isnan(high) or low == inf or high == -inf:
        yield f"has {label}min = {low} and {label}max = {high}, which are not usable limits"
    elif low > high:
        yield f"has {label}min {low:g} > {label}max {high:g}"


def _profile(
    label: str, profile: Sequence[float], case: CaseData, signed: bool = False
) -> Iterator[str]:
    if profile and len(profile) != case.periods:
        yield f"has {len(profile)} values in its {label} for {case.periods} periods"
    if not all(isfinite(value) and (signed or value >= 0) for value in profile):
        yield f"has a negative or non-finite value in its {label}"


def _curves(**curves: Any) -> Iterator[str]:
    for label, curve in curves.items():
        if curve is not None and (defect := curve.defect()):
            yield f"has a {label.replace('_', ' ')} that {defect}"


def _defects(table: str, buses: set[int], case: CaseData, record: Any) -> Iterator[str]:
    for bus in buses_of(record):
        if bus not in buses:
            yield f"{'ends' if hasattr(record, 'to_bus') else 'is'} at unknown bus {bus}"
    if isinstance(record, Asset) and (record.extendable or record.nominal is not None):
        yield from _investment_defects(record)
    if table in _OWN_DEFECTS:
        yield from _OWN_DEFECTS[table](record, case)


def _investment_defects(asset: Asset) -> Iterator[str]:
    if not asset.extendable:
        yield "has limits that grow with its capacity, so it must be extendable; see `invest`"
    if not 0 < asset.size < inf:
        yield (
            f"is extendable, and its limits grow in proportion to its {asset.sized_by}, "
            f"which must be above 0 and finite, not {asset.size:g}"
        )
    least, most = asset.capacity_range
    if not (0 <= least <= most and least < inf):
        yield f"has min_capacity {least:g} and max_capacity {most:g}, which must rise from 0"
    if not 0 <= asset.module < inf:
        yield f"has module {asset.module:g}, which must be finite, from 0"
    if isinstance(asset.capital_cost, Real):
        yield from _finite(capital_cost=float(asset.capital_cost))
    else:
        yield from _curves(capital_cost=asset.capital_cost)
    for name in ("committable", "capability"):
        if getattr(asset, name, None):
            yield f"cannot both be extendable and have {name}"


def _limit_defects(case: CaseData, limit: Limit) -> Iterator[str]:
    for values in (limit.low, limit.high, *(term.weight for term in limit.terms)):
        if isinstance(values, tuple) and len(values) != case.periods:
            yield f"has {len(values)} values for {case.periods} periods"
        if any(map(isnan, values_of(values))):
            yield "has a value that is not a number"


def _varying(label: str, value: Varying, case: CaseData) -> Iterator[str]:
    if isinstance(value, tuple) and len(value) != case.periods:
        yield f"has {len(value)} values in its {label} for {case.periods} periods"
    for each in values_of(value):
        yield from _finite(**{label: each})


def _output_defects(record: Generator | Link, case: CaseData) -> Iterator[str]:
    """What generators and links have in common. Only what can consume may be forced to."""
    for ramp in (getattr(record, "ramp", inf), record.max_fall, record.max_rise):
        if not ramp >= 0:
            yield f"has ramp limit {ramp}, which must not be negative"
    yield from _finite(initial_p=record.initial_p or 0.0)
    yield from _profile("extra cost", record.extra_cost, case, signed=True)
    yield from _profile("profile of Pmin", record.min_profile, case, signed=True)
    if record.min_profile:
        yield from _finite(Pmin=record.p_min)
    yield from _profile("availability", record.availability, case, signed=record.p_min < 0)
    if record.availability and not 0 <= record.p_max < inf:
        yield "has an availability profile, which needs a finite Pmax that is not negative"


def _bus_defects(bus: Bus) -> Iterator[str]:
    if isinstance(bus.name, str):
        yield "must be named by a number"
    yield from _finite(Va=bus.angle, Gs=bus.shunt_mw, Bs=bus.shunt_mvar)
    yield from _ordered("V", bus.v_min, bus.v_max)


def _branch_defects(branch: Branch, case: CaseData) -> Iterator[str]:
    yield from _finite(r=branch.r, x=branch.x, b=branch.charging, shift=branch.shift)
    if not all(map(cmath.isfinite, branch.end_shunts)):
        yield "has a shunt admittance that is not a finite number"
    if not 0 < branch.tap < inf:
        yield f"has tap ratio {branch.tap}, which must be positive"
    if not branch.rating >= 0:
        yield f"has rating {branch.rating}, which must not be negative"
    yield from _profile("rating profile", branch.rating_profile, case)
    if branch.in_service:
        if branch.from_bus == branch.to_bus and branch.r == branch.x == 0:
            yield f"joins bus {branch.from_bus} to itself, and has no impedance"
        yield from _ordered("ang", branch.angle_min, branch.angle_max)


def _unit_defects(unit: Generator, case: CaseData) -> Iterator[str]:
    if unit.in_service:
        yield from _ordered("P", unit.p_min, unit.p_max)
        yield from _ordered("Q", unit.q_min, unit.q_max)
        yield from _curves(cost=unit.cost, reactive_cost=unit.reactive_cost)
        if unit.capability:
            yield from _finite(**unit.capability._asdict())
            if unit.capability.p1 >= unit.capability.p2:
                yield "has a capability curve whose first output is not below its second"
    yield from _output_defects(unit, case)
    if unit.in_service:
        yield from switching_defects(unit, case)


def _load_defects(load: Load, case: CaseData) -> Iterator[str]:
    yield from _finite(Pd=load.p, Qd=load.q, energy=load.energy or 0.0)
    yield from _profile("profile", load.profile, case)
    yield from _profile("utility profile", load.utility_profile, case)
    if load.flexible:
        yield from _ordered("P", *load.span)
        yield from _finite(Pmin=load.span[0], Pmax=load.span[1])
        yield from _curves(utility=load.utility)
    elif load.p_min is not None or load.p_max is not None:
        yield "has limits, but neither a utility nor an energy need to make it flexible"


def _storage_defects(store: Storage, case: CaseData) -> Iterator[str]:
    if not (store.power >= 0 and store.energy >= 0):
        yield f"has power {store.power} and energy {store.energy}, which must not be negative"
    if not store.intake >= 0:
        yield f"has charge_power {store.intake}, which must not be negative"
    for name in ("efficiency", "charge_efficiency", "least", "most", "standing_loss"):
        yield from _varying(name, getattr(store, name) or 0.0, case)
    for value in values_of(store.efficiency):
        if not 0 < value <= 1:
            yield f"has efficiency {value:g}, which must be above 0 and at most 1"
    if store.charge_efficiency is not None:
        for both, charging in _side_by_side(store.efficiency, store.charge_efficiency):
            if not both <= charging <= 1:
                yield f"has charge_efficiency {charging:g}, which must be from `efficiency` to 1"
    for name in ("initial", "standing_loss"):
        for value in values_of(getattr(store, name)):
            if not 0 <= value <= 1:
                yield f"has {name} {value:g}, which is a share from 0 to 1"
    for least, most in _side_by_side(store.least, store.most):
        if least > most:
            yield f"has least {least:g}, which is a share of its energy, and at most {most:g}"
    if store.ending not in ENDINGS:
        yield f"has an {unknown('ending', store.ending, ENDINGS)}"
    yield from _finite(initial_mwh=store.initial_mwh or 0.0, final_mwh=store.final_mwh or 0.0)
    if store.energy == inf and store.initial and store.initial_mwh is None:
        yield f"has energy inf, of which initial {store.initial:g} is no finite share"
    for name in ("availability", "charge_availability"):
        yield from _profile(name.replace("_", " "), getattr(store, name), case)
    for name in ("inflow", "extra_cost", "extra_charge_cost", "holding_cost", "spill_cost"):
        yield from _profile(name.replace("_", " "), getattr(store, name), case, signed=True)
    yield from _curves(cost=store.cost, charge_cost=store.charge_cost)


def _side_by_side(first: Varying, second: Varying) -> Iterator[tuple[float, float]]:
    for period in range(1, max(len(values_of(first)), len(values_of(second))) + 1):
        yield in_period(first, period), in_period(second, period)


def _link_defects(link: Link, case: CaseData) -> Iterator[str]:
    yield from _output_defects(link, case)
    if link.efficiency is not None and link.loss_share:
        yield "has both a loss_share and an efficiency"
    for end in link.ends if link.efficiency is not None else link.outlets:
        if isinstance(end.efficiency, PiecewiseLinear):
            yield from _curves(efficiency_curve=end.efficiency)
        else:
            yield from _varying("efficiency", end.efficiency, case)
            yield from _profile("delays", end.delays, case)
    if link.in_service:
        yield from _finite(loss_fixed=link.loss_fixed, loss_share=link.loss_share)
        if link.loss_share >= 1:
            yield f"has loss_share {link.loss_share:g}, which must be below 1"
        yield from _ordered("P", link.p_min, link.p_max)
        yield from _ordered("Q", link.q_from_min, link.q_from_max)
        yield from _ordered("Q", link.q_to_min, link.q_to_max)
        yield from _curves(cost=link.cost)


_OWN_DEFECTS: dict[str, Callable[[Any, CaseData], Iterator[str]]] = {
    "branches": _branch_defects,
    "generators": _unit_defects,
    "loads": _load_defects,
    "storage": _storage_defects,
    "links": _link_defects,
}
