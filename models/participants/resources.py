"""Generators, loads and storage: their limits, costs and utilities."""

from collections.abc import Callable
from itertools import pairwise
from math import inf, sqrt
from typing import Any

import pyomo.environ as pyo

from ...cases.case import Storage, factor
from ...cases.curves import Curve, Polynomial
from ...errors import InputError
from ..assembly import Assembly, Bounds
from ..market import Element, Key, Snapshot

# Given the outputs, it adds the committable units' own parts and returns their costs.
Commitment = Callable[[Assembly, pyo.Var], dict[Key, Any]]


def add_generators(parts: Assembly, commit: Commitment | None = None) -> None:
    """Without `commit`, every unit is always on."""
    units = list(parts.each("generators"))
    for unit, at, _ in units:
        if unit.cost is None:
            raise InputError(
                f"{at.case.place(unit.origin)}: generator {unit.name} has no cost (mpc.gencost); "
                "add costs, or draw them with --random-market SEED"
            )
    limits = {key: unit.limits(at.period) for unit, at, key in units}
    switched = {unit.name for unit, _, _ in units if commit and unit.committable}
    limits |= {key: (0.0, high) for key, (_, high) in limits.items() if key[0] in switched}
    p = parts.decisions("p", Element.GENERATOR, limits, "generators")
    curves = {key: unit.cost for unit, _, key in units if unit.name not in switched}
    costs = priced(parts, p, Element.GENERATOR, curves)
    if commit and switched:
        costs |= commit(parts, p)
    for unit, at, key in units:
        if unit.extra_cost:
            costs[key] += unit.extra_cost[at.period - 1] * p[key]
    cost = parts.expressions("cost", Element.GENERATOR, costs)
    for unit, at, key in units:
        parts.active_power.inject(unit.bus, at, p[key])
        parts.charge(unit, at, cost[key])

    ramps = {}
    for timeline in parts.market.timelines:
        for before, now in pairwise(timeline):
            for unit in now.case.generators:
                reach = unit.ramp * (before.hours + now.hours) / 2  # between the periods' middles
                fall, rise = min(reach, unit.max_fall), min(reach, unit.max_rise)
                written_already = unit.day_ahead and timeline is not parts.market.timelines[0]
                if min(fall, rise) < inf and not written_already and unit.name not in switched:
                    change = p[unit.name, *now.key] - p[unit.name, *before.key]
                    ramps[unit.name, *now.key] = (-fall, change, rise)
    parts.constraints("ramp", Element.GENERATOR, ramps, unit=parts.units.power)


def add_loads(parts: Assembly, *, responsive: bool) -> None:
    """Flexible loads choose their demand `d` if `responsive`; all others take their nominal."""
    flexible = []
    for load, at, key in parts.each("loads"):
        if responsive and load.flexible:
            flexible.append((load, at, key))
        else:
            parts.active_power.consume(load.bus, at, load.p * factor(load.profile, at.period))
    limits = {key: load.limits(at.period) for load, at, key in flexible}
    d = parts.decisions("d", Element.LOAD, limits, "loads")
    curves = {key: load.utility or Polynomial(()) for load, _, key in flexible}
    worth = priced(parts, d, Element.LOAD, curves, concave=True)
    utility = parts.expressions(
        "utility",
        Element.LOAD,
        {key: factor(load.utility_profile, at.period) * worth[key] for load, at, key in flexible},
    )
    for load, at, key in flexible:
        parts.active_power.inject(load.bus, at, -d[key])
        parts.charge(load, at, -utility[key])

    needs = {
        (load.name, *timeline[0].key[1:]): (
            pyo.quicksum(at.hours * d[load.name, *at.key] for at in timeline) >= load.energy
        )
        for timeline in parts.market.timelines
        for load in timeline[0].case.loads
        if responsive and load.energy is not None
    }
    parts.constraints("energy_need", Element.LOAD, needs, unit=parts.units.power)


