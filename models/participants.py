"""Generators, loads and storage: their limits, costs and utilities."""

from itertools import pairwise
from math import inf, sqrt
from typing import Any

import pyomo.environ as pyo

from ..cases.case import factor
from ..cases.curves import Curve, Polynomial
from ..errors import InputError
from .assembly import Assembly, Bounds
from .market import Element, Key


def add_generators(parts: Assembly) -> None:
    units = list(parts.each("generators"))
    for unit, at, _ in units:
        if unit.cost is None:
            raise InputError(
                f"{at.case.place(unit.origin)}: generator {unit.name} has no cost (mpc.gencost); "
                "add costs, or draw them with --random-market SEED"
            )
    limits = {key: unit.limits(at.period) for unit, at, key in units}
    p = parts.decisions("p", Element.GENERATOR, limits, "generators")
    costs = priced(parts, p, Element.GENERATOR, {key: unit.cost for unit, _, key in units})
    cost = parts.expressions("cost", Element.GENERATOR, costs)
    for unit, at, key in units:
        parts.active_power.inject(unit.bus, at, p[key])
        parts.charge(unit, at, cost[key])

    ramps = {
        (unit.name, *now.key): (
            -unit.ramp,
            p[unit.name, *now.key] - p[unit.name, *before.key],
            unit.ramp,
        )
        for timeline in parts.market.timelines
        for before, now in pairwise(timeline)
        for unit in now.case.generators
        if unit.ramp < inf and (timeline is parts.market.timelines[0] or not unit.day_ahead)
    }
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
            pyo.quicksum(d[load.name, *at.key] for at in timeline) >= load.energy
        )
        for timeline in parts.market.timelines
        for load in timeline[0].case.loads
        if responsive and load.energy is not None
    }
    parts.constraints("energy_need", Element.LOAD, needs, unit=parts.units.power)


def add_storage(parts: Assembly) -> None:
    """Charging and discharging each bear half the round trip's loss, by ratio."""
    stores = list(parts.each("storage"))
    power = {key: (0.0, store.power) for store, _, key in stores}
    charge, discharge = (
        parts.variables(name, Element.STORAGE, power, unit=parts.units.power, start=0.0)
        for name in ("charge", "discharge")
    )
    levels = {
        key: (store.initial * store.energy * (at.period == at.case.periods), store.energy)
        for store, at, key in stores
    }
    stored = parts.variables("stored", Element.STORAGE, levels, unit=parts.units.power)
    contents = {}
    for store, at, key in stores:
        parts.active_power.inject(store.bus, at, discharge[key] - charge[key])
        kept = sqrt(store.efficiency)
        before = (
            stored[store.name, at.period - 1, *at.key[1:]]
            if at.period > 1
            else store.initial * store.energy
        )
        contents[key] = (stored[key] - before - kept * charge[key] + discharge[key] / kept, 0.0)
    parts.constraints("storage_content", Element.STORAGE, contents, unit=parts.units.power)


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
            values[key] = _polynomial(curve, power[key])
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


def _polynomial(curve: Polynomial, power: Any) -> Any:
    terms = (
        coefficient * power**degree if degree else coefficient
        for degree, coefficient in enumerate(curve.coefficients)
        if coefficient
    )
    return sum(terms, 0.0)