def add_storage(parts: Assembly) -> None:
    """Unless a store says otherwise, each way bears half the round trip's loss, by ratio."""
    stores, unit = list(parts.each("storage")), parts.units.power
    intake = {key: (0.0, store.intake) for store, _, key in stores}
    charge = parts.variables("charge", Element.STORAGE, intake, unit=unit, start=0.0)
    output = {key: (0.0, store.power) for store, _, key in stores}
    discharge = parts.variables("discharge", Element.STORAGE, output, unit=unit, start=0.0)
    levels = {key: (_least_stored(store, at), store.energy) for store, at, key in stores}
    stored = parts.variables("stored", Element.STORAGE, levels, unit=unit)
    inflows = {key: (0.0, store.inflow[at.period - 1]) for store, at, key in stores if store.inflow}
    inflow = parts.variables("inflow", Element.STORAGE, inflows, unit=unit) if inflows else {}
    contents = {}
    for store, at, key in stores:
        parts.active_power.inject(store.bus, at, discharge[key] - charge[key])
        lasting = (1 - store.standing_loss) ** at.hours
        if at.period > 1 or store.ending == "cyclic":
            left = lasting * stored[store.name, at.period - 1 or at.case.periods, *at.key[1:]]
        else:
            left = (lasting if store.initial_decays else 1.0) * store.initial * store.energy
        kept_in = store.charge_efficiency or sqrt(store.efficiency)
        gain = kept_in * charge[key] - kept_in / store.efficiency * discharge[key]
        if store.inflow:
            gain += inflow[key]
        contents[key] = (stored[key] - left - at.hours * gain, 0.0)
    parts.constraints("storage_content", Element.STORAGE, contents, unit=unit)
    add_optional_costs(parts, discharge, "storage", Element.STORAGE, "cost")
    add_optional_costs(parts, charge, "storage", Element.STORAGE, "charge_cost")


def _least_stored(store: Storage, at: Snapshot) -> float:
    refilled = store.ending == "refilled" and at.period == at.case.periods
    return store.energy * max(store.least, store.initial if refilled else 0.0)


def add_optional_costs(
    parts: Assembly, power: pyo.Var, table: str, of: Element, curve: str
) -> None:
    """Those of a table's records that have this `curve` pay it, as the expression `POWER_cost`."""
    payers = [(record, at, key) for record, at, key in parts.each(table) if getattr(record, curve)]
    if payers:
        curves = {key: getattr(record, curve) for record, _, key in payers}
        cost = parts.expressions(f"{power.name}_cost", of, priced(parts, power, of, curves))
        for record, at, key in payers:
            parts.charge(record, at, cost[key])


def priced(
    parts: Assembly, power: pyo.Var, of: Element, curves: dict[Key, Curve], concave: bool = False
) -> dict[Key, Any]:
    """Each curve's value at its variable.

    A piecewise-linear curve gets one variable per segment. These are in MW and bounded, which
    suits every algorithm better than a variable in dollars held above the lines.
    """
    sign = -1.0 if concave else 1.0
    values, envelopes = {}, {}
    for key, curve in curves.items():
        if isinstance(curve, Polynomial):
            values[key] = polynomial_at(curve, power[key])
        else:
            low, high = power[key].bounds
            envelopes[key] = curve.envelope(
                -inf if low is None else low, inf if high is None else high, sign
            )
    if not envelopes:
        return values

    widths: dict[Key, Bounds] = {}
    for (name, *at), segments in envelopes.items():
        widths[name, 0, *at] = (segments[0].start, segments[0].end)
        for number, segment in enumerate(segments[1:], 1):
            widths[name, number, *at] = (0.0, segment.end - segment.start)
    block = parts.variables(f"{power.name}_segment", of, widths, unit=parts.units.power)
    totals = {}
    for key, segments in envelopes.items():
        blocks = [block[key[0], number, *key[1:]] for number in range(len(segments))]
        totals[key] = (power[key] - sum(blocks), 0.0)
        paid = sum(segment.slope * used for segment, used in zip(segments, blocks, strict=True))
        values[key] = sign * (segments[0].intercept + paid)
    parts.constraints(f"{power.name}_segments", of, totals, unit=parts.units.power)
    return values


def polynomial_at(curve: Polynomial, power: Any) -> Any:
    terms = (
        coefficient * power**degree if degree else coefficient
        for degree, coefficient in enumerate(curve.coefficients)
        if coefficient
    )
    return sum(terms, 0.0)
